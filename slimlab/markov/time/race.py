"""Two ways to make a run, of which the one that promises to be quicker goes on.

Neither knows its cost beforehand: a list of states grows, and so does a rank. But each foresees it
better as it goes, so the work that is wasted on the slower stays a share of that of the quicker.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ...core.support import validation
from ..lists.moves import NETWORK_CELLS
from ..waiting import MOST_SECONDS, WIDE_CELL, advice_on_size, announce_a_wait
from .control import ControlledRun
from .grid import Grid
from .record import Record
from .scheme import Recorded
from .whole import ListedRun

OPTIMISM = 2.5  # of a train's forecast, which knows nothing of the ranks and steps still to come
WORTH_A_RIGHT_ANSWER = 60.0  # seconds, once a run has missed its accuracy


class Use(Enum):
    """How much of a run its caller waits for."""

    WHOLE = auto()
    STATE_BY_STATE = auto()
    UNTIL_SETTLED = auto()


@dataclass
class Entrant:
    start: Callable[[], ControlledRun | ListedRun]  # which is put off, as it takes time too
    least_seconds: float
    run: ControlledRun | ListedRun | None = None
    seconds: float = 0.0  # as foreseen after its last turn


class Race:
    """With large cells or a list, a long run gives a warning, and an endless one is refused."""

    def __init__(
        self,
        entrants: Sequence[Entrant],
        sizes: Sequence[int],
        accuracy: float,
        *,
        use: Use,
    ) -> None:
        self._entrants, self._sizes = entrants, sizes
        self._accuracy, self._use = accuracy, use
        self._refusals, self._has_warned = list[ValueError](), False
        for entrant in entrants:
            entrant.seconds = self._forecast(entrant)
        self._choose()

    @property
    def record(self) -> Record:
        return self.leader.record

    @property
    def grid(self) -> Grid:
        return self.leader.grid

    @property
    def scheme(self) -> Recorded:
        return self.leader.scheme

    def advance(self) -> None:
        self._turn(self._leading)
        if self._leading.run is None or self.record.done < len(self.grid.lengths):
            self._choose()

    def _turn(self, entrant: Entrant) -> None:
        """Start its run, or take that one step on."""
        try:
            with validation.enough_memory(self._sizes):
                if entrant.run is None:
                    entrant.run = entrant.start()
                else:
                    entrant.run.advance()
        except ValueError as refusal:
            if entrant.run is not None and not isinstance(refusal, validation.TooLarge):
                raise
            self._refusals.append(refusal)
            entrant.run, entrant.seconds = None, math.inf
        else:
            entrant.seconds = self._forecast(entrant)

    def _forecast(self, entrant: Entrant) -> float:
        if (run := entrant.run) is None:
            return entrant.least_seconds
        seconds = self._expected(run)
        seconds *= OPTIMISM if isinstance(run, ControlledRun) else run.follower.spreading
        # What is done counts for less, or a run might be dropped just before its end.
        seconds *= 1 - run.record.done / (len(run.grid.lengths) or 1) / 2
        if not run.record.entries[-1].worst.total <= self._accuracy:
            seconds += WORTH_A_RIGHT_ANSWER
        return max(seconds, entrant.least_seconds)

    def _expected(self, run: ControlledRun | ListedRun) -> float:
        if self._use is not Use.UNTIL_SETTLED:
            return run.expected_seconds
        # It is then expected to last four times as long as it has.
        passed = float(run.grid.lengths[: run.record.done].sum()) / run.grid.duration
        return run.expected_seconds * min(max(4 * passed, 0.05), 1)

    def _choose(self) -> None:
        while (best := min(self._entrants, key=lambda entrant: entrant.seconds)).run is None:
            if math.isinf(best.seconds):
                raise self._refusals[0]
            self._turn(best)
        self._leading, self.leader = best, best.run
        if max(self._sizes) > WIDE_CELL or isinstance(best.run, ListedRun):
            self._mind_the_wait(self._expected(best.run))

    def _mind_the_wait(self, seconds: float) -> None:
        advice = advice_on_size(self._sizes)
        if self._use is Use.STATE_BY_STATE:
            seconds /= len(self.grid.recorded) or 1
        if seconds > MOST_SECONDS and len(self._sizes) <= NETWORK_CELLS:
            causes = "".join(f"{refusal}; " for refusal in self._refusals)
            raise validation.TooLarge(
                f"the run would take longer than the limit of an hour: {causes}{advice}"
            )
        self._has_warned = self._has_warned or announce_a_wait(seconds, self._sizes)
