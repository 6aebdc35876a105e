"""The search for another phase of about the same energy, and for a lower mixture with it."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..core.support import backend as bk
from ..core.support.backend import Floats
from ..core.trains import core_ops
from ..core.trains.core_ops import Cores, absorb, columns, map_shared
from ..core.trains.tensor_train import TT, TTOperator
from ..core.trains.train import unchecked
from ..core.trains.wave_functions import unit_cores
from .dmrg import Descent, Span

MOST_MIXED = 4  # phases
FAINT_ORDER = 1e-2  # the cost of reversing the mean fields, against what a product state misses
SEED_FIELD = 0.1  # random, against the push; it makes the cells choose among equal phases
RELAXATIONS = 6  # of every other cell; enough for a faint order to grow into a phase


def across_phases(
    H: TTOperator, found: Descent, span: Span | None, cutoff: float, tol: float, passes: int
) -> tuple[Descent, float, bool]:
    """The best mixture with other phases, the lowest energy seen, and whether a phase ties with it.

    A phase lowers the energy only once all its cells are there, so no sweep grows it from nothing.
    """
    floor, is_tied = found.eigenvalue, False
    for _ in range(MOST_MIXED):
        state, slack, is_tied = found.sweep.current(), tol * found.unit, False
        for start in _other_phases(H, state, found.eigenvalue, slack):
            other = Descent(H, core_ops.resized(start.cores, min(found.rank, 2)), found.rank, span)
            other.settle(cutoff, tol, passes)
            (energy, second), cores = _best_mixture(H, state, other.sweep.current())
            if energy < found.eigenvalue - slack / 4:
                break
            is_tied |= second < energy + slack
        else:
            break
        joined, floor = Descent(H, cores, found.rank, span), min(floor, energy)
        joined.settle(cutoff, tol, passes)
        if _cut_energy(H, joined) >= _cut_energy(H, found):  # the rank does not hold both
            break
        found = joined
    return found, floor, is_tied


def _cut_energy(H: TTOperator, descent: Descent) -> float:
    """Without the directions that a sweep adds beyond its rank."""
    x = unchecked(TT, core_ops.rounded(descent.sweep.current(), 0.0, descent.rank))
    return x.dot(H @ x) / x.dot(x)


def _best_mixture(H: TTOperator, *states: Cores) -> tuple[list[float], Cores]:
    """The two levels of H in the span of two states, and the lower one's train."""
    span = Span([unit_cores("state", unchecked(TT, state)) for state in states])
    # Where both are nearly the same state, their difference is noise.
    if abs(unchecked(TT, span.states[0]).dot(unchecked(TT, span.states[1]))) > 1 - 1e-4:
        return [math.inf, math.inf], states[0]
    images = np.array([span.coordinates(H @ unchecked(TT, state)) for state in span.states])
    values, vectors = np.linalg.eigh(span.mixing.T @ images)
    return values.tolist(), span.combination(vectors[:, 0])


@np.errstate(all="ignore")  # the mean of a long product of operators may overflow
def _other_phases(H: TTOperator, state: Cores, energy: float, slack: float) -> list[TT]:
    """Product states in other valleys of about the same depth, if mean fields show any.

    Most operators have none, so this must cost little against a sweep.
    """
    cores = map_shared(bk.to_numpy, H.cores)
    fields = _mean_fields(cores, _densities(core_ops.right_orthogonalize(state)[0]))
    neutral = _mean_fields(cores, [np.eye(n) / n for n in H.shape])
    if not all(np.isfinite(field).all() for field in fields + neutral):
        return []
    pulls = [field - base for field, base in zip(fields, neutral, strict=True)]
    own = [_level(field) for field in fields]
    against = [_level(base - pull) for base, pull in zip(neutral, pulls, strict=True)]
    order = sum(b @ h @ b - a @ h @ a for h, a, b in zip(fields, own, against, strict=True))
    if order <= FAINT_ORDER * abs(_relax(cores, own, 0) - energy) + slack:
        return []
    depth, valleys = _relax(cores, own, RELAXATIONS), [own]
    # First the opposite phase, then one beside it: of four in a circle, that is easier to reach.
    for index, factor in enumerate((-1, 3)):
        vectors = _grown(cores, neutral, [factor * pull for pull in pulls], index)
        # Product states miss the true energy, and may misjudge another valley by as much.
        is_deep = _relax(cores, vectors, RELAXATIONS) <= depth + abs(depth - energy) + slack
        if not is_deep or any(
            abs(math.prod(map(np.dot, v, vectors, strict=True))) > 0.7 for v in valleys
        ):
            break
        valleys.append(vectors)
    return [TT.from_vectors(vectors) for vectors in valleys[1:]]


def _mean_fields(cores: Sequence[Floats], densities: Sequence[Floats]) -> list[Floats]:
    """The operator that each cell feels while the others are in these states."""
    means = list(map(_mean, cores, densities, strict=True))
    before = accumulate(means[:-1], np.matmul, initial=np.ones(1))
    return list(map(_field, before, cores, _after(means), strict=True))


def _mean(core: Floats, density: Floats) -> Floats:
    return density.ravel() @ core.reshape(len(core), density.size, -1)


def _after(means: Sequence[Floats]) -> list[Floats]:
    return [*accumulate(means[:0:-1], lambda v, mean: mean @ v, initial=np.ones(1))][::-1]


def _field(before: Floats, core: Floats, after: Floats) -> Floats:
    return (core @ after).transpose(1, 2, 0) @ before


def _relax(cores: Sequence[Floats], vectors: list[Floats], steps: int) -> float:
    """Lower a product state in place, and return its energy."""
    for step in range(steps + 1):
        fields = _mean_fields(cores, [np.outer(vector, vector) for vector in vectors])
        if step < steps:  # neighbours take turns, or they might swap their states for ever
            vectors[step % 2 :: 2] = map(_level, fields[step % 2 :: 2])
    return float(vectors[0] @ fields[0] @ vectors[0])


def _level(field: Floats, index: int = 0) -> Floats:
    return np.linalg.eigh(field)[1][:, min(index, len(field) - 1)]


def _grown(
    cores: Sequence[Floats], neutral: Sequence[Floats], pushes: Sequence[Floats], index: int
) -> list[Floats]:
    """Each cell in this level of its pushed field; of equal phases, in that of the cells behind it.

    Those cells pull twice, as they stand for the cells ahead too. The first few waver, so the phase
    that the last cell has is grown back over them.
    """
    random, fields, vectors = np.random.default_rng(index), [], list[Floats]()
    for base, push in zip(neutral, pushes, strict=True):
        size = np.ptp(np.linalg.eigvalsh(push)) / len(push)
        fields.append(push - base + SEED_FIELD * size * random.standard_normal(push.shape))
    for _ in range(2):
        afters = _after([np.einsum("annb->ab", core) / core.shape[1] for core in cores])
        before, vectors = np.ones(1), vectors[-1:]
        for cell, (core, after, field) in enumerate(zip(cores, afters, fields, strict=True)):
            if cell == len(vectors):
                vectors.append(_level(2 * _field(before, core, after) + field, index))
            before = before @ _mean(core, np.outer(vectors[cell], vectors[cell]))
        cores, fields = [core.transpose(3, 1, 2, 0) for core in cores[::-1]], fields[::-1]
    return vectors[::-1]


def opposite_phase(state: Cores) -> TT:
    """Each cell in its second most likely pure state: the other phase, if a symmetry is broken."""
    return TT.from_vectors([_level(-density, 1) for density in _densities(state)])


def _densities(state: Cores) -> list[Floats]:
    """The density matrix of each cell. All cores but the first must have orthonormal rows."""
    densities, gram = [], np.ones((1, 1))
    for core in map(bk.to_numpy, state):
        weighted = absorb(gram, core)
        densities.append((core @ weighted.transpose(0, 2, 1)).sum(0))
        gram = columns(core).T @ columns(weighted)
    return [density / np.trace(density) for density in densities]
