"""The lowest eigenvalue of a symmetric operator."""

import math
from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array, Floats
from ..support.threads import one_blas_thread
from ..trains import core_ops
from ..trains.core_ops import Cores
from ..trains.slim_format import SlimOperator
from ..trains.tensor_train import TT, TTOperator, wave_function
from . import arguments, remedies
from .results import Check, Solution, Verdict
from .sweep import krylov
from .sweep.alternating import Sweep, Truncation
from .sweep.convergence import left_orthogonal
from .sweep.diagonal import Diagonal
from .sweep.projection import Projection, kron_sum, operator_directions
from .sweep.residual import ResidualNorm
from .sweep.sectors import disturbance, has_sectors

DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way
NEARLY_CLASSICAL = 0.6  # the size of the off-diagonal entries, against the spread of the diagonal
FIELD_TRIALS, MOST_STARTS, MOST_JOINED = 24, 10, 4  # more found no lower state in random chains
DISTURBANCES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3)  # against the spread of the energy in one cell
SEARCH_RANK = 16
OTHER_SECTOR = (
    "The operator conserves a number, a parity or a local constraint. "
    "A lower state may exist in another of its sectors, though the search found none."
)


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
    """Sweeps from one start."""

    def __init__(self, H: TTOperator, cores: Cores, rank: int) -> None:
        self.sweep, self.update = Sweep(operator_directions(H), cores), EigenUpdate()
        self.rank, self.eigenvalue, self.unit = rank, 0.0, 1.0
        self.history: list[float] = []

    def step(self, cutoff: float) -> None:
        self.sweep.run(self.update, Truncation(cutoff, self.rank, enrich=4))
        previous, self.eigenvalue = self.eigenvalue, -self.update.shift
        # An eigenvalue near zero is measured against the rest of the spectrum.
        self.unit = max(abs(self.eigenvalue), 1e-3 * self.update.size) or 1.0
        self.history.append(abs(self.eigenvalue - previous) / self.unit)


def _best_start(H: TTOperator, rank: int, passes: int) -> _Descent:
    """A sweep cannot flip a whole domain or change a conserved number, so one start may trap it."""
    random, diagonal = np.random.default_rng(0), Diagonal(H)

    def descend(vectors: Iterable[Floats], count: int, cutoff: float) -> _Descent:
        descent = _Descent(H, core_ops.resized(TT.from_vectors(vectors).cores, min(rank, 2)), rank)
        for _ in range(min(count, passes)):
            descent.step(cutoff)
        return descent

    def certain(state: Iterable[int]) -> list[Floats]:
        return [np.eye(1, n, k)[0] for n, k in zip(H.shape, state, strict=True)]

    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        lowest, (spread, coupling) = diagonal.lowest(), diagonal.spreads()
    mixed = [1 + 0.5 * random.standard_normal(n) for n in H.shape]
    if not 0 < coupling < NEARLY_CLASSICAL * spread:
        descents = [descend(start, 3, 1e-2) for start in (mixed, certain(lowest))]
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
    starts = [mixed, *map(certain, list(states)[:MOST_STARTS])]
    descents = sorted((descend(start, 4, 1e-3) for start in starts), key=lambda d: d.eigenvalue)
    # In the frames of their sum, a sweep joins the best stretches of each.
    parts = [
        core_ops.rounded(descent.sweep.current(), 1e-3, 8) for descent in descents[:MOST_JOINED]
    ]
    joined = _Descent(H, reduce(core_ops.add, parts), rank)
    for descent in (joined, joined, *descents[:2] * 2)[: 6 * (passes > 4)]:
        descent.step(1e-4)
    return min([*descents[:2], joined][: 2 + (passes > 4)], key=lambda descent: descent.eigenvalue)


def _across_sectors(H: TTOperator, found: _Descent) -> _Descent:
    """A disturbance lets the state flow from sector to sector, and it settles as that fades."""
    random, size = np.random.default_rng(0), math.hypot(*Diagonal(H).spreads())
    noise, cores = disturbance(H.shape, random), found.sweep.current()
    for strength in DISTURBANCES:
        descent = _Descent(H + strength * size * noise, cores, min(found.rank, SEARCH_RANK))
        for _ in range(2):
            descent.step(1e-4)
        cores = descent.sweep.current()
    other = _Descent(H, cores, found.rank)
    for descent in (other, other, other, found, found):  # to compare them fairly
        descent.step(1e-4)
    return min(found, other, key=lambda descent: descent.eigenvalue)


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
    descent = _best_start(H, rank or arguments.RANK_LIMIT, passes - 1)
    if (sectors := has_sectors(H)) and len(descent.history) + 3 < passes:
        descent = _across_sectors(H, descent)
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
    remedy = remedies.FOR_EIGENVALUE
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
