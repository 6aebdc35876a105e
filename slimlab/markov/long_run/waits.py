"""The wait for an event, from the generator B that loses whatever enters it.

The time spent in each state is x = (σ - B)⁻¹ p0 for a small shift σ. The mean wait from each state
is the left vector y = (σ - B)⁻ᵀ 1. The frames that hold both give a small model of the process, and
if they also hold a few steps in time from both ends, that model has the right survival curve.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT, TTOperator
from ..structure.rates import Rates
from .survival import NOTICEABLE, Curve, survival_curve
from .two_sided import TwoSidedSweep
from .two_sided_search import ASTRAY, truncation, typical

FIRST_SHIFT, LEAST_SHIFT = 2.0, 1e-15  # against the fastest rate
FALL, LATE_FALL, LATE = 8.0, 100.0, 1e-3  # of the shift in a pass: above and below a late shift
MOST_PASSES = 3  # at one rank and shift
ROUGH = 0.05  # a relative spread of the mean that is small enough on the way to the last shift
TOO_LONG = 3e12  # jumps at the fastest rate; rounding then spoils a few per cent of the mean


class Estimate(NamedTuple):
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
        self._sweep, self._times = TwoSidedSweep(B, rates.slowest), times
        self._fastest = rates.fastest
        self._sweep.aim_at(p0.cores)
        self._discount, self._tol = discount, tol
        self._shift, self._stages = FIRST_SHIFT * rates.fastest, list[float]()
        self._curve: Curve | None = None

    def at_rank(self, rank: int) -> Estimate:
        mean, spread = self._settled(rank, ROUGH)
        while spread <= ASTRAY * mean and self._lower_the_shift(mean):
            mean, spread = self._settled(rank, ROUGH)
        if not spread <= ASTRAY * mean:  # a smaller shift would spoil the frames for higher ranks
            return Estimate(mean, math.inf, np.ones(len(self._times)), self._is_too_long(mean))
        if spread > self._tol * mean:
            self._settled(rank, self._tol)
        if self._times.any() and self._curve is None:  # which chooses the first stages
            self._pass(rank, widening=True, with_curve=True)
        mean, spread = self._pass(rank, widening=False, with_curve=self._curve is not None)
        doubt = spread / mean + self._hidden if mean > 0 else math.inf
        is_too_long = doubt > self._tol and self._is_too_long(mean)
        survival = self._curve.survival if self._curve else np.ones(len(self._times))
        # Exact for an exponential wait, and for any other to the first order in the shift.
        return Estimate(mean / max(1 - self._hidden, 0.01), doubt, survival, is_too_long)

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
        goal = NOTICEABLE / self._times.max(initial=1 / self._fastest)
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
            self._curve = survival_curve(B, vectors, self._times, mean=mean, fastest=fastest)
        return sweep.hold(cell, [x, start, *later], [y, *earlier])
