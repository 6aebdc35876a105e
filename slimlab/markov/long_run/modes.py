"""The leading eigenvalue and its right eigenvector, by inverse iteration on both sides."""

from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array
from ...core.trains.tensor_train import TT, TTOperator, certain
from ...ground.diagonal import Diagonal
from ..structure.rates import Rates
from .two_sided import ASTRAY, TwoSidedSweep, truncation, typical

MOST_PASSES, FIRST_PASSES = 6, 16  # at each rank, and at the first
WARM_UP_RANK, WARM_UP_PASSES = 4, 6
LEAST_GAP = 1e-9  # between the shift and the eigenvalue, against the fastest rate


class Mode(NamedTuple):
    eigenvalue: float
    spread: float  # of the eigenvalue, from cell to cell; at least what it lacks of a known bound
    p: TT
    is_astray: bool


class ModeSearch:
    def __init__(self, B: TTOperator, rates: Rates, tol: float) -> None:
        self._B, self._rates, self._tol = B, rates, tol
        self._least_gap = LEAST_GAP * (rates.fastest or 1.0)
        self._values: list[float] = []
        with np.errstate(all="ignore"):
            self.lasting = Diagonal(-B).lowest()  # the state with the largest diagonal entry
        self.bound = B[self.lasting, self.lasting]  # the eigenvalue is never less

    def at_rank(self, rank: int) -> Mode:
        if self._values:
            return self._settled(rank, MOST_PASSES)
        mode = self._begun(rank, None)
        if mode.eigenvalue < self.bound - self._tol * abs(self.bound) - self._least_gap:
            return self._begun(rank, certain(self._B.shape, self.lasting))
        return mode

    def _begun(self, rank: int, start: TT | None) -> Mode:
        self._sweep = TwoSidedSweep(self._B, self._rates.slowest, start)
        for _ in range(WARM_UP_PASSES):  # at a higher rank, a far guess goes astray
            self._pass(min(rank, WARM_UP_RANK), widening=True)
        return self._settled(rank, FIRST_PASSES)

    def _settled(self, rank: int, passes: int) -> Mode:
        """Passes go on while they still move the eigenvalue, as when a domain wall travels."""
        values = []
        for count in range(1, passes):
            value, spread = self._pass(rank, widening=True)
            values.append(value)
            drift = abs(value - values[-min(count, 3)])  # since the last pass in this direction
            is_quiet = (
                spread <= self._tol * abs(value) + np.finfo(float).eps / 2 * self._rates.fastest
            )
            is_steady = count > 2 and drift <= max(spread / 2, self._tol * abs(value))
            if is_steady or is_quiet:
                break
        value, spread = self._pass(rank, widening=False)
        spread = max(spread, self.bound - value)
        is_astray = spread > ASTRAY * abs(value) + self._least_gap
        return Mode(value, spread, self._sweep.distribution(), is_astray)

    def _pass(self, rank: int, *, widening: bool) -> tuple[float, float]:
        self._values = []
        self._sweep.run(self._update, truncation(rank, widening=widening))
        return typical(self._values)

    def _update(self, sweep: TwoSidedSweep, cell: int) -> Array:
        """The shift lies to the right of the estimate by the residual, so it favours the leader."""
        B = sweep.local_operator(cell)
        x, y = (side[0] / bk.norm(side[0]) for side in (sweep.rights, sweep.lefts))
        moved = B @ x
        value = bk.inner(y, moved) / bk.inner(y, x)
        gap = max(bk.norm(moved - value * x), bk.norm(B.T @ y - value * y))
        gap += self._least_gap
        x, y = B.resolvent(value + gap, gap * x, x), B.T.resolvent(value + gap, gap * y, y)
        self._values.append(float(np.vdot(y, B @ x) / np.vdot(y, x)))
        return sweep.hold(cell, [x], [y])
