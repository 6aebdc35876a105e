"""Steps taken as they are given, and an audit of them by a run that is under control."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arguments import RANK_LIMIT
from ..markov.questions import joint_distance
from ..markov.truncation import Ranks
from .control import ControlledRun
from .grid import Grid
from .record import DRIFT_LIMIT, Errors, Goal, Record
from .scheme import Scheme

AUDITS = 16  # evenly spaced times, and a few more near the start
FINER = 0.6  # the accuracy of the reference, against what it is to measure
ROUGH = 0.1  # its accuracy once the run has failed, and only a rough measure is wanted


class FixedRun:
    def __init__(self, scheme: Scheme, record: Record, grid: Grid, ranks: Ranks) -> None:
        self.scheme, self.record, self.grid, self.ranks = scheme, record, grid, ranks
        self.audit: Audit | None = None
        self._state = scheme.encode(record.start)

    def advance_to(self, done: int) -> None:
        for length in self.grid.lengths[self.record.done : done].tolist():
            step = self.scheme.step(self._state, length, self.ranks)
            self._state = step.state
            self.record.add(self.scheme, step, Errors(), 0.0)
            if self.audit is not None:
                self.audit.update(self.record)


class Audit:
    """Compares a run with the default method's, which takes its own steps and ranks."""

    def __init__(
        self, grid: Grid, goal: Goal, start: Callable[[Grid, Goal], "ControlledRun | FixedRun"]
    ) -> None:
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
            FINER * goal.accuracy, most_rank=most, joint_accuracy=FINER * goal.joint_accuracy
        )
        self._reference = start(Grid.of(lengths), finer)
        self.error = self.joint_error = 0.0

    def update(self, record: Record) -> None:
        if (turn := self._due.get(record.done)) is None:
            return
        reference = self._reference
        done = int(reference.grid.recorded[turn]) + 1
        worst = record.entries[-1].worst
        has_failed = max(self.error / self._accuracy, worst.drift / DRIFT_LIMIT) > 1
        if has_failed and isinstance(reference, ControlledRun):
            rough = max(ROUGH, reference.goal.accuracy)
            reference.goal = replace(reference.goal, accuracy=rough, joint_accuracy=math.inf)
        reference.advance_to(done)
        theirs = reference.record.entries[done]
        marginals = (
            reference.extrapolated(done)
            if isinstance(reference, ControlledRun)
            else theirs.marginals
        )
        distance = (
            0.0 if marginals is None else record.variation(record.entries[-1].marginals, marginals)
        )
        self.error = float(np.max([self.error, distance, theirs.worst.total]))  # keeps a NaN
        joint = joint_distance(record.entries[-1].p, theirs.p)
        self.joint_error = float(np.max([self.joint_error, self.error, joint, theirs.worst.joint]))
