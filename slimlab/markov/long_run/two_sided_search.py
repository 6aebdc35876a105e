"""What the searches for a wait and for a leading mode share: their ranks and their estimates."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from ...core.als import Truncation
from ...core.support.validation import TooLarge
from ...core.trains.tensor_train import TTOperator
from ..waiting import WIDE_CELL, advice_on_size
from .rising_ranks import Compared, rising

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


def truncation(rank: int, *, widening: bool) -> Truncation:
    return Truncation(CUTOFF, rank, ENRICH * widening)


def search_ranks(
    at_rank: Callable[[int], Answer], rank: int | None, B: TTOperator
) -> Iterator[Compared[Answer]]:
    """As `rising`, up to a rank that fits in memory and still gives hope."""
    if max(B.shape) > WIDE_CELL:
        raise TooLarge(
            f"the states are too many to list, and the limit for this train is {WIDE_CELL} states "
            f"a cell, but {advice_on_size(B.shape)}"
        )
    # The local operator is a matrix on a bond and a cell, for each channel.
    most = max(math.sqrt(MOST_ENTRIES / max(B.ranks)) / max(B.shape), RANKS[1])
    for step in rising(at_rank, [r for r in RANKS if rank or r <= most], rank, RANKS[0]):
        yield step
        if step.answer.is_astray and rank is None and step.rank * max(B.shape) >= HOPELESS:
            return


def typical(values: list[float]) -> tuple[float, float]:
    """Of a number that each cell of a pass has given: the median, and how far most are from it."""
    middle = float(np.median(values))
    return middle, float(np.quantile(np.abs(np.subtract(values, middle)), 0.8))
