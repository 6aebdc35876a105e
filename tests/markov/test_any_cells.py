"""Reactions on any cells, against generators that are written out state by state."""

from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from helpers.common import as_if_large, dense_marginals, total_variation
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab import plots
from slimlab.markov.listed import ListedTT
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


def strip_jumps(columns, width, cyclic, steps, function):
    """Along and across, from the coordinates of the cells."""
    number = np.arange(columns * width).reshape(columns, width)
    ahead = np.roll(number, -1, axis=0)[: columns if cyclic else -1]
    pairs = [*zip(number.flat, ahead.flat, strict=False)]
    pairs += zip(number[:, :-1].flat, number[:, 1:].flat, strict=True)
    return [(list(pair), steps, function) for pair in pairs]


@pytest.mark.parametrize(
    ("columns", "width", "cyclic"), [(3, 2, 0), (3, 2, 1), (2, 3, 0), (1, 4, 0)]
)
def test_a_list_acts_along_and_across_a_strip(columns, width, cyclic):
    sizes, hop = [2] * (columns * width), lambda here, there: 1.5 * here
    system = sl.ReactionSystem(sizes, [sl.Reaction((-1, +1), hop)], cyclic, width=width)
    right, _ = written_out(sizes, strip_jumps(columns, width, cyclic, [-1, 1], hop))
    assert_allclose(system.generator().to_dense(), right, atol=1e-14)
    by_pairs = [sl.Reaction({(0, 0): -1, key: +1}, hop) for key in [(1, 0), (0, 1)]]
    same = sl.ReactionSystem(sizes, by_pairs, cyclic, width=width)
    assert_allclose(sl.sparse_generator(same).toarray(), right)


def test_slow_rates_keep_their_digits_beside_fast_ones():
    random = np.random.default_rng(0)
    for cyclic in [False, True] * 3:
        a, b, *others = 10 ** random.uniform(-8, 8, 5)
        made = [sl.Reaction((0, 1), [[0, 0], [a, 0]]), sl.Reaction((1, 0), [[0, b], [0, 0]])]
        made += map(sl.Reaction, [-1, +1, (-1, +1)], others, strict=True)
        system = sl.ReactionSystem([2] * 8, made, cyclic, width=2)
        assert_allclose(system.generator().to_dense(), sl.sparse_generator(system).toarray(), 1e-12)


def epidemic(columns, width, rate=0.6, imports=0.0, cyclic=False):
    spread = [
        sl.Reaction((0, 1), lambda a, b: rate * a),
        sl.Reaction((1, 0), lambda a, b: rate * b),
    ]
    own = [sl.Reaction(-1, 1.0, name="recovery"), sl.Reaction(+1, imports)]
    return sl.ReactionSystem([2] * (columns * width), spread + own, cyclic, width=width)


def ribosomes(codons, size):
    free = dict.fromkeys(range(size), 0)
    return sl.ReactionSystem(
        [2] * codons,
        [
            sl.Reaction(free | {0: +1}, lambda *cells: 0.5 * (not any(cells)), at=0),
            sl.Reaction({0: -1, 1: +1, size: 0}, lambda here, there, ahead: 1.0 * (not ahead)),
            sl.Reaction((-1, +1), 1.0, at=range(codons - size, codons - 1)),
            sl.Reaction(-1, 0.5, at=-1, name="exit"),
        ],
    )


def far_pairs(cells):
    """No window of splitting holds these."""
    made = [sl.Reaction({0: 0, cells - 1: -1}, lambda a, b: 2.0 * a), sl.Reaction((-1, +1), 1.0)]
    return sl.ReactionSystem([2] * cells, [*made, sl.Reaction(+1, 0.3), sl.Reaction(-1, 0.5)])


@pytest.mark.parametrize(
    ("system", "method"),
    [
        (epidemic(4, 3, imports=0.2), "splitting"),
        (epidemic(5, 2, imports=0.2, cyclic=True), "splitting"),
        (ribosomes(12, 6), "splitting"),
        (far_pairs(12), "sdirk"),
    ],
    ids=["strip", "closed strip", "ribosomes", "far pairs"],
)
def test_a_train_follows_the_exact_solution(system, method):
    start = [0] * len(system.sizes)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), t_end=3)
    right = dense_marginals(sl.exact_evolution(system, start, [3])[0])
    assert run.method == method and run.converged
    assert total_variation(run.marginals[-1], right) < min(0.02, 2 * run.error)
    runs = sl.gillespie(system, start, [3], 2000)
    assert total_variation(runs.marginals[0], right) < 0.04


def test_the_long_run_on_a_strip():
    system, event = epidemic(3, 3, imports=0.1), {0: 1, 8: 1}
    A, p0 = system.generator(), system.point_mass([0] * 9)
    with as_if_large():
        steady, wait = sl.stationary(A), sl.first_passage(system, p0, event)
        mode = sl.leading_mode(system.generator(tilt={"recovery": 0.2}))
        paper = sl.evolve(A, p0, 0.01, 10, method="implicit_euler")
    matrix, states = sl.sparse_generator(system).toarray(), np.indices([2] * 9).reshape(9, -1)
    assert steady.converged and wait.converged and mode.converged
    assert not isinstance(steady.value, ListedTT)
    (null,) = scipy.linalg.null_space(matrix).T
    assert_allclose(steady.value.to_dense().ravel(), null / null.sum(), atol=1e-4)
    outside = np.flatnonzero(states[0] + states[8] < 2)
    times = np.linalg.solve(-matrix[np.ix_(outside, outside)].T, np.ones(len(outside)))
    assert wait.mean == pytest.approx(times[0], rel=0.02)
    tilted = matrix * np.where(states.sum(0)[:, None] < states.sum(0), np.exp(0.2), 1)
    assert mode.eigenvalue == pytest.approx(np.linalg.eigvals(tilted).real.max(), rel=1e-3)
    euler = np.linalg.matrix_power(np.linalg.inv(np.eye(512) - 0.01 * matrix), 10)[:, 0]
    assert_allclose(paper.states[-1].to_dense().ravel(), euler, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "filled", "end"),
    [(epidemic(12, 3), 3, 8), (epidemic(12, 3, cyclic=True), 3, 6), (ribosomes(80, 6), 0, 20)],
    ids=["strip", "closed strip", "ribosomes"],
)
def test_large_systems_agree_with_a_simulation(system, filled, end):
    """On the closed strip, the ranks 12 and 24 agree on marginals that are off by 0.03."""
    start = [1] * filled + [0] * (len(system.sizes) - filled)
    run = sl.evolve(system.generator(), system.point_mass(start), t_end=end)
    runs = sl.gillespie(system, start, [end], 30_000)
    assert run.converged and run.method == "splitting"
    assert total_variation(run.marginals[-1], runs.marginals[0]) < 0.02


def test_a_strip_is_kept_in_a_file_and_drawn_as_a_strip(tmp_path):
    system = epidemic(4, 2)
    run = sl.evolve(system.generator(), system.point_mass([0, 1] + [0] * 6), 0.1, 10)
    sl.save(run, tmp_path / "run.slim")
    axes = plots.marginals(sl.load(tmp_path / "run.slim"), ax=Figure().add_subplot())
    assert_allclose(axes.collections[0].get_array(), run.means[-1].reshape(4, 2).T)
    axes = plots.means(run, Figure().add_subplot())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0", "0.1", "0.3", "1"]
    assert_allclose(axes.collections[0].get_array()[3:5], run.means[1].reshape(4, 2).T)
    assert "strip of 4 x 2" in repr(system) and "0, +1 across" in system._repr_html_()


def test_a_full_cell_is_noticed_without_a_table():
    growth = sl.Reaction({0: 0, 2: +1}, lambda a, b: 9.0 * (a + b), at=0, name="growth")
    with without_tables():
        system = sl.ReactionSystem([3, 2, 4], [growth])
    run = sl.evolve(system.generator(), system.point_mass([1, 0, 0]), t_end=5)
    assert "'growth' is then blocked" in run.verdict.remarks[0]


def test_a_flux_on_a_long_train_needs_no_joint_table():
    reaction = sl.Reaction({0: -1, 5: -1, 7: +1, 9: +1}, lambda a, b, c, d: a * b, name="swap")
    system, p = sl.ReactionSystem([30] * 20, [reaction]), sl.TT.from_vectors([np.ones(30)] * 20)
    assert_allclose(sl.fluxes(system, p + p)["swap"], [14.5**2 * (29 / 30) ** 2] * 11 + [0] * 9)


@pytest.mark.filterwarnings("ignore:This may take")
def test_a_large_rate_of_high_rank_is_refused_before_it_is_tabulated():
    calls = []
    shared = lambda a, b, c: calls.append(a) or a * c / (1 + a + b + c)  # noqa: E731
    system = sl.ReactionSystem([150] * 12, [sl.Reaction({0: -1, 3: +1, 7: 0}, shared)])
    with pytest.raises(ValueError, match=r"no short sum of products.*gillespie"):
        sl.evolve(system.generator(), system.point_mass([50] * 12), t_end=1)
    assert len(calls) < 150**3 / 20


@pytest.mark.filterwarnings("error")
def test_a_wide_strip_is_announced_or_refused():
    for columns, width, error, remedy in [
        (12, 12, UserWarning, "may take long.*gillespie"),
        (20, 20, ValueError, "here 20. Use gillespie"),
        (3, 30, ValueError, "its width is the short side"),
    ]:
        system = epidemic(columns, width, imports=0.1)
        with pytest.raises(error, match=remedy):
            sl.evolve(system.generator(), system.point_mass([1] * columns * width), t_end=2)
        with pytest.raises(error, match=remedy):
            sl.stationary(system.generator())
