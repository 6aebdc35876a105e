"""Lists of states that are kept short, against the whole matrix."""

import numpy as np
import pytest
import scipy.linalg
from helpers import networks
from helpers.common import random_system
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import poisson

import slimlab as sl
from slimlab.markov import exact
from slimlab.markov.listed import ListedTT, entries_of
from slimlab.markov.lists.balance import Balance, closed_classes
from slimlab.markov.lists.exponentials import Exponentials
from slimlab.markov.lists.following import MovingList
from slimlab.markov.lists.moves import Moves
from slimlab.markov.lists.settling import Needs, in_closed_class
from slimlab.markov.lists.state_list import reachable
from slimlab.markov.policy import finish

R = sl.Reaction
SEEDS = st.integers(0, 10**6)


def random_network(random, sizes, decades, leak=False):
    """Mass action. Every species also comes and goes by itself."""

    def rate():
        return 10 ** random.uniform(-1, decades - 1)

    reactions = []
    for cell, size in enumerate(sizes):
        decay = 10 ** random.uniform(-1, 0)
        reactions += [R(+1, decay * size / 12, at=cell), R(-1, decay * np.arange(size), at=cell)]
    for cell in range(len(sizes) - 1):
        a, b = np.indices(sizes[cell : cell + 2])
        kinds = [((-1, 1), a), ((1, -1), b), ((-1, -1), a * b / 9), ((-2, 1), a * (a - 1) / 9)]
        for kind in random.choice(4, 2):
            reactions.append(R(kinds[kind][0], rate() * kinds[kind][1], at=cell))
    return sl.ReactionSystem(sizes, reactions, leak=leak)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([1, 5]), st.booleans(), st.sampled_from([1e-12, 1e-5]))
def test_a_moving_list_is_within_its_error(seed, decades, leak, tolerance):
    random = np.random.default_rng(seed)
    system = random_network(random, [24, 20], decades, leak)
    start, lengths = random.integers(480, size=1), random.uniform(0.1, 2, 3)
    moves, options = Moves(system.sizes, system._jumps), {"patience": 0, "reachable": None}
    states = MovingList(moves, (start, np.ones(1)), lengths, tolerances=(tolerance,) * 2, **options)
    while states.done < 3:
        states.advance()
    right = scipy.linalg.expm(lengths.sum() * system.generator().to_dense())[:, start[0]]
    total = right.sum()
    right[states.codes] -= states.values
    assert np.abs(right).sum() / total <= 2 * states.error + 1e-9


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([1, 4, 8]), st.floats(0.01, 30))
def test_the_three_exponentials_agree(seed, decades, tau):
    random = np.random.default_rng(seed)
    ways = Exponentials(sl.sparse_generator(random_network(random, [12, 14], decades)))
    first = second = np.full(168, 1 / 168)
    for _ in range(3):  # the later steps use the first one's basis
        if ways.fastest * tau < 1e3:
            series = ways.series(first, tau, 0)[0]
            assert_allclose(series, ways.squaring.apply(first, tau, 0)[0], atol=1e-13)
        first, (second, error) = (
            ways.squaring.apply(first, tau, 0)[0],
            ways.krylov.apply(second, tau, 0),
        )
        assert np.abs(first - second).sum() <= 10 * error + 1e-9 < 1e-3


@pytest.mark.slow
@settings(max_examples=10)
@given(SEEDS, st.sampled_from([1, 3]))
def test_the_likely_states_give_the_stationary_state(seed, decades):
    system = random_network(np.random.default_rng(seed), [150, 130], decades)
    moves = Moves(system.sizes, system._jumps)
    settled = finish(in_closed_class(moves, 0, None, Needs())["likely"])
    right = sl.exact_stationary(system).ravel()
    right[settled.codes] -= settled.values
    assert np.abs(right).sum() < 1e-7


def test_ways_that_subtract_are_not_trusted_between_two_peaks():
    count = np.arange(200)
    weights = 0.3 * poisson.pmf(count, 5) + 0.7 * poisson.pmf(count, 140)
    births = np.append(weights[1:] / weights[:-1] * count[1:], 0)
    system = sl.ReactionSystem(
        [200, 30], [R(+1, births, at=0), R(+1, 3.0, at=1), R(-1, lambda x: x)]
    )
    balance = Balance(sl.sparse_generator(system), likely=150, may_iterate=True)
    assert len(balance._ways) == 2
    assert all(balance._relative_to(150, way)[1] > 1e-3 for way in balance._ways)
    found = finish(balance.solve()).weights.reshape(200, 30).sum(axis=1)
    assert_allclose(found, weights / weights.sum(), rtol=1e-9)


@settings(max_examples=25)
@given(SEEDS, st.booleans())
def test_the_limit_from_a_start_is_that_of_a_long_run(seed, cyclic):
    random = np.random.default_rng(seed)
    system = random_system(random, [3, 4, 3], cyclic)
    start = sl.TT.from_vectors([random.random(n) * (np.arange(n) != 1) for n in system.sizes])
    steady = sl.stationary(system.generator(), start=start)
    late = sl.exact_evolution(system, start, [1e9])[0]
    assert_allclose(steady.value.to_dense(), late / late.sum(), atol=1e-7)


@given(SEEDS)
def test_both_searches_reach_the_same_states(seed):
    random = np.random.default_rng(seed)
    system = random_system(random, [4, 3, 5, 3], widths=(2, 3))
    moves, start = Moves(system.sizes, system._jumps), np.unique(random.integers(180, size=2))
    at_once = finish(reachable(moves, start, 180))
    by_layers = finish(reachable(moves, start, 179))
    assert len(at_once) == 180 if by_layers is None else (by_layers == at_once).all()
    assert any(np.isin(c, at_once).all() for c in closed_classes(sl.sparse_generator(system) > 0))


@given(SEEDS, st.lists(st.integers(1, 5), min_size=1, max_size=4))
def test_a_listed_train_is_its_dense_tensor(seed, sizes):
    random = np.random.default_rng(seed)
    dense = random.random(sizes) * (random.random(sizes) < 0.4)
    dense.flat[0] = 1
    listed = ListedTT(sizes, np.flatnonzero(dense), dense[dense > 0], 1e-14)
    plain = sl.TT(listed.cores)
    assert_allclose(plain.to_dense(), dense, atol=1e-13)
    assert_allclose(sl.means(listed), sl.means(plain), atol=1e-12)
    assert listed[[0] * len(sizes)] == 1 and listed.sum() == pytest.approx(dense.sum())
    assert (dense[tuple(sl.sample(listed, 20).T)] > 0).all()
    codes, values = entries_of(plain, dense.size, floor=1e-12)
    assert (codes == listed._codes).all() and np.allclose(values, listed._values)


def test_exact_evolution_keeps_rare_states_while_that_is_quick(monkeypatch):
    system, start, _ = networks.immigration()
    living = 100 * (1 - np.exp(-0.5))
    right = np.outer(poisson.pmf(range(170), living), poisson.pmf(range(540), 50 - living))
    p = sl.exact_evolution(system, start, [5.0])[0]
    assert p[1, 60] == pytest.approx(right[1, 60], rel=1e-6, abs=0) and right[1, 60] < 1e-38
    monkeypatch.setattr(exact, "PATIENCE", 0.01)
    p = sl.exact_evolution(system, start, [5.0])[0]
    assert np.count_nonzero(p) < p.size / 2 and np.abs(p - right).sum() < 1e-9
