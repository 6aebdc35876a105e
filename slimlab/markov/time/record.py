"""The record of a run as it grows, and what the run is held to."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.support.backend import Floats
from ...core.trains.tensor_train import TT
from ..questions.distance import largest_variation
from ..questions.sums import summed
from ..watching import Watch, Watched, vouch
from .scheme import Recorded, Step
from .truncation import cut_to_rank

DRIFT_LIMIT = 1e-3  # of total probability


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
    """Estimates of a total variation, by cause."""

    time: float = 0.0
    rank: float = 0.0

    @property
    def total(self) -> float:
        """The two seldom peak in the same answer and with the same sign."""
        return max(self.time, self.rank) + min(self.time, self.rank) / 2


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


class Record:
    """The start, and then an entry for the end of each interval."""

    def __init__(
        self,
        start: TT,
        *,
        is_distribution: bool,
        conserving: bool,
        rank: int | None = None,
        watch: Watch | None = None,
    ) -> None:
        """With a `rank`, the states of a distribution are cut to it."""
        self.rank, self.watch = rank, watch
        self.start, self.is_distribution, self.conserving = start, is_distribution, conserving
        self.offsets = np.cumsum([0, *start.shape[:-1]])
        self._cells = [
            slice(k, k + n) for k, n in zip(self.offsets.tolist(), start.shape, strict=True)
        ]
        tables = summed(start).marginals() if is_distribution else []
        flat = np.concatenate([[], *tables])
        first = Entry(start, flat, tables, 0 * flat, start.sum(), 0.0, (0.0, 0.0), Worst())
        self.entries = [first._replace(watched=watch(start) if watch else None)]

    @property
    def done(self) -> int:
        return len(self.entries) - 1

    def add(
        self,
        scheme: Recorded,
        step: Step,
        errors: Errors,
        joint: float,
        watched: Watched,
    ) -> None:
        p, (watched_error, twin) = scheme.decode(step.state), watched
        if self.rank is not None:
            twin, (p, joint_change, watched_change) = p, cut_to_rank(p, self.rank, self.watch)
            joint, watched_error = joint + joint_change, watched_error + watched_change
        if self.is_distribution:
            vouch(p, joint, twin if self.watch else None)
        last, flat, total, change = self.entries[-1], np.zeros(0), 0.0, 0.0
        if self.is_distribution:
            flat, total = scheme.summary(step.state)
            change = total / self.entries[0].total - 1
        drift, leaked = (abs(change), 0.0) if self.conserving else (change, -change)
        negativity = abs(flat.min(initial=0))
        now = Worst(errors.total, *errors, joint, negativity, step.error, drift, leaked)
        entry = Entry(
            p=p,
            marginals=flat,
            tables=[flat[cell] for cell in self._cells],
            peaks=np.maximum(last.peaks, flat),
            total=total,
            step_error=step.error,
            errors=(errors.total, joint),
            worst=Worst(*np.maximum(last.worst, now).tolist()),  # which, unlike max, keeps a NaN
            watched=self.watch(p) if self.watch else None,
            watched_error=watched_error,
        )
        self.entries.append(entry)

    def cut_back(self, done: int) -> None:
        del self.entries[done + 1 :]

    def variation(self, first: Floats, second: Floats) -> float:
        """The largest total variation between two marginals of the same cell."""
        return largest_variation(first, second, self.offsets)
