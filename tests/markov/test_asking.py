"""probability, given and total."""

import math
import warnings

import numpy as np
import pytest
from helpers.common import as_if_large, random_train
from helpers.rare import all_in, front, inside, pattern_on_the_road, road
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom, poisson

import slimlab as sl
from slimlab.markov.listed import ListedTT

COINS = sl.TT.from_vectors([[1, 3]] * 4)


def of_each_kind(kind, random, sizes):
    psi = random_train(random, sizes, 3)
    if kind == "squared":
        return sl.probabilities(psi)
    p = 7.0 * sl.TT([np.abs(core) for core in psi.cores])
    codes = np.arange(math.prod(sizes))
    return p if kind == "plain" else ListedTT(sizes, codes, p.to_dense().ravel(), 1e-15)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(["plain", "squared", "listed"]), st.integers(0, 10**6))
def test_every_kind_of_train_answers_as_its_dense_tensor(kind, seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 5, random.integers(1, 6)).tolist()
    p = of_each_kind(kind, random, sizes)
    dense = p.to_dense().ravel() / p.sum()
    cells = random.permutation(len(sizes))[: random.integers(1, len(sizes) + 1)].tolist()
    event = {c - len(sizes) * (c % 2): random.integers(sizes[c], size=2) for c in cells}
    holds = inside(sizes, event)
    assert sl.probability(p, event) == pytest.approx(dense[holds].sum())
    conditional = sl.given(p, event).to_dense().ravel()
    assert_allclose(conditional, dense * holds / dense[holds].sum(), atol=1e-13)
    values = [random.integers(4, size=sizes[cell]) for cell in cells]
    states = np.indices(sizes).reshape(len(sizes), -1)
    totals = sum(row[states[cell]] for row, cell in zip(values, cells, strict=True))
    assert_allclose(sl.total(p, values, cells), np.bincount(totals, dense), atol=1e-13)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("squared", [False, True])
def test_a_thousand_cells_at_any_scale(scale, squared):
    p = sl.TT.from_vectors([scale * np.array([1.0, 3]) ** (0.5 if squared else 1)] * 1000)
    p = sl.probabilities(p) if squared else p
    assert sl.probability(p, all_in(range(1000), 1)) == pytest.approx(0.75**1000, rel=1e-11, abs=0)
    assert_allclose(sl.total(p)[400:], binom.pmf(np.arange(400, 1001), 1000, 0.75), rtol=1e-9)
    unlikely = sl.given(p, all_in(range(999), 0))  # its probability is no float
    assert unlikely.sum() == pytest.approx(1) and sl.means(unlikely)[-1] == pytest.approx(0.75)


def test_the_certain_and_the_impossible_event():
    assert sl.probability(COINS, {}) == 1 and sl.probability(COINS, {0: []}) == 0
    assert sl.probability(COINS, {0: 0, 1: 1}) == 3 / 16
    assert sl.total(COINS, cells=[]).tolist() == [1.0]
    assert_allclose(sl.total(COINS, [2, 0], [0]), [0.75, 0, 0.25])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sl.probability(COINS, {4: 0}), "cell = 4 is not one of the cells 0 to 3"),
        (lambda: sl.probability(COINS, {1: [0, 2]}), "state 2 of cell 1.*states 0 to 1"),
        (lambda: sl.probability(COINS, {1: -1}), "state -1 of cell 1"),
        (lambda: sl.probability(COINS, {1: 0.5}), "state of cell 1 must be a whole number"),
        (lambda: sl.probability(COINS, {1: "car"}), "whole number, not 'car'"),
        (lambda: sl.probability(COINS, {3: 0, -1: 1}), "cell 3 twice"),
        (lambda: sl.probability(COINS, [0, 1]), "a dict from cells to states"),
        (lambda: sl.probability(np.ones(4), {}), "p must be a TT"),
        (lambda: sl.probability(0.0 * COINS, {}), "sums to zero"),
        (lambda: sl.given(road(3).point_mass([0] * 3), {1: 1}), "probability zero"),
        (lambda: sl.total(COINS, [0, -1]), "whole numbers from 0"),
        (lambda: sl.total(COINS, [0, 0.5]), "whole numbers from 0"),
        (lambda: sl.total(COINS, [0, 1, 2]), "one number for each state"),
        (lambda: sl.total(COINS, [[0, 1]] * 3), "3 lists, but 4 cells"),
        (lambda: sl.total(COINS, [0, 10**12]), "too large"),
        (lambda: sl.total(COINS, cells=[0, -4]), "cell 0 twice"),
    ],
)
def test_bad_questions_name_their_fault(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_condition_that_is_zero_but_for_rounding_is_refused():
    dense = np.random.default_rng(0).random((3, 3, 3))
    dense[1, 2] = 0
    with pytest.raises(ValueError, match="probability zero"):
        sl.given(sl.TT.from_dense(dense), {0: 1, 1: 2})


def test_a_negative_value_is_not_returned():
    with pytest.warns(sl.ConvergenceWarning, match="lost in the noise"):
        assert sl.probability(sl.TT.from_vectors([[1, -1e-9], [1, 1]]), {0: 1}) == 0
    with pytest.warns(sl.ConvergenceWarning, match="this total"):
        assert sl.total(sl.TT.from_vectors([[1, -0.08], [2, 2]])).min() == 0


def test_the_noise_of_a_stationary_state_is_told_from_its_small_probabilities(tmp_path):
    sl.save(sl.stationary(road(30).generator()), tmp_path / "steady.slim")
    p, jam = sl.load(tmp_path / "steady.slim").value, all_in(range(5, 15), 1)
    assert sl.probability(p, jam) == pytest.approx(pattern_on_the_road(30, 1, 1, jam), rel=0.05)
    for same in (p, 2.0 * p, p.round(1e-14)):
        with pytest.warns(sl.ConvergenceWarning, match="watch=") as caught:
            sl.probability(same, all_in(range(30), 1))
        assert caught[0].filename == __file__
    with pytest.warns(sl.ConvergenceWarning):
        sl.probability(sl.given(p, jam), all_in(range(30), 1))
    assert sl.total(p)[-1] == 0 and sl.total(p).sum() == pytest.approx(1)


@pytest.mark.parametrize("on_a_train", [False, True])
def test_each_tail_of_a_run_is_right_or_warned_of(on_a_train):
    system = front(70 if on_a_train else 50)
    start = system.point_mass(np.eye(1, len(system.sizes), dtype=int)[0])
    run, trusted = sl.evolve(system.generator(), start, t_end=3), 0
    assert run.method == ("splitting" if on_a_train else "exact")
    for cell in range(1, 50):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = sl.probability(run.states[-1], {cell: 1})
        trusted += not caught
        assert caught or found == pytest.approx(poisson.sf(cell - 1, 3), rel=0.3, abs=0)
    assert (8 if on_a_train else 25) <= trusted < 45


def test_the_papers_steps_leave_their_noise_too():
    system = road(10)
    with as_if_large():
        run = sl.evolve(
            system.generator(), system.point_mass([0] * 10), 0.02, 10, 4, "implicit_euler"
        )
    with pytest.warns(sl.ConvergenceWarning):
        sl.probability(run.states[-1], {6: 1})
