"""The local linear problem of one cell, solved the cheapest way that works."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..support import backend as bk
from ..support.backend import Array, Floats
from . import krylov
from .kronecker import kron_sum
from .loop import SweepLoop
from .preconditioner import nearest_inverse, triangular_inverse

UNKNOWNS_PER_STEP = 8  # of plain GMRES; a problem that needs more steps is stiff
SMALL = 150  # up to this many unknowns, forming the matrix beats iterating
DIRECT_WHEN_STIFF = 300  # the same where GMRES needs a preconditioner, with its two eigenproblems
DIRECT_WHEN_THOROUGH = 800
DIRECT_AS_LAST_RESORT = 1600  # where GMRES fails; an LU step then takes a tenth of a second
MOST_BLOCK_ENTRIES = 6e6  # in the inverses of the thorough preconditioner
THOROUGH_REDUCTION = 1e-12  # slow modes hardly show in the residual that it leaves
USEFUL_SHRINKAGE = 0.3  # of the true residual
Preconditioner = Callable[..., Callable[[Floats], Floats]]


@dataclass(kw_only=True)
class LinearUpdate:
    """Solves (shift + scale A) x = b at one cell."""

    shift: float
    scale: float
    goal: float  # the relative residual to reach
    stiff: bool = False  # set for good once GMRES has failed without a preconditioner
    reduction: float = 1e-7  # a stiff solve may also stop when its error has shrunk this much
    damping: float = 0.0  # added to the shift in the preconditioner
    thorough: bool = False  # set for good once the cheap preconditioner has failed
    verify: bool = False  # whether to count `misses` among its solves
    misses: int = 0  # the number of those that hardly shrank the true residual, less the others

    def __call__(self, sweep: SweepLoop, cell: int) -> Array:
        left, right = sweep.operator.left[cell], sweep.operator.right[cell]
        local, factors = partial(left.apply, right), partial(left.factors, right)
        return self.solve(local, factors, sweep.local_target(cell), sweep.cores[cell])

    def solve(
        self,
        local: krylov.Operator,
        factors: Callable[[], tuple[Array, Array]],
        target: Array,
        guess: Array,
    ) -> Array:
        """`local` applies A to a core, and `factors` gives A as a sum of Kronecker products."""
        size = math.prod(guess.shape)

        def apply(core: Array) -> Array:
            return self.shift * core + self.scale * local(core)

        def iterate(inverse: Preconditioner, reduction: float) -> tuple[Array, bool]:
            try:
                solve = inverse(
                    *map(bk.to_numpy, (lefts, rights)),
                    shift=self.shift + self.damping,
                    scale=self.scale,
                )
                goal = self.goal * bk.norm(guess)
                return krylov.gmres(apply, solve, target, guess, goal=goal, reduction=reduction)
            except np.linalg.LinAlgError:  # no basis of eigenvectors, or a singular block
                return guess, False

        if size > SMALL and not self.stiff:
            goal = self.goal * bk.norm(target)
            steps = min(size // UNKNOWNS_PER_STEP, krylov.GMRES_STEPS)
            solution, converged = krylov.gmres(
                apply, np.asarray, target, guess, goal=goal, reduction=0, steps=steps
            )
            if converged:
                return solution
            self.stiff = True
        lefts, rights = factors()
        too_large = size * len(lefts[0]) > MOST_BLOCK_ENTRIES
        if size > DIRECT_WHEN_STIFF and (too_large or not self.thorough):
            nearest = partial(nearest_inverse, guess=bk.to_numpy(guess))
            solution, converged = iterate(nearest, self.reduction)
            if self.verify:
                before, after = (bk.norm(target - apply(core)) for core in (guess, solution))
                self.misses += 1 if after > USEFUL_SHRINKAGE * before else -1
            if converged or too_large:
                return solution
            self.thorough = True
        if size > DIRECT_WHEN_THOROUGH:
            solution, converged = iterate(triangular_inverse, THOROUGH_REDUCTION)
            if converged or size > DIRECT_AS_LAST_RESORT:
                return solution
        lefts = bk.concatenate([self.scale * lefts, self.shift * bk.eye(len(lefts[0]))[None]], 0)
        matrix = kron_sum(lefts, bk.concatenate([rights, bk.eye(guess.shape[2])[None]], 0))
        return bk.solve(matrix, target.reshape(-1)).reshape(guess.shape)
