"""Every forecast of computing time, in seconds on one core.

The work is counted and not timed, so equal calls make equal choices. Only the ratios between these
forecasts decide anything, and a factor of two does no harm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..core.support.backend import Floats
from ..core.trains.core_ops import largest_ranks

DENSE, SPARSE = 6e-11, 1.5e-9  # for a product of two numbers, in either kind of matrix
MOST_FILL = 6e7  # entries of sparse factors; more would not fit in a gigabyte


# On a train


def blocks(sizes: Sequence[int], rates: int) -> float:
    """To form a generator's blocks from so many rates."""
    return 3e-6 * sum(size**2 for size in set(sizes)) + 2e-7 * rates


def gates(count: int, states: float) -> float:
    """To form the exponentials of so many different windows, for one size of step."""
    return 10 * count * (1e-4 + DENSE * states**3)


def splitting_pass(sizes: Sequence[int], window: int, columns: int, rank: int) -> float:
    """Each gate has so many `columns`, and acts on so many states of a `window`."""
    entries = min(rank**2 * window, math.prod(sizes))
    return len(sizes) * (1e-4 + DENSE * (entries * (columns + 4 * rank) + 8 * columns**2))


def implicit_step(sizes: Sequence[int], rank: int) -> float:
    """Priced high, as a run by such steps nearly always has to raise its rank several times."""
    cells, bonds = np.array(sizes, float), np.array(largest_ranks(sizes, 2 * rank))
    left, right = bonds[:-1], bonds[1:]
    work = cells * (np.maximum(left, right) * cells + 2 * left * right)
    return float((8e-3 + 2.5e-6 * work).sum())


def sweeps(sizes: Sequence[int], rank: int, is_stiff: bool = False) -> float:
    """For a search of the long run that has come to this rank.

    A search that balances the rates, as the inverse iteration does, does not count as stiff.
    """
    seconds = sum(0.015 + 1.5e-4 * size**2 for size in sizes) * max(rank / 16, 1) ** 2.5
    return seconds * (10 if is_stiff else 1)


# On a list of states


def search(states: int, jumps: int) -> float:
    """To find where the jumps lead from one layer of states."""
    return 5e-5 + 8e-8 * states * jumps


def listing(entries: int) -> float:
    """To build a sparse generator."""
    return 2e-3 + 2e-7 * entries


def sparse_products(matrix: scipy.sparse.csr_array, count: float) -> float:
    return count * (8e-6 + SPARSE * float(matrix.nnz + matrix.shape[0]))


def dense_products(size: int, with_matrices: float, with_vectors: float = 0.0) -> float:
    size = min(size, 10**6)  # a whole lattice has more states than a float can count
    return DENSE * size**2 * ((size + 100) * with_matrices + 8 * with_vectors)


class Factoring(NamedTuple):
    once: float
    each_solve: float


def factoring(matrix: scipy.sparse.csr_array) -> Factoring:
    """Sparse LU, from the mean bandwidth, by a fit to networks of one to four species."""
    places, entries = np.argsort(reverse_cuthill_mckee(matrix)), matrix.tocoo()
    size, width = len(places), np.abs(places[entries.row] - places[entries.col]).sum()
    width = float(width / (entries.nnz or 1))
    fill = size * min(4 + 2.5 * width, 100) + 200 * width**2
    once = least_factoring(size) + 2e-8 * size * width + 1.5e-7 * width**3
    return Factoring(once if fill <= MOST_FILL else math.inf, 2e-4 + SPARSE * (fill + 60 * size))


def least_factoring(size: int) -> float:
    return 5e-6 * size


def iteration(matrix: scipy.sparse.csr_array) -> float:
    """BiCGStab, for a system and its transpose."""
    return sparse_products(matrix, 1500)


def elimination(fronts: Floats) -> float:
    """`fronts` has, for each state, how many others it is coupled to when its turn comes."""
    return float(2.5e-5 * len(fronts) + 1.5e-10 * fronts @ fronts)


def leaps(seconds: float) -> int:
    """How many leaps the walkers make in that time."""
    return math.ceil(seconds / 1.5e-4)
