"""The choice between a list and a train, and the loop that refines a train."""

import math

import numpy as np
import pytest
from helpers.common import as_if_large, total_variation
from helpers.networks import polling
from scipy.stats import poisson

import slimlab as sl
from slimlab.core.support.validation import TooLarge
from slimlab.markov import policy
from slimlab.markov.listed import ListedTT
from slimlab.markov.policy import Forecast, checked, solved
from slimlab.markov.refinement import Ladder, RankPair, Trial, rank_pairs, refine

R = sl.Reaction


def way(answer, forecasts, log):
    for seconds in forecasts:
        yield Forecast(seconds)
        log.append((answer, seconds))
    return answer


def test_the_lowest_forecast_goes_on_until_it_is_no_longer_the_lowest():
    log = []
    ways = {"complete": way("list", [20, 10], log), "train": way("train", [1, 4, 16, 64], log)}
    assert solved([2] * 3, **ways) == "list"
    assert log == [("train", 1), ("train", 4), ("list", 20), ("list", 10)]


@pytest.mark.parametrize(("seconds", "expected"), [(50, "list"), (500, "train")])
def test_a_failed_answer_stands_only_if_no_list_is_in_reach(seconds, expected):
    ways = {"complete": way("list", [seconds], []), "train": checked("train", passes=False)}
    assert solved([2] * 3, **ways) == expected


def test_a_way_that_is_refused_drops_out_and_the_last_refusal_is_told():
    def refused():
        yield Forecast(0.0)
        raise TooLarge("no room")

    assert solved([2], complete=way("list", [30], []), train=refused()) == "list"
    with pytest.raises(ValueError, match="no room"):
        solved([2], complete=way("list", [math.inf], []), train=refused())


def test_the_loop_shortens_the_steps_first_and_stops_at_the_top():
    scales, tried = [8, 4, 2], []

    def attempt(rank):
        yield Forecast(0.0)
        tried.append((rank, scales[0]))
        return Trial(rank, False, 3 / rank, scales[0])

    def shorten(_):
        return len(scales) > 1 and bool(scales.pop(0))

    assert policy.finish(refine(attempt, Ladder([5, 10, 20]), shorten)) == 20
    assert tried == [(5, 8), (5, 4), (5, 2), (10, 2), (20, 2)]


def test_a_given_rank_ends_the_ladder_and_is_checked_from_above():
    pairs = list(rank_pairs([5, 9, 16, 24], 17))
    assert pairs == [RankPair(9, 5), RankPair(17, 9), RankPair(17, 22, 1.5)]


@pytest.mark.parametrize("stations", [10, 12])
def test_a_server_that_polls_a_ring_is_listed(stations):
    """In the long run, jobs are served as quickly as they come."""
    system = polling(stations)
    steady = sl.stationary(system.generator(), start=system.point_mass(system.start))
    assert steady.converged and isinstance(steady.value, ListedTT)
    idle, job, idle_seen, job_seen, served = sl.marginals(steady.value)[0]
    assert served == pytest.approx((idle + idle_seen) / stations, rel=1e-6)
    assert stations > 10 or job + job_seen == pytest.approx(0.14021, abs=1e-5)  # as published


def test_conserved_totals_make_a_large_box_a_short_list():
    """Thirty molecules change their form round a cycle of four, each by itself."""
    system = sl.ReactionSystem([31] * 4, [R((-1, +1), lambda a, b: a)], cyclic=True)
    run = sl.evolve(system.generator(), system.point_mass([30, 0, 0, 0]), t_end=2)
    jumps = poisson.pmf(range(40), 2).reshape(-1, 4).sum(axis=0)
    assert run.method == "exact" and run.means[-1] == pytest.approx(30 * jumps, rel=1e-9)


@pytest.mark.parametrize("second", [512, 20_000])
def test_a_short_wait_in_a_large_box_lists_the_likely_states(second):
    """The first queue decides the wait, so it is that of a birth and death process."""
    reactions = [R(+1, 2000.0, at=0), R(-1, 2.0, at=0), R(+1, 3.0, at=1), R(-1, 4.0, at=1)]
    wait = sl.first_passage(sl.ReactionSystem([512, second], reactions), [0, 0], {0: 511}, [0.25])
    times = [1 / 2000]
    for _ in range(510):
        times.append((1 + 2 * times[-1]) / 2000)
    assert wait.converged and wait.mean == pytest.approx(sum(times), rel=1e-8)
    assert wait.survival[0] == pytest.approx(poisson.cdf(510.5, 499.5), abs=0.01)
    assert bool(wait.verdict.remarks) == (second > 512)  # no proof that the event comes


@pytest.mark.slow
def test_a_wait_on_likely_states_finds_a_trap_behind_a_deep_valley():
    count = np.arange(400)
    up, down = np.where(count < 60, 0.3, 1.0), np.where(count <= 60, 1.0, 0.8)
    reactions = [R(+1, up, at=0), R(-1, down, at=0), R(+1, 1.0, at=1), R(-1, lambda x: x, at=1)]
    wait = sl.first_passage(sl.ReactionSystem([400, 300], reactions), [1, 0], {0: 0})
    exact = 1 / down[-1]
    for k in range(398, 0, -1):
        exact = (1 + up[k] * exact) / down[k]
    assert exact > 100 and wait.converged and wait.mean == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
def test_a_catalyst_needs_no_high_rank_at_its_end():
    system = sl.ReactionSystem.from_text("""
        cells = 30
        states = ["*", "O", "CO"]
        reactions = [
          { rule = "* <-> CO", rate = [0.8, 0.05] },
          { rule = "* + * <-> O + O", rate = [1, 0.001] },
          { rule = "CO + O -> * + *", rate = 5, mirror = true },
        ]""")
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([1] * 30), 3, 20)
    simulated = sl.gillespie(system, [1] * 30, [60.0], runs=4000).marginals[0]
    assert run.converged and max(run.states[-1].ranks) <= 48
    assert total_variation(run.marginals[-1], simulated) < 0.03


def test_stiff_rates_alone_do_not_send_a_lattice_to_the_list():
    ring, small = (sl.models.co_oxidation(d, 1e6) for d in (10, 6))
    steady = sl.stationary(ring.generator())
    assert steady.converged and not isinstance(steady.value, ListedTT)
    exact = sl.exact_stationary(small).reshape(3, -1).sum(axis=1)
    assert np.allclose(sl.marginals(steady.value)[0], exact, atol=1e-3)
