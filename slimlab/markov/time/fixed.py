"""Steps taken as they are given, and an audit of them by a run that is under control."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.als import RANK_LIMIT
from ..questions.distance import joint_distance
from ..watching import Watched, relative_change, vouch
from .control import ControlledRun
from .grid import Grid
from .race import Race
from .record import DRIFT_LIMIT, Errors, Goal, Record
from .scheme import Scheme
from .truncation import Ranks
from .whole import ListedRun

AUDITS = 16  # evenly spaced times, and a few more near the start
FINER = 0.6  # the accuracy of the reference, against what it is to measure
ROUGH = 0.1  # its accuracy once the run has failed, and only a rough measure is wanted


class FixedRun:
    def __init__(self, scheme: Scheme, record: Record, grid: Grid, ranks: Ranks) -> None:
        self.scheme, self.record, self.grid, self.ranks = scheme, record, grid, ranks
        self.audit: Audit | None = None
        self._state = scheme.encode(record.start)

    def advance(self) -> None:
        step = self.scheme.step(self._state, float(self.grid.lengths[self.record.done]), self.ranks)
        self._state = step.state
        self.record.add(self.scheme, step, Errors(), 0.0, Watched(math.nan))
        if self.audit is not None:
            self.audit.update(self.record)
            vouch(self.record.entries[-1].p, self.audit.joint_error)


Driver = FixedRun | ControlledRun | ListedRun | Race


def reach(driver: Driver, count: int) -> int:
    """Go on until this many times are recorded, and give the index of the last in the record."""
    while count:
        recorded = driver.grid.recorded  # a race may change its grid
        if driver.record.done >= (done := int(recorded[min(count, len(recorded)) - 1]) + 1):
            return done
        driver.advance()
    return 0


def controlled(driver: Driver) -> ControlledRun | None:
    """The run under control that is at work, if one is."""
    run = driver.leader if isinstance(driver, Race) else driver
    return run if isinstance(run, ControlledRun) else None


class Audit:
    """Compares a run with the default method's, which takes its own steps and ranks."""

    def __init__(self, grid: Grid, goal: Goal, start: Callable[[Grid, Goal], Driver]) -> None:
        count = len(grid.lengths)
        gap = 2 ** max(math.floor(math.log2(count / AUDITS)), 0)
        early = (2**power for power in range(gap.bit_length()))
        self._due = {
            done: turn for turn, done in enumerate(sorted({*early, *range(gap, count, gap), count}))
        }
        lengths = np.add.reduceat(grid.lengths, [0, *self._due][:-1])
        most = min(max(3 * (goal.rank or RANK_LIMIT), 24), RANK_LIMIT)
        self._accuracy = goal.accuracy
        finer = Goal(
            FINER * goal.accuracy,
            most_rank=most,
            joint_accuracy=FINER * goal.joint_accuracy,
            watch=goal.watch,
        )
        self._reference = start(Grid.of(lengths), finer)
        self.error = self.joint_error = 0.0

    def update(self, record: Record) -> None:
        if (turn := self._due.get(record.done)) is None:
            return
        worst = record.entries[-1].worst
        has_failed = max(self.error / self._accuracy, worst.drift / DRIFT_LIMIT) > 1
        if has_failed and (run := controlled(self._reference)):
            rough = max(ROUGH, run.goal.accuracy)
            run.goal = replace(run.goal, accuracy=rough, joint_accuracy=math.inf)
        done = reach(self._reference, turn + 1)
        theirs, run = self._reference.record.entries[done], controlled(self._reference)
        marginals = run.extrapolated(done) if run else theirs.marginals
        distance = (
            0.0 if marginals is None else record.variation(record.entries[-1].marginals, marginals)
        )
        self.error = float(np.max([self.error, distance, theirs.worst.total]))  # keeps a NaN
        joint = joint_distance(record.entries[-1].p, theirs.p)
        self.joint_error = float(np.max([self.joint_error, self.error, joint, theirs.worst.joint]))
        if (own := record.entries[-1]).watched is not None and theirs.watched is not None:
            error = relative_change(own.watched, theirs.watched) + theirs.watched_error
            record.entries[-1] = own._replace(watched_error=error)
