"""How far a computation has come, and how long the rest will take."""

import math
import numbers
import time
from collections.abc import Mapping
from typing import Any

from ..markov.results import Run

QUIET, STALLED = 1.0, 4.0  # seconds: before time is mentioned, and of a step that counts as slow
WAY_OUT = "“Stop” keeps what has been found."
NO_ESTIMATE = f"This part does not report its progress. {WAY_OUT}"


def _run_in(result: Mapping[str, Any]) -> Run | None:
    return next((entry for entry in result.values() if isinstance(entry, Run)), None)


def _share_done(result: Mapping[str, Any]) -> float | None:
    if isinstance(done := result.get("done"), numbers.Real):
        return float(done)
    if (run := _run_in(result)) is None or not (taken := len(run.times) - 1):
        return None
    if steps := run.parameters.get("steps"):
        return taken / int(steps)
    # Steps that the solver chooses stay as they are, or double after every second one.
    (before, now), end = run.times[-2:], run.parameters.get("t_end") or run.times[-1]
    to_come = min((end - now) / (now - before), 2 * math.log2(end / now) + 4)
    return float(taken / (taken + to_come))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.0f} hours"


class Forecast:
    """Its clock stands still while the panel waits for another."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._done: float | None = None
        self._first: tuple[float, float] | None = None  # seconds, and the share done by then
        self._steps: int | None = None  # of a run that has not taken one yet
        self._counts_steps = False  # of a run, which other work may follow
        self._advanced = 0.0

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def leave_out(self, seconds: float) -> None:
        self._began += seconds

    def note(self, result: Mapping[str, Any]) -> None:
        done, run = _share_done(result), _run_in(result)
        self._steps = run.parameters.get("steps") if run and done is None else None
        self._counts_steps = run is not None and "done" not in result and (done or 0) < 1
        if done and (self._first is None or done < self._first[1]):
            self._first = self._elapsed, done
        self._done, self._advanced = done, self._elapsed

    def subject(self, stage: str) -> str:
        """What the forecast speaks of. A stage that lasts only a moment is not named."""
        if stage and self._elapsed - self._advanced > QUIET:
            return stage
        return "the time steps" if self._counts_steps else ""

    def __str__(self) -> str:
        elapsed, done = self._elapsed, self._done
        stalled = elapsed - self._advanced
        if elapsed < QUIET:
            return ""
        if self._steps and stalled > STALLED / 2:
            return (
                f"The first of {self._steps:,} steps has taken {_duration(stalled)}. "
                f"At that pace, there are {_duration(stalled * self._steps)} to go."
            )
        if self._first is None or done is None or not 0 < done < 1:
            return f"{_duration(elapsed)} so far." + f" {NO_ESTIMATE}" * (elapsed > STALLED)
        # The first step includes setting up, so it counts only while there is no other.
        since, before = self._first if done > self._first[1] else (0.0, 0.0)
        left = (self._advanced - since) * (1 - done) / (done - before) - stalled
        if stalled > max(STALLED, left):
            return f"{done:.0%}. This step is slow: {_duration(stalled)} so far. {WAY_OUT}"
        return f"{done:.0%}, about {_duration(left)} to go."
