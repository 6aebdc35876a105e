"""Tilted and absorbing generators, and their leading eigenvalues."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.stats
import tensorly as tl
from helpers.common import (
    as_if_large,
    dense_marginals,
    optional,
    random_system,
    total_variation,
    transverse_ising,
)
from helpers.rare import (
    all_in,
    contact,
    current_on_the_road,
    road,
    sparse_operator,
    switches,
    wait_for_zero,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

EITHER_WAY = pytest.mark.parametrize("way", [nullcontext, as_if_large], ids=["list", "train"])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_random_operators_and_their_modes_against_dense_ones(seed, cyclic, stops):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 4, 5).tolist()
    system = random_system(random, sizes, cyclic, widths=(1, 2, 3), connected=True)
    names = [reaction.name for reaction in system.reactions if any(reaction.change)]
    tilt = {str(random.choice(names)): random.normal()}
    until = {int(cell): 1 for cell in random.permutation(5)[:2]} if stops else None
    B, (exact, kept) = (
        system.generator(tilt=tilt, until=until),
        sparse_operator(system, tilt, until),
    )
    assert_allclose(B.to_dense()[np.ix_(kept, kept)], exact.toarray(), atol=1e-12)
    value = np.linalg.eigvals(exact.toarray()).real.max()
    assert np.linalg.eigvals(B.to_dense()).real.max() == pytest.approx(value)
    for way in (nullcontext, as_if_large):
        with way():
            assert sl.leading_mode(B).eigenvalue == pytest.approx(value, rel=1e-5)


@pytest.mark.filterwarnings("error:this train is a wave function")
@pytest.mark.parametrize(
    ("system", "options"),
    [
        (road(16, 0.6, 0.8), {"tilt": {"exit": -0.7}}),
        (contact(16, 2.5), {"until": all_in(range(16), 0)}),
    ],
)
def test_16_cells_against_a_sparse_solve(system, options, tmp_path):
    B, kept = sparse_operator(system, **options)
    values, vectors = scipy.sparse.linalg.eigs(B, 1, which="LR", v0=np.ones(B.shape[0]), tol=1e-6)
    sl.save(sl.leading_mode(system.generator(**options)), tmp_path / "mode.slim")
    mode, exact = sl.load(tmp_path / "mode.slim"), np.zeros(len(kept))
    exact[kept] = vectors[:, 0].real
    assert mode.converged and mode.eigenvalue == pytest.approx(values[0].real, rel=5e-4)
    tables = sl.marginals(mode.value)
    assert total_variation(tables, dense_marginals(exact.reshape(system.sizes))) < 0.005
    assert mode.value.sum() == pytest.approx(1) and mode.residual < 0.05


@pytest.mark.parametrize("share", [-0.95, 0.95])
def test_the_current_on_40_cells_against_the_series(share):
    s, exact = current_on_the_road(40, share)
    assert sl.leading_mode(road(40).generator(tilt={"exit": s})).eigenvalue == pytest.approx(
        exact, rel=1e-4
    )


def test_a_strong_tilt_has_a_right_eigenvalue_and_says_that_the_vector_is_not():
    """Counting every jump a little is the same operator in another basis."""
    system = road(30)
    evenly = sl.leading_mode(system.generator(tilt=dict.fromkeys(["entry", "hop", "exit"], 4 / 31)))
    at_the_end = sl.leading_mode(system.generator(tilt={"exit": 4}))
    assert at_the_end.eigenvalue == pytest.approx(evenly.eigenvalue, rel=5e-4)
    assert at_the_end.converged and at_the_end.error is None and evenly.error < 0.02
    assert "marginals of the eigenvector may be off" in str(at_the_end.verdict)


def test_a_rate_of_escape_of_one_in_a_billion():
    counts = np.arange(1, 25)
    mode = sl.leading_mode(switches(24, 1.8).generator(until=all_in(range(24), 0)))
    exact = -1 / wait_for_zero(1.8 * (24 - counts), counts, 16)
    assert -exact < 1e-9 and mode.eigenvalue == pytest.approx(exact, rel=1e-3, abs=0)


def test_large_cells_are_solved_on_a_list():
    counts, event = np.arange(1, 501), {0: 0}
    rules = [sl.Reaction(+1, lambda n: 2 * n * (1 - n / 500)), sl.Reaction(-1, lambda n: n)]
    exact = -1 / wait_for_zero(2 * counts * (1 - counts / 500), counts, 250)
    mode = sl.leading_mode(sl.ReactionSystem([501], rules).generator(until=event))
    assert mode.eigenvalue == pytest.approx(exact, rel=1e-6, abs=0)
    births = [sl.Reaction(+1, 30.0, name="birth"), sl.Reaction(-1, lambda n: n)]
    mode = sl.leading_mode(sl.ReactionSystem([150, 150], births).generator(tilt={"birth": 0.5}))
    assert mode.eigenvalue == pytest.approx(60 * math.expm1(0.5))


@EITHER_WAY
def test_a_reaction_that_changes_nothing_can_be_counted(way):
    system = sl.ReactionSystem(
        [2] * 3, [*switches(3, 1).reactions, sl.Reaction(0, 2.0, name="tick")]
    )
    with way():
        mode = sl.leading_mode(system.generator(tilt={"tick": -0.3}))
    assert mode.eigenvalue == pytest.approx(6 * math.expm1(-0.3))


@EITHER_WAY
def test_modes_that_the_bulk_of_the_states_never_reaches(way):
    queues = sl.ReactionSystem([3] * 7, road(7, 4.0, 0.1).reactions)  # full, the first stays so
    with way():
        assert sl.leading_mode(queues.generator(until={0: 1})).eigenvalue == pytest.approx(
            -0.1, rel=1e-3
        )
        never = sl.leading_mode(contact(8, 2.0).generator(until=all_in(range(8), 1)))
        dead = sl.leading_mode(contact(8, 2.0).generator(tilt={"infection": -0.1}))
    assert never.eigenvalue == 0 and "never comes" in str(never.verdict)
    assert dead.eigenvalue == pytest.approx(0, abs=1e-12) and sl.means(dead.value).max() < 1e-9


def test_with_no_tilt_it_is_the_stationary_state():
    mode = sl.leading_mode(road(20, 0.3, 0.7).generator(tilt={"exit": 0}))
    assert mode.eigenvalue == 0
    assert_allclose(sl.means(mode.value), 0.3, atol=1e-6)
    ring = sl.ReactionSystem([2] * 6, road(6).reactions[1:2], cyclic=True)
    several = sl.leading_mode(ring.generator(tilt={"hop": 0}))
    assert several.eigenvalue == 0 and "eigenvector may be off by 1" in str(several.verdict)


@EITHER_WAY
def test_any_operator_with_no_negative_entry_off_its_diagonal(way):
    H = transverse_ising(8, 0.7)
    with way():
        assert sl.leading_mode(-H).eigenvalue == pytest.approx(-np.linalg.eigvalsh(H.to_dense())[0])


@EITHER_WAY
def test_evolving_until_an_event_leaves_the_survival_probability(way):
    system, start = road(5), road(5).point_mass([0] * 5)
    with way():
        run = sl.evolve(system.generator(until={-1: "car"}), start, 2.0, 3)
    assert_allclose(run.total_probability, scipy.stats.gamma.sf(run.times, 5), atol=0.01)


def test_a_rank_that_is_too_low_is_flagged():
    with pytest.warns(sl.ConvergenceWarning, match="error of eigenvalue"):
        mode = sl.leading_mode(contact(20, 2.0).generator(until=all_in(range(20), 0)), rank=3)
    assert max(mode.value.ranks) == 3


def test_on_pytorch():
    optional("torch")
    system, exact = road(6), current_on_the_road(6, 0.5)
    with tl.backend_context("pytorch"), as_if_large():
        mode = sl.leading_mode(system.generator(tilt={"exit": exact[0]}))
        wait = sl.first_passage(system, [0] * 6, {-1: 1}, [6.0])
        assert tl.is_tensor(sl.given(mode.value, {0: 1}).cores[0])
    assert (mode.eigenvalue, wait.mean) == pytest.approx((exact[1], 6))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: road(3).generator(tilt={"exot": 1}), "did you mean 'exit'"),
        (lambda: road(3).generator(tilt=0.5), "tilt must be a dict"),
        (lambda: road(3).generator(tilt={"exit": 1e3}), "the limit is 100"),
        (lambda: road(3).generator(until={3: 1}), "not one of the cells"),
        (lambda: sl.leading_mode(road(3).generator(until={})), "every state is in the event"),
        (lambda: sl.leading_mode(transverse_ising(3)), "no negative entry"),
        (lambda: sl.leading_mode(road(3)), r"pass system.generator\(\)"),
        (lambda: sl.stationary(road(3).generator(tilt={"exit": 1})), r"leading_mode\(\)"),
    ],
)
def test_bad_arguments_name_their_fault(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
