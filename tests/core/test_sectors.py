"""Ground states of operators that conserve something."""

import numpy as np
import pytest
from helpers.common import kron, transverse_ising
from hypothesis import given, settings
from hypothesis import strategies as st

import slimlab as sl
from slimlab.ground.sectors import has_sectors

X, Z, FILL = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.array([[0.0, 0], [1, 0]])


def gauge_chain(sites, field, penalty):
    """Fermions on sites and spins on the links between them, with a penalty for Gauss's law."""
    d = 2 * sites + 1
    single = [-field * X * (cell % 2 == 0 and 0 < cell < d - 1) for cell in range(d)]
    law, hop = penalty * (np.eye(8) - kron(X, Z, X)), -kron(FILL, Z, FILL.T) - kron(FILL.T, Z, FILL)
    return sl.slim(single, [None] * (d - 1), triple=[hop if i % 2 else law for i in range(d - 2)])


def lowest_under_the_law(sites, field):
    """A fermion is then a wall between unequal links."""
    H = np.zeros((2 ** (sites + 1),) * 2)
    for state in range(len(H)):
        for link in range(1, sites):
            H[state, state] -= field * (1 - 2 * (state >> link & 1))
            if state >> (link - 1) & 1 != state >> (link + 1) & 1:
                H[state ^ 1 << link, state] -= 1
    return np.linalg.eigvalsh(H)[0]


@pytest.mark.parametrize(("sites", "field", "penalty"), [(5, 0.1, 5), (6, 0.5, 20), (10, 0.3, 20)])
def test_the_search_leaves_the_sector_that_it_starts_in(sites, field, penalty):
    ground = sl.ground_state(gauge_chain(sites, field, penalty))
    assert ground.eigenvalue == pytest.approx(lowest_under_the_law(sites, field), abs=1e-4)
    assert ground.converged and "lower state may exist" in ground.verdict.remarks[0]


@settings(max_examples=3)
@given(st.floats(-1.8, 1.8))
def test_free_fermions_fill_every_level_below_zero(potential):
    d, hop = 20, -np.kron(FILL, FILL.T) - np.kron(FILL.T, FILL)
    ground = sl.ground_state(sl.slim([np.diag([0, potential])] * d, [hop] * (d - 1)), tol=1e-6)
    levels = potential - 2 * np.cos(np.pi * np.arange(1, d + 1) / (d + 1))
    assert ground.eigenvalue == pytest.approx(levels.clip(max=0).sum(), abs=0.01)
    assert ground.verdict.remarks


@pytest.mark.parametrize(
    "H",
    [
        transverse_ising(20),
        transverse_ising(20).round(1e-14),  # without its blocks
        transverse_ising(20, 0),
        sl.models.oscillators(),
        sl.models.oscillators(3, 1, mass=5),
    ],
)
def test_a_mirror_symmetry_or_a_classical_energy_traps_no_sweep(H):
    assert not has_sectors(H)
