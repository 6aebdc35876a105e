"""The lowest eigenvalue of a symmetric operator."""

import math
from functools import partial

import numpy as np

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array, Floats
from ..trains import core_ops
from ..trains.slim_format import SlimOperator
from ..trains.tensor_train import TT, TTOperator, wave_function
from . import arguments
from .results import Check, Solution, Verdict
from .sweep import krylov
from .sweep.alternating import Sweep, Truncation
from .sweep.convergence import left_orthogonal
from .sweep.projection import Projection, kron_sum, operator_directions
from .sweep.residual import ResidualNorm

DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way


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
            values, vector = krylov.lanczos(partial(sweep.operator.apply, cell), guess)
        self.shift, self.size = -float(values[0]), max(self.size, bk.largest(values))
        return vector.reshape(guess.shape)


class _Descent:
    """Sweeps from one product state."""

    def __init__(self, H: TTOperator, start: list[Floats], rank: int) -> None:
        cores = core_ops.resized(TT.from_vectors(start).cores, min(rank, 2))
        self.sweep, self.update = Sweep(operator_directions(H), cores), EigenUpdate()
        self.rank, self.eigenvalue, self.unit = rank, 0.0, 1.0
        self.history: list[float] = []

    def step(self, cut: float) -> None:
        self.sweep.run(self.update, Truncation(cut, self.rank, enrich=4))
        previous, self.eigenvalue = self.eigenvalue, -self.update.shift
        # An eigenvalue near zero is measured against the rest of the spectrum.
        self.unit = max(abs(self.eigenvalue), 1e-3 * self.update.size) or 1.0
        self.history.append(abs(self.eigenvalue - previous) / self.unit)


def _lowest_diagonal(H: SlimOperator) -> list[int]:
    """The state with the least diagonal entry, by dynamic programming along the cells."""
    bonds = [np.einsum("kaa,kbb->ab", left, right) for left, right in zip(H.L, H.M, strict=True)]
    first, choices = np.diag(H.S[0]), []
    # best[a, b]: the least sum so far, with cell 0 in state a and the current cell in state b.
    best = np.where(np.eye(len(first), dtype=bool), first, np.inf) if H.cyclic else first[None]
    for bond, single in zip(bonds, H.S[1:], strict=False):
        totals = best[:, :, None] + bond
        choices.append(totals.argmin(axis=1))
        best = totals.min(axis=1) + np.diag(single)
    start, last = divmod(int((best + (bonds[-1].T if H.cyclic else 0)).argmin()), best.shape[1])
    states = [last]
    for choice in reversed(choices):
        states.append(int(choice[start, states[-1]]))
    return states[::-1]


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
    starts = [[1 + 0.5 * random.standard_normal(size) for size in H.shape]]
    if isinstance(H, SlimOperator):
        # A sweep cannot flip a whole domain, so nearly classical systems trap it.
        starts.append([np.eye(n)[k] for n, k in zip(H.shape, _lowest_diagonal(H), strict=True)])
    cut, limit = math.sqrt(tol) / 4, 10 * math.sqrt(tol)
    descents = [_Descent(H, start, rank or arguments.RANK_LIMIT) for start in starts]
    for descent in descents:
        while len(descent.history) < min(3, passes - 1):
            descent.step(max(cut, 1e-2))
    descent = min(descents, key=lambda descent: descent.eigenvalue)
    measure, history = ResidualNorm(H), descent.history
    while True:
        descent.step(cut)
        if history[-1] > tol and len(history) < passes:
            continue
        cores = left_orthogonal(core_ops.rounded(descent.sweep.current(), cut / 10, rank))
        cores[-1] = cores[-1] / bk.norm(cores[-1])
        eigenvalue = _expectation(H, cores)
        residual = measure(cores, None, -eigenvalue, 1.0) / descent.unit
        capped = descent.sweep.discarded > cut * math.sqrt(len(cores))
        if residual <= limit or len(history) >= passes or capped or cut < 1e-14:
            break
        cut /= 10
    remedy = "Raise rank (or give none, to have it found) or max_sweeps, or loosen tol."
    # Cutting back to `rank` raises the eigenvalue, and that counts as change too.
    change = max(history[-1], abs(eigenvalue - descent.eigenvalue) / descent.unit)
    verdict = Verdict(
        (
            Check("change of eigenvalue", change, tol, remedy),
            Check("residual", residual, limit, remedy),
        )
    )
    verdict._warn_if_failed()
    return Solution(wave_function(cores), residual, tuple(history), verdict, eigenvalue)


def _expectation(H: TTOperator, cores: list[Array]) -> float:
    """<x, H x> for a left-orthogonal x."""
    mirrored = core_ops.mirror(cores)
    projection = Projection(operator_directions(H)[::-1], mirrored, mirrored)
    return bk.inner(mirrored[0], projection.apply(0, mirrored[0]))


def _require_symmetric(H: TTOperator) -> None:
    if isinstance(H, SlimOperator):
        blocks = H._distinct_blocks()
        if all(np.array_equal(block, np.swapaxes(block, -1, -2)) for block in blocks):
            return
    skew, skew_exponent = core_ops.scaled_norm((H - H.T)._flat())
    size, exponent = core_ops.scaled_norm(H._flat())
    if core_ops.to_float(skew, skew_exponent - exponent) > 1e-10 * size:
        raise ValueError("H must be symmetric; for the generator of a process, use stationary()")
