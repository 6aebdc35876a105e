"""A two-sided sweep at higher and higher ranks, until its answer stays as it is."""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...core.support.validation import TooLarge
from ...core.sweep.loop import Truncation
from ...core.trains.tensor_train import TTOperator
from ..waiting import WIDE_CELL, advice_on_size

RANKS = (9, 13, 18, 25, 34, 46)
MOST_ENTRIES = 2e7
HOPELESS = 50  # a rank times the size of a cell; a sweep that is still astray there is given up
ASTRAY = 0.3  # a relative spread
ENRICH = 2
CUTOFF = 1e-13


class _Judged(Protocol):
    @property
    def is_astray(self) -> bool:
        """Whether the cells of a pass have not even roughly agreed."""


Answer = TypeVar("Answer", bound=_Judged)


class Compared(NamedTuple, Generic[Answer]):
    """An answer, and one at another rank whose distance from it, times `factor`, is its error."""

    answer: Answer
    other: Answer
    factor: float = 1.0


def truncation(rank: int, *, widening: bool) -> Truncation:
    return Truncation(CUTOFF, rank, ENRICH * widening)


def rising(
    at_rank: Callable[[int], Answer], rank: int | None, B: TTOperator
) -> Iterator[Compared[Answer]]:
    """Leave the loop once the error is small. A given `rank` is compared with a higher one too."""
    if max(B.shape) > WIDE_CELL:
        raise TooLarge(
            f"the states are too many to list, and the limit for this train is {WIDE_CELL} states "
            f"a cell, but {advice_on_size(B.shape)}"
        )
    # The local operator is a matrix on a bond and a cell, for each channel.
    most = max(math.sqrt(MOST_ENTRIES / max(B.ranks)) / max(B.shape), RANKS[1])
    ranks = [r for r in RANKS if (r <= most if rank is None else r < rank - 2)]
    ranks += [] if rank is None else [rank]
    answer = at_rank(ranks[0])
    for higher in ranks[1:]:
        before, answer = answer, at_rank(higher)
        yield Compared(answer, before)
        if answer.is_astray and rank is None and higher * max(B.shape) >= HOPELESS:
            return
    if rank is not None:
        yield Compared(answer, at_rank(max(rank + max(4, rank // 3), RANKS[0])), 1.5)


def typical(values: list[float]) -> tuple[float, float]:
    """Of a number that each cell of a pass has given: the median, and how far most are from it."""
    middle = float(np.median(values))
    return middle, float(np.quantile(np.abs(np.subtract(values, middle)), 0.8))
