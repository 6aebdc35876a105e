"""What the lessons claim and show, against closed forms."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.common import ROOT
from helpers.notebooks import NOTEBOOKS, cells, run_code
from scipy.stats import poisson

import slimlab as sl
from slimlab import plots
from slimlab.widgets import check


def lesson(number):
    (path,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    return SimpleNamespace(**run_code(cells(path, "code")))


@pytest.fixture(scope="module")
def why():
    return lesson("08b")


def test_the_start_lists_every_notebook_and_each_leads_to_the_next():
    start = "".join(cells(NOTEBOOKS[0], "markdown"))
    for path, following in pairwise(NOTEBOOKS):
        assert f"({following.name}) |" in start
        assert f"({following.name})" in cells(path, "markdown")[-1]


@pytest.mark.parametrize("in_pairs", [False, True])
def test_the_closed_form_of_the_pipe_is_the_exact_solution(why, in_pairs):
    exact = sl.exact_evolution(why.pipe(2, batch=1 + in_pairs), [0, 0], [3])[0]
    for cell in (0, 1):
        marginal = exact.sum(axis=1 - cell)
        assert np.allclose(why.closed_form(cell, 3, 24, in_pairs), marginal, atol=1e-7)


def test_the_train_has_a_tail_of_1e_14_to_ten_per_cent(why):
    *_, result = why.race(d=10, runs=500, in_pairs=False)
    tail = sl.marginals(result["p"])[5][20]
    assert tail == pytest.approx(poisson.pmf(20, 2 * poisson.sf(5, 10)), rel=0.1, abs=0)
    assert 1e-14 < tail < 2e-14 and result["tail"].ok


def test_a_fast_flicker_gives_florys_curve(why):
    chart = next(why.stiff(d=20, flicker=1e8))["charts"][0]
    times, bound = chart.curves["train"]
    assert np.allclose(bound, 1 - np.exp(2 * np.expm1(-times)), atol=0.01)


@pytest.mark.parametrize(("kinds", "rank"), [(2, 4), (3, 7), (6, math.comb(6, 3))])
def test_each_hand_of_cards_gives_one_singular_value(why, kinds, rank):
    chart = why.shuffle(d=6, kinds=kinds, t=50)["charts"][0]
    found = chart.curves["t = 50"][1]
    assert len(found) == rank and np.allclose(found, chart.exact[1], atol=1e-4)


def test_a_new_rank_or_method_simulates_nothing_again(monkeypatch):
    toll, calls, gillespie = lesson("08"), [], sl.gillespie
    monkeypatch.setattr(sl, "gillespie", lambda *a, **k: calls.append(1) or gillespie(*a, **k))
    for change, rank, method, total in (1, 2, "auto", 2), (1, 3, "splitting", 2), (2, 3, "auto", 4):
        list(toll.traffic(2, 3, 1, 1, change, "even", 1.0, rank, method))
        assert len(calls) == total


def test_the_first_picture_spans_the_whole_range_and_says_that_it_is_a_preview():
    first, *_, last = (SimpleNamespace(**result) for result in lesson("00").queues(4, 1, 0.2))
    for result in first, last:
        picture = plots.Picture(lambda figure, result=result: plots.first_look(figure, result))
        history = picture.figure.axes[1]
        assert history.collections[0].get_coordinates()[..., 0].max() == 12
        assert ("preview" in history.get_title()) == (result is first)


def test_storage_is_counted_by_cores_and_by_blocks():
    H = sl.models.ising(20, h=0.1)
    result = SimpleNamespace(charts=[plots.Chart("", "", "")], p=H)
    tables = []
    plots.Picture(lambda figure: tables.extend(plots.comparison(figure, result)))
    assert [row[1] for row in tables[1].rows] == [str(18 * 4 * 2 * 4 + 2 * 2 * 4), "6"]


def test_feedback_prints_as_ascii():
    assert repr(check("pair rank", 5)).isascii() and "β" in check("pair rank", 5)._repr_html_()
