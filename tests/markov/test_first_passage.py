"""The wait for an event, against closed forms, dense solves and a simulation."""

import math
from contextlib import nullcontext
from contextvars import copy_context
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from helpers.common import as_if_large, random_system
from helpers.rare import all_in, contact, front, road, sparse_operator, switches, wait_for_zero
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gamma

import slimlab as sl
from slimlab.core.support.interruption import Interrupted, watcher

EITHER_WAY = pytest.mark.parametrize("way", [nullcontext, as_if_large], ids=["list", "train"])


def test_a_wait_of_a_million_lifetimes_on_60_cells():
    wait = sl.first_passage(switches(60, 0.33), [1] * 60, all_in(range(60), 0))
    counts = np.arange(1, 61)
    exact = wait_for_zero(0.33 * (60 - counts), counts, 60)
    assert exact > 1e6 and wait.mean == pytest.approx(exact, rel=1e-3)
    assert wait.converged and wait.survival is None


def test_the_first_car_arrives_after_a_gamma_time():
    times = np.linspace(0, 40, 9)
    wait = sl.first_passage(road(20), ["empty"] * 20, {-1: "car"}, times)
    assert wait.mean == pytest.approx(20, rel=1e-3)
    assert_allclose(wait.survival, gamma.sf(times, 20), atol=0.01)


def test_an_epidemic_on_20_cells_dies_out_as_in_a_simulation():
    system, start, times = contact(20, 1.2), [1] * 20, [5.0, 10.0, 20.0]
    wait = sl.first_passage(system, start, all_in(range(20), 0), times)
    simulated = sl.gillespie(system, start, times, runs=4000, seed=1)
    assert_allclose(wait.survival, simulated.samples.any(axis=-1).mean(axis=1), atol=0.025)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_random_systems_against_dense_solves(seed, cyclic):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 4, 5).tolist()
    system = random_system(random, sizes, cyclic, connected=True)
    event = {int(cell): 1 for cell in random.permutation(5)[: random.integers(1, 6)]}
    p0 = sl.TT.from_vectors([random.random(size) for size in sizes])
    B, kept = sparse_operator(system, until=event)
    start = p0.to_dense().ravel()[kept] / p0.sum()
    mean = np.linalg.solve(-B.toarray(), start).sum()
    survival = [start.sum(), (scipy.linalg.expm(mean * B.toarray()) @ start).sum()]
    for way, tol in ((nullcontext, 1e-7), (as_if_large, 0.01)):
        with way():
            wait = sl.first_passage(system, p0, event, [0, mean])
        assert wait.mean == pytest.approx(mean, rel=tol)
        assert_allclose(wait.survival, survival, atol=tol)


@EITHER_WAY
def test_a_walker_against_the_drift_keeps_to_its_own_number(way):
    hops = [sl.Reaction((-1, +1), 1.0), sl.Reaction((+1, -1), 1.5)]
    with way():
        wait = sl.first_passage(sl.ReactionSystem([2] * 30, hops), [1] + [0] * 29, {-1: 1})
    assert wait.mean == pytest.approx(wait_for_zero([1.5] * 28 + [0], [1] * 29, 29), rel=1e-3)


def test_dead_ends_that_are_never_met_do_no_harm():
    with as_if_large():
        assert sl.first_passage(front(30), [1] + [0] * 29, {-1: 1}).mean == pytest.approx(29)
    barred = sl.first_passage(road(30, entry=0.0), [1] * 8 + [0] * 22, {20: 1})
    assert barred.mean == pytest.approx(13, rel=1e-3) and "not be proved" in str(barred.verdict)


def test_a_wait_far_beyond_rounding_is_exact_on_a_list_and_flagged_on_a_train():
    counts = np.arange(1, 501)
    rules = [sl.Reaction(+1, lambda n: 2 * n * (1 - n / 500)), sl.Reaction(-1, lambda n: n)]
    exact = wait_for_zero(2 * counts * (1 - counts / 500), counts, 250)
    wait = sl.first_passage(sl.ReactionSystem([501], rules), [250], {0: 0}, [exact])
    assert exact > 1e40 and wait.mean == pytest.approx(exact)
    assert wait.survival[0] == pytest.approx(1 / math.e, rel=1e-3)
    with pytest.warns(sl.ConvergenceWarning, match="lost in rounding"):
        sl.first_passage(switches(20, 20.0), [1] * 20, all_in(range(20), 0))


@EITHER_WAY
def test_an_event_that_may_never_come(way, tmp_path):
    system, start = contact(9, 2.0), [1] + [0] * 8
    with way():
        sl.save(sl.first_passage(system, start, {-1: 1}, [3.0, 200.0]), tmp_path / "wait.slim")
    wait, B = sl.load(tmp_path / "wait.slim"), sparse_operator(system, until={-1: 1})[0].toarray()
    assert wait.mean == math.inf and wait.converged and "may never come" in str(wait.verdict)
    exact = [scipy.linalg.expm(time * B)[:, 2**7].sum() for time in wait.times]
    assert_allclose(wait.survival, exact, atol=0.005)


def test_even_the_faintest_chance_of_never_makes_the_mean_infinite():
    assert sl.first_passage(contact(60, 50.0), [1] * 40 + [0] * 20, {-1: 1}).mean == math.inf
    assert sl.first_passage(road(70), [0] * 70, {3: []}).mean == math.inf
    assert sl.first_passage(sl.ReactionSystem([2] * 70, []), [0] * 70, {3: 1}).mean == math.inf


def test_a_start_inside_the_event_waits_0(tmp_path):
    wait = sl.first_passage(road(60), [1] * 60, {5: 1}, [0, 1])
    assert wait.mean == 0 and wait.converged
    assert_array_equal(wait.survival, [0, 0])
    sl.save(sl.first_passage(road(3), [0] * 3, {}), tmp_path / "wait.slim")
    assert sl.load(tmp_path / "wait.slim").survival is None


def test_a_rank_that_is_too_low_is_flagged():
    with pytest.warns(sl.ConvergenceWarning, match="higher rank"):
        sl.first_passage(contact(20, 2.5), [1] * 20, all_in(range(20), 0), rank=3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((road(3).generator(), [0] * 3, {0: 1}), "not its generator"),
        ((road(3), [0] * 4, {0: 1}), "4 entries"),
        ((road(3), [0] * 3, {0: "cat"}), "did you mean 'car'"),
        ((road(3), [0] * 3, {0: 1}, [2, 1]), "rising order"),
        ((sl.ReactionSystem([2], [sl.Reaction(+1, 1.0)], leak=True), [0], {0: 1}), "leak=False"),
    ],
)
def test_bad_arguments_name_their_fault(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sl.first_passage(*arguments)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sl.first_passage(road(70), [0] * 70, {-1: 1}),
        lambda: sl.leading_mode(road(70).generator(tilt={"exit": 1})),
        lambda: sl.stationary(road(70).generator(), watch=sl.total),
    ],
)
def test_a_panel_can_stop_each_question(call):
    context = copy_context()
    context.run(watcher.set, mock.Mock(side_effect=[None] * 600 + [Interrupted]))
    with pytest.raises(Interrupted):
        context.run(call)
