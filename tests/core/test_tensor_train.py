import subprocess
import sys

import numpy as np
import pytest
import tensorly as tl
from helpers.common import kron, random_train
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

sizes = st.lists(st.integers(1, 4), min_size=1, max_size=4)
generators = st.integers(0, 10**6).map(np.random.default_rng)


@given(generators, sizes)
def test_arithmetic_agrees_with_dense_arrays(random, sizes):
    x, y = random_train(random, sizes, 3), random_train(random, sizes, 2)
    a, b = tl.tt_to_tensor(x.cores).reshape(sizes), tl.tt_to_tensor(y.cores).reshape(sizes)
    assert_allclose(x.to_dense(), a, atol=1e-12)
    assert_allclose((np.float64(2) * x - y / 4).to_dense(), 2 * a - b / 4, atol=1e-11)
    assert_allclose((x * y).to_dense(), a * b, atol=1e-10)
    assert_allclose(
        [x.dot(y), x.norm(), x.sum()], [np.vdot(a, b), np.linalg.norm(a), a.sum()], atol=1e-10
    )
    index = tuple(random.integers(sizes))
    assert x[index] == pytest.approx(a[index])


@given(generators, sizes)
def test_operators_agree_with_matrices(random, sizes):
    A, B = random_train(random, sizes, 2, legs=2), random_train(random, sizes, 2, legs=2)
    x = random_train(random, sizes, 2)
    a, b = A.to_dense(), B.to_dense()
    assert_allclose((A @ x).to_dense().ravel(), a @ x.to_dense().ravel(), atol=1e-9)
    assert_allclose((A @ B.T + A).round().to_dense(), a @ b.T + a, atol=1e-6)
    assert A[[0] * len(sizes), [n - 1 for n in sizes]] == pytest.approx(a[0, -1])


def test_the_first_cell_is_slowest():
    factors = [np.arange(4.0).reshape(2, 2), np.arange(6.0).reshape(2, 3), np.eye(3)]
    A = sl.TTOperator([factor[None, :, :, None] for factor in factors])
    assert_allclose(A.to_dense(), kron(*factors))


@given(generators, st.floats(1e-3, 0.8))
def test_rounding_and_tt_svd_keep_their_tolerance(random, tol):
    dense = random.normal(size=(3, 4, 3, 4))
    for x in sl.TT.from_dense(dense, tol), sl.TT.from_dense(dense).round(tol):
        assert np.linalg.norm(x.to_dense() - dense) <= tol * np.linalg.norm(dense)


def test_rounding_finds_the_true_rank_and_obeys_a_cap():
    x = random_train(np.random.default_rng(0), [4] * 5, 3)
    assert (x + x + x).round().ranks == (1, 3, 3, 3, 3, 1)
    assert x.round(rank=2).ranks == (1, 2, 2, 2, 2, 1)
    assert (x - x).norm() < 1e-13 * x.norm()
    assert (0 * x).round().ranks == (1,) * 6


@pytest.mark.parametrize("center", range(4))
def test_orthogonalisation(center):
    x = random_train(np.random.default_rng(1), [3] * 4, 3)
    y = x.orthogonalize(center)
    assert_allclose(y.to_dense(), x.to_dense(), atol=1e-12)
    for cell, core in enumerate(y.cores):
        if cell != center:
            frame = (core if cell < center else core.T).reshape(9 if 0 < cell < 3 else 3, -1)
            assert_allclose(frame.T @ frame, np.eye(frame.shape[1]), atol=1e-13)


def test_a_thousand_cells_neither_overflow_nor_underflow():
    uniform = sl.TT.from_vectors([np.full(10, 0.1)] * 1000)  # its norm is 1e-500
    assert (uniform + uniform).round().sum() == pytest.approx(2)
    assert max((uniform + uniform).round().ranks) == 1
    assert uniform.orthogonalize(7).sum() == pytest.approx(1)
    assert_allclose(sl.means(uniform), 4.5)
    lopsided = sl.TT.from_vectors([[1e3, 0]] * 500 + [[1e-3, 0]] * 500)
    assert_allclose(
        [lopsided.norm(), lopsided.sum(), lopsided.dot(lopsided), lopsided[[0] * 1000]], 1
    )
    assert "10¹⁰⁰⁰" in uniform._repr_html_()


def test_conversion_to_and_from_tensorly():
    random = np.random.default_rng(2)
    x, A = random_train(random, [2, 3, 2], 2), random_train(random, [2, 3], 2, legs=2)
    assert_allclose(x.to_tensorly().to_tensor(), sl.TT(x.to_tensorly()).to_dense())
    assert_allclose(A.to_tensorly().to_matrix(), sl.TTOperator(A.to_tensorly()).to_dense())


def test_a_train_does_not_follow_its_input():
    core = np.ones((1, 2, 1))
    x = sl.TT([core])
    core[:] = 5
    assert x.sum() == 2


@pytest.mark.parametrize("legs", [1, 2])
def test_qtt_folds_and_unfolds(legs):
    x = random_train(np.random.default_rng(3), [4, 2, 8], 2, legs)
    folded = sl.to_qtt(x)
    assert folded.shape == (2,) * 6
    assert_allclose(folded.to_dense().ravel(), x.to_dense().ravel(), atol=1e-12)
    assert_allclose(sl.from_qtt(folded, x.shape).to_dense(), x.to_dense(), atol=1e-12)


def test_importing_the_library_loads_no_plotting():
    code = "import slimlab, sys; sys.exit(bool({'matplotlib', 'ipywidgets'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("bond", [0, 1, 2, -1])
def test_singular_values_are_those_of_the_unfolding(bond):
    x = 1e100 * random_train(np.random.default_rng(0), [2, 3, 4, 2], 5)
    right = np.linalg.svd(x.to_dense().reshape([2, 6, 24][bond], -1), compute_uv=False)
    assert_allclose(x.singular_values(bond), right[:5])


def test_singular_values_of_a_long_train_and_of_an_operator():
    up, down = (sl.TT.from_vectors([vector] * 20) for vector in ([1, 0], [0, 1]))
    assert_allclose((0.6 * up - 0.8 * down).singular_values(9), [0.8, 0.6])
    assert_allclose(sl.identity([2, 8]).singular_values(0), [4, 0], atol=1e-14)
