"""The lowest eigenvalue of a symmetric operator."""

import math

import numpy as np

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array
from ..support.threads import one_blas_thread
from ..trains import core_ops
from ..trains.slim_format import SlimOperator
from ..trains.tensor_train import TTOperator, wave_function
from . import arguments
from .results import Check, Solution, Verdict
from .sweep.convergence import left_orthogonal
from .sweep.projection import Projection, operator_directions
from .sweep.residual import ResidualNorm
from .sweep.search import across_sectors, best_start
from .sweep.sectors import has_sectors

OTHER_SECTOR = (
    "The operator conserves a number, a parity or a local constraint. "
    "A lower state may exist in another of its sectors, though the search found none."
)


@one_blas_thread()
def ground_state(
    H: TTOperator, rank: int | None = None, tol: float = 1e-8, *, max_sweeps: int = 30
) -> Solution:
    """The lowest eigenvalue of a real symmetric operator, and its eigenvector.

    Parameters
    ----------
    H : TTOperator
        With or without SLIM blocks.
    rank : int, optional
        The highest TT rank. Without it, the solver finds one that meets `tol`.
    tol : float
        The relative accuracy sought in the eigenvalue. Its error goes with the square of the
        residual |H x - λ x| / |λ|, so that is held to 10 sqrt(tol).
    max_sweeps : int
        Each goes along the train and back.

    Returns
    -------
    Solution
        With the `eigenvalue`, and its relative change in each half-sweep as `history`. The `value`
        is a wave function of norm 1; `probabilities` makes it a distribution. If H has conserved
        sectors, the verdict remarks that another may hold a lower state.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> round(sl.ground_state(sl.slim([-X] * 10, [-np.kron(Z, Z)] * 9)).eigenvalue, 4)
    -12.3815
    """
    arguments.square_operator("H", H)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    passes = 2 * validation.integer("max_sweeps", max_sweeps, 1)
    _require_symmetric(H)
    cutoff, limit = math.sqrt(tol) / 4, 10 * math.sqrt(tol)
    descent = best_start(H, rank or arguments.RANK_LIMIT, passes - 1)
    if (sectors := has_sectors(H)) and len(descent.history) + 3 < passes:
        descent = across_sectors(H, descent)
    measure, history = ResidualNorm(H), descent.history
    while True:
        descent.step(cutoff)
        if history[-1] > tol and len(history) < passes:
            continue
        cores = left_orthogonal(core_ops.rounded(descent.sweep.current(), cutoff / 10, rank))
        cores[-1] = cores[-1] / bk.norm(cores[-1])
        eigenvalue = _expectation(H, cores)
        residual = measure(cores, None, -eigenvalue, 1.0) / descent.unit
        capped = descent.sweep.discarded > cutoff * math.sqrt(len(cores))
        if residual <= limit or len(history) >= passes or capped or cutoff < 1e-14:
            break
        cutoff /= 10
    remedy = "Raise rank (or give none, to have it found) or max_sweeps, or loosen tol."
    # Cutting back to `rank` raises the eigenvalue, and that counts as change too.
    change = max(history[-1], abs(eigenvalue - descent.eigenvalue) / descent.unit)
    verdict = Verdict(
        (
            Check("change of eigenvalue", change, tol, remedy),
            Check("residual", residual, limit, remedy),
        ),
        (OTHER_SECTOR,) * sectors,
    )
    verdict._warn_if_failed(wrappers=1)
    return Solution(wave_function(cores), residual, tuple(history), verdict, eigenvalue)


def _expectation(H: TTOperator, cores: list[Array]) -> float:
    """<x, H x> for a left-orthogonal x."""
    mirrored = core_ops.mirror(cores)
    projection = Projection(operator_directions(H)[::-1], mirrored, mirrored, dual=True)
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
