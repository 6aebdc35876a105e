"""Three ways to apply exp(τ A) for a generator A.

Two rest on *uniformisation*: a Poisson number of steps of a discrete chain. Its series has no
negative term, so a slow rate keeps its digits beside any fast one. The third is for stiff rates on
many states.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import blas

from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from .. import costs
from .balance import factorized

LONGEST_SERIES = 650.0  # mean number of jumps; exp(-jumps) must not underflow
SHORTEST_SERIES = 0.25  # the same, for a step that is then squared
NEGLIGIBLE = 1e-20  # the Poisson weights from this one on add up to less than rounding
MOST_DENSE = 4000  # states
KRYLOV_TOL, LOST_IN_A_JUMP = 1e-10, 1e-16  # the second by rounding, at the fastest rate
MOST_JUMPS = 1e13  # in one step, so that rounding leaves the slow rates some digits
MOST_BASIS, LAST_FEW = 60, 3
FIRST_SOLVES, LATER_SOLVES = 20, 5  # as a rule: with new factors, and for each step
SHIFT = 1 / 6  # of the step
SQUARINGS = 9
# The (3, 4) Padé approximant of exp, in partial fractions.
_ABOVE, _BELOW = np.poly1d([4, 60, 360, 840]), np.poly1d([1, -16, 120, -480, 840])
_POLES = _BELOW.roots
_RESIDUES = _ABOVE(_POLES) / _BELOW.deriv()(_POLES)


# From a vector whose magnitudes sum to 1, a step and a tolerance: the next vector and its error.
Apply = Callable[[Floats, float, float], tuple[Floats, float]]


class Uniformized:
    """The generator may be sparse or dense, and may leak."""

    def __init__(self, generator: Any, identity: Any) -> None:
        exits = np.abs(generator.diagonal())
        self.rate = float(exits.max()) or 1.0
        self.jump = identity + generator / self.rate
        self.conserving = bool((np.abs(generator.sum(axis=0)) <= 1e-13 * exits).all())

    def products(self, time: float) -> float:
        """About how many products of matrix and vector `apply` takes."""
        jumps = self.rate * time
        return jumps + 9 * math.sqrt(jumps * max(jumps / LONGEST_SERIES, 1)) + 10

    def apply(self, start: Floats, time: float, tolerance: float = NEGLIGIBLE) -> Floats:
        pieces = math.ceil(self.rate * time / LONGEST_SERIES)
        for _ in range(pieces):
            jumps, count = self.rate * time / pieces, 0
            weight = math.exp(-jumps)
            total = (weight * start).ravel()
            while count < jumps or weight > min(tolerance, NEGLIGIBLE):
                checkpoint()
                count += 1
                start, weight = self.jump @ start, weight * jumps / count
                total = blas.daxpy(start.ravel(), total, a=weight)
            start = total.reshape(start.shape)
        return start

    def squarings(self, time: float) -> int:
        return max(math.ceil(math.log2(self.rate * time / SHORTEST_SERIES)), 0)

    def matrix(self, time: float, tolerance: float = NEGLIGIBLE) -> Floats:
        squarings = self.squarings(time)
        propagator = self.apply(np.eye(self.jump.shape[0]), time / 2**squarings, tolerance)
        for _ in range(squarings):
            propagator = self.squared(propagator)
        return propagator

    def squared(self, propagator: Floats) -> Floats:
        checkpoint()
        propagator = propagator @ propagator
        propagator[propagator < 1e-150] = 0  # their products would be denormal, and slow
        if self.conserving:  # or each squaring would double the rounding error
            propagator /= propagator.sum(axis=0)
        return propagator


class Squaring:
    """The dense matrix of a short step, squared again and again: for few states, at any rates."""

    def __init__(self, chain: Uniformized) -> None:
        self.chain, self._tau, self._matrix = chain, 0.0, np.zeros(0)

    def _ratio(self, tau: float) -> float:
        return round(self._tau / tau, 12)

    def products(self, tau: float) -> int:
        """Of two matrices, for a step of this length."""
        return {1.0: 0, 0.5: 1}.get(self._ratio(tau), self.chain.squarings(tau) + 2)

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

    def has_factors(self, tau: float) -> bool:
        return self._shift / 3 < SHIFT * tau < 5 * self._shift

    def apply(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        if not self.has_factors(tau):
            self._shift, self._basis = SHIFT * tau, None
            identity = scipy.sparse.eye_array(len(start))
            self._solve = factorized(identity - self._shift * self.matrix).solve
        rounding = LOST_IN_A_JUMP * tau * self.fastest
        goal, error = max(tolerance / 100, KRYLOV_TOL, rounding), math.inf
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
    """The three ways for one sparse matrix."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self._chain = Uniformized(matrix, scipy.sparse.eye_array(matrix.shape[0], format="csr"))
        self.fastest, self._matrix = self._chain.rate, matrix
        self.squaring, self.krylov = Squaring(self._chain), Krylov(matrix, self.fastest)

    def series(self, start: Floats, tau: float, tolerance: float) -> tuple[Floats, float]:
        return self._chain.apply(start, tau, tolerance), 0.0

    @cached_property
    def _factoring(self) -> costs.Factoring:
        return costs.factoring(self._matrix)

    def best(self, tau: float, steps: float, patience: float) -> tuple[Apply, float]:
        """With its seconds for so many steps. One that keeps all digits may take `patience`."""
        size = self._matrix.shape[0]
        seconds: dict[Apply, float] = {
            self.series: costs.sparse_products(self._matrix, steps * self._chain.products(tau))
        }
        if size <= MOST_DENSE:
            products = self.squaring.products(tau)
            seconds[self.squaring.apply] = costs.dense_products(size, products, steps)
        is_slow = min(seconds.values()) > max(patience, costs.least_factoring(size))
        if is_slow and tau * self.fastest <= MOST_JUMPS:
            once, each = self._factoring
            fresh = 0 if self.krylov.has_factors(tau) else once + FIRST_SOLVES * each
            seconds[self.krylov.apply] = fresh + steps * LATER_SOLVES * each
        return min(seconds.items(), key=lambda way: way[1])
