"""Strips and far cells in model files, against the same systems written in Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab import Reaction as R
from slimlab import plots


def read(head, entry, **overrides):
    return sl.ReactionSystem.from_text(f"{head}\nreactions = [{{ {entry} }}]", **overrides)


CHAIN, STRIP = "cells = 6\nstates = 3", "cells = 6\nstates = 3\nwidth = 2"
ONE_ZERO = np.outer([0, 1, 0], [1, 0, 0])
CASES = [
    (CHAIN, 'change = { 0 = -1, 4 = 0 }, rate = "1 + y"', [R({0: -1, 4: 0}, lambda x, y: 1 + y)]),
    (
        CHAIN + "\ncyclic = true",
        'change = [1, 0], distances = [0, -2], rate = "y", mirror = true',
        [R({0: 1, k: 0}, lambda x, y: y) for k in (-2, 2)],
    ),
    (
        CHAIN,
        'change = [1, 0, 0], distances = [0, -2, 2], rate = "y + z", mirror = true',
        [R({0: 1, -2: 0, 2: 0}, lambda x, y, z: y + z)],
    ),
    (
        CHAIN,
        'change = [1, 0, 0], distances = [0, -2, 2], rate = "y", mirror = true',
        [R({0: 1, -2: 0, 2: 0}, lambda x, y, z: y + z)],
    ),
    (
        CHAIN,
        'rule = "1 + 0 <-> 0 + 1", distances = [0, 3], rate = [2, "i"], at = [1, 2]',
        [R({0: -1, 3: 1}, 2 * ONE_ZERO, [1, 2])]
        + [R({0: 1, 3: -1}, i * ONE_ZERO.T, i) for i in (1, 2)],
    ),
    (
        "sizes = [2, 3, 4, 2, 3, 4]",
        'change = { 1 = 2, 0 = 0, 2 = 0, 3 = 0 }, rate = "1 + x"',
        [R({1: 2, 0: 0, 2: 0, 3: 0}, lambda x, *others: 1 + x)],
    ),
    (
        STRIP,
        'rule = "1 + 0 -> 0 + 1", rate = 1, mirror = true',
        [R((-1, 1), ONE_ZERO), R((1, -1), ONE_ZERO.T)],
    ),
    (STRIP, "change = [1, 1], rate = 1, mirror = true, at = [1, 4]", [R((1, 1), 1, [1, 4])]),
    (STRIP, 'change = -1, rate = "x"', [R(-1, lambda x: x)]),
    (
        STRIP,
        "change = [-1, 1], distances = [[0, 1], [1, 0]], rate = 1, mirror = true",
        [R({(0, 0): -1, (1, -1): 1}, 1), R({(0, 0): -1, (-1, 1): 1}, 1)],
    ),
]


@pytest.mark.parametrize(("head", "entry", "reactions"), CASES, ids=range(len(CASES)))
def test_a_file_means_the_same_as_python(head, entry, reactions):
    typed = read(head, entry)
    built = sl.ReactionSystem(typed.sizes, reactions, typed.cyclic, width=typed.width)
    right = sl.sparse_generator(built).toarray()
    assert right.any() and typed.width == 1 + ("width" in head)
    assert_allclose(sl.sparse_generator(typed).toarray(), right)


@pytest.mark.parametrize(
    ("head", "entry", "message"),
    [
        (CHAIN, "change = [1, 0], distances = [0], rate = 1", "on 2 cells, but has 1 distances"),
        (CHAIN, "change = [1, 0], distances = [2, 2], rate = 1", "one cell twice"),
        (CHAIN, "change = [1, 0], distances = 2, rate = 1", "distances must list"),
        (CHAIN, "change = [1, 0], distances = [0, 1e18], rate = 1", "distance"),
        (CHAIN, "change = { a = 1 }, rate = 1", "maps distances to steps"),
        (CHAIN, "change = { 0 = 1, 5 = 0 }, rate = 1, at = 1", "needs cell 6"),
        (CHAIN, "change = { 0 = 5, 2 = 0 }, rate = 1", "can never happen"),
        (CHAIN, "change = [1, 0, 0, 0], rate = 1", "unless you give their places"),
        (STRIP, "change = [1, 0], distances = [[0, 0], [0, 2]], rate = 1", "width of 2"),
        (CHAIN + "\nwidth = 4", "change = 1, rate = 1", "multiple of 4 cells"),
        (CHAIN + "\nwidth = 0", "change = 1, rate = 1", "width must be at least 1"),
        ("sizes = { A = 2 }\nwidth = 1", 'rule = "-> A", rate = 1', "width"),
        (
            "cells = 20\nstates = 9",
            f"change = {[1] * 12}, distances = {[*range(12)]}, rate = 1",
            "limit",
        ),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes_are_named(head, entry, message):
    with pytest.raises(ValueError, match=message):
        read(head, entry)


def test_ribosomes_keep_their_distance():
    system = sl.ReactionSystem.from_text(sl.model_text("ribosomes"))
    states = sl.gillespie(system, system.start, [40], 200).samples[0]
    gaps = np.concatenate([np.diff(np.flatnonzero(state)) for state in states])
    assert gaps.min() == np.bincount(gaps).argmax() == 6


def test_a_strip_is_explored_by_whole_columns():
    panel = sl.explore(sl.model_text("epidemic on a strip"), t_end=1)
    try:
        assert (panel.controls["d"].step, panel.controls["d"].min) == (3, 6)
        result = panel.set(d=9).wait()
        assert result.system.width == 3 and len(result.system.sizes) == 9 and result.check.ok
        result.histories, result.steady, result.reference = result.simulation, None, None
        picture = plots.Picture(lambda figure: plots.cells_in_time(figure, result))
        assert [axes.get_xlabel() for axes in picture.figure.axes[:2]] == ["column"] * 2
    finally:
        panel.close()
