"""Steps taken as they are given. Their error is their distance from a run by the default method."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.trains.tensor_train import TT
from ..policy import Forecast
from ..questions.distance import joint_distance
from ..watching import Watched, relative_change
from .record import DRIFT_LIMIT, Errors, Goal, Grid, Record, Worst
from .reference import Reference
from .stepper import Stepper, summary_of
from .truncation import Ranks

FINER = 0.6  # the accuracy of the reference, against what it is to measure
Steps = Iterable[tuple[TT, float]]  # after each, the train and its residual or truncation


def steps_of(stepper: Stepper, p0: TT, grid: Grid, ranks: Ranks) -> Steps:
    state = stepper.encode(p0)
    for end, tau in zip(grid.ends, grid.lengths, strict=True):
        state = stepper.step(state, float(end - tau), float(tau), ranks)
        yield stepper.decode(state), state.truncated


def fixed_run(
    steps: Steps, record: Record, reference_for: Callable[[Goal], Reference] | None = None
) -> Iterator[Forecast]:
    """Fills the record. Without a reference, no error is measured."""
    goal, due = record.goal, []
    if reference_for:
        finer = Goal(
            FINER * goal.accuracy,
            most_rank=min(max(3 * (goal.rank or RANK_LIMIT), 24), RANK_LIMIT),
            joint_accuracy=FINER * goal.joint_accuracy,
            watch=goal.watch,
        )
        due = (reference := reference_for(finer)).due
    error = joint = 0.0
    yield Forecast(0.0, record)
    for done, (p, step_error) in enumerate(steps, 1):
        summary, watched = summary_of(p) if record.is_distribution else None, math.nan
        if summary is not None and done in due:
            has_failed = error > goal.accuracy or record.entries[-1].worst.drift > DRIFT_LIMIT
            if has_failed:
                reference.roughen()
            right = reference.after(done)
            distance = record.variation(summary.marginals, right.marginals)
            # A rough reference overrates its own error, and the run has failed in any case.
            own = Worst() if has_failed else right.worst
            error = float(np.max([error, distance, own.total]))  # which keeps a NaN
            joint = float(np.max([joint, error, joint_distance(p, right.p), own.joint]))
            if goal.watch and right.watched is not None:
                watched = relative_change(goal.watch(p), right.watched) + right.watched_error
        record.add(p, step_error, Errors(error), joint, Watched(watched), summary=summary)
        yield Forecast(0.0, record)
