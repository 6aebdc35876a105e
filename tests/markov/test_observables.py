import numpy as np
import pytest
from helpers.common import dense_marginals, exclusion_process
from numpy.testing import assert_allclose

import slimlab as sl

DENSE = 7 * np.random.default_rng(0).random((2, 3, 4, 3)) ** 4
P, EXACT = sl.TT.from_dense(DENSE), DENSE / DENSE.sum()


def test_marginals_means_and_variances():
    for cell, table in enumerate(dense_marginals(DENSE)):
        states = np.arange(len(table))
        assert_allclose(sl.marginals(P)[cell], table)
        assert sl.means(P)[cell] == pytest.approx(table @ states)
        assert sl.variances(P)[cell] == pytest.approx(table @ states**2 - (table @ states) ** 2)


def test_pair_marginals():
    assert_allclose(sl.pair_marginal(P, 1), EXACT.sum(axis=(0, 3)))
    assert_allclose(sl.pair_marginal(P, 3), EXACT.sum(axis=(1, 2)).T)
    assert_allclose(sl.pair_marginal(P, 2, 0), EXACT.sum(axis=(1, 3)).T)


def test_correlations():
    covariance = np.cov(np.indices(DENSE.shape).reshape(4, -1), aweights=EXACT.ravel())
    expected = covariance[0, 2] / np.sqrt(covariance[0, 0] * covariance[2, 2])
    assert sl.correlation(P, 2, 0) == pytest.approx(expected)
    assert sl.correlation(P, 1, 1) == pytest.approx(1)
    assert np.isnan(sl.correlation(sl.TT.from_vectors([[1, 0], [1, 1]]), 0, 1))


def test_samples_follow_the_joint_distribution():
    draws = sl.sample(P, 100_000, seed=3)
    counts = np.bincount(np.ravel_multi_index(draws.T, DENSE.shape), minlength=DENSE.size)
    assert (np.abs(counts - 1e5 * EXACT.ravel()) < 4.5 * np.sqrt(1e5 * EXACT.ravel()) + 2).all()
    assert (sl.sample(P, 10, seed=3) == sl.sample(-1 * P, 10, seed=3)).all()


def test_samples_of_a_thousand_cells():
    draws = sl.sample(sl.TT.from_vectors([[0.3, 0, 0.1]] * 1000), 50)
    assert set(draws.ravel()) == {0, 2}
    assert draws.mean() == pytest.approx(0.5, abs=0.02)


def test_fluxes_of_the_exclusion_process():
    system = exclusion_process(6)
    flux = sl.fluxes(system, sl.TT.from_dense(sl.exact_stationary(system)))
    assert_allclose(flux["hop"], [8 / 26] * 5 + [0])
    assert flux["change +1"][0] == pytest.approx(8 / 26)
