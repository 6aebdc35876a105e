"""The control of steps and ranks, driven one block at a time."""

import pytest
from helpers.common import as_if_large

import slimlab as sl
from slimlab.markov.time import fixed
from slimlab.markov.time.choice import Problem
from slimlab.markov.time.record import Goal


def controlled(system, start, duration, method="auto"):
    problem = Problem(system.generator(), system.point_mass(start), [duration], free=True)
    with as_if_large():
        return fixed.controlled(problem.start(method, Goal(0.02)))


@pytest.mark.parametrize(
    ("system", "start", "duration", "method"),
    [
        (sl.models.toll_station(d=5), [5] * 5, 1.0, "auto"),
        (sl.models.co_oxidation(d=8), [1] * 8, 0.01, "auto"),
        (sl.models.signal_cascade(d=2, n=12), [0, 0], 5.0, "sdirk"),
    ],
)
def test_the_cost_of_a_run_is_foreseen(system, start, duration, method):
    run = controlled(system, start, duration, method)
    foreseen = run.expected_seconds
    while run.record.done < len(run.grid.lengths):
        run.advance()
    assert foreseen / 4 < run.expected_seconds < 4 * foreseen


def test_sdirk_does_not_repeat_its_run_for_a_discount_that_it_ignores():
    system = sl.models.co_oxidation(d=6)
    problem = Problem(system.generator(), system.point_mass([1] * 6), [1e-4], free=True)
    run = problem.start("sdirk", Goal(1e-4, rank=2))
    fixed.reach(run, len(run.grid.recorded))
    assert run.record.entries[-1].worst.rank > 1e-4
    assert not run.ranks.discounted


def test_a_longer_run_is_expected_to_cost_more():
    system = sl.models.toll_station(d=5)
    short, long = (controlled(system, [5] * 5, duration) for duration in (5.0, 50.0))
    assert long.expected_seconds > 3 * short.expected_seconds
