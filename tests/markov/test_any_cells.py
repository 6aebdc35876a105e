"""Reactions on any cells, against generators that are written out state by state."""

from unittest import mock

import numpy as np
import pytest
from helpers.common import dense_marginals, total_variation
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.markov.processes import reactions
from slimlab.markov.processes.propensities import OnArrays


def without_tables():
    return mock.patch.object(reactions, "TABLE_OF_DICT", 0)


def written_out(sizes, jumps, leak=False):
    """The generator, and each jump's rates, from (cells, steps, function)."""
    A, rates = np.zeros(sizes * 2), np.zeros((len(jumps), *sizes))
    for state in np.ndindex(*sizes):
        for index, (cells, steps, function) in enumerate(jumps):
            target, rate = np.array(state), function(*(state[cell] for cell in cells))
            target[cells] += steps
            if inside := ((target >= 0) & (target < sizes)).all():
                A[(*target, *state)] += rate
            rates[index][state] = rate * (inside or leak)
            A[state * 2] -= rates[index][state]
    return A.reshape(np.prod(sizes), -1), rates


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.booleans())
def test_any_dict_jumps_as_written(seed, cyclic, leak, tabulated):
    random = np.random.default_rng(seed)
    sizes, made, jumps, places = random.integers(2, 4, 5).tolist(), [], [], []
    for index in range(3):
        keys = (random.permutation(5)[: random.integers(1, 5)] - random.integers(3)).tolist()
        steps, table = random.integers(-1, 2, len(keys)), random.random([3] * len(keys))
        table *= (random.random(table.shape) < 0.7) * 10.0 ** random.integers(-6, 7)

        def function(*state, table=table):
            return table[state]

        made.append(sl.Reaction(dict(zip(keys, steps, strict=True)), function, name=str(index)))
        for place in range(5):
            if cyclic or all(0 <= place + key < 5 for key in keys):
                jumps.append(([(place + key) % 5 for key in keys], steps, function))
                places.append((str(index), place))
    with mock.patch.object(reactions, "TABLE_OF_DICT", 10**6 * tabulated):
        system = sl.ReactionSystem(sizes, made, cyclic, leak=leak)
    right, rates = written_out(sizes, jumps, leak)
    noise = 1e-14 * rates.max(initial=0)
    assert_allclose(sl.sparse_generator(system).toarray(), right, rtol=1e-12, atol=noise)
    assert_allclose(system.generator().to_dense(), right, rtol=1e-9, atol=10 * noise)
    p = random.random(sizes)
    fluxes = sl.fluxes(system, sl.TT.from_dense(p))
    for (name, place), rate in zip(places, rates, strict=True):
        assert fluxes[name][place] == pytest.approx((rate * p).sum() / p.sum())


def seir(people):
    infection = {0: -1, 1: +1, 2: 0, 3: 0}
    return sl.ReactionSystem(
        [people + 1] * 4,
        [
            sl.Reaction(infection, lambda s, e, i, r: 2 * s * i / (s + e + i + r), 0, name="catch"),
            sl.Reaction({1: -1, 2: +1}, lambda e, i: e, at=0),
            sl.Reaction({3: +1, 2: -1}, lambda r, i: 0.5 * i, at=0),
        ],
    )


def test_a_rate_that_is_too_large_to_tabulate():
    """The number of people is fixed, so the same process needs only three cells."""
    system, start = seir(100), [97, 0, 3, 0]
    steps = [((-1, 1, 0), lambda s, e, i: s * i / 50), ((0, -1, 1), lambda s, e, i: e)]
    made = [sl.Reaction(*step) for step in steps] + [sl.Reaction(-1, lambda i: i / 2, at=2)]
    smaller = sl.ReactionSystem([101] * 3, made)
    right = dense_marginals(sl.exact_evolution(smaller, start[:3], [1.5])[0])
    run = sl.evolve(system.generator(), system.point_mass(start), t_end=1.5)
    assert run.verdict.ok and total_variation(sl.marginals(run.states[-1])[:3], right) < 1e-3
    runs = sl.gillespie(system, start, [1.5], 2000)
    assert (abs(runs.means[0] - sl.means(run.states[-1])) < 4 * runs.mean_errors[0]).all()
    assert sl.fluxes(system, system.point_mass(start))["catch"][0] == pytest.approx(5.82)
    with pytest.raises(ValueError, match=r"'catch' in each of 101 x 101 x 101 x 101 .*gillespie"):
        system.generator().cores  # noqa: B018


def test_gillespie_gives_the_same_runs_with_and_without_tables():
    tabulated = seir(6)
    with without_tables():
        asked = seir(6)
    first, second = (sl.gillespie(each, [4, 1, 1, 0], [1, 3], 200) for each in (tabulated, asked))
    assert (first.samples == second.samples).all() and first.events > 1000


def test_only_the_cells_that_are_read_are_tabulated():
    calls = []

    def binding(a, b, c, d):
        calls.append(a)
        return a * b

    system = sl.ReactionSystem([90] * 4, [sl.Reaction({0: -1, 2: -1, 1: +1, 3: +1}, binding, 0)])
    A = system.generator()
    assert A[[4, 1, 6, 9], [5, 0, 7, 8]] == pytest.approx(35) and A.ranks == (1, 2, 2, 2, 1)
    assert len(calls) == 89**2


def test_a_formula_is_given_arrays():
    change, formula = {2: -1, 0: +1, 1: 0}, lambda a, b, c: a / (1 + c)
    with without_tables():
        fast = sl.ReactionSystem([3, 4, 5], [sl.Reaction(change, OnArrays(formula, [0, 2]))])
    right, _ = written_out([3, 4, 5], [([2, 0, 1], [-1, 1, 0], formula)])
    assert_allclose(sl.sparse_generator(fast).toarray(), right)
    assert_allclose(fast.generator().to_dense(), right, atol=1e-14)


def test_a_function_that_changes_after_the_system_was_made_is_refused():
    rate = 1.0
    reaction = sl.Reaction({0: -1, 1: +1, 2: 0}, lambda a, b, c: rate * a * (b + c))
    system = sl.ReactionSystem([99] * 3, [reaction])
    rate = 2.0
    with pytest.raises(ValueError, match="has changed since its system was made"):
        sl.gillespie(system, [5, 5, 5], [1])


@pytest.mark.parametrize(
    ("change", "propensity", "options", "message"),
    [
        ({}, 1, {}, "at least one cell"),
        ({0: 1, 9: 0}, 1, {"at": 0}, "needs cell 9, but the chain has the cells 0 to 5"),
        ({0: 1, -1: 0}, 1, {"at": 0}, "needs cell -1"),
        ({0: 1, 6: 0}, 1, {"cyclic": True}, "names one cell twice"),
        ({0: 1, 2: 0, 4: 0}, lambda a, b: 1, {}, "must take 3 argument"),
        ({0: 1, 2: 0, 4: 0}, lambda a, b, c: -1 - a * b * c, {}, "must not be negative"),
        ({0: 1, 2: 0}, np.ones((2, 2)), {}, r"shape \(2, 2\).*sizes \(50, 50\)"),
        ({(0, 0): 1, (0, 1): 0}, 1, {"at": 0}, "needs a strip"),
        ({(0, 0): 1, (0, 1): 0}, 1, {"at": 2, "width": 3}, "outside the strip"),
        (1, 1, {"width": 4}, "multiple of 4 cells, not 6"),
        (1, 1, {"width": 3, "cyclic": True}, "at least 3 columns"),
    ],
)
def test_mistakes_are_named(change, propensity, options, message):
    options = dict(options)
    with pytest.raises((TypeError, ValueError), match=message):
        reaction = sl.Reaction(change, propensity, options.pop("at", None))
        sl.ReactionSystem([50] * 6, [reaction], **options)
