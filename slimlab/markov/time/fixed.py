"""Steps taken as they are given. Their error is their distance from a run by the default method."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.trains.tensor_train import TT
from ..policy import Forecast
from ..questions.distance import joint_distance
from ..watching import Watched, relative_change
from .record import DRIFT_LIMIT, Errors, Goal, Grid, Integration, Record, Worst
from .stepper import Stepper, summary_of
from .truncation import Ranks

COMPARISONS = 16  # at evenly spaced times, and a few more near the start
FINER = 0.6  # the accuracy of the reference, against what it is to measure
ROUGH = 0.15  # its accuracy once the run has failed, and only a rough measure is wanted
Steps = Iterable[tuple[TT, float]]  # after each, the train and its residual or truncation


def steps_of(stepper: Stepper, p0: TT, grid: Grid, ranks: Ranks) -> Steps:
    state = stepper.encode(p0)
    for end, tau in zip(grid.ends, grid.lengths, strict=True):
        state = stepper.step(state, float(end - tau), float(tau), ranks)
        yield stepper.decode(state), state.truncated


def fixed_run(
    steps: Steps, record: Record, by_default: Callable[[Grid, Goal], Integration] | None = None
) -> Iterator[Forecast]:
    """Fills the record. `by_default` starts the reference; without it, no error is measured."""
    goal, due = record.goal, _comparisons(len(record.grid.lengths)) if by_default else []
    if by_default:
        finer = Goal(
            FINER * goal.accuracy,
            most_rank=min(max(3 * (goal.rank or RANK_LIMIT), 24), RANK_LIMIT),
            joint_accuracy=FINER * goal.joint_accuracy,
            watch=goal.watch,
        )
        reference = by_default(Grid.of(np.add.reduceat(record.grid.lengths, [0, *due[:-1]])), finer)
    error = joint = 0.0
    yield Forecast(0.0, record)
    for done, (p, step_error) in enumerate(steps, 1):
        summary, watched = summary_of(p) if record.is_distribution else None, math.nan
        if summary is not None and done in due:
            has_failed = error > goal.accuracy or record.entries[-1].worst.drift > DRIFT_LIMIT
            if has_failed and reference.record.goal.accuracy < ROUGH:
                reference.record.goal = replace(finer, accuracy=ROUGH, joint_accuracy=math.inf)
            right = reference.reach(due.index(done) + 1)
            distance = record.variation(summary.marginals, right.marginals + reference.record.correction)
            # A rough reference overrates its own error, and the run has failed in any case.
            own = Worst() if has_failed else right.worst
            error = float(np.max([error, distance, own.total]))  # which keeps a NaN
            joint = float(np.max([joint, error, joint_distance(p, right.p), own.joint]))
            if goal.watch and right.watched is not None:
                watched = relative_change(goal.watch(p), right.watched) + right.watched_error
        record.add(p, step_error, Errors(error), joint, Watched(watched), summary=summary)
        yield Forecast(0.0, record)


def _comparisons(count: int) -> list[int]:
    """The numbers of the steps after which to compare."""
    gap = 2 ** max(math.floor(math.log2(count / COMPARISONS)), 0)
    early = (2**power for power in range(gap.bit_length()))
    return sorted({*early, *range(gap, count, gap), count})
