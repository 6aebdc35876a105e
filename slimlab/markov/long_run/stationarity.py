"""Checks that tell a right stationary state from a wrong one. A small residual does not.

The last is whether the distribution of a total over the lattice is stationary. Fast jumps that
conserve a total can lock the sweeps. A change to its distribution that the frames hold only roughly
upsets those jumps, so none is made, and several ranks agree on a wrong answer.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.environments import Projection, operator_directions
from ...core.slim import SlimOperator
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import summing_to_one
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..questions.distance import likely_totals
from ..questions.sums import SummedTrain

MILD_FLOOR, STIFF_FLOOR = 0.1, 1e-4
BRISK = 1e-3  # of the fastest rate; if every state has this flow, no slow rate makes it stiff
FREQUENCIES = 10
WAVE_SHARE = 0.6  # of a wave's error, in the total variation
TILT_SHARE = 0.02  # enough to outlast a truncation


class PairTables:
    """The joint distributions of neighbouring cells, by which two answers are compared.

    An entry's error counts relative to the entry itself, down to a floor. With stiff rates the
    floor is low, because a pair of probability 1e-9 can carry the flux that one is after.
    """

    def __init__(
        self, p: TT, weights: Sequence[Floats] | None, harmless: float, *, chain: bool
    ) -> None:
        """No floor need be lower than the `harmless` probability."""
        train, count = SummedTrain(p), len(p.shape)
        pairs = [(i, (i + 1) % count) for i in range(count - chain)] if count > 1 else [(0,)]
        self.tables = [train.joint(pair) for pair in pairs]
        self.floors: list[Floats | float] = [MILD_FLOOR] * len(pairs)
        if weights is not None and harmless < BRISK:
            products = (reduce(np.multiply.outer, (weights[i] for i in pair)) for pair in pairs)
            self.floors = [np.maximum(STIFF_FLOOR / product**2, harmless) for product in products]

    def difference(self, others: Sequence[Floats]) -> float:
        return self._relative(others, self.tables)

    def negativity(self) -> float:
        return self._relative(self.tables, [table.clip(min=0) for table in self.tables])

    def asymmetry(self) -> float:
        return self._relative(self.tables, [np.mean(self.tables, axis=0)] * len(self.tables))

    def _relative(self, tables: Sequence[Floats], standards: Sequence[Floats]) -> float:
        parts = zip(tables, standards, self.floors, strict=True)
        return float(np.max([(np.abs(a - b) / (np.abs(b) + floor)).max() for a, b, floor in parts]))


def is_uniform_ring(A: TTOperator) -> bool:
    """Then every bond must have the same joint distribution."""
    return (
        isinstance(A, SlimOperator)
        and A.cyclic
        and all(len(set(map(id, blocks))) == 1 for blocks in (A.S, A.L))
    )


def state_flows(A: TTOperator, p: TT) -> list[Floats]:
    """For each cell, the flow into each of its states, and below it the flow out."""
    cores = summing_to_one(p.cores)
    ones = [bk.ones(1, size, 1) for size in p.shape]
    projection, result = Projection(operator_directions(A), ones, cores), []
    for cell, core in enumerate(cores):
        masks = bk.eye(core.shape[1])[:, :, None]
        flows = np.column_stack(
            [bk.to_numpy(projection.apply(cell, core * m)).ravel() for m in masks]
        )
        flows = flows - np.diag(np.diag(flows))  # to, from
        result.append(np.array([flows.sum(axis=1), flows.sum(axis=0)]))
        if cell < len(cores) - 1:
            projection.advance(cell, ones[cell], core)
    return result


def flux_imbalance(flows: Sequence[Floats], fastest: float) -> float:
    """How far the flow into a state of a cell is from the flow out, relative to both."""
    worst = 0.0
    for arriving, leaving in flows:
        gross = np.abs(arriving) + np.abs(leaving)
        floor = 1e-2 * gross.max() + 1e-9 * fastest + 1e-300
        worst = max(worst, float((np.abs(arriving - leaving) / (gross + floor)).max()))
    return worst


class Drift(NamedTuple):
    error: float  # in total variation, of the total that has furthest to go
    phases: list[Floats]  # what each state of each cell adds to θ times that total


def drift_of_totals(A: TTOperator, p: TT) -> Drift:
    """From the mean of the wave exp(i θ total), for several totals and frequencies θ.

    Its error is its drift over its rate of relaxation. That rate is about the one at which jumps
    change the wave, over its variance.
    """
    frequencies = np.geomspace(math.pi, 2 / sum(p.shape), FREQUENCIES)[:, None, None]
    mean, phases = np.ones((1, 1), complex), []
    moved = np.ones((2, 1, 1, 1), complex)  # drift or jumps, the wave, the bonds of A and of p
    cores = map(bk.to_numpy, summing_to_one(p.cores))
    for cell, (operator, core) in enumerate(zip(A.cores, cores, strict=True)):
        checkpoint()
        phases.append((frequencies * likely_totals(p.shape, cell)).reshape(-1, core.shape[1]))
        waves = np.exp(1j * phases[-1])
        mean = np.einsum("wn,wnb->wb", waves, np.tensordot(mean, core, 1))
        arriving = np.tensordot(waves, bk.to_numpy(operator), (1, 1))
        both = np.stack([arriving, arriving * waves.conj()[:, None, :, None]])
        opened = np.tensordot(moved, core, 1).reshape(*moved.shape[:2], -1, core.shape[2])
        moved = both.reshape(2, len(waves), -1, both.shape[-1]).swapaxes(2, 3) @ opened
    drifts, jumps = np.abs(moved[0].ravel()), np.abs(moved[1].real.ravel())
    variances = (1 - np.abs(mean.ravel()) ** 2).clip(min=0)
    errors = drifts * variances / (jumps + 1e-12 * jumps.max() + 1e-300)
    worst = int(errors.argmax())
    return Drift(WAVE_SHARE * float(errors[worst]), [table[worst] for table in phases])


def unlocked(p: TT, drift: Drift) -> TT:
    """Mixed with copies in which the total is higher and lower. The fast jumps keep these too."""
    steepest = max(float(np.abs(table).max()) for table in drift.phases)
    mixture = p
    for slope in np.array([-0.7, 0.7]) / max(steepest, 1):
        factors = (bk.asarray(np.exp(slope * table)[:, None]) for table in drift.phases)
        cores = [core * factor for core, factor in zip(p.cores, factors, strict=True)]
        mixture = mixture + TILT_SHARE * unchecked(TT, summing_to_one(cores))
    return mixture
