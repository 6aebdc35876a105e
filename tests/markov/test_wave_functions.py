"""`probabilities` makes a distribution of a wave function, which warns if it is read as one."""

import pickle

import numpy as np
import pytest
from helpers.common import dense_marginals, exclusion_process, kron, random_train, transverse_ising
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
SYSTEM = exclusion_process(6)
READERS = [
    sl.means,
    sl.marginals,
    sl.variances,
    lambda p: sl.pair_marginal(p, 0),
    lambda p: sl.correlation(p, 0, 2),
    lambda p: sl.sample(p, 2),
    lambda p: sl.fluxes(SYSTEM, p),
    lambda p: sl.gillespie(SYSTEM, p, [0.1], 2),
    lambda p: sl.exact_evolution(SYSTEM, p, [0.1]),
]


@pytest.fixture(scope="module")
def psi():
    """A ground state whose entries all have one sign."""
    return sl.ground_state(transverse_ising(6)).value


@pytest.mark.parametrize("read", READERS)
def test_a_ground_state_warns_once_and_its_probabilities_do_not(psi, read):
    with pytest.warns(UserWarning, match=r"sl.probabilities\(psi\)") as caught:
        read(psi)
    assert [warning.filename for warning in caught] == [__file__]
    read(sl.probabilities(psi))


def test_it_stays_a_wave_function(psi):
    H, copied = transverse_ising(6), pickle.loads(pickle.dumps(psi))
    for x in (
        psi.round(1e-3),
        psi.orthogonalize(2),
        -psi,
        psi + psi,
        H @ psi,
        sl.to_qtt(psi),
        copied,
    ):
        with pytest.warns(UserWarning, match="wave function"):
            sl.means(x)


def test_a_wave_function_from_elsewhere_is_known_by_its_signs_and_norm():
    with pytest.warns(UserWarning, match="wave function"):
        sl.means(sl.TT.from_vectors([[0.6, -0.8]] * 3))


def test_distributions_never_warn(psi):
    p, rough = sl.stationary(SYSTEM.generator()).value, sl.TT.from_vectors([[1.3, -0.3]] * 6)
    unit = (p / p.norm()).orthogonalize()
    for x in (
        p,
        14 * p,
        -p,
        unit,
        psi * psi,
        (psi * psi).round(),
        SYSTEM.point_mass([1] * 6),
        rough,
    ):
        assert sl.means(x) == pytest.approx([m[1] for m in dense_marginals(x.to_dense())])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 4), min_size=3, max_size=5))
def test_probabilities_against_the_full_tensor(seed, sizes):
    psi = random_train(np.random.default_rng(seed), sizes, 3)
    p, right = sl.probabilities(psi), psi.to_dense() ** 2 / psi.norm() ** 2
    assert_allclose(p.to_dense(), right, atol=1e-13)
    assert_allclose(sl.TT(p.cores).to_dense(), right, atol=1e-13)
    assert p.ranks == sl.TT(p.cores).ranks
    assert (p.sum(), p[[0] * len(sizes)]) == pytest.approx((1, right.flat[0]))
    assert_allclose(np.concatenate(sl.marginals(p)), np.concatenate(dense_marginals(right)))
    ends = right.sum(axis=tuple(range(1, len(sizes) - 1)))
    assert_allclose(sl.pair_marginal(p, -1, 0), ends.T, atol=1e-13)


def test_draws_follow_the_squares():
    p = sl.probabilities(random_train(np.random.default_rng(1), [2, 3, 2], 2))
    counts = np.bincount(np.ravel_multi_index(sl.sample(p, 40_000).T, p.shape), minlength=12)
    assert_allclose(counts / 40_000, p.to_dense().ravel(), atol=0.01)


def test_the_field_of_a_critical_chain_of_twenty():
    d = 20
    psi = sl.ground_state(sl.slim([-Z] * d, [-np.kron(X, X)] * (d - 1))).value
    # Free fermions: <Z> is the diagonal of the orthogonal factor of the coupling matrix.
    left, _, right = np.linalg.svd(np.eye(d) + np.eye(d, k=1))
    assert_allclose(sl.means(sl.probabilities(psi), [1, -1]), np.diag(left @ right), atol=1e-3)
    # By Wick's theorem, <X X> is a minor of that factor.
    minor = np.linalg.det((left @ right)[4:15, 5:16])
    assert sl.expectation(psi, {4: X, -5: X}) == pytest.approx(minor, abs=1e-4)


def test_a_pattern_that_is_lost_in_the_noise_warns():
    # The constant shrinks the relative residual, but not the noise.
    H = sl.slim([100 * np.eye(2) - 2 * Z] * 10, [-np.kron(X, X)] * 9)
    right = np.linalg.eigh(H.to_dense())[1][:, 0].reshape(H.shape) ** 2
    p = sl.probabilities(sl.ground_state(H, tol=1e-4).value)
    is_off = np.abs(p.to_dense() - right) > 0.3 * right
    assert p.to_dense()[is_off].max() < p._noise < 1e-5
    assert sl.probability(p, {0: 1, 1: 1}) == pytest.approx(right[1, 1].sum(), rel=0.01)
    with pytest.warns(sl.ConvergenceWarning, match="lost in the noise"):
        sl.probability(p, dict(enumerate([1] + [0] * 9)))  # the parity forbids it


def test_ranks_whose_squares_no_memory_holds():
    p = sl.probabilities(1e200 * random_train(np.random.default_rng(0), [2] * 30, 100))
    assert max(p.ranks) == 10_000 and p.sum() == pytest.approx(1)
    assert_allclose(sl.sample(p, 4000).mean(axis=0), sl.means(p), atol=0.04)
    with pytest.raises(ValueError, match="round psi"):
        p.round()
    with pytest.raises(ValueError, match="zero everywhere"):
        sl.probabilities(sl.TT.from_vectors([[0, 0]]))


@given(st.integers(0, 10**6), st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_expectations_against_the_full_matrix(seed, sizes):
    random, d = np.random.default_rng(seed), len(sizes)
    psi = random_train(random, sizes, 3)
    named = {cell: random.normal(size=(n, n)) for cell, n in enumerate(sizes) if random.integers(3)}
    matrix = kron(*(named.get(cell, np.eye(n)) for cell, n in enumerate(sizes)))
    vector = psi.to_dense().ravel()
    value = sl.expectation(psi, {cell - d * random.integers(2): m for cell, m in named.items()})
    assert type(value) is float
    assert value == pytest.approx(vector @ matrix @ vector / (vector @ vector))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_expectations_on_a_thousand_cells(scale):
    up, down = (sl.TT.from_vectors([scale * vector] * 1000) for vector in np.eye(2))
    psi = 3 * up + 4 * down
    assert sl.expectation(psi, {}) == 1
    assert sl.expectation(psi, {500: Z}) == pytest.approx(-0.28)
    there_and_back = {cell: X * (1e30 if cell < 500 else 1e-30) for cell in range(1000)}
    assert sl.expectation(psi, there_and_back) == pytest.approx(0.96)


@pytest.mark.parametrize(
    ("matrices", "error", "words"),
    [
        ({6: X}, ValueError, "not one of the cells 0 to 5"),
        ({1.0: X}, TypeError, "whole number"),
        ({5: X, -1: Z}, ValueError, "named twice, as 5 and -1"),
        ({0: [1, -1]}, ValueError, r"shape \(2, 2\)"),
        ({0: 1j * X}, TypeError, "complex"),
        ([X, X], TypeError, "must be a dict"),
    ],
)
def test_wrong_matrices(psi, matrices, error, words):
    with pytest.raises(error, match=words):
        sl.expectation(psi, matrices)


def test_what_has_no_expectation_values(psi):
    for zero in (0 * psi, psi - psi):
        with pytest.raises(ValueError, match="zero everywhere"):
            sl.expectation(zero, {})
    with pytest.raises(TypeError, match="the wave function itself"):
        sl.expectation(sl.probabilities(psi), {0: Z})
