"""The times at which a run pauses, what it is held to, and the record of it as it grows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ..listed import ListedTT
from ..policy import Forecast
from ..questions.asking import CONFIRMED
from ..questions.distance import largest_variation
from ..questions.sums import summed
from ..watching import Watch, Watched, note_error, noted_errors
from .stepper import Summary
from .truncation import cut_to_rank

DRIFT_LIMIT = 1e-3  # of total probability
MOST_OCTAVES = 100


class Grid(NamedTuple):
    """Intervals in a row. The user gets the states at the ends of the `recorded` ones."""

    lengths: Floats
    ends: Floats
    recorded: Array  # indices, in rising order
    stretches: Floats | None = None  # if given, no step spans intervals that differ in this

    @staticmethod
    def of(lengths: Any) -> Grid:
        lengths = np.array(lengths, dtype=float)
        # Summed exactly, so that ten steps of 0.1 end at 1.
        ends = np.array([float(end) for end in accumulate(map(Fraction, lengths.tolist()))])
        return Grid(lengths, ends, np.arange(len(lengths)))

    @staticmethod
    def growing(duration: float, shortest: float, parts: int) -> Grid:
        """From about `shortest`, two intervals to each doubling of the time, up to 1 / `parts`."""
        longest = duration / parts
        octaves = min(max(math.ceil(math.log2(longest / shortest)), 0), MOST_OCTAVES)
        rising = np.repeat(longest * 2.0 ** np.arange(-octaves, 1), 2)
        grid = Grid.of([*rising[:2], *rising, *[longest] * (parts - 4)])
        grid.ends[-1] = duration
        return grid

    def with_lead_in(self, shortest: float) -> Grid:
        """Cut up any interval that is longer than all the time before it, as at the start."""
        cut = np.flatnonzero(self.lengths > np.maximum(self.ends - self.lengths, shortest) * 1.01)
        pieces, counts = list(self.lengths[:, None]), np.ones(len(self.lengths), int)
        for index in cut:
            before = self.ends[index] - self.lengths[index]
            pieces[index] = Grid.growing(self.lengths[index], max(shortest, before / 2), 4).lengths
            counts[index] = len(pieces[index])
        finer, places = Grid.of(np.concatenate([[], *pieces])), np.cumsum(counts) - 1
        finer.ends[places] = self.ends
        return finer._replace(recorded=places[self.recorded])

    def cut_at(self, times: Floats) -> Grid:
        """Intervals that are not cut keep their exact lengths."""
        ends = np.union1d(self.ends, times[times > 0])
        old, lengths = ends.searchsorted(self.ends), np.diff(ends, prepend=0)
        is_whole = np.diff(old, prepend=-1) == 1
        lengths[old[is_whole]] = self.lengths[is_whole]
        return Grid(lengths, ends, old[self.recorded])

    @property
    def duration(self) -> float:
        return float(self.ends[-1]) if len(self.ends) else 0.0


@dataclass(frozen=True)
class Goal:
    """The arguments of `evolve` that bear on its errors."""

    accuracy: float
    step_tol: float = 1.0
    tol: float | None = None
    rank: int | None = None
    most_rank: int = RANK_LIMIT  # where the search ends, if no rank is given
    joint_accuracy: float = math.inf  # of questions that span many cells
    watch: Watch | None = None  # held to `accuracy` at the last time, relatively

    @property
    def time_error(self) -> float:
        return min(self.accuracy, self.step_tol)

    @property
    def negativity(self) -> float:
        """How far below zero a marginal may go: a tenth of a per cent, at the default accuracy."""
        return max(self.accuracy / 20, 1e-3)


class Errors(NamedTuple):
    """Estimates of the marginals' error: in all, from the time step, and from the rank."""

    total: float = 0.0
    time: float = 0.0
    rank: float = 0.0


class Worst(NamedTuple):
    """The largest of each measure so far."""

    total: float = 0.0
    time: float = 0.0
    rank: float = 0.0
    joint: float = 0.0
    negativity: float = 0.0
    step_error: float = 0.0
    drift: float = 0.0  # of total probability, relative; a leak may lose some
    leaked: float = 0.0


class Entry(NamedTuple):
    """All but `p` and the errors is empty if p is no distribution."""

    p: TT
    marginals: Floats  # of all cells, one after another
    tables: list[Floats]  # the same, cell by cell
    peaks: Floats  # the largest of each so far
    total: float
    step_error: float
    errors: tuple[float, float]  # of the marginals, and of questions that span many cells
    worst: Worst
    watched: Floats | None = None
    watched_error: float = 0.0
    inherited_error: float = 0.0  # what the noise of the start may add to that


class Record:
    """The start, and then an entry for the end of each interval of the grid."""

    def __init__(
        self, start: TT, grid: Grid, goal: Goal, *, is_distribution: bool, conserving: bool
    ) -> None:
        self.start, self.grid, self.goal = start, grid, goal
        self.is_distribution, self.conserving = is_distribution, conserving
        self.start_errors = noted_errors(start) if is_distribution else (0.0, 0.0)
        self._start_noise = summed(start).noise if is_distribution else 0.0
        self.method = "exact"
        self.correction: Floats | float = 0.0  # takes the step's error out of the latest marginals
        self.steps_are_given, self.is_measured = False, is_distribution
        self._offsets = np.cumsum([0, *start.shape[:-1]])
        self._cells = [
            slice(k, k + n) for k, n in zip(self._offsets.tolist(), start.shape, strict=True)
        ]
        tables = summed(start).marginals() if is_distribution else []
        flat = np.concatenate([[], *tables])
        first = Entry(start, flat, tables, 0 * flat, start.sum(), 0.0, (0.0, 0.0), Worst())
        self.entries = [first._replace(watched=goal.watch(start) if goal.watch else None)]

    @property
    def done(self) -> int:
        return len(self.entries) - 1

    def add(
        self,
        p: TT,
        step_error: float,
        errors: Errors,
        joint: float,
        watched: Watched,
        *,
        summary: Summary | None = None,
        rank: int | None = None,
    ) -> None:
        """A distribution needs its `summary`. With a `rank`, it is cut to that."""
        watch, (watched_error, coarser) = self.goal.watch, watched
        if rank is not None:
            coarser, (p, joint_change, watched_change) = p, cut_to_rank(p, rank, watch)
            joint, watched_error = joint + joint_change, watched_error + watched_change
        last, flat, total, change, inherited = self.entries[-1], np.zeros(0), 0.0, 0.0, 0.0
        if summary is not None:
            if watch and self._start_noise:
                inherited = watch.error_from_noise(p, self._start_noise)
            # A coarser run from the same start confirms nothing that hangs on the start's noise.
            coarser = coarser if watch and inherited <= CONFIRMED else None
            error, joint_error = np.maximum((errors.total, joint), self.start_errors).tolist()
            note_error(p, error, joint_error, coarser)
            if isinstance(p, ListedTT):
                p._error = max(p._error, self._start_noise)
            flat, total = summary
            change = total / self.entries[0].total - 1
        drift, leaked = (abs(change), 0.0) if self.conserving else (change, -change)
        now = Worst(*errors, joint, abs(flat.min(initial=0)), step_error, drift, leaked)
        entry = Entry(
            p=p,
            marginals=flat,
            tables=[flat[cell] for cell in self._cells],
            peaks=np.maximum(last.peaks, flat),
            total=total,
            step_error=step_error,
            errors=(errors.total, joint),
            worst=Worst(*np.maximum(last.worst, now).tolist()),  # which, unlike max, keeps a NaN
            watched=watch(p) if watch else None,
            watched_error=watched_error,
            inherited_error=inherited,
        )
        self.entries.append(entry)

    def cut_back(self, done: int) -> None:
        del self.entries[done + 1 :]

    def restart(self, method: str) -> None:
        self.method = method
        self.cut_back(0)

    def variation(self, first: Floats, second: Floats) -> float:
        """The largest total variation between two marginals of the same cell."""
        return largest_variation(first, second, self._offsets)


class Integration:
    """A run in progress. Its work yields a record, which may grow, shrink or be replaced."""

    def __init__(self, work: Iterator[Forecast]) -> None:
        self._work = (forecast for forecast in work if forecast.so_far is not None)
        self._go_on()

    def _go_on(self) -> None:
        forecast = next(self._work)
        self.seconds: float = forecast.seconds
        self.record: Record = forecast.so_far

    def reach(self, count: int) -> Entry:
        """Go on until so many times after the start are recorded, and give the last of them."""
        while count:
            recorded = self.record.grid.recorded
            if self.record.done >= (done := int(recorded[min(count, len(recorded)) - 1]) + 1):
                return self.record.entries[done]
            self._go_on()
        return self.record.entries[0]
