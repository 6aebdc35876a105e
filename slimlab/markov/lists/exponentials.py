"""Three ways to apply exp(τ A) for a sparse generator A, and what each costs.

Costs are in seconds on one core. They are counted, not timed, so equal calls choose alike.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse

from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from .factors import LEAST_SECONDS, Forecast, factorized, forecast
from .uniformization import Uniformized

SPARSE_CALL, SPARSE_ENTRY, DENSE_FLOP = 8e-6, 1.5e-9, 3e-11
MOST_DENSE = 4000  # states
KRYLOV_TOL, ROUNDING = 1e-10, 1e-16  # the second is lost for each jump at the fastest rate
MOST_JUMPS = 1e13  # in one step, so that rounding leaves the slow rates some digits
MOST_BASIS, LAST_FEW = 60, 3
FIRST_SOLVES, LATER_SOLVES = 20, 5  # as a rule: with new factors, and for each step
SHIFT = 1 / 6  # of the step
SQUARINGS = 9
# The (3, 4) Padé approximant of exp, in partial fractions.
_ABOVE, _BELOW = np.poly1d([4, 60, 360, 840]), np.poly1d([1, -16, 120, -480, 840])
_POLES = _BELOW.roots
_RESIDUES = _ABOVE(_POLES) / _BELOW.deriv()(_POLES)


class Way(Protocol):
    def seconds(self, tau: float, steps: float) -> float:
        """For this many steps, with what they need first."""

    def apply(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        """The vector after one step, and the sum of its errors; that of `start` is 1."""


class Series:
    """One product for each jump at the fastest rate."""

    def __init__(self, chain: Uniformized) -> None:
        self.chain = chain

    def seconds(self, tau: float, steps: float) -> float:
        jump = self.chain.jump
        each = SPARSE_CALL + SPARSE_ENTRY * float(jump.nnz + jump.shape[0])
        return steps * self.chain.products(tau) * each

    def apply(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        return self.chain.apply(start, tau, tolerance), 0.0


class Squaring:
    """The dense matrix of a short step, squared again and again: for few states, at any rates."""

    def __init__(self, chain: Uniformized) -> None:
        self.chain, self._tau, self._matrix = chain, 0.0, np.zeros(0)

    def _ratio(self, tau: float) -> float:
        return round(self._tau / tau, 12)

    def seconds(self, tau: float, steps: float) -> float:
        size: int = self.chain.jump.shape[0]
        if size > MOST_DENSE:
            return math.inf
        products = {1.0: 0, 0.5: 1}.get(self._ratio(tau), self.chain.squarings(tau) + 2)
        return 2 * DENSE_FLOP * size**2 * ((size + 100) * products + 8 * steps)

    def apply(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        if self._ratio(tau) == 0.5:
            self._matrix = self.chain.squared(self._matrix)
        elif self._ratio(tau) != 1:
            self._matrix = self.chain.matrix(tau, tolerance)
        self._tau = tau
        return self._matrix @ start, 0.0


class Krylov:
    """Arnoldi's method on the inverse of I - γ A, whose sparse factors serve steps of like size.

    The inverse damps every fast process, so the size of the basis does not depend on their rates.
    Unlike the other ways it subtracts, so a step leaves an error of about 1e-10 in any state.
    """

    def __init__(self, matrix: scipy.sparse.csr_array, fastest: float) -> None:
        self.matrix, self.fastest, self._shift = matrix, fastest, 0.0
        self._basis: _Basis | None = None

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(self.matrix)

    def _has_factors(self, tau: float) -> bool:
        return self._shift / 3 < SHIFT * tau < 5 * self._shift

    def seconds(self, tau: float, steps: float) -> float:
        (fill, factoring), size = self._forecast, int(self.matrix.shape[0])
        if tau * self.fastest > MOST_JUMPS:
            return math.inf
        solve = 2e-4 + SPARSE_ENTRY * (fill + MOST_BASIS * size)
        fresh = 0 if self._has_factors(tau) else factoring + FIRST_SOLVES * solve
        return fresh + steps * LATER_SOLVES * solve

    def apply(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        if not self._has_factors(tau):
            self._shift, self._basis = SHIFT * tau, None
            identity = scipy.sparse.eye_array(len(start))
            self._solve = factorized(identity - self._shift * self.matrix).solve
        rounding = ROUNDING * tau * self.fastest
        goal, error = max(tolerance, KRYLOV_TOL, rounding), math.inf
        # The basis of the step before often reaches further, with a few more vectors or none.
        if self._basis is not None and np.abs(start - self._basis.result).sum() <= 4 * goal:
            error = self._basis.advance(tau / self._shift, goal)
        if self._basis is None or math.isinf(error):
            self._basis = _Basis(self._solve, start)
            error = self._basis.advance(tau / self._shift, goal)
        return self._basis.result, error + rounding


class _Basis:
    """The start and its images under the inverse, made orthonormal. Time is in units of γ."""

    def __init__(self, solve: Callable[[Floats], Floats], start: Floats) -> None:
        self._solve, self._norm = solve, np.linalg.norm(start)
        self._vectors = np.empty((MOST_BASIS + 1, len(start)))
        self._inverse = np.zeros((MOST_BASIS + 1, MOST_BASIS))  # in this basis
        self._vectors[0], self._count, self._is_whole = start / self._norm, 0, False
        self.result, self._time = start, 0.0

    def advance(self, time: float, goal: float) -> float:
        """The error is the change by the last few vectors; infinite if that stays above `goal`."""
        time += self._time
        while True:
            if self._is_whole or self._count > LAST_FEW:
                with np.errstate(all="ignore"):
                    result = self._at(time, self._count)
                    fewer = result if self._is_whole else self._at(time, self._count - LAST_FEW)
                    change = float(np.abs(result - fewer).sum())
                if change <= goal:
                    self.result, self._time = result, time
                    return change
            if self._is_whole or self._count + LAST_FEW > MOST_BASIS:
                return math.inf
            for _ in range(LAST_FEW):
                if not self._is_whole:
                    self._extend()

    def _at(self, time: float, count: int) -> Floats:
        weights = _exponential(self._inverse[:count, :count], time)
        return np.asarray(self._norm * weights @ self._vectors[:count])

    def _extend(self) -> None:
        checkpoint()
        new, self._count = self._solve(self._vectors[self._count]), self._count + 1
        known, column = self._vectors[: self._count], self._inverse[:, self._count - 1]
        for _ in range(2):
            overlaps = known @ new
            new -= overlaps @ known
            column[: self._count] += overlaps
        column[self._count] = rest = np.linalg.norm(new)
        self._is_whole = bool(rest < 1e-14)
        self._vectors[self._count] = new / (rest or 1)


def _exponential(inverse: Floats, time: float) -> Floats:
    """The first column of exp(time G), from the inverse of I - G, which may be nearly singular.

    A short step by a Padé approximant, which damps what is fast, is squared.
    """
    step = time / 2**SQUARINGS * (inverse - np.eye(len(inverse)))  # that of G, times `inverse`
    fractions = np.linalg.solve(step - _POLES[:, None, None] * inverse, inverse[None])
    short = np.tensordot(_RESIDUES, fractions, 1).real
    return np.linalg.matrix_power(short, 2**SQUARINGS)[:, 0]


class Exponentials:
    """The ways for one matrix."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        chain = Uniformized(matrix, scipy.sparse.eye_array(matrix.shape[0], format="csr"))
        self.series, self.squaring = Series(chain), Squaring(chain)
        self.krylov, self.fastest = Krylov(matrix, chain.rate), chain.rate

    def best(self, tau: float, steps: float, patience: float) -> Way:
        """The quickest, except that a way which keeps all digits may take `patience` seconds."""
        ways: list[Way] = [self.series, self.squaring]
        way = min(ways, key=lambda way: way.seconds(tau, steps))
        seconds = way.seconds(tau, steps)
        least = max(patience, LEAST_SECONDS * self.krylov.matrix.shape[0])
        if seconds > least and self.krylov.seconds(tau, steps) < seconds:
            return self.krylov
        return way
