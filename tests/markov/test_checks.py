"""The exact solutions and Gillespie, which the other tests lean on."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from helpers.common import dense_marginals, exclusion_process, random_system, reference
from numpy.testing import assert_allclose

import slimlab as sl


def test_the_first_protein_is_poisson():
    p = sl.exact_evolution(sl.models.signal_cascade(1), [0], [0, 10])
    assert_allclose(p[1], scipy.stats.poisson.pmf(range(64), 10 * (1 - np.exp(-0.7))), atol=1e-13)
    assert p[0, 0] == 1


def test_stiff_exact_evolution_reaches_the_stationary_state():
    system = sl.models.co_oxidation(4, 1e9)
    early, late = sl.exact_evolution(system, ["empty"] * 4, [1e-9, 100.0])
    assert_allclose(
        early.ravel(),
        scipy.linalg.expm(1e-9 * sl.sparse_generator(system).toarray())[:, 0],
        atol=1e-12,
    )
    assert_allclose(late, sl.exact_stationary(system), rtol=1e-8)


def test_exact_stationary_states():
    for row in reference("co_oxidation")[:7:3]:
        p = sl.exact_stationary(sl.models.co_oxidation(6, 10 ** row["log10_k_ad_co"]))
        assert dense_marginals(p)[0][2] == pytest.approx(row["coverage_CO"], rel=1e-8)
    density = dense_marginals(sl.exact_stationary(exclusion_process(12)))[-1][1]
    assert density == pytest.approx(14 / 50)


@pytest.mark.parametrize(("cyclic", "widths"), [(False, (1, 2)), (True, (1, 2, 3))])
def test_gillespie_lies_within_its_error_bars(cyclic, widths):
    system = random_system(np.random.default_rng(4), [3, 2, 4, 3], cyclic, widths, connected=True)
    start, times = [1, 0, 2, 1], [0, 0.3, 0.3, 2.0]
    simulation = sl.gillespie(system, start, times, runs=20_000, seed=1)
    exact = [dense_marginals(p) for p in sl.exact_evolution(system, start, times)]
    means = [[table @ np.arange(len(table)) for table in tables] for tables in exact]
    assert (np.abs(simulation.means - means) <= 4 * simulation.mean_errors).all()
    assert simulation.mean_errors.max() < 0.01
    deviation = np.abs(simulation.marginals[-1][2] - exact[-1][2])
    assert (deviation <= 4 * simulation.marginal_errors[-1][2]).all()


def test_gillespie_at_the_papers_size():
    expected = reference("toll_printed")
    simulation = sl.gillespie(sl.models.toll_station(), [5] * 20, expected["times"][:3], runs=2000)
    assert (np.abs(simulation.means - expected["means"][:3]) < 4 * simulation.mean_errors).all()


def test_gillespie_is_seeded_and_survives_an_absorbing_state():
    system = sl.ReactionSystem([3] * 2, [sl.Reaction(-1, 1.0)])
    first, again, other = (sl.gillespie(system, [2, 2], [1, 99], 50, seed) for seed in (1, 1, 2))
    assert (first.samples == again.samples).all() and (first.samples != other.samples).any()
    assert not first.samples[1].any()
    assert (sl.gillespie(sl.ReactionSystem([3], []), [1], [5], 2).samples == 1).all()


def test_hopeless_requests_are_refused():
    with pytest.raises(ValueError, match="max_events"):
        sl.gillespie(sl.models.co_oxidation(20, 1e9), [0] * 20, [1.0], runs=4)
    with pytest.raises(ValueError, match="too long"):
        sl.exact_evolution(sl.models.co_oxidation(9), [0] * 9, [1.0])
    with pytest.raises(ValueError, match="several stationary states"):
        sl.exact_stationary(sl.ReactionSystem([2] * 3, [sl.Reaction((-1, 1), 1)], cyclic=True))


def test_both_checks_start_from_a_distribution():
    system = sl.ReactionSystem([40] * 2, [sl.Reaction(1, 2.0), sl.Reaction(-1, lambda n: n)])
    p0 = sl.TT.from_vectors([scipy.stats.poisson.pmf(range(40), mean) for mean in (5, 1)])
    means = 2 + np.array([3, -1]) / np.e  # a Poisson distribution stays one
    right = np.outer(*(scipy.stats.poisson.pmf(range(40), mean) for mean in means))
    assert_allclose(sl.exact_evolution(system, 3 * p0, [1.0])[0], 3 * right, atol=1e-13)
    simulation = sl.gillespie(system, 3 * p0, [1.0], runs=5000)
    assert (np.abs(simulation.means - means) < 4 * simulation.mean_errors).all()
    assert_allclose(simulation.samples[0].var(axis=0), means, rtol=0.1)


def test_a_start_keeps_its_correlations_at_twenty_cells():
    system = exclusion_process(20)
    empty, full = system.point_mass([0] * 20), system.point_mass([1] * 20)
    cars = sl.gillespie(system, empty + 3 * full, [0], runs=2000).samples[0].sum(axis=1)
    assert set(cars) == {0, 20} and cars.mean() == pytest.approx(15, abs=0.8)
    from_state, from_train = (sl.gillespie(system, start, [2], 20) for start in ([1] * 20, full))
    assert (from_state.samples == from_train.samples).all()


@pytest.mark.parametrize("check", [sl.exact_evolution, sl.gillespie])
def test_the_checks_leave_the_global_random_state_alone(check):
    np.random.seed(1)
    for system in (exclusion_process(9), sl.models.toll_station(3)):
        check(system, system.point_mass([0] * len(system.sizes)), [30.0])
    assert np.random.random() == np.random.RandomState(1).random()
    with pytest.raises(ValueError, match="start has the shape"):
        check(system, sl.TT.from_vectors([[1, 0]]), [1.0])


@pytest.mark.parametrize("leak", [False, True])
def test_many_steps_of_the_exact_evolution(leak):
    system = sl.models.toll_station(4, 5, change_rate=40, leak=leak)
    right = scipy.linalg.expm(8 * sl.sparse_generator(system).toarray())[:, 0]
    assert_allclose(sl.exact_evolution(system, [0] * 4, [8.0]).ravel(), right, atol=1e-13)
