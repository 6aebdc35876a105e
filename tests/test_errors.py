import numpy as np
import pytest

import slimlab as sl

SYSTEM = sl.models.toll_station(3, 4)
A, P0 = SYSTEM.generator(), SYSTEM.point_mass([0, 0, 0])
OTHER = sl.TT.from_vectors([[1, 0]] * 3)
WIDE = sl.TT([np.ones((1, 2, 99)), np.ones((99, 2, 99)), np.ones((99, 2, 1))])
PAULI_Y = np.array([[0, -1j], [1j, 0]])


def binding(propensity):
    return sl.ReactionSystem([3, 3], [sl.Reaction((-1, -1), propensity, name="binding")])


CASES = [
    (lambda: sl.Reaction(1, [1, -2]), "propensity.*negative"),
    (lambda: sl.Reaction(1, [1, np.inf]), "propensity.*finite"),
    (lambda: sl.Reaction((1, 0), [1, 2]), "one axis for each"),
    (lambda: sl.Reaction((1, 0, 0, 0), 1), "change must have 1 to 3"),
    (lambda: sl.Reaction(0.5, 1), "change must be a whole number"),
    (lambda: sl.ReactionSystem([3], [sl.Reaction(1, [1, 2])]), r"shape \(2,\).*sizes \(3,\)"),
    (lambda: sl.ReactionSystem([3], [sl.Reaction(1, lambda x: 1 - x)]), "negative.* state 2"),
    (lambda: binding(lambda x, y: 1 / (y - 2) ** 2), r"'binding' .*\(0, 2\): ZeroDivisionError"),
    (lambda: binding(lambda x, y: [1, 2][x]), r"'binding' .*\(2, 0\): IndexError"),
    (lambda: binding(lambda x, y: np.nan if x else 1), r"'binding' .*\(1, 0\) must be finite"),
    (lambda: binding(lambda x, y: None if y else 1), r"'binding' .*\(0, 1\) must hold numbers"),
    (lambda: binding(lambda x, y: (-x) ** 0.5), r"'binding' .*\(1, 0\) is complex"),
    (lambda: binding(lambda x, y: [x, y]), "'binding' must return one number"),
    (lambda: binding(lambda x, y, t: t), "'binding' must take 2 .*give evolve a function"),
    (lambda: sl.ReactionSystem([2], [], start=[2]), r"start\[0\] = 2 is outside"),
    (lambda: sl.slim([np.eye(2)] * 2, [np.eye(3)]), r"\(4, 4\), as from np.kron"),
    (lambda: P0.singular_values(2), "the bonds are 0 to 1"),
    (lambda: sl.ReactionSystem([3], [sl.Reaction(1, 1, at=[1])]), "at = 1"),
    (lambda: sl.ReactionSystem([3, 3], [sl.Reaction((1, 1), 1, at=[1])]), "chain ends"),
    (lambda: sl.ReactionSystem([3, 3], [], cyclic=True), "at least 3 cells"),
    (lambda: sl.ReactionSystem([0], []), "sizes"),
    (lambda: sl.models.toll_station(change_rate=-1), "change_rate"),
    (lambda: sl.models.toll_station(positions="evn"), "did you mean 'even'"),
    (lambda: sl.models.co_oxidation(k_ad_co=np.nan), "k_ad_co must be finite"),
    (lambda: SYSTEM.point_mass([0, 4, 0]), r"state\[1\] = 4 is outside"),
    (lambda: SYSTEM.point_mass([0, -1, 0]), "outside"),
    (lambda: SYSTEM.point_mass([0]), "3 cells"),
    (lambda: sl.TT([np.ones((1, 2, 2)), np.ones((3, 2, 1))]), r"cores\[1\]"),
    (lambda: sl.TT([np.ones((1, 2))]), "3 non-empty axes"),
    (lambda: sl.slim([np.ones(2)] * 3, [np.ones((2, 2))] * 3), "pair must have 2 entries"),
    (lambda: sl.slim([np.ones(2)] * 2, [np.ones((2, 3))]), r"pair\[0\] must have shape"),
    (lambda: sl.slim([np.ones((2, 3))], []), "square"),
    (lambda: sl.slim([PAULI_Y], []), "complex"),
    (lambda: sl.models.toll_station().point_mass([5] * 20).to_dense(), r"10\^20 entries"),
    (lambda: sl.models.toll_station().generator().to_dense(), "too large"),
    (lambda: sl.sparse_generator(sl.models.toll_station()), "too large"),
    (lambda: P0 + OTHER, "shapes differ"),
    (lambda: A @ OTHER, "acts on shape"),
    (lambda: sl.marginals(0 * P0), "sums to zero"),
    (lambda: sl.evolve(A, P0, 0, 3), "tau must be positive"),
    (lambda: sl.iter_evolve(A, P0, [0.1, -1]), "tau must be positive"),
    (lambda: sl.evolve(A, P0, 0.1), "steps"),
    (lambda: sl.evolve(A, P0, 0.1, 3, rank=0), "rank must be at least 1"),
    (lambda: sl.evolve(A, P0, 0.1, 3, method="euler"), "implicit_euler"),
    (lambda: sl.evolve(A, OTHER, 0.1, 3), "p0 has the shape"),
    (lambda: sl.evolve(SYSTEM, P0, 0.1, 3), r"system.generator\(\)"),
    (lambda: sl.evolve(sl.TTOperator(A.cores), P0, 0.1, 3, method="splitting"), "chain"),
    (lambda: sl.solve(A, P0, tol=-1), "tol"),
    (lambda: sl.stationary(-1 * A), "must be a generator"),
    (lambda: sl.ground_state(A), "symmetric"),
    (lambda: sl.Reaction({"S": -1, "I": +1}, 1), "key of change, a distance .*not 'S'"),
    (lambda: sl.Reaction({-1, +1}, 1), "change must be a list .*not a set"),
    (lambda: SYSTEM.point_mass({0: 3, 1: 0, 2: 0}), "state must be a list .*not a dict"),
    (lambda: sl.ReactionSystem({2: 5, 3: 5}, []), "sizes must be a list .*not a dict"),
    (lambda: sl.ReactionSystem([2], [], state_names={0: "a", 1: "b"}), "state_names must be a"),
    (lambda: sl.total(OTHER, values={0: 5, 1: 7}), "values must be a list .*not a dict"),
    (lambda: sl.total(OTHER, values=[0, 10**7]), "total is too large.*larger unit"),
    (lambda: sl.total(OTHER, values=[0, 1e30]), "total is too large"),
    (lambda: sl.total(WIDE, values=[0, 10**6]), "ranks of p.*too large"),
    (lambda: np.asarray(sl.models.toll_station().point_mass([5] * 20)), "dense tensor is too"),
    (lambda: sl.stationary(sl.TTOperator((1e200 * A).cores)), "fastest rate.*unit of time"),
    (lambda: sl.to_qtt(sl.models.toll_station().generator()), "powers of two"),
    (lambda: sl.gillespie(SYSTEM, [0, 0, 0], [2, 1]), "rising order"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[message for _, message in CASES])
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
