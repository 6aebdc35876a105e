"""Whether an event is sure to come, from the jumps that are possible. Their rates do not matter."""

import random
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT, TTOperator
from ..processes.events import Event
from ..questions.sums import summed
from .automata import Closure, TooLong, first_outside
from .local_terms import LocalTerms, terms_for_automata
from .walks import jumps_only, one_jump

WALKS, STEPS = 12, 60  # the second for each state of each cell
STRAYING = (0.02, 0.3, 1.0)  # the chance that a walk takes a jump away from its goal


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
        self._jumps, masks = jumps_only(terms), [mask > 0 for mask in event.masks]
        with suppress(TooLong):
            self.leading = Closure(self._jumps).of_all(masks, backward=True)
            self.dead_end = first_outside([np.ones((1, n, 1)) for n in A.shape], self.leading)

    def arrival(self, p0: TT) -> Arrival:
        """`p0` lies outside the event."""
        if self.leading is None:
            return Arrival.UNKNOWN
        if (goal := self.dead_end) is None:
            return Arrival.SURE
        sums = summed(p0)
        with suppress(TooLong):
            reached = Closure(self._jumps).of_all([table > 1e-14 for table in sums.marginals()])
            if (nearer := first_outside(reached, self.leading)) is None:
                return Arrival.SURE
            goal = nearer
        # The event itself may bar the way to every dead end, so we look for a way round it.
        starts, _ = sums.draws(WALKS, np.random.default_rng(0))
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
    for _ in range(STEPS):
        checkpoint()
        for _ in range(sum(jumps.sizes)):
            changed = one_jump(jumps, state, chance)
            away = sum(abs(k - goal[c]) - abs(state[c] - goal[c]) for c, k in changed.items())
            if not changed or (away > 0 and chance.random() > straying):
                continue
            if not all(event.masks[c][changed.get(c, state[c])] for c in event.cells):
                for cell, entry in changed.items():
                    state[cell] = entry
    return state
