"""Model files with named species."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom, poisson

import slimlab as sl
from slimlab.files.model.editing import with_values

AB = "sizes = { A = 6, B = 4 }"
NAMES = ["A", "2B", "Na+", "DNA.D", "E:S", "x", "free enzyme", "M*", "IκB"]


def read(head, reactions="", **overrides):
    return sl.ReactionSystem.from_text(f"reactions = [{reactions}]\n{head}", **overrides)


def matrix(system):
    return sl.sparse_generator(system).toarray()


def by_hand(sizes, jumps):
    """From pairs of a change of all cells and a function of their states."""
    rates = np.zeros(tuple(sizes) * 2)
    for state in np.ndindex(*sizes):
        for change, rate in jumps:
            target = np.add(state, change)
            if (target >= 0).all() and (target < sizes).all():
                rates[(*target, *state)] += rate(*state)
    rates = rates.reshape(math.prod(sizes), -1)
    return rates - np.diag(rates.sum(axis=0))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.data(), st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))
def test_any_rule_follows_mass_action(data, names):
    sizes = [data.draw(st.integers(2, 4 if len(names) < 5 else 3)) for _ in names]
    side = st.tuples(*(st.integers(0, size - 1) for size in sizes))
    left, right = data.draw(side.filter(any)), data.draw(side)

    def typed(counts):
        terms = []
        for name, count in data.draw(st.permutations(list(zip(names, counts, strict=True)))):
            short = count and data.draw(st.booleans())
            terms += [f"{count} {name}"] if short else [name] * count
        return " + ".join(terms) or data.draw(st.sampled_from(["", "0", "∅"]))

    def ways(counts, constant):
        return lambda *state: constant * math.prod(map(math.comb, state, counts, strict=True))

    table = ", ".join(f'"{name}" = {size}' for name, size in zip(names, sizes, strict=True))
    arrow = data.draw(st.sampled_from(["<->", "<=>", "⇌"]))
    rule = f'{{ rule = "{typed(left)} {arrow} {typed(right)}", rate = [0.7, "2 * k"] }}'
    system = read(f"sizes = {{ {table} }}\nrates.k = 1.5", rule)
    step = np.subtract(right, left)
    right_matrix = by_hand(sizes, [(step, ways(left, 0.7)), (-step, ways(right, 3))])
    assert system.names == tuple(names) and system.sizes == tuple(sizes)
    assert_allclose(matrix(system), right_matrix, atol=1e-12)
    assert_allclose(system.generator().to_dense(), right_matrix, atol=1e-11)


def test_a_propensity_is_the_whole_formula_and_may_read_any_species():
    reactions = """
        { rule = "S + I -> 2 I", propensity = "b * S * I / (S + I + R)" },
        { rule = "I <-> R", propensity = ["I * 'R*'", 0.25] },
        { rule = "-> S", propensity = "6 / (1 + R / 4)" }"""
    system = read('sizes = { I = 4, "R*" = 2, S = 5, R = 3 }\nrates.b = 2', reactions)
    jumps = [
        ((1, 0, -1, 0), lambda i, _, s, r: 2 * s * i / (s + i + r)),
        ((-1, 0, 0, 1), lambda i, other, s, r: i * other),
        ((1, 0, 0, -1), lambda *_: 0.25),
        ((0, 0, 1, 0), lambda i, _, s, r: 6 / (1 + r / 4)),
    ]
    assert_allclose(matrix(system), by_hand(system.sizes, jumps), atol=1e-12)
    assert [each.name for each in system.reactions] == ["S + I -> 2 I", "I -> R", "R -> I", "-> S"]
    assert_allclose(matrix(pickle.loads(pickle.dumps(system))), matrix(system))


@pytest.mark.parametrize("order", ["A B C D", "C A D B"])
def test_a_linear_network_has_its_closed_form_in_any_order(order):
    sizes = ", ".join(f"{name} = 21" for name in order.split())
    reactions = """{ rule = "A -> D", rate = 0.5 }, { rule = "<-> B", rate = [3, 1] },
        { rule = "D -> C", rate = 1 }"""
    system = read(f"sizes = {{ {sizes} }}\nstart = {{ A = 20 }}", reactions)
    run = sl.evolve(system.generator(), system.point_mass(system.start), t_end=2, accuracy=0.002)
    found, counts = dict(zip(system.names, run.marginals[-1], strict=True)), np.arange(21)
    assert run.converged
    assert_allclose(found["C"], binom.pmf(counts, 20, (1 - np.exp(-1)) ** 2), atol=0.002)
    assert_allclose(found["B"], poisson.pmf(counts, 3 * (1 - np.exp(-2))), atol=0.002)


def test_a_large_count_is_one_number():
    system = read("sizes = { A = 30, 2A = 2 }", '{ rule = "12A -> 2A", rate = 1 }')
    assert_allclose(matrix(system), by_hand((30, 2), [((-12, 1), lambda a, _: math.comb(a, 12))]))


@pytest.mark.parametrize(
    ("start", "right"),
    [
        ("start = { B = 3 }", (0, 3)),
        ("[start]\nA = 5.0", (5, 0)),
        ("start = [1, 2]", (1, 2)),
        ("start = 1", (1, 1)),
        ("", None),
    ],
)
def test_forms_of_the_start_are_read_and_rewritten(start, right):
    assert read(f"{AB}\n{start}").start == right
    text = f"# mine\nreactions = []\n{AB}  # two\n{start}\n[rates]\nk = 1"
    new = with_values(text, start=[2, 1], rates={"k": 4})
    system = sl.ReactionSystem.from_text(new)
    assert system.start == (2, 1) and system.rates == {"k": 4}
    assert new.startswith("# mine\n") and f"{AB}  # two\n" in new


def test_a_start_is_written_by_name_and_outside_any_section():
    text = 'reactions = []\n[sizes]\nA = 3\n"B.1" = 3\n'
    assert with_values(text, start=[0, 2]) == 'start = { "B.1" = 2 }\n' + text


def test_a_state_can_be_given_by_name():
    assert read(AB).point_mass({"B": 2})[0, 2] == 1
    with pytest.raises(ValueError, match="did you mean 'B'"):
        read(AB).point_mass({"b": 2})


@pytest.mark.parametrize(("size", "is_full"), [(2, True), (5, True), (6, False)])
def test_a_species_that_is_too_small_is_named_in_the_result(size, is_full):
    system = read(AB, '{ rule = "A -> B", rate = 1 }', sizes={"B": size})
    run = sl.evolve(system.generator(), system.point_mass({"A": 5}), t_end=3)
    assert ("Cell 1 ('B') is full" in repr(run)) == is_full


def test_sizes_can_be_overridden():
    assert read(AB, sizes={"B": 9}).sizes == (6, 9) and read(AB, sizes=3).sizes == (3, 3)
    for head, overrides, message in [
        (AB, {"sizes": {"b": 9}}, "did you mean 'B'"),
        (AB, {"sizes": [3, 3]}, "whole number"),
        (AB, {"cells": 3}, "leave cells= out"),
        ("sizes = [3, 3]", {"sizes": 5}, "named species"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(head, **overrides)


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("sizes = {}", "must name from 1"),
        ("sizes = { A = 0 }", "size of 'A' must be from 1"),
        ("sizes = { A = 70000 }", "limit of 65,536"),
        ("sizes = { A = 2.5 }", "size of 'A' must be a whole number"),
        ("sizes = { 0 = 5, 1 = 5 }", "'0' is no name"),
        ('sizes = { "A -> B" = 5 }', "must not hold an arrow"),
        ('sizes = { A = 5, "A " = 5 }', "listed twice"),
        ("sizes = { DNA.D = 3 }", 'needs quotes: "DNA.D"'),
        ("[sizes]\nA = 3\nstart = { A = 1 }", r"'start' stands under \[sizes\]"),
        (f"{AB}\ncyclic = true", "delete 'cyclic'"),
        (f"{AB}\ncells = 2", "delete 'cells'"),
        (f"{AB}\nstart = {{ a = 1 }}", "did you mean 'A'"),
        (f"{AB}\nstart = {{ A = 6 }}", "'A' counts from 0 to 5.*size of 7"),
        (f"{AB}\nstart = {{ A = -1 }}", "cannot start at -1$"),
        (f"{AB}\nstart = {{ A = 0.5 }}", "whole number"),
        (f"{AB}\nstart = [1]", "1 counts for 2 species"),
        (f"{AB}\nrates.A = 1", "both a species and a rate"),
        (f'{AB}\nrates.N = "A + B"', "names the species 'A'.*propensity"),
        (f'{AB}\nrates.k = "2 * d"', "unknown rate or species 'd'"),
    ],
)
def test_mistakes_in_the_head_are_named(head, message):
    with pytest.raises(ValueError, match=message):
        read(head)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('rule = "A -> B", rate = "2 * A"', r'names the species \'A\'.*propensity = "2 \* A"'),
        ('rule = "A -> B", rate = "B"', "names the species 'B'"),
        ('rule = "A -> B", rate = 1, propensity = "A"', "not both"),
        ('rule = "A -> B"', "either a 'rate'"),
        ('rule = "A -> B", rate = -1', "must not be negative"),
        ('rule = "A -> B", rate = [1, 2]', "both ways"),
        ('rule = "A <-> B", propensity = "A - B"', r"propensity = \[there, back\]"),
        ('rule = "A -> B", rate = 1, at = 0', "'at' is for a lattice"),
        ('rule = "A -> B", rate = 1, mirror = true', "'mirror' is for a lattice"),
        ("change = [1], rate = 1", "'change' is for a lattice"),
        ("rate = 1", "needs a rule"),
        ('rule = "A -> b", rate = 1', "unknown species 'b'; did you mean 'B'"),
        ('rule = "A -> 2 C", rate = 1', "unknown species 'C'"),
        ('rule = "A B -> B", rate = 1', "'[+]' is missing"),
        ('rule = "A + -> B", rate = 1', "missing beside"),
        ('rule = "0.5 A -> B", rate = 1', "whole number above 0, not 0.5"),
        ('rule = "0 A -> B", rate = 1', "whole number above 0, not 0"),
        ('rule = "A -> 2", rate = 1', "unknown species '2'"),
        ('rule = "A ⇌ B -> A", rate = 1', "exactly one arrow"),
        ('rule = "A <- B", rate = 1', "exactly one arrow"),
        ('rule = "->", rate = 1', "names no species"),
        ('rule = "A -> 4 B", rate = 1', "never happen: 'B' .* size of 5"),
        ('rule = "-> A", propensity = "3 - A"', "is -1 at A = 4"),
        ('rule = "-> A", propensity = "1 / B"', "divides by zero at B = 0"),
        ('rule = "-> A", propensity = "x"', "unknown rate or species 'x'"),
        ('rule = "-> A", propensity = "sin(t)"', "time"),
        ('rule = "3 A -> B", rate = 1e308', "too large"),
    ],
)
def test_mistakes_in_a_reaction_are_named(entry, message):
    with pytest.raises(ValueError, match=f"^reaction 1.*{message}"):
        read(AB, f"{{ {entry} }}")


def test_a_name_that_looks_like_arithmetic_must_be_quoted():
    with pytest.raises(ValueError, match=r"write it as 'E\*S'"):
        read('sizes = { E = 3, S = 3, "E*S" = 3 }', '{ rule = "E ->", propensity = "2 * E*S" }')


def test_too_many_tables_are_refused_before_they_are_made():
    with pytest.raises(ValueError, match="limit of 16,777,216 rates"):
        read("sizes = { A = 256, B = 256 }", '{ rule = "A + B -> B", rate = 1 },' * 300)


def test_sizes_that_are_too_generous_for_a_list_get_a_warning_with_smaller_ones():
    text = sl.model_text("kinase cycle")
    usual = sl.ReactionSystem.from_text(text)
    enough = str(dict(zip(usual.names, usual.sizes, strict=True)))
    with pytest.warns(UserWarning, match=f"sizes={enough}"):
        assert sl.ReactionSystem.from_text(text, sizes=201).sizes == (201,) * 9


def test_a_lattice_has_no_propensity():
    with pytest.raises(ValueError, match="'propensity' is for named species"):
        read("sizes = [3, 3]", '{ change = [1], propensity = "x" }')
