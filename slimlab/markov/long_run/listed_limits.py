"""Stationary states from a list of states, as trains."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ...core.support.backend import Array
from ...core.trains.tensor_train import TT, TTOperator
from ..listed import ListedTT, entries_of
from ..lists.balance import closed_classes
from ..lists.factors import LEAST_SECONDS
from ..lists.moves import Moves
from ..lists.settling import Budget, Settled, from_start, in_closed_class
from ..lists.state_list import StateList, most_states, reachable
from ..structure.listing import moves_of
from ..watching import Watch

MOST_ON_A_LATTICE = 20_000  # states; beyond these an elimination fills in too much
SMALL_CELL = 16  # states; the sweeps are quick on these
RAREST, TAIL_SECONDS = 1e-40, 30.0  # for a watched quantity
PATIENCE = 0.5  # seconds that it is worth to keep the digits of even the rarest state


def most_listed(moves: Moves) -> int:
    is_large = moves.is_network and max(moves.sizes) > SMALL_CELL
    return most_states(moves) if is_large else MOST_ON_A_LATTICE


class ListedLimit(NamedTuple):
    p: TT
    error: float
    watched_error: float


class ListedLimits:
    """Each method takes the seconds that it may spend, and gives None if they are not enough."""

    def __init__(self, A: TTOperator, accuracy: float, watch: Watch | None = None) -> None:
        self._watch, self._accuracy = watch, accuracy
        self._budget = partial(Budget, patience=PATIENCE, loosest=accuracy / 100)
        self._sizes, self._moves = A.shape, moves_of(A, conserving=True)

    @cached_property
    def closed(self) -> list[Array] | None:
        """The codes of each closed class, if all states can be listed."""
        moves = self._moves
        if moves is None or moves.box > most_listed(moves):
            return None
        return closed_classes(StateList(moves, np.arange(moves.box)).matrix > 0)

    def limit(self, start: TT, seconds: float) -> ListedLimit | None:
        """Where the process ends up from this start."""
        if (moves := self._moves) is None:
            return None
        most = min(most_listed(moves), int(seconds / LEAST_SECONDS))
        entries = entries_of(start, most)
        if entries is None or (codes := reachable(moves, entries[0], most)) is None:
            return None
        states = StateList(moves, codes)
        return self._solved(partial(from_start, moves, states, states.spread(*entries)), seconds)

    def only_state(self, member: Sequence[int], seconds: float) -> ListedLimit | None:
        """The one stationary state, given a state of its closed class."""
        if (moves := self._moves) is None:
            return None
        code = int(np.ravel_multi_index(member, self._sizes))
        whole = None if self.closed is None else self.closed[0]
        return self._solved(partial(in_closed_class, moves, code, whole), seconds)

    def _solved(
        self, settle: Callable[[Budget], Settled | None], seconds: float
    ) -> ListedLimit | None:
        """A watched quantity may need a second, longer list."""
        limit = self._as_train(settle(self._budget(seconds)))
        if limit is None or limit.watched_error <= self._accuracy:
            return limit
        budget = self._budget(max(seconds, TAIL_SECONDS))._replace(rarest=RAREST)
        return self._as_train(settle(budget)) or limit

    def _as_train(self, settled: Settled | None) -> ListedLimit | None:
        if settled is None:
            return None
        codes, values, error = settled
        p, rim = ListedTT(self._sizes, codes, values, 1e-15, error), codes[:0] if error else None
        return ListedLimit(p, error, self._watch.error_on_a_list(p, rim) if self._watch else 0.0)

    def residual(self, p: ListedTT) -> float:
        """|A p| / |p|."""
        assert self._moves is not None
        states = StateList(self._moves, p._codes)
        return float(norm(states.matrix @ states.padded(p._values)) / norm(p._values))
