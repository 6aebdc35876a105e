"""Whether a process has one closed class of states or several, without listing the states.

There is one exactly if some state can be reached from all. Quick arguments settle most cases:
draining, induction along the cells, and a conserved sum. The rest take a search, in which a set is
held as a train of zeros and ones: a finite automaton which reads the cells in turn. Closing it
under the jumps is a sweep, with "merge equal rows" in place of the SVD, and is exact.
"""

import math
import random
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...core.support.backend import Array
from ...core.support.interruption import checkpoint
from ...core.support.sharing import map_shared
from ...core.trains.core_ops import Cores, mirror
from ..lists.balance import closed_classes
from ..processes.jumps import JumpTable
from .local_terms import Entries, LocalTerms, Term
from .windows import Cover, Pass, Window, pass_along

MOST_WORK = 2e8  # entries of all windows that are looked at: about two seconds
WINDOW_OVERHEAD = 3e3  # what Python adds for each, in entries
WALKS_TO_THE_END = 100
WALK = 10  # random jumps for each state of each cell, to get near a closed class


class Classes(NamedTuple):
    several: bool | None  # None if that would take too long to find out
    member: list[int] | None = None  # a state of the closed class, if there is just one
    is_absorbing: bool = False  # whether that class is this state alone


class TooLong(Exception):
    pass


def classify(terms: LocalTerms) -> Classes:
    jumps = jumps_only(terms)
    if (target := _by_induction(jumps, 1) or _by_induction(jumps, -1)) is not None:
        return Classes(False, target, _is_stuck(jumps, target))
    if _conserves_a_sum(jumps):
        return Classes(several=True)
    closure, state, walked = Closure(jumps), [0] * len(terms.sizes), False
    try:
        while True:
            reaching = closure.of(state, backward=True)
            stuck = _is_stuck(jumps, state)
            if all(core.all() for core in reaching):
                return Classes(False, state, stuck)
            # The state lies in a closed class if all that it leads to leads back.
            beyond = (
                None if stuck else first_outside(closure.of(state), reaching) if walked else state
            )
            if beyond is None:
                return Classes(several=True)
            state, walked = _walk(jumps, beyond), True
    except TooLong:
        return Classes(several=None)


def by_draining(table: JumpTable) -> Classes | None:
    """The quick argument for large cells, which shows that all states lead to the empty one.

    A cell can be emptied if some jump takes one from it whenever the jump's other cells are empty,
    and those can be emptied themselves.
    """
    needs: list[tuple[int, set[int]]] = []
    for _, cells, change, rates in table.jumps:
        for axis in (axis for axis, step in enumerate(change) if step == -1):
            if np.moveaxis(rates, axis, -1)[(0,) * (len(cells) - 1)][1:].all():
                needs.append((cells[axis], set(cells) - {cells[axis]}))
    emptied = {cell for cell, size in enumerate(table.sizes) if size == 1}
    while more := {cell for cell, others in needs if cell not in emptied and others <= emptied}:
        emptied |= more
    if len(emptied) < len(table.sizes):
        return None
    is_stuck = not any(any(jump.change) and jump.rates.flat[0] for jump in table.jumps)
    return Classes(False, [0] * len(table.sizes), is_stuck)


def only_end(terms: LocalTerms, possible: Sequence[Array]) -> list[int] | None:
    """The absorbing state in which the process is sure to end, if that can be shown.

    `possible` tells for each cell which of its states it may start in.
    """
    jumps, state = jumps_only(terms), [int(states.argmax()) for states in possible]
    for seed in range(WALKS_TO_THE_END):
        checkpoint()
        if _is_stuck(jumps, state := _walk(jumps, state, seed)):
            break
    else:
        return None
    closure = Closure(jumps, MOST_WORK * max(len(state) / 20, 1))
    try:
        reaching = closure.of(state, backward=True)
        return state if first_outside(closure.of_all(possible), reaching) is None else None
    except TooLong:
        return None


def jumps_only(terms: LocalTerms) -> LocalTerms:
    """Each jump once, sorted by the state that it leaves."""
    made: dict[int, Entries] = {}
    for term in terms.terms:
        if id(term.entries) not in made:
            size = math.prod(terms.sizes[cell] for cell in terms.cells(term))
            matrix = term.entries.sparse(size).tocsc().tocoo()
            keep = (matrix.row != matrix.col) & (matrix.data > 0)
            rows, cols = matrix.row[keep].astype(int), matrix.col[keep].astype(int)
            made[id(term.entries)] = Entries(rows, cols, np.ones(len(rows)))
    return LocalTerms(terms.sizes, [t._replace(entries=made[id(t.entries)]) for t in terms.terms])


def _by_induction(jumps: LocalTerms, way: int) -> list[int] | None:
    """A state that all reach, if that can be shown cell by cell from one end (`way` 1 or -1).

    Suppose that the cells so far can always be brought to a target, by jumps among themselves. In
    the next window that is one more move, and with it the window needs just one closed class.
    """
    cover, target = Cover(jumps, min(max(jumps.width, 2), len(jumps.sizes)), 0), tuple[int, ...]()

    @cache
    def reached(window: Window, known: tuple[int, ...]) -> tuple[int, ...] | None:
        checkpoint()
        states = np.arange(math.prod(window.sizes)).reshape(window.sizes)
        ordered = states if way == 1 else states.T
        resets = np.broadcast_to(ordered[known], ordered.shape).ravel()
        moves = Entries.joined(
            [window.entries, Entries(resets, ordered.ravel(), np.ones(states.size))]
        )
        closed = closed_classes(moves.sparse(states.size))
        if len(closed) > 1:
            return None
        found = np.unravel_index(closed[0][0], window.sizes)[::way]
        return tuple(map(int, found[len(known) :]))

    for window in cover.windows()[::way]:
        if (more := reached(window, target[max(len(target) - cover.width + 1, 0) :])) is None:
            return None
        target += more
    return list(target[::way])


def _is_stuck(jumps: LocalTerms, state: Sequence[int]) -> bool:
    return not any(len(_targets(jumps, term, state)) for term in jumps.terms)


def _conserves_a_sum(jumps: LocalTerms) -> bool:
    """Whether the states have weights whose sum no jump changes, modulo 2.

    Any conserved number of particles gives such weights, and its automaton would grow with the
    number of cells. Each jump is an equation, held as the bits of an integer.
    """
    offsets, pivots = np.cumsum([0, *jumps.sizes]).tolist(), dict[int, int]()
    patterns: dict[int, set[tuple[int, ...]]] = {}  # the bits of each cell
    for term in sorted(jumps.terms, key=lambda term: term.start):
        cells = jumps.cells(term)
        if id(term.entries) not in patterns:
            sizes = [jumps.sizes[cell] for cell in cells]
            after, before = (np.unravel_index(k, sizes) for k in term.entries[:2])
            changes = np.where(np.equal(after, before), 0, np.stack([after, before]))
            distinct = np.unique(np.sort(changes, axis=0).T, axis=0).tolist()
            patterns[id(term.entries)] = {
                tuple(1 << x ^ 1 << y for x, y in row) for row in distinct
            }
        for pattern in patterns[id(term.entries)]:
            bits = sum(part << offsets[cell] for part, cell in zip(pattern, cells, strict=True))
            while bits and bits.bit_length() in pivots:
                bits ^= pivots[bits.bit_length()]
            if bits:
                pivots[bits.bit_length()] = bits
    return len(pivots) < sum(jumps.sizes) - len(jumps.sizes)


def _targets(jumps: LocalTerms, term: Term, state: Sequence[int]) -> Array:
    index = 0
    for cell in jumps.cells(term):
        index = index * jumps.sizes[cell] + state[cell]
    first, end = term.entries.cols.searchsorted((index, index + 1))
    return term.entries.rows[first:end]


def _walk(jumps: LocalTerms, start: Sequence[int], seed: int = 0) -> list[int]:
    state, chance = list(start), random.Random(seed)
    for _ in range(WALK * sum(jumps.sizes)):
        for cell, entry in one_jump(jumps, state, chance).items():
            state[cell] = entry
    return state


def one_jump(jumps: LocalTerms, state: Sequence[int], chance: random.Random) -> dict[int, int]:
    """The new states of some cells after a jump at a random place; empty if there is none."""
    term, changed = chance.choice(jumps.terms), {}
    if targets := _targets(jumps, term, state).tolist():
        index = chance.choice(targets)
        for cell in reversed(jumps.cells(term)):
            index, changed[cell] = divmod(index, jumps.sizes[cell])
    return changed


class _Gate:
    """Adds to a window's set all that its jumps lead to."""

    def __init__(self, matrix: scipy.sparse.csr_array, closure: "Closure") -> None:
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
