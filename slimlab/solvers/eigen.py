"""The lowest eigenvalue of a symmetric operator."""

import math

import numpy as np

from .. import backend as bk
from .. import cores as chain
from .. import validation
from ..backend import Array
from ..results import Check, Solution, Verdict
from ..slim_format import SlimOperator
from ..tensor_train import TT, TTOperator, unchecked
from . import arguments
from .linear import left_orthogonal
from .projection import Projection, kron_sum, operator_directions
from .residual import ResidualNorm
from .sweep import Sweep, Truncation

DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way
LANCZOS_STEPS = 16


class EigenUpdate:
    """The lowest eigenvector at one cell. With shift = -λ, AMEn follows its residual."""

    shift, scale = 0.0, 1.0
    size = 0.0  # the largest local eigenvalue seen, in magnitude

    def __call__(self, sweep: Sweep, cell: int) -> Array:
        guess = sweep.cores[cell]
        if math.prod(guess.shape) <= DENSE:
            factors = sweep.operator.left[cell].factors(sweep.operator.right[cell])
            values, vectors = bk.eigh(kron_sum(*factors))
            vector = vectors[:, 0]
        else:
            values, vector = _lanczos(sweep.operator, cell, guess)
        self.shift, self.size = -float(values[0]), max(self.size, bk.largest(values))
        return vector.reshape(guess.shape)


def _lanczos(operator: Projection, cell: int, guess: Array) -> tuple[Array, Array]:
    """A few steps only: the next pass goes on from here."""
    basis = np.zeros((LANCZOS_STEPS + 1, math.prod(guess.shape)))
    projected = np.zeros((LANCZOS_STEPS, LANCZOS_STEPS))
    basis[0] = bk.to_numpy(guess).reshape(-1) / bk.norm(guess)
    for size in range(1, LANCZOS_STEPS + 1):
        moved = operator.apply(cell, bk.asarray(basis[size - 1].reshape(guess.shape)))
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


def ground_state(
    H: TTOperator, rank: int | None = None, tol: float = 1e-8, *, max_sweeps: int = 30
) -> Solution:
    """The lowest eigenvalue of a real symmetric operator, and its eigenvector of norm 1.

    `tol` is the relative accuracy sought in the eigenvalue, and `history` has its relative change
    in each half-sweep. The error of an eigenvalue goes with the square of the residual
    |H x - λ x| / |λ|, so the residual is held to a limit of 10 sqrt(tol).
    """
    arguments.square_operator("H", H)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    passes = 2 * validation.integer("max_sweeps", max_sweeps, 1)
    _require_symmetric(H)
    random = np.random.default_rng(0)
    start = [bk.asarray(1 + 0.5 * random.standard_normal((1, n, 1))) for n in H.shape]
    sweep = Sweep(operator_directions(H), chain.resized(start, min(rank or 2, 2)))
    update, measure = EigenUpdate(), ResidualNorm(H)
    cut, limit = math.sqrt(tol) / 4, 10 * math.sqrt(tol)
    history: list[float] = []
    while True:
        previous = update.shift
        sweep.run(update, Truncation(cut, rank or arguments.RANK_LIMIT, enrich=4))
        # An eigenvalue near zero is measured against the rest of the spectrum.
        unit = max(abs(update.shift), 1e-3 * update.size) or 1.0
        history.append(abs(update.shift - previous) / unit)
        if history[-1] > tol and len(history) < passes:
            continue
        cores = left_orthogonal(chain.rounded(sweep.current(), cut / 10, rank))
        cores[-1] = cores[-1] / bk.norm(cores[-1])
        eigenvalue = _expectation(H, cores)
        residual = measure(cores, None, -eigenvalue, 1.0) / unit
        capped = sweep.discarded > cut * math.sqrt(len(cores))
        if residual <= limit or len(history) >= passes or capped or cut < 1e-14:
            break
        cut /= 10
    remedy = "Raise rank (or give none, to have it found) or max_sweeps, or loosen tol."
    # Cutting back to `rank` raises the eigenvalue, and that counts as change too.
    change = max(history[-1], abs(eigenvalue + update.shift) / unit)
    verdict = Verdict(
        (
            Check("change of eigenvalue", change, tol, remedy),
            Check("residual", residual, limit, remedy),
        )
    )
    verdict._warn_if_failed()
    return Solution(unchecked(TT, cores), residual, tuple(history), verdict, eigenvalue)


def _expectation(H: TTOperator, cores: list[Array]) -> float:
    """<x, H x> for a left-orthogonal x."""
    mirrored = chain.mirror(cores)
    projection = Projection(operator_directions(H)[::-1], mirrored, mirrored)
    return bk.inner(mirrored[0], projection.apply(0, mirrored[0]))


def _require_symmetric(H: TTOperator) -> None:
    if isinstance(H, SlimOperator):
        blocks = H._distinct_blocks()
        if all(np.array_equal(block, np.swapaxes(block, -1, -2)) for block in blocks):
            return
    skew, skew_exponent = chain.scaled_norm((H - H.T)._flat())
    size, exponent = chain.scaled_norm(H._flat())
    if chain.to_float(skew, skew_exponent - exponent) > 1e-10 * size:
        raise ValueError("H must be symmetric; for the generator of a process, use stationary()")
