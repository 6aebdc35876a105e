"""The local linear problem of one cell, solved the cheapest way that works."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from .alternating import Sweep
from .projection import kron_sum

SMALL = 150  # up to this many unknowns, forming the matrix beats iterating
DIRECT_WHEN_STIFF = 300
DIRECT_AS_LAST_RESORT = 1600


@dataclass
class LinearUpdate:
    """Solves (shift + scale A) x = b at one cell."""

    shift: float
    scale: float
    tol: float  # the relative error sought
    stiff: bool = False  # set for good once the plain iteration has failed
    reduction: float = 1e-7  # a stiff solve may also stop when its error has shrunk this much
    direct_up_to: int = DIRECT_WHEN_STIFF

    def __call__(self, sweep: Sweep, cell: int) -> Array:
        guess, target = sweep.cores[cell], sweep.local_target(cell)
        left, right = sweep.operator.left[cell], sweep.operator.right[cell]
        size = math.prod(guess.shape)

        def apply(core: Array) -> Array:
            return self.shift * core + self.scale * left.apply(right, core)

        if size > SMALL and not self.stiff:
            solution, converged = _bicgstab(apply, target, guess, self.tol)
            if converged:
                return solution
            self.stiff = True
        lefts, rights = left.factors(right)
        if size > self.direct_up_to:
            try:
                inverse = _nearest_inverse(lefts, rights, guess, self.shift, self.scale)
                solution, converged = _gmres(
                    apply, inverse, target, guess, self.tol, self.reduction
                )
            except np.linalg.LinAlgError:  # P or Q has no basis of eigenvectors
                solution, converged = guess, False
            if converged or size > DIRECT_AS_LAST_RESORT:
                return solution
            self.direct_up_to = DIRECT_AS_LAST_RESORT
        matrix = kron_sum(self.scale * lefts, rights) + self.shift * bk.eye(size)
        return bk.solve(matrix, target.reshape(-1)).reshape(guess.shape)


def _bicgstab(
    apply: Callable[[Array], Array], target: Array, solution: Array, tol: float, steps: int = 40
) -> tuple[Array, bool]:
    """BiCGStab on the backend's arrays. From a good guess it needs two to four steps."""
    goal = tol**2 * bk.inner(target, target)
    residual = shadow = direction = target - apply(solution)
    rho = bk.inner(residual, residual)
    if rho <= goal:
        return solution, True
    try:
        for _ in range(steps):
            moved = apply(direction)
            alpha = rho / bk.inner(shadow, moved)
            solution, residual = solution + alpha * direction, residual - alpha * moved
            if bk.inner(residual, residual) <= goal:
                return solution, True
            smoothed = apply(residual)
            omega = bk.inner(smoothed, residual) / bk.inner(smoothed, smoothed)
            solution, residual = solution + omega * residual, residual - omega * smoothed
            if bk.inner(residual, residual) <= goal:
                return solution, True
            rho, previous = bk.inner(shadow, residual), rho
            direction = residual + rho / previous * alpha / omega * (direction - omega * moved)
    except ZeroDivisionError:  # the method has broken down
        pass
    return solution, False


def _nearest_inverse(
    lefts: Array, rights: Array, guess: Array, shift: float, scale: float
) -> Callable[[Floats], Floats]:
    """A preconditioner for stiff problems: the inverse of a nearby sum P (x) I + I (x) Q.

    P and Q are the operator with the other side averaged over the current guess. On CO oxidation
    that takes a fifth of the iterations that the plain average or block Jacobi takes.
    """
    lefts, rights = bk.to_numpy(lefts), bk.to_numpy(rights)
    state = bk.to_numpy(guess).reshape(lefts.shape[1], -1) / (bk.norm(guess) or 1)
    left_means = np.tensordot(lefts, state @ state.T, 2)
    right_means = np.tensordot(rights, state.T @ state, 2)
    left_values, left = np.linalg.eig(np.tensordot(right_means, lefts, 1))
    right_values, right = np.linalg.eig(np.tensordot(left_means, rights, 1))
    values = shift + scale * (left_values[:, None] + right_values - left_means @ right_means)
    values[values == 0] = 1
    to_left, to_right = np.linalg.inv(left), np.linalg.inv(right).T

    def inverse(vector: Floats) -> Floats:
        modes = to_left @ (vector.reshape(state.shape) @ to_right) / values
        result: Floats = (left @ modes @ right.T).real.reshape(-1)
        return result

    return inverse


def _gmres(
    apply: Callable[[Array], Array],
    inverse: Callable[[Floats], Floats],
    target: Array,
    guess: Array,
    tol: float,
    reduction: float,
    steps: int = 200,
) -> tuple[Array, bool]:
    """Preconditioned GMRES without restarts, in NumPy."""
    start = inverse(bk.to_numpy(target - apply(guess)).reshape(-1))
    length = float(np.linalg.norm(start))
    if not 0 < length < math.inf:
        return guess, length == 0
    goal = max(reduction * length, tol * bk.norm(guess))
    basis, hessenberg = np.zeros((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / length
    # `null` spans the left null space of the Hessenberg matrix; its length gives the residual.
    null = np.zeros(steps + 1)
    null[0] = 1
    for size in range(1, steps + 1):
        moved = apply(bk.asarray(basis[size - 1].reshape(guess.shape)))
        vector = inverse(bk.to_numpy(moved).reshape(-1))
        column = hessenberg[: size + 1, size - 1]
        for _ in range(2):
            overlaps = basis[:size] @ vector
            vector = vector - overlaps @ basis[:size]
            column[:size] += overlaps
        column[size] = np.linalg.norm(vector) or 1e-300
        basis[size] = vector / column[size]
        null[size] = -(null[:size] @ column[:size]) / column[size]
        if converged := bool(length <= goal * np.abs(null).max()):
            break
    q, r = np.linalg.qr(hessenberg[: size + 1, :size])
    weights = np.linalg.solve(r, length * q[0])
    return guess + bk.asarray((weights @ basis[:size]).reshape(guess.shape)), converged
