"""The wait for an event on a long lattice: the operator that the sweeps get, and their ranks."""

import math

import numpy as np

from ...core.slim import identity
from ...core.support.backend import Floats
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from .. import remedies
from ..processes.events import Event, diagonal_operator
from ..processes.generator import jump_table_of
from ..questions.sums import weight, weights_of_totals
from ..structure.rates import rates_of
from ..structure.reachability import Arrival, Ways, conserved_totals, squared_distance
from .listed_wait import NEVER, WaitEstimate
from .two_sided_search import search_ranks
from .waits import WaitSearch

# The shift times the mean. It is larger if the wait from some other states is infinite.
DISCOUNT, BESIDE_DEAD_ENDS = 1e-7, 1e-3
CONFINEMENT = 0.15  # of a typical rate: how quickly states that are never met lose probability
MOST_AUTOMATON = 8  # its rank, to drain the dead ends
UNPROVEN = "That the event is sure to come could not be proved."


class SweptWait:
    def __init__(
        self,
        A: TTOperator,
        B: TTOperator,
        event: Event,
        times: Floats,
        *,
        rank: int | None,
        accuracy: float,
    ) -> None:
        """`A` is a system's generator, and `B` the same until the event."""
        self.A, self.B, self.event = A, B, event
        self.times, self.rank, self.accuracy, self.rates = times, rank, accuracy, rates_of(self.A)

    def estimate(self, p0: TT, known: Arrival | None) -> WaitEstimate:
        """A list of states may have made it `known` whether the event is sure to come."""
        if weight(p0, self.event).mantissa:
            p0 = self.event.outside() @ p0
        p0 = unchecked(TT, core_ops.summing_to_one(p0.cores))
        never = WaitEstimate(math.inf, 0.0, np.ones(len(self.times)), remarks=(NEVER,))
        if not self.rates.fastest or not all(mask.any() for mask in self.event.masks):
            return never
        ways = Ways(self.A, self.event)
        kind = known or ways.arrival(p0)
        if kind is not Arrival.MAYBE_NEVER:
            return self._finite(p0, ways, is_sure=kind is Arrival.SURE)
        if not self.times.any():
            return never
        B = self._confined(p0) or self.B
        search = WaitSearch(B, p0, self.rates, self.times, discount=math.inf, tol=self.accuracy / 4)
        return self._refined(search, B, never)

    def _finite(self, p0: TT, ways: Ways, *, is_sure: bool) -> WaitEstimate:
        """The wait from states that the process never meets may be far longer, or infinite.

        It would fill the left vector, so those states are drained where we can tell them.
        """
        B, leading = self._confined(p0), ways.leading or []
        drains = not B and ways.dead_end and max(map(len, leading)) <= MOST_AUTOMATON
        if drains:
            B = self.B - self._draining * (identity(p0.shape) - diagonal_operator(leading))
        discount = DISCOUNT if drains or (leading and not ways.dead_end) else BESIDE_DEAD_ENDS
        B = B or self.B
        search = WaitSearch(B, p0, self.rates, self.times, discount=discount, tol=self.accuracy / 4)
        answer = self._refined(search, B)
        if is_sure:
            return answer
        if drains:  # then the probability that was drained shows whether a dead end is met
            lost = self._draining * answer.mean * abs(1 - search.time_spent(TT(leading)))
            answer = answer._replace(error=max(answer.error, lost))
        return answer._replace(remarks=(UNPROVEN,))

    @property
    def _draining(self) -> float:
        return CONFINEMENT * math.sqrt(self.rates.fastest * self.rates.slowest)

    def _confined(self, p0: TT) -> TTOperator | None:
        """B with a loss from the states that have another value of a conserved total, if any."""
        B, table = self.B, jump_table_of(self.A)
        for total in conserved_totals(table) if table else ():
            if (shares := weights_of_totals(p0, total)).max() > 1 - 1e-12:
                B = B - self._draining * squared_distance(total, int(shares.argmax()))
        return None if B is self.B else B

    def _refined(
        self, search: WaitSearch, B: TTOperator, known: WaitEstimate | None = None
    ) -> WaitEstimate:
        """If the mean is `known`, only the curve counts."""
        for count, (new, old, factor, *_) in enumerate(search_ranks(search.at_rank, self.rank, B)):
            change = factor * float(np.abs(new.survival - old.survival).max(initial=0))
            error = max(factor * abs(old.mean / (new.mean or 1) - 1), new.doubt)
            if new.is_astray or old.is_astray:
                change = float(self.times.any())
            answer = known or WaitEstimate(new.mean, error, new.survival)
            answer = answer._replace(survival=new.survival, survival_error=change)
            if new.is_too_long and old.is_too_long and not known:
                return answer._replace(remedy=remedies.FOR_LONG_WAIT)
            # The lowest two ranks may agree by chance.
            if max(2 * answer.error, change) <= self.accuracy / (1 if count else 5):
                break
        return answer
