"""The run by the default method against which given steps are measured.

It depends only on the model, so a live panel keeps it for other steps and ranks.
"""

import hashlib
import math
import pickle
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ...core.support import backend as bk
from ...core.trains.tensor_train import TT, TTOperator
from ..processes.generator import jump_table_of
from .record import Entry, Goal, Grid, Integration

COMPARISONS = 16  # at evenly spaced times, and a few more near the start
ROUND_COUNTS = 30, 20, 25, 10  # of comparisons, at times that most round steps lead to
ROUGH = 0.15  # the accuracy once the run has failed, and only a rough measure is wanted


class Shelf(Protocol):
    def get(self, key: Hashable) -> Any: ...
    def put(self, key: Hashable, value: Any) -> None: ...


shelf: ContextVar[Shelf | None] = ContextVar("shelf", default=None)  # a panel's memory


class Reference:
    """`due` has the numbers of the steps after which to compare."""

    def __init__(
        self,
        A: object,
        p0: TT,
        grid: Grid,
        goal: Goal,
        start: Callable[[Grid, Goal], Integration],
    ) -> None:
        self._grid, self._goal, self._start = grid, goal, start
        self._model = None if goal.watch or shelf.get() is None else digest(A, p0)
        self._shelf = shelf.get() if self._model else None
        self.due = _comparisons(grid.lengths, round_times=self._shelf is not None)
        self._run = None if self._shelf else self._begin()

    def _begin(self) -> Integration:
        lengths = np.add.reduceat(self._grid.lengths, [0, *self.due[:-1]])
        return self._start(Grid.of(lengths), self._goal)

    def roughen(self) -> None:
        if self._goal.accuracy < ROUGH:
            self._goal = replace(self._goal, accuracy=ROUGH, joint_accuracy=math.inf)
            if self._run is not None:
                self._run.record.goal = self._goal

    def after(self, steps: int) -> Entry:
        key = self._model, f"{self._grid.ends[steps - 1]:.9e}"
        if self._shelf and (kept := self._shelf.get(key)) and self._will_do(*kept):
            return kept[0]
        self._run = self._run or self._begin()
        entry = self._run.reach(self.due.index(steps) + 1)
        entry = entry._replace(marginals=entry.marginals + self._run.record.correction)
        if self._shelf:
            self._shelf.put(key, (entry, self._goal))
        return entry

    def _will_do(self, entry: Entry, its_goal: Goal) -> bool:
        """If it is accurate enough, or if a new run would try no harder."""
        goal = self._goal
        if entry.worst.total <= goal.accuracy and entry.worst.joint <= goal.joint_accuracy:
            return True
        return (
            its_goal.accuracy <= goal.accuracy
            and its_goal.joint_accuracy <= goal.joint_accuracy
            and its_goal.most_rank >= goal.most_rank
        )


def digest(A: object, p0: TT) -> bytes | None:
    """Equal for equal problems; None if A is not the generator of a system, all in tables."""
    if (table := jump_table_of(A) if isinstance(A, TTOperator) else None) is None or not all(
        rate.is_small for rate in table.rates
    ):
        return None
    start = [bk.to_numpy(core) for core in p0.cores]
    places = [place._replace(rates={}) for place in table.placements]
    rates = [(rate.leaks, rate.given) for rate in table.rates]
    model = bk.get_backend(), table.sizes, table.cyclic, places, rates, start
    return hashlib.sha256(pickle.dumps(model)).digest()


def _comparisons(lengths: Any, round_times: bool) -> list[int]:
    count = len(lengths)
    gap = 2 ** max(math.floor(math.log2(count / COMPARISONS)), 0)
    if round_times and np.allclose(lengths, lengths[0], atol=0):
        gap = next((count // parts for parts in ROUND_COUNTS if count % parts == 0), gap)
    early = (2**power for power in range(gap.bit_length()))
    return sorted({*early, *range(gap, count, gap), count})
