"""Results remember the names of their cells and states."""

import pickle

import numpy as np
import pytest
from helpers.roads import road

import slimlab as sl

CELLS, STATES = ("gate", "middle", "end"), ("free", "car")


@pytest.fixture(scope="module")
def system():
    return road(3, names=CELLS, state_names=STATES)


def distributions(system):
    A, start = system.generator(), sl.TT.from_vectors([[1, 1]] * 3) / 8
    steady = sl.stationary(A).value
    return [
        system.point_mass([0, 1, 1]),
        sl.evolve(A, start, t_end=1).states[-1],
        sl.evolve(A, start, t_end=1).states[0],
        sl.evolve(A, start, 0.01, 2, method="implicit_euler").states[-1],
        steady,
        (2 * steady - steady).round(),
        start + 0.1 * (A @ start),
        sl.given(steady, {0: 1}),
        sl.leading_mode(system.generator(until={0: 1, 1: 1})).value,
        sl.solve(sl.identity(system.sizes) - 0.1 * A, system.point_mass([0, 0, 1])).value,
    ]


def test_events_take_names_wherever_the_distribution_comes_from(system, tmp_path):
    for named, plain in zip(distributions(system), distributions(road(3)), strict=True):
        sl.save(named, tmp_path / "p.slim")
        for p in named, sl.load(tmp_path / "p.slim"), pickle.loads(pickle.dumps(named)):
            assert sl.probability(p, {"end": "car"}) == pytest.approx(sl.probability(plain, {2: 1}))


def test_other_questions_take_the_names_of_cells(system, tmp_path):
    sl.save(system.generator(), tmp_path / "A.slim")
    p = sl.stationary(sl.load(tmp_path / "A.slim")).value
    assert sl.correlation(p, "gate", "end") == sl.correlation(p, 0, 2)
    assert np.array_equal(sl.pair_marginal(p, "end", "gate"), sl.pair_marginal(p, 2, 0))
    assert np.array_equal(sl.total(p, cells=["gate", 1]), sl.total(p, cells=[0, 1]))
    waits = [sl.first_passage(system, [0] * 3, event).mean for event in ({"end": "car"}, {2: 1})]
    assert waits[0] == waits[1]


def test_a_watched_question_takes_names(system):
    def watch(p):
        return sl.probability(p, {"end": "car"})

    A = system.generator()
    steady = sl.stationary(A, watch=watch)
    run = sl.evolve(A, system.point_mass([0] * 3), t_end=200, watch=watch)
    assert run.watched[-1] == pytest.approx(steady.watched, rel=0.02)


def test_the_start_of_a_run_does_not_take_on_its_names(system):
    start = sl.TT.from_vectors([[1, 0]] * 3)
    sl.evolve(system.generator(), start, t_end=1)
    with pytest.raises(TypeError, match="these states have no names"):
        sl.probability(start, {0: "car"})


def test_wrong_names_are_refused(system):
    p = system.point_mass([0] * 3)
    with pytest.raises(ValueError, match="unknown state 'cat'; did you mean 'car'"):
        sl.probability(p, {0: "cat"})
    with pytest.raises(ValueError, match="unknown cell 'gat'; did you mean 'gate'"):
        sl.probability(p, {"gat": 0})
    with pytest.raises(ValueError, match="names cell 0 twice"):
        sl.probability(p, {"gate": 0, 0: 1})
    with pytest.raises(ValueError, match="must name all 3 cells, not 2"):
        road(3, names=["a", "b"])
    with pytest.raises(ValueError, match="has 'a' twice"):
        road(3, names=["a", "b", "a"])
