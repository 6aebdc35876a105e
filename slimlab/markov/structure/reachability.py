"""Which states lead to which, without listing them. Only the jumps matter, and not their rates.

`classify` tells whether a process has one closed class of states, `only_end` whether it is sure to
be absorbed, and `Ways` whether an event is sure to come. Where no quick argument settles it, random
walks propose a state, and the automata find all that it leads to, or all that lead to it.
"""

import math
import random
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.generator import Jump, JumpTable
from ...core.support.backend import ROUNDING, Array
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT, TTOperator
from ..lists.balance import closed_classes
from ..processes.events import Event, diagonal_operator
from ..questions.distance import likely_totals
from ..questions.sums import summed
from .automata import MOST_WORK, Closure, TooLong, first_outside
from .local_terms import Entries, LocalTerms, Term, terms_for_automata
from .windows import Cover, Window

WALK = 10  # random jumps for each state of each cell, to get near a closed class
WALKS_TO_THE_END = 100
DETOURS, DETOUR = 12, 60  # walks round an event; and their jumps, for each state of each cell
STRAYING = (0.02, 0.3, 1.0)  # the chance that such a walk takes a jump away from its goal


class Classes(NamedTuple):
    several: bool | None  # None if that would take too long to find out
    member: list[int] | None = None  # a state of the closed class, if there is just one
    is_absorbing: bool = False  # whether that class is this state alone


def classify(terms: LocalTerms) -> Classes:
    """There is one closed class exactly if some state can be reached from all."""
    jumps = _jumps_only(terms)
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
    for _, cells, rate in table.jumps:
        for axis in (axis for axis, step in enumerate(rate.change) if step == -1):
            alone = np.outer(np.arange(len(cells)) == axis, range(1, rate.sizes[axis]))
            if rate.at(alone.astype(int), strict=False).all():
                needs.append((cells[axis], set(cells) - {cells[axis]}))
    emptied = {cell for cell, size in enumerate(table.sizes) if size == 1}
    while more := {cell for cell, others in needs if cell not in emptied and others <= emptied}:
        emptied |= more
    if len(emptied) < len(table.sizes):
        return None
    stays = not any(any(rate.change) and rate.one([0] * len(rate.sizes)) for rate in table.rates)
    return Classes(False, [0] * len(table.sizes), stays)


def only_end(terms: LocalTerms, possible: Sequence[Array]) -> list[int] | None:
    """The absorbing state in which the process is sure to end, if that can be shown.

    `possible` tells for each cell which of its states it may start in.
    """
    jumps, state = _jumps_only(terms), [int(states.argmax()) for states in possible]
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
            after, before = (np.array(np.unravel_index(k, sizes)) for k in term.entries[:2])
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


def conserved_totals(table: JumpTable) -> list[list[Array]]:
    """The likely totals that no jump changes and the others do not imply, as values by cell."""
    by_cell = [likely_totals(table.sizes, cell) for cell in range(len(table.sizes))]
    found, known = [], [np.ones(sum(table.sizes))]
    for total in map(list, zip(*by_cell, strict=True)):
        is_new = np.linalg.matrix_rank([*known, np.concatenate(total)]) > len(known)
        if is_new and all(_conserves(jump, total) for jump in table.jumps):
            found.append([values - values.min() for values in total])
            known.append(np.concatenate(total))
    return found


def _conserves(jump: Jump, total: list[Array]) -> bool:
    parts = zip(jump.cells, jump.rate.survey[0], jump.change, strict=True)
    changes = (total[c].take(k + step, mode="clip") - total[c][k] for c, k, step in parts)
    return not np.any(sum(changes))


def squared_distance(total: list[Array], value: int) -> TTOperator:
    """The diagonal operator (total - value)². Its bonds carry the powers 0, 1 and 2 of the sum."""
    cores = []
    for values in total:
        v, one = values - value / len(total), np.ones(len(values))
        powers = [[one, v, v**2], [0 * one, one, 2 * v], [0 * one, 0 * one, one]]
        cores.append(np.array(powers).transpose(0, 2, 1))
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][..., 2:]
    return diagonal_operator(cores)


class Arrival(Enum):
    SURE = auto()
    MAYBE_NEVER = auto()
    UNKNOWN = auto()


class Ways:
    """The states from which some jumps lead to an event. Every other state is a *dead end*."""

    def __init__(self, A: TTOperator, event: Event) -> None:
        self._event, terms = event, terms_for_automata(A)
        self.leading: Cores | None = None  # as an automaton, unless that is too long to find
        self.dead_end: list[int] | None = None  # one of them
        if terms is None:
            return
        self._jumps, masks = _jumps_only(terms), [mask > 0 for mask in event.masks]
        with suppress(TooLong):
            self.leading = Closure(self._jumps).of_all(masks, backward=True)
            self.dead_end = first_outside([np.ones((1, n, 1)) for n in A.shape], self.leading)

    def may_pass(self, p0: TT, state: Sequence[int]) -> bool:
        """False if the state is known to be a dead end, or out of the start's reach."""
        if self.leading is None:
            return True
        with suppress(TooLong):
            return _has(self.leading, state) and _has(self._reached(p0), state)
        return True

    def _reached(self, p0: TT) -> Cores:
        return Closure(self._jumps).of_all([table > ROUNDING for table in summed(p0).marginals()])

    def arrival(self, p0: TT) -> Arrival:
        """`p0` lies outside the event."""
        if self.leading is None:
            return Arrival.UNKNOWN
        if (goal := self.dead_end) is None:
            return Arrival.SURE
        with suppress(TooLong):
            if (nearer := first_outside(self._reached(p0), self.leading)) is None:
                return Arrival.SURE
            goal = nearer
        # The event itself may bar the way to every dead end, so we look for a way round it.
        starts, _ = summed(p0).draws(DETOURS, np.random.default_rng(0))
        for seed, start in enumerate(starts.tolist()):
            if not _has(self.leading, _walk_around(self._event, self._jumps, start, goal, seed)):
                return Arrival.MAYBE_NEVER
        return Arrival.UNKNOWN


def _has(automaton: Cores, state: Sequence[int]) -> bool:
    row = np.ones(1)
    for core, entry in zip(automaton, state, strict=True):
        row = row @ core[:, entry] > 0
    return bool(row.any())


def _walk_around(
    event: Event, jumps: LocalTerms, state: list[int], goal: Sequence[int], seed: int
) -> list[int]:
    """A random walk that never enters the event, and prefers jumps towards the goal."""
    chance, straying = random.Random(seed), STRAYING[seed % len(STRAYING)]
    for _ in range(DETOUR):
        checkpoint()
        for _ in range(sum(jumps.sizes)):
            changed = _one_jump(jumps, state, chance)
            away = sum(abs(k - goal[c]) - abs(state[c] - goal[c]) for c, k in changed.items())
            if not changed or (away > 0 and chance.random() > straying):
                continue
            if not all(event.masks[c][changed.get(c, state[c])] for c in event.cells):
                for cell, entry in changed.items():
                    state[cell] = entry
    return state


def _jumps_only(terms: LocalTerms) -> LocalTerms:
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


def _is_stuck(jumps: LocalTerms, state: Sequence[int]) -> bool:
    return not any(len(_targets(jumps, term, state)) for term in jumps.terms)


def _targets(jumps: LocalTerms, term: Term, state: Sequence[int]) -> Array:
    index = 0
    for cell in jumps.cells(term):
        index = index * jumps.sizes[cell] + state[cell]
    first, end = term.entries.cols.searchsorted((index, index + 1))
    return term.entries.rows[first:end]


def _walk(jumps: LocalTerms, start: Sequence[int], seed: int = 0) -> list[int]:
    state, chance = list(start), random.Random(seed)
    for _ in range(WALK * sum(jumps.sizes)):
        for cell, entry in _one_jump(jumps, state, chance).items():
            state[cell] = entry
    return state


def _one_jump(jumps: LocalTerms, state: Sequence[int], chance: random.Random) -> dict[int, int]:
    """The new states of some cells after a jump at a random place; empty if there is none."""
    term, changed = chance.choice(jumps.terms), {}
    if targets := _targets(jumps, term, state).tolist():
        index = chance.choice(targets)
        for cell in reversed(jumps.cells(term)):
            index, changed[cell] = divmod(index, jumps.sizes[cell])
    return changed
