"""Where a process ends up from a given start: a run that goes on until nothing changes."""

from typing import NamedTuple

import numpy as np

from ...trains.tensor_train import TT, TTOperator
from ..markov.rates import least_rate
from .choice import Problem
from .record import Goal

FIRST_HORIZON = 32.0  # jumps at the fastest rate
LONGER = 8.0  # the next horizon
LAST_HORIZON = 1e4  # in times that the slowest rate takes, for each cell
SLOW_EVENTS = 10.0  # the slowest reaction must have had the time for this many


class Limit(NamedTuple):
    p: TT
    error: float
    changes: tuple[float, ...]  # of the marginals, in the second half of each horizon


def long_run(A: TTOperator, start: TT, *, rank: int | None, accuracy: float) -> Limit:
    """Each horizon starts from the end of the one before, and their errors add up."""
    slowest, p, error, elapsed, changes = least_rate(A), start, 0.0, 0.0, []
    problem = Problem(A, start, [], free=False)
    horizon = FIRST_HORIZON * problem.unit
    while True:
        run = Problem(A, p, [horizon / 4] * 4, free=False).start("auto", Goal(accuracy, rank=rank))
        run.advance_to(len(run.grid.lengths))
        record = run.record
        halfway, end = (record.entries[index + 1] for index in run.grid.recorded[[1, 3]])
        p, error, elapsed = end.p, error + end.worst.total, elapsed + horizon
        changes.append(record.variation(halfway.marginals, end.marginals))
        settled = changes[-1] <= accuracy / 4 and elapsed * slowest >= SLOW_EVENTS
        hopeless = elapsed * slowest > LAST_HORIZON * len(A.shape) or not error < 0.5
        if settled or hopeless or not slowest:
            return Limit(p, float(np.add(error, changes[-1])), tuple(changes))
        horizon *= LONGER
