"""The search for a start from which the sweeps reach the lowest state, and no local minimum."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..support import backend as bk
from ..trains import core_ops
from ..trains.core_ops import Cores
from ..trains.tensor_train import TT, TTOperator, certain
from .descent import Descent, OrthogonalUpdate
from .diagonal import Diagonal
from .orthogonal import Span
from .phases import opposite_phase
from .sectors import disturbance

NEARLY_CLASSICAL = 0.6  # the size of the off-diagonal entries, against the spread of the diagonal
FIELD_TRIALS, MOST_STARTS, MOST_JOINED = 24, 10, 4  # more found no lower state in random chains
DISTURBANCES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3)  # against the spread of the energy in one cell
SEARCH_RANK, CLASSICAL_STARTS = 16, 4


def best_start(H: TTOperator, rank: int, passes: int) -> Descent:
    """A sweep cannot flip a whole domain or change a conserved number, so one start may trap it."""
    random, diagonal = np.random.default_rng(0), Diagonal(H)

    def descend(start: TT, count: int, cutoff: float) -> Descent:
        descent = Descent(H, core_ops.resized(start.cores, min(rank, 2)), rank)
        for _ in range(min(count, passes)):
            descent.step(cutoff)
        return descent

    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        lowest, (spread, coupling) = diagonal.lowest(), diagonal.spreads()
    mixed = _mixed(H, random)
    if not 0 < coupling < NEARLY_CLASSICAL * spread:
        descents = [descend(start, 3, 1e-2) for start in (mixed, certain(H.shape, lowest))]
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
    starts = [mixed, *(certain(H.shape, state) for state in list(states)[:MOST_STARTS])]
    descents = sorted((descend(start, 4, 1e-3) for start in starts), key=lambda d: d.eigenvalue)
    joined = Descent(H, _sum_of_the_best(descents), rank)
    for descent in (joined, joined, *descents[:2] * 2)[: 6 * (passes > 4)]:
        descent.step(1e-4)
    return min([*descents[:2], joined][: 2 + (passes > 4)], key=lambda descent: descent.eigenvalue)


def next_start(H: TTOperator, span: Span, rank: int, passes: int) -> Descent:
    """The next level is a small change of a given state, or lies in another valley.

    Narrow descents find the floors of the valleys. A wide one then holds all those candidates in
    its frames at once, and takes the lowest.
    """
    random, search_rank = np.random.default_rng(1), min(rank, SEARCH_RANK)
    with np.errstate(all="ignore"):  # the diagonal of a long product of operators may overflow
        states = Diagonal(H).lowest_few(span.dimension + CLASSICAL_STARTS)
    classical = [certain(H.shape, state) for state in states]
    # Those that the given states have taken go last; the others stay in the order of their energy.
    classical.sort(key=lambda state: round(bk.norm(span.coordinates(state)) ** 2, 1))
    mixed = _mixed(H, random)
    products = [*classical[:CLASSICAL_STARTS], mixed, opposite_phase(span.states[0])]
    starts = [core_ops.resized(product.cores, 2) for product in products]
    starts.append(best_start(H, search_rank, passes).sweep.current())  # the given need not be low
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


def across_sectors(H: TTOperator, found: Descent, span: Span | None) -> Descent:
    """A disturbance lets the state flow from sector to sector, and it settles as that fades."""
    random, size = np.random.default_rng(0), math.hypot(*Diagonal(H).spreads())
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
