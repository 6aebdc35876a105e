"""Inputs that would give nonsense if they were taken at face value."""

import csv

import numpy as np
import pytest
from helpers.common import exclusion_process, transverse_ising
from numpy.testing import assert_allclose

import slimlab as sl

ROAD = exclusion_process(8)
EMPTY = ROAD.point_mass([0] * 8)


@pytest.fixture(scope="module")
def p():
    return sl.stationary(ROAD.generator()).value


@pytest.mark.parametrize("ask", [sl.means, sl.total, lambda x: sl.probability(x, {0: 1})])
def test_a_difference_of_distributions_is_not_divided_by_its_sum(p, ask):
    independent = sl.TT.from_vectors(sl.marginals(p))
    for difference in p - EMPTY, (p - EMPTY).round(), p - independent, (p - independent).round():
        with pytest.raises(ValueError, match="sums to zero"):
            ask(difference)
    with pytest.warns(sl.ConvergenceWarning, match="nearly cancel"):
        sl.means(p - 0.999 * EMPTY)


def test_numpy_gets_the_full_array_unless_it_asks_for_objects(p):
    assert_allclose(np.asarray(p).ravel(), sl.exact_stationary(ROAD).ravel(), atol=1e-8)
    assert_allclose(np.array(ROAD.generator()), sl.sparse_generator(ROAD).toarray(), atol=1e-14)
    assert np.array([EMPTY, p], dtype=object)[1] is p
    assert isinstance(np.float64(2) * p, sl.TT)


def test_collections_whose_order_does_not_matter_are_still_taken(p):
    assert sl.Reaction(1, 1.0, at={2, 3}).at == (2, 3)
    assert_allclose(sl.total(p, cells={0, 5}), sl.total(p, cells=[0, 5]))
    assert sl.ReactionSystem([2], [], state_names={"a": 0, "b": 1}).state_names == ("a", "b")


@pytest.mark.parametrize("value", [np.inf, np.nan, [1.0, -np.inf]])
def test_a_watched_value_that_is_not_finite_fails(value):
    decay = sl.ReactionSystem([2] * 3, [sl.Reaction(-1, 1.0)]).generator()
    for solve in (
        lambda watch: sl.stationary(ROAD.generator(), watch=watch),
        lambda watch: sl.stationary(decay, watch=watch),
        lambda watch: sl.evolve(ROAD.generator(), EMPTY, 0.1, 2, watch=watch),
    ):
        with pytest.warns(sl.ConvergenceWarning, match="infinite or NaN"):
            assert np.max(solve(lambda _: value).watched_error) >= 1


def test_a_logarithm_may_be_infinite_at_the_start():
    run = sl.evolve(
        ROAD.generator(), EMPTY, t_end=1, watch=lambda p: np.log(sl.probability(p, {0: 1}))
    )
    assert run.converged and run.watched[0] == -np.inf


def test_a_table_of_an_excited_state_holds_its_squares(tmp_path):
    H = transverse_ising(4, 0.7) + sl.slim([np.diag([0.0, 0.3])] * 4, [None] * 3)
    sl.to_csv(sl.ground_state(H, orthogonal_to=sl.ground_state(H).value), tmp_path / "level.csv")
    with open(tmp_path / "level.csv", encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    squares = np.linalg.eigh(H.to_dense())[1][:, 1] ** 2
    assert float(first["P(1)"]) == pytest.approx(squares[8:].sum(), abs=1e-4)


@pytest.mark.parametrize("k", [1e-300, 1e-19, 1e18, 1e300])
@pytest.mark.parametrize("d", [4, pytest.param(30, marks=pytest.mark.slow)])
def test_the_unit_of_time_does_not_matter(k, d):
    spins = sl.ReactionSystem([2] * d, [sl.Reaction(1, k, name="up"), sl.Reaction(-1, 2 * k)])
    assert_allclose(sl.means(sl.stationary(spins.generator()).value), 1 / 3)
    wait = sl.first_passage(spins, [0] * d, {0: 1}, times=[1 / k])
    assert_allclose([k * wait.mean, *wait.survival, *k * wait.times], [1, 1 / np.e, 1], rtol=0.02)
    assert sl.leading_mode(spins.generator(until={0: 1})).eigenvalue / k == pytest.approx(-1)
    tilted = sl.leading_mode(1.0 * spins.generator(tilt={"up": 0.5}))
    one_spin = np.linalg.eigvals([[-1, 2], [np.exp(0.5), -2]]).max()
    assert tilted.eigenvalue / k == pytest.approx(d * one_spin, rel=5e-4)


def test_recorded_times_need_no_long_floats(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple silicon
    assert sl.evolve(ROAD.generator(), EMPTY, 0.1, 10).times[-1] == 1


@pytest.mark.parametrize("d", [35, 62, 66])
def test_more_cells_than_an_array_may_have_axes(d):
    moves = [sl.Reaction(1, 0.3, at=0), sl.Reaction((-1, 1), 1), sl.Reaction(-1, 0.7, at=-1)]
    steady = sl.stationary(sl.ReactionSystem([2] * d, moves).generator())
    assert_allclose(sl.means(steady.value), 0.3, atol=1e-3)
    assert sl.sample(steady.value, 2).shape == (2, d)
