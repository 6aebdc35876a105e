"""The loop of every solver on a train: solve at two resolutions, and refine until they agree.

The distance between the two answers shows the error of the finer. `stationary`, `first_passage` and
`leading_mode` have only a rank to refine, and `evolve` also has a time step.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from .policy import Work

ALIKE = 0.7  # of the rank's error; from there on the steps are shortened, as that costs less
HOPELESS = 0.8  # of the allowed error; shorter steps cannot make up for a rank that takes more


class Trial[Answer](NamedTuple):
    """An answer, and its error by cause, as multiples of what is allowed."""

    answer: Answer
    is_final: bool  # because it is right, or because nothing would help
    rank_error: float = 1.0
    time_error: float = 0.0


class Ladder[Rung]:
    """Resolutions, from coarse to fine. Each is asked for only when the one before has failed."""

    def __init__(self, rungs: Iterable[Rung]) -> None:
        self._rungs = iter(rungs)
        self.rung = next(self._rungs)

    def climb(self) -> bool:
        """False if there is no higher rung."""
        if (higher := next(self._rungs, None)) is not None:
            self.rung = higher
        return higher is not None


def refine[Rung, Answer](
    attempt: Callable[[Rung], Work[Trial[Answer]]],
    ranks: Ladder[Rung],
    shorten_steps: Callable[[float], bool] = lambda error: False,
) -> Work[Answer]:
    """The last answer. `shorten_steps` gets their error, and says whether they could be shorter."""
    while True:
        answer, is_final, rank_error, time_error = yield from attempt(ranks.rung)
        if is_final:
            return answer
        is_shorter = time_error > ALIKE * rank_error and shorten_steps(time_error)
        if is_shorter and rank_error <= HOPELESS:
            continue
        if ranks.climb() or is_shorter:
            continue
        if not (rank_error <= HOPELESS and shorten_steps(time_error)):
            return answer


class RankPair(NamedTuple):
    """The distance between the answers at these ranks, times `factor`, is the error at `rank`."""

    rank: int
    other: int
    factor: float = 1.0

    def answers[Answer](self, at_rank: Callable[[int], Answer]) -> tuple[Answer, Answer]:
        """The lower rank comes first, as a search goes on from its last answer."""
        found = {rank: at_rank(rank) for rank in sorted((self.rank, self.other))}
        return found[self.rank], found[self.other]


def rank_pairs(ranks: Sequence[int], given: int | None, least: int = 0) -> Iterator[RankPair]:
    """A `given` rank ends the ladder, and is compared with a higher one of at least `least`."""
    if given is not None:
        ranks = [*(rank for rank in ranks if rank < given - 2), given]
    yield from map(RankPair, ranks[1:], ranks, strict=False)
    if given is not None:  # the higher one has an error of its own
        yield RankPair(given, max(given + max(4, given // 3), least), 1.5)
