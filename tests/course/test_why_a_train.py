"""The four questions of notebook 8b: its checks, its panels' verdicts, and its figures."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import rare
from helpers.common import ROOT
from helpers.notebooks import cells, run_code

import slimlab as sl
from slimlab import plots


@pytest.fixture(scope="module")
def why():
    return SimpleNamespace(**run_code(cells(ROOT / "notebooks/08b_why_a_train.ipynb", "code")))


def test_the_closed_form_for_the_cars_is_that_of_the_full_matrix(why):
    full = sl.exact_stationary(why.road(7))
    cars = np.indices(full.shape).sum(axis=0)
    assert np.allclose(why.cars_exactly(7), np.bincount(cars.ravel(), full.ravel()), atol=0)
    assert why.cars_exactly(30)[30] == pytest.approx(32 / math.comb(62, 31), rel=1e-12, abs=0)


@pytest.mark.parametrize("watch", [True, False])
def test_the_tail_passes_only_if_it_is_watched(why, watch):
    first, *_, last = why.crowds(20, watch)
    assert first["charts"][0].exact is not None
    assert type(last["p"]) is sl.TT and last["steady"].converged and last["tail"].ok == watch


@pytest.mark.parametrize("infection", [0.5, 2.5])
def test_the_check_on_the_wait_is_that_of_a_direct_solve(why, infection):
    B, _ = rare.sparse_operator(rare.contact(8, infection), until=rare.all_in(range(8), 0))
    direct = np.linalg.solve(B.toarray().T, -np.ones(255))[-1]
    assert why.wait_exactly(8, infection) == pytest.approx(direct)
    assert why.wait_exactly(2, infection) == pytest.approx((3 + infection) / 2)


def test_the_first_wait_of_the_curve_comes_from_a_train(why):
    *_, last = why.extinction(16, 2)
    wait = last["wait 16"]
    assert wait.converged and wait.error > 1e-6  # a list of states has only rounding errors
    assert last["check"].ok and wait.mean == pytest.approx(why.wait_exactly(16, 2), rel=1e-3)


@pytest.mark.parametrize("d", [2, 7])
@pytest.mark.parametrize("s", [-3, -1, -0.1, 0.001, 1, 3])
def test_the_formula_for_the_current_is_the_largest_eigenvalue(why, d, s):
    B, _ = rare.sparse_operator(rare.road(d), tilt={"exit": s})
    assert why.eigenvalue_exactly(d, s) == pytest.approx(np.linalg.eigvals(B.toarray()).real.max())


def test_the_rate_function_from_trains_is_the_exact_one(why):
    *_, last = why.deviations(14)
    chart = last["charts"][1]
    assert type(last["tilt 3"].value) is sl.TT and last["check"].ok and last["rates"].ok
    assert np.allclose(np.array(chart.curves["train"])[:, ::2], chart.exact, atol=0.006)
    assert chart.exact[0][3] == pytest.approx((14 + 2) / (4 * 14 + 2))


@pytest.mark.slow
def test_the_control_passes_from_co2_to_o2(why):
    assert np.allclose(why.degrees_exactly(6, 1e8), [0.19, -0.11, 0.92, 0], atol=0.01)
    *_, last = why.rate_control(10, 1e10)
    assert np.allclose(last["charts"][0].curves["train"][1], [0, 1, 0, 0, 1], atol=0.01)
    assert type(last["p"]) is sl.TT and last["ring"].ok and last["sum"].ok
    assert sum(isinstance(entry, sl.Solution) for entry in last.values()) == 5


def test_words_get_bars_and_the_operator_stands_in_for_a_distribution():
    curves = {"ours": (["b"], [2.0]), "theirs": (["a", "b"], [3.0, -1.0])}
    chart = plots.Chart("", "", "", curves, (["a", "$"], [3.5, 1]), exact_label="by hand")
    result, tables = SimpleNamespace(charts=[chart], A=sl.identity([2, 2])), []
    picture = plots.Picture(lambda figure: tables.extend(plots.comparison(figure, result)))
    (axes,) = picture.figure.axes
    bars = [(round(bar.get_center()[0]), bar.get_height()) for bar in axes.patches]
    assert bars == [(0, 2), (1, 3), (0, -1)] and tables[0].header == ["bond", "A"]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["b", "a", r"\$"]
    assert [text.get_text() for text in axes.get_legend().texts] == ["ours", "theirs", "by hand"]
