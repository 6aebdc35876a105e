"""The local linear problem of one cell, solved the cheapest way that works."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...support import backend as bk
from ...support.backend import Array
from . import krylov
from .preconditioner import nearest_inverse
from .projection import Projection, kron_sum

SMALL = 150  # up to this many unknowns, forming the matrix beats iterating
DIRECT_WHEN_STIFF = 300  # the same against GMRES, whose preconditioner takes two eigenproblems
DIRECT_AS_LAST_RESORT = 1600  # where GMRES fails; an LU step then takes a tenth of a second


class LocalProblem(Protocol):
    """What a sweep shows of itself."""

    cores: list[Array]
    operator: Projection

    def local_target(self, cell: int) -> Array: ...


@dataclass(kw_only=True)
class LinearUpdate:
    """Solves (shift + scale A) x = b at one cell."""

    shift: float
    scale: float
    goal: float  # the relative residual to reach
    stiff: bool = False  # set for good once the plain iteration has failed
    reduction: float = 1e-7  # a stiff solve may also stop when its error has shrunk this much
    direct_up_to: int = DIRECT_WHEN_STIFF

    def __call__(self, sweep: LocalProblem, cell: int) -> Array:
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
                inverse = nearest_inverse(
                    *map(bk.to_numpy, (lefts, rights, guess)), shift=self.shift, scale=self.scale
                )
                solution, converged = krylov.gmres(
                    apply, inverse, target, guess, goal=self.goal, reduction=self.reduction
                )
            except np.linalg.LinAlgError:  # P or Q has no basis of eigenvectors
                solution, converged = guess, False
            if converged or size > DIRECT_AS_LAST_RESORT:
                return solution
            self.direct_up_to = DIRECT_AS_LAST_RESORT
        lefts = bk.concatenate([self.scale * lefts, self.shift * bk.eye(len(lefts[0]))[None]], 0)
        matrix = kron_sum(lefts, bk.concatenate([rights, bk.eye(guess.shape[2])[None]], 0))
        return bk.solve(matrix, target.reshape(-1)).reshape(guess.shape)
