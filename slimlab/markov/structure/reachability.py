"""Whether a process has one closed class of states or several, without listing the states.

There is one exactly if some state can be reached from all. Quick arguments settle most cases:
draining, induction along the cells, and a conserved sum. The rest take a search by automata.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.generator import JumpTable
from ...core.support.backend import Array
from ...core.support.interruption import checkpoint
from ..lists.balance import closed_classes
from .automata import MOST_WORK, Closure, TooLong, first_outside
from .local_terms import Entries, LocalTerms
from .walks import is_stuck, jumps_only, walk
from .windows import Cover, Window

WALKS_TO_THE_END = 100


class Classes(NamedTuple):
    several: bool | None  # None if that would take too long to find out
    member: list[int] | None = None  # a state of the closed class, if there is just one
    is_absorbing: bool = False  # whether that class is this state alone


def classify(terms: LocalTerms) -> Classes:
    jumps = jumps_only(terms)
    if (target := _by_induction(jumps, 1) or _by_induction(jumps, -1)) is not None:
        return Classes(False, target, is_stuck(jumps, target))
    if _conserves_a_sum(jumps):
        return Classes(several=True)
    closure, state, walked = Closure(jumps), [0] * len(terms.sizes), False
    try:
        while True:
            reaching = closure.of(state, backward=True)
            stuck = is_stuck(jumps, state)
            if all(core.all() for core in reaching):
                return Classes(False, state, stuck)
            # The state lies in a closed class if all that it leads to leads back.
            beyond = (
                None if stuck else first_outside(closure.of(state), reaching) if walked else state
            )
            if beyond is None:
                return Classes(several=True)
            state, walked = walk(jumps, beyond), True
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
    stays = not any(any(jump.change) and jump.rates.flat[0] for jump in table.jumps)
    return Classes(False, [0] * len(table.sizes), stays)


def only_end(terms: LocalTerms, possible: Sequence[Array]) -> list[int] | None:
    """The absorbing state in which the process is sure to end, if that can be shown.

    `possible` tells for each cell which of its states it may start in.
    """
    jumps, state = jumps_only(terms), [int(states.argmax()) for states in possible]
    for seed in range(WALKS_TO_THE_END):
        checkpoint()
        if is_stuck(jumps, state := walk(jumps, state, seed)):
            break
    else:
        return None
    closure = Closure(jumps, MOST_WORK * max(len(state) / 20, 1))
    try:
        reaching = closure.of(state, backward=True)
        return state if first_outside(closure.of_all(possible), reaching) is None else None
    except TooLong:
        return None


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
