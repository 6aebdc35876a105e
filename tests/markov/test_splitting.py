"""Splitting by overlapping windows on cells of two states."""

import numpy as np
import pytest
from helpers.common import as_if_large
from helpers.processes import system_of
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.time.problem import Problem
from slimlab.markov.time.splitting import Gates, Splitting
from slimlab.markov.time.truncation import Ranks

HOPPING = [[[1, 0], [0, 1], 1.0, None], [[0, 1], [1, 0], 0.3, None], [[0], [1], 0.5, [2]]]


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("d", [9, 10, 11])
def test_steps_follow_the_exact_solution(d, cyclic):
    system, start = system_of({"d": d, "n": 2, "rules": HOPPING, "cyclic": cyclic}), [1] * 4
    start += [0] * (d - 4)
    problem = Problem(system.generator(), system.point_mass(start), [1.0], free=True)
    stepper = Splitting(Gates.for_mild_rates(problem.terms), problem.rates)
    state, ranks = stepper.encode(problem.p0), Ranks(6, 40, 1e-5)
    for exact in sl.exact_evolution(system, start, [0.05, 0.1, 0.15]):
        state = stepper.step(state, 0.0, 0.05, ranks)
        p = stepper.decode(state)
        assert_allclose(p.to_dense().ravel(), exact.ravel(), atol=2e-5)
        assert_allclose(stepper.summary(state).marginals, np.ravel(sl.marginals(p)), atol=1e-12)


def test_cells_that_stay_independent_come_out_at_rank_one():
    rules = [[[0], [1], 1.0, None], [[1, 1], [0, 1], 0.5, [0]]]
    system = system_of({"d": 12, "n": 2, "rules": rules, "cyclic": False})
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass([0] * 12), 0.5, 2)
    assert run.states[-1].ranks == (1, 2, *[1] * 11)


def test_a_leak_drains_a_train():
    hop, leak = sl.Reaction((-1, 1), np.outer([0, 1], [1, 0])), sl.Reaction((1,), [0.3, 0.1])
    system, start = sl.ReactionSystem([2] * 10, [hop, leak], leak=True), [1, 0] * 5
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), 0.5, 2, accuracy=1e-3)
    exact = sl.exact_evolution(system, start, [1.0])[0]
    assert_allclose(run.states[-1].to_dense().ravel(), exact.ravel(), atol=1e-4)
