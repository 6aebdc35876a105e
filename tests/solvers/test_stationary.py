import numpy as np
import pytest
from helpers.common import exclusion_process, glauber_ring, random_system, reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl

TURNOVER = {(row["d"], row["log10_k_ad_co"]): row["tof"] for row in reference("co_oxidation")}


def turnover(d, exponent, **options):
    system = sl.models.co_oxidation(d, 10**exponent)
    solution = sl.stationary(system.generator(), **options)
    return sl.fluxes(system, solution.value)["CO2 formation"], solution


@pytest.mark.parametrize(("d", "exponent"), [key for key in TURNOVER if key[0] < 20])
def test_co_oxidation_on_small_rings(d, exponent):
    assert_allclose(turnover(d, exponent)[0], TURNOVER[d, exponent], rtol=1e-3)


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
    solution = sl.stationary(system.generator())
    p = solution.value.to_dense()
    assert_allclose(p, sl.exact_stationary(system), atol=1e-6)
    assert solution.residual < 1e-5


def test_glauber_relaxes_to_the_boltzmann_distribution():
    gamma, d = 0.8, 20
    p = sl.stationary(glauber_ring(d, gamma).generator()).value
    t = np.tanh(np.arctanh(gamma) / 2)
    assert sl.correlation(p, 2, 5) == pytest.approx((t**3 + t ** (d - 3)) / (1 + t**d), abs=1e-4)


@pytest.mark.parametrize("d", [4, 20])
@pytest.mark.parametrize("kind", ["conserved particles", "two absorbing states", "no reaction"])
def test_several_stationary_states_are_reported(d, kind):
    system = {
        "conserved particles": sl.ReactionSystem([2] * d, [sl.Reaction((-1, 1), 1)], cyclic=True),
        "two absorbing states": glauber_ring(d, 1.0),
        "no reaction": sl.ReactionSystem([2] * d, []),
    }[kind]
    with pytest.warns(sl.ConvergenceWarning, match="several stationary states"):
        assert not sl.stationary(system.generator()).converged
