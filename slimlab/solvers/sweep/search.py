"""The search for a start from which the sweeps reach the lowest state, and no local minimum."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from ...support.backend import Floats
from ...trains import core_ops
from ...trains.tensor_train import TT, TTOperator
from .descent import Descent
from .diagonal import Diagonal
from .sectors import disturbance

NEARLY_CLASSICAL = 0.6  # the size of the off-diagonal entries, against the spread of the diagonal
FIELD_TRIALS, MOST_STARTS, MOST_JOINED = 24, 10, 4  # more found no lower state in random chains
DISTURBANCES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3)  # against the spread of the energy in one cell
SEARCH_RANK = 16


def best_start(H: TTOperator, rank: int, passes: int) -> Descent:
    """A sweep cannot flip a whole domain or change a conserved number, so one start may trap it."""
    random, diagonal = np.random.default_rng(0), Diagonal(H)

    def descend(vectors: Iterable[Floats], count: int, cutoff: float) -> Descent:
        descent = Descent(H, core_ops.resized(TT.from_vectors(vectors).cores, min(rank, 2)), rank)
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
    joined = Descent(H, reduce(core_ops.add, parts), rank)
    for descent in (joined, joined, *descents[:2] * 2)[: 6 * (passes > 4)]:
        descent.step(1e-4)
    return min([*descents[:2], joined][: 2 + (passes > 4)], key=lambda descent: descent.eigenvalue)


def across_sectors(H: TTOperator, found: Descent) -> Descent:
    """A disturbance lets the state flow from sector to sector, and it settles as that fades."""
    random, size = np.random.default_rng(0), math.hypot(*Diagonal(H).spreads())
    noise, cores = disturbance(H.shape, random), found.sweep.current()
    for strength in DISTURBANCES:
        descent = Descent(H + strength * size * noise, cores, min(found.rank, SEARCH_RANK))
        for _ in range(2):
            descent.step(1e-4)
        cores = descent.sweep.current()
    other = Descent(H, cores, found.rank)
    for descent in (other, other, other, found, found):  # to compare them fairly
        descent.step(1e-4)
    return min(found, other, key=lambda descent: descent.eigenvalue)
