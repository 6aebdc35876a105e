"""Any generator as jumps, for the solvers that list states."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.generator import Jump
from ...core.rates import Rate
from ...core.support import backend as bk
from ...core.trains.tensor_train import TTOperator
from ..lists.moves import MOST_CODES, Moves
from ..processes.generator import Generator
from .local_terms import Entries, local_terms, nonzero_entries

MOST_STATES_MULTIPLIED_OUT = 2048  # of an operator that is only cores
MOST_RATES = 2**24  # of all jumps that are read from a matrix


def can_list(sizes: Sequence[int]) -> bool:
    """Whether each state has a code. Every way that lists states asks this first."""
    return math.prod(sizes) <= MOST_CODES


def moves_of(A: TTOperator, conserving: bool, drains: bool = True) -> Moves | None:
    """None if the states have no codes, or the jumps are not known.

    Unless it `drains`, the event of a generator with `until` keeps what enters it.
    """
    box = math.prod(A.shape)
    if not can_list(A.shape):
        return None
    if isinstance(A, Generator):
        rate = A.draining_rate if drains else 0.0
        return Moves(A.shape, A.table.jumps, weights=A.weights, until=A.until, draining=rate)
    if (terms := local_terms(A)) is not None:
        jumps, rates = [], 0
        for term in terms.terms:
            for jump in _jumps(term.entries, terms.cells(term), A.shape, conserving):
                jumps.append(jump)
                if (rates := rates + jump.rate.table.size) > MOST_RATES:
                    break
        if rates <= MOST_RATES:
            return Moves(A.shape, jumps)
    if box > MOST_STATES_MULTIPLIED_OUT:
        return None
    # As one large cell, whose states have the same codes.
    matrix = bk.to_numpy(A.to_dense())
    entries = nonzero_entries(matrix * (np.abs(matrix) > 1e-15 * np.abs(matrix).max()))
    return Moves([box], list(_jumps(entries, [0], [box], conserving)))


def _jumps(
    entries: Entries, cells: Sequence[int], sizes: Sequence[int], conserving: bool
) -> Iterator[Jump]:
    """One for each change that the matrix on these cells makes, and one for what it loses."""
    shape = tuple(sizes[cell] for cell in cells)
    after, before = (np.array(np.unravel_index(index, shape)) for index in entries[:2])
    changes, kinds = np.unique((after - before).T, axis=0, return_inverse=True)
    for kind, change in enumerate(changes.tolist()):
        own = kinds.ravel() == kind
        rates = np.bincount(entries.cols[own], entries.values[own], math.prod(shape))
        yield Jump(-1, tuple(cells), _leaking(change, rates.reshape(shape)))
    if not conserving:
        lost = -np.bincount(entries.cols, entries.values, math.prod(shape))
        yield Jump(-1, tuple(cells), _leaking(shape, lost.reshape(shape)))  # out of any cell


def _leaking(change: Sequence[int], table: bk.Array) -> Rate:
    return Rate(tuple(change), table.shape, table.astype(float), leaks=True)
