"""Small systems and large cells, which are solved by elimination."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from helpers.common import random_system
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.lists.balance import closed_classes
from slimlab.markov.structure.local_terms import local_terms
from slimlab.markov.structure.reachability import classify

R = sl.Reaction


@pytest.mark.parametrize("mean", [0.5, 200, 2700])
def test_the_bulk_may_lie_anywhere_in_a_large_cell(mean):
    cell = sl.ReactionSystem([3000], [R(+1, float(mean)), R(-1, np.arange(3000.0))])
    poisson = scipy.stats.poisson.pmf(np.arange(3000), mean)
    assert_allclose(sl.exact_stationary(cell), poisson / poisson.sum(), rtol=1e-9, atol=1e-290)
    assert_allclose(sl.means(sl.stationary(cell.generator()).value), mean, rtol=1e-6)


def test_two_bulks_with_a_valley_too_deep_for_a_float():
    """Each step towards the middle is a thousand times rarer than the step back."""
    left = np.arange(4000) < 2000
    cell = sl.ReactionSystem([4000], [R(+1, np.where(left, 1, 1e3)), R(-1, np.where(left, 1e3, 1))])
    assert_allclose(sl.exact_stationary(cell)[[0, 1, -1]], [0.4995, 0.4995e-3, 0.4995], rtol=1e-9)


def test_two_large_cells():
    """Molecules pass through both cells, whose counts are then independent and Poisson."""
    reactions = [R(+1, 60.0, at=0), R((-1, +1), lambda u, v: u), R(-1, lambda v: 2 * v, at=1)]
    solution = sl.stationary(sl.ReactionSystem([160, 140], reactions).generator())
    assert solution.error == 0
    assert_allclose(sl.means(solution.value), [60, 30], rtol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.lists(st.integers(2, 7), min_size=3, max_size=3), st.booleans())
def test_elimination_finds_the_null_vector(seed, sizes, cyclic):
    system = random_system(np.random.default_rng(seed), sizes, cyclic, connected=True)
    null = scipy.linalg.null_space(sl.sparse_generator(system).toarray())[:, 0]
    assert_allclose(sl.exact_stationary(system).ravel(), null / null.sum(), atol=1e-12)


@pytest.mark.parametrize("sizes", [[10] * 4, [12, 30, 12]])
def test_closed_classes_of_large_cells(sizes):
    """Particles that meet are lost, until one is left or none."""
    walk = [R((-1, +1), lambda x, y: x), R((+1, -1), lambda x, y: y)]
    system = sl.ReactionSystem(sizes, [*walk, R(-1, lambda x: x > 1)])
    assert len(closed_classes(sl.sparse_generator(system) > 0)) == 2
    assert classify(local_terms(system.generator())).several
