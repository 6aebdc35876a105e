"""Every result shows itself, and `plot` gives the same picture as a figure."""

import base64
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from helpers.roads import gene, road, run_of

import slimlab as sl

HOSTILE = r"<b>$\nosuch{$"


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.ConvergenceWarning)
        return call(*arguments, **options)


def mixed_signs():
    return sl.TT.from_vectors([[1, -1]] * 3)


CASES = {
    "run": (lambda: run_of(road(8), t_end=1, method="splitting"), "Mean of each|Truncation"),
    "no step": (lambda: run_of(road(3), tau=1, steps=0), "Mean at t = 0|Marginals at t = 0"),
    "species": (lambda: run_of(gene(names=["mRNA", "protein"])), "mRNA at t = 2|protein at"),
    "no distribution": (
        lambda: sl.evolve(-1.0 * sl.identity([2] * 3), mixed_signs(), 1, 2),
        "Norm",
    ),
    "stationary": (lambda: sl.stationary(road(4).generator()), "Mean|Marginals|TT ranks"),
    "ground state": (lambda: sl.ground_state(sl.models.oscillators(3, 2)), "Convergence"),
    "wait": (lambda: sl.first_passage(road(1), [0], {0: 1}, [1, 2]), r"waiting \(mean 3.333\)"),
    "endless wait": (lambda: sl.first_passage(road(1, alpha=0), [0], {0: 1}), "infinite mean"),
    "simulation": (lambda: sl.gillespie(road(8), [0] * 8, [1, 2], 5), "One of the runs"),
    "tensor": (mixed_signs, "Singular values|TT ranks"),
    "zero": (lambda: 0 * mixed_signs(), "Singular values"),
    "operator": (lambda: road(3).generator(until={1: 1}), "not in SLIM form"),
    "system": (lambda: sl.models.co_oxidation(3), "Where on the ring|SLIM blocks"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_kind_gets_its_plots(plt, case):
    make, expected = CASES[case]
    figure = sl.plot(quietly(make))
    assert all(re.search(part, "\n".join(titles(figure))) for part in expected.split("|"))
    assert plt.get_fignums() == [figure.number]


def test_a_cell_shows_the_picture_and_the_verdict_and_opens_no_figure(plt):
    run = run_of(road(3))
    html = run._repr_html_()
    assert base64.b64decode(re.search(r'base64,([^"]+)', html)[1]).startswith(b"\x89PNG")
    assert "✓ Estimated error" in html and not plt.get_fignums()


def test_a_failed_verdict_stands_in_both(plt):
    run = quietly(run_of, road(6, 0.9), tau=2, steps=2, rank=1, method="implicit_euler")
    assert "✗ Do not trust this result" in run._repr_html_()
    assert "Do not trust this result" in sl.plot(run).texts[0].get_text()


def test_a_loaded_run_gives_the_same_picture(tmp_path):
    run = run_of(road(3, state_names=["free", "car"]))
    sl.save(run, tmp_path / "run")
    descriptions = [
        re.search('alt="(.*?)"', x._repr_html_())[1] for x in (run, sl.load(tmp_path / "run"))
    ]
    assert descriptions[0] == descriptions[1] and "(free, car)" in descriptions[0]


def rows_of(system):
    rows = re.findall("<tr>(<td>.*?)</tr>", system._repr_html_())
    return [re.findall("<td>(.*?)</td>", row) for row in rows]


def test_a_system_lists_its_reactions():
    assert rows_of(road(1000)) == [
        ["enter", "+1", "cell 0", "0.3"],
        ["hop", "−1, +1", "everywhere", "1"],
        ["exit", "−1", "cell 999", "0.5"],
    ]
    assert rows_of(road(3, state_names=["_", "car"]))[1][1] == "car _ → _ car"
    assert rows_of(gene(names=["m", "p"]))[1][1:] == ["p +1", "m", "1 to 14"]
    assert [row[0] for row in rows_of(sl.models.toll_station(20))].count("arrival") == 1
    many = sl.ReactionSystem([2], [sl.Reaction(1, 1, name=f"r{k}") for k in range(50)])
    assert rows_of(many)[-1][0] == "and 10 more"


def test_names_stay_text(plt, tmp_path):
    names = [HOSTILE, HOSTILE + "2"]
    flip = sl.Reaction(+1, 1.0, name=HOSTILE)
    system = sl.ReactionSystem([2, 2], [flip], names=names, state_names=names)
    for x in system, run_of(system):
        assert "<b>" not in x._repr_html_() and "&lt;b&gt;" in x._repr_html_()
    for x in system, sl.stationary(gene(names=names).generator()):
        sl.plot(x).savefig(tmp_path / "figure.svg")
        assert "nosuch" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_anything_else_is_refused(plt):
    with pytest.raises(TypeError, match=r"x must be a result.*not a ndarray"):
        sl.plot(np.ones(3))
    assert not plt.get_fignums()


def test_nothing_heavy_is_imported_before_a_picture_is_asked_for():
    code = """if True:
        import sys, slimlab as sl
        system = sl.models.toll_station(2, 2)
        system._repr_html_(), repr(steady := sl.stationary(system.generator()))
        assert not {"matplotlib", "pandas", "IPython", "ipywidgets"} & set(sys.modules)
        steady._repr_html_()
        assert "matplotlib.pyplot" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True)
