"""Checks that tell a right stationary state from a wrong one. A small residual does not."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...processes.observables import SummedTrain
from ...support import backend as bk
from ...support.backend import Floats
from ...trains.core_ops import summing_to_one
from ...trains.slim_format import SlimOperator
from ...trains.tensor_train import TT, TTOperator
from ..sweep.projection import Projection, operator_directions
from .rates import Rates


class PairTables:
    """Compares distributions by the joint distributions of neighbouring cells.

    An entry's error counts relative to the entry itself, down to a floor. With stiff rates the
    floor is low, because a pair of probability 1e-9 can carry the flux that one is after.
    """

    def __init__(self, sizes: Sequence[int], weights: Sequence[Floats] | None) -> None:
        count = len(sizes)
        self.cells = [(i, (i + 1) % count) for i in range(count)] if count > 1 else [(0,)]
        self.floors: list[Floats | float] = [0.1] * count
        if weights is not None:
            products = (
                reduce(np.multiply.outer, (weights[i] for i in pair)) for pair in self.cells
            )
            self.floors = [1e-4 / product**2 for product in products]

    def of(self, p: TT) -> list[Floats]:
        train = SummedTrain(p)
        return [train.joint(cells) for cells in self.cells]

    def difference(self, first: Sequence[Floats], second: Sequence[Floats]) -> float:
        return max(
            float((np.abs(a - b) / (np.abs(b) + floor)).max())
            for a, b, floor in zip(first, second, self.floors, strict=True)
        )

    def negativity(self, tables: Sequence[Floats]) -> float:
        return self.difference(tables, [table.clip(min=0) for table in tables])


def is_uniform_ring(A: TTOperator) -> bool:
    """Then every bond must have the same joint distribution."""
    return (
        isinstance(A, SlimOperator)
        and A.cyclic
        and all(len(set(map(id, blocks))) == 1 for blocks in (A.S, A.L))
    )


def flux_imbalance(A: TTOperator, p: TT, rates: Rates) -> float:
    """How far the flow into a state of a cell is from the flow out, relative to both."""
    cores = summing_to_one(p.cores)
    ones = [bk.ones(1, size, 1) for size in p.shape]
    projection, worst = Projection(operator_directions(A), ones, cores), 0.0
    for cell, core in enumerate(cores):
        masks = bk.eye(core.shape[1])[:, :, None]
        flows = np.column_stack(
            [bk.to_numpy(projection.apply(cell, core * m)).ravel() for m in masks]
        )
        flows = flows - np.diag(np.diag(flows))  # to, from
        arriving, leaving = flows.sum(axis=1), flows.sum(axis=0)
        gross = np.abs(arriving) + np.abs(leaving)
        floor = 1e-2 * gross.max() + 1e-9 * rates.fastest + 1e-300
        worst = max(worst, float((np.abs(arriving - leaving) / (gross + floor)).max()))
        if cell < len(cores) - 1:
            projection.advance(cell, ones[cell], core)
    return worst


def variation(first: TT, second: TT) -> float:
    """The largest total variation between their marginals of one cell."""
    pairs = zip(SummedTrain(first).marginals(), SummedTrain(second).marginals(), strict=True)
    return float(np.max([np.abs(a - b).sum() for a, b in pairs])) / 2
