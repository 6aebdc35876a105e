"""The wait for an event, from a list of all states that the process can reach before it."""

import math
from typing import NamedTuple

import numpy as np

from ...core.support.backend import Floats
from ...core.trains.tensor_train import TT, TTOperator
from .. import remedies
from ..exact import follow
from ..listed import entries_of
from ..lists.escape import may_never_leave, mean_wait
from ..lists.moves import Moves
from ..lists.state_list import StateList, reachable
from ..processes.events import Event
from ..structure.listing import moves_of
from ..structure.reachability import Arrival
from .listed_limits import most_listed

PATIENCE = 2.0  # seconds that it is worth to keep even the rarest states in the survival curve
ROUNDING = 1e-8  # of a wait on a list
NEVER = (
    "The event may never come: the process can reach a state from which no reactions lead to it. "
    "So the mean wait is infinite."
)


class WaitEstimate(NamedTuple):
    """For the part of the start that lies outside the event."""

    mean: float
    error: float
    survival: Floats
    survival_error: float = 0.0
    remarks: tuple[str, ...] = ()
    remedy: str = remedies.FOR_TWO_SIDED


class ListedWait:
    def __init__(self, moves: Moves, states: StateList, start: Floats, event: Event) -> None:
        self._moves, self._states, self._event = moves, states, event
        self._is_outside, self.is_network = ~event.holds(states.codes), moves.is_network
        self._start = start * self._is_outside / (start * self._is_outside).sum()
        is_caught = may_never_leave(states.matrix, self._is_outside)
        self.arrival = Arrival.MAYBE_NEVER if is_caught else Arrival.SURE

    @staticmethod
    def if_few_states(B: TTOperator, p0: TT, event: Event) -> "ListedWait | None":
        """`B` is the generator until the event."""
        if (moves := moves_of(B, conserving=False, drains=False)) is None:
            return None
        most = most_listed(moves)
        if (entries := entries_of(p0, most, 1e-15 * p0.sum())) is None:
            return None
        first, values = (part[entries[1] > 0] for part in entries)
        if (codes := reachable(moves, first, most)) is None:
            return None
        states = StateList(moves, codes)
        return ListedWait(moves, states, states.spread(first, values), event)

    def estimate(self, times: Floats, seconds: float) -> WaitEstimate | None:
        """None if the mean would take more than these seconds."""
        found = WaitEstimate(math.inf, 0.0, times, remarks=(NEVER,))
        if self.arrival is Arrival.SURE:
            mean = mean_wait(self._states.matrix, self._is_outside, self._start, seconds)
            if mean is None:
                return None
            error = ROUNDING if mean < math.inf else math.inf
            found = WaitEstimate(mean, error, times, remedy=remedies.FOR_LONG_WAIT)
        survival, error = [], 0.0
        for follower in follow(self._moves, (self._states.codes, self._start), times, PATIENCE):
            survival.append(follower.values[~self._event.holds(follower.codes)].sum())
            error = follower.error
        return found._replace(survival=np.array(survival), survival_error=error)
