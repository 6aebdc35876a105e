"""Cells with sizes of their own, their limits, and sizes typed where names belong."""

import contextlib
import itertools
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab.files.model.editing import with_values

GENE = """
{ change = [1], rate = 1, at = [0] }, { change = [0, 1], rate = "40 * x", at = [0] },
{ change = [-1], rate = "x" }"""


def read(head, reactions="", **overrides):
    return sl.ReactionSystem.from_text(f"reactions = [{reactions}]\n{head}", **overrides)


def test_a_counted_sink_has_its_published_means():
    """Case 25 of the SBML stochastic test suite."""
    reactions = '{ change = [1], rate = 10, at = [0] }, { change = [-1, 1], rate = "0.1 * x" }'
    system = read("sizes = [170, 540]\nstart = 0", reactions)
    runs = sl.gillespie(system, system.start, [50], 1000)
    assert system.sizes == (170, 540) and system.state_names is None
    assert (abs(runs.means - [99.326, 400.674]) < 4 * runs.mean_errors).all()


RATES = {
    "2": lambda s, i, d: 2,
    "1 + x": lambda s, i, d: 1 + s[0],
    "(1 + {last}) * (i + 1) / d": lambda s, i, d: (1 + s[-1]) * (i + 1) / d,
    "1 + x + 3 * {last}": lambda s, i, d: 1 + s[0] + 3 * s[-1],
}


@settings(max_examples=150)
@given(st.data(), st.lists(st.integers(2, 4), min_size=3, max_size=4), st.sampled_from(list(RATES)))
def test_any_reaction_jumps_as_written(data, sizes, rate):
    d, width = len(sizes), data.draw(st.integers(1, 3))
    cyclic, mirror, as_rule, everywhere = (data.draw(st.booleans()) for _ in range(4))
    side = st.tuples(*[st.integers(0, min(2, max(sizes) - 1))] * width)
    before, after = data.draw(side), data.draw(side)
    change = tuple(new - old for old, new in zip(before, after, strict=True))
    mirror &= change != change[::-1]
    places = range(d if cyclic else d - width + 1)
    at = places if everywhere else data.draw(st.sets(st.sampled_from(places), min_size=1))

    right = np.zeros(sizes * 2)
    for state, place, way in itertools.product(np.ndindex(*sizes), at, (1, -1)[: 1 + mirror]):
        cells = [(place + k) % d for k in range(width)][::way]
        own, target = tuple(state[cell] for cell in cells), np.array(state)
        target[cells] += change
        if (own == before or not as_rule) and (target >= 0).all() and (target < sizes).all():
            right[(*target, *state)] += RATES[rate](own, place, d)
    right = right.reshape(np.prod(sizes), -1)

    rule = " -> ".join(" + ".join(map(str, states)) for states in (before, after))
    keys = [f'rule = "{rule}"' if as_rule else f"change = {list(change)}"]
    keys += [f'rate = "{rate.format(last="xyz"[width - 1])}"', f"mirror = {str(mirror).lower()}"]
    keys += [] if everywhere else [f"at = {[place - d for place in at]}"]
    model = f"sizes = {sizes}\ncyclic = {str(cyclic).lower()}", f"{{ {', '.join(keys)} }}"
    if not right.any():
        with pytest.raises(ValueError, match="can never happen"):
            read(*model)
        return
    A = read(*model).generator().to_dense().reshape(right.shape)
    assert_allclose(A, right - np.diag(right.sum(axis=0)), atol=1e-12)


@pytest.mark.parametrize(("rate", "meant"), [("x * z", "x * z"), ("2", "2"), ("x", "x + z")])
def test_its_own_mirror_image_counts_once(rate, meant):
    mirrored, plain = (
        sl.sparse_generator(read("sizes = [2, 3, 4, 5]", f"{{ change = [0, 1, 0], {keys} }}"))
        for keys in (f'rate = "{rate}", mirror = true', f'rate = "{meant}"')
    )
    assert_allclose(mirrored.toarray(), plain.toarray())


def test_a_formula_sees_only_the_states_of_its_own_cells():
    system = read("sizes = [3, 200]", '{ change = [1, 0], rate = "(2 - x) * y" }')
    assert sl.fluxes(system, system.point_mass([1, 199]))["change +1, +0"][0] == 199
    with pytest.raises(ValueError, match="negative, but is -1 at x = 3"):
        read("sizes = [3, 200]", '{ change = [1], rate = "2 - x" }')


def test_one_name_is_one_flux_and_rates_can_be_overridden():
    reactions = '{ change = -1, rate = "k * x", name = "loss" }, { rule = "2 1 -> 2 0", rate = 7 }'
    system = read("sizes = [2, 5, 9]\nrates.k = 1", reactions, cells=3, rates={"k": 2})
    fluxes = sl.fluxes(system, system.point_mass([1, 1, 8]))
    assert fluxes["loss"].tolist() == [2, 2, 16] and fluxes["1 + 1 -> 0 + 0"].tolist() == [7, 0, 0]


@pytest.mark.parametrize(
    ("start", "right"),
    [
        ("1", (1, 1, 1)),
        ('[1, "30", 499.0]', (1, 30, 499)),
        ("{ all = 0, last = 400 }", (0, 0, 400)),
        ("{ all = 35, first = 1 }", (1, 35, 35)),
        ("{ 0 = 1, middle = 39, -1 = 7 }", (1, 39, 7)),
    ],
)
def test_starts(start, right):
    assert read(f"sizes = [2, 40, 500]\nstart = {start}").start == right


@pytest.mark.parametrize("start", ["", "start = 0", "start = [0, 0, 0]", "[start]\nall = 0"])
@given(st.tuples(st.integers(0, 1), st.integers(0, 39), st.integers(0, 499)))
@settings(max_examples=10)
def test_what_is_written_is_read_back(start, state):
    text = f"sizes = [2, 40, 500]  # mine\nreactions = []\n{start}\n[rates]\nk = 1"
    new = with_values(text, cells=3, rates={"k": 3}, start=state)
    system = sl.ReactionSystem.from_text(new)
    assert (system.start, system.rates) == (state, {"k": 3})
    assert new.startswith("sizes = [2, 40, 500]  # mine\n") and "cells" not in new


def test_the_number_of_cells_is_fixed():
    with pytest.raises(ValueError, match=r"cells=3 does not fit.*lists 2 cells"):
        read("sizes = [5, 5]", cells=3)
    with pytest.raises(ValueError, match="cells=3 does not fit"):
        with_values("sizes = [2, 5]\nreactions = []", cells=3)


@pytest.mark.parametrize(
    ("head", "reactions", "message"),
    [
        ("sizes = [2, 9]\ncells = 2", "", "delete 'cells', or"),
        ("sizes = [2, 9]\ncells = 2\nstates = 9", "", "delete 'cells' and 'states'"),
        ("size = [2, 9]", "", "did you mean 'sizes'"),
        ("", "", "needs 'cells' and 'states', or 'sizes'"),
        ("[rates]\nsizes = [2, 9]", "", r"'sizes' stands under \[rates\]"),
        ("sizes = 64", "", "sizes must list"),
        ("sizes = []", "", "sizes must list"),
        ("sizes = [2 9]", "", "comma is missing"),
        ("sizes = [2, 0]", "", "cell 1 must be at least 1"),
        ("sizes = [2, 2.5]", "", "cell 1 must be a whole number"),
        ('sizes = [2, "9"]', "", "without quotes"),
        ("sizes = [2, 9]\ncyclic = true", "{ change = [1, 1], rate = 1 }", "at least 3 cells"),
        ("sizes = [2, 9]\nstart = 5", "", "start: cell 0 counts from 0 to 1"),
        ("sizes = [2, 9]\nstart = [0, 9]", "", "cell 1 counts from 0 to 8.*size of 10"),
        ("sizes = [2, 9]\nstart = [0, -1]", "", "cannot start at -1$"),
        ("sizes = [2, 9]\nstart = [0]", "", "give one a cell"),
        ("sizes = [2, 9]", "{ change = 2, rate = 1, at = 0 }", "never happen: cell 0 .* 0 to 1"),
        ("sizes = [2, 9]", '{ rule = "5 + 0 -> 4 + 1", rate = 1 }', "never happen: cell 0"),
        ("sizes = [2, 9]", '{ rule = "9 -> 0", rate = 1 }', "largest cell counts from 0 to 8"),
        ("sizes = [2, 9]", "{ change = [5, 1], rate = 1, at = -1 }", "chain ends with cell 1"),
        ("sizes = [2, 65537]", "", "cell 1 has 65,537, and the limit is 65,536; use fewer"),
        ("cells = 2\nstates = 1e15", "", "limit is 65,536"),
        (f"sizes = {[2] * 8 + [4097]}", "", "cell 8 has 4,097.*4,096.*at most 8 cells"),
        (f"sizes = {[2] * 8 + [129]}", "{ change = [1, 1], rate = 1 }", "cell 8 .*limit is 128"),
        (f"sizes = {[*range(4000, 4009)]}", "", "the generator would hold"),
        (
            "sizes = [2, 60000, 50000]",
            "{ change = [1, 1], rate = 1 }",
            "16,777,216 rates.*cell 1 has 60,000 states, cell 2 has 50,000 states; use fewer",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_and_limits_are_named_at_once(head, reactions, message):
    began = time.process_time()
    with pytest.raises(ValueError, match=message):
        read(head, reactions)
    assert time.process_time() - began < 1


@pytest.mark.parametrize(
    ("head", "reactions", "largest"),
    [
        ("sizes = [2, 65536]", GENE + ', { rule = "65535 -> 0", rate = 1 }', 65536),
        ("cells = 8\nstates = 65536", '{ change = [-1], rate = "x" }', 65536),
        ("cells = 8\nstates = 500", GENE, 500),
        ("sizes = [30, 40, 50]", '{ change = [-1, -1, 1], rate = "x * y" }', 50),
        (f"sizes = {[2] * 8 + [500]}", "{ change = [1, 1], rate = 1, at = [0, 6] }", 500),
        (f"sizes = {[100, 128] * 500}", '{ change = [-1, 1], rate = "x" }', 128),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_the_limits_allow(head, reactions, largest):
    assert max(read(head, reactions).sizes) == largest


@pytest.mark.parametrize(
    ("states", "cells"),
    [
        ([2, 200], 2), ([2, 200], 10), ([2, 200], None), ([51, 11, 51], 3), ([100, 100], 2),
        ([170, 540], 2), ([2, 40, 400], 2), ([10, 20, 30], 3), ([2, 10], 2), ([1, 200], 2),
        ([200], 1),
    ],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize("start", ["", "start = 0"])
def test_sizes_under_states_are_refused(states, cells, start):
    head = f"states = {states}\n{start}\n" + (f"cells = {cells}" if cells else "")
    with pytest.raises(ValueError, match="in quotes") as refusal:
        read(head, '{ change = [1], rate = 1 }, { rule = "0 -> 1", rate = 1 }' if start else "")
    assert f"sizes = {states}" in str(refusal.value)
    if len(set(states)) == len(states):
        advised = str(refusal.value).rpartition(": ")[2]
        assert read(f"cells = 2\n{advised}").state_names == tuple(map(str, states))


@pytest.mark.parametrize(
    "states",
    [
        [0, 1], [-1, 1], [1, 2], [1, 2, 3], [-1, 0, 1], [0, 2, 4], [2, 1, 0], [2, 3], [4, 3, 2],
        [1, 3], [2, 4, 6], [0, 100], [1, 2, 4, 8], [*range(1, 21)], ["2", 200],
    ],
    ids=str,
)  # fmt: skip
def test_numbers_that_are_names_stay_names(states):
    for cells in (len(states), 12):
        system = read(f"cells = {cells}\nstates = {states}", "{ change = [1], rate = 1 }")
        assert system.state_names == tuple(map(str, states))


@pytest.mark.parametrize(
    ("start", "reactions"),
    [
        ("", '{ rule = "2 -> 200", rate = 1 }'),
        ("", GENE + ', { rule = "2 200 <-> 2 + 200", rate = [1, 2] }'),
        ("start = 2", GENE),
        ("start = { all = 2, last = 200 }", GENE),
    ],
)
def test_numbers_that_the_file_uses_as_names_stay_names(start, reactions):
    assert read(f"cells = 2\nstates = [2, 200]\n{start}", reactions).state_names == ("2", "200")


def test_a_doubtful_list_that_fails_as_names_points_to_sizes():
    with pytest.raises(ValueError, match=r"unknown state '0'.*sizes = "):
        read("cells = 2\nstates = [2, 3]\nstart = 0")


@given(st.integers(0, 500), st.integers(0, 9), st.text('"[]{},=.12e-<>x \n', max_size=3))
def test_any_typo_gives_a_system_or_a_value_error(position, length, typed):
    text = sl.model_text("gene expression").partition("t = 30\n")[2]
    with contextlib.suppress(ValueError):
        assert sl.ReactionSystem.from_text(
            text[:position] + typed + text[position + length :]
        ).sizes
