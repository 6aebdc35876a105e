"""The error estimate of `evolve`, against answers that no tensor train has touched."""

import contextlib
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import threadpoolctl
from helpers.common import as_if_large, dense_marginals, exclusion_process, total_variation
from helpers.processes import TEXTBOOK, measured_run, random_process, system_of
from helpers.questions import error_against_dense
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.time.problem import METHODS

NOISE = 0.002  # of the textbook's marginals
quiet = pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")


def worst(marginals, expected):
    return max(map(total_variation, marginals, expected, strict=True))


def true_error(run, system, start):
    return worst(
        run.marginals, list(map(dense_marginals, sl.exact_evolution(system, start, run.times)))
    )


def poisoned_surface(d, oxidation):
    return sl.ReactionSystem.from_text(f"""
        cells = {d}
        cyclic = true
        states = ["*", "O", "CO"]
        reactions = [
          {{ rule = "* -> CO", rate = 0.45 }},
          {{ rule = "* + * -> O + O", rate = 0.55 }},
          {{ rule = "CO + O -> * + *", rate = {oxidation}, mirror = true }},
        ]""")


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_processes(name):
    run = measured_run(TEXTBOOK[name])
    error = worst(run.marginals[5::5], TEXTBOOK[name]["marginals"])
    assert run.error <= 0.02 and error <= min(0.02, 2 * run.error + NOISE)
    assert_allclose([state.sum() for state in run.states], 1, atol=1e-8)
    assert total_variation(sl.marginals(run.states[-1]), run.marginals[-1]) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["contact, ring", "random walkers", "catalyst, poisoned start"])
def test_a_finer_accuracy_is_met(name):
    run = measured_run(TEXTBOOK[name], accuracy=0.003)
    assert worst(run.marginals[5::5], TEXTBOOK[name]["marginals"]) <= 0.003 + NOISE / 2


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(("stiff", "count"), [(False, 80), (True, 20)], ids=["mild", "stiff"])
def test_random_processes_are_right_or_flagged(stiff, count):
    flagged = 0
    for seed in range(count):
        system, start, end = random_process(
            seed, {2: 8, 3: 5} if stiff else {2: 12, 3: 8, 4: 6, 6: 5}, stiff=stiff
        )
        with as_if_large():
            run = sl.evolve(system.generator(), system.point_mass(start), end / 4, 4)
        error = true_error(run, system, start)
        assert not run.converged or error <= min(0.02, 2 * run.error + 1e-3), seed
        joint = error_against_dense(run.states[-1], sl.exact_evolution(system, start, [end])[0])
        assert not run.converged or joint <= min(0.02, 2 * run.joint_error + 1e-3), seed
        flagged += not run.converged
    assert flagged <= count / 20


@quiet
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 4, 8]), st.sampled_from(METHODS))
def test_any_rank_and_method_says_what_it_reached(seed, rank, method):
    system, start, end = random_process(seed, {2: 8, 3: 5})
    run = sl.evolve(system.generator(), system.point_mass(start), min(end, 4) / 8, 8, rank, method)
    assert max(max(state.ranks) for state in run.states) <= rank
    assert not run.converged or true_error(run, system, start) <= 2 * run.error + 1e-3


def test_tol_and_step_tol_bound_their_parts():
    system, start = sl.models.toll_station(7, 5), [4, 0] * 3 + [4]
    with as_if_large():
        plain, fine = (
            sl.evolve(system.generator(), system.point_mass(start), 1.0, 2, **options)
            for options in ({}, {"tol": 1e-5, "step_tol": 5e-4})
        )
    assert fine.truncation_errors.max() <= 1e-5 < plain.truncation_errors.max()
    assert true_error(fine, system, start) < 1e-3 < true_error(plain, system, start)


def test_runs_grow_by_one_state_though_they_go_back():
    system = exclusion_process(20, 0.2, 0.2)
    runs = list(sl.iter_evolve(system.generator(), system.point_mass([0] * 20), t_end=100))
    assert [len(run.states) for run in runs] == list(range(1, len(runs) + 1))
    assert all((run.times == runs[-1].times[: len(run.times)]).all() for run in runs)
    assert runs[-1].times[-1] == 100 and runs[-1].converged
    assert pickle.loads(pickle.dumps(runs[-1])).error == runs[-1].error


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_correlated_start_and_an_operator_of_blocks(cyclic):
    system, _, _ = random_process(4, {3: 7})
    system = sl.ReactionSystem(system.sizes, system.reactions, cyclic)
    p0 = 3 * system.point_mass([0] * 7) + system.point_mass([2] * 7) + system.point_mass([1] * 7)
    with as_if_large():
        run = sl.evolve(0.5 * system.generator(), p0, 1.0, 2, accuracy=0.003)
    exact = sl.exact_evolution(system, p0, [1.0])[0]
    assert run.method == "splitting" and run.total_probability == pytest.approx(5)
    assert_allclose(
        sl.pair_marginal(run.states[-1], 3), exact.sum((0, 1, 2, 5, 6)) / exact.sum(), atol=3e-3
    )


@pytest.mark.parametrize("n", [800, 3000])
def test_one_large_cell(n):
    system = sl.ReactionSystem([n], [sl.Reaction(1, 5e3), sl.Reaction(-1, lambda x: 10.0 * x)])
    run = sl.evolve(system.generator(), system.point_mass([0]), t_end=4)
    exact = [[scipy.stats.poisson.pmf(range(n), 500 * (1 - np.exp(-10 * t)))] for t in run.times]
    assert worst(run.marginals, exact) <= min(0.02, 2 * run.error + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_an_instant_reaction(large):
    system, slower = poisoned_surface(6, 1e20), sl.sparse_generator(poisoned_surface(6, 1e7))
    with as_if_large() if large else contextlib.nullcontext():
        run = sl.evolve(system.generator(), system.point_mass([0] * 6), 2.0, 1)
    exact = scipy.linalg.expm(2 * slower.toarray())[:, 0].reshape(system.sizes)
    assert total_variation(run.marginals[-1], dense_marginals(exact)) < (0.02 if large else 1e-6)


def test_rates_that_rounding_would_lose_are_refused():
    system = sl.ReactionSystem([12] * 9, [sl.Reaction(1, 1.0), sl.Reaction((-1, -1), 1e20)])
    with pytest.raises(ValueError, match="too far apart"):
        sl.evolve(system.generator(), system.point_mass([0] * 9), t_end=1)


@pytest.mark.slow
@pytest.mark.parametrize(("k_ad_co", "t_end"), [(1e4, 3e-3), (1e6, 1e-4), (1e8, 5e-6)])
def test_co_oxidation_in_time_against_gillespie(k_ad_co, t_end):
    system = sl.models.co_oxidation(20, k_ad_co)
    run = sl.evolve(system.generator(), system.point_mass([0] * 20), t_end=t_end)
    simulation = sl.gillespie(system, [0] * 20, run.times[1::6], runs=1500)
    simulated = np.mean(simulation.marginals, axis=1, keepdims=True).repeat(20, axis=1)
    assert worst(run.marginals[1::6], simulated) < 0.02


@pytest.mark.slow
def test_fast_transport_is_not_taken_for_settled():
    """Windows cannot follow particles that cross many cells in a step, so SDIRK takes over."""
    reactions = [
        sl.Reaction(1, 300.0, at=0),
        sl.Reaction((-1, 1), 1e3),
        sl.Reaction(-1, 400.0, at=-1),
    ]
    system = sl.ReactionSystem([2] * 9, reactions)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([0] * 9), t_end=100)
    assert run.method == "sdirk" and true_error(run, system, [0] * 9) < 0.02


@pytest.mark.parametrize(("leak", "words"), [(False, r"up to 45%, and 'birth'"), (True, "90% of")])
def test_a_full_cell_or_a_leak_gets_a_remark(leak, words):
    def run(n, t_end):
        reactions = [
            sl.Reaction(1, lambda x: 0.5 + 2 * x, name="birth"),
            sl.Reaction(-1, lambda x: x),
        ]
        system = sl.ReactionSystem([n], reactions, leak=leak)
        return sl.evolve(system.generator(), system.point_mass([5]), t_end=t_end)

    (remark,) = run(60, 4).verdict.remarks
    assert words in remark and remark in str(run(60, 4).verdict)
    assert run(60, 0.3).verdict.remarks == ()


def test_a_leak_in_a_train():
    system = sl.models.toll_station(7, 3, leak=True)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([2] * 7), 0.25, 4)
    exact = sl.exact_evolution(system, [2] * 7, run.times).reshape(5, -1).sum(axis=1)
    assert_allclose(run.total_probability, exact, atol=5e-3)
    assert true_error(run, system, [2] * 7) < 0.02 and "leaked" in run.verdict.remarks[0]


def test_there_is_no_estimate_without_a_distribution():
    H = sl.models.oscillators(3, 2)
    ground = sl.ground_state(H)
    assert ground.error is None and sl.evolve(H, ground.value, 0.01, 2).error is None
    with pytest.raises(ValueError, match="accuracy is an error in probability"):
        sl.evolve(H, ground.value, t_end=1, accuracy=98)


def test_solvers_use_one_blas_thread_and_put_the_setting_back():
    def threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["internal_api"] == "openblas"
        }

    system, seen = sl.models.toll_station(3, 3), []
    A, p0 = system.generator(), system.point_mass([0] * 3)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        sl.solve(sl.identity(A.shape) - A, p0, callback=lambda *_: seen.append(threads()))
        assert all(threads() == before for _ in sl.iter_evolve(A, p0, 0.1, 2))
        with pytest.raises(ZeroDivisionError):
            sl.solve(A, p0, callback=lambda *_: 1 / 0)
        assert threads() == before and all(found <= {1} for found in seen) and seen


@pytest.mark.slow
def test_a_particle_that_races_round_a_ring_is_spread_over_it():
    """A slow reaction sets it free, when the steps are already far too long to follow it."""
    hop = sl.Reaction((-1, 1), np.outer([0, 1, 0], [500, 0, 0]))
    system = sl.ReactionSystem([3] * 6, [hop, sl.Reaction(-1, [0, 0, 0.5])], cyclic=True)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([2] + [0] * 5), 1.0, 8)
    free = np.array(run.marginals)[:, :, 1]
    assert_allclose(free, np.outer(1 - np.exp(-0.5 * run.times), np.ones(6) / 6), atol=0.02)


@pytest.mark.parametrize(("change", "records"), [(1.0, 100), (5.0, 300), (0.3, 60)])
def test_the_estimate_holds_where_the_coarse_steps_span_many_records(change, records):
    system, start = sl.models.toll_station(5, 7, change_rate=change), [3, 6, 0, 3, 1]
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), 10 / records, records)
    assert run.converged and true_error(run, system, start) <= min(2 * run.error, 0.02)


def test_three_cell_terms_converge_at_a_lower_order_and_the_estimate_knows_it():
    reactions = [
        sl.Reaction(-1, 0.276),
        sl.Reaction((-1, +1), 0.746),
        sl.Reaction((-1, +1, 0), lambda a, b, c: 3.06 * c),
        sl.Reaction((-1, 0, 0), lambda a, b, c: 0.12 * (1 - b) * c),
    ]
    system, start = sl.ReactionSystem([2] * 12, reactions), [0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0]
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), 0.443, 8, accuracy=0.004)
    assert run.converged and true_error(run, system, start) <= min(2 * run.error, 0.004)


@pytest.mark.parametrize("cells", [4, 20])
def test_a_cell_that_holds_all_molecules_blocks_nothing(cells):
    hops = [sl.Reaction((-1, +1), lambda a, b: a), sl.Reaction((+1, -1), lambda a, b: b)]
    system = sl.ReactionSystem([6] * cells, hops)

    def remarks(*start):
        p0 = system.point_mass([*start, *[0] * (cells - len(start))])
        return sl.evolve(system.generator(), p0, t_end=1).verdict.remarks

    assert remarks(5) == ()
    assert "is then blocked" in remarks(5, 5)[0]


def test_a_given_rank_is_not_blamed_for_what_long_steps_magnify():
    model = TEXTBOOK["exclusion, shock line"]
    system = system_of(model)
    start, tau = system.point_mass(model["start"]), model["t_end"] / 20
    run = sl.evolve(system.generator(), start, tau, 20, rank=8)
    assert run.converged and total_variation(run.marginals[-1], model["marginals"][-1]) < 0.01
