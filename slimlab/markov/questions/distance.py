"""The distance between two distributions, as questions that span many cells would show it.

The total variation of two whole vectors cannot be computed from their trains, and it grows with the
number of cells even where no useful answer changes. So both are asked the same questions: totals
over parts of the lattice, patterns on adjacent cells, and pairs of far cells.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import columns
from ...core.trains.tensor_train import TT
from ..listed import ListedTT, variation
from .sums import summed

PATTERN_CELLS, PATTERN_STATES = 6, 1000  # the most of each in a pattern
MOST_GROUPS = 16  # a larger cell is asked only which run of its states it is in
WAVE_SHARE = 0.75  # of a wave's change, as an estimate of the total variation
FREQUENCY_RATIO = 1.5  # down from π, which asks for a parity; the next asks modulo 3


class Answers(NamedTuple):
    """What one distribution says."""

    waves: Array  # the mean of exp(i θ total), for many totals and frequencies θ
    tables: Floats  # joint distributions of a few cells, one after another
    starts: Array  # of each table

    def distance(self, other: Answers) -> float:
        """An estimate of the largest total variation of any answer.

        For a total that has shifted, spread or leaked, the largest change of a wave lies between
        one and two times the total variation.
        """
        tables = largest_variation(self.tables, other.tables, self.starts)
        return float(np.maximum(tables, WAVE_SHARE * np.abs(self.waves - other.waves).max()))


def largest_variation(first: Floats, second: Floats, starts: Array) -> float:
    """The largest total variation between two rows of tables, which begin at `starts`."""
    return float(np.add.reduceat(np.abs(first - second), starts).max()) / 2


def marginal_distance(first: TT, second: TT) -> float:
    one, other = (np.concatenate(summed(p).marginals()) for p in (first, second))
    return largest_variation(one, other, np.cumsum([0, *first.shape[:-1]]))


def joint_distance(first: TT, second: TT) -> float:
    if isinstance(first, ListedTT) and isinstance(second, ListedTT):  # this bounds every question
        return variation((first._codes, first._values), (second._codes, second._values))
    return ask(first).distance(ask(second))


def ask(p: TT) -> Answers:
    """The time grows as d log d."""
    checkpoint()
    cells = _cells(p)
    tables = [*_patterns(cells), *_far_pairs(cells)]
    starts = np.cumsum([0, *(table.size for table in tables[:-1])])
    return Answers(_waves(cells), np.concatenate(tables, axis=None), starts)


class _Cell(NamedTuple):
    core: Floats
    grouped: Floats  # the same with at most MOST_GROUPS states
    summed: Floats  # over its states
    after: Floats  # the sum over all later cells
    closed: Floats  # grouped @ after, which leads to the probabilities of its states


def _cells(p: TT) -> list[_Cell]:
    """Scaled so that p sums to 1, and no partial sum is far from that."""
    cells, after = [], np.ones(1)
    for given in map(bk.to_numpy, p.cores[::-1]):
        rank, size, _ = given.shape
        sums = _ones(size) @ given
        onward = sums.dot(after)
        scale = 1 / (onward[blas.idamax(onward)] or 1.0)
        core = grouped = np.multiply(given, scale, order="C")
        if size > MOST_GROUPS:
            grouped = np.add.reduceat(core, _groups(size), 1)
        closed = columns(grouped).dot(after).reshape(rank, -1)
        cells.append(_Cell(core, grouped, sums * scale, after, closed))
        after = onward * scale
    return cells[::-1]


@lru_cache(maxsize=64)
def _ones(size: int) -> Floats:
    return np.ones(size)


def _groups(size: int) -> Array:
    """The first state of each. Low counts get the shorter runs."""
    steps = np.arange(MOST_GROUPS)
    return steps + (size - MOST_GROUPS) * steps**2 // MOST_GROUPS**2


def _patterns(cells: Sequence[_Cell]) -> Iterator[Floats]:
    """For each cell, the joint distribution of it and of the few before it."""
    table, sizes = np.ones((1, 1)), list[int]()
    for cell in cells:
        rank, size, onward = cell.grouped.shape
        while len(sizes) == PATTERN_CELLS or len(table) * size > PATTERN_STATES:
            oldest = sizes.pop(0)
            table = _ones(oldest).dot(table.reshape(oldest, -1)).reshape(-1, rank)
        yield table.dot(cell.closed)
        table = table.dot(cell.grouped.reshape(rank, -1)).reshape(-1, onward)
        sizes.append(size)


def _far_pairs(cells: Sequence[_Cell]) -> Iterator[Floats]:
    """The joint distributions of the first and the middle cell with each later one."""
    for first in sorted({0, len(cells) // 2}):
        before = reduce(np.dot, (cell.summed for cell in cells[:first]), np.ones(1))
        table = before @ cells[first].grouped.transpose(1, 0, 2)
        for later in cells[first + 1 :]:
            yield table.dot(later.closed)
            table = table.dot(later.summed)


def _waves(cells: Sequence[_Cell]) -> Array:
    """Each total is read after every cell, so that its part of the lattice ends everywhere."""
    phases = _phases(tuple(cell.core.shape[1] for cell in cells))
    running, found = np.ones((1, 1), complex), []
    for cell, phase in zip(cells, phases, strict=True):
        # As pairs of real numbers, which halves the work.
        real = columns(cell.core).T.dot(columns(running[:, None] * phase).view(float))
        running = real.view(complex)
        found.append(cell.after.dot(real))
    return np.array(found).view(complex)


def likely_totals(sizes: tuple[int, ...], cell: int) -> list[Array]:
    """For each total, what each state of this cell adds to it."""
    number, kinds = np.arange(sizes[cell]), np.eye(3, sizes[cell], dtype=int)
    totals = [number, number * (cell % 2)]
    if max(sizes) > 2:  # the states may be kinds of particles, perhaps of opposite charge
        totals += [*kinds, kinds[1] - kinds[2]]
    return totals


@lru_cache(maxsize=2)
def _phases(sizes: tuple[int, ...]) -> list[Array]:
    """For each cell and state, its factor of each wave."""
    # At a frequency below one over its spread, a wave no longer tells a total's values apart.
    spread = max(sum(size - 1 for size in sizes) / 4, 1)
    steps = math.ceil(math.log(math.pi * spread, FREQUENCY_RATIO))
    frequencies = math.pi / FREQUENCY_RATIO ** np.arange(steps + 1)
    count, random, phases = len(sizes), np.random.default_rng(0), []
    for cell, size in enumerate(sizes):
        parts = [cell >= quarter * count // 4 for quarter in (1, 2, 3)] + [cell % 2 == 0]
        totals = likely_totals(sizes, cell) + [np.arange(size) * part for part in parts]
        values = np.column_stack([*totals, random.integers(2, size=size)])
        phases.append(np.exp(1j * np.outer(values, frequencies)).reshape(size, -1))
    return phases
