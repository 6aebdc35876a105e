"""How a panel sets out its controls, numbers and tables."""

import html
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_hex

import slimlab as sl
from slimlab import plots
from slimlab.core.support.markup import numbers_in, within
from slimlab.plots.picture import Frame
from slimlab.plots.style import Theme
from slimlab.widgets import Panel, agreement, simulation_agreement, slider


def verdict(**result):
    panel = Panel(lambda: result, lambda figure, result: None, {})
    panel.wait()
    return html.unescape(panel.status.value)


def solver_controls(panel):
    return [k for k, slot in panel._grid._slots.items() if "slimlab-solver" in slot._dom_classes]


def test_the_solvers_controls_come_last_and_are_marked():
    controls = {name: slider(name, 2, 1, 3) for name in ("rank", "d", "tau", "t_end")}
    panel = Panel(lambda **_: {}, lambda figure, result: None, controls)
    assert list(panel._grid._slots) == ["d", "t_end", "rank", "tau"]
    assert solver_controls(panel) == ["rank", "tau"] and list(panel.controls) == list(controls)

    def decay(tau=1.0):
        return sl.ReactionSystem([2], [sl.Reaction(-1, 1 / tau)])

    explorer = sl.explore(decay, tau=(0.5, 2.0), start=1)
    assert solver_controls(explorer) == ["solver tau", "rank", "method"]


def test_numbers_have_one_form():
    assert numbers_in("2.5e-07, -1e+10, 1e-03, 5.3e+03 and 3%") == (
        "2.5·10⁻⁷, -10¹⁰, 0.001, 5300 and 3\N{NO-BREAK SPACE}%"
    )
    assert numbers_in("k2e-1, 1e-3x and 12e+3") == "k2e-1, 1e-3x and 12e+3"
    said = verdict(x=agreement("x", 2.5e-7, 1e-6), note="It is 1e-09.")
    assert said.count("2.5·10⁻⁷") == 2 and "<td>10⁻⁶<" in said and "It is 10⁻⁹." in said
    table = plots.Table("", ["x"], [[3e-20]])
    assert "3·10⁻²⁰" in table._repr_html_() and "3e-20" in repr(table)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5312.77, 0.02, "5300"),
        (136.55331, 1e-4, "136.55"),
        (-2.0, 1e-3, "-2.000"),
        (0.0, 1, "0"),
        (3.14159e-9, 0.01, "3.14e-09"),
        (17.3, np.nan, "20"),
        (np.inf, 0.1, "inf"),
    ],
)
def test_digits_end_where_the_error_begins(value, error, text):
    assert within(value, error) == text


def test_a_relative_error_is_called_so():
    assert "the relative difference from x is 0.1" in verdict(
        x=agreement("x", 0.1, 1, relative=True)
    )
    assert "relative" not in verdict(x=agreement("x", 0.1, 1))
    birth = sl.ReactionSystem([3], [sl.Reaction(+1, 1.0)])
    assert "Estimated relative error" in verdict(wait=sl.first_passage(birth, [0], {0: 2}))
    assert "relative residual" in verdict(x=sl.solve(sl.identity([3]), birth.point_mass([0])))


def test_a_run_is_judged_by_a_simulation_at_the_times_that_they_share():
    slow, fast = (sl.ReactionSystem([4], [sl.Reaction(+1, rate)]) for rate in (1.0, 2.0))
    run = sl.evolve(slow.generator(), slow.point_mass([0]), tau=0.1, t_end=1)
    assert simulation_agreement(run, sl.gillespie(slow, [0], [0.3, 0.75, 5], runs=500)).ok
    assert not simulation_agreement(run, sl.gillespie(fast, [0], [0.7], runs=500)).ok
    with pytest.raises(ValueError, match="none of the simulation's times"):
        simulation_agreement(run, sl.gillespie(slow, [0], [5], runs=2))


def test_no_rank_is_above_what_its_bond_can_have():
    random, ranks = np.random.default_rng(0), [1, 6, 6, 6, 6, 1]
    train = sl.TT([random.normal(size=(ranks[k], 2, ranks[k + 1])) for k in range(5)])
    true = [np.linalg.matrix_rank(train.to_dense().reshape(2**k, -1)) for k in range(1, 5)]
    assert true == [2, 4, 4, 2]
    assert plots.rank_table({"p": train}).rows == [["0", "2"], ["1–2", "4"], ["3", "2"]]


def test_a_matrix_as_a_table():
    table = plots.matrix_table("", [[-1e-9, 12345.6789, 2]], ["mean"], corner="cell", decimals=1)
    assert [table.header, *table.rows] == [["cell", "0", "1", "2"], ["mean", "0", "12345.7", "2"]]
    with pytest.raises(ValueError, match="labels"):
        plots.matrix_table("", np.eye(2), ["one"])


def test_a_curve_of_one_point_shows():
    def draw(figure, points):
        figure.add_subplot(xlim=(0, 2), ylim=(0, 2)).plot(points, points)

    assert plots.Picture(lambda f: draw(f, [1])).png != plots.Picture(lambda f: draw(f, [])).png


@pytest.mark.parametrize("theme", [Theme(), Theme("#111111", dark=True)])
def test_the_zeros_of_a_bonds_term_have_the_colour_of_the_page(theme):
    result = SimpleNamespace(term=np.eye(4).reshape(2, 2, 2, 2), bonds=1, before=4, after=4)
    picture = plots.Picture(lambda f: plots.own_generator(f, result), frame=Frame(theme=theme))
    assert to_hex(picture.figure.axes[0].images[0].to_rgba(0.0)) == theme.paper
