"""Where a process ends up from a given start: a run that goes on until nothing changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.support.backend import Floats
from ...core.trains.tensor_train import TT, TTOperator
from ..policy import Forecast, Work
from ..questions.distance import joint_distance
from ..structure.rates import least_rate, rates_of
from ..watching import Watched, relative_change
from .problem import Problem
from .record import Goal

# In jumps at the fastest rate; the second is just short of what counts as stiff.
FIRST_STAGE, FIRST_RUN = 8.0, 2900.0
LONGER = 8.0  # each later run, which may need another stepper
LAST_TIME = 1e4  # in times that the slowest rate takes, for each cell
SLOW_EVENTS = 10.0  # the slowest reaction must have had the time for this many
SETTLES_AFTER = 0.1  # a guess at the share of a run that will be needed
NEARLY_THERE = 0.05  # a change of the marginals, since half the time


class Limit(NamedTuple):
    p: TT
    error: float
    joint_error: float
    changes: tuple[float, ...]  # of the marginals since half the time, at each stage
    time: float


def long_run(A: TTOperator, start: TT, goal: Goal, final_accuracy: float = 1.0) -> Work[Limit]:
    """Most errors on the way fade, so the marginals are held to `final_accuracy` only at the end.

    If the errors turn out not to fade, the run goes back to the start.
    """
    slowest, unit = least_rate(A), 1 / (rates_of(A).fastest or 1.0)
    limits = np.array([min(goal.accuracy, final_accuracy), goal.joint_accuracy])
    p, elapsed, inherited, changes = start, 0.0, np.zeros(2), list[float]()
    ends, spent = unit * _stages(FIRST_STAGE, FIRST_RUN), 0.0
    while True:
        goal = replace(goal, joint_accuracy=max(limits[1] - inherited[1], limits[1] / 4))
        lengths = np.diff(ends, prepend=0).tolist()
        run = Problem(A, p, lengths, free=False, share=SETTLES_AFTER).start("auto", goal)
        for count, time in enumerate(elapsed + ends, 1):
            # Nothing tells its end, so it is expected to last four times as long as it has.
            yield Forecast(max(foreseen := run.seconds, 3 * spent))
            now, before = run.reach(count), run.reach(max(count - 2, 0))
            spent += abs(foreseen - run.seconds) / SETTLES_AFTER
            changes.append(run.record.variation(before.marginals, now.marginals))
            errors = inherited + now.errors
            had_time = time * slowest >= SLOW_EVENTS
            is_final = goal.accuracy <= limits[0]
            hopeless = time * slowest > LAST_TIME * len(A.shape) or not errors[0] < 0.5
            is_over = hopeless or not slowest
            if is_over or (had_time and is_final and changes[-1] <= limits[0] / 2):
                change = changes[-1], joint_distance(before.p, now.p)
                if is_over or change[1] <= limits[1] / 4:
                    error, joint_error = np.hypot(errors, change).tolist()
                    return Limit(now.p, error, max(joint_error, error), tuple(changes), time)
            if had_time and changes[-1] <= NEARLY_THERE and not is_final:
                goal = run.record.goal = replace(goal, accuracy=limits[0])
        p, elapsed, inherited = now.p, time, errors
        ends = _stages(elapsed, LONGER * elapsed)


def watched_again(A: TTOperator, start: TT, goal: Goal, limit: Limit) -> tuple[Limit, Watched]:
    """The run once more for `goal.watch`, and for twice as long, as a tail may settle later."""
    run = Problem(A, start, [limit.time] * 2, free=False).start("auto", goal)
    now, before = run.reach(2), run.reach(1)
    assert before.watched is not None and now.watched is not None
    error = now.watched_error + relative_change(now.watched, before.watched)
    own, joint = np.maximum((limit.error, limit.joint_error), now.errors).tolist()
    return limit._replace(p=now.p, error=own, joint_error=joint), Watched(error, now.p._coarser)


def _stages(first: float, last: float) -> Floats:
    """Two to each doubling of the time."""
    return np.asarray(first * 2 ** np.arange(0, np.log2(last / first) + 1e-9, 0.5))
