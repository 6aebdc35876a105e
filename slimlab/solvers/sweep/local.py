"""The local linear problem of one cell, solved the cheapest way that works."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from . import krylov
from .alternating import Sweep
from .projection import kron_sum

SMALL = 150  # up to this many unknowns, forming the matrix beats iterating
DIRECT_WHEN_STIFF = 300  # the same against GMRES, whose preconditioner takes two eigenproblems
DIRECT_AS_LAST_RESORT = 1600  # where GMRES fails; an LU step then takes a tenth of a second


@dataclass(kw_only=True)
class LinearUpdate:
    """Solves (shift + scale A) x = b at one cell."""

    shift: float
    scale: float
    goal: float  # the relative residual to reach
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
            solution, converged = krylov.bicgstab(apply, target, guess, self.goal)
            if converged:
                return solution
            self.stiff = True
        lefts, rights = left.factors(right)
        if size > self.direct_up_to:
            try:
                inverse = _nearest_inverse(lefts, rights, guess, self.shift, self.scale)
                solution, converged = krylov.gmres(
                    apply, inverse, target, guess, goal=self.goal, reduction=self.reduction
                )
            except np.linalg.LinAlgError:  # P or Q has no basis of eigenvectors
                solution, converged = guess, False
            if converged or size > DIRECT_AS_LAST_RESORT:
                return solution
            self.direct_up_to = DIRECT_AS_LAST_RESORT
        matrix = kron_sum(self.scale * lefts, rights) + self.shift * bk.eye(size)
        return bk.solve(matrix, target.reshape(-1)).reshape(guess.shape)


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
