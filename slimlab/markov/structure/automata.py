"""Sets of states that are too many to list, and all that the jumps lead to from them.

A set is held as a train of zeros and ones: a finite automaton which reads the cells in turn.
Closing it under the jumps is a sweep, with "merge equal rows" in place of the SVD, and is exact.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ...core.support.backend import Array
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import Cores, map_shared, mirror
from .local_terms import LocalTerms
from .windows import Cover, Pass, Window, pass_along

MOST_WORK = 2e8  # entries of all windows that are looked at: about two seconds
WINDOW_OVERHEAD = 3e3  # what Python adds for each, in entries


class TooLong(Exception):
    pass


class _Gate:
    """Adds to a window's set all that its jumps lead to."""

    def __init__(self, matrix: scipy.sparse.csr_array, closure: Closure) -> None:
        self.matrix, self.closure = matrix, closure

    def __matmul__(self, window: Array) -> Array:
        states = np.moveaxis(window, -2, 0)
        found = new = states.reshape(len(states), -1) > 0
        while True:
            self.closure.spend(found.size)
            new = (self.matrix @ new.astype(np.float32) > 0) & ~found
            if not new.any():
                return np.moveaxis(found.reshape(states.shape).astype(np.float32), 0, -2)
            found, self.closure.grew = found | new, True


class Closure:
    def __init__(self, jumps: LocalTerms, most_work: float = MOST_WORK) -> None:
        width = min(max(jumps.width, 2), len(jumps.sizes))
        self.cover, self.sizes = Cover(jumps, width, (width - 1) * jumps.cyclic), jumps.sizes
        self.work_left, self.grew = most_work, False

    def spend(self, entries: float) -> None:
        self.work_left -= entries + WINDOW_OVERHEAD
        if self.work_left < 0:
            raise TooLong

    def of(self, state: Sequence[int], backward: bool = False) -> Cores:
        """The states that this one leads to or, `backward`, that lead to it."""
        return self.of_all(
            [np.arange(n) == k for n, k in zip(self.sizes, state, strict=True)], backward
        )

    def of_all(self, possible: Sequence[Array], backward: bool = False) -> Cores:
        """The same for all states in which each cell is in one of its possible ones."""

        def gate(window: Window, mirrored: bool) -> _Gate:
            matrix = window.entries.sparse(math.prod(window.sizes)).astype(np.float32)
            if mirrored:
                matrix = matrix[window.mirrored_states][:, window.mirrored_states]
            return _Gate(matrix.T.tocsr() if backward else matrix, self)

        cover, windows = self.cover, self.cover.windows()
        there = Pass(
            map_shared(lambda window: gate(window, False), windows), cover.width, cover.carried
        )
        back = there._replace(gates=map_shared(lambda window: gate(window, True), windows[::-1]))
        cores = [states.astype(np.float32)[None, :, None] for states in possible]
        self.grew = True
        while self.grew:
            self.grew = False
            cores = pass_along(pass_along(cores, there, self), back, self)
        return cores

    def cut(self, matrix: Array, n: int, *_: object) -> tuple[Array, Array]:
        """Beginnings that allow the same endings become one state of the automaton."""
        rows = [row.tobytes() for row in np.packbits(matrix > 0, axis=1)]
        distinct = {row: index for index, row in enumerate(rows) if any(row)}
        columns = {row: column for column, row in enumerate(distinct)}
        labels = np.array([columns.get(row, -1) for row in rows])
        core = (labels[:, None] == np.arange(len(distinct))).astype(np.float32)
        return core.reshape(-1, n, len(distinct)), matrix[list(distinct.values())]


def first_outside(first: Cores, second: Cores) -> list[int] | None:
    """A state of the first set that is not in the second. The automata read from the last cell."""
    words: dict[tuple[int, int], tuple[int, ...]] = {(0, 0): ()}
    for mine, theirs in zip(mirror(first), mirror(second), strict=True):
        checkpoint()
        # State -1 has left the set for good.
        steps = [
            [*np.where(c.any(axis=2), c.argmax(axis=2), -1).tolist(), [-1] * c.shape[1]]
            for c in (mine, theirs)
        ]
        words = {
            (steps[0][a][k], steps[1][b][k]): (k, *word)
            for (a, b), word in words.items()
            for k in range(mine.shape[1])
            if steps[0][a][k] >= 0
        }
    return list(words[0, -1]) if (0, -1) in words else None
