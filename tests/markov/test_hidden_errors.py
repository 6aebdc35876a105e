"""Errors that two ranks can share: traps, other phases, and the error of a start."""

import warnings

import numpy as np
import pytest
import scipy.sparse.linalg
from helpers.common import as_if_large, total_variation
from helpers.processes import random_process
from helpers.rare import all_in, contact, front, road
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import slimlab as sl

R = sl.Reaction
quiet = pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")
SPECTATORS = {  # their sizes, and their reactions from a first cell
    "spin": ([2], lambda k: [R(+1, 1.0, at=k), R(-1, 2.0, at=k)]),
    "clocks": ([3, 3], lambda k: [R(+1, 2.0, at=[k, k + 1]), R(-2, 2.0, at=[k, k + 1])]),
    "road": (
        [2] * 3,
        lambda k: [R(+1, 1.0, at=k), R((-1, 1), 1.0, at=[k, k + 1]), R(-1, 1, at=-1)],
    ),
}


def beside(chain, spectators):
    """The same chain, and after it cells that cannot matter to it."""
    (sizes, reactions), d = SPECTATORS[spectators], len(chain.sizes)
    own = [
        R(
            r.change,
            r.propensity,
            [k % d for k in r.at or range(d - len(r.change) + 1)],
            name=r.name,
        )
        for r in chain.reactions
    ]
    return sl.ReactionSystem([*chain.sizes, *sizes], own + reactions(d))


@quiet
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(list(SPECTATORS)))
def test_cells_that_cannot_matter_change_no_answer(seed, spectators):
    """Alone, the chain is solved on a list. Beside the others, it is solved on a train."""
    drawn, start, end = random_process(seed, {2: 6, 3: 4})
    noise = [R(+1, 0.2, name="up"), R(-1, 0.3)]
    chain = sl.ReactionSystem(drawn.sizes, [*drawn.reactions, *noise])
    d, event = len(start), {0: 1 - min(start[0], 1), 1: 1}

    def answers(system):
        state = [*start, *[0] * (len(system.sizes) - d)]
        run = sl.evolve(system.generator(), system.point_mass(state), t_end=min(end, 3))
        steady = sl.stationary(system.generator())
        wait = sl.first_passage(system, state, event)
        return run, steady, wait, sl.leading_mode(system.generator(tilt={"up": -0.5}))

    right = answers(chain)
    with as_if_large():
        run, steady, wait, mode = found = answers(beside(chain, spectators))
    assert all(result.converged for result in found)
    assert total_variation(run.marginals[-1][:d], right[0].marginals[-1]) < 0.02
    assert total_variation(sl.marginals(steady.value)[:d], sl.marginals(right[1].value)) < 0.02
    assert wait.mean == pytest.approx(right[2].mean, rel=0.02)
    assert mode.eigenvalue == pytest.approx(right[3].eigenvalue, rel=1e-3)


def zipper(barrier, well):
    """The number of closed cells is a birth and death process. Also the wait from 1 until 0."""
    n = barrier + well
    up, down = np.where(np.arange(n + 1) < barrier, 0.1, 1), np.ones(n + 1)
    down[barrier + 1 :] = 0.07
    reactions, wait = [R(-1, down[n], at=n - 1)], 1 / down[n]
    for k in range(n - 1, 0, -1):
        reactions.append(R((0, 1), [[0, 0], [up[k], 0]], at=k - 1))
        reactions.append(R((-1, 0), [[0, 0], [down[k], 0]], at=k - 1))
        wait = (1 + up[k] * wait) / down[k]
    return sl.ReactionSystem([2] * n, reactions), wait


@quiet
@pytest.mark.parametrize(
    ("barrier", "well", "is_resolved"), [(10, 8, True), (12, 4, True), (14, 14, False)]
)
def test_a_trap_is_counted_or_named(barrier, well, is_resolved):
    chain, exact = zipper(barrier, well)
    with as_if_large():
        wait = sl.first_passage(beside(chain, "spin"), [1] + [0] * (barrier + well), {0: 0})
    assert wait.converged == is_resolved
    if is_resolved:
        assert wait.mean == pytest.approx(exact, rel=0.02)
    else:
        assert "hardly ever leaves" in str(wait.verdict)


@pytest.mark.parametrize(("d", "spectators"), [(14, "clocks"), (30, "spin")])
def test_the_quiet_phase_is_found(d, spectators):
    """With deaths made costly, the nearly empty lattice leads."""
    chain = sl.ReactionSystem([2] * d, [*contact(d, 4.0).reactions, R(+1, 1e-3)])
    tilt = {"recovery": -0.02}
    with as_if_large():
        mode = sl.leading_mode(beside(chain, spectators).generator(tilt=tilt))
    assert mode.converged and -1e-3 * d <= mode.eigenvalue < 0  # the empty state bounds it
    if d < 20:
        untilted = sl.sparse_generator(chain)
        deaths = scipy.sparse.triu(untilted, 1)  # each lowers the index of a state
        exact = scipy.sparse.linalg.eigs(untilted + np.expm1(-0.02) * deaths, 1, which="LR")[0]
        assert mode.eigenvalue == pytest.approx(exact[0].real, rel=1e-3)


@pytest.fixture(scope="module")
def rough_road(tmp_path_factory):
    """A state from a run that was not watched, as it comes back from a file."""
    system, path = road(16, 0.3), tmp_path_factory.mktemp("runs") / "run.slim"
    with as_if_large():
        sl.save(sl.evolve(system.generator(), system.point_mass([0] * 16), t_end=8), path)
    return system.generator(), sl.load(path)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_second_run_knows_the_noise_of_its_start(rough_road, is_large):
    (A, first), event = rough_road, all_in((3, 7, 10, 11, 13, 15), 1)  # about 4e-15
    with as_if_large() if is_large else warnings.catch_warnings():
        second = sl.evolve(A, first.states[-1], t_end=0.1)
        with pytest.warns(sl.ConvergenceWarning, match="watched error"):
            sl.evolve(A, first.states[-1], 1e-6, 1, watch=lambda p: sl.probability(p, event))
        assert sl.evolve(A, first.states[-1], 0.1, 1, watch=lambda p: sl.means(p)[0]).converged
    assert second.converged and second.joint_error >= first.joint_error / 2 > 1e-3
    with pytest.warns(sl.ConvergenceWarning, match="lost in the noise"):
        sl.probability(second.states[-1], event)


def test_no_run_is_finer_than_its_start(rough_road):
    A, first = rough_road
    with pytest.warns(sl.ConvergenceWarning, match="The start came from a solver"):
        sl.evolve(A, 2 * first.states[-1], t_end=0.1, accuracy=1e-4)


def test_two_watched_runs_keep_a_tail():
    system, p = front(64), front(64).point_mass([1] + [0] * 63)
    for _ in range(2):
        run = sl.evolve(system.generator(), p, 2.0, 1, watch=lambda p: sl.probability(p, {15: 1}))
        p = run.states[-1]
    assert run.converged and run.watched[-1] == pytest.approx(poisson.sf(14, 4), rel=0.02)


@pytest.mark.parametrize(
    "watch", [lambda p: 1 - p.sum(), lambda p: 1 - sl.probability(p, {0: range(105)})]
)
def test_a_difference_that_is_only_rounding_is_flagged(watch):
    system = sl.ReactionSystem([200], [R(+1, 1.0), R(-1, lambda n: 0.025 * n)])
    A = system.generator(until={0: range(110, 200)})
    with pytest.warns(sl.ConvergenceWarning, match="watched error"):
        sl.evolve(A, system.point_mass([40]), t_end=100, watch=watch)
