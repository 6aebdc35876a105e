"""The times at which a run pauses."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from ...core.support import validation
from ...core.support.backend import Array, Floats

MOST_OCTAVES = 100


class Grid(NamedTuple):
    """Intervals in a row. The user gets the states at the ends of the `recorded` ones."""

    lengths: Floats
    ends: Floats
    recorded: Array  # indices, in rising order

    @staticmethod
    def of(lengths: Any) -> "Grid":
        lengths = np.array(lengths, dtype=float)
        ends = np.cumsum(lengths, dtype=np.longdouble).astype(float)
        return Grid(lengths, ends, np.arange(len(lengths)))

    @staticmethod
    def growing(duration: float, shortest: float, parts: int) -> "Grid":
        """From about `shortest`, two intervals to each doubling of the time, up to 1 / `parts`."""
        longest = duration / parts
        octaves = min(max(math.ceil(math.log2(longest / shortest)), 0), MOST_OCTAVES)
        rising = np.repeat(longest * 2.0 ** np.arange(-octaves, 1), 2)
        grid = Grid.of([*rising[:2], *rising, *[longest] * (parts - 4)])
        grid.ends[-1] = duration
        return grid

    def with_lead_in(self, shortest: float) -> "Grid":
        """Cut up any interval that is longer than all the time before it, as at the start."""
        cut = np.flatnonzero(self.lengths > np.maximum(self.ends - self.lengths, shortest) * 1.01)
        pieces, counts = list(self.lengths[:, None]), np.ones(len(self.lengths), int)
        for index in cut:
            before = self.ends[index] - self.lengths[index]
            pieces[index] = Grid.growing(self.lengths[index], max(shortest, before / 2), 4).lengths
            counts[index] = len(pieces[index])
        finer, places = Grid.of(np.concatenate([[], *pieces])), np.cumsum(counts) - 1
        finer.ends[places] = self.ends
        return finer._replace(recorded=places[self.recorded])

    @property
    def duration(self) -> float:
        return float(self.ends[-1]) if len(self.ends) else 0.0


def step_sizes(tau: Any, steps: Any, t_end: Any) -> list[float]:
    """What the arguments of `evolve` ask for. With `t_end` alone that is one interval."""
    if t_end is not None:
        t_end = validation.positive("t_end", t_end)
        if steps is not None:
            raise ValueError("give steps or t_end, not both")
        if tau is None:
            return [t_end]
        tau = validation.positive("tau", tau)
        whole = math.floor(t_end / tau + 1e-9)
        rest = t_end - whole * tau
        return [tau] * whole + ([rest] if rest > 1e-9 * tau or not whole else [])
    if tau is None:
        raise ValueError("give tau and steps, or t_end to have the steps chosen")
    if isinstance(tau, numbers.Number | str) or getattr(tau, "ndim", None) == 0:
        return [validation.positive("tau", tau)] * validation.integer("steps", steps, 0)
    sizes = [validation.positive("each tau", size) for size in validation.listed("tau", tau)]
    if steps is not None and steps != len(sizes):
        raise ValueError(f"steps is {steps}, but tau lists {len(sizes)} step sizes")
    return sizes
