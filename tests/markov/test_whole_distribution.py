"""Questions that span many cells, against answers that no tensor train has touched."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse
from helpers.common import as_if_large, random_train, total_variation
from helpers.processes import WHOLE, measured_run, random_process, system_of
from helpers.questions import answer_of_train, error_against_dense, error_against_draws
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import expm_multiply

import slimlab as sl
from slimlab.markov.questions.distance import joint_distance
from slimlab.markov.structure.local_terms import local_terms
from slimlab.markov.structure.reachability import only_end
from slimlab.markov.time.truncation import truncated

NOISE = 0.005  # of the simulated answers
HOP = sl.Reaction((-1, +1), [[0, 0], [1, 0]])
BACK = sl.Reaction((+1, -1), [[0, 1], [0, 0]])


def exclusion_exactly(start, rates, time):
    """Particles hop from cell i to the next at rates[i]; solved among the reachable states."""
    d = len(start)
    places = itertools.combinations(range(d), sum(start))
    codes = np.sort([sum(1 << (d - 1 - cell) for cell in cells) for cells in places])
    A = scipy.sparse.csr_array((len(codes),) * 2)
    for cell, rate in enumerate(rates):
        here, there = 1 << (d - 1 - cell), 1 << (d - 1 - (cell + 1) % d)
        (able,) = np.nonzero((codes & (here | there)) == here)
        jumps = np.full(len(able), rate), (np.searchsorted(codes, codes[able] - here + there), able)
        A += scipy.sparse.csr_array(jumps, A.shape)
    A -= scipy.sparse.diags_array(A.sum(axis=0))
    whole = np.zeros(2**d)
    whole[codes] = expm_multiply(time * A, 1.0 * (codes == int("".join(map(str, start)), 2)))
    return whole.reshape((2,) * d)


@pytest.mark.slow
@pytest.mark.parametrize("name", WHOLE)
def test_totals_and_patterns_of_textbook_processes(name):
    with as_if_large():
        run = measured_run(WHOLE[name])
    for question in WHOLE[name]["sums"].values():
        answer = answer_of_train(run.states[-1], np.array(question["values"]))
        answer[: len(question["distribution"])] -= question["distribution"]
        assert np.abs(answer).sum() / 2 <= min(0.02, 2 * run.joint_error + NOISE)
    assert run.error <= run.joint_error == run.verdict["joint error"].value <= 0.02


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_whole_vector_of_twenty_cells(cyclic):
    system, start = sl.ReactionSystem([2] * 20, [HOP], cyclic), [1] * 7 + [0] * 13
    run = sl.evolve(system.generator(), system.point_mass(start), t_end=10)
    exact = exclusion_exactly(start, [1.0] * (19 + cyclic), 10)
    assert run.method == "splitting"
    assert np.abs(run.states[-1].to_dense() - exact).sum() / 2 < 0.1
    assert (sl.sample(run.states[-1], 4000).sum(axis=1) != 7).mean() <= 0.02


def test_a_parity_is_kept():
    run = measured_run(WHOLE["annihilation, ring"])
    odd = (
        sl.sample(run.states[-1], 4000).sum(axis=1) - sum(WHOLE["annihilation, ring"]["start"])
    ) % 2
    assert odd.mean() <= 0.02


def test_a_slow_bond_does_not_stall_both_ranks_at_one_wrong_answer():
    d, start = 16, [1] * 8 + [0] * 8
    hops = [sl.Reaction((-1, 1), 1.0, at=range(d - 1)), sl.Reaction((-1, 1), 0.4, at=d - 1)]
    system = sl.ReactionSystem([2] * d, hops, cyclic=True)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), 3.0, 4, accuracy=0.003)
    exact = exclusion_exactly(start, [1.0] * (d - 1) + [0.4], 12)
    assert error_against_dense(run.states[-1], exact) <= min(0.003, 2 * run.joint_error)


def test_a_hundred_cells_keep_their_particles_and_the_far_ends_apart():
    """The particles are too far apart to meet, so each has moved by a Poisson number of cells."""
    system, start = sl.ReactionSystem([2] * 100, [HOP]), np.arange(100) % 25 == 0
    p = sl.evolve(system.generator(), system.point_mass(1 * start), t_end=4).states[-1]
    ends = np.flatnonzero(start) + np.random.default_rng(0).poisson(4, (200_000, 4))
    draws = np.zeros((len(ends), 100), np.int8)
    np.put_along_axis(draws, ends, 1, axis=1)
    assert error_against_draws(p, draws) < 0.02


def test_the_number_of_cars_in_the_toll_station():
    system = sl.models.toll_station(10)
    run = sl.evolve(system.generator(), system.point_mass([5] * 10), t_end=8)
    cars = sl.gillespie(system, [5] * 10, [8.0], runs=40_000).samples[-1].sum(axis=1)
    answer = answer_of_train(run.states[-1], np.tile(np.arange(10), (10, 1)))
    assert total_variation([answer], [np.bincount(cars, minlength=91) / len(cars)]) < 0.02


def test_with_a_rank_a_wrong_total_is_a_remark_and_its_draws_warn(tmp_path):
    run = measured_run(WHOLE["mixing, ring"], rank=6)
    total = answer_of_train(run.states[-1], np.tile([0, 1], (20, 1)))
    assert run.converged and 0.1 < 1 - total[10] <= 2 * run.joint_error
    assert "such as a total" in run.verdict.remarks[0]
    with pytest.warns(sl.ConvergenceWarning, match="negative entries"):
        sl.sample(run.states[-1], 1)
    sl.save(run, tmp_path / "run.slim")
    assert sl.load(tmp_path / "run.slim").joint_error == run.joint_error


@pytest.mark.parametrize(("negative", "warns"), [(0.02, False), (0.2, True)])
def test_draws_warn_by_the_negative_share(negative, warns, recwarn):
    p = sl.TT.from_vectors([[0.5, 0.5], [1 + negative, -negative], [0.3, 0.7]])
    assert not sl.sample(p, 50)[:, 1].any()
    assert [f"{negative:.0%}" in str(w.message) for w in recwarn] == [True] * warns


@pytest.mark.slow
def test_a_closed_system_ends_evenly_spread_with_all_its_particles():
    system = sl.ReactionSystem([2] * 20, [HOP, BACK], cyclic=True)
    steady = sl.stationary(system.generator(), start=system.point_mass([1, 1, 0, 0, 0] * 4))
    exact = (np.indices((2,) * 20, np.int8).sum(axis=0) == 8) / math.comb(20, 8)
    assert np.abs(steady.value.to_dense() - exact).sum() / 2 < 0.1
    assert error_against_dense(steady.value, exact) <= min(0.02, 2 * steady.joint_error + 1e-6)


@pytest.mark.slow
def test_voters_are_followed_though_no_marginal_moves():
    """From a fair coin in each cell they end all 0 or all 1."""
    rules = [[[a, 1 - a], [b, b], 1.0, None] for a in (0, 1) for b in (0, 1)]
    system = system_of({"d": 18, "n": 2, "rules": rules, "cyclic": True})
    steady = sl.stationary(system.generator(), start=sl.TT.from_vectors([[0.5, 0.5]] * 18))
    assert_allclose([steady.value[(state,) * 18] for state in (0, 1)], 0.5, atol=0.01)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([None, 3, 6]))
@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")
def test_the_joint_error_is_never_far_too_low(seed, rank):
    system, start, end = random_process(seed, {2: 10, 3: 6, 6: 4})
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), min(end, 5) / 4, 4, rank)
    exact = sl.exact_evolution(system, start, run.times[-1:])[0]
    assert error_against_dense(run.states[-1], exact) <= 2 * run.joint_error + 1e-3


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_truncation_keeps_the_total_and_every_marginal(seed, rank):
    random = np.random.default_rng(seed)
    p = sl.TT([np.abs(core) for core in random_train(random, random.integers(1, 5, 6), 5).cores])
    cut = truncated(p, rank)
    assert max(cut.ranks) <= rank and cut.sum() == pytest.approx(p.sum())
    assert total_variation(sl.marginals(cut), sl.marginals(p)) < 1e-10


def test_the_distance_sees_a_parity_that_no_few_cells_show():
    coins, signs = (sl.TT.from_vectors([[0.5, other]] * 40) for other in (0.5, -0.5))
    assert 0.25 <= joint_distance(coins, coins + signs) <= 1  # the total variation is 0.5
    assert joint_distance(coins, 3 * coins) < 1e-12


@pytest.mark.parametrize("d", [40, 100])
def test_a_closed_road_ends_with_all_cars_at_its_end(d):
    system = sl.ReactionSystem([2] * d, [sl.Reaction((-1, +1), 1.0)])
    start = [1] * (d // 2) + [0] * (d // 2)
    steady = sl.stationary(system.generator(), start=system.point_mass(start))
    assert steady.converged and steady.value[start[::-1]] == 1 and steady.joint_error == 0


def test_one_end_is_not_taken_for_the_only_one():
    """A random walk ends in one jam of dimers, but there are others."""
    landing = sl.ReactionSystem([2] * 30, [sl.Reaction((+1, +1), [[1, 0], [0, 0]])])
    assert only_end(local_terms(landing.generator()), [np.array([True, False])] * 30) is None


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "t_end", "steps"), [(60, 30, 10), (100, 27, 25)])
def test_a_wide_zone_of_mixing_keeps_its_number_of_particles(cells, t_end, steps):
    """Here the error falls slowly with the rank, so two ranks are nearer than their errors."""
    road = sl.ReactionSystem([2] * cells, [sl.Reaction((-1, +1), 1.0)])
    start = road.point_mass(np.repeat([1, 0], cells // 2))
    run = sl.evolve(road.generator(), start, t_end / steps, steps)
    cars = answer_of_train(run.states[-1], np.tile([0, 1], (cells, 1)))
    assert run.converged and np.abs(cars - np.eye(cells + 1)[cells // 2]).sum() / 2 < 0.02


@pytest.mark.parametrize(
    ("cells", "gap", "back", "t_end"),
    [(60, 14, 0.5, 12), pytest.param(140, 10, 1.0, 16, marks=pytest.mark.slow)],
)
def test_a_dilute_gas_keeps_its_particles_through_many_short_steps(cells, gap, back, t_end):
    """Each short step drops a little, and long steps are unstable at a low rank."""
    system = sl.ReactionSystem([2] * cells, [HOP, sl.Reaction((+1, -1), back)])
    start = 1 * (np.arange(cells) % gap == gap // 2)
    run = sl.evolve(system.generator(), system.point_mass(start), t_end / 40, 40)
    found = answer_of_train(run.states[-1], np.tile([0, 1], (cells, 1)))
    assert run.converged and np.abs(found - np.eye(cells + 1)[start.sum()]).sum() / 2 < 0.02
