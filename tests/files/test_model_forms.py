"""Starts, chemists' rules and cells that count, each against the same model written another way."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import slimlab as sl


def read(reactions="", states=("*", "A", "B"), cells=4, more="", **overrides):
    text = f"cells = {cells}\nstates = {json.dumps(states)}\nreactions = [{reactions}]\n{more}"
    return sl.ReactionSystem.from_text(text, **overrides)


def assert_same(system, other):
    assert_allclose(system.generator().to_dense(), sl.sparse_generator(other).toarray(), atol=1e-12)


def rules(*texts):
    return ", ".join(f'{{ rule = "{text}", rate = {k} }}' for k, text in enumerate(texts, 1))


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("2 * -> 2 A", "* + * -> A + A"),
        ("2*->2A", "* + * -> A + A"),
        ("A + B -> 2A", "A + B -> A + A"),
        ("2A + B -> 3 A", "A + A + B -> A + A + A"),
        ("2*A -> 2 × B", "A + A -> B + B"),
        ("1 A + 2 * -> 2 * + A", "A + * + * -> * + * + A"),
    ],
)
def test_counts_before_states(short, long):
    assert_same(read(rules(short)), read(rules(long)))


@pytest.mark.parametrize("arrow", ["<->", "<=>", "⇌", "<-->", "↔"])
def test_rules_that_go_both_ways(arrow):
    system = read(f'{{ rule = "2 *{arrow}A + B", rate = ["k", 2] }}', more="rates.k = 1")
    assert_same(system, read(rules("* + * -> A + B", "A + B -> * + *")))
    assert [reaction.name for reaction in system.reactions] == ["* + * -> A + B", "A + B -> * + *"]


def test_each_way_has_its_own_flux():
    system = read('{ rule = "* <-> A", rate = [1, 2], name = "landing" }', cells=2)
    fluxes = sl.fluxes(system, system.point_mass(["*", "A"]))
    assert (fluxes["landing"].tolist(), fluxes["landing (back)"].tolist()) == ([1, 0], [0, 2])


@pytest.mark.parametrize("name", ["2A", "2 A", "2 *", "A<", "A⇌B", "A↔", "A+", "3", "middle"])
def test_a_state_name_comes_before_any_other_reading(name):
    system = read(rules(f"{name} -> B", f"A + {name} -> {name} + *"), ("*", "A", "B", name), 3)
    assert_same(system, read(rules("C -> B", "A + C -> C + *"), ("*", "A", "B", "C"), 3))


@pytest.mark.parametrize("name", ["2*k", "CO adsorption", "k-1", "1e3", "x", "i", "d", "pi", "exp"])
def test_a_rates_name_comes_before_any_other_reading(name):
    for rate in (name, f"1 * '{name}'"):
        system = read(
            f'{{ rule = "A -> B", rate = "{rate}" }}', more=f'[rates]\nk = 1\n"{name}" = 7'
        )
        assert system.reactions[0].propensity.max() == 7 and system.rates == {"k": 1, name: 7}


def test_a_rate_named_start_is_a_rate():
    system = read(more="[rates]\nstart = 1")
    assert system.start is None and system.rates == {"start": 1}


def test_named_rates_follow_one_another():
    more = '[rates]\nk = "A * exp(-E) / d"\nA = "1/3"\nE = -0.5'
    for rates, right in (({}, np.exp(0.5) / 12), ({"E": 0}, 1 / 12), ({"k": 5}, 5)):
        system = read('{ rule = "A -> B", rate = "k" }', more=more, rates=rates)
        assert system.reactions[0].propensity.max() == pytest.approx(right)
        assert system.rates == {"A": 1 / 3, "E": -0.5} | rates


@pytest.mark.parametrize(
    ("start", "states", "right"),
    [
        ('"A"', ["*", "A"], (1, 1, 1, 1, 1)),
        ("1", ["*", "A"], (1, 1, 1, 1, 1)),
        ('["A", "*", 1, 0, " A"]', ["*", "A"], (1, 0, 1, 0, 1)),
        ('{ -1 = "O", middle = "CO", all = "*" }', ["*", "O", "CO"], (0, 0, 2, 0, 1)),
        ("{ all = 9, first = 1, last = 2, 2 = 0, middle = 4 }", 10, (1, 9, 0, 9, 2)),
        ("{ all = 1, 0 = -1 }", [1, -1], (1, 0, 0, 0, 0)),
    ],
)
def test_starts(start, states, right):
    assert read("", states, 5, f"start = {start}").start == right


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ('"a"', "did you mean 'A'"),
        ("3", "unknown state '3'"),
        ("true", "a name or a whole number"),
        ('["A"]', "lists 1 states, but there are 4 cells"),
        ('{ middle = "A" }', "what the other cells hold"),
        ('{ all = "*", centre = "A" }', "unknown place 'centre'"),
        ('{ all = "*", 4 = "A" }', "cells 0 to 3"),
        ('{ all = "*", 3 = "A", -1 = "B" }', "two states"),
    ],
)
def test_bad_starts(start, message):
    with pytest.raises(ValueError, match=f"start: .*{message}"):
        read(more=f"start = {start}")


@pytest.mark.parametrize("cyclic", [False, True])
def test_rates_of_the_counts_and_the_place(cyclic):
    system = read(
        """{ change = [-1, 0, 1], rate = "x * (1 + y) / (1 + z) * (i + 1) / d", mirror = true },
        { change = 2, rate = "i", at = [1, -1] }, { rule = "2 -> 0", rate = "x + i % 2" }""",
        3,
        more=f"cyclic = {json.dumps(cyclic)}",
    )
    right = [sl.Reaction(2, i, at=i) for i in (1, 3)]
    right += [sl.Reaction(-2, [0, 0, 2 + i % 2], at=i) for i in range(4)]
    x, y, z = np.indices((3, 3, 3))
    for i in range(4 if cyclic else 2):
        right.append(sl.Reaction((-1, 0, 1), x * (1 + y) / (1 + z) * (i + 1) / 4, at=i))
        right.append(sl.Reaction((1, 0, -1), z * (1 + y) / (1 + x) * (i + 1) / 4, at=i))
    assert_same(system, sl.ReactionSystem([3] * 4, right, cyclic))
    assert system.state_names is None


@pytest.mark.parametrize(
    ("rate", "meant"), [("x * z", "x * z"), ("2", "2"), ("x", "x + z"), ("1 + 0 * x", "2")]
)
def test_a_change_that_is_its_own_mirror_image_counts_once(rate, meant):
    mirrored = read(f'{{ change = [0, 1, 0], rate = "{rate}", mirror = true }}', 3)
    assert_same(mirrored, read(f'{{ change = [0, 1, 0], rate = "{meant}" }}', 3))


def test_one_cell_of_thousands_of_states():
    system = read('{ change = [1], rate = 2000 }, { change = [-1], rate = "x" }', 4096, 1)
    A = system.generator()
    assert (A[[3000], [3001]], A[[3001], [3001]], A[[4095], [4095]]) == (3001, -5001, -4095)


@pytest.mark.parametrize(
    ("reactions", "states", "cells", "message"),
    [
        ("", 4097, 9, "limit is 4,096"),
        ("", 0, 1, "states must be"),
        ("{ change = [1, 1], rate = 1 }", 129, 9, "limit is 128"),
        ("{ change = [1, 1], rate = 1 }", 4097, 2, "16,777,216 rates"),
        ("{ change = [1, 1, 1], rate = 1 }", 17, 9, "limit is 16"),
        ("{ change = [5], rate = 1 }", 5, 4, "never happen"),
        ("{ change = [0.5], rate = 1 }", 5, 4, "whole number"),
        ('{ change = [1], rate = "y" }', 5, 4, "no y here"),
        ('{ change = [1], rate = "2 - x" }', 5, 4, "negative, but is -1 at x = 3"),
        ('{ change = [1], rate = "i" }', 2, 100_000, "20,000 tables"),
        ('{ change = [1, 1], rate = "i" }', 128, 2000, "16,777,216 rates"),
        ('{ change = [1, 1], rate = "i' + "+x*y" * 99 + '" }', 128, 99, "operations"),
        ('{ change = [1, 1], rate = "i * (x > y)" }', 128, 50, "the generator would hold"),
        ('{ change = [1], rate = "i" }', 4096, 50, "the generator would hold"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_limits_and_bad_changes(reactions, states, cells, message):
    with pytest.raises(ValueError, match=message):
        read(reactions, states, cells)
