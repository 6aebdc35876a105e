"""A tensor that is zero except on a list of states, given by their indices in the dense tensor."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.support import backend as bk
from ..core.support import validation
from ..core.support.backend import Array, Floats
from ..core.support.interruption import checkpoint
from ..core.trains import core_ops
from ..core.trains.tensor_train import TT
from ..core.trains.train import unchecked

MOST_PRODUCTS = 2**25  # that the search for entries holds at once
MOST_WORK = 1e10  # of the SVDs that only show a list's ranks; that takes several seconds


class ListedTT(TT):
    """It stores the list, and forms its cores, within a relative `tol`, when they are asked for."""

    def __init__(
        self, sizes: Sequence[int], codes: Array, values: Floats, tol: float, error: float = 0.0
    ) -> None:
        """`error` bounds that of any sum of the values, against the sum of all."""
        self._codes, self._values, self._tol, self._error = codes, values, tol, error
        self._sizes, self._noise = tuple(sizes), max(tol, error)

    def _deferred(self) -> TT:
        return _decomposed(self._sizes, self._codes, self._values, self._tol)

    def _can_be_formed(self) -> bool:
        """Just to be shown. Conserved totals give a short list ranks in the thousands."""
        if "_shapes" in vars(self):
            return True
        work, rank = 0, 1
        for cell, size in enumerate(self.shape[:-1]):
            parts = np.divmod(self._codes, math.prod(self.shape[cell + 1 :]))
            rows, cols = (len(np.unique(part)) for part in parts)
            rank = min(rows := min(rows, rank * size), cols)
            work += rows * cols * rank
        return work <= MOST_WORK and super()._can_be_formed()

    def sum(self) -> float:
        return float(self._values.sum())

    def to_dense(self) -> Array:
        validation.fits_in_memory("the dense tensor", math.prod(self.shape))
        dense = np.zeros(self.shape)
        dense.flat[self._codes] = self._values
        return bk.asarray(dense)

    def __getitem__(self, index: int | Sequence[int]) -> float:
        code = np.ravel_multi_index(self._state(index), self.shape)
        return float(self._values[self._codes == code].sum())


def _decomposed(sizes: tuple[int, ...], codes: Array, values: Floats, tol: float) -> TT:
    """TT-SVD, on only those rows and columns that hold a listed state."""
    rest, exponent = core_ops.split_scale(bk.asarray(values[None]))
    cores, tol = [], tol / math.sqrt(max(len(sizes) - 1, 1))
    for cell, size in enumerate(sizes):
        checkpoint()
        states, later = np.divmod(codes, math.prod(sizes[cell + 1 :]))
        states, rows = np.unique(states, return_inverse=True)
        codes, cols = np.unique(later, return_inverse=True)
        shape = len(rest), len(states), len(codes)
        validation.fits_in_memory("the train of the listed states", math.prod(shape))
        block = np.zeros(shape)
        block[:, rows, cols] = bk.to_numpy(rest)
        frame = bk.asarray(block.reshape(-1, len(codes)))
        if cell < len(sizes) - 1:
            frame, rest, _ = core_ops.truncate(frame, tol, None)
        core = np.zeros((len(block), size, frame.shape[1]))
        core[:, states] = bk.to_numpy(frame).reshape(*shape[:2], -1)
        cores.append(bk.asarray(core))
    return unchecked(TT, core_ops.spread_scale(cores, exponent))


def entries_of(x: TT, most: int, floor: float = 0.0) -> tuple[Array, Floats] | None:
    """The sorted indices and the values of the entries above `floor`; None for more than `most`."""
    if isinstance(x, ListedTT):
        kept = np.flatnonzero(np.abs(x._values) > floor)
        return (x._codes[kept], x._values[kept]) if len(kept) <= most else None
    cores, bounds = [bk.to_numpy(core) for core in x.cores], [np.ones(1)]
    for core in cores[:0:-1]:  # on the sum of the magnitudes of all entries with one beginning
        bounds.append(np.abs(core).sum(axis=1) @ bounds[-1])
    codes, rows = np.zeros(1, np.int64), np.ones((1, 1))
    for core in cores:
        _, size, rank = core.shape
        if len(codes) * size * rank > MOST_PRODUCTS:
            return None
        rows = (rows @ core.reshape(len(core), -1)).reshape(-1, rank)
        kept = np.flatnonzero(np.abs(rows) @ bounds.pop() > floor)
        if len(kept) > most:
            return None
        codes, rows = codes[kept // size] * size + kept % size, rows[kept]
    return codes, rows[:, 0]


def find(codes: Array, wanted: Array) -> tuple[Array, Array]:
    """The place of each wanted code among sorted ones, and whether it is there."""
    places = codes.searchsorted(wanted)
    return places, codes.take(places, mode="clip") == wanted


def variation(first: tuple[Array, Floats], second: tuple[Array, Floats]) -> float:
    """The total variation between two distributions, each as its codes and values."""
    places, is_shared = find(first[0], second[0])
    shared = first[1][places[is_shared]] / first[1].sum(), second[1][is_shared] / second[1].sum()
    return max(1 - float(np.minimum(*shared).sum()), 0.0)
