"""A watched quantity is relatively right, or flagged."""

import math
from functools import partial
from unittest import mock

import numpy as np
import pytest
from helpers.common import as_if_large
from helpers.rare import all_in, contact, front, pattern_on_the_road, road
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

import slimlab as sl
from slimlab.markov.time import adaptive


def chance_of(event):
    return partial(sl.probability, event=event)


def counter(size, birth):
    return sl.ReactionSystem([size], [sl.Reaction(+1, birth), sl.Reaction(-1, lambda n: n)])


@pytest.mark.parametrize(
    ("d", "entry", "leave", "event"),
    [
        (30, 1, 1, all_in(range(30), 1)),
        (30, 0.2, 0.9, all_in(range(20), 1)),
        (36, 0.6, 0.8, all_in(range(18), 0) | all_in(range(18, 36), 1)),
    ],
)
def test_patterns_of_the_open_road(d, entry, leave, event):
    steady = sl.stationary(road(d, entry, leave).generator(), watch=chance_of(event))
    exact = pattern_on_the_road(d, entry, leave, event)
    assert exact < 1e-14 and steady.watched == pytest.approx(exact, rel=0.02, abs=0)
    assert steady.converged and steady.watched_error <= 0.02
    assert sl.probability(steady.value, event) == steady.watched  # and there is no warning


def test_a_rank_that_is_too_low_for_the_pattern_is_flagged():
    with pytest.warns(sl.ConvergenceWarning, match="watched error"):
        sl.stationary(road(30).generator(), rank=8, watch=chance_of(all_in(range(30), 1)))


@pytest.mark.parametrize(
    ("system", "start", "method"),
    [
        (front(40), [1] + [0] * 39, "exact"),
        (front(64), [1] + [0] * 63, "splitting"),
        (road(30, leave=0.0), [0] * 30, "splitting"),
    ],
)
def test_the_poisson_tail_of_a_front(system, start, method):
    """The first car on an empty road is such a front, with a crowd behind it."""
    jumps = 29 + (start[0] == 0)
    run = sl.evolve(system.generator(), system.point_mass(start), 1.5, 3, watch=chance_of({29: 1}))
    exact = poisson.sf(jumps - 1, run.times)
    assert run.method == method and run.converged and exact[-1] < 2e-14
    assert run.watched[-1] == pytest.approx(exact[-1], rel=0.02, abs=0)
    assert sl.probability(run.states[-1], {29: 1}) == run.watched[-1]
    is_trusted = run.watched_error <= 0.02
    assert_allclose(run.watched[is_trusted], exact[is_trusted], rtol=0.05)


def test_lists_go_as_far_into_the_tail_as_is_asked():
    system, watch = counter(120_000, 20.0), chance_of({0: range(95, 400)})
    run = sl.evolve(system.generator(), system.point_mass([0]), t_end=3, watch=watch)
    exact = poisson.sf(94, 20 * (1 - math.exp(-3)))
    assert exact < 1e-33 and run.watched[-1] == pytest.approx(exact, rel=0.02, abs=0)
    pair = sl.ReactionSystem([400, 400], system.reactions)
    steady = sl.stationary(pair.generator(), watch=chance_of({0: range(90, 400)}))
    assert steady.watched == pytest.approx(poisson.sf(89, 20), rel=0.02, abs=0)


def test_an_array_under_a_condition_that_cannot_hold_at_first(tmp_path):
    system, start, event = contact(10, 1.5), [1] + [0] * 9, {-1: 1}
    with as_if_large():
        run = sl.evolve(
            system.generator(), system.point_mass(start), 0.25, 2,
            watch=lambda p: sl.means(sl.given(p, event))[:3],
        )  # fmt: skip
    exact = sl.TT.from_dense(sl.exact_evolution(system, start, [0.5])[0] * [0, 1])
    assert run.watched.shape == (3, 3) and np.isnan(run.watched[0]).all()
    assert_allclose(run.watched[-1], sl.means(exact)[:3], rtol=0.02)
    sl.save(run, tmp_path / "run.slim")
    loaded = sl.load(tmp_path / "run.slim")
    assert_array_equal(loaded.watched, run.watched)
    assert_array_equal(loaded.watched_error, run.watched_error)


@pytest.mark.slow
def test_what_the_ranks_cannot_resolve_is_flagged():
    system, watch = road(24, leave=0.0), chance_of(all_in(range(24), 0))
    short = mock.patch.multiple(adaptive, WATCH_SECONDS=0, WATCH_RUNS=1)
    with short, pytest.warns(sl.ConvergenceWarning, match="watched error"):
        run = sl.evolve(system.generator(), system.point_mass([0] * 24), 25.0, 1, watch=watch)
    assert run.watched_error[-1] > 0.05


def test_the_limit_from_a_start(tmp_path):
    """Three particles that hop both ways end up anywhere with equal chances."""
    system = sl.ReactionSystem([2] * 9, [sl.Reaction((-1, +1), 1.0), sl.Reaction((+1, -1), 1.0)])
    start, watch = system.point_mass([1] * 3 + [0] * 6), chance_of(all_in(range(6, 9), 1))
    with as_if_large():
        sl.save(sl.stationary(system.generator(), start=start, watch=watch), tmp_path / "s.slim")
    steady = sl.load(tmp_path / "s.slim")
    assert steady.watched == pytest.approx(1 / 84, rel=0.02) and steady.watched_error <= 0.02


def test_steps_taken_as_given_are_measured_and_not_refined():
    system = front(12)
    start, watch = system.point_mass([1] + [0] * 11), chance_of({8: 1})
    with pytest.warns(sl.ConvergenceWarning, match="watched error.*default method"):
        run = sl.evolve(
            system.generator(), start, 0.02, 50, None, "implicit_euler", 1e-10, watch=watch
        )
    assert run.watched_error[-1] == pytest.approx(1 - poisson.sf(7, 1) / run.watched[-1], rel=0.1)


def test_a_logarithm_may_have_no_value_at_the_start():
    system = counter(60, 2.0)

    def watch(p):
        return math.log(sl.probability(p, {0: 20}))

    run = sl.evolve(system.generator(), system.point_mass([0]), 30.0, 1, watch=watch)
    assert np.isnan(run.watched[0]) and run.watched[1] == pytest.approx(poisson.logpmf(20, 2))
    assert sl.stationary(system.generator(), watch=watch).watched == pytest.approx(run.watched[1])


def test_runs_so_far_carry_the_quantity():
    system = counter(30, 2.0)
    runs = sl.iter_evolve(system.generator(), system.point_mass([0]), 1.0, 2, watch=sl.means)
    assert [run.watched.shape for run in runs] == [(1, 1), (2, 1), (3, 1)]
    assert sl.stationary(system.generator()).watched is None


@pytest.mark.parametrize(
    ("watch", "words"),
    [
        ({0: 1}, "watch must be a function"),
        (lambda p: p, "a number or an array"),
        (lambda p: None, "a number or an array"),
        (chance_of({9: 1}), "not one of the cells"),
    ],
)
def test_a_bad_watch_is_refused(watch, words):
    A = road(4).generator()
    with pytest.raises((TypeError, ValueError), match=words):
        sl.stationary(A, watch=watch)
    with pytest.raises((TypeError, ValueError), match=words):
        sl.evolve(A, road(4).point_mass([0] * 4), t_end=1, watch=watch)
