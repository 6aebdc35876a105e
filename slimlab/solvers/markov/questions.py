"""The distance between two distributions, as questions that span many cells would show it.

The total variation of two whole vectors cannot be computed from their trains, and it grows with the
number of cells even where no useful answer changes. So both are asked the same questions: totals
over parts of the lattice, patterns on adjacent cells, and pairs of far cells.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from ...support.interruption import checkpoint
from ...trains import core_ops
from ...trains.core_ops import Cores, columns
from ...trains.tensor_train import TT

PATTERN_CELLS, PATTERN_STATES = 6, 1000  # the most of each in a pattern
MOST_GROUPS = 16  # a larger cell is asked only which run of its states it is in
WAVE_SHARE = 0.75  # of a wave's change, as an estimate of the total variation
FREQUENCY_RATIO = 1.5  # down from π, which asks for a parity; the next asks modulo 3


class Answers(NamedTuple):
    """What one distribution says."""

    waves: Array  # the mean of exp(i θ total), for many totals and frequencies θ
    tables: Floats  # joint distributions of a few cells, one after another
    starts: Array  # of each table

    def distance(self, other: "Answers") -> float:
        """An estimate of the largest total variation of any answer.

        For a total that has shifted, spread or leaked, the largest change of a wave lies between
        one and two times the total variation.
        """
        tables = np.add.reduceat(np.abs(self.tables - other.tables), self.starts).max() / 2
        return float(np.maximum(tables, WAVE_SHARE * np.abs(self.waves - other.waves).max()))


def joint_distance(first: TT, second: TT) -> float:
    return ask(first).distance(ask(second))


def ask(p: TT) -> Answers:
    """The time grows as d log d."""
    checkpoint()
    cores = [bk.to_numpy(core) for core in core_ops.summing_to_one(p.cores)]
    grouped = [
        core if core.shape[1] <= MOST_GROUPS else np.add.reduceat(core, _groups(core.shape[1]), 1)
        for core in cores
    ]
    # Closed by the sum over all later cells, each core gives the probabilities of its states.
    closed, after = [], [np.ones(1)]
    for core in grouped[::-1]:
        closed.append(np.dot(core, after[-1]))
        after.append(closed[-1].sum(axis=1))
    closed, after = closed[::-1], after[-2::-1]
    tables = [*_patterns(grouped, after), *_far_pairs(grouped, closed)]
    starts = np.cumsum([0, *(table.size for table in tables[:-1])])
    return Answers(_waves(cores, after), np.concatenate(tables, axis=None), starts)


def _groups(size: int) -> Array:
    """The first state of each. Low counts get the shorter runs."""
    steps = np.arange(MOST_GROUPS)
    return steps + (size - MOST_GROUPS) * steps**2 // MOST_GROUPS**2


def _patterns(cores: Cores, after: Sequence[Floats]) -> Iterator[Floats]:
    """For each cell, the joint distribution of it and of the few before it."""
    table, sizes = np.ones((1, 1)), list[int]()
    for core, closing in zip(cores, after, strict=True):
        rank, size, _ = core.shape
        while len(sizes) == PATTERN_CELLS or len(table) * size > PATTERN_STATES:
            table = table.reshape(sizes.pop(0), -1, rank).sum(axis=0)
        table = np.dot(table, core.reshape(rank, -1)).reshape(-1, core.shape[2])
        sizes.append(size)
        yield np.dot(table, closing)


def _far_pairs(cores: Cores, closed: Sequence[Floats]) -> Iterator[Floats]:
    """The joint distributions of the first and the middle cell with each later one."""
    before = np.ones(1)
    for cell, core in enumerate(cores[: len(cores) // 2 + 1]):
        table = np.dot(before, core.reshape(len(core), -1)).reshape(core.shape[1], -1)
        before = table.sum(axis=0)
        if cell in (0, len(cores) // 2):
            for later, closing in zip(cores[cell + 1 :], closed[cell + 1 :], strict=True):
                yield np.dot(table, closing)
                table = np.dot(table, later.sum(axis=1))


def _waves(cores: Cores, after: Sequence[Floats]) -> Array:
    """Each total is read after every cell, so that its part of the lattice ends everywhere."""
    values, frequencies = _totals(tuple(core.shape[1] for core in cores))
    running, found = np.ones((1, len(values[0][0]) * len(frequencies)), complex), []
    phases = np.exp(1j * np.outer(np.arange(max(map(len, values)) + 2), frequencies))
    for core, closing, value in zip(cores, after, values, strict=True):
        opened = running[:, None] * phases[value].reshape(len(value), -1)
        # As pairs of real numbers, which halves the work.
        real = np.dot(columns(core).T, columns(opened).view(float))
        running = real.view(complex)
        found.append(np.dot(closing, real))
    return np.array(found).view(complex)


@lru_cache(maxsize=4)
def _totals(sizes: tuple[int, ...]) -> tuple[list[Array], Floats]:
    """For each cell, what each state adds to each total; and the frequencies."""
    count, random, values = len(sizes), np.random.default_rng(0), []
    for cell, size in enumerate(sizes):
        number = np.arange(size)
        parts = [cell >= quarter * count // 4 for quarter in range(4)] + [cell % 2 == 0]
        totals = [number * part for part in parts] + [random.integers(2, size=size)]
        if max(sizes) > 2:  # the states may be kinds of particles, each with a count of its own
            totals += [number == kind for kind in range(3)]
        values.append(np.column_stack(totals))
    # At a frequency below one over its spread, a wave no longer tells a total's values apart.
    spread = max(sum(size - 1 for size in sizes) / 4, 1)
    steps = math.ceil(math.log(math.pi * spread, FREQUENCY_RATIO))
    return values, math.pi / FREQUENCY_RATIO ** np.arange(steps + 1)
