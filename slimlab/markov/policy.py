"""List or train: the one place where that is decided.

A solver offers up to three *ways* to its answer: a list of all states that the start leads to, a
list of only the likely states, and a train. None knows its cost beforehand, as lists and ranks
grow. So a way is a generator. Before each piece of work it yields a `Forecast` of all that is still
to come, and the way with the lowest forecast does its next piece. Forecasts rise as the work goes
on, so what is spent on a slow way stays a share of the time of the quickest.
"""

import math
import warnings
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, cast

from ..core.results import levels_to_the_user
from ..core.support.interruption import watcher
from ..core.support.validation import TooLarge, largest_cell
from ..core.trains.core_ops import rank_binds

NETWORK_CELLS = 8  # more cells than these are a lattice
SMALL_CELL = 16  # states; a train is quick on these
WIDE_CELL, LARGEST_CELL = 100, 4096  # states; a train may need hours, and is refused
WIDE_COLUMN, WIDEST_COLUMN = 2**8, 2**16  # the same for the joint states across a strip
OPTIMISM = 1.5  # of a train's forecast, which knows nothing of the ranks that are still to come
# Seconds:
HEAD_START = 0.3  # of a complete list, which keeps the digits of even the rarest state
ON_A_LATTICE = 0.01  # times the cube of the number of cells; there, most states soon are likely
SECOND_TRY = 90.0  # what another way may take, once an answer has failed its checks
LONG, ENDLESS = 60.0, 3600.0  # the first is announced, and the second refused


class Forecast(NamedTuple):
    seconds: float
    so_far: Any = None  # the part of the answer that is ready
    growth: float = 1.0  # a guess at the factor by which the seconds will still rise
    has_failed: bool = False  # its checks
    is_listed: bool = True


type Work[Answer] = Generator[Forecast, None, Answer]


def quickest[Answer](
    cells: int,
    *,
    complete: Work[Answer | None] | None = None,
    likely: Work[Answer | None] | None = None,
    train: Work[Answer | None] | None = None,
) -> Work[Answer | None]:
    """Yields the forecast of the way that leads, and returns the first answer.

    A way drops out if it returns None or raises `TooLarge`. If all do, the last refusal holds.
    """

    def weighted(way: Work[Answer | None]) -> float:
        forecast = forecasts[way]
        seconds = forecast.seconds * forecast.growth + SECOND_TRY * forecast.has_failed
        if way is likely:
            return max(seconds, ON_A_LATTICE * cells**3)
        return seconds - HEAD_START if way is complete else seconds

    forecasts = {way: Forecast(0.0) for way in (complete, likely, train) if way is not None}
    refusal = None
    while forecasts:
        way = min(forecasts, key=weighted)
        yield forecasts[way]
        try:
            forecast = next(way)
            if way is train:
                forecast = forecast._replace(growth=OPTIMISM, is_listed=False)
            if math.isinf(forecast.seconds):
                raise StopIteration
            forecasts[way] = forecast
        except TooLarge as error:
            refusal = error
            del forecasts[way]
        except StopIteration as end:
            if end.value is not None:
                return cast(Answer, end.value)
            del forecasts[way]
    if refusal is not None:
        raise refusal
    return None


def announced[Answer](
    work: Work[Answer | None], sizes: Sequence[int], pauses: int = 1
) -> Work[Answer]:
    """The same work, with a warning if it is long, and refused if it is endless.

    With several `pauses`, the user waits only from one to the next.
    """
    has_warned = watcher.get() is not None  # a panel shows its own progress, and can be stopped
    while True:
        try:
            forecast = next(work)
        except StopIteration as end:
            if end.value is None:
                raise TooLarge(f"the states are too many: {advice(sizes)}") from None
            return cast(Answer, end.value)
        seconds = forecast.seconds / pauses
        if forecast.is_listed or max(sizes) > WIDE_CELL:  # other forecasts are too rough
            if seconds > ENDLESS and (forecast.is_listed or len(sizes) <= NETWORK_CELLS):
                raise TooLarge(f"this would take longer than the limit of an hour: {advice(sizes)}")
            if seconds > LONG and not has_warned:
                message = f"This may take {seconds / 60:.0f} min or more: {advice(sizes)}."
                warnings.warn(message, stacklevel=levels_to_the_user())
                has_warned = True
        yield forecast


def solved[Answer](sizes: Sequence[int], **ways: Work[Answer | None] | None) -> Answer:
    """By the `quickest` of the ways."""
    return finish(announced(quickest(len(sizes), **ways), sizes))


def checked[Answer](answer: Answer, passes: bool) -> Work[Answer]:
    """The last piece of a way. If the answer has failed, the other ways get a second try."""
    if not passes:
        yield Forecast(0.0, has_failed=True)
    return answer


def finish[Answer](work: Work[Answer]) -> Answer:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return cast(Answer, end.value)


def within[Answer](seconds: float, work: Work[Answer | None]) -> Work[Answer | None]:
    """The same work, but it gives up once it foresees more than these seconds."""
    while True:
        try:
            forecast = next(work)
        except StopIteration as end:
            return cast(Answer | None, end.value)
        if forecast.seconds > seconds:
            return None
        yield forecast


def honours_rank(sizes: Sequence[int], rank: int | None) -> bool:
    """A rank that is too low for the exact answer asks for a train, where that costs little."""
    return rank_binds(sizes, rank) and max(sizes) <= SMALL_CELL


def advice(sizes: Sequence[int]) -> str:
    return f"{largest_cell(sizes)}. Use fewer molecules or species, or gillespie()"


def require_narrow_strip(sizes: Sequence[int], width: int, rank: int | None) -> None:
    """No forecast knows the ranks to come, but they grow with the states of a column."""
    states, columns = math.prod(sizes[:width]), len(sizes) // width
    if rank or min(width, columns) == 1 or states <= WIDE_COLUMN or math.prod(sizes) <= 2**24:
        return
    remedy = "Turn it so that its width is the short side" if columns < width else "Use gillespie()"
    cause = f"the ranks of a train grow exponentially with the width of a strip, here {width}"
    if states > WIDEST_COLUMN:
        raise TooLarge(f"{cause}. {remedy}, or give a rank to try a train all the same")
    if watcher.get() is None:
        warnings.warn(f"This may take long: {cause}. {remedy}.", stacklevel=levels_to_the_user())


def require_cells_for_a_train(sizes: Sequence[int], most: int = LARGEST_CELL) -> None:
    if max(sizes) > most:
        raise TooLarge(
            f"the states are too many to list, and the limit for this train is {most:,} states "
            f"a cell, but {advice(sizes)}"
        )
