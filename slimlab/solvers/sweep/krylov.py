"""Krylov methods for the local problems, which come in thousands and start from a good guess."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import linalg

from ...support import backend as bk
from ...support.backend import Array, Floats

Operator = Callable[[Array], Array]  # acts on a core

BICGSTAB_STEPS = 40  # a problem that needs more is stiff, and goes to GMRES
GMRES_STEPS = 200  # bounds the memory of the basis
LANCZOS_STEPS = 16  # the next half-sweep goes on from where these end


def bicgstab(apply: Operator, target: Array, solution: Array, goal: float) -> tuple[Array, bool]:
    """Two to four steps are usual, so SciPy's set-up would cost the paper's run 13 % more time."""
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
    """SciPy's GMRES without restarts, on the system that `inverse` has preconditioned."""

    def preconditioned(core: Array) -> Floats:
        return inverse(bk.to_numpy(core).reshape(-1))

    def product(vector: Floats) -> Floats:
        return preconditioned(apply(bk.asarray(vector.reshape(guess.shape))))

    residual = preconditioned(target - apply(guess))
    if not np.isfinite(residual @ residual):
        return guess, False
    operator = linalg.LinearOperator((len(residual),) * 2, product, dtype=float)
    step, failed = linalg.gmres(
        operator,
        residual,
        rtol=reduction,
        atol=goal * bk.norm(guess),
        restart=GMRES_STEPS,
        maxiter=1,
    )
    return guess + bk.asarray(step.reshape(guess.shape)), not failed


def lanczos(apply: Operator, guess: Array) -> tuple[Array, Array]:
    """The Ritz values, and the lowest one's vector. With SciPy's eigsh, DMRG takes 10 % longer."""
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
