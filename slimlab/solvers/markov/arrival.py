"""Whether an event is sure to come, from the jumps that are possible. Their rates do not matter."""

import random
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ...processes.events import Event
from ...processes.sums import summed
from ...support.interruption import checkpoint
from ...trains.core_ops import Cores
from ...trains.tensor_train import TT
from .local_terms import LocalTerms
from .reachability import Closure, TooLong, first_outside, jumps_only, one_jump

WALKS, STEPS = 12, 60  # the second for each state of each cell
STRAYING = (0.02, 0.3, 1.0)  # the chance that a walk takes a jump away from its goal


class Arrival(Enum):
    FROM_EVERY_STATE = auto()
    FROM_THE_START = auto()
    MAYBE_NEVER = auto()
    UNKNOWN = auto()


def arrival(terms: LocalTerms | None, p0: TT, event: Event) -> Arrival:
    """`p0` lies outside the event. From a *dead end*, no jumps lead to the event."""
    if terms is None:
        return Arrival.UNKNOWN
    jumps = jumps_only(terms)
    closure, sums = Closure(jumps), summed(p0)
    try:
        leading_there = closure.of_all([mask > 0 for mask in event.masks], backward=True)
        if all(core.all() for core in leading_there):
            return Arrival.FROM_EVERY_STATE
    except TooLong:
        return Arrival.UNKNOWN
    try:
        reached = closure.of_all([table > 1e-14 for table in sums.marginals()])
        if (dead_end := first_outside(reached, leading_there)) is None:
            return Arrival.FROM_THE_START
    except TooLong:
        dead_end = first_outside([np.ones((1, n, 1)) for n in p0.shape], leading_there) or []
    # The event itself may bar the way to every dead end, so we look for a way round it.
    starts, _ = sums.draws(WALKS, np.random.default_rng(0))
    for seed, start in enumerate(starts.tolist()):
        end = _walk_around(event, jumps, start, dead_end, seed)
        if not _has(leading_there, end):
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
