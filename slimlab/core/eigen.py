"""The lowest eigenvalue of a symmetric operator, and the levels above it."""

import math
from collections.abc import Iterable

import numpy as np

from . import arguments, remedies
from .ground.diagonal import Diagonal
from .ground.orthogonal import Span, cleared
from .ground.phases import across_phases
from .ground.search import across_sectors, best_start, next_start
from .ground.sectors import has_sectors
from .results import Check, Solution, Verdict
from .support import backend as bk
from .support import validation
from .support.backend import Array
from .support.interruption import stage
from .support.threads import one_blas_thread
from .sweep.convergence import left_orthogonal
from .sweep.projection import Projection, operator_directions
from .sweep.residual import ResidualNorm
from .trains import core_ops
from .trains.core_ops import Cores
from .trains.expectation import unit_cores
from .trains.slim_format import SlimOperator
from .trains.tensor_train import TT, TTOperator, wave_function
from .trains.train import unchecked

NOISE_SHARE = 0.25  # of the squared error; spin chains, rings and oscillators needed up to 0.2
ROUNDING_NOISE = 1e-30
OTHER_SECTOR = (
    "The operator conserves a number, a parity or a local constraint. "
    "A lower state may exist in another of its sectors, though the search found none."
)
OTHER_PHASE = (
    "Another phase has the same eigenvalue to within tol, so the state may be any mixture of them."
)


@stage("the ground state")
@one_blas_thread()
def ground_state(
    H: TTOperator,
    rank: int | None = None,
    tol: float = 1e-8,
    *,
    max_sweeps: int = 30,
    orthogonal_to: TT | Iterable[TT] | None = None,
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
    orthogonal_to : list of TT, or one TT, optional
        Seek the lowest eigenvalue among the states orthogonal to these: given the levels found so
        far, the next one. They may have any norm, and need not be eigenvectors, orthogonal or
        independent. The residual then leaves out the part of H x - λ x in their span, and the
        check "overlap" holds the part of x in that span to sqrt(tol).

    Returns
    -------
    Solution
        With the `eigenvalue`, and its relative change in each half-sweep as `history`. The `value`
        is a wave function of norm 1; `probabilities` makes it a distribution. If H has conserved
        sectors, the verdict remarks that another may hold a lower state. It also remarks on
        another phase whose eigenvalue is the same to within `tol`.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> H = sl.slim([-X] * 10, [-np.kron(Z, Z)] * 9)
    >>> ground = sl.ground_state(H)
    >>> excited = sl.ground_state(H, orthogonal_to=[ground.value])
    >>> round(ground.eigenvalue, 4), round(excited.eigenvalue, 4)
    (-12.3815, -12.0826)
    """
    arguments.square_operator("H", H)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    passes = 2 * validation.integer("max_sweeps", max_sweeps, 1)
    _require_symmetric(H)
    cutoff, limit = math.sqrt(tol) / 4, 10 * math.sqrt(tol)
    span, most = _span(H, orthogonal_to), rank or arguments.RANK_LIMIT
    if span is None:
        descent = best_start(H, most, passes - 1)
    else:
        descent = next_start(H, span, most, passes - 1)
    if (sectors := has_sectors(H)) and len(descent.history) + 3 < passes:
        descent = across_sectors(H, descent, span)
    descent.settle(cutoff, tol, passes)
    floor, is_tied = descent.eigenvalue, False
    if descent.history[-1] <= tol:  # otherwise the verdict fails anyway
        descent, floor, is_tied = across_phases(H, descent, span, cutoff, tol, passes)
    measure, history = ResidualNorm(H), descent.history
    while True:
        cores = core_ops.rounded(descent.sweep.current(), cutoff / 10, rank)
        cores = left_orthogonal(cores if span is None else cleared(cores, span))
        cores[-1] = cores[-1] / bk.norm(cores[-1])
        eigenvalue = _expectation(H, cores)
        inside = None if span is None else _residual_inside(span, H, cores, eigenvalue)
        residual = measure(cores, inside, -eigenvalue, 1.0) / descent.unit
        capped = descent.sweep.discarded > cutoff * math.sqrt(len(cores))
        if residual <= limit or len(history) >= passes or capped or cutoff < 1e-14:
            break
        cutoff /= 10
        descent.settle(cutoff, tol, passes)
    remedy = remedies.FOR_EIGENVALUE
    # Cutting back to `rank` raises the eigenvalue, or loses a phase, and that counts as change too.
    change = max(history[-1], abs(eigenvalue - min(descent.eigenvalue, floor)) / descent.unit)
    checks = [
        Check("change of eigenvalue", change, tol, remedy),
        Check("residual", residual, limit, remedy),
    ]
    if span is not None:
        overlap = bk.norm(span.coordinates(unchecked(TT, cores)))
        checks.append(Check("overlap", overlap, math.sqrt(tol), remedy))
    verdict = Verdict(tuple(checks), (OTHER_SECTOR,) * sectors + (OTHER_PHASE,) * is_tied)
    verdict._warn_if_failed(wrappers=1)
    psi = wave_function(cores)
    psi._noise = _noise(H, residual * descent.unit)
    return Solution(psi, residual, tuple(history), verdict, eigenvalue)


@np.errstate(all="ignore")  # the diagonal of a long product of operators may overflow
def _noise(H: TTOperator, residual: float) -> float:
    """The probability below which a pattern may be off by over 30 %.

    The error of the state is about |H x - λ x| over the energy of a change in one cell.
    """
    spread = math.hypot(*Diagonal(H).spreads())
    error = min(residual / spread, 1.0) if spread > 0 else 0.0
    return max(NOISE_SHARE * error**2, ROUNDING_NOISE)


def _span(H: TTOperator, given: TT | Iterable[TT] | None) -> Span | None:
    if given is None:
        return None
    states = []
    listed = [given] if isinstance(given, TT) else validation.listed("orthogonal_to", given)
    for index, psi in enumerate(listed):
        arguments.matching_tensor(name := f"orthogonal_to[{index}]", psi, H)
        states.append(unit_cores(name, psi))
    if not states:
        return None
    if (span := Span(states)).dimension >= math.prod(H.shape):
        raise ValueError(
            f"orthogonal_to spans the whole space of dimension {span.dimension}: no state is left"
        )
    return span


def _residual_inside(span: Span, H: TTOperator, cores: Cores, eigenvalue: float) -> Cores:
    """The part of H x - λ x in the span. The projected problem does not count it."""
    x = unchecked(TT, cores)
    coordinates = span.coordinates(H @ x) - eigenvalue * span.coordinates(x)
    return left_orthogonal(span.combination(coordinates))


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
        raise ValueError(
            "H must be symmetric; for the generator of a process, use stationary(), and for "
            "another operator with no negative entry off its diagonal, use leading_mode()"
        )
