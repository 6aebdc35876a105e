"""Rates that change in time, against closed forms and SciPy's integrator."""

import itertools
import math
from contextlib import nullcontext

import numpy as np
import pytest
from helpers.common import as_if_large, dense_marginals, total_variation, transverse_ising
from helpers.processes import random_process
from helpers.questions import error_against_dense
from helpers.rare import road
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.stats import poisson

import slimlab as sl

R = sl.Reaction
EITHER_WAY = pytest.mark.parametrize("way", [nullcontext, as_if_large], ids=["list", "train"])
DRIVES = {  # each with the times at which it jumps, before t = 12
    "sine": (lambda t: 1 + math.sin(t), []),
    "sine in step with the records": (lambda t: 1 - math.cos(2 * math.pi * t), []),
    "light": (lambda t: 2.0 * (t % 3.7 < 1.3), [1.3, 3.7, 5, 7.4, 8.7, 11.1]),
    "light on the records": (lambda t: 2.0 * (t % 4 >= 2), [2, 4, 6, 8, 10]),
    "pulse": (lambda t: 12.0 * (7.31 < t < 7.4), [7.31, 7.4]),
}


def integrated(matrix, first, times, jumps=()):
    """The vector at each of the times."""
    found = {0.0: first}
    for early, late in itertools.pairwise(np.union1d(times, jumps).tolist()):

        def slope(t, p, early=early, late=late):
            return matrix(min(max(t, early + 1e-9), late - 1e-9)) @ p

        found[late] = solve_ivp(slope, (early, late), found[early], rtol=1e-7, atol=1e-10).y[:, -1]
    return [found[time] for time in times]


def linear_in(rate, systems):
    off, on = map(sl.sparse_generator, systems)
    return lambda t: off + rate(t) * (on - off)


@EITHER_WAY
@pytest.mark.parametrize("name", DRIVES)
def test_a_driven_road_is_right_at_every_time(name, way):
    (entry, jumps), start = DRIVES[name], road(8).point_mass([0] * 8)
    with way():
        run = sl.evolve(lambda t: road(8, entry(t)).generator(), start, tau=1, t_end=12)
    assert run.converged and run.times.tolist() == list(range(13))
    assert run.method == ("exact" if way is nullcontext else "splitting")
    matrix = linear_in(entry, (road(8, 0.0), road(8, 1.0)))
    exact = integrated(matrix, start.to_dense().ravel(), run.times, jumps)
    errors = [
        error_against_dense(p, q.reshape(p.shape)) for p, q in zip(run.states, exact, strict=True)
    ]
    assert max(errors) <= min(0.02, 2 * run.joint_error + 1e-3)


@pytest.mark.parametrize("name", ["sine", "light"])
def test_the_first_cell_of_a_long_road_of_independent_cars(name):
    """Each cell holds a Poisson number, and the first one's mean is a convolution."""
    entry, jumps = DRIVES[name]

    def pipe(t):
        hop, leave = R((-1, +1), lambda x, y: x), R(-1, lambda x: x, at=-1)
        return sl.ReactionSystem([9] * 20, [R(+1, entry(t), at=0), hop, leave]).generator()

    run = sl.evolve(pipe, sl.TT.from_vectors([np.eye(9)[0]] * 20), t_end=6)
    mean = quad(lambda s: entry(s) * math.exp(s - 6), 0, 6, points=[t for t in jumps if t < 6])[0]
    assert run.converged and run.method == "splitting"
    assert total_variation([run.marginals[-1][0]], [poisson.pmf(range(9), mean)]) < 0.02


@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.floats(0.3, 9), st.booleans())
def test_a_mixture_of_two_random_processes_is_right_or_flagged(seed, period, is_smooth):
    (first, start, _), (second, *_) = (random_process(seed + k, {2: 6}) for k in (0, 1))
    systems = [sl.ReactionSystem(first.sizes, s.reactions, s.cyclic) for s in (first, second)]

    def share(t):
        return math.sin(t / period) ** 2 if is_smooth else 1.0 * (t % period > period / 3)

    off, on = (system.generator() for system in systems)
    with as_if_large():
        run = sl.evolve(
            lambda t: (1 - share(t)) * off + share(t) * on, first.point_mass(start), 1, 3
        )
    jumps = np.add.outer(period * np.arange(11), [0, period / 3]).ravel()
    first = first.point_mass(start).to_dense().ravel()
    exact = integrated(linear_in(share, systems), first, run.times, jumps[jumps < 3])
    tables = [dense_marginals(p.reshape([2] * 6)) for p in exact]
    assert not run.converged or max(map(total_variation, run.marginals, tables, strict=True)) < 0.02


def test_a_large_cell_and_a_watched_tail():
    def gene(t):
        return sl.ReactionSystem([5000], [R(+1, 20 * (1 + math.sin(t))), R(-1, np.arange(5000.0))])

    run = sl.evolve(
        lambda t: gene(t).generator(), gene(0).point_mass([0]), t_end=2,
        watch=lambda p: sl.probability(p, {0: range(70, 200)}),
    )  # fmt: skip
    mean = quad(lambda s: 20 * (1 + math.sin(s)) * math.exp(s - 2), 0, 2)[0]
    assert run.method == "exact" and run.watched[-1] == pytest.approx(
        poisson.sf(69, mean), rel=0.02
    )


def test_fast_cells_follow_a_slow_drive():
    def switches(t):
        reactions = [R(+1, 1e5 * (1.5 + math.sin(t))), R(-1, 1e5), R((-1, +1), 1.0)]
        return sl.ReactionSystem([2] * 10, reactions).generator()

    with as_if_large():
        run = sl.evolve(switches, sl.TT.from_vectors([[1, 0]] * 10), 0.5, 4)
    on = 1.5 + np.sin(run.times[1:])
    assert run.converged
    assert_allclose(run.means[1:, 4], on / (1 + on), atol=0.02)


@pytest.mark.filterwarnings("ignore::slimlab.ConvergenceWarning")
@pytest.mark.parametrize("method", ["implicit_euler", "crank_nicolson", "splitting", "sdirk"])
def test_steps_that_are_given_say_what_they_miss(method):
    (entry, jumps), start = DRIVES["light"], road(5).point_mass([0] * 5)
    run = sl.evolve(lambda t: road(5, entry(t)).generator(), start, 0.5, 8, method=method)
    matrix = linear_in(entry, (road(5, 0.0), road(5, 1.0)))
    exact = integrated(matrix, start.to_dense().ravel(), run.times, jumps[:2])
    tables = [dense_marginals(p.reshape([2] * 5)) for p in exact]
    error = max(map(total_variation, run.marginals, tables, strict=True))
    assert not run.converged and run.error == pytest.approx(error, rel=0.1)


def test_an_operator_that_is_no_generator():
    x = sl.TT.from_vectors([[1, 0]] * 4)
    run = sl.evolve(lambda t: -1 * transverse_ising(4, t - 0.5), x, t_end=1, accuracy=0.005)
    exact = integrated(
        lambda t: -transverse_ising(4, t - 0.5).to_dense(), x.to_dense().ravel(), [0, 1]
    )
    error = np.linalg.norm(run.states[-1].to_dense().ravel() - exact[1]) / np.linalg.norm(exact[1])
    assert run.converged and error < 0.005


def test_a_bad_function_is_refused(monkeypatch):
    start = road(3).point_mass([0] * 3)
    with pytest.raises(TypeError, match=r"A\(0\) must be a TTOperator: pass system.generator"):
        sl.evolve(lambda t: road(3), start, t_end=1)
    with pytest.raises(ValueError, match="p0 has the shape"):
        sl.evolve(lambda t: road(3 + (t > 0.5)).generator(), start, t_end=1)
    with pytest.raises(ValueError, match=r"must not be negative(.|\n)*at the time 3\.[12]"):
        sl.evolve(lambda t: road(3, math.sin(t)).generator(), start, t_end=4)
    monkeypatch.setattr("slimlab.markov.time.sampling.MOST_SAMPLES", 500)
    random = np.random.default_rng(0)
    with pytest.raises(ValueError, match="changes too often"):
        sl.evolve(lambda t: road(3, random.random()).generator(), start, t_end=1)
