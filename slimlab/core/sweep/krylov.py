"""Krylov methods for the local problems, which come in thousands and start from a good guess."""

import math
from collections.abc import Callable

import numpy as np

from ..support import backend as bk
from ..support.backend import Array, Floats

Operator = Callable[[Array], Array]  # acts on a core

BICGSTAB_STEPS = 40  # a problem that needs more is stiff, and goes to GMRES
GMRES_STEPS = 200  # bounds the memory of the basis
LANCZOS_STEPS = 16  # the next half-sweep goes on from where these end


def bicgstab(apply: Operator, target: Array, solution: Array, goal: float) -> tuple[Array, bool]:
    """Two to four steps are usual, so SciPy's set-up would be a large part of the time."""
    enough = goal**2 * bk.inner(target, target)
    residual = shadow = direction = target - apply(solution)
    rho = bk.inner(residual, residual)
    if rho <= enough:
        return solution, True
    try:
        for _ in range(BICGSTAB_STEPS):
            moved = apply(direction)
            alpha = rho / bk.inner(shadow, moved)
            solution, residual = solution + alpha * direction, residual - alpha * moved
            if bk.inner(residual, residual) <= enough:
                return solution, True
            smoothed = apply(residual)
            omega = bk.inner(smoothed, residual) / bk.inner(smoothed, smoothed)
            solution, residual = solution + omega * residual, residual - omega * smoothed
            if bk.inner(residual, residual) <= enough:
                return solution, True
            rho, previous = bk.inner(shadow, residual), rho
            direction = residual + rho / previous * alpha / omega * (direction - omega * moved)
    except ZeroDivisionError:  # the method has broken down
        pass
    return solution, False


def gmres(
    apply: Operator,
    inverse: Callable[[Floats], Floats],
    target: Array,
    guess: Array,
    *,
    goal: float,
    reduction: float,
) -> tuple[Array, bool]:
    """GMRES without restarts, on the system that `inverse` has preconditioned.

    SciPy's orthogonalises in a Python loop, which is slow at the fifty steps that stiff rates take.
    """

    def preconditioned(core: Array) -> Floats:
        return inverse(bk.to_numpy(core).reshape(-1))

    residual = preconditioned(target - apply(guess))
    first = bk.norm(residual)
    enough = max(reduction * first, goal * bk.norm(guess))
    if not enough < first:
        return guess, math.isfinite(first)
    basis = np.empty((GMRES_STEPS + 1, len(residual)))
    hessenberg = np.zeros((GMRES_STEPS, GMRES_STEPS + 1))  # transposed
    # The normal to its columns gives the residual, first / |normal|, with no solve at each step.
    normal = np.ones(GMRES_STEPS + 1)
    basis[0], converged = residual / first, False
    for size in range(1, GMRES_STEPS + 1):
        known, column = basis[:size], hessenberg[size - 1]
        vector = preconditioned(apply(bk.asarray(known[-1].reshape(guess.shape))))
        for _ in range(2):  # once is not enough where the vector nearly lies in the basis
            overlaps = known @ vector
            vector = vector - overlaps @ known
            column[:size] += overlaps
        column[size] = length = bk.norm(vector)
        leaning = float(normal[:size] @ column[:size])
        if not 0 < math.hypot(leaning, length) < math.inf:  # singular, or broken down
            return guess, False
        converged = first * length <= enough * math.hypot(leaning, length * bk.norm(normal[:size]))
        if converged:
            break
        basis[size], normal[size] = vector / length, -leaning / length
    start = first * np.eye(1, size + 1)[0]
    weights, *_ = np.linalg.lstsq(hessenberg[:size, : size + 1].T, start, rcond=0)
    return guess + bk.asarray((weights @ basis[:size]).reshape(guess.shape)), converged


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
