"""Whether a symmetric operator has conserved sectors, and a disturbance that connects them.

A conserved number, parity or local constraint commutes with each term by itself, in any basis.
So two random mixtures of the terms in a few adjacent cells have its sectors as common blocks.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.slim import SlimOperator
from ..core.support import backend as bk
from ..core.support.backend import ROUNDING, Floats
from ..core.support.interruption import checkpoint
from ..core.trains.core_ops import map_shared
from ..core.trains.tensor_train import TTOperator
from ..core.trains.train import unchecked

CELL_STATES, WINDOW_STATES = 4, 64  # a larger cell is seen through its lowest levels
NOISE = 1e-9


@np.errstate(all="ignore")  # the mean of a long product of operators may overflow
def has_sectors(H: TTOperator) -> bool:
    """Whether some window has sectors, of which any may hold the ground state."""
    random = np.random.default_rng(0)
    if _cells_move_freely(H, random):
        return False
    for sizes, singles, couplings in _windows([bk.to_numpy(core) for core in H.cores]):
        checkpoint()
        if not couplings or _is_classical(singles + couplings, sizes, random):
            continue  # the starts solve these exactly
        count = _count_blocks(singles + couplings, random)
        # Couplings that commute are a classical energy. Beside fields, a parity of that kind
        # (x to -x, for springs or spins) is found by each cell alone, and traps no sweep.
        commute = (np.abs(a @ b - b @ a).max() < NOISE for a, b in combinations(couplings, 2))
        if count > 2 or (count == 2 and not all(commute)):
            return True
    return False


def _cells_move_freely(H: TTOperator, random: np.random.Generator) -> bool:
    """Whether each cell has a basis with diagonal couplings, which its own term connects.

    That is seen down to rounding, where a window would take a faint term for none.
    """
    if not isinstance(H, SlimOperator):
        return False

    def is_free(own: Floats, *sides: Floats) -> bool:
        factors = [f / np.abs(f).max() for side in sides for f in side if f.any()]
        if (basis := _common_basis(np.reshape(factors, (-1, *own.shape)), random)) is None:
            return False
        links = np.abs(basis.T @ own @ basis) > ROUNDING * len(own) * np.abs(own).max()
        return bool(connected_components(links)[0] == 1)

    none = np.zeros(0)
    behind = [H.M[-1] if H.cyclic else none, *H.M]
    return all(map_shared(is_free, H.S, behind, [*H.L, none]))


def _common_basis(matrices: Floats, random: np.random.Generator) -> Floats | None:
    """One in which all these matrices of size 1 are diagonal, if there is one."""
    basis = np.linalg.eigh(np.tensordot(random.uniform(1, 2, len(matrices)), matrices, 1))[1]
    rest = basis.T @ matrices @ basis * (1 - np.eye(len(basis)))
    return basis if np.abs(rest).max(initial=0) < NOISE else None


def _is_classical(terms: list[Floats], sizes: list[int], random: np.random.Generator) -> bool:
    """Whether each cell has a basis in which all terms are diagonal."""
    mixture = np.tensordot(random.uniform(1, 2, len(terms)), terms, 1)
    for cell, n in enumerate(sizes):
        legs = mixture.reshape((math.prod(sizes[:cell]), n, math.prod(sizes[cell + 1 :])) * 2)
        if _common_basis(legs.transpose(0, 2, 3, 5, 1, 4).reshape(-1, n, n), random) is None:
            return False
    return True


def _count_blocks(terms: Sequence[Floats], random: np.random.Generator) -> int:
    first, second = np.tensordot(random.uniform(1, 2, (2, len(terms))), terms, 1) / len(terms)
    # The square lifts the coincidences in the spectrum of a mere sum. Any that remain are sectors.
    values, vectors = np.linalg.eigh(first + second @ second)
    blocks, _ = connected_components(np.abs(vectors.T @ second @ vectors) > NOISE)
    return int(blocks + (np.diff(values) < NOISE).sum())


def _windows(cores: Sequence[Floats]) -> Iterator[tuple[list[int], list[Floats], list[Floats]]]:
    """The sizes, and the terms on one cell and on several, for windows that cover the lattice."""
    before, after = [np.ones(1)], [np.ones(1)]  # the operator's mean over the cells to each side
    for core, other in zip(cores, cores[::-1], strict=True):
        before.append(before[-1] @ np.einsum("annb->ab", core) / core.shape[1])
        after.append(np.einsum("annb->ab", other) @ after[-1] / other.shape[1])
    after.reverse()
    small = [_lowest_levels(*cell) for cell in zip(before, cores, after[1:], strict=False)]
    largest = max(2, *(core.shape[1] for core in small))
    width = min(round(math.log(WINDOW_STATES, largest)), len(cores))
    for start in {*range(0, len(cores) - width, width - 1 or 1), len(cores) - width}:
        window = small[start : start + width]
        sizes = [core.shape[1] for core in window]
        yield sizes, *_terms(before[start], window, after[start + width])


def _lowest_levels(before: Floats, core: Floats, after: Floats) -> Floats:
    if core.shape[1] <= CELL_STATES:
        return core
    levels = np.linalg.eigh(np.nan_to_num(np.tensordot(before, core @ after, 1)))[1][
        :, :CELL_STATES
    ]
    return np.asarray((levels.T @ core.transpose(0, 3, 1, 2) @ levels).transpose(0, 2, 3, 1))


def _terms(
    before: Floats, cores: Sequence[Floats], after: Floats
) -> tuple[list[Floats], list[Floats]]:
    """The window's operator, taken apart by the first and the last cell that a term acts on."""
    whole = before[None, None]
    for core in cores:
        whole = np.tensordot(whole, core, 1).transpose(0, 2, 1, 3, 4)
        whole = whole.reshape(whole.shape[0] * whole.shape[1], -1, core.shape[-1])
    rest, sizes = whole @ after, [core.shape[1] for core in cores]
    if not np.isfinite(rest).all():  # a long product of operators, which has no terms
        return [], []
    noise, singles, couplings = NOISE * np.abs(rest).max(), list[Floats](), list[Floats]()
    for first in range(len(sizes)):
        starting, rest = _split_off(rest, sizes, first)
        for last in range(len(sizes) - 1, first - 1, -1):
            term, starting = _split_off(starting, sizes, last)
            if (size := np.abs(term).max()) > noise:
                (singles if last == first else couplings).append(term / size)
    return singles, couplings


def _split_off(matrix: Floats, sizes: Sequence[int], cell: int) -> tuple[Floats, Floats]:
    """The part that acts on the cell, and the part that does not."""
    n, legs = sizes[cell], (math.prod(sizes[:cell]), sizes[cell], math.prod(sizes[cell + 1 :]))
    mean = np.einsum("anbcnd->abcd", matrix.reshape(legs * 2)) / n
    idle = np.einsum("abcd,mn->ambcnd", mean, np.eye(n)).reshape(matrix.shape)
    return matrix - idle, idle


def disturbance(sizes: Sequence[int], random: np.random.Generator) -> TTOperator:
    """A sum of random terms of size 1 on up to three cells, which conserves nothing."""
    cores = []
    for size in sizes:
        core = np.zeros((4, size, size, 4))
        core[0, :, :, 0] = core[3, :, :, 3] = np.eye(size)
        for stage, following in (0, 1), (1, 2), (2, 3), (0, 2), (0, 3):
            factor = random.standard_normal((size, size))
            core[stage, :, :, following] = (factor + factor.T) / (2 * math.sqrt(size))
        cores.append(core)
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][..., 3:]
    return unchecked(TTOperator, [bk.asarray(core) for core in cores])
