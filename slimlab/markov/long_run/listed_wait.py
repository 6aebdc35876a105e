"""The wait for an event, from a list of the states that the process can reach before it."""

import math
from typing import NamedTuple

import numpy as np

from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from .. import costs, remedies
from ..exact import follow
from ..lists.balance import LOST_DIGITS
from ..lists.escape import may_never_leave, mean_wait, mean_wait_on_likely_states
from ..lists.moves import Moves
from ..lists.settling import Walkers
from ..lists.state_list import StateList, listed_start, most_states, reachable
from ..policy import Forecast, Work
from ..structure.reachability import Arrival

PATIENCE = 2.0  # seconds that it is worth to keep even the rarest states in the survival curve
NEVER = (
    "The event may never come: the process can reach a state from which no reactions lead to it. "
    "So the mean wait is infinite."
)
UNPROVEN = "That the event is sure to come could not be proved."


class WaitEstimate(NamedTuple):
    """For the part of the start that lies outside the event."""

    mean: float
    error: float
    survival: Floats
    survival_error: float = 0.0
    remarks: tuple[str, ...] = ()
    remedy: str = remedies.FOR_TWO_SIDED


class ListedWait:
    """Two ways, which share their search for the states that the start leads to."""

    def __init__(self, moves: Moves, p0: TT, times: Floats) -> None:
        """`moves` stop at the event."""
        self._moves, self._p0, self._times = moves, p0, times
        self._start: tuple[Array, Floats] | None = None
        self._states: StateList | None = None
        self.arrival: Arrival | None = None
        self._starting, self._searching = self._list_the_start(), self._search()

    def _list_the_start(self) -> Work[None]:
        if entries := (yield from listed_start(self._moves, self._p0, 1e-15)):
            codes, values = entries
            kept = (values > 1e-15 * values.sum()) & ~self._moves.stops(codes)
            self._start = codes[kept], values[kept] / values[kept].sum()

    def _search(self) -> Work[None]:
        yield from self._starting
        if self._start is None:
            return
        moves = self._moves
        if (codes := (yield from reachable(moves, self._start[0], most_states(moves)))) is not None:
            self._states = StateList(moves, codes)
            is_caught = may_never_leave(self._states.matrix, ~moves.stops(codes))
            self.arrival = Arrival.MAYBE_NEVER if is_caught else Arrival.SURE

    def on_all_states(self) -> Work[WaitEstimate | None]:
        yield from self._searching
        if self._start is None or (states := self._states) is None:
            return None
        if self.arrival is Arrival.MAYBE_NEVER:
            return self._with_survival(WaitEstimate(math.inf, 0.0, self._times, remarks=(NEVER,)))
        yield Forecast(costs.least_factoring(len(states.codes)))
        is_outside = ~self._moves.stops(states.codes)
        return self._found(
            (yield from mean_wait(states.matrix, is_outside, states.spread(*self._start)))
        )

    def on_likely_states(self) -> Work[WaitEstimate | None]:
        """Where all states fit a list, that still shows whether the event is sure to come."""
        moves = self._moves
        for forecast in self._searching if moves.box <= most_states(moves) else self._starting:
            yield forecast._replace(growth=1.0)
        if self._start is None or self.arrival is Arrival.MAYBE_NEVER:
            return None
        walkers = Walkers(moves, self._start[0][0], self._states and self._states.codes)
        mean = yield from mean_wait_on_likely_states(moves, self._start, walkers)
        return None if mean is None else self._found(mean)

    def _found(self, mean: float) -> WaitEstimate:
        error, remarks = (
            LOST_DIGITS if mean < math.inf else math.inf,
            (UNPROVEN,) * (not self.arrival),
        )
        found = WaitEstimate(mean, error, self._times, 0.0, remarks, remedies.FOR_LONG_WAIT)
        return self._with_survival(found)

    def _with_survival(self, found: WaitEstimate) -> WaitEstimate:
        assert self._start is not None
        survival, error, whole = [], 0.0, self._states and self._states.codes
        for states in follow(self._moves, self._start, whole, self._times, PATIENCE):
            survival.append(states.values[~self._moves.stops(states.codes)].sum())
            error = states.error
        return found._replace(survival=np.array(survival), survival_error=error)
