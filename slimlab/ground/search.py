"""The lowest eigenvalue of a symmetric operator, and the levels above it.

DMRG may end in a local minimum, so `ground_state` tries several starts, sectors and phases.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from ..core.als import RANK_LIMIT
from ..core.environments import Projection, operator_directions
from ..core.residual import ResidualNorm
from ..core.results import Check, Move, Remedy, Solution, Verdict
from ..core.slim import SlimOperator
from ..core.support import backend as bk
from ..core.support import validation
from ..core.support.backend import ROUNDING, Array
from ..core.support.progress import with_progress
from ..core.support.threads import one_blas_thread
from ..core.trains import core_ops
from ..core.trains.core_ops import Cores, left_orthogonal
from ..core.trains.tensor_train import (
    TT,
    TTOperator,
    matching_tensor,
    square_operator,
    wave_function,
)
from ..core.trains.train import unchecked
from ..core.trains.wave_functions import unit_cores
from .bases import natural_bases
from .diagonal import Diagonal
from .dmrg import Descent, OrthogonalUpdate, Span, cleared
from .phases import across_phases, opposite_phase
from .sectors import disturbance, has_sectors

NOISE_SHARE = 0.25  # of the squared error; spin chains, rings and oscillators needed up to 0.2
LEAST_NOISE = 1e-30
OTHER_SECTOR = (
    "The operator conserves a number, a parity or a local constraint. "
    "A lower state may exist in another of its sectors, though the search found none."
)
OTHER_PHASE = (
    "Another phase has the same eigenvalue to within tol, so the state may be any mixture of them."
)
NEARLY_CLASSICAL = 0.6  # the size of the off-diagonal entries, against the spread of the diagonal
FIELD_TRIALS, MOST_STARTS, MOST_JOINED = 24, 10, 4  # more found no lower state in random chains
DISTURBANCES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3)  # against the spread of the energy in one cell
SEARCH_RANK, CLASSICAL_STARTS = 16, 4


@with_progress("the ground state")
@one_blas_thread()
def ground_state(
    H: TTOperator,
    rank: int | None = None,
    tol: float = 1e-8,
    *,
    max_sweeps: int = 30,
    orthogonal_to: TT | Iterable[TT] | None = None,
    progress: bool | None = None,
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
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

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
    square_operator("H", H)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    passes = 2 * validation.integer("max_sweeps", max_sweeps, 1)
    _require_symmetric(H)
    cutoff, limit = math.sqrt(tol) / 4, 10 * math.sqrt(tol)
    span, most = _span(H, orthogonal_to), rank or RANK_LIMIT
    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        diagonal = Diagonal(H, natural_bases(H))
        size, sectors = math.hypot(*diagonal.spreads()), has_sectors(H)
    if span is None:
        descent = best_start(H, diagonal, sectors, most, passes - 1)
    else:
        descent = next_start(H, diagonal, sectors, span, most, passes - 1)
    if sectors and len(descent.history) + 3 < passes:
        descent = across_sectors(H, descent, span, size)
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
        if residual <= limit or len(history) >= passes or capped or cutoff < ROUNDING:
            break
        cutoff /= 10
        descent.settle(cutoff, tol, passes)
    remedy = Remedy(
        "Raise rank (or give none, to have it found) or max_sweeps, or loosen tol.",
        *(Move.HIGHER_RANK, Move.MORE_SWEEPS, Move.LOOSER_TOL),
    )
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
    verdict._warn_if_failed()
    psi = wave_function(cores)
    psi._noise = _noise(residual * descent.unit, size)
    return Solution(psi, residual, tuple(history), verdict, eigenvalue)


def _noise(residual: float, spread: float) -> float:
    """The probability below which a pattern may be off by over 30 %.

    The error of the state is about |H x - λ x| over the energy of a change in one cell.
    """
    error = min(residual / spread, 1.0) if spread > 0 else 0.0
    return max(NOISE_SHARE * error**2, LEAST_NOISE)


def _span(H: TTOperator, given: TT | Iterable[TT] | None) -> Span | None:
    if given is None:
        return None
    states = []
    listed = [given] if isinstance(given, TT) else validation.members("orthogonal_to", given)
    for index, psi in enumerate(listed):
        matching_tensor(name := f"orthogonal_to[{index}]", psi, H)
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


def best_start(H: TTOperator, diagonal: Diagonal, sectors: bool, rank: int, passes: int) -> Descent:
    """A sweep cannot flip a whole domain or change a conserved number, so one start may trap it."""
    random = np.random.default_rng(0)

    def descend(start: TT, count: int, cutoff: float) -> Descent:
        descent = Descent(H, core_ops.resized(start.cores, min(rank, 2)), rank)
        for _ in range(min(count, passes)):
            descent.step(cutoff)
        return descent

    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        lowest, (spread, coupling) = diagonal.lowest(), diagonal.spreads()
        # Cells that hardly bind each other, and that conserve nothing, each find their own way.
        can_trap = sectors or diagonal.binding() > NEARLY_CLASSICAL * coupling
    mixed = _mixed(H, random)
    if not (can_trap and 0 < coupling < NEARLY_CLASSICAL * spread):
        descents = [descend(start, 3, 1e-2) for start in (mixed, diagonal.product(lowest))]
        return min(descents, key=lambda descent: descent.eigenvalue)
    # The coupling shifts each classical state by up to its own size. So do these fields, on all
    # cells alike, which changes the numbers of particles, and on each cell by itself.
    states = {lowest: None}
    for trial in range(FIELD_TRIALS):
        size = coupling * 2.0 ** (1 - trial % 4)
        alike = random.standard_normal(max(H.shape)) * (trial % 3 > 0)
        states[
            diagonal.lowest([size * (alike[:n] + random.standard_normal(n) / 2) for n in H.shape])
        ] = None
    starts = [mixed, *map(diagonal.product, list(states)[:MOST_STARTS])]
    descents = sorted((descend(start, 4, 1e-3) for start in starts), key=lambda d: d.eigenvalue)
    joined = Descent(H, _sum_of_the_best(descents), rank)
    for descent in (joined, joined, *descents[:2] * 2)[: 6 * (passes > 4)]:
        descent.step(1e-4)
    return min([*descents[:2], joined][: 2 + (passes > 4)], key=lambda descent: descent.eigenvalue)


def next_start(
    H: TTOperator, diagonal: Diagonal, sectors: bool, span: Span, rank: int, passes: int
) -> Descent:
    """The next level is a small change of a given state, or lies in another valley.

    Narrow descents find the floors of the valleys. A wide one then holds all those candidates in
    its frames at once, and takes the lowest.
    """
    random, search_rank = np.random.default_rng(1), min(rank, SEARCH_RANK)
    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        states = diagonal.lowest_few(span.dimension + CLASSICAL_STARTS)
    classical = [diagonal.product(state) for state in states]
    # Those that the given states have taken go last; the others stay in the order of their energy.
    classical.sort(key=lambda state: round(bk.norm(span.coordinates(state)) ** 2, 1))
    mixed = _mixed(H, random)
    products = [*classical[:CLASSICAL_STARTS], mixed, opposite_phase(span.states[0])]
    starts = [core_ops.resized(product.cores, 2) for product in products]
    # The given states need not be low ones.
    starts.append(best_start(H, diagonal, sectors, search_rank, passes).sweep.current())
    descents = [Descent(H, start, search_rank, span, wide=False) for start in starts]
    for descent in descents * min(3, passes):
        descent.step(1e-3)
    descents.sort(key=lambda descent: descent.eigenvalue)
    joined = Descent(H, _sum_of_the_best(descents), rank, span)
    joined.update = OrthogonalUpdate(noise=0.1)
    for _ in range(min(3, passes)):
        joined.step(1e-4)
    joined.update = OrthogonalUpdate()
    return joined


def _mixed(H: TTOperator, random: np.random.Generator) -> TT:
    return TT.from_vectors([1 + 0.5 * random.standard_normal(n) for n in H.shape])


def _sum_of_the_best(descents: Sequence[Descent]) -> Cores:
    """In the frames of their sum, a sweep joins the best stretches of each."""
    best = (descent.sweep.current() for descent in descents[:MOST_JOINED])
    return reduce(core_ops.add, (core_ops.rounded(cores, 1e-3, 8) for cores in best))


def across_sectors(H: TTOperator, found: Descent, span: Span | None, size: float) -> Descent:
    """A disturbance lets the state flow from sector to sector, and it settles as that fades."""
    random = np.random.default_rng(0)
    noise, cores = disturbance(H.shape, random), found.sweep.current()
    for strength in DISTURBANCES:
        descent = Descent(H + strength * size * noise, cores, min(found.rank, SEARCH_RANK), span)
        for _ in range(2):
            descent.step(1e-4)
        cores = descent.sweep.current()
    other = Descent(H, cores, found.rank, span)
    for descent in (other, other, other, found, found):  # to compare them fairly
        descent.step(1e-4)
    return min(found, other, key=lambda descent: descent.eigenvalue)
