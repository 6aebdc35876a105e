"""Sums of products on any cells, against np.kron and closed forms."""

import itertools

import numpy as np
import pytest
import scipy.sparse
import tensorly as tl
from helpers.common import kron
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tensorly.cp_tensor import CPTensor

import slimlab as sl

X, Z, UP = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.array([[0.0, 1], [0, 0]])


def by_kron(sizes, terms, legs=2):
    units = [np.eye(n) if legs == 2 else np.ones(n) for n in sizes]
    return sum(kron(*(term.get(k, unit) for k, unit in enumerate(units))) for term in terms)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.lists(st.integers(1, 3), min_size=1, max_size=5), st.integers(1, 2)
)
def test_any_sum_is_exact_and_has_the_ranks_of_its_unfoldings(seed, sizes, legs):
    random, d = np.random.default_rng(seed), len(sizes)
    pools = [random.integers(-2, 3, (3, *[n] * legs)) for n in sizes]
    terms = [
        {
            int(cell): random.choice([1, -1, 0.3]) * pools[cell][random.integers(3)]
            for cell in random.permutation(d)[: random.integers(1, d + 1)]
        }
        for _ in range(random.integers(1, 12))
    ]
    x, right = sl.from_terms(sizes, terms), by_kron(sizes, terms, legs)
    assert isinstance(x, sl.TT if legs == 1 else sl.TTOperator)
    assert_allclose(x.to_dense().reshape(right.shape), right, atol=1e-11)
    if legs == 1:
        assert x.ranks == sl.TT.from_dense(right.reshape(sizes), 1e-12).ranks
    else:
        assert x.ranks == sl.TTOperator.from_dense(right, sizes, 1e-12).ranks


def test_the_rank_counts_the_terms_that_cross_a_bond():
    d = 300
    terms = [{i: k * X, i + k: X} for k in (1, 4, 7) for i in range(d - k)]
    H = sl.from_terms([2] * d, terms + [{i: Z} for i in range(d)])
    assert max(H.ranks) == 9 and len({id(core) for core in H.cores}) < 40
    after = [int(cell in (100, 107)) for cell in range(d)]
    assert H[after, [0] * d] == pytest.approx(7) and H[[0] * d, [0] * d] == pytest.approx(d)


@pytest.mark.parametrize("decays", [[1.0], [0.7], [0.9, 0.5], [1.0, 0.8, -0.3]], ids=str)
def test_all_pairs_take_one_index_for_each_exponential(decays):
    pairs = list(itertools.combinations(range(60), 2))
    J = sum(decay ** np.arange(60) for decay in decays)
    H = sl.from_terms([2] * 60, [{i: Z, j: J[j - i] * Z} for i, j in pairs])
    state = np.random.default_rng(0).integers(2, size=60)
    right = sum(J[j - i] * (-1.0) ** (state[i] + state[j]) for i, j in pairs)
    assert max(H.ranks) == 2 + len(decays) and H[state, state] == pytest.approx(right)


@pytest.mark.parametrize("d", [8, pytest.param(16, marks=pytest.mark.slow)])
def test_the_energy_of_the_haldane_shastry_ring(d):
    terms = []
    for i, j in itertools.combinations(range(d), 2):
        J = (np.pi / d / np.sin(np.pi * (j - i) / d)) ** 2
        terms += [{i: J / 4 * Z, j: Z}, {i: J / 2 * UP, j: UP.T}, {i: J / 2 * UP.T, j: UP}]
    ground = sl.ground_state(sl.from_terms([2] * d, terms))
    assert ground.eigenvalue == pytest.approx(-(np.pi**2) / 24 * (d + 5 / d), rel=1e-6)


def test_small_terms_and_long_products_keep_their_digits():
    H = sl.from_terms([2] * 6, [{0: 1e12 * Z, 5: Z}, {1: 1e-12 * X, -1: X}])
    assert H[[0, 1, 0, 0, 0, 1], [0] * 6] == pytest.approx(1e-12, rel=1e-13, abs=0)
    mixture = [dict.fromkeys(range(1500), np.array([p, 1 - p])) for p in (0.5, 0.9)]
    assert sl.from_terms([2] * 1500, mixture).sum() == pytest.approx(2)


def test_nothing_and_the_identity():
    for terms in [], [{0: X, 2: Z}, {0: -X, 2: Z}], [{1: 0 * X}]:
        zero = sl.from_terms([2] * 3, terms)
        assert zero.ranks == (1, 1, 1, 1) and not zero.to_dense().any()
    assert_allclose(sl.from_terms([2, 3], [{}]).to_dense(), np.eye(6))


@pytest.mark.parametrize("sizes", [[4], [2, 3], [2, 4, 3, 2]])
def test_a_cp_tensor(sizes):
    random = np.random.default_rng(0)
    cp = CPTensor((random.normal(size=3), [random.normal(size=(n, 3)) for n in sizes]))
    for x in sl.TT(cp), sl.from_terms(sizes, cp):
        assert_allclose(x.to_dense(), tl.cp_to_tensor(cp), atol=1e-12)
        assert max(x.ranks) <= 3


def test_an_operator_from_its_matrix():
    matrix = by_kron([2, 3, 2], [{0: UP, 2: Z}, {1: np.arange(9).reshape(3, 3)}])
    for form in matrix, scipy.sparse.csr_array(matrix):
        A = sl.TTOperator.from_dense(form, [2, 3, 2])
        assert_allclose(A.to_dense(), matrix, atol=1e-13)
    assert A.ranks == (1, 2, 2, 1)
    with pytest.raises(ValueError, match=r"shape \(8, 8\), not \(12, 12\)"):
        sl.TTOperator.from_dense(matrix, [2, 2, 2])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({0: X}, "put a single term in a list"),
        ([(X, X)], r"terms\[0\] must be a dict"),
        ([{3: X}], r"terms\[0\]: cell = 3 is not one of"),
        ([{2: X, -1: X}], "cell 2 twice"),
        ([{0: X}, {1: np.eye(3)}], r"terms\[1\]\[1\] must have the shape \(2, 2\)"),
        ([{0: X}, {1: [1, 2]}], "vectors only or matrices only"),
        ([{0: 0.5, 1: X}], "is a number"),
        ([{0: 1j * X}], "complex"),
    ],
)
def test_mistakes_are_named(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sl.from_terms([2] * 3, terms)


def test_a_power_law_keeps_the_digits_of_its_far_couplings():
    d, M = 60, np.array([[0.3, 0.7], [1.1, -0.9]])
    H = sl.from_terms([2] * d, [{i: M, j: M / (j - i) ** 3} for j in range(d) for i in range(j)])
    assert max(H.ranks) <= 2 + d // 2
    for i, j in (0, 59), (7, 31), (29, 30):
        flipped = [int(cell in (i, j)) for cell in range(d)]
        assert H[flipped, [0] * d] == pytest.approx(1.1**2 / (j - i) ** 3, rel=1e-9)
