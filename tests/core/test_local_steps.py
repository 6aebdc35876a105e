"""The parts of a sweep that have more than one way to their answer, against plain matrices."""

import numpy as np
import pytest
from helpers.common import random_system, random_train
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.core.local_solvers import LocalSolver, gmres
from slimlab.core.residual import ResidualNorm
from slimlab.core.trains.core_ops import left_orthogonal

seeds = st.integers(0, 2**32)


@given(seeds, st.lists(st.integers(2, 5), min_size=3, max_size=5), st.booleans())
def test_residuals_are_right_as_they_go_from_large_to_tiny_and_back(seed, sizes, cyclic):
    random = np.random.default_rng(seed)
    A = random_system(random, sizes, cyclic, connected=True).generator()
    x, noise = random_train(random, sizes, 3), random_train(random, sizes, 2)
    image, measure = x - 0.3 * (A @ x), ResidualNorm(A)
    for size in (1, 0.1, 1e-3, 1e-8, 1e-2, 1e-2):
        miss = size * x.norm() / noise.norm() * noise
        found = measure(left_orthogonal(x.cores), left_orthogonal((image + miss).cores), 1, -0.3)
        assert found == pytest.approx(np.linalg.norm(miss.to_dense()), rel=1e-5)


def test_a_residual_is_right_where_huge_terms_cancel():
    swaps = [sl.Reaction((+1, -1), 1e9), sl.Reaction((-1, +1), 1e9)]
    A, x = sl.ReactionSystem([2] * 6, swaps).generator(), sl.TT.from_vectors([[0.3, 0.7]] * 6)
    cores, measure = left_orthogonal(x.cores), ResidualNorm(A)
    for factor in (1e7, 1.01, 1.01):  # x is stationary, so only the factor counts
        found = measure(cores, [*cores[:-1], factor * cores[-1]], 1, -1)
        assert found == pytest.approx((factor - 1) * x.norm(), rel=1e-4)


@given(seeds, st.integers(1, 80), st.floats(0, 6))
def test_gmres_reaches_its_reduction(seed, size, decades):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    triangle = np.diag(np.logspace(0, decades, size)) + np.eye(size, k=1) / 2
    matrix, (target, guess) = turn @ triangle @ turn.T, random.normal(size=(2, size))
    x, converged = gmres(matrix.dot, np.copy, target, guess, goal=0, reduction=1e-7)
    before, after = (np.linalg.norm(matrix @ vector - target) for vector in (guess, x))
    assert converged and after <= 1.01e-7 * before


def test_gmres_says_when_it_has_failed():
    target, guess = np.eye(2, 300)[0], np.zeros(300)
    options = {"goal": 0, "reduction": 1e-7}
    assert not gmres(lambda x: np.roll(x, 1), np.copy, target, guess, **options)[1]
    assert not gmres(lambda x: 0 * x, np.copy, target, guess, **options)[1]
    assert not gmres(np.copy, lambda x: np.nan * x, target, guess, **options)[1]


@given(seeds, st.sampled_from([0.0, 1.0]), st.sampled_from([1e-30, 1.0, 1e30]))
def test_a_mild_local_problem_is_solved_without_its_matrix(seed, start, size):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(400, 400)) / 20, size * random.normal(size=(10, 4, 10))
    update = LocalSolver(shift=1.0, scale=-0.3, goal=1e-11)
    x = update.solve(
        lambda core: (matrix @ core.ravel()).reshape(core.shape),
        lambda: pytest.fail("the matrix was formed"),
        target,
        start * target,
    )
    exact = np.linalg.solve(np.eye(400) - 0.3 * matrix, target.ravel())
    assert_allclose(x.ravel(), exact, atol=1e-9 * size)
