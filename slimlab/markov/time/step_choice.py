"""The steps of a run under control: how they fit the grid, and how they change."""

import math
from typing import NamedTuple

import numpy as np

from ...core.support.backend import Floats
from .grid import Grid
from .record import Goal
from .scheme import AdaptiveScheme

SPANS = (4, 2)  # how many short intervals the companions may take in one step
FOR_TAILS = 16  # how much shorter the shortest step may be for a watched quantity
USUAL_ACCURACY = 0.02  # for which a scheme gives its least scale
MOST_SHORTENING, LEAST_SHORTENING, MOST_LENGTHENING = 0.5, 0.8, 2.0  # of the steps, at once


class Block(NamedTuple):
    """Intervals that are taken at once."""

    first: int
    intervals: int
    pieces: int  # steps of the main run in each
    tau: float  # the size and the number of the companions' steps through all of them
    steps: int

    @property
    def end(self) -> int:
        return self.first + self.intervals


class StepChoice:
    """In each interval the companions' step is at most a scale times the scheme's suggestion.

    `room` is always the factor by which the error of the time step should change.
    """

    def __init__(self, scheme: AdaptiveScheme, grid: Grid, *, is_watched: bool) -> None:
        """A watched quantity is measured after every interval, and may need far shorter steps."""
        self._scheme, self._lengths, self._spans = scheme, grid.lengths, () if is_watched else SPANS
        self._least_scale = scheme.least_scale / (FOR_TAILS if is_watched else 1)
        self._most_shortening = MOST_SHORTENING ** (1 + is_watched)
        starts = np.append(0.0, grid.ends)[:-1].tolist()
        self._suggested = np.array([2 * scheme.first_step(start) for start in starts])
        self._scales, self._most_growth = np.ones(len(starts)), scheme.most_growth

    def plan(self, done: int) -> Block:
        longest = float(self._scales[done] * self._suggested[done]) * (1 + 1e-9)
        for count in self._spans:
            spanned = self._lengths[done : done + count]
            # Nothing is measured inside a block, and errors change quickest at the start.
            if len(spanned) == count and spanned.max() <= 2 * spanned.min() and count <= done:
                steps = max(math.ceil(spanned.sum() / longest), 1)
                if steps == 1 or (count == 2 and steps % 2 and spanned[0] == spanned[1]):
                    return Block(done, count, steps, float(spanned.sum()) / steps, steps)
        length = float(self._lengths[done])
        steps = max(math.ceil(length / longest), 1)
        return Block(done, 1, 2 * steps, length / steps, steps)

    def to_come(self, done: int) -> Floats:
        """About how many steps the companions will take in each of the remaining intervals."""
        longest = self._scales[done:] * self._suggested[done:]
        return np.asarray(np.ceil(SPANS[0] * self._lengths[done:] / longest) / SPANS[0])

    def lengthen(self, block: Block, room: float, longest: float) -> None:
        """After this block, if there is room."""
        tau = min(block.tau * min(self._factor(room), MOST_LENGTHENING), longest)
        scale = min(tau / self._suggested[block.first], self._most_growth)
        self._scales[block.end :] = max(scale, self._scales[block.first])

    def shorten(self, block: Block, room: float, goal: Goal) -> None:
        """After this block, ahead of need."""
        scale = max(self._factor(room), MOST_SHORTENING) * self._scale_of(block)
        self._scales[block.end :] = max(scale, min(self._scales[block.first], self._least(goal)))

    def give_up_growth(self) -> bool:
        """Keep to the first size of step from now on, and say whether that changes anything.

        Long steps can magnify what was truncated, which looks like too low a rank. A scheme with
        no limit on its growth is stable at any step, so its steps stay as they are.
        """
        if math.isinf(self._most_growth) or self._scales.max() <= 1:
            return False
        self._scales, self._most_growth = self._scales.clip(max=1), 1.0
        return True

    def can_shorten(self, block: Block, goal: Goal) -> bool:
        return bool(self._scales[block.first] > self._least(goal))

    def shorten_from(self, done: int, failed: Block, room: float) -> None:
        """For another try at the intervals after `done`."""
        factor = min(max(self._factor(room), self._most_shortening), LEAST_SHORTENING)
        scale = factor * min(self._scale_of(failed), self._scales[failed.first])
        self._scales[done:] = self._scales[done:].clip(max=scale)

    def _factor(self, room: float) -> float:
        return float(room ** (1 / self._scheme.order))

    def _scale_of(self, block: Block) -> float:
        return float(block.tau / self._suggested[block.first])

    def _least(self, goal: Goal) -> float:
        return self._least_scale * math.sqrt(goal.time_error / USUAL_ACCURACY)
