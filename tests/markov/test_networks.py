"""Few cells with many states, against closed forms and published values."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from helpers import networks
from numpy.testing import assert_allclose
from scipy.stats import binom, poisson

import slimlab as sl
from slimlab.markov import policy
from slimlab.markov.lists.following import MovingList

R = sl.Reaction


def evolved(system, start, end, **options):
    run = sl.evolve(system.generator(), system.point_mass(start), t_end=end, **options)
    assert run.converged and run.method == "exact"
    return run


def variation(first, second):
    return np.abs(first - second).sum() / 2


def test_birth_and_death_has_its_published_mean_and_spread():
    run = evolved(*networks.birth_and_death())
    assert_allclose(run.means[-1], [60.653, 432.816], atol=1e-3)
    living = np.exp(-0.5)
    assert sl.variances(run.states[-1])[0] == pytest.approx(100 * 21 * living * (1 - living))


def test_immigrants_and_their_dead_are_independent_and_poisson():
    run = evolved(*networks.immigration())
    time = run.times[-12]
    living = 100 * (1 - np.exp(-0.1 * time))
    right = np.outer(poisson.pmf(range(170), living), poisson.pmf(range(540), 10 * time - living))
    p = run.states[-12]
    assert variation(p.to_dense(), right) < 1e-9 and run.error < 1e-9
    assert variation(sl.TT(p.cores).to_dense(), right) < 1e-9
    assert_allclose(run.means[-1], [99.326, 400.674], atol=1e-3)


def test_an_enzyme_keeps_its_sums_and_ends_with_all_product():
    system, start, end = networks.enzyme()
    run = evolved(system, start, end)
    assert_allclose(run.means[-1][[0, 3]], [31.589, 18.363], atol=1e-3)
    assert run.error == 0 and not run.verdict.remarks
    draws = sl.sample(run.states[-1], 500)
    assert (draws @ [[1, 0], [0, 1], [1, 1], [1, 0]] == [50, 10]).all()
    steady = sl.stationary(system.generator(), start=system.point_mass(start))
    assert steady.converged and steady.value[0, 10, 0, 50] == 1
    assert_allclose(sl.exact_evolution(system, start, [end])[0], run.states[-1].to_dense(), 1e-9)


def test_a_stiff_catalyst():
    run = evolved(*networks.catalyst())
    assert variation(run.marginals[-1][0], binom.pmf(range(51), 50, np.exp(-0.5))) < 1e-8
    assert run.means[-1][2] == pytest.approx(12.979, abs=1e-3)


def test_an_epidemic_against_simulation():
    system, start, end = networks.epidemic()
    simulation = sl.gillespie(system, start, [end], runs=2000)
    apart = np.abs(evolved(system, start, end).means[-1] - simulation.means[-1])
    assert (apart < 4 * simulation.mean_errors[-1]).all()


@pytest.mark.parametrize("fast", [1e4, 1e9])
def test_independent_molecules_at_stiff_rates(fast):
    """Each changes its form quickly and is lost slowly, so each form's count is binomial."""
    there, back = R((-1, +1), lambda a, b: fast * a), R((+1, -1), lambda a, b: 2 * fast * b)
    system = sl.ReactionSystem([400, 400], [there, back, R(-1, lambda b: b, at=1)])
    run = evolved(system, [150, 0], 3.0)
    # The slow eigenvalue of one molecule's generator, from their product and their sum.
    total = 3 * fast + 1
    slow = 2 * fast / (total + np.sqrt(total**2 - 4 * fast))
    chance = fast / (total - 2 * slow) * np.exp(-3 * slow)
    error = variation(run.marginals[-1][1], binom.pmf(range(400), 150, chance))
    assert error <= 2 * run.error + 1e-8 < 1e-3


def test_a_sum_or_a_saved_copy_of_a_generator_is_listed_too(tmp_path):
    system, start, end = networks.immigration()
    sl.save(system.generator(), tmp_path / "A.slim")
    run = sl.evolve(2 * sl.load(tmp_path / "A.slim"), system.point_mass(start), t_end=end / 8)
    assert run.method == "exact"
    assert run.means[-1][0] == pytest.approx(100 * (1 - np.exp(-1.25)))


def test_a_run_goes_on_from_a_state_of_another_or_from_any_train(tmp_path):
    system, start, _ = networks.immigration()
    first = evolved(system, start, 5.0)
    sl.save(first, tmp_path / "run.slim")
    saved, sent = sl.load(tmp_path / "run.slim"), pickle.loads(pickle.dumps(first))
    for p in (first.states[-1], saved.states[-1], sent.states[-1]):
        run = sl.evolve(system.generator(), p, tau=5.0, steps=1)
        assert run.method == "exact" and run.means[-1][0] == pytest.approx(100 * (1 - 1 / np.e))


def test_a_rank_cuts_the_states_and_keeps_the_marginals():
    system, start, end = networks.enzyme()
    run = sl.evolve(system.generator(), system.point_mass(start), t_end=end, rank=3)
    assert max(run.states[-1].ranks) == 3 and run.joint_error > 0.02 and run.verdict.remarks
    assert_allclose(sl.means(run.states[-1])[[0, 3]], [31.589, 18.363], atol=1e-3)


@pytest.mark.parametrize("d", [6, 10])
def test_a_list_that_will_spread_is_given_up_early(d, monkeypatch):
    sizes, listing = [0], MovingList._list
    monkeypatch.setattr(
        MovingList, "_list", lambda *args: (sizes.append(len(args[1])), listing(*args))
    )
    reactions = [R(+1, 2.0, at=0), R((-1, +1), lambda x, y: x), R(-1, lambda x: x, at=-1)]
    system = sl.ReactionSystem([24] * d, reactions)
    run = sl.evolve(system.generator(), system.point_mass([0] * d), tau=10, steps=1)
    assert run.method == "splitting" and max(sizes) < 150_000


def test_the_race_goes_to_the_train_where_that_is_quicker():
    system = sl.models.signal_cascade(d=5)
    run = sl.evolve(system.generator(), system.point_mass([0] * 5), t_end=60)
    assert run.converged and run.method == "splitting"


def test_few_particles_on_many_cells_are_listed():
    hops = [R((-1, +1), lambda a, b: a), R((+1, -1), lambda a, b: b)]
    run = evolved(sl.ReactionSystem([3] * 20, hops), [2] + [0] * 19, 30.0)
    line = np.eye(20, k=1) + np.eye(20, k=-1)
    walker = scipy.linalg.expm(30 * (line - np.diag(line.sum(axis=0))))[:, 0]
    assert_allclose(run.means[-1], 2 * walker, rtol=1e-9)
    cores_only = sl.TT(run.states[-1].cores)
    assert sl.pair_marginal(cores_only, 3, 9)[1, 1] == pytest.approx(2 * walker[3] * walker[9])


@pytest.mark.parametrize("size", [151, 1000])
def test_a_toggle_switch_in_a_box_that_is_large_to_be_safe(size):
    system = networks.toggle(size)[0]
    steady = sl.stationary(system.generator())
    assert steady.converged and steady.residual < 1e-9
    assert_allclose(sl.means(steady.value), [11.0178, 11.6308], atol=1e-4)


@pytest.mark.parametrize("switching", [1.0, 1e6])
def test_the_noise_of_a_gene(switching):
    """The variances follow from linear equations, as all rates are linear."""
    steady = sl.stationary(networks.gene(switching)[0].generator())
    drift = np.array([[-2 * switching, 0, 0], [10, -1, 0], [0, 2, -0.1]])
    covariance = scipy.linalg.solve_continuous_lyapunov(drift, -np.diag([switching, 10, 20]))
    assert steady.converged
    assert_allclose(sl.means(steady.value), [0.5, 5, 100], rtol=1e-6)
    assert_allclose(sl.variances(steady.value), np.diag(covariance), rtol=1e-5)


def test_a_peak_behind_a_deep_valley_is_found():
    """The first species has two peaks, with a valley of 1e-30 between; the second is Poisson."""
    count = np.arange(700)
    weights = 0.3 * poisson.pmf(count, 20) + 0.7 * poisson.pmf(count, 270)
    births = np.append(weights[1:] / weights[:-1] * count[1:], 0)
    assert weights[20:270].min() < 1e-30
    reactions = [R(+1, births, at=0), R(+1, 8.0, at=1), R(-1, lambda x: x)]
    steady = sl.stationary(sl.ReactionSystem([700, 600], reactions).generator())
    assert steady.converged and len(steady.value._codes) < 200_000
    assert variation(sl.marginals(steady.value)[0], weights) < 1e-6


def test_three_species_in_a_huge_box_are_poisson():
    passing = R((-1, +1), np.arange(1000.0)[:, None] * np.ones(1000))
    reactions = [R(+1, 6.0, at=0), passing, R(-1, np.arange(1000.0), at=-1)]
    steady = sl.stationary(sl.ReactionSystem([1000] * 3, reactions).generator())
    right = poisson.pmf(range(1000), 6)
    assert steady.converged and not steady.verdict.remarks
    assert (
        variation(sl.pair_marginal(steady.value, 0, 2), np.outer(right, right))
        <= steady.error + 1e-9
    )


def test_the_final_size_of_an_outbreak():
    system, start, _ = networks.outbreak()
    steady = sl.stationary(system.generator(), start=system.point_mass(start))
    assert steady.converged and steady.value[299, 0] == pytest.approx(1 / (1 + 2 * 299 / 300))
    escaped = sl.marginals(steady.value)[0]
    assert escaped[:150] @ np.arange(150) / escaped[:150].sum() == pytest.approx(61, abs=2)


def test_a_gambler_is_ruined_however_long_it_takes():
    """The drift is towards the middle, so either end is reached only after some 1e40 steps."""
    up, down = np.where(np.arange(201) < 100, 3.0, 1.0), np.where(np.arange(201) < 101, 1.0, 3.0)
    up[0] = down[-1] = 0
    system = sl.ReactionSystem([201], [R(+1, up), R(-1, down)])
    steady = sl.stationary(system.generator(), start=system.point_mass([100]))
    odds = np.cumprod([1, *(down[1:-1] / up[1:-1])])
    assert steady.converged and steady.value[200] == pytest.approx(odds[:100].sum() / odds.sum())


def test_nothing_to_do_in_a_large_box():
    system, start, _ = networks.birth_and_death()
    A, p0 = system.generator(), system.point_mass(start)
    assert sl.evolve(A, p0, tau=1.0, steps=0).means.tolist() == [start]
    assert sl.evolve(A, 0 * p0, t_end=1).states[-1].sum() == 0
    assert not sl.exact_evolution(system, 0 * p0, [1.0]).any()


def test_what_is_left_after_a_strong_leak():
    """The count of all arrivals is Poisson, and the run leaks once that passes the last state."""
    arrivals = [R(+1, 10.0, at=0), R(+1, 1.0, at=1), R(-1, lambda x: x, at=1)]
    system = sl.ReactionSystem([300, 400], arrivals, leak=True)
    left = evolved(system, [0, 0], 45.0).total_probability[-1]
    assert left == pytest.approx(poisson.cdf(299, 450), rel=1e-3, abs=0) and left < 1e-13
    with pytest.warns(sl.ConvergenceWarning, match="leak is too strong"):
        sl.evolve(system.generator(), system.point_mass([0, 0]), t_end=60)


def huge_cell():
    reactions = [R(+1, 2.0, at=0), R(-1, lambda m: m, at=0), R((0, +1), lambda m, p: 3.0 * m)]
    return sl.ReactionSystem([16, 32768], [*reactions, R(-1, lambda p: p / 8, at=1)])


def test_a_huge_cell_needs_no_blocks():
    system = huge_cell()
    A, p0 = system.generator(), system.point_mass([0, 0])
    assert sl.evolve(A, p0, t_end=200).means[-1][1] == pytest.approx(48, rel=1e-6)
    assert "32768" in repr(A).replace(",", "")
    for needs_blocks in (
        lambda: A.ranks,
        lambda: A @ p0,
        lambda: sl.evolve(A, p0, 1, 1, 4, "sdirk"),
    ):
        with pytest.raises(ValueError, match=r"cell 1 has 32,768 states, and the limit is about"):
            needs_blocks()


def test_the_blocks_of_a_large_generator_are_formed_when_asked_for():
    system = networks.toggle(70)[0]
    A = pickle.loads(pickle.dumps(system.generator()))
    x = sl.TT.from_dense(np.random.default_rng(0).random((70, 70)))
    assert "_shapes" not in vars(A) and A.S[0].shape == (70, 70)
    right = sl.sparse_generator(system) @ x.to_dense().ravel()
    assert_allclose((A @ x).to_dense().ravel(), right, atol=1e-9)


def test_too_many_rates_are_refused_before_they_are_computed():
    calls = []
    meet = R((-1, -1, 1), lambda a, b, c: calls.append(a) or a * b / (1 + c), name="meet")
    A = sl.ReactionSystem([500] * 3, [meet]).generator()
    with pytest.raises(ValueError, match=r"'meet' in each of 500 x 500 x 500 .* limit is"):
        A.ranks  # noqa: B018
    assert len(calls) < 1000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps this limit")
def test_a_lack_of_memory_names_its_cause():
    script = """
import resource, slimlab as sl
A = sl.ReactionSystem([16000], [sl.Reaction(+1, 1.0)]).generator()
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
A.ranks
"""
    last = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "memory that is free: cell 0 has 16,000 states" in last.splitlines()[-1]


def test_a_long_wait_is_announced_and_an_endless_one_refused(monkeypatch):
    system, start, end = networks.immigration()
    monkeypatch.setattr(policy, "LONG", 0.01)
    with pytest.warns(UserWarning, match="may take .* cell 1 has 540 states") as caught:
        evolved(system, start, end / 10)
    assert [w.filename for w in caught if "may take" in str(w.message)] == [__file__]
    monkeypatch.setattr(policy, "ENDLESS", 0.001)
    with pytest.raises(ValueError, match="longer than the limit"):
        evolved(system, start, end)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_an_endless_run_may_be_taken_state_by_state():
    system, start, _ = networks.immigration()
    runs = sl.iter_evolve(system.generator(), system.point_mass(start), 5.0, 10**6)
    assert next(run for run in runs if run.means[-1][0] > 50).times[-1] == 10


def test_a_list_takes_over_from_a_train_that_turns_out_slow(monkeypatch):
    monkeypatch.setattr(policy, "HEAD_START", 0)
    hop = R((-1, +1), lambda a, b: a > 0)
    system = sl.ReactionSystem([6] * 7, [hop], cyclic=True)
    runs = list(sl.iter_evolve(system.generator(), system.point_mass([5, 0] * 3 + [0]), 1.0, 40))
    assert [len(run.states) for run in runs] == list(range(1, 42)) and runs[-1].method == "exact"
    assert_allclose(runs[-1].means[-1], 15 / 7, atol=0.03)
