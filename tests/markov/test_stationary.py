import numpy as np
import pytest
from helpers.common import (
    as_if_large,
    dense_marginals,
    exclusion_process,
    glauber_ring,
    random_system,
    reference,
    total_variation,
)
from helpers.processes import TEXTBOOK, random_process, system_of
from helpers.steady_states import random_stiff_system
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.lists.balance import closed_classes
from slimlab.markov.structure.local_terms import local_terms
from slimlab.markov.structure.reachability import by_draining, classify

TURNOVER = {(row["d"], row["log10_k_ad_co"]): row["tof"] for row in reference("co_oxidation")}


def turnover(d, exponent, **options):
    system = sl.models.co_oxidation(d, 10**exponent)
    solution = sl.stationary(system.generator(), **options)
    return sl.fluxes(system, solution.value)["CO2 formation"], solution


@pytest.mark.parametrize(("d", "exponent"), [key for key in TURNOVER if key[0] < 20])
def test_co_oxidation_on_small_rings(d, exponent):
    assert_allclose(turnover(d, exponent)[0], TURNOVER[d, exponent], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [4, 6, 8, 8.7, 9, 9.5, 10])
def test_co_oxidation_on_the_ring_of_twenty(exponent):
    expected = TURNOVER.get((20, exponent)) or TURNOVER[8, exponent]
    assert_allclose(turnover(20, exponent)[0], expected, rtol=0.02)


@pytest.mark.parametrize("rank", [1, 4, 12, 20])
def test_a_wrong_turnover_is_not_marked_converged(rank):
    with pytest.warns(sl.ConvergenceWarning) as caught:
        _, solution = turnover(20, 8.5, rank=rank)
    assert len(caught) == 1 and max(solution.value.ranks) <= rank


@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")
@pytest.mark.parametrize(("exponent", "rank"), [(4, 3), (4, 5), (6, 4), (8, 6), (10, 8)])
def test_a_low_rank_is_right_or_flagged(exponent, rank):
    found, solution = turnover(8, exponent, rank=rank)
    assert not solution.converged or np.allclose(found, TURNOVER[8, exponent], rtol=3e-3, atol=0)


def test_the_current_of_the_exclusion_process():
    system = exclusion_process(50)
    solution = sl.stationary(system.generator())
    assert_allclose(sl.fluxes(system, solution.value)["hop"][:-1], 52 / 202, rtol=1e-4)
    assert solution.value.sum() == pytest.approx(1)


def test_a_product_state_comes_out_with_rank_one():
    p = sl.stationary(exclusion_process(20, 0.3, 0.7).generator()).value
    assert max(p.ranks) == 1
    assert_allclose(sl.means(p), 0.3, atol=1e-8)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6), st.integers(1, 5), st.booleans(), st.sampled_from([(1, 2), (1, 2, 3)])
)
def test_random_systems(seed, d, cyclic, widths):
    random = np.random.default_rng(seed)
    system = random_system(
        random, random.integers(1, 4, d), cyclic and d > 2, widths, connected=True
    )
    with as_if_large():  # or it is solved exactly
        solution = sl.stationary(system.generator())
    p = solution.value.to_dense()
    assert_allclose(p, sl.exact_stationary(system), atol=1e-6)
    assert solution.residual < 1e-5


def test_glauber_relaxes_to_the_boltzmann_distribution():
    gamma, d = 0.8, 20
    p = sl.stationary(glauber_ring(d, gamma).generator()).value
    t = np.tanh(np.arctanh(gamma) / 2)
    assert sl.correlation(p, 2, 5) == pytest.approx((t**3 + t ** (d - 3)) / (1 + t**d), abs=1e-4)


@pytest.mark.parametrize("d", [4, 20, 100])
@pytest.mark.parametrize("kind", ["conserved particles", "two absorbing states", "no reaction"])
def test_several_stationary_states_are_reported(d, kind):
    system = {
        "conserved particles": sl.ReactionSystem([2] * d, [sl.Reaction((-1, 1), 1)], cyclic=True),
        "two absorbing states": glauber_ring(d, 1.0),
        "no reaction": sl.ReactionSystem([2] * d, []),
    }[kind]
    with pytest.warns(sl.ConvergenceWarning, match="several stationary states"):
        assert not sl.stationary(system.generator()).converged


@pytest.mark.slow
def test_a_long_stiff_ring():
    assert_allclose(turnover(60, 8)[0], TURNOVER[20, 8], rtol=0.02)


@pytest.mark.parametrize("name", [name for name in TEXTBOOK if TEXTBOOK[name]["stationary"]])
def test_textbook_processes(name):
    solution = sl.stationary(system_of(TEXTBOOK[name]).generator(), tol=0.03)
    error = total_variation(sl.marginals(solution.value), TEXTBOOK[name]["stationary"])
    assert solution.error < 0.02 and error < 2 * solution.error + 0.004  # the reference's noise


@pytest.mark.slow
def test_large_cells():
    solution = sl.stationary(sl.models.signal_cascade(6).generator())
    poisson = np.cumprod([np.exp(-10), *(10 / np.arange(1, 64))])
    assert total_variation(sl.marginals(solution.value)[:1], [poisson]) < 1e-6
    exact = sl.exact_stationary(sl.models.signal_cascade(2))
    assert (
        total_variation(sl.marginals(solution.value)[:2], dense_marginals(exact))
        < 2 * solution.error + 1e-5
    )


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_closed_classes_are_told_without_listing_the_states(seed):
    system, _, _ = random_process(seed, {2: 11, 3: 7, 4: 5})
    closed = closed_classes(sl.sparse_generator(system) > 0)
    found = classify(local_terms(system.generator()))
    assert found.several == (len(closed) > 1)
    drained = by_draining(system._table)
    assert drained is None or (len(closed), closed[0][0], drained[2]) == (1, 0, found.is_absorbing)
    if not found.several:
        assert np.ravel_multi_index(found.member, system.sizes) in closed[0]
        assert found.is_absorbing == (len(closed[0]) == 1)


def test_rival_traps_that_are_not_single_states():
    """Two parties, whose members each flicker between two moods."""
    moods = sl.Reaction(+1, [1, 0, 1, 0]), sl.Reaction(-1, [0, 1, 0, 1])
    wins = [
        sl.Reaction((0, step)[::way], np.outer(*(1 - loses, loses)[::way]))
        for step, loses in ((-2, np.array([0, 0, 1, 1])), (2, np.array([1, 1, 0, 0])))
        for way in (1, -1)
    ]
    for extra, several in ([], True), ([sl.Reaction(2, 0.01, at=7)], False):
        system = sl.ReactionSystem([4] * 30, [*moods, *wins, *extra])
        assert classify(local_terms(system.generator())).several is several


def test_a_second_start_stands_in_where_the_terms_are_unknown():
    with pytest.warns(sl.ConvergenceWarning):
        assert not sl.stationary(sl.TTOperator(glauber_ring(12, 1.0).generator().cores)).converged
    assert sl.stationary(sl.TTOperator(glauber_ring(12, 0.5).generator().cores)).converged


def test_an_epidemic_that_outlasts_any_step_still_ends():
    system = system_of(TEXTBOOK["contact, ring"] | {"d": 60})
    assert sl.stationary(system.generator()).value[[0] * 60] == 1


@pytest.mark.parametrize("d", [12, 40])
def test_dimers_jam(d):
    system = system_of(TEXTBOOK["dimer adsorption"] | {"d": d})
    solution = sl.stationary(system.generator(), start=system.point_mass([0] * d))
    means = sl.means(solution.value)
    assert means[[0, d // 2]] == pytest.approx([1 - np.exp(-1), 1 - np.exp(-2)], abs=2e-3)
    assert solution.error < 0.005


def test_the_start_decides_among_several_states():
    system = system_of(TEXTBOOK["epidemic"])
    nobody = sl.stationary(system.generator(), start=system.point_mass([0] * 31))
    assert_allclose(sl.means(nobody.value), 0, atol=1e-6)
    one = sl.stationary(system.generator(), start=system.point_mass(TEXTBOOK["epidemic"]["start"]))
    # Each step outwards is taken with the chance 4 / 5, that infection comes before recovery.
    reached = 0.8 ** np.abs(np.arange(31) - 15)
    assert_allclose(np.array(sl.marginals(one.value))[:, 2], reached, atol=3e-3)
    ring = system_of(TEXTBOOK["mixing, ring"])
    with as_if_large():
        mixed = sl.stationary(ring.generator(), start=ring.point_mass([1] * 5 + [0] * 15))
    assert_allclose(sl.means(mixed.value), 0.25, atol=3e-3)
    with pytest.raises(ValueError, match="start must be a distribution"):
        sl.stationary(ring.generator(), start=-1 * ring.point_mass([0] * 20))


@pytest.mark.slow
def test_a_slow_reaction_is_waited_for():
    reactions = [sl.Reaction((1, 1), np.diag([1.0, 0, 0])), sl.Reaction(1, [0, 1e-6, 0])]
    system = sl.ReactionSystem([3] * 20, reactions)
    solution = sl.stationary(system.generator(), tol=5e-3, start=system.point_mass([0] * 20))
    assert sl.marginals(solution.value)[10] == pytest.approx(
        [np.exp(-2), 0, 1 - np.exp(-2)], abs=0.01
    )


def test_a_full_cell_gets_a_remark():
    system = sl.ReactionSystem([4] * 2, [sl.Reaction(1, 2.0, name="arrival"), sl.Reaction(-1, 1.0)])
    assert "53%, and 'arrival'" in sl.stationary(system.generator()).verdict.remarks[0]


def test_a_small_system_that_defeats_the_sweeps_is_solved_exactly():
    system = random_stiff_system(5020, {2: 11, 3: 7})
    solution = sl.stationary(system.generator(), tol=1e-5)
    assert solution.joint_error == 0
    matrix, p = sl.sparse_generator(system), solution.value.to_dense().ravel()
    assert solution.converged and p.min() > -1e-12
    assert np.abs(matrix @ p).sum() < 1e-9 * np.abs(matrix.diagonal()).max()
    assert_allclose(p, sl.exact_stationary(system).ravel(), atol=1e-6)
