"""The wait for an event, from the generator B that loses whatever enters it.

The time spent in each state is x = (σ - B)⁻¹ p0 for a small shift σ. The mean wait from each state
is the left vector y = (σ - B)⁻ᵀ 1. The frames that hold both give a small model of the process, and
with the same vectors for a few larger shifts that model also has the right survival curve.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from ...trains.tensor_train import TT, TTOperator
from .rates import Rates
from .rising_ranks import truncation, typical
from .two_sided import LocalOperator, TwoSidedSweep

FIRST_SHIFT, LEAST_SHIFT = 2.0, 1e-15  # against the fastest rate
FALL, LATE_FALL, LATE = 8.0, 100.0, 1e-3  # of the shift in a pass: above and below a late shift
MOST_PASSES = 4  # at one rank, once the shift is small
SHIFT_RATIO = 3.0  # between those of the small model
MOMENTS = 2  # solves for each shift of the small model
NOTICEABLE = 1e-3  # of the probability


class Estimate(NamedTuple):
    mean: float
    doubt: float  # its relative spread from cell to cell, and what the shift may hide
    survival: Floats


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
        self._shift, self._held = FIRST_SHIFT * rates.fastest, list[float]()
        self._survival: Floats | None = np.ones(len(times))  # None asks a pass for the curve

    @property
    def is_too_long(self) -> bool:
        """Whether the rate of the event is lost in the rounding of the other rates."""
        return self._shift <= LEAST_SHIFT * self._fastest and self._hidden > 0.1

    def at_rank(self, rank: int) -> Estimate:
        for _ in range(MOST_PASSES):
            mean, spread = self._pass(rank, widening=True)
            while self._lower_the_shift(mean):
                mean, spread = self._pass(rank, widening=True)
            if spread <= self._tol * mean:
                break
        self._survival = None if self._times.any() else np.ones(len(self._times))
        mean, spread = self._pass(rank, widening=False)
        assert self._survival is not None
        doubt = spread / mean + self._hidden if mean > 0 else math.inf
        # Exact for an exponential wait, and for any other to the first order in the shift.
        return Estimate(mean / max(1 - self._hidden, 0.01), doubt, self._survival)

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

    def _pass(self, rank: int, *, widening: bool) -> tuple[float, float]:
        self._means, self._slopes, self._wanted = list[float](), list[float](), self._held
        self._sweep.run(self._update, truncation(rank, widening=widening))
        mean, spread = typical(self._means)
        self._hidden = abs(self._shift * typical(self._slopes)[0] / (mean or 1.0))
        self._held = self._wanted
        return mean, spread

    def _update(self, sweep: TwoSidedSweep, cell: int) -> Array:
        B, start, ones = (
            sweep.local_operator(cell),
            sweep.local_target(cell),
            sweep.local_ones(cell),
        )
        rights, lefts = [], []
        for index, shift in enumerate([self._shift, *self._held]):
            x, y = (side[min(index, len(sweep.lefts) - 1)] for side in (sweep.rights, sweep.lefts))
            pairing = bk.inner(y, shift * x - B @ x) or 1.0  # to scale them for a new shift
            rights.append(B.resolvent(shift, start, x * (bk.inner(y, start) / pairing or 1.0)))
            lefts.append(B.T.resolvent(shift, ones, y * (bk.inner(ones, x) / pairing or 1.0)))
        x, y = rights[0], lefts[0]
        self._means.append(bk.inner(ones, x) + bk.inner(y, start - self._shift * x + B @ x))
        self._slopes.append(bk.inner(y, x))
        if self._survival is None and cell == len(sweep.cores) // 2:
            self._survival = self._curve(B, start, ones, rights + lefts)
        return sweep.hold(cell, [*rights, start], lefts)

    def _curve(self, B: LocalOperator, start: Floats, ones: Floats, held: list[Floats]) -> Floats:
        """By the modes of B on a rational Krylov space. It also chooses the shifts to hold."""
        times, mean = self._times[self._times > 0], abs(self._means[-1])
        highest = min(30 / times.min(), len(self._sweep.cores) * self._fastest)
        lowest = min(1 / times.max(), highest)
        count = math.ceil(math.log(highest / lowest, SHIFT_RATIO)) + 1
        shifts, vectors = np.geomspace(lowest, highest, count), [start, ones, *held]
        for shift in shifts.tolist():
            for operator, vector in ((B, start), (B.T, ones)):
                for _ in range(MOMENTS):
                    vector = operator.resolvent(shift, vector, vector / self._fastest)
                    vectors.append(vector)
        basis, sizes, _ = bk.svd(np.column_stack([v.ravel() / bk.norm(v) for v in vectors]))
        basis = basis[:, sizes > 1e-12]
        moved = np.column_stack([(B @ column.reshape(start.shape)).ravel() for column in basis.T])
        rates, modes = np.linalg.eig(basis.T @ moved)
        shares = (ones.ravel() @ basis @ modes) * np.linalg.solve(modes, basis.T @ start.ravel())
        is_real = rates.real * times.max() < NOTICEABLE  # no true mode grows
        rates, shares = rates[is_real], shares[is_real]
        # The chance to arrive before a clock of this rate rings.
        arrived = 1 - shifts * (shares / (shifts[:, None] - rates)).sum(axis=1).real
        is_telling = np.abs(arrived - 1 / (1 + shifts * mean)) > NOTICEABLE
        telling = shifts[is_telling & (arrived > NOTICEABLE / 10)]
        self._wanted = np.unique(2 * telling[[len(telling) // 2, -1][: len(telling)]]).tolist()
        return np.asarray((np.exp(np.outer(self._times, rates)) @ shares).real)
