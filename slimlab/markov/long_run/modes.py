"""The leading eigenvalue and its right eigenvector, by inverse iteration on both sides."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array
from ...core.trains.core_ops import summing_to_one
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ...ground.diagonal import Diagonal
from ..questions.distance import marginal_distance
from ..structure.mean_field import Pair, leading_product
from ..structure.rates import Rates
from .dual_sweep import Reweighting
from .two_sided import ASTRAY, TwoSidedSweep, truncation, typical

MOST_PASSES, FIRST_PASSES, GLANCE_PASSES = 6, 16, 3  # at each rank, at the first, and for a hint
WARM_UP_RANK, WARM_UP_PASSES = 4, 6
OTHER_PHASE = 0.2  # a distance between marginals
FAINTEST = 1e-3  # of the largest entry of a left vector, when it serves as a basis
LEAST_GAP = 1e-9  # between the shift and the eigenvalue, against the fastest rate


class Mode(NamedTuple):
    eigenvalue: float
    spread: float  # of the eigenvalue, from cell to cell; at least what it lacks of a known bound
    p: TT
    is_astray: bool


class ModeSearch:
    _sweep: TwoSidedSweep
    _basis: Reweighting | None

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
        self._begin(rank, None, WARM_UP_PASSES)
        mode, first = self._settled(rank, FIRST_PASSES), (self._sweep, self._basis)
        # From the uniform start a sweep finds the bulk of the states, and may miss a quiet phase.
        quiet = TT.from_vectors([right for _, right in self.quiet])
        is_low = mode.eigenvalue < self.bound - self._tol * abs(self.bound) - self._least_gap
        if is_low or marginal_distance(quiet, mode.p) > OTHER_PHASE:
            other = self.glance(self.quiet, rank)
            may_lead = other.eigenvalue + 3 * other.spread > mode.eigenvalue
            if is_low or (may_lead and marginal_distance(other.p, mode.p) > OTHER_PHASE):
                other = self._settled(rank, FIRST_PASSES)
                if is_low or other.eigenvalue - other.spread > mode.eigenvalue:
                    return other
        self._sweep, self._basis = first
        return mode

    @cached_property
    def quiet(self) -> list[Pair]:
        """A guess at the mode that lives round the state that lasts longest."""
        return leading_product(self._B, self.lasting, self._rates.fastest or 1.0)

    def glance(self, start: list[Pair] | None, rank: int = WARM_UP_RANK) -> Mode:
        """A rough search."""
        self._begin(rank, start, 1)
        return self._settled(min(rank, WARM_UP_RANK), GLANCE_PASSES)

    def _begin(self, rank: int, start: list[Pair] | None, passes: int) -> None:
        """The left vector of a sweep begins as all ones, so a `start` needs a basis where it is."""
        B, p, self._basis = self._B, None, None
        if start is not None:
            scales = [np.diag(left.clip(min=FAINTEST * left.max())) for left, _ in start]
            self._basis = Reweighting(scales)
            rights = (scale @ right for scale, (_, right) in zip(scales, start, strict=True))
            B, p = self._basis.operator(B), TT.from_vectors([v / v.sum() for v in rights])
        self._sweep = TwoSidedSweep(B, self._rates.slowest, p)
        for _ in range(passes):  # at a higher rank, a far guess goes astray
            self._pass(min(rank, WARM_UP_RANK), widening=True)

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
        p = self._sweep.distribution()
        if self._basis is not None:
            p = unchecked(TT, summing_to_one(self._basis.undo(p.cores)))
        return Mode(value, spread, p, is_astray)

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
