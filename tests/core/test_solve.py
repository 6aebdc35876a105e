from functools import reduce

import numpy as np
import pytest
from helpers.common import random_system, random_train, reference, transverse_ising
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

generators = st.integers(0, 10**6).map(np.random.default_rng)
sizes = st.lists(st.integers(1, 4), min_size=1, max_size=5)


def true_residual(A, x, b):
    rhs = b.to_dense().ravel()
    return np.linalg.norm(A.to_dense() @ x.to_dense().ravel() - rhs) / np.linalg.norm(rhs)


def definite_slim(random, sizes, cyclic):
    d = len(sizes)
    single = [3 * np.eye(n) + 0.3 * random.normal(size=(n, n)) for n in sizes]
    shapes = [(sizes[i],) * 2 + (sizes[(i + 1) % d],) * 2 for i in range(d if cyclic else d - 1)]
    return sl.slim(single, [0.1 * random.normal(size=shape) for shape in shapes], cyclic)


@given(generators, sizes, st.booleans(), st.booleans(), st.sampled_from([None, 1000]))
def test_solve_meets_its_tolerance(random, sizes, cyclic, plain, rank):
    A, b = definite_slim(random, sizes, cyclic and len(sizes) > 2), random_train(random, sizes, 2)
    solution = sl.solve(sl.TTOperator(A.cores) if plain else A, b, rank=rank, tol=1e-9)
    assert solution.converged
    assert true_residual(A, solution.value, b) < 1e-9
    assert solution.residual == pytest.approx(true_residual(A, solution.value, b), abs=1e-13)


@pytest.mark.parametrize("cyclic", [False, True])
def test_too_low_a_rank_warns_once_with_the_true_residual(cyclic):
    random = np.random.default_rng(0)
    A, b = definite_slim(random, [4] * 5, cyclic), random_train(random, [4] * 5, 3)
    with pytest.warns(sl.ConvergenceWarning, match="Raise rank") as caught:
        solution = sl.solve(A, b, rank=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not solution.converged and max(solution.value.ranks) == 2
    assert solution.residual == pytest.approx(true_residual(A, solution.value, b))


def test_a_rank_above_the_largest_possible_is_clipped():
    A, b = sl.identity([2, 3, 2]), random_train(np.random.default_rng(0), [2, 3, 2], 2)
    assert sl.solve(A, b, rank=50).value.ranks == (1, 2, 2, 1)
    assert sl.solve(A, 0 * b).value.norm() == 0


@pytest.mark.parametrize("d", [20, 200])
def test_amen_recovers_a_known_solution(d):
    random = np.random.default_rng(1)
    A = definite_slim(random, [3] * d, False)
    x = sl.TT([np.abs(core) / 3 for core in random_train(random, [3] * d, 3).cores])
    solution = sl.solve(A, (A @ x).round(1e-13))
    assert (solution.value - x).norm() < 1e-7 * x.norm()
    assert max(solution.value.ranks) <= 8
    assert len(sl.solve(A, A @ x, rank=3, guess=x).history) == 1


def test_a_stiff_system_and_its_qtt_form():
    system = sl.models.signal_cascade(3, 8, decay_rate=50.0)
    M = sl.identity(system.sizes) - 100 * system.generator()
    b = system.point_mass([3] * 3)
    assert true_residual(M, sl.solve(M, b).value, b) < 1e-8
    folded = sl.solve(sl.to_qtt(M), sl.to_qtt(b)).value
    assert true_residual(M, sl.from_qtt(folded, b.shape), b) < 2e-8


def test_an_indefinite_operator():
    random = np.random.default_rng(5)
    A, b = random_train(random, [3] * 4, 2, legs=2), random_train(random, [3] * 4, 2)
    assert true_residual(A, sl.solve(A, b).value, b) < 1e-8


def test_the_callback_sees_each_core():
    system = random_system(np.random.default_rng(2), [3] * 4, connected=True)
    M, b, seen = (
        sl.identity([3] * 4) - system.generator(),
        system.point_mass([0] * 4),
        [],
    )
    with pytest.warns(sl.ConvergenceWarning):
        solution = sl.solve(M, b, rank=2, max_sweeps=1, callback=lambda *step: seen.append(step))
    assert [cell for cell, _ in seen] == [0, 1, 2, 3, 3, 2, 1, 0]
    assert true_residual(M, seen[3][1], b) == pytest.approx(solution.history[0])


@pytest.mark.parametrize("row", reference("oscillators"), ids=lambda row: f"d={row['d']}")
def test_oscillator_ground_states(row):
    solution = sl.ground_state(sl.models.oscillators(row["d"]))
    assert solution.eigenvalue == pytest.approx(row["energy"], rel=2e-8)
    assert solution.value.norm() == pytest.approx(1)


def test_oscillators_approach_the_normal_modes():
    exact = np.sqrt(100 + 200 * np.sin(np.pi * np.arange(6) / 6) ** 2).sum() / 2
    coarse, fine = (
        exact - sl.ground_state(sl.models.oscillators(6, g)).eigenvalue for g in (6, 12)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("d", [1, 2, 20, 60])
def test_the_critical_transverse_field_chain(d):
    energy = sl.ground_state(transverse_ising(d)).eigenvalue
    assert energy == pytest.approx(1 - 1 / np.sin(np.pi / (4 * d + 2)), rel=5e-8)


@given(generators, st.integers(3, 6), st.booleans())
def test_ground_states_with_three_cell_terms(random, d, cyclic):
    def term(width):
        return reduce(np.multiply.outer, (f + f.T for f in random.normal(size=(width, 2, 2))))

    def terms(width):
        return [term(width) for _ in range(d if cyclic else d - width + 1)]

    H = sl.slim(terms(1), terms(2), cyclic, triple=terms(3))
    assert sl.ground_state(H).eigenvalue == pytest.approx(
        np.linalg.eigvalsh(H.to_dense())[0], rel=1e-7
    )


@pytest.mark.slow
@given(generators, st.booleans(), st.sampled_from([0.0, 0.05]))
def test_a_spin_glass_does_not_trap_the_sweep(random, cyclic, field):
    x, z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    single = [0.3 * random.normal() * z - field * x for _ in range(8)]
    H = sl.slim(
        single, [random.normal() * np.multiply.outer(z, z) for _ in range(7 + cyclic)], cyclic
    )
    lowest = np.linalg.eigvalsh(H.to_dense())[0]
    assert sl.ground_state(H).eigenvalue == pytest.approx(lowest, rel=1e-3 if field else 1e-9)


def test_a_ground_state_of_too_low_a_rank_says_so():
    with pytest.warns(sl.ConvergenceWarning):
        solution = sl.ground_state(transverse_ising(20), rank=2)
    assert max(solution.value.ranks) == 2
    assert solution.eigenvalue == pytest.approx(
        solution.value.dot(transverse_ising(20) @ solution.value)
    )


def test_equal_calls_give_equal_results():
    system = sl.models.toll_station(5, 4)
    A, p0 = system.generator(), system.point_mass([1] * 5)
    calls = [
        lambda: sl.solve(sl.identity(A.shape) - A, p0).value,
        lambda: sl.ground_state(transverse_ising(8)).value,
        lambda: sl.stationary(A).value,
        lambda: sl.evolve(A, p0, 0.1, 3, rank=8).states[-1],
    ]
    for call in calls:
        assert_allclose(call().to_dense(), call().to_dense(), rtol=0, atol=0)


@pytest.mark.slow
@settings(max_examples=25)
@given(generators, st.booleans(), st.booleans())
def test_frustrated_fermions(random, cyclic, second_neighbours):
    """Nearly classical, with a conserved number. Either way the operator has no blocks."""
    d, V, outer = 9, random.uniform(3, 30), np.multiply.outer
    up, n = np.array([[0, 1.0], [0, 0]]), np.diag([1.0, 0])
    pair = [V * outer(n, n) - outer(up, up.T) - outer(up.T, up)] * (d - 1 + cyclic)
    far = second_neighbours * random.uniform(0.3, 1.2) * V * outer(outer(n, np.eye(2)), n)
    H = sl.slim(
        [-random.uniform(0.2, 3) * V * n] * d, pair, cyclic, triple=[far] * (d - 2 + 2 * cyclic)
    )
    lowest = np.linalg.eigvalsh(H.to_dense())[0]
    assert sl.ground_state(H.round(1e-14)).eigenvalue == pytest.approx(lowest, rel=1e-6)


def test_a_long_frustrated_chain_reaches_its_classical_minimum():
    """Each spin would oppose its first and second neighbours; the best is up, up, down, down."""
    d, x, z, outer = 22, np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.multiply.outer
    H = sl.slim(
        [-0.01 * x] * d, [outer(z, z)] * (d - 1), triple=[outer(outer(z, np.eye(2)), z)] * (d - 2)
    )
    assert sl.ground_state(H).eigenvalue == pytest.approx(-(d - 2) - 1, abs=0.05)
