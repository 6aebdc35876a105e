"""Sums of a distribution, from which every observable follows.

`Distribution` lists them. A train, a squared train and a list of states each have their own way to
the answers, and `summed` picks it. Sums over a thousand cells leave the range of a float, so they
are scaled as they go.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...core.rates import Rate
from ...core.results import ConvergenceWarning, levels_to_the_user, note_doubt
from ...core.support import backend as bk
from ...core.support import validation
from ...core.support.backend import ROUNDING, Array, Floats
from ...core.support.interruption import checkpoint
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores, running_products
from ...core.trains.tensor_train import TT
from ...core.trains.train import unchecked
from ...core.trains.wave_functions import SquaredTT, probabilities
from ..listed import ListedTT, entries_of
from ..processes.events import Event

ONE_SIGN = 0.8  # the least |sum| / sum of magnitudes in a marginal: a tenth of it is negative
UNIT_NORM = 1e-9  # a norm this near to 1 was set on purpose
MOST_NEGATIVE = 0.025  # the sum of the negative entries, against that of all, to draw from
# The sum of p against that of the magnitudes: of its terms, and of the entries of a marginal.
ONLY_ROUNDING, CANCELLED = 1e-13, 0.02
LARGEST_TABLE = 2**26  # entries; a total holds about four such tables at once
MOST_LISTED = 10**6  # entries of a train at which a rate without a table is asked
LEAST_DRAWS, MOST_GAIN = 2000, 30.0  # to estimate that sum, so that no one draw decides
# A solver that watches a question measures its error itself, and needs the noise for that.
is_watched: ContextVar[bool] = ContextVar("is_watched", default=False)


class Weight(NamedTuple):
    """A share of the sum of a distribution."""

    mantissa: float
    exponent: int = 0
    rounding: float = 0.0  # the relative error that cancellation may have caused
    negative: float = 0.0  # the most negative weight of an event that differs in one cell, relative

    @property
    def value(self) -> float:
        return core_ops.to_float(self.mantissa, self.exponent)

    def over(self, other: Weight) -> float:
        return core_ops.to_float(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def conditional(self, noise: float) -> float:
        """What the noise becomes under the condition that has this weight."""
        return min(abs(Weight(noise).over(self)), 1.0)


class Distribution(ABC):
    """The questions that any distribution answers. The answers are divided by its sum."""

    noise: float  # no solver has checked a smaller probability
    against_noise = "To have it refined, give evolve or stationary this question as watch=."

    @abstractmethod
    def cell_sums(self) -> list[Floats]:
        """For each cell, the sum over all others, up to a factor."""

    @abstractmethod
    def joint(self, cells: Sequence[int]) -> Floats:
        """The joint distribution of distinct cells, with the axes in the order given."""

    @abstractmethod
    def mean(self, cells: Sequence[int], rate: Rate) -> float:
        """Of a rate on cells whose joint distribution is too large to form."""

    @abstractmethod
    def weight(self, event: Event) -> Weight:
        """The probability of an event."""

    @abstractmethod
    def restricted(self, event: Event) -> TT:
        """The distribution given an event, whose weight is not zero."""

    @abstractmethod
    def totals(self, values: Sequence[Array]) -> Floats:
        """The distribution of a sum. `values` has a whole number for each state of each cell."""

    @abstractmethod
    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        """States, and the sum of the negative entries: what the total gains if they count as 0."""

    @abstractmethod
    def log_weights(self, states: Array) -> tuple[Floats, Array]:
        """The logarithm of the magnitude of each row's probability, and whether it is negative."""

    def rougher(self) -> Iterator[Distribution]:
        """Versions without its finest detail. What one of them confirms is no noise."""
        return iter(())

    def looks_like_a_wave_function(self) -> bool:
        return False

    def cancels(self) -> bool:
        """Whether the sum is far below the entries. If it is only rounding, that is an error."""
        return False

    def marginals(self) -> list[Floats]:
        return [_normalized(table) for table in self.cell_sums()]

    def sample(self, count: int, random: np.random.Generator) -> Array:
        self.joint((0,))  # refuses a train that sums to zero
        draws, negative = self.draws(count, random)
        if count < LEAST_DRAWS:
            _, negative = self.draws(LEAST_DRAWS, np.random.default_rng(0))
        if negative > MOST_NEGATIVE:
            warn(
                "Do not trust these draws: the negative entries of p add up to at least "
                f"{negative:.0%} of its sum. Compute p with a higher rank, or with none given."
            )
        return draws


class SummedTrain(Distribution):
    """A train with, for every cell, the sum over all cells before it and all cells after it."""

    def __init__(self, p: TT) -> None:
        validation.instance("p", p, TT)
        self.p, self.noise = p, p._noise
        self.cores = [bk.to_numpy(core) for core in p.cores]
        self.summed = [core.sum(axis=1) for core in self.cores]
        self.before, self.after = _outer_products(self.summed)

    def cell_sums(self) -> list[Floats]:
        parts = zip(self.before, self.cores, self.after, strict=True)
        return [before @ (core @ after) for before, core, after in parts]

    def joint(self, cells: Sequence[int]) -> Floats:
        first, last = min(cells), max(cells)
        table = self.before[first]
        for cell in range(first, last + 1):
            factor = self.cores[cell] if cell in cells else self.summed[cell]
            table = _unit(np.tensordot(table, factor, 1))
        return _normalized(table @ self.after[last]).transpose(
            np.argsort(np.argsort(cells)).tolist()
        )

    def mean(self, cells: Sequence[int], rate: Rate) -> float:
        if math.prod(self.p.shape) < 2**62 and (entries := entries_of(self.p, MOST_LISTED)):
            return SummedList(ListedTT(self.p.shape, *entries, 0.0)).mean(cells, rate)
        turned = rate.turned(cells.index(min(cells)))
        factors = dict(zip(sorted(cells), turned.factors, strict=True))
        plain = self.before[min(cells)]
        weighted = plain[None]  # the rate's bond, then that of p
        for cell in range(min(cells), max(cells) + 1):
            if cell in factors:
                opened = np.tensordot(weighted, self.cores[cell], 1)
                weighted = np.tensordot(factors[cell], opened, ((0, 1), (0, 1)))
            else:
                weighted = weighted @ self.summed[cell]
            plain = plain @ self.summed[cell]
            weighted, plain = (each / (np.abs(plain).max() or 1.0) for each in (weighted, plain))
        after = self.after[max(cells)]
        return float((weighted @ after).sum() / _nonzero(plain @ after))

    def weight(self, event: Event) -> Weight:
        matrices = [mask @ core for mask, core in zip(event.masks, self.cores, strict=True)]
        part, whole = _product(matrices), _product(self.summed)
        if not (share := part.mantissa / _nonzero(whole.mantissa)):
            return Weight(0.0)
        before, after = _outer_products(matrices)
        rounding = negative = 0.0
        for left, core, mask, right in zip(before, self.cores, event.masks, after, strict=True):
            table = left @ (core @ right)
            own = float(table @ mask) or 1e-300
            terms = float(np.abs(left) @ (np.abs(core) @ np.abs(right)) @ mask)
            rounding = max(rounding, ROUNDING * terms / abs(own))
            negative = max(negative, -float((table * np.sign(own)).min()) / abs(own))
        return Weight(share, part.exponent - whole.exponent, rounding, negative)

    def restricted(self, event: Event) -> TT:
        return unchecked(TT, core_ops.summing_to_one(_masked(self.p, event)))

    def totals(self, values: Sequence[Array]) -> Floats:
        return _totals_along(self.cores, values, np.matmul, bonds=1)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        def weights(history: Floats, cell: int) -> Floats:
            signed = history @ (self.cores[cell] @ self.after[cell])
            return np.asarray(signed * np.sign(signed.sum(axis=1, keepdims=True)))

        return _draws_along(self.cores, weights, count, random)

    def log_weights(self, states: Array) -> tuple[Floats, Array]:
        (logs, signs), whole = _log_entries(self.cores, states), _product(self.summed)
        log_sum = math.log(abs(_nonzero(whole.mantissa))) + whole.exponent * math.log(2)
        return logs - log_sum, signs * whole.mantissa < 0

    def rougher(self) -> Iterator[Distribution]:
        return map(SummedTrain, _roundings(self.p, self.noise))

    def looks_like_a_wave_function(self) -> bool:
        """Signs alone do not tell, as rough solutions have them. Nor does the norm: any will do."""
        if self.p._is_wave_function:
            return True
        has_signs = any(abs(t.sum()) <= ONE_SIGN * np.abs(t).sum() for t in self.cell_sums())
        return has_signs and abs(self.p.norm() - 1) < UNIT_NORM

    def cancels(self) -> bool:
        tables = self.cell_sums()
        for table, *parts in zip(tables, self.before, self.cores, self.after, strict=True):
            before, core, after = map(np.abs, parts)
            _nonzero(table.sum(), ONLY_ROUNDING * (before @ (core @ after)).sum())
        return any(abs(table.sum()) < CANCELLED * np.abs(table).sum() for table in tables)


class SummedSquare(Distribution):
    """The squares of a wave function, at the cost of its own ranks.

    The sum over the cells before a cell is a matrix. That over the cells after it is the identity,
    as their cores have orthonormal rows.
    """

    against_noise = "Compute the wave function with a lower tol."

    def __init__(self, p: SquaredTT) -> None:
        self.psi, self.noise = p._psi, p._noise
        self.cores = [bk.to_numpy(core) for core in self.psi.cores]

    @cached_property
    def before(self) -> list[Floats]:
        return list(accumulate(self.cores[:-1], _through, initial=np.ones((1, 1))))

    def cell_sums(self) -> list[Floats]:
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
        return _normalized(np.tensordot(table, closed, 2)).transpose(
            np.argsort(np.argsort(cells)).tolist()
        )

    def mean(self, cells: Sequence[int], rate: Rate) -> float:
        return SummedTrain(self.psi * self.psi).mean(cells, rate)

    def weight(self, event: Event) -> Weight:
        """Each cell gives a conditional probability."""
        factor: Array = np.ones((1, 1))
        mantissa, exponent, rounding = 1.0, 0, 0.0
        for core, mask in zip(self.cores, event.masks, strict=True):
            kept = core_ops.columns(core_ops.absorb(factor, core * mask[:, None]))
            if not (norm := float(np.linalg.norm(kept))):
                return Weight(0.0)
            mantissa, shift = math.frexp(mantissa * norm)
            factor, exponent = np.linalg.qr(kept / norm, mode="r"), exponent + shift
            rounding = max(rounding, ROUNDING / norm)
        return Weight(mantissa**2, 2 * exponent, rounding)

    def restricted(self, event: Event) -> TT:
        return probabilities(unchecked(TT, _masked(self.psi, event)))

    def totals(self, values: Sequence[Array]) -> Floats:
        return _totals_along(self.cores, values, lambda table, m: m.T @ (table @ m), bonds=2)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        def weights(history: Floats, cell: int) -> Floats:
            slices = self.cores[cell].transpose(1, 0, 2)
            return np.column_stack([((history @ matrix) ** 2).sum(axis=1) for matrix in slices])

        return _draws_along(self.cores, weights, count, random)

    def log_weights(self, states: Array) -> tuple[Floats, Array]:
        return 2 * _log_entries(self.cores, states)[0], np.zeros(len(states), bool)

    def rougher(self) -> Iterator[Distribution]:
        return (summed(probabilities(psi)) for psi in _roundings(self.psi, math.sqrt(self.noise)))


class SummedList(Distribution):
    """A list of states. No core is formed, and rare states keep their digits."""

    def __init__(self, p: ListedTT) -> None:
        self.p, self.noise = p, p._error  # its `_noise` also counts the rounding of the cores
        self.sizes, self.codes, self.values = p.shape, p._codes, p._values

    def _states(self, cell: int) -> Array:
        return self.codes // math.prod(self.sizes[cell + 1 :]) % self.sizes[cell]

    def _sums(self, cells: Sequence[int]) -> Floats:
        shape = [self.sizes[cell] for cell in cells]
        index = np.ravel_multi_index([self._states(cell) for cell in cells], shape)
        return np.bincount(index, self.values, math.prod(shape)).astype(float).reshape(shape)

    def cell_sums(self) -> list[Floats]:
        return [self._sums([cell]) for cell in range(len(self.sizes))]

    def joint(self, cells: Sequence[int]) -> Floats:
        return _normalized(self._sums(cells))

    def mean(self, cells: Sequence[int], rate: Rate) -> float:
        states = np.array([self._states(cell) for cell in cells])
        return float(rate.at(states) @ _normalized(self.values))

    def weight(self, event: Event) -> Weight:
        return Weight(float(self.values[event.holds(self.codes)].sum()) / _nonzero(self.p.sum()))

    def restricted(self, event: Event) -> TT:
        kept, error = event.holds(self.codes), self.weight(event).conditional(self.noise)
        values = _normalized(self.values[kept])
        return ListedTT(self.sizes, self.codes[kept], values, self.p._tol, error)

    def totals(self, values: Sequence[Array]) -> Floats:
        totals = sum(own[self._states(cell)] for cell, own in enumerate(values))
        count = sum(int(own.max()) for own in values) + 1
        return np.bincount(totals, self.values, count) / _nonzero(self.p.sum())

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, float]:
        weights = _normalized(self.values).clip(min=0)
        codes = random.choice(self.codes, count, p=_normalized(weights))
        return np.column_stack(np.unravel_index(codes, self.sizes)), float(weights.sum() - 1)

    def log_weights(self, states: Array) -> tuple[Floats, Array]:
        codes, order = np.ravel_multi_index(tuple(states.T), self.sizes), self.codes.argsort()
        places = order[self.codes.searchsorted(codes, sorter=order).clip(max=len(order) - 1)]
        weights = np.where(self.codes[places] == codes, _normalized(self.values)[places], 0)
        with np.errstate(divide="ignore"):
            return np.log(np.abs(weights)), weights < 0


def summed(p: TT) -> Distribution:
    """The solvers' way in, which never warns."""
    if isinstance(p, ListedTT):
        return SummedList(p)
    return SummedSquare(p) if isinstance(p, SquaredTT) else SummedTrain(p)


def read_distribution(p: TT) -> Distribution:
    """The sums of a train that a user has passed as a distribution; warns if it is not one."""
    if (sums := summed(p)).looks_like_a_wave_function():
        warn(
            "this train is a wave function, and its amplitudes are read as probabilities; "
            "pass sl.probabilities(psi), the distribution of its squared entries",
            UserWarning,
        )
    elif sums.cancels() and not is_watched.get():
        warn(
            "Do not trust this answer: the entries of p nearly cancel, and it is divided by their "
            "sum. A difference of distributions is no distribution; ask each one, and subtract."
        )
    return sums


def weight(p: TT, event: Event) -> Weight:
    return summed(p).weight(event)


def weights_of_totals(p: TT, values: Sequence[Array]) -> Floats:
    return summed(p).totals(values)


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    note_doubt(message)
    warnings.warn(message, category, stacklevel=levels_to_the_user())


def _totals_along(
    cores: Cores, values: Sequence[Array], carry: Callable[[Floats, Floats], Floats], bonds: int
) -> Floats:
    """`carry` takes a table past the matrix of one state. Its legs are the total and the bonds."""
    lengths = 1 + np.cumsum([own.max() for own in values])
    entries = max(int(n) * core.shape[2] ** bonds for n, core in zip(lengths, cores, strict=True))
    what = "at the ranks of p, the table of this total (give values in a larger unit, or round p)"
    validation.fits_in_memory(what, entries, LARGEST_TABLE)
    table = np.ones((1,) * (1 + bonds))
    for core, own in zip(cores, values, strict=True):
        checkpoint()
        after = np.zeros((len(table) + own.max(), *[core.shape[2]] * bonds))
        matrices = core_ops.split_scale(core)[0].transpose(1, 0, 2)
        for matrix, value in zip(matrices, own, strict=True):
            after[value : value + len(table)] += carry(table, matrix)
        table = _unit(after)
    return _normalized(table.ravel())


def _draws_along(
    cores: Cores,
    weights_at: Callable[[Floats, int], Floats],
    count: int,
    random: np.random.Generator,
) -> tuple[Array, float]:
    """`weights_at` gives, for each draw so far, the weight of each state of the next cell."""
    draws = np.empty((count, len(cores)), dtype=np.int64)
    history, gain = np.ones((count, 1)), np.ones(count)
    for cell, core in enumerate(cores):
        weights = weights_at(history, cell)
        positive = weights.clip(min=0)
        ladder = positive.cumsum(axis=1)
        draws[:, cell] = (ladder <= random.random((count, 1)) * ladder[:, -1:]).sum(axis=1)
        gain = (gain * positive.sum(axis=1) / weights.sum(axis=1)).clip(max=MOST_GAIN)
        following = np.empty((count, core.shape[2]))
        for state in np.unique(draws[:, cell]):
            chosen = draws[:, cell] == state
            following[chosen] = history[chosen] @ core[:, state]
        history = following / np.abs(following).max(axis=1, keepdims=True)
    return draws, float(gain.mean() - 1)


def _roundings(x: TT, noise: float) -> Iterator[TT]:
    yield x.round(min(noise, 0.5))
    yield x.round(rank=max(max(x.ranks) - 1, 1))


def _log_entries(cores: Cores, states: Array) -> tuple[Floats, Floats]:
    """For each row of `states`, the logarithm of the entry's magnitude, and its sign."""
    rows, logs = np.ones((len(states), 1)), np.zeros(len(states))
    for core, column in zip(cores, states.T, strict=True):
        checkpoint()
        following = np.empty((len(states), core.shape[2]))
        for state in np.unique(column):
            chosen = column == state
            following[chosen] = rows[chosen] @ core[:, state]
        largest = np.abs(following).max(axis=1)
        rows = following / np.where(largest, largest, 1)[:, None]
        with np.errstate(divide="ignore"):
            logs += np.log(largest)
    return logs, rows[:, 0]


def _masked(x: TT, event: Event) -> Cores:
    return [core * bk.asarray(m[:, None]) for core, m in zip(x.cores, event.masks, strict=True)]


def _outer_products(matrices: Sequence[Floats]) -> tuple[list[Floats], list[Floats]]:
    """For each matrix, the product of those before it and of those after it, up to factors."""
    before, _ = running_products(matrices[:-1], np.ones(1))
    after, _ = running_products([matrix.T for matrix in matrices[:0:-1]], np.ones(1))
    return before, after[::-1]


def _product(matrices: Sequence[Floats]) -> Weight:
    rows, exponent = running_products(matrices, np.ones(1))
    return Weight(float(rows[-1][0]), exponent)


def _through(table: Floats, core: Floats) -> Floats:
    """Carry two rank legs past a core and its copy, summing over the cell's states."""
    return np.tensordot(np.tensordot(table, core, 1), core, ((-3, -2), (0, 1)))


def _unit(array: Floats) -> Floats:
    return array / (np.abs(array).max() or 1.0)


def _nonzero(total: float, rounding: float = 0.0) -> float:
    if abs(total) <= rounding:
        raise ValueError("p sums to zero, so it is no distribution")
    return total


def _normalized(table: Floats) -> Floats:
    return table / _nonzero(float(table.sum()))
