"""How long a process takes until an event first holds."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.results import ESTIMATED_ERROR, Check, Verdict
from ..core.support import validation
from ..core.support.backend import Array, Floats
from ..core.support.threads import one_blas_thread
from ..core.trains import core_ops
from ..core.trains.slim_format import identity
from ..core.trains.tensor_train import TT, TTOperator, unchecked
from . import arguments, remedies
from .exact import follow
from .listed import entries_of
from .lists.escape import may_never_leave, mean_wait
from .lists.moves import Moves
from .lists.state_list import StateList, reachable
from .long_run.listed_limits import most_listed
from .long_run.rising_ranks import rising
from .long_run.waits import WaitSearch
from .processes.events import Event, EventLike, diagonal_operator
from .processes.generator import Altered, altered_generator
from .processes.reactions import ReactionSystem
from .questions.totals import conserved_totals, squared_distance
from .questions.weighing import weight, weights_of_totals
from .results import Wait
from .structure.arrival import Arrival, Ways
from .structure.listing import moves_of
from .structure.rates import rates_of

# The shift times the mean. It is larger if the wait from some other states is infinite.
DISCOUNT, BESIDE_DEAD_ENDS = 1e-7, 1e-3
CONFINEMENT = 0.15  # of a typical rate: how quickly states that are never met lose probability
MOST_AUTOMATON = 8  # its rank, to drain the dead ends
QUICK, MOST_SECONDS = 2.0, 90.0  # for a list: against a train, and where that cannot do it
ROUNDING = 1e-8  # of a wait on a list
NEVER = (
    "The event may never come: the process can reach a state from which no reactions lead to it. "
    "So the mean wait is infinite."
)
UNPROVEN = "That the event is sure to come could not be proved."


def first_passage(
    system: ReactionSystem,
    p0: TT | Sequence[int | str],
    event: EventLike,
    times: Sequence[float] | None = None,
    *,
    rank: int | None = None,
    accuracy: float = 0.02,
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
    checked = Event(event, system.sizes, system.state_names)
    points = None if times is None else validation.time_points(times)
    rank, accuracy = validation.optional_rank(rank), arguments.accuracy(accuracy)
    with one_blas_thread(), validation.enough_memory(system.sizes):
        wait = _Passage(system, start, checked, points, rank=rank, accuracy=accuracy).wait()
    wait.verdict._warn_if_failed()
    return wait


class _Answer(NamedTuple):
    """For the part of the start that lies outside the event."""

    mean: float
    error: float
    survival: Floats
    survival_error: float = 0.0
    remarks: tuple[str, ...] = ()
    remedy: str = remedies.FOR_TWO_SIDED


class _Listed(NamedTuple):
    moves: Moves
    states: StateList
    start: Floats
    is_outside: Array


class _Passage:
    def __init__(
        self,
        system: ReactionSystem,
        p0: TT,
        event: Event,
        times: Floats | None,
        *,
        rank: int | None,
        accuracy: float,
    ) -> None:
        self.system, self.p0, self.event, self.given_times = system, p0, event, times
        self.A = system.generator()
        self.B = altered_generator(Altered(system._table, system.cyclic, None, event))
        self.times = np.zeros(0) if times is None else times
        self.rank, self.accuracy, self.rates = rank, accuracy, rates_of(self.A)
        if not self.rates.conserving:
            raise ValueError(
                "the system leaks, so some of its probability would never meet the event; "
                "build it with leak=False"
            )

    def wait(self) -> Wait:
        outside = 1 - weight(self.p0, self.event).value
        if outside < 1e-13:
            answer, outside = _Answer(0.0, 0.0, 0 * self.times), 0.0
        else:
            answer = self._answer()
        checks = [Check(ESTIMATED_ERROR, answer.error, self.accuracy, answer.remedy)]
        survival = None
        if self.given_times is not None:
            survival = min(outside, 1) * np.minimum.accumulate(answer.survival.clip(0, 1))
            checks.append(
                Check("error of survival", answer.survival_error, self.accuracy, answer.remedy)
            )
        verdict = Verdict(tuple(checks), answer.remarks)
        return Wait(outside * answer.mean, self.given_times, survival, verdict)

    def _answer(self) -> _Answer:
        is_network = self._listed is not None and self._listed.moves.is_network
        if answer := self._by_list(MOST_SECONDS if is_network else QUICK):
            return answer
        answer = self._by_sweeps()
        if max(answer.error, answer.survival_error) <= self.accuracy:
            return answer
        return self._by_list(MOST_SECONDS) or answer

    @cached_property
    def _listed(self) -> _Listed | None:
        """All states that the process can reach before the event, if they are few enough."""
        if (moves := moves_of(self.B, conserving=False, drains=False)) is None:
            return None
        most = most_listed(moves)
        if (entries := entries_of(self.p0, most, 1e-15 * self.p0.sum())) is None:
            return None
        first, values = (part[entries[1] > 0] for part in entries)
        if (codes := reachable(moves, first, most)) is None:
            return None
        states, is_outside = StateList(moves, codes), ~self.event.holds(codes)
        start = states.spread(first, values) * is_outside
        return _Listed(moves, states, start / start.sum(), is_outside)

    def _by_list(self, seconds: float) -> _Answer | None:
        if self._listed is None:
            return None
        moves, states, start, is_outside = self._listed
        answer = _Answer(math.inf, 0.0, self.times, remarks=(NEVER,))
        if not may_never_leave(states.matrix, is_outside):
            if (mean := mean_wait(states.matrix, is_outside, start, seconds)) is None:
                return None
            error = ROUNDING if mean < math.inf else math.inf
            answer = _Answer(mean, error, self.times, remedy=remedies.FOR_LONG_WAIT)
        survival, error = [], 0.0
        for follower in follow(moves, (states.codes, start), self.times, QUICK):
            survival.append(follower.values[~self.event.holds(follower.codes)].sum())
            error = follower.error
        return answer._replace(survival=np.array(survival), survival_error=error)

    def _by_sweeps(self) -> _Answer:
        p0 = self.p0
        if weight(p0, self.event).mantissa:
            p0 = self.event.outside() @ p0
        p0 = unchecked(TT, core_ops.summing_to_one(p0.cores))
        never = _Answer(math.inf, 0.0, np.ones(len(self.times)), remarks=(NEVER,))
        if not self.rates.fastest or not all(mask.any() for mask in self.event.masks):
            return never
        ways = Ways(self.A, self.event)
        kind = self._arrival_on_the_list() or ways.arrival(p0)
        if kind is not Arrival.MAYBE_NEVER:
            return self._finite(p0, ways, is_sure=kind is Arrival.SURE)
        if not self.times.any():
            return never
        B = self._confined(p0) or self.B
        search = WaitSearch(B, p0, self.rates, self.times, discount=math.inf, tol=self.accuracy / 4)
        return self._refined(search, B, never)

    def _arrival_on_the_list(self) -> Arrival | None:
        if self._listed is None:
            return None
        is_caught = may_never_leave(self._listed.states.matrix, self._listed.is_outside)
        return Arrival.MAYBE_NEVER if is_caught else Arrival.SURE

    def _finite(self, p0: TT, ways: Ways, *, is_sure: bool) -> _Answer:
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
        B = self.B
        for total in conserved_totals(self.system._table):
            if (shares := weights_of_totals(p0, total)).max() > 1 - 1e-12:
                B = B - self._draining * squared_distance(total, int(shares.argmax()))
        return None if B is self.B else B

    def _refined(self, search: WaitSearch, B: TTOperator, known: _Answer | None = None) -> _Answer:
        """If the mean is `known`, only the curve counts."""
        for count, (new, old, factor) in enumerate(rising(search.at_rank, self.rank, B)):
            change = factor * float(np.abs(new.survival - old.survival).max(initial=0))
            error = max(factor * abs(old.mean / (new.mean or 1) - 1), new.doubt)
            if new.is_astray or old.is_astray:
                change = float(self.times.any())
            answer = known or _Answer(new.mean, error, new.survival)
            answer = answer._replace(survival=new.survival, survival_error=change)
            if new.is_too_long and old.is_too_long and not known:
                return answer._replace(remedy=remedies.FOR_LONG_WAIT)
            # The lowest two ranks may agree by chance.
            if max(2 * answer.error, change) <= self.accuracy / (1 if count else 5):
                break
        return answer
