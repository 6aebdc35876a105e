"""A search at higher and higher ranks. The change from one rank to the next shows its error."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

Answer = TypeVar("Answer")


class Compared(NamedTuple, Generic[Answer]):
    """An answer, and one at another rank whose distance from it, times `factor`, is its error."""

    answer: Answer
    other: Answer
    factor: float
    rank: int  # the higher of the two
    is_last: bool


def rising(
    at_rank: Callable[[int], Answer], ladder: Sequence[int], rank: int | None, least: int = 0
) -> Iterator[Compared[Answer]]:
    """Leave the loop once the error is small.

    A given `rank` ends the ladder. It is then compared with a higher one, of at least `least`.
    """
    ranks = ladder if rank is None else [*(r for r in ladder if r < rank - 2), rank]
    answer = at_rank(ranks[0])
    for higher in ranks[1:]:
        before, answer = answer, at_rank(higher)
        yield Compared(answer, before, 1.0, higher, rank is None and higher == ranks[-1])
    if rank is not None:
        higher = max(rank + max(4, rank // 3), least)
        yield Compared(answer, at_rank(higher), 1.5, higher, True)  # it has an error of its own
