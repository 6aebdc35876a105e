"""The leading eigenvalue and its right eigenvector, by inverse iteration on both sides."""

from typing import NamedTuple

import numpy as np

from ...support import backend as bk
from ...support.backend import Array
from ...trains.tensor_train import TT, TTOperator
from .rates import Rates
from .rising_ranks import truncation, typical
from .two_sided import TwoSidedSweep

MOST_PASSES, FIRST_PASSES = 6, 16  # at each rank, and at the first
WARM_UP_RANK, WARM_UP_PASSES = 4, 6
LEAST_GAP = 1e-9  # between the shift and the eigenvalue, against the fastest rate


class Mode(NamedTuple):
    eigenvalue: float
    spread: float  # of the eigenvalue, from cell to cell and from pass to pass
    p: TT


class ModeSearch:
    def __init__(self, B: TTOperator, rates: Rates, tol: float) -> None:
        self._sweep, self._tol = TwoSidedSweep(B, rates.slowest), tol
        self._least_gap = LEAST_GAP * (rates.fastest or 1.0)
        self._values: list[float] = []

    def at_rank(self, rank: int) -> Mode:
        """Passes go on while they still move the eigenvalue, as when a domain wall travels."""
        is_first, values = not self._values, list[float]()
        for _ in range(WARM_UP_PASSES * is_first):  # at a higher rank, a far guess goes astray
            self._pass(min(rank, WARM_UP_RANK), widening=True)
        for count in range(1, FIRST_PASSES if is_first else MOST_PASSES):
            value, spread = self._pass(rank, widening=True)
            values.append(value)
            drift = abs(value - values[-min(count, 3)])  # since the last pass in this direction
            is_quiet = spread <= self._tol * abs(value)
            is_steady = count > 2 and drift <= max(spread / 2, self._tol * abs(value))
            if is_steady or is_quiet:
                break
        value, spread = self._pass(rank, widening=False)
        return Mode(value, spread, self._sweep.distribution())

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
