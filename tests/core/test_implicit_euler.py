"""The paper's time steps, against the same formulas on plain matrices."""

import itertools

import numpy as np
import pytest
from helpers.common import random_system
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.core.implicit_euler import crank_nicolson, implicit_euler

TAUS = [0.1, 0.1, 0.3, 0.02]
methods = pytest.mark.parametrize(("method", "theta"), [(implicit_euler, 1), (crank_nicolson, 0.5)])


def sides(A, tau, theta):
    matrix = A.to_dense()
    unit = np.eye(len(matrix))
    return unit - theta * tau * matrix, unit + (1 - theta) * tau * matrix


@methods
@pytest.mark.parametrize("rank", [None, 6])
@pytest.mark.parametrize("cyclic", [False, True])
def test_steps_are_exact_if_the_rank_does_not_bind(method, theta, rank, cyclic):
    system = random_system(np.random.default_rng(0), [2, 3, 3, 2], cyclic, connected=True)
    A, p0 = system.generator(), system.point_mass([1, 0, 2, 1])
    exact = p0.to_dense().ravel()
    for tau, (p, residual) in zip(TAUS, method(A, p0, TAUS, rank, 1e-11), strict=True):
        left, right = sides(A, tau, theta)
        exact = np.linalg.solve(left, right @ exact)
        assert_allclose(p.to_dense().ravel(), exact, atol=1e-9)
        assert residual < 1e-9


@methods
def test_the_residual_is_the_true_one_at_a_low_rank(method, theta):
    system = sl.models.toll_station(d=5, n=3)
    A, last = system.generator(), system.point_mass([1] * 5)
    for tau, (p, residual) in zip(TAUS, method(A, last, TAUS, 2, 1e-8), strict=True):
        left, right = sides(A, tau, theta)
        miss = left @ p.to_dense().ravel() - right @ last.to_dense().ravel()
        assert max(p.ranks) == 2
        assert residual == pytest.approx(np.linalg.norm(miss) / last.norm(), rel=1e-6)
        last = p


@methods
def test_steps_are_taken_on_demand_and_at_any_scale(method, theta):
    system = sl.models.toll_station(d=4, n=3)
    A, p0 = system.generator(), system.point_mass([1] * 4)
    runs = (method(A, size * p0, itertools.repeat(0.1), 9, 1e-8) for size in (1, 2.0**-700))
    for (p, residual), (tiny, other) in itertools.islice(zip(*runs, strict=True), 3):
        assert_allclose((2.0**700 * tiny).to_dense(), p.to_dense(), atol=1e-9)
        assert max(residual, other) < 1e-9
