"""How far a computation has come, and how long the rest will take."""

import math
import numbers
import time
from collections.abc import Mapping
from typing import Any

from ..markov.results import Run

QUIET, STALLED = 1.0, 4.0  # seconds: without a word on time, and of a step that is a long one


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
        self._advanced = 0.0

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def leave_out(self, seconds: float) -> None:
        self._began += seconds

    def note(self, result: Mapping[str, Any]) -> None:
        done, run = _share_done(result), _run_in(result)
        self._steps = run.parameters.get("steps") if run and done is None else None
        if done and (self._first is None or done < self._first[1]):
            self._first = self._elapsed, done
        self._done, self._advanced = done, self._elapsed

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
            warning = " This part may take minutes." * (stalled > STALLED)
            return f"{_duration(elapsed)} so far.{warning}"
        # The first step includes setting up, so it counts only while there is no other.
        since, before = self._first if done > self._first[1] else (0.0, 0.0)
        left = (self._advanced - since) * (1 - done) / (done - before) - stalled
        if stalled > max(STALLED, left):
            return f"{done:.0%}. This step is slow: perhaps {_duration(stalled)} or more to go."
        return f"{done:.0%}, about {_duration(left)} to go."
