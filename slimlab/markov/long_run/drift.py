"""Whether the distribution of a total over the lattice is stationary.

Fast jumps that conserve a total can lock the sweeps. A change to its distribution that the frames
hold only roughly upsets those jumps, so none is made, and several ranks agree on a wrong answer.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import summing_to_one
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..questions.distance import likely_totals

FREQUENCIES = 10
WAVE_SHARE = 0.6  # of a wave's error, in the total variation
TILT_SHARE = 0.02  # enough to outlast a truncation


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
