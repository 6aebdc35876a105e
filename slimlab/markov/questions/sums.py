"""Sums of a distribution over all cells but a few, from which every observable follows."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...core.results import ConvergenceWarning, levels_to_the_user
from ...core.support import backend as bk
from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.trains.core_ops import running_products
from ...core.trains.tensor_train import TT
from ...core.trains.wave_functions import SquaredTT
from ..listed import ListedTT

ONE_SIGN = 0.8  # the least |sum| / sum of magnitudes in a marginal: a tenth of it is negative
UNIT_NORM = 1e-9  # a norm this near to 1 was set on purpose
MOST_NEGATIVE = 0.025  # the sum of the negative entries, against that of all, to draw from
LEAST_DRAWS, MOST_GAIN = 2000, 30.0  # to estimate that sum, so that no one draw decides
SUMS_TO_ZERO = "p sums to zero, so it is no distribution"


class SummedTrain:
    """A train with, for every cell, the sum over all cells before it and all cells after it.

    The sums are scaled to sizes near 1, so every result is normalised at the end.
    """

    def __init__(self, p: TT) -> None:
        validation.instance("p", p, TT)
        self.cores = [bk.to_numpy(core) for core in p.cores]
        self.summed = [core.sum(axis=1) for core in self.cores]
        self.before, self.after = outer_sums(self.summed)

    def cell_sums(self) -> list[Floats]:
        """For each cell, the sum over all others, up to a factor."""
        parts = zip(self.before, self.cores, self.after, strict=True)
        return [before @ (core @ after) for before, core, after in parts]

    def marginals(self) -> list[Floats]:
        return [_normalized(table) for table in self.cell_sums()]

    def joint(self, cells: Sequence[int]) -> Floats:
        """The joint distribution of distinct cells, with the axes in the order given."""
        first, last = min(cells), max(cells)
        table = self.before[first]
        for cell in range(first, last + 1):
            factor = self.cores[cell] if cell in cells else self.summed[cell]
            table = _unit(np.tensordot(table, factor, 1))
        return _normalized(table @ self.after[last]).transpose(np.argsort(np.argsort(cells)))

    def _weights(self, history: Floats, cell: int) -> Floats:
        """For each draw so far, the weight of each state of the next cell."""
        weights = history @ (self.cores[cell] @ self.after[cell])
        return np.asarray(weights * np.sign(weights.sum(axis=1, keepdims=True)))

    def sample(self, count: int, random: np.random.Generator) -> Array:
        self.joint((0,))  # refuses a train that sums to zero
        draws, negative = self.draws(count, random)
        if count < LEAST_DRAWS:
            _, negative = self.draws(LEAST_DRAWS, np.random.default_rng(0))
        if negative > MOST_NEGATIVE:
            warnings.warn(
                "Do not trust these draws: the negative entries of p add up to at least "
                f"{negative:.0%} of its sum. Compute p with a higher rank, or with none given.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return draws

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        """Also the sum of the negative entries: what the total gains if they count as zero."""
        draws = np.empty((count, len(self.cores)), dtype=np.int64)
        history, gain = np.ones((count, 1)), np.ones(count)
        for cell, core in enumerate(self.cores):
            weights = self._weights(history, cell)
            positive = weights.clip(min=0)
            draws[:, cell] = draw(positive, random)
            gain = (gain * positive.sum(axis=1) / weights.sum(axis=1)).clip(max=MOST_GAIN)
            following = np.empty((count, core.shape[2]))
            for state in np.unique(draws[:, cell]):
                chosen = draws[:, cell] == state
                following[chosen] = history[chosen] @ core[:, state]
            history = following / np.abs(following).max(axis=1, keepdims=True)
        return draws, float(gain.mean() - 1)


class SummedSquare(SummedTrain):
    """The same for the squares of a wave function, at the cost of its own ranks.

    The sum over the cells before a cell is a matrix. That over the cells after it is the identity,
    as their cores have orthonormal rows.
    """

    def __init__(self, p: SquaredTT) -> None:
        self.cores = [bk.to_numpy(core) for core in p._psi.cores]
        self.before = [np.ones((1, 1))]
        for core in self.cores[:-1]:
            self.before.append(_through(self.before[-1], core))

    def marginals(self) -> list[Floats]:
        return [self.joint((cell,)) for cell in range(len(self.cores))]

    def joint(self, cells: Sequence[int]) -> Floats:
        first, last = min(cells), max(cells)
        table = self.before[first]  # the states so far, then two rank legs
        for cell in range(first, last):
            core = self.cores[cell]
            if cell in cells:
                slices = core.transpose(1, 0, 2)
                table = slices.transpose(0, 2, 1) @ table[..., None, :, :] @ slices
            else:
                table = _through(table, core)
        closed = np.einsum("anc,bnc->abn", self.cores[last], self.cores[last])
        return _normalized(np.tensordot(table, closed, 2)).transpose(np.argsort(np.argsort(cells)))

    def _weights(self, history: Floats, cell: int) -> Floats:
        slices = self.cores[cell].transpose(1, 0, 2)
        return np.column_stack([((history @ matrix) ** 2).sum(axis=1) for matrix in slices])


class SummedList(SummedTrain):
    """The same from a list of states. No core is formed, and rare states keep their digits."""

    def __init__(self, p: ListedTT) -> None:
        self._sizes, self._codes, self._values = p.shape, p._codes, p._values

    def _states(self, cell: int) -> Array:
        return self._codes // math.prod(self._sizes[cell + 1 :]) % self._sizes[cell]

    def _sums(self, cells: Sequence[int]) -> Floats:
        shape = [self._sizes[cell] for cell in cells]
        index = np.ravel_multi_index([self._states(cell) for cell in cells], shape)
        return np.bincount(index, self._values, math.prod(shape)).astype(float).reshape(shape)

    def cell_sums(self) -> list[Floats]:
        return [self._sums([cell]) for cell in range(len(self._sizes))]

    def joint(self, cells: Sequence[int]) -> Floats:
        return _normalized(self._sums(cells))

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        weights = _normalized(self._values).clip(min=0)
        codes = random.choice(self._codes, count, p=_normalized(weights))
        return np.column_stack(np.unravel_index(codes, self._sizes)), float(weights.sum() - 1)


def outer_sums(matrices: Sequence[Floats]) -> tuple[list[Floats], list[Floats]]:
    """For each matrix, the product of those before it and of those after it, up to factors."""
    before, _ = running_products(matrices[:-1], np.ones(1))
    after, _ = running_products([matrix.T for matrix in matrices[:0:-1]], np.ones(1))
    return before, after[::-1]


def summed(p: TT) -> SummedTrain:
    """The solvers' way in, which never warns."""
    return SummedList(p) if isinstance(p, ListedTT) else SummedTrain(p)


def read_distribution(p: TT) -> SummedTrain:
    """The sums of a train that a user has passed as a distribution; warns if it is not one."""
    if isinstance(p, SquaredTT):
        return SummedSquare(p)
    return _unless_a_wave_function(p, summed(p))


def warn_of_a_wave_function(p: TT) -> None:
    if not isinstance(p, SquaredTT | ListedTT):
        _unless_a_wave_function(p, SummedTrain(p))


def _unless_a_wave_function(p: TT, train: SummedTrain) -> SummedTrain:
    if p._is_wave_function or _has_signs_and_unit_norm(p, train):
        warnings.warn(
            "this train is a wave function, and its amplitudes are read as probabilities; "
            "pass sl.probabilities(psi), the distribution of its squared entries",
            stacklevel=levels_to_the_user(),
        )
    return train


def _has_signs_and_unit_norm(p: TT, train: SummedTrain) -> bool:
    """Neither tells alone: rough solutions have negative parts, and any scale is allowed."""
    tables = train.cell_sums()
    signs = any(abs(table.sum()) <= ONE_SIGN * np.abs(table).sum() for table in tables)
    return signs and abs(p.norm() - 1) < UNIT_NORM


def draw(weights: Floats, random: np.random.Generator) -> Array:
    """For each row, a column, with a probability in proportion to its weight."""
    ladder = weights.cumsum(axis=1)
    return (ladder <= random.random((len(ladder), 1)) * ladder[:, -1:]).sum(axis=1)


def _through(table: Floats, core: Floats) -> Floats:
    """Carry two rank legs past a core and its twin, summing over the cell's states."""
    return np.tensordot(np.tensordot(table, core, 1), core, ((-3, -2), (0, 1)))


def _unit(array: Floats) -> Floats:
    return array / (np.abs(array).max() or 1.0)


def _normalized(table: Floats) -> Floats:
    total = float(table.sum())
    if total == 0:
        raise ValueError(SUMS_TO_ZERO)
    return table / total
