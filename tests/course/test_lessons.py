"""What the lessons claim and show, against closed forms."""

import json
import re
from itertools import islice, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.common import ROOT
from helpers.notebooks import LESSONS, NOTEBOOKS, cells, editor_lesson, lesson, run_code

import slimlab as sl
from slimlab import plots
from slimlab.core.support.markup import numbers_in


def test_the_start_lists_every_notebook_and_each_leads_to_the_next():
    start = "".join(cells(NOTEBOOKS[0], "markdown"))
    assert all(f"({path.name}) |" in start for path in NOTEBOOKS[1:])
    for path, following in pairwise(LESSONS):
        assert f"({following.name})" in cells(path, "markdown")[-1]


def test_the_course_takes_twelve_hours():
    start = "".join(cells(NOTEBOOKS[0], "markdown"))
    minutes = dict(re.findall(r"^\| \[(\w+) .*\| (\d+) \|$", start, re.M))
    assert len(minutes) == len(LESSONS) - 1 and 690 <= sum(map(int, minutes.values())) <= 720
    teaching = (ROOT / "docs/teaching.md").read_text(encoding="utf-8")
    (allowed,) = re.findall(r"about (\d+) minutes of work for each of 1b, 2b, 5b and 5c", teaching)
    assert {minutes[name] for name in ("1b", "2b", "5b", "5c")} == {allowed}


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_the_lecture_has_no_raw_array_and_no_number_without_a_name(path):
    for cell in json.loads(path.read_bytes())["cells"]:
        if "no-lecture" not in cell["metadata"].get("tags", ()):
            for output in cell.get("outputs", ()):
                assert not re.search(r"\[ *-?\d+\.", "".join(output.get("text", ""))), cell["id"]
                if output["output_type"] == "execute_result":
                    assert output["data"].keys() > {"text/plain"}, cell["id"]


def test_the_formats_of_tensorly_are_as_the_lesson_says():
    first = lesson("01")
    for rank in 2, 3, 4:
        ours = sl.TT.from_dense(first.smooth, rank=rank)
        error = np.linalg.norm(ours.to_dense() - first.smooth) / np.linalg.norm(first.smooth)
        _, products, their_error, numbers, train_error = first.formats[rank - 1]
        assert (products, numbers) == (20 * rank, ours.storage) and products < numbers
        assert train_error == pytest.approx(error, rel=0.05) and train_error < their_error


def test_the_theorem_on_storage_counts_the_entries_of_the_cores():
    for ring, homogeneous in (False, False), (True, False), (True, True):
        result = lesson("02").build(5, 3, 3, ring, homogeneous)
        betas = [len(blocks) for blocks in result["A"].L] + [0] * (not ring)
        stated = sum(9 * (1 + betas[i - 1] + betas[i]) for i in range(5)) + 9 * (2 + betas[-1]) + 6
        entries = sum(np.count_nonzero(core) for core in result["A"].cores)
        assert 0.7 * stated < entries <= stated == result["storage_bound"]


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


def test_the_students_toll_station_has_a_preview_until_it_is_done():
    station = lesson("05b").own_toll_station
    first, *_, last = (SimpleNamespace(**result) for result in station(3, 1, 0.1, 4))
    assert next(station(3, 1, 0.2, 2))["preview"] is first.preview
    for result in first, last:
        picture = plots.Picture(lambda figure, r=result: plots.own_toll_station(figure, r, 1))
        lanes = picture.figure.axes[2]
        assert max(line.get_xdata()[-1] for line in lanes.lines) == pytest.approx(4)
        assert ("preview" in lanes.get_title()) == (result is first)
    exact = last.slimlab[-1] @ np.arange(4)
    assert (abs(first.preview.means[-1] - exact) < 4 * first.preview.mean_errors[-1]).all()


def test_a_model_of_ones_own_has_a_preview_and_is_simulated_once(monkeypatch):
    own, calls, gillespie = SimpleNamespace(**run_code(editor_lesson())), [], sl.gillespie
    system = sl.ReactionSystem.from_text(sl.model_text("epidemic"))
    parts = own.study(system, system.start, 15, "auto", 2, "auto", 0.1, False)
    results = [SimpleNamespace(**part) for part in parts]
    for result in results[0], results[-1]:
        picture = plots.Picture(lambda figure, result=result: plots.cells_in_time(figure, result))
        every = picture.figure.axes[0]
        assert every.collections[0].get_coordinates()[..., 0].max() == pytest.approx(15)
        assert ("preview" in every.get_title()) == (result is results[0])

    monkeypatch.setattr(sl, "gillespie", lambda *a, **k: calls.append(1) or gillespie(*a, **k))
    for settings, total in ({"cells": 13}, 1), ({"compare": True}, 2), ({"accuracy": 0.1}, 2):
        own.panel.set(**settings).wait()
        assert len(calls) == total


def test_the_figures_in_the_lesson_on_ones_own_model():
    own = lesson("09")
    assert own.panel.wait().run.marginals[-1][2][2] == pytest.approx(0.5625, abs=1e-3)
    reached = sl.means(own.panel.set(d=20).wait().run.states[-1], (0, 1, 1))
    assert reached == pytest.approx(0.75 ** np.arange(20), abs=0.01)
    assert own.particles.wait().run.means[-1, :2] == pytest.approx([1.67, 1.39], abs=0.01)
    ranks = [max(own.spins.set(g=g).wait().ground.value.ranks) for g in (0.3, 1, 3)]
    assert ranks[0] < ranks[1] > ranks[2]
    for point in own.phases:  # the cells are independent where α + β = 1
        alpha, beta = point.parameter.values()
        if alpha + beta == pytest.approx(1):
            assert point.result == pytest.approx({"density": alpha, "current": alpha * beta})
    best = max(point.result for point in own.fit)
    likely = [point.parameter["alpha"] for point in own.fit if point.result > best - 2]
    assert 0.25 < min(likely) < 0.3 < max(likely) < 0.35


def test_the_turnover_curve_spans_the_whole_range_from_the_first():
    first = next(lesson("07").turnover(20, 16, 0.05))
    assert (min(first["exact"]), max(first["exact"])) == (1e4, 1e10)
    picture = plots.Picture(lambda figure: plots.turnover_curve(figure, SimpleNamespace(**first)))
    assert "preview" in picture.figure.axes[0].get_title()


@pytest.mark.parametrize(
    ("number", "model"),
    [("06", None), ("07", None), ("09", None), (None, "epidemic"), (None, "enzyme")],
)
def test_every_example_in_time_has_the_papers_method_and_its_residual(number, model):
    panel = lesson(number).panel if number else run_code(editor_lesson())["panel"]
    if model:
        panel.menu.value = model
    small = {name: 3 for name in ("d", "cells") if name in panel.controls}
    options = panel.controls["tau"].options
    lengths = []
    for tau in options[-2], options[-3]:
        run = panel.set(**small, method="implicit_euler", rank=4, tau=tau).wait().run
        lengths.append(run.times[1])
        assert len(run.residuals) == len(run.times) - 1
        assert "Residual εₖ" in panel._picture_area.screen.description
    assert lengths[0] / lengths[1] == pytest.approx(options[-2] / options[-3])
    panel.close()


def test_a_verdict_covers_all_that_its_panel_draws():
    def verdict(panel, **settings):
        result = panel.set(**settings).wait()
        return result, panel.status.value.split("</summary>")[0]

    result, text = verdict(lesson("07").curve, d=8, rank=24)
    worst = max(point["solution"].error for point in result.points.values())
    assert worst > 0 and numbers_in(f" {worst:.2g}") in text
    result, text = verdict(lesson("05").schemes, tau=1.0, change_rate=10)
    assert min(tables[0][0] for tables in result.runs["crank_nicolson"].marginals) < -0.1
    assert "Do not trust Crank–Nicolson" in text
    assert "Do not trust the energy" in verdict(lesson("04").panel, d=3, grid=2)[1]


def test_the_figures_in_the_answers_on_trains_and_on_slim():
    compress, build = lesson("01").compress, lesson("02").build
    assert compress("sin(sum)", 6, 2)["errors"][1] < 1e-13
    assert compress("1 / (1 + sum)", 6, 6)["errors"][5] == pytest.approx(1e-7, rel=0.5)
    assert round(compress("random", 6, 12)["errors"][11], 2) == 0.76
    operators = [build(d, 3, 2, ring, True)["A"] for ring in (False, True) for d in (4, 7)]
    assert [(max(A.ranks), A.storage) for A in operators] == [(4, 45)] * 2 + [(6, 45)] * 2


@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")  # of the quick first look
def test_the_figures_in_the_answers_on_spins_and_on_oscillators():
    H, ring = lesson("03").energy(20, 1.0, 0.1), lesson("04").ring_of_oscillators
    costs = [H[(1,) * flipped + (0,) * (20 - flipped)] - H[(0,) * 20] for flipped in (1, 3)]
    assert costs == pytest.approx([4.2, 4.6])
    gaps, correlations = [], []
    for grid, coupling in (7, 50), (14, 50), (7, 200):
        _, result = islice(ring(20, grid, 1.0, 10.0, coupling, 12), 2)
        gaps.append(round(1 - result["ground"].eigenvalue / result["modes"]["energy"], 3))
        correlations.append(round(result["correlations"][1], 2))
    assert gaps[:2] == [0.018, 0.004] and correlations == [0.14, 0.14, 0.26]


def test_storage_is_counted_by_cores_and_by_blocks():
    H = sl.models.ising(20, h=0.1)
    result = SimpleNamespace(charts=[plots.Chart("", "", "")], p=H)
    tables = []
    plots.Picture(lambda figure: tables.extend(plots.comparison(figure, result)))
    assert [row[1] for row in tables[1].rows] == [str(18 * 4 * 2 * 4 + 2 * 2 * 4), "6"]


def test_two_lanes_in_numpy_are_what_slimlab_solves():
    start = lesson("00")
    assert np.allclose(start.A, sl.sparse_generator(start.system).toarray())
    assert np.allclose(start.p, start.run.states[-1].to_dense())
    assert abs(start.counts / 1000 - start.p).max() < 0.03
    assert abs(start.left @ start.right - start.p).max() < 0.005


def test_the_blocks_of_three_people_are_the_generator_of_their_reactions():
    reactions = [sl.Reaction(-1, 0.5), sl.Reaction((0, +1), lambda left, right: 1.0 * left)]
    people, generators = lesson("02"), []
    for cyclic in (False, True):
        system = sl.ReactionSystem([2] * 3, reactions, cyclic=cyclic)
        generators.append(sl.sparse_generator(system).toarray())
    assert np.allclose(people.A, generators[0]) and np.allclose(people.product, generators[1])


def test_the_levels_of_the_ring_are_those_of_its_matrix_and_of_its_normal_modes():
    ring = lesson("04")
    *_, result = ring.lowest_levels(d=3, grid=4, omega=5, coupling=10)
    exact = np.linalg.eigvalsh(ring.hamiltonian(3, 4, 1.0, 5, 10).to_dense())[:3]
    assert [level.eigenvalue for level in result["levels"]] == pytest.approx(exact, rel=1e-3)

    *_, result = ring.lowest_levels(d=3, grid=12, omega=10, coupling=100)
    assert result["exact"] == pytest.approx([10, 20]) and result["heights"].ok
    assert np.allclose(result["correlations"][:2], result["exact_correlations"], atol=0.01)
    # Two quanta of the slowest mode can lie below one of the next.
    assert ring.heights(3, 5, 200) == pytest.approx([5, 10])
    *_, coarse = ring.lowest_levels(d=3, grid=4, omega=20, coupling=10)
    assert not coarse["heights"].ok


@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")  # of the ranks that stall
def test_the_figures_in_the_lesson_on_als():
    als = lesson("05")
    one, two, three = (als.als_on_two_lanes(rank) for rank in (1, 2, 3))
    assert one[-1] == pytest.approx(one[-2], rel=0.01) and one[-1] > two[-1] > 0 == three.max()
    stalls = [next(als.one_step(6, 2, 0.2, rank))["fixed"][-1][2] for rank in (4, 8, 16)]
    assert stalls[:2] == pytest.approx([1e-4, 4e-6], rel=0.3) and stalls[2] < 1e-6
    *others, (method, total, error) = als.rows
    assert (method, total) == ("splitting", 1)
    assert all(abs(row[1] - 1) > 0.05 and row[2] > error for row in others)


def test_the_ranks_in_the_lesson_beyond_neighbours():
    far = lesson("09b")

    def middle(result):
        assert (result.get("check") or result["verdict"]).ok
        return [x.ranks[len(x.shape) // 2] for x in result["trains"].values()]

    spins = [(3, False), (3, True), (8, True)]
    assert [middle(far.far_spins(8, *each)) for each in spins] == [[5], [5], [3]]
    for width in 1, 2, 3, 4:
        assert middle(far.epidemic(6, width)) == [2 + 2 * width, pytest.approx(2**width, rel=0.15)]
    (A, p), (shuffled_A, shuffled_p) = (middle(far.relay(each)) for each in (False, True))
    assert (A, shuffled_A) == (3, 7) and shuffled_p > 3 * p
