"""`ground_state` with `orthogonal_to` finds the next level, and skips none."""

from contextvars import copy_context
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import tensorly as tl
from helpers.common import exclusion_process, optional, random_train, transverse_ising
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.core.support.interruption import Interrupted, watcher
from slimlab.ground.diagonal import Diagonal

pytestmark = pytest.mark.filterwarnings("error::slimlab.ConvergenceWarning")
X, Z, FILL = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.array([[0.0, 0], [1, 0]])
HOP = np.kron(FILL, FILL.T) + np.kron(FILL.T, FILL)
PAIR = transverse_ising(2)
BASIS = [sl.TT.from_vectors([a, b]) for a in np.eye(2) for b in np.eye(2)]


def levels(H, count, **options):
    found = []
    for _ in range(count):
        found.append(sl.ground_state(H, orthogonal_to=[s.value for s in found], **options))
    return [solution.eigenvalue for solution in found]


def projected(H, states):
    """An orthonormal basis of what the states leave free, and H in it."""
    free = scipy.linalg.null_space([x.to_dense().ravel() / x.norm() for x in states], rcond=1e-10)
    return free, free.T @ H.to_dense() @ free


@pytest.mark.parametrize(("d", "field"), [(20, 1.0), (12, 2.0), (20, 0.3)])
def test_the_ising_chain_against_free_fermions(d, field):
    modes = scipy.linalg.svdvals(field * np.eye(d) + np.eye(d, k=1))[::-1]
    exact = -modes.sum() + np.array([0, *2 * modes[:2]])
    assert_allclose(levels(transverse_ising(d, field), 3), exact, rtol=0, atol=1e-6)


def test_the_lowest_of_two_nearly_equal_levels():
    modes = scipy.linalg.svdvals(0.8 * np.eye(40) + np.eye(40, k=1))
    found = sl.ground_state(transverse_ising(40, 0.8))
    assert found.eigenvalue == pytest.approx(-modes.sum(), rel=1e-8)
    assert not found.verdict.remarks


def test_a_rank_that_holds_only_one_phase_fails():
    with pytest.warns(sl.ConvergenceWarning, match="change of eigenvalue"):
        sl.ground_state(transverse_ising(40, 0.8), 6)


def test_three_phases_get_equal_weights():
    alike = np.diag(np.eye(3).ravel())
    H = sl.slim([0.25 * (np.eye(3) - 1)] * 24, [-alike] * 23)
    p = sl.probabilities(sl.ground_state(H).value)
    assert_allclose(sl.marginals(p)[12], 1 / 3, atol=0.02)


def test_phases_that_tol_cannot_tell_apart_get_a_remark():
    assert "Another phase" in str(sl.ground_state(transverse_ising(20, 0.2)).verdict)
    tilted = sl.slim([-0.2 * X - 1e-4 * Z] * 20, [-np.kron(Z, Z)] * 19)
    assert not sl.ground_state(tilted).verdict.remarks


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 3), max_size=3), st.integers(1, 3))
def test_any_given_states_against_the_projected_matrix(seed, more_sizes, count):
    random, sizes = np.random.default_rng(seed), [*more_sizes, 4]
    half = random_train(random, sizes, 2, legs=2)
    H, states = half + half.T, [random_train(random, sizes, 2) for _ in range(count)]
    states += [1e150 * states[0], states[0] - 2 * states[-1]]
    found, (free, matrix) = sl.ground_state(H, orthogonal_to=states), projected(H, states)
    assert found.eigenvalue == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-7)
    assert np.linalg.norm(found.value.to_dense().ravel() @ free) == pytest.approx(1)


@pytest.mark.parametrize(
    "H",
    [
        sl.slim([0 * Z] * 6, [2 * HOP + np.kron(Z, Z)] * 6, cyclic=True),
        sl.slim([0.4 * Z] * 7, [HOP] * 6),
        sl.models.oscillators(3, 2),
    ],
    ids=["a triplet on a ring", "other numbers of particles", "oscillators"],
)
def test_no_level_is_skipped(H):
    assert_allclose(levels(H, 4), np.linalg.eigvalsh(H.to_dense())[:4], rtol=1e-7)


def test_whole_domains_flip_at_rank_one():
    bonds = np.ones(19)
    bonds[[6, 13]] = 0.2, 0.3
    H = sl.slim([-0.001 * Z] * 20, [-bond * np.kron(Z, Z) for bond in bonds])
    # All up, all down, and a wall at the weakest bond with 13 or 7 cells up.
    exact = -bonds.sum() + np.array([-0.02, 0.02, 0.4 - 0.006, 0.4 + 0.006])
    assert_allclose(levels(H, 4, rank=1), exact)


def test_the_lowest_few_of_a_diagonal():
    random = np.random.default_rng(0)
    pairs = [np.diag(random.normal(size=4)) for _ in range(10)]
    H = sl.slim([0 * Z] * 10, pairs, cyclic=True)
    states = np.ravel_multi_index(np.transpose(Diagonal(H).lowest_few(9)), H.shape)
    assert states.tolist() == np.argsort(np.diag(H.to_dense()))[:9].tolist()


def test_a_slight_difference_between_two_states_counts():
    H = transverse_ising(5)
    values, vectors = np.linalg.eigh(H.to_dense())
    first, second = (sl.TT.from_dense(vectors[:, k].reshape(H.shape)) for k in (0, 1))
    found = sl.ground_state(H, orthogonal_to=[first, first + 1e-6 * second])
    assert found.eigenvalue == pytest.approx(values[2])


def test_a_rank_that_is_too_low_fails_with_true_figures():
    H, random = transverse_ising(6), np.random.default_rng(0)
    states = [random_train(random, H.shape, 2), sl.ground_state(H).value]
    with pytest.warns(sl.ConvergenceWarning):
        found = sl.ground_state(H, 2, orthogonal_to=states, max_sweeps=4)
    x, (free, _) = found.value.to_dense().ravel(), projected(H, states)
    residual = np.linalg.norm((H.to_dense() @ x - found.eigenvalue * x) @ free)
    assert max(found.value.ranks) == 2
    assert found.residual == pytest.approx(residual / abs(found.eigenvalue), rel=0.1)
    overlap = np.linalg.norm(x - free @ (x @ free))
    assert found.verdict["overlap"].value == pytest.approx(overlap, abs=1e-12)


def test_an_overlap_that_the_rank_cannot_avoid_fails():
    singlet = BASIS[1] - BASIS[2]
    with pytest.warns(sl.ConvergenceWarning, match="overlap"):
        sl.ground_state(PAIR, 1, orthogonal_to=[BASIS[0], BASIS[3], singlet], max_sweeps=3)


def test_one_state_needs_no_list_and_the_result_is_saved(tmp_path):
    found = sl.ground_state(PAIR, orthogonal_to=sl.ground_state(PAIR).value)
    sl.save(found, tmp_path / "level.slim")
    loaded = sl.load(tmp_path / "level.slim")
    assert loaded.eigenvalue == pytest.approx(-1) and loaded.verdict == found.verdict
    assert loaded.verdict["overlap"].passed


@pytest.mark.parametrize(
    ("states", "error", "words"),
    [
        (3, TypeError, "orthogonal_to must be a list"),
        ([np.ones((2, 2))], TypeError, r"orthogonal_to\[0\] must be a TT"),
        ([BASIS[0], sl.TT.from_vectors([[1, 0]])], ValueError, r"\[1\] has the shape"),
        ([0 * BASIS[0]], ValueError, "zero everywhere"),
        ([sl.probabilities(BASIS[0])], TypeError, "the wave function itself"),
        (BASIS, ValueError, "whole space"),
    ],
)
def test_wrong_states(states, error, words):
    with pytest.raises(error, match=words):
        sl.ground_state(PAIR, orthogonal_to=states)


def test_an_operator_that_is_not_symmetric_is_sent_elsewhere():
    with pytest.raises(ValueError, match=r"stationary\(\).*leading_mode\(\)"):
        sl.ground_state(exclusion_process(3).generator())


def test_it_can_be_stopped():
    context = copy_context()
    context.run(watcher.set, mock.Mock(side_effect=[None] * 20 + [Interrupted]))
    with pytest.raises(Interrupted):
        context.run(sl.ground_state, PAIR, orthogonal_to=BASIS[:2])


def test_on_pytorch():
    optional("torch")
    H = sl.models.oscillators(3, 2)
    exact = np.linalg.eigvalsh(H.to_dense())[:2]
    with tl.backend_context("pytorch"):
        assert_allclose(levels(H, 2), exact, rtol=1e-7)
        assert sl.expectation(BASIS[1], {0: Z, 1: Z}) == pytest.approx(-1)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_lowest_level_at_zero_is_found_at_any_scale_and_alike_each_time(scale):
    H = sl.slim([-X] * 10, [-np.kron(Z, Z)] * 9)
    levels = np.linalg.eigvalsh(H.to_dense())
    H = scale * (H - levels[0] * sl.identity(H.shape))
    ground = sl.ground_state(H)
    excited, again = (sl.ground_state(H, orthogonal_to=ground.value) for _ in range(2))
    assert abs(ground.eigenvalue) < 1e-8 * scale
    assert excited.eigenvalue == again.eigenvalue
    assert excited.eigenvalue / scale == pytest.approx(levels[1] - levels[0], rel=1e-7)
