"""How long a process takes until an event first holds."""

from collections.abc import Sequence

import numpy as np

from ..core.results import ESTIMATED_ERROR, Check, Verdict
from ..core.support import validation
from ..core.support.backend import Floats
from ..core.support.progress import with_progress
from ..core.support.threads import one_blas_thread
from ..core.trains.tensor_train import TT, TTOperator
from . import arguments
from .long_run.listed_wait import ListedWait, WaitEstimate
from .long_run.swept_wait import SweptWait
from .long_run.two_sided import sweep_forecast
from .policy import Work, checked, solved
from .processes.events import Event, EventLike
from .processes.generator import generator_of
from .processes.system import ReactionSystem
from .questions.sums import weight
from .results import Wait
from .structure.listing import moves_of
from .structure.rates import in_ordinary_time, rates_of


@with_progress("the waiting time")
def first_passage(
    system: ReactionSystem,
    p0: TT | Sequence[int | str],
    event: EventLike,
    times: Sequence[float] | None = None,
    *,
    rank: int | None = None,
    accuracy: float = 0.02,
    progress: bool | None = None,
) -> Wait:
    """The wait until an event first holds: its mean, and the chance to be still waiting.

    Parameters
    ----------
    system : ReactionSystem
        With no leak.
    p0 : TT, or list of int or str
        The start: a distribution, or one state. What starts inside the event waits 0.
    event : dict
        For each of some cells, its state or a list of states, by number or by name.
    times : list of float, optional
        Where to give the survival curve, in rising order.
    rank : int, optional
        The highest TT rank. Without it, the solver raises the rank until it meets `accuracy`.
    accuracy : float
        The largest relative error of the mean, and absolute error of the curve, that is accepted.
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

    Returns
    -------
    Wait
        If the event may never come, the mean is infinite and the verdict says so. If a check fails,
        there is one `ConvergenceWarning`.

    Examples
    --------
    The first car on an empty road of 20 cells needs 20 jumps to reach the last.

    >>> import slimlab as sl
    >>> road = sl.ReactionSystem([2] * 20, [sl.Reaction(+1, 1.0, at=0), sl.Reaction((-1, +1), 1.0)])
    >>> round(sl.first_passage(road, [0] * 20, {-1: 1}).mean, 2)
    20.0
    """
    if isinstance(system, TTOperator):
        raise TypeError("system must be a ReactionSystem: pass the system, not its generator")
    validation.instance("system", system, ReactionSystem)
    start = system._start(p0)
    start = start if isinstance(start, TT) else system.point_mass(start)
    arguments.distribution("p0", start)
    awaited = Event(event, system.sizes, system._names)
    points = None if times is None else validation.time_points(times)
    rank, accuracy = validation.optional_rank(rank), arguments.accuracy(accuracy)
    with one_blas_thread(), validation.enough_memory(system.sizes):
        wait = _wait(system, start, awaited, points, rank=rank, accuracy=accuracy)
    wait.verdict._warn_if_failed()
    return wait


def _wait(
    system: ReactionSystem,
    p0: TT,
    event: Event,
    times: Floats | None,
    *,
    rank: int | None,
    accuracy: float,
) -> Wait:
    A, unit = in_ordinary_time(system.generator())
    if not rates_of(A).conserving:
        raise ValueError(
            "the system leaks, so some of its probability would never meet the event; "
            "build it with leak=False"
        )
    points, outside = np.zeros(0) if times is None else times, 1 - weight(p0, event).value
    if outside < 1e-13:
        found, outside = WaitEstimate(0.0, 0.0, 0 * points), 0.0
    else:
        B = generator_of(system._table.scaled(1 / unit), until=event)
        found = _estimate(A, B, p0, event, unit * points, rank=rank, accuracy=accuracy)
    checks, survival = [Check(ESTIMATED_ERROR, found.error, accuracy, found.remedy)], None
    if times is not None:
        survival = min(outside, 1) * np.minimum.accumulate(found.survival.clip(0, 1))
        checks.append(Check("error of survival", found.survival_error, accuracy, found.remedy))
    return Wait(outside * found.mean / unit, times, survival, Verdict(tuple(checks), found.remarks))


def _estimate(
    A: TTOperator,
    B: TTOperator,
    p0: TT,
    event: Event,
    times: Floats,
    *,
    rank: int | None,
    accuracy: float,
) -> WaitEstimate:
    moves = moves_of(B, conserving=False, drains=False)
    listed = None if moves is None else ListedWait(moves, p0, times)

    def by_sweeps() -> Work[WaitEstimate]:
        yield sweep_forecast(B, rates_of(A))
        swept = SweptWait(A, B, event, times, rank=rank, accuracy=accuracy)
        found = yield from swept.estimate(p0, listed.arrival if listed else None)
        return (yield from checked(found, max(found.error, found.survival_error) <= accuracy))

    return solved(
        B.shape,
        complete=listed.on_all_states() if listed else None,
        likely=listed.on_likely_states() if listed and moves and moves.is_network else None,
        train=by_sweeps(),
    )
