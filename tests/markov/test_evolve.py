import itertools

import numpy as np
import pytest
import scipy.linalg
from helpers.common import (
    as_if_large,
    dense_marginals,
    glauber_ring,
    random_system,
    random_train,
    reference,
    total_variation,
    transverse_ising,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.core.trains.core_ops import scaled_norm

quiet = pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")


def errors_against(run, expected, tau):
    """The largest error in a mean, and in total variation."""
    steps = [round(time / tau) for time in expected["times"]]
    pairs = zip(steps, expected["marginals"], strict=True)
    variation = max(total_variation(run.marginals[step], tables) for step, tables in pairs)
    return np.abs(run.means[steps] - expected["means"]).max(), variation


def test_the_papers_run_has_small_residuals_and_is_flagged():
    system = sl.models.toll_station()
    with pytest.warns(sl.ConvergenceWarning, match="estimated error.*total probability") as caught:
        run = sl.evolve(
            system.generator(), system.point_mass([5] * 20), 0.1, 300, 10, "implicit_euler"
        )
    assert len(caught) == 1 and not run.converged
    assert len(run.residuals) == 300 and len(run.states) == len(run.times) == 301
    assert run.residuals.max() < 0.05
    assert run.states[-1].sum() > 1.5
    mean_error, variation = errors_against(run, reference("toll_printed"), 0.1)
    assert mean_error < 0.2 and run.error == pytest.approx(variation, rel=0.3)


@pytest.mark.parametrize("positions", ["printed", "even"])
def test_the_default_method_on_the_toll_station(positions):
    system = sl.models.toll_station(positions=positions)
    run = sl.evolve(system.generator(), system.point_mass([5] * 20), tau=0.1, steps=300, rank=10)
    mean_error, variation = errors_against(run, reference(f"toll_{positions}"), 0.1)
    assert run.method == "splitting" and max(run.states[-1].ranks) == 10
    assert mean_error < 0.03 and variation <= 0.015
    assert_allclose([state.sum() for state in run.states], 1, atol=1e-9)


def test_the_default_method_on_the_cascade():
    system = sl.models.signal_cascade()
    run = sl.evolve(system.generator(), system.point_mass([0] * 20), tau=2, steps=150, rank=6)
    mean_error, variation = errors_against(run, reference("cascade"), 2)
    assert mean_error < 0.15 and variation <= 0.025
    assert_allclose(run.total_probability, 1, atol=1e-8)
    assert_allclose(run.means[:, 0], 10 * (1 - np.exp(-0.07 * run.times)), atol=1e-6)


def test_a_cascade_that_runs_from_right_to_left():
    forward = sl.models.signal_cascade(3, 40)
    source, production, decay = forward.reactions
    reactions = [
        sl.Reaction(1, source.propensity, at=-1),
        sl.Reaction((1, 0), production.propensity.T),
        decay,
    ]
    systems = forward, sl.ReactionSystem(forward.sizes, reactions)
    runs = [sl.evolve(s.generator(), s.point_mass([0] * 3), 1, 10, rank=6) for s in systems]
    assert runs[1].method == "splitting"
    assert_allclose(runs[0].means, runs[1].means[:, ::-1], atol=1e-6)


@pytest.mark.parametrize("rank", [1, 2])
def test_too_low_a_rank_is_flagged(rank):
    system = sl.models.toll_station(8)
    with pytest.warns(sl.ConvergenceWarning, match="truncation error"):
        run = sl.evolve(system.generator(), system.point_mass([5] * 8), 0.1, 50, rank=rank)
    assert max(run.states[-1].ranks) == rank


@quiet
@pytest.mark.parametrize(("method", "theta"), [("implicit_euler", 1), ("crank_nicolson", 0.5)])
@pytest.mark.parametrize(("cyclic", "plain"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("rank", [2, 99, None])
def test_residuals_equal_the_dense_values(method, theta, cyclic, plain, rank):
    system = random_system(np.random.default_rng(3), [3, 4, 3, 4], cyclic, connected=True)
    A, taus = system.generator(), [0.1, 0.3, 0.05, 0.2]
    operator = sl.TTOperator(A.cores) if plain else A
    run = sl.evolve(operator, 3 * system.point_mass([1] * 4), taus, rank=rank, method=method)
    dense = [state.to_dense().ravel() for state in run.states]
    expected = [
        np.linalg.norm(new - old - tau * A.to_dense() @ (theta * new + (1 - theta) * old))
        / np.linalg.norm(old)
        for tau, (old, new) in zip(taus, itertools.pairwise(dense), strict=True)
    ]
    assert_allclose(run.residuals, expected, rtol=1e-9, atol=1e-13)
    assert_allclose(run.times, np.cumsum([0, *taus]))
    assert rank == 2 or run.residuals.max() < 1e-9


@quiet
@pytest.mark.parametrize(
    ("method", "order"),
    [("implicit_euler", 1), ("crank_nicolson", 2), ("splitting", 2), ("sdirk", 2)],
)
def test_order_of_convergence(method, order):
    system = sl.models.toll_station(4, 3, change_rate=1.0)
    A, p0 = system.generator(), system.point_mass([2, 0, 1, 2])
    exact = sl.exact_evolution(system, [2, 0, 1, 2], [1.0])[0]
    coarse, fine = (
        np.linalg.norm(sl.evolve(A, p0, 1 / n, n, 99, method).states[-1].to_dense() - exact)
        for n in (20, 40)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.integers(1, 5), st.booleans(), st.sampled_from([(1, 2), (1, 2, 3)])
)
def test_the_default_method_on_random_systems(seed, d, cyclic, widths):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 4, d)
    system, start = random_system(random, sizes, cyclic and d > 2, widths), random.integers(sizes)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), tau=0.5, steps=4)
    assert run.method != "exact"
    for state, exact in zip(run.states, sl.exact_evolution(system, start, run.times), strict=True):
        assert total_variation(sl.marginals(state), dense_marginals(exact)) < 0.02
        assert state.sum() == pytest.approx(1, abs=1e-8)


def test_a_step_that_is_too_long_is_divided():
    system = sl.models.toll_station(4, 6)
    taus = [1e-3] * 4 + [5.0, 5.0]  # the short ones must not put the control to sleep
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([5, 0, 5, 0]), taus)
    assert run.method == "splitting"
    exact = sl.exact_evolution(system, [5, 0, 5, 0], run.times)
    assert total_variation(run.marginals[-1], dense_marginals(exact[-1])) < 0.015


def test_short_steps_still_let_the_rank_grow():
    system = sl.models.toll_station(4, 4)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([3, 0, 3, 0]), 1e-3, 300, tol=1e-2)
    assert run.method == "splitting"
    exact = sl.exact_evolution(system, [3, 0, 3, 0], [0.3])[0]
    assert total_variation(run.marginals[-1], dense_marginals(exact)) < 2e-2
    assert max(run.states[-1].ranks) > 1


@pytest.mark.parametrize("k_ad_co", [1e4, 1e9])
def test_stiff_rates_with_chosen_steps(k_ad_co):
    system = sl.models.co_oxidation(5, k_ad_co)
    run = sl.evolve(system.generator(), system.point_mass(["empty"] * 5), t_end=1.0)
    assert run.method == "exact" and run.times[-1] == 1 and len(run.times) < 200
    for tables, exact in zip(
        run.marginals[::9], sl.exact_evolution(system, [0] * 5, run.times[::9]), strict=True
    ):
        assert total_variation(tables, dense_marginals(exact)) < 0.01
    assert_allclose(
        run.marginals[-1][0], dense_marginals(sl.exact_stationary(system))[0], rtol=1e-3
    )


def test_a_stiff_ring_of_twenty_against_gillespie():
    system = sl.models.co_oxidation()
    run = sl.evolve(
        system.generator(), system.point_mass([0] * 20), 2e-8, 1, rank=16, accuracy=0.005
    )
    simulated = np.mean(sl.gillespie(system, [0] * 20, [2e-8], runs=4000).marginals[0], axis=0)
    assert total_variation(run.marginals[-1], [simulated] * 20) < 0.01


@pytest.mark.parametrize("d", [3, 20, 200])
def test_glauber_magnetisation(d):
    system = glauber_ring(d, 0.6)
    run = sl.evolve(system.generator(), system.point_mass([0] * d), tau=0.25, steps=4, rank=8)
    assert_allclose(1 - 2 * run.means, np.outer(np.exp(-0.4 * run.times), np.ones(d)), atol=2e-3)


@quiet
@pytest.mark.parametrize("method", ["auto", "implicit_euler"])
def test_a_thousand_cells_stay_finite(method):
    system = sl.models.toll_station(1000, 4)
    run = sl.evolve(system.generator(), system.point_mass([2] * 1000), 0.01, 2, 4, method)
    assert np.isfinite(run.means).all() and np.isfinite(run.residuals).all()
    assert method != "auto" or run.states[-1].sum() == pytest.approx(1)


def test_evolution_in_qtt_form():
    system = sl.models.signal_cascade(3, 8)
    A, p0 = sl.to_qtt(system.generator()), sl.to_qtt(system.point_mass([0] * 3))
    with as_if_large():
        run = sl.evolve(A, p0, 1.0, 4, accuracy=0.005)
    assert run.method == "sdirk"
    exact = sl.exact_evolution(system, [0] * 3, [4.0])[0]
    assert_allclose(sl.from_qtt(run.states[-1], system.sizes).to_dense(), exact, atol=2e-3)


def test_a_leak_loses_the_right_amount():
    system = sl.models.toll_station(3, 3, leak=True)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([2] * 3), 0.05, 20)
    assert run.method == "splitting"
    exact = sl.exact_evolution(system, [2] * 3, [1.0]).sum()
    assert exact < 0.9 and run.total_probability[-1] == pytest.approx(exact, abs=1e-3)


def test_an_operator_that_is_no_generator():
    H, x = -1 * transverse_ising(4), random_train(np.random.default_rng(0), [2] * 4, 2)
    with as_if_large():
        run = sl.evolve(H, x, 0.02, 10, accuracy=1e-3)
    assert run.method == "sdirk"
    expected = scipy.linalg.expm(0.2 * H.to_dense()) @ x.to_dense().ravel()
    assert np.linalg.norm(run.states[-1].to_dense().ravel() - expected) < 1e-3 * np.linalg.norm(
        expected
    )


def test_a_run_can_be_consumed_and_stopped(capsys):
    system = sl.models.toll_station(3, 4)
    arguments = system.generator(), system.point_mass([1] * 3), 0.1
    so_far = list(itertools.islice(sl.iter_evolve(*arguments, 10**5, method="splitting"), 4))
    assert [len(run.states) for run in so_far] == [1, 2, 3, 4]
    assert not capsys.readouterr().err
    whole = sl.evolve(*arguments, t_end=0.35, method="splitting", progress=True)
    assert "100%" in capsys.readouterr().err
    assert_allclose(whole.times, [0, 0.1, 0.2, 0.3, 0.35])
    assert_allclose(whole.means[:4], so_far[-1].means)


@pytest.mark.parametrize(("field", "method"), [(1.0, "splitting"), (-1.0, "sdirk")])
@pytest.mark.parametrize("shift", [0, 400])
def test_an_operator_that_grows_is_followed_with_its_norm(field, method, shift):
    """The field's sign changes no norm. With the shift, the norm is no float."""
    H = transverse_ising(20, field) - shift * sl.identity([2] * 20)
    run = sl.evolve(-1 * H, sl.TT.from_vectors([[1, 0]] * 20), t_end=2)
    norm, exponent = scaled_norm(run.states[-1].cores)
    assert run.converged and run.method == method and run.error is None
    assert np.log(norm) + exponent * np.log(2) - 2 * shift == pytest.approx(48.7165, abs=0.01)


def test_a_small_operator_may_grow_beyond_any_float():
    H = transverse_ising(4)
    run = sl.evolve(-1 * H, sl.TT.from_vectors([[1, 0]] * 4), tau=200.0, steps=2)
    logarithms = [np.log(n) + e * np.log(2) for n, e in (scaled_norm(p.cores) for p in run.states)]
    assert logarithms[2] - logarithms[1] == pytest.approx(
        -200 * np.linalg.eigvalsh(H.to_dense())[0]
    )


def test_only_a_process_is_sent_to_a_simulation():
    x = random_train(np.random.default_rng(0), [2] * 4, 2)
    checks = sl.evolve(transverse_ising(4), x, t_end=1).verdict.checks
    assert checks and not any("gillespie" in check.remedy for check in checks)
