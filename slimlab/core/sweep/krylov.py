"""Krylov methods for the local problems, which come in thousands and start from a good guess."""

import math
from collections.abc import Callable

import numpy as np

from ..support import backend as bk
from ..support.backend import Array, Floats

Operator = Callable[[Array], Array]  # acts on a core

GMRES_STEPS = 200  # bounds the memory of the basis
LANCZOS_STEPS = 16  # the next half-sweep goes on from where these end


def gmres(
    apply: Operator,
    inverse: Callable[[Floats], Floats],
    target: Array,
    guess: Array,
    *,
    goal: float,
    reduction: float,
    steps: int = GMRES_STEPS,
) -> tuple[Array, bool]:
    """GMRES without restarts, on the system that `inverse` has preconditioned.

    It stops once the residual is below `goal`, or has shrunk by the factor `reduction`.
    SciPy's takes longer to set up than a mild problem takes to solve. It also orthogonalises in a
    Python loop, which is slow at the fifty steps that stiff rates take.
    """
    residual = inverse(bk.to_numpy(target - apply(guess)).ravel())
    first = bk.norm(residual)
    enough = max(reduction * first, goal)
    if not enough < first:
        return guess, math.isfinite(first)
    basis, hessenberg = np.empty((steps + 1, len(residual))), np.zeros((steps, steps + 1))
    # The normal to the rows of `hessenberg` gives the residual, first / |normal|, with no solve.
    normal, span = np.ones(steps + 1), 1.0
    basis[0] = residual / first
    for size in range(1, steps + 1):
        known, row = basis[:size], hessenberg[size - 1]
        vector = inverse(bk.to_numpy(apply(bk.asarray(known[-1].reshape(guess.shape)))).ravel())
        overlaps = known.dot(vector)
        vector = vector - overlaps.dot(known)
        left_over = known.dot(vector)  # as the vector may nearly lie in the basis
        vector -= left_over.dot(known)
        row[:size], length = overlaps + left_over, bk.norm(vector)
        row[size], leaning = length, float(normal[:size].dot(row[:size]))
        if not 0 < math.hypot(leaning, length) < math.inf:  # singular, or broken down
            return guess, False
        shrinkage = length / math.hypot(leaning, length * span)
        if converged := first * shrinkage <= enough:
            break
        basis[size], normal[size], span = vector / length, -leaning / length, 1 / shrinkage
    reached = -first * shrinkage**2 * normal[:size]  # the first residual less the last
    reached[0] += first
    weights = bk.to_numpy(bk.solve(hessenberg[:size, :size].T, reached))
    return guess + bk.asarray(weights.dot(basis[:size]).reshape(guess.shape)), converged


def lanczos(apply: Operator, guess: Array) -> tuple[Array, Array]:
    """The Ritz values, and the lowest one's vector. With SciPy's eigsh, DMRG can be slower."""
    basis = np.zeros((LANCZOS_STEPS + 1, math.prod(guess.shape)))
    projected = np.zeros((LANCZOS_STEPS, LANCZOS_STEPS))
    basis[0] = bk.to_numpy(guess).reshape(-1) / bk.norm(guess)
    for size in range(1, LANCZOS_STEPS + 1):
        moved = apply(bk.asarray(basis[size - 1].reshape(guess.shape)))
        vector = bk.to_numpy(moved).reshape(-1)
        projected[size - 1, :size] = basis[:size] @ vector
        vector = vector - projected[size - 1, :size] @ basis[:size]
        vector -= (basis[:size] @ vector) @ basis[:size]
        length = np.linalg.norm(vector)
        if length <= 1e-13 * np.abs(projected).max():
            break
        basis[size] = vector / length
    values, vectors = np.linalg.eigh(projected[:size, :size])
    return values, bk.asarray(vectors[:, 0] @ basis[:size])
