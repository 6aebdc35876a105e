"""The sweeps of `stationary`, judged by questions that span many cells."""

import numpy as np
import pytest
from helpers.common import as_if_large, exclusion_process, glauber_ring
from helpers.processes import system_of
from helpers.questions import answer_of_train, error_against_dense
from helpers.steady_states import (
    error_against_train,
    exclusion_state,
    glauber_state,
    random_stiff_system,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import slimlab as sl
from slimlab.core import local_solvers
from slimlab.core.local_solvers import triangular_inverse
from slimlab.markov.long_run.stationarity import drift_of_totals


@pytest.fixture(autouse=True, scope="module")
def only_sweeps():
    with as_if_large():
        yield


def assert_right(steady, error, accuracy=0.02):
    assert steady.converged and steady.error <= steady.joint_error <= accuracy
    assert error <= min(accuracy, 2 * steady.joint_error + 1e-4)


def ring(d, n, *rules):
    return system_of({"d": d, "n": n, "cyclic": True, "rules": [[*rule, None] for rule in rules]})


@settings(max_examples=4)
@given(st.floats(0.2, 1), st.floats(0.2, 1))
def test_the_open_road_of_twenty_as_a_whole_vector(alpha, beta):
    steady = sl.stationary(exclusion_process(20, alpha, beta).generator())
    exact = exclusion_state(20, alpha, beta)
    assert_right(steady, error_against_train(steady.value, exact))
    assert np.abs(steady.value.to_dense() - exact.to_dense() / exact.sum()).sum() / 2 < 0.01


def test_a_cold_ring():
    steady = sl.stationary(glauber_ring(20, 0.98).generator())
    assert_right(steady, error_against_train(steady.value, glauber_state(20, 0.98)))


def test_accuracy_raises_the_rank_and_a_given_rank_gets_a_remark():
    A, exact = exclusion_process(40).generator(), exclusion_state(40)
    steady = sl.stationary(A, tol=0.1, accuracy=2e-3)
    assert_right(steady, error_against_train(steady.value, exact), 2e-3)
    low = sl.stationary(A, rank=4, tol=0.1, accuracy=2e-3)
    assert low.converged and "span many cells" in low.verdict.remarks[0]
    assert 2e-3 < error_against_train(low.value, exact) < 2 * low.joint_error


def test_no_draw_breaks_a_constraint():
    rods = ring(20, 2, ([0, 0, 0], [0, 1, 0], 2), ([1], [0], 1), ([1, 0, 0], [0, 1, 0], 1))
    draws = sl.sample(sl.stationary(rods.generator()).value, 500, seed=0)
    assert not (draws * np.roll(draws, 1, axis=1)).any()


def stirred_ring(d):
    """Hops are so fast that only the number of particles matters. That is born and dies."""
    hops = ([1, 0], [0, 1], 1e5), ([0, 1], [1, 0], 1e5)
    system = ring(d, 2, *hops, ([0], [1], 0.5), ([1], [0], 0.2), ([1, 1], [1, 0], 1))
    count = np.arange(d + 1)
    births, deaths = 0.5 * (d - count), 0.2 * count + count * (count - 1) / (d - 1)
    weights = np.cumprod([1, *births[:-1] / deaths[1:]])
    return system.generator(), weights / weights.sum()


def error_of_total(p, exact):
    return np.abs(answer_of_train(p, [[0, 1]] * len(p.shape)) - exact).sum() / 2


def test_fast_hops_do_not_lock_the_total():
    A, exact = stirred_ring(20)
    steady = sl.stationary(A)
    assert_right(steady, error_of_total(steady.value, exact))


@pytest.mark.parametrize("density", [0.4, 0.43, 0.5])
def test_the_drift_of_a_total_measures_its_error(density):
    A, exact = stirred_ring(20)
    independent = sl.TT.from_vectors([[1 - density, density]] * 20)
    assert 0.5 < drift_of_totals(A, independent).error / error_of_total(independent, exact) < 2


@pytest.mark.slow
def test_a_catalyst_whose_only_slow_reaction_does_not_matter():
    """The coverages are those of a long simulation."""
    system = sl.ReactionSystem.from_text("""
        cells = 34
        states = ["*", "O", "CO"]
        reactions = [
          { rule = "* <-> CO", rate = [0.82, 0.05] },
          { rule = "2 * <-> 2 O", rate = [1, 0.001] },
          { rule = "CO + O -> 2 *", rate = 5, mirror = true },
          { rule = "O + * -> * + O", rate = 0.1, mirror = true },
          { rule = "CO + * -> * + CO", rate = 0.1, mirror = true },
        ]
    """)
    steady = sl.stationary(system.generator(), tol=0.01)
    coverages = np.mean(sl.marginals(steady.value), axis=0)
    assert steady.converged and coverages == pytest.approx([0.098, 0.163, 0.739], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5023, 5030])  # GMRES stops too early; it does not stop at all
def test_stiff_problems_that_defeat_the_cheap_preconditioner(seed, monkeypatch):
    calls = []

    def counted(*terms, **factors):
        calls.append(1)
        return triangular_inverse(*terms, **factors)

    monkeypatch.setattr(local_solvers, "triangular_inverse", counted)
    system = random_stiff_system(seed, {2: 12, 3: 7})
    steady = sl.stationary(system.generator())
    assert calls
    assert_right(steady, error_against_dense(steady.value, sl.exact_stationary(system)))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_thorough_preconditioner_is_exact_for_a_sum_over_the_bond(seed):
    random = np.random.default_rng(seed)
    left, vector = random.normal(size=(6, 6)), random.normal(size=30)
    similar = random.normal(size=(5, 5)) + 3 * np.eye(5)
    right = similar @ np.diag(np.arange(5.0)) @ np.linalg.inv(similar)
    lefts, rights = np.array([left, np.eye(6)]), np.array([np.eye(5), right])
    matrix = 20 * np.eye(30) - 2 * sum(map(np.kron, lefts, rights, strict=True))
    solve = triangular_inverse(lefts, rights, shift=20, scale=-2)
    assert solve(matrix @ vector) == pytest.approx(vector, abs=1e-6)
