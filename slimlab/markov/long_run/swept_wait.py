"""The wait for an event on a long lattice, from the generator B that loses whatever enters it.

The time spent in each state is x = (σ - B)⁻¹ p0 for a small shift σ. The mean wait from each state
is the left vector y = (σ - B)⁻ᵀ 1. The frames that hold both give a small model of the process, and
if they also hold a few steps in time from both ends, that model has the right survival curve.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.slim import identity
from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT, TTOperator, certain
from ...core.trains.train import unchecked
from .. import remedies
from ..policy import Work
from ..processes.events import Event, diagonal_operator
from ..processes.generator import jump_table_of
from ..questions.sums import summed, weight, weights_of_totals
from ..refinement import RankPair, Trial, refine
from ..structure.rates import Rates, rates_of
from ..structure.reachability import Arrival, Ways, conserved_totals, squared_distance
from .listed_wait import NEVER, UNPROVEN, WaitEstimate
from .modes import ModeSearch
from .two_sided import (
    ASTRAY,
    RANKS,
    LocalOperator,
    TwoSidedSweep,
    is_hopeless,
    ladder_for,
    sweep_forecast,
    truncation,
    typical,
)

# The shift times the mean. It is larger if the wait from some other states is infinite.
DISCOUNT, BESIDE_DEAD_ENDS = 1e-7, 1e-3
CONFINEMENT = 0.15  # of a typical rate: how quickly states that are never met lose probability
TRAP = 100.0  # times the mean wait; what holds the process longer needs a second search
MOST_AUTOMATON = 8  # its rank, to drain the dead ends
FIRST_SHIFT, LEAST_SHIFT = 2.0, 1e-15  # against the fastest rate
FALL, LATE_FALL, LATE = 8.0, 100.0, 1e-3  # of the shift in a pass: above and below a late shift
MOST_PASSES = 3  # at one rank and shift
ROUGH_SPREAD = (
    0.05  # a relative spread of the mean that is small enough on the way to the last shift
)
TOO_LONG = 3e12  # jumps at the fastest rate; rounding then spoils a few per cent of the mean
SHIFT_RATIO, MOMENTS = 3.0, 2  # of the rational Krylov space: its shifts, and the solves for each
STAGES = 8
NOTICEABLE = 1e-3  # of the probability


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

    def estimate(self, p0: TT, known: Arrival | None) -> Work[WaitEstimate]:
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
            return (yield from self._finite(p0, ways, is_sure=kind is Arrival.SURE))
        if not self.times.any():
            return never
        B = self._confined(p0) or self.B
        search = WaitSearch(B, p0, self.rates, self.times, discount=math.inf, tol=self.accuracy / 4)
        return (yield from self._refined(search, B, never))

    def _finite(self, p0: TT, ways: Ways, *, is_sure: bool) -> Work[WaitEstimate]:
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
        answer = yield from self._refined(search, B)
        if answer.error < 1 and (trap := self._trap(B, p0, ways, answer.mean)):
            answer = yield from self._beside_a_trap(B, p0, answer, *trap)
        if is_sure:
            return answer
        if drains:  # then the probability that was drained shows whether a dead end is met
            lost = self._draining * answer.mean * abs(1 - search.time_spent(TT(leading)))
            answer = answer._replace(error=max(answer.error, lost))
        return answer._replace(remarks=(UNPROVEN,))

    def _trap(self, B: TTOperator, p0: TT, ways: Ways, mean: float) -> tuple[TT, float] | None:
        """A state that holds the process far longer than the mean wait, and that time.

        However rarely it is entered, it may outweigh all the rest, and no low rank need see it.
        """
        search = ModeSearch(B, self.rates, ROUGH_SPREAD)
        modes = map(search.glance, (None, search.quiet))
        slowest = min(modes, key=lambda mode: abs(mode.eigenvalue) + mode.spread)
        time = 1 / max(abs(slowest.eigenvalue) + slowest.spread, LEAST_SHIFT * self.rates.fastest)
        if time < TRAP * mean:
            return None
        state = summed(slowest.p).draws(1, np.random.default_rng(0))[0][0].tolist()
        return (certain(B.shape, state), time) if ways.may_pass(p0, state) else None

    def _beside_a_trap(
        self, B: TTOperator, p0: TT, first: WaitEstimate, trap: TT, time: float
    ) -> Work[WaitEstimate]:
        """Solves again, in frames that have first been fitted to a start in the trap too."""
        doubtful = first._replace(error=time / first.mean, remedy=remedies.FOR_TRAP)
        if time * self.rates.fastest > TOO_LONG:
            return doubtful
        mixed, none = 0.5 * (p0 + trap), np.zeros(0)
        search = WaitSearch(B, mixed, self.rates, none, discount=TRAP**-2, tol=self.accuracy / 4)
        yield sweep_forecast(B, self.rates)
        if not search.at_rank(min(RANKS[0], self.rank or RANKS[0])).mean > time / TRAP:
            return doubtful
        search.aim_at(p0)
        second = yield from self._refined(search, B)
        error = max(second.error, 1 - second.mean / first.mean)  # a trap can only add to the wait
        return first._replace(mean=second.mean, error=error, remedy=remedies.FOR_TRAP)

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
    ) -> Work[WaitEstimate]:
        """If the mean is `known`, only the curve counts."""
        at_rank, ladder = cache(search.at_rank), ladder_for(B, self.rank)
        lowest = ladder.rung

        def attempt(pair: RankPair) -> Work[Trial[WaitEstimate]]:
            yield sweep_forecast(B, self.rates, pair.rank)
            new, old = pair.answers(at_rank)
            change = pair.factor * float(np.abs(new.survival - old.survival).max(initial=0))
            error = max(pair.factor * abs(old.mean / (new.mean or 1) - 1), new.doubt)
            if new.is_astray or old.is_astray:
                change = float(search.times.any())
            answer = known or WaitEstimate(new.mean, error, new.survival)
            answer = answer._replace(survival=new.survival, survival_error=change)
            if new.is_too_long and old.is_too_long and not known:
                return Trial(answer._replace(remedy=remedies.FOR_LONG_WAIT), True)
            limit = self.accuracy / (5 if pair is lowest else 1)  # those may agree by chance
            is_right = max(2 * answer.error, change) <= limit
            return Trial(answer, is_right or (new.is_astray and is_hopeless(B, pair, self.rank)))

        return (yield from refine(attempt, ladder))


class _AtRank(NamedTuple):
    mean: float
    doubt: float  # its relative spread from cell to cell, and what the shift may hide
    survival: Floats
    is_too_long: bool

    @property
    def is_astray(self) -> bool:
        return math.isinf(self.doubt)


class WaitSearch:
    def __init__(
        self, B: TTOperator, p0: TT, rates: Rates, times: Floats, *, discount: float, tol: float
    ) -> None:
        """`p0` has the sum 1. The shift falls until it times the mean is below `discount`.

        With an infinite `discount` only the `times` count.
        """
        self._sweep, self.times = TwoSidedSweep(B, rates.slowest), times
        self._fastest = rates.fastest
        self.aim_at(p0)
        self._discount, self._tol = discount, tol
        self._shift, self._stages = FIRST_SHIFT * rates.fastest, list[float]()
        self._curve: Curve | None = None

    def aim_at(self, p0: TT) -> None:
        self._sweep.aim_at(p0.cores)

    def at_rank(self, rank: int) -> _AtRank:
        mean, spread = self._settled(rank, ROUGH_SPREAD)
        while spread <= ASTRAY * mean and self._lower_the_shift(mean):
            mean, spread = self._settled(rank, ROUGH_SPREAD)
        if not spread <= ASTRAY * mean:  # a smaller shift would spoil the frames for higher ranks
            return _AtRank(mean, math.inf, np.ones(len(self.times)), self._is_too_long(mean))
        if spread > self._tol * mean:
            self._settled(rank, self._tol)
        if self.times.any() and self._curve is None:  # which chooses the first stages
            self._pass(rank, widening=True, with_curve=True)
        mean, spread = self._pass(rank, widening=False, with_curve=self._curve is not None)
        doubt = spread / mean + self._hidden if mean > 0 else math.inf
        is_too_long = doubt > self._tol and self._is_too_long(mean)
        survival = self._curve.survival if self._curve else np.ones(len(self.times))
        # Exact for an exponential wait, and for any other to the first order in the shift.
        return _AtRank(mean / max(1 - self._hidden, 0.01), doubt, survival, is_too_long)

    def _settled(self, rank: int, tol: float) -> tuple[float, float]:
        for _ in range(MOST_PASSES):
            mean, spread = self._pass(rank, widening=True)
            if spread <= tol * mean:
                break
        return mean, spread

    def _is_too_long(self, mean: float) -> bool:
        return abs(mean) * self._fastest > TOO_LONG

    def time_spent(self, states: TT) -> float:
        """In a set of states, as a share of the whole wait."""
        return self._sweep.distribution().dot(states)

    def _lower_the_shift(self, mean: float) -> bool:
        goal = NOTICEABLE / float(self.times.max(initial=1 / self._fastest))
        if self._discount < math.inf:
            goal = min(goal, self._discount / max(abs(mean), 1 / self._fastest))
        goal = max(goal, LEAST_SHIFT * self._fastest)
        if self._shift <= goal:
            return False
        fall = FALL if self._shift > LATE * self._fastest else LATE_FALL
        is_past_the_wait = 0 < self._shift * mean < 0.05
        self._shift = goal / 4 if is_past_the_wait else max(self._shift / fall, goal / 4)
        return True

    def _pass(self, rank: int, *, widening: bool, with_curve: bool = False) -> tuple[float, float]:
        self._means, self._slopes, self._with_curve = list[float](), list[float](), with_curve
        self._sweep.run(self._update, truncation(rank, widening=widening))
        mean, spread = typical(self._means)
        self._hidden = abs(self._shift * typical(self._slopes)[0] / (mean or 1.0))
        self._stages = self._curve.shifts if self._curve else []
        return mean, spread

    def _update(self, sweep: TwoSidedSweep, cell: int) -> Array:
        B, start = sweep.local_operator(cell), sweep.local_target(cell)
        ones = sweep.local_ones(cell)
        x, y = sweep.rights[0], sweep.lefts[0]
        pairing = bk.inner(y, self._shift * x - B @ x) or 1.0  # to scale them for a new shift
        x, y = (
            B.resolvent(self._shift, start, x * (bk.inner(y, start) / pairing or 1.0)),
            B.T.resolvent(self._shift, ones, y * (bk.inner(ones, x) / pairing or 1.0)),
        )
        later = B.steps(start, self._stages, sweep.rights[2:])
        earlier = B.T.steps(ones, self._stages, sweep.lefts[1:])
        self._means.append(bk.inner(ones, x) + bk.inner(y, start - self._shift * x + B @ x))
        self._slopes.append(bk.inner(y, x))
        if self._with_curve and cell == len(sweep.cores) // 2:
            vectors, mean = [start, ones, x, y, *later, *earlier], abs(self._means[-1])
            fastest = len(sweep.cores) * self._fastest
            self._curve = _survival_curve(B, vectors, self.times, mean=mean, fastest=fastest)
        return sweep.hold(cell, [x, start, *later], [y, *earlier])


class Curve(NamedTuple):
    survival: Floats
    shifts: list[float]  # for implicit Euler steps that pass through the times at which it bends


def _survival_curve(
    B: LocalOperator, vectors: list[Floats], times: Floats, *, mean: float, fastest: float
) -> Curve:
    """Of the small model that one cell's frames make of the process.

    `vectors` are the start, the vector that sums, and any that the model should contain.
    """
    start, ones = vectors[:2]
    highest = min(30 / times[times > 0].min(), fastest)
    lowest = min(1 / max(times.max(), mean), highest)
    shifts = np.geomspace(lowest, highest, math.ceil(math.log(highest / lowest, SHIFT_RATIO)) + 1)
    for shift in shifts.tolist():
        vectors = [
            *vectors,
            *B.steps(start, [shift] * MOMENTS),
            *B.T.steps(ones, [shift] * MOMENTS),
        ]
    basis, sizes, _ = bk.svd(np.column_stack([v.ravel() / (bk.norm(v) or 1) for v in vectors]))
    basis = basis[:, sizes > 1e-12]
    moved = np.column_stack([(B @ column.reshape(start.shape)).ravel() for column in basis.T])
    rates, modes = np.linalg.eig(basis.T @ moved)
    shares = (ones.ravel() @ basis @ modes) * np.linalg.solve(modes, basis.T @ start.ravel())
    is_true = rates.real * times.max() < 0.1  # the process has no mode that grows
    rates, shares = rates[is_true], shares[is_true]
    survival = (np.exp(np.outer(times, rates)) @ shares).real
    # The chance to arrive before a clock of each rate rings, beside that of an exponential wait.
    arrived = 1 - shifts * (shares / (shifts[:, None] - rates)).sum(axis=1).real
    differs = np.abs(arrived - 1 / (1 + shifts * mean)) > NOTICEABLE
    is_likely = np.minimum.accumulate(arrived) > 10 * NOTICEABLE
    return Curve(survival, _stages(shifts[differs & is_likely], mean))


def _stages(telling: Floats, mean: float) -> list[float]:
    """In pairs, as equal shifts share their preconditioner."""
    if not len(telling):
        return []
    first = max(2 * telling[-1], STAGES / mean)
    doublings = math.log2(first / min(first, max(STAGES / mean, telling[0])))
    halvings = np.linspace(0, doublings, STAGES // 2).round().repeat(2)
    return list(map(float, first / 2**halvings))
