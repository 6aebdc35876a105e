"""The weight of an event and of each value of a total, in the three kinds of train.

Sums over a thousand cells leave the range of a float, so a power of two is split off.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT
from ...core.trains.wave_functions import SquaredTT
from ..listed import ListedTT
from ..processes.events import Event
from .sums import SUMS_TO_ZERO, outer_sums

ROUNDING = 1e-14  # of a sum, against the magnitudes of its terms


class Weight(NamedTuple):
    """A share of the sum of a train."""

    mantissa: float
    exponent: int = 0
    rounding: float = 0.0  # the relative error that cancellation may have caused
    negative: float = 0.0  # the most negative weight of an event that differs in one cell, relative

    @property
    def value(self) -> float:
        return core_ops.to_float(self.mantissa, self.exponent)

    def over(self, other: "Weight") -> float:
        return core_ops.to_float(self.mantissa / other.mantissa, self.exponent - other.exponent)


def weight(p: TT, event: Event) -> Weight:
    if isinstance(p, ListedTT):
        return Weight(float(p._values[event.holds(p._codes)].sum()) / _nonzero(p.sum()))
    if isinstance(p, SquaredTT):
        return _of_squares([bk.to_numpy(core) for core in p._psi.cores], event.masks)
    cores = [bk.to_numpy(core) for core in p.cores]
    whole = _product([core.sum(axis=1) for core in cores])
    _nonzero(whole.mantissa)
    matrices = [mask @ core for mask, core in zip(event.masks, cores, strict=True)]
    part = _product(matrices)
    if not part.mantissa:
        return Weight(0.0)
    before, after = outer_sums(matrices)
    rounding = negative = 0.0
    for left, core, mask, right in zip(before, cores, event.masks, after, strict=True):
        table = left @ (core @ right)
        own = float(table @ mask) or 1e-300
        terms = float(np.abs(left) @ (np.abs(core) @ np.abs(right)) @ mask)
        rounding = max(rounding, ROUNDING * terms / abs(own))
        negative = max(negative, -float((table * np.sign(own)).min()) / abs(own))
    return Weight(
        part.mantissa / whole.mantissa, part.exponent - whole.exponent, rounding, negative
    )


def _nonzero(total: float) -> float:
    if not total:
        raise ValueError(SUMS_TO_ZERO)
    return total


def _product(matrices: Sequence[Floats]) -> Weight:
    rows, exponent = core_ops.running_products(matrices, np.ones(1))
    return Weight(float(rows[-1][0]), exponent)


def _of_squares(cores: Sequence[Floats], masks: Sequence[Floats]) -> Weight:
    """The cores have orthonormal rows, so each step gives a conditional probability."""
    factor: Array = np.ones((1, 1))
    mantissa, exponent, rounding = 1.0, 0, 0.0
    for core, mask in zip(cores, masks, strict=True):
        kept = core_ops.columns(core_ops.absorb(factor, core * mask[:, None]))
        if not (norm := float(np.linalg.norm(kept))):
            return Weight(0.0)
        mantissa, shift = math.frexp(mantissa * norm)
        factor, exponent = np.linalg.qr(kept / norm, mode="r"), exponent + shift
        rounding = max(rounding, ROUNDING / norm)
    return Weight(mantissa**2, 2 * exponent, rounding)


def weights_of_totals(p: TT, values: Sequence[Array]) -> Floats:
    """`values` has a whole number for each state of each cell."""
    count = sum(int(own.max()) for own in values) + 1
    if isinstance(p, ListedTT):
        states = np.unravel_index(p._codes, p.shape)
        totals = sum(own[state] for own, state in zip(values, states, strict=True))
        return np.bincount(totals, p._values, count) / _nonzero(p.sum())
    is_squared = isinstance(p, SquaredTT)
    cores = p._psi.cores if isinstance(p, SquaredTT) else p.cores
    table = np.ones((1,) * (2 + is_squared))  # the total so far, and one bond or two
    for core, own in zip(map(bk.to_numpy, cores), values, strict=True):
        checkpoint()
        after = np.zeros((len(table) + own.max(), *[core.shape[2]] * (1 + is_squared)))
        for matrix, value in zip(
            core_ops.split_scale(core)[0].transpose(1, 0, 2), own, strict=True
        ):
            moved = table @ matrix
            after[value : value + len(table)] += matrix.T @ moved if is_squared else moved
        table = after / (np.abs(after).max() or 1.0)
    return table.ravel() / _nonzero(float(table.sum()))
