import math

import numpy as np
import pytest
from helpers.common import optional
from helpers.roads import gene, road, run_of

import slimlab as sl


def exact_road(cells, alpha, beta):
    """Derrida's matrix product, which is the stationary state up to a factor."""
    car = np.eye(cells + 2) + np.eye(cells + 2, k=1)
    gap = car.T.copy()
    car[0, :2], gap[0, 0] = (1 / beta, (alpha + beta - 1) / (alpha * beta)), 1 / alpha
    core = np.stack([gap, car], axis=1)
    return sl.TT([core[:1], *[core] * (cells - 2), core[:, :, :1]])


def test_trains_lists_and_squares_agree_with_the_full_array():
    psi = sl.ground_state(sl.models.oscillators(3, 2)).value
    for p in -3 * exact_road(5, 0.3, 0.6), run_of(gene()).states[-1], sl.probabilities(psi):
        rows, dense = sl.sample(p, 30), p.to_dense()
        expected = np.log(dense[tuple(rows.T)] / dense.sum()).sum()
        assert sl.log_likelihood(p, rows) == pytest.approx(expected)


def test_it_neither_underflows_nor_overflows():
    p = sl.TT.from_vectors([[1e3, 9e3]] * 1000)
    assert sl.log_likelihood(p, np.zeros((3, 1000))) == pytest.approx(3000 * math.log(0.1))
    assert sl.log_likelihood(road(2).point_mass([0, 1]), [[0, 1], [1, 1]]) == -math.inf


def test_states_far_below_the_noise_give_no_warning_where_they_are_right():
    snapshots = sl.sample(exact_road(30, 0.3, 0.6), 100)
    p = sl.stationary(road(30, 0.4, 0.4).generator()).value
    expected = sl.log_likelihood(exact_road(30, 0.4, 0.4), snapshots)
    assert expected / 100 < math.log(p._noise) - 5
    assert sl.log_likelihood(p, snapshots) == pytest.approx(expected, rel=1e-4)


def test_noise_that_matters_gives_one_warning_and_watching_mends_it():
    system, full = road(10), [[1] * 10] * 50
    rough = run_of(system, t_end=2, method="splitting").states[-1]
    with pytest.warns(sl.ConvergenceWarning, match="lost in the noise") as caught:
        sl.log_likelihood(rough, full)
    assert len(caught) == 1 and caught[0].filename == __file__
    watched = run_of(system, t_end=20, watch=lambda p: sl.log_likelihood(p, full))
    exact = sl.exact_evolution(system, [0] * 10, [20]).flat[-1]
    assert sl.log_likelihood(watched.states[-1], full) == pytest.approx(50 * np.log(exact), 0.02)


def test_a_negative_entry_warns_and_counts_by_its_magnitude():
    with pytest.warns(sl.ConvergenceWarning):
        value = sl.log_likelihood(sl.TT.from_vectors([[1.01, -0.01]]), [[1]])
    assert value == pytest.approx(math.log(0.01))


def test_snapshots_may_use_names():
    p = sl.stationary(road(2, names=["in", "out"], state_names=["free", "car"]).generator()).value
    expected = sl.log_likelihood(p, [[1, 0]])
    assert sl.log_likelihood(p, [["car", 0]]) == expected != sl.log_likelihood(p, [[0, 1]])
    frame = optional("pandas").DataFrame({"out": ["free"], "in": ["car"]})
    assert sl.log_likelihood(p, frame) == expected


@pytest.mark.parametrize(
    ("snapshots", "words"),
    [
        ([0, 1, 0], r"for one snapshot, write \[snapshot\]"),
        ([[0, 1]], r"3 columns, one for each cell, not the shape \(1, 2\)"),
        ([[0, 1, 0], [0]], "each row of snapshots must have all 3 cells"),
        ([[0, 0, 0], [0, 2, 0]], r"snapshots\[1\] has the state 2 in cell 1"),
        ([[0, 0.5, 0]], "the state 0.5 in cell 1"),
        ([[0, -1, 0]], "the state -1 in cell 1"),
        ([[0, math.nan, 0]], "snapshots must be finite"),
        ([["car", 0, 0]], "these states have no names"),
    ],
)
def test_bad_snapshots_are_named(snapshots, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sl.log_likelihood(exact_road(3, 0.5, 0.5), snapshots)
