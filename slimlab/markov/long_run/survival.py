"""The survival curve of the small model that one cell's frames make of a process."""

import math
from typing import NamedTuple

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Floats
from .two_sided import LocalOperator

SHIFT_RATIO, MOMENTS = 3.0, 2  # of the rational Krylov space: its shifts, and the solves for each
STAGES = 8
NOTICEABLE = 1e-3  # of the probability


class Curve(NamedTuple):
    survival: Floats
    shifts: list[float]  # for implicit Euler steps that pass through the times at which it bends


def survival_curve(
    B: LocalOperator, vectors: list[Floats], times: Floats, *, mean: float, fastest: float
) -> Curve:
    """`vectors` are the start, the vector that sums, and any that the model should contain."""
    start, ones = vectors[:2]
    highest = min(30 / times[times > 0].min(), fastest)
    lowest = min(1 / max(times.max(), mean), highest)
    shifts = np.geomspace(lowest, highest, math.ceil(math.log(highest / lowest, SHIFT_RATIO)) + 1)
    for shift in shifts.tolist():
        vectors = [
            *vectors,
            *B.steps(start, [shift] * MOMENTS),
            *B.T.steps(ones, [shift] * MOMENTS),
        ]
    basis, sizes, _ = bk.svd(np.column_stack([v.ravel() / (bk.norm(v) or 1) for v in vectors]))
    basis = basis[:, sizes > 1e-12]
    moved = np.column_stack([(B @ column.reshape(start.shape)).ravel() for column in basis.T])
    rates, modes = np.linalg.eig(basis.T @ moved)
    shares = (ones.ravel() @ basis @ modes) * np.linalg.solve(modes, basis.T @ start.ravel())
    is_true = rates.real * times.max() < 0.1  # the process has no mode that grows
    rates, shares = rates[is_true], shares[is_true]
    survival = (np.exp(np.outer(times, rates)) @ shares).real
    # The chance to arrive before a clock of each rate rings, beside that of an exponential wait.
    arrived = 1 - shifts * (shares / (shifts[:, None] - rates)).sum(axis=1).real
    differs = np.abs(arrived - 1 / (1 + shifts * mean)) > NOTICEABLE
    is_likely = np.minimum.accumulate(arrived) > 10 * NOTICEABLE
    return Curve(survival, _stages(shifts[differs & is_likely], mean))


def _stages(telling: Floats, mean: float) -> list[float]:
    """In pairs, as equal shifts share their preconditioner."""
    if not len(telling):
        return []
    first = max(2 * telling[-1], STAGES / mean)
    doublings = math.log2(first / min(first, max(STAGES / mean, telling[0])))
    halvings = np.linspace(0, doublings, STAGES // 2).round().repeat(2)
    return list(map(float, first / 2**halvings))
