"""The basis in which each cell of an operator is typed does not matter to `ground_state`."""

import numpy as np
import pytest
import scipy.linalg
from helpers.common import kron
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.ground.sectors import has_sectors

X, Z, FILL = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.array([[0.0, 0], [1, 0]])
HOP, FULL = kron(FILL, FILL.T) + kron(FILL.T, FILL), np.diag([0.0, 1])
randoms = st.integers(0, 10**6).map(np.random.default_rng)


def turned(random, single, pair, cyclic=False, triple=None):
    """The same spectrum, with a random basis in every cell."""
    bases = [np.linalg.qr(random.normal(size=term.shape))[0] for term in single] * 2

    def turn(terms, width):
        joint = (kron(*bases[cell : cell + width]) for cell in range(len(terms)))
        return [basis @ term @ basis.T for basis, term in zip(joint, terms, strict=False)]

    return sl.slim(turn(single, 1), turn(pair, 2), cyclic, triple=triple and turn(triple, 3))


def classical_minimum(fields, bonds):
    best = fields[0]
    for field, bond in zip(fields[1:], bonds, strict=True):
        best = (best[:, None] + bond).min(axis=0) + field
    return best.min()


def check_a_random_ferromagnet(random, n, flip):
    fields = 0.6 * random.normal(size=(24, n))
    bonds = [-2 * (1 + abs(random.normal())) * np.eye(n) for _ in range(23)]
    single = [np.diag(field) + flip * (1 - np.eye(n)) for field in fields]
    found = sl.ground_state(turned(random, single, [np.diag(bond.ravel()) for bond in bonds]))
    # The flips lower the energy only in second order.
    gain = classical_minimum(fields, bonds) - found.eigenvalue
    assert -1e-9 < gain < 24 * n * flip**2 + 1e-9 and not found.verdict.remarks


@pytest.mark.parametrize(("n", "flip"), [(2, 0.02), (3, 0.02), (4, 0.0)])
def test_a_random_ferromagnet_reaches_its_classical_minimum(n, flip):
    check_a_random_ferromagnet(np.random.default_rng(n), n, flip)


@pytest.mark.slow
@settings(max_examples=30)
@given(randoms, st.integers(2, 4), st.sampled_from([0.0, 0.02]))
def test_many_random_ferromagnets(random, n, flip):
    check_a_random_ferromagnet(random, n, flip)


@pytest.mark.slow
@settings(max_examples=20)
@given(randoms, st.booleans())
def test_frustrated_fermions_against_the_dense_matrix(random, cyclic):
    d, V = 9, random.uniform(3, 30)
    pair = [V * kron(FULL, FULL) - HOP] * (d - 1 + cyclic)
    triple = [random.uniform(0, 1.2) * V * kron(FULL, np.eye(2), FULL)] * (d - 2 + 2 * cyclic)
    H = turned(random, [-random.uniform(0.2, 3) * V * FULL] * d, pair, cyclic, triple)
    lowest = np.linalg.eigvalsh(H.to_dense())[0]
    assert sl.ground_state(H).eigenvalue == pytest.approx(lowest, rel=1e-6)


def test_whole_domains_flip_in_the_next_levels():
    bonds = np.ones(11)
    bonds[[3, 7]] = 0.2, 0.3
    H = turned(np.random.default_rng(0), [-0.001 * Z] * 12, [-b * kron(Z, Z) for b in bonds])
    found = []
    for _ in range(3):
        found.append(sl.ground_state(H, 1, orthogonal_to=[level.value for level in found]))
    exact = -bonds.sum() + np.array([-0.012, 0.012, 0.4 - 0.004])
    assert_allclose([level.eigenvalue for level in found], exact)


def test_two_phases_are_mixed():
    H = turned(np.random.default_rng(0), [-0.6 * X] * 20, [-kron(Z, Z)] * 19)
    modes = scipy.linalg.svdvals(0.6 * np.eye(20) + np.eye(20, k=1))
    assert sl.ground_state(H).eigenvalue == pytest.approx(-modes.sum(), rel=1e-8)


@pytest.mark.slow
@settings(max_examples=8)
@given(randoms)
def test_three_phases_are_mixed(random):
    terms = [0.24 * (np.eye(3) - 1)] * 20, [-np.diag(np.eye(3).ravel())] * 19
    plain = sl.ground_state(sl.slim(*terms))
    assert_allclose(sl.marginals(sl.probabilities(plain.value))[10], 1 / 3, atol=0.02)
    found = sl.ground_state(turned(random, *terms))
    assert found.eigenvalue == pytest.approx(plain.eigenvalue, rel=3e-8)


@pytest.mark.parametrize(
    ("single", "pair", "expected"),
    [(Z, kron(Z, Z), False), (Z + 1e-7 * X, kron(Z, Z), False), (Z, HOP, True)],
    ids=["classical", "a faint field", "a conserved number"],
)
def test_the_same_sectors_are_seen(single, pair, expected):
    assert has_sectors(turned(np.random.default_rng(0), [single] * 8, [pair] * 7)) == expected
