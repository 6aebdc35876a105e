"""Steps and ranks that meet an accuracy: when the measured error is too large, its cause is refined
and the run goes back."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...support.backend import Floats
from ..arguments import RANK_LIMIT
from .companions import RANK_RATIO, Block, Companions, Runs
from .grid import Grid
from .record import Goal, Record
from .scheme import AdaptiveScheme, Ranks

# How many short intervals the companions may take at once. Eight would save a seventh of the work,
# but their own error can send a run back that was good, and they see less of the rank's.
SPANS = (4, 2)
LOOK_BACK = 8  # intervals: four doublings of the time
LOOK_AHEAD = 8  # intervals for which a rising error is expected to go on rising
UNSTABLE = 0.5  # a distance that only a blown-up step explains
BEYOND_TRUST = 3.0  # times the trusted step; the gain shrinks on the way
USUAL_ACCURACY = 0.02  # for which a scheme gives its least scale
# Shares of the accuracy:
MARGIN = 0.75  # where the solver is free to, it stays below this, as an estimate may be low
SAFE = 0.4  # below this error, the runs are worth going back to
RANK_WARNING = 0.4  # above this error of the rank, it is raised before the runs have to go back
AIM = 0.45  # for the error of the time step, when steps are shortened or lengthened


class ControlledRun:
    """Fills a record, and may take back part of it to do it better.

    Of the `schemes`, a later one takes over where shorter steps do not help the one before.
    """

    def __init__(
        self, schemes: Iterator[AdaptiveScheme], record: Record, grid: Grid, goal: Goal
    ) -> None:
        self.record, self.grid, self.goal, self._schemes = record, grid, goal, schemes
        scheme = next(schemes)
        start = scheme.encode(record.start)
        self._begin(scheme, Runs(0, start, start, start, start))

    def _begin(self, scheme: AdaptiveScheme, origin: Runs) -> None:
        self.scheme, goal = scheme, self.goal
        most = goal.rank or (RANK_LIMIT if goal.tol else min(goal.most_rank, scheme.most_rank))
        fixed = goal.rank is not None and goal.tol is None
        self.ranks = Ranks(most if fixed else min(scheme.first_rank, most), most, goal.tol)
        self._companions = Companions(scheme, self.record, self.grid)
        self._companions.other_is_higher = goal.rank is not None and most <= 3
        # Where to go back to at worst and at first, and where another scheme would take over.
        self._origin = self._safe = self._good = self._now = origin
        self._scales = np.ones(len(self.grid.lengths))  # of the first step, in each interval
        self._furthest, self._failed_at, self._rank_warning = 0, 0, RANK_WARNING
        self._ceiling, self._has_grown = scheme.most_growth, False

    def _hand_over(self, scheme: AdaptiveScheme) -> None:
        """The new scheme goes on from the last runs that were well inside the goal."""
        good = self._good
        main, coarse, other = (
            scheme.encode(self.scheme.decode(s)) for s in (good.main, good.coarse, good.other)
        )
        self._begin(scheme, good._replace(main=main, coarse=coarse, other=other, rival=other))

    def advance_to(self, done: int) -> None:
        while self._now.done < done:
            block = self._plan()
            steps, runs = self._companions.attempt(self._now, block, self.ranks)
            if self._refine(runs, block):
                self._go_back(runs.done)
                continue
            for step in steps:
                self.record.add(self.scheme, step, runs.errors)
            if runs.done > self._furthest:
                self._furthest = runs.done
                self._grow(runs, block)
            self._anticipate_rank(runs)
            self._now = runs
            if runs.errors.total <= SAFE * self.goal.accuracy:
                unprobed = self.scheme.rival and runs.probed < self.grid.ends[runs.done - 1]
                self._good = self._good if unprobed else runs
                self._safe = runs if runs.done >= self._failed_at else self._safe

    @property
    def _limit(self) -> float:
        # A rival's distance needs no margin, as it holds the errors of both windows.
        free = self.goal.rank is None and self.scheme.rival is None
        return self.goal.accuracy * (MARGIN if free else 1)

    def extrapolated(self, done: int) -> Floats | None:
        """The marginals with the error of the time step taken out, if the runs are at `done`."""
        return self._companions.extrapolated(self._now) if self._now.done == done else None

    def _first_step(self) -> float:
        """For the companions."""
        done = self._now.done
        return 2 * self.scheme.first_step(float(self.grid.ends[done] - self.grid.lengths[done]))

    def _plan(self) -> Block:
        done = self._now.done
        longest = float(self._scales[done]) * self._first_step() * (1 + 1e-9)
        for count in SPANS:
            spanned = self.grid.lengths[done : done + count]
            # Nothing is measured inside a block, and errors change quickest at the start.
            if len(spanned) == count and spanned.max() <= 2 * spanned.min() and count <= done:
                steps = max(math.ceil(spanned.sum() / longest), 1)
                if steps == 1 or (count == 2 and steps % 2 and spanned[0] == spanned[1]):
                    return Block(count, steps, float(spanned.sum()) / steps, steps)
        length = float(self.grid.lengths[done])
        steps = max(math.ceil(length / longest), 1)
        return Block(1, 2 * steps, length / steps, steps)

    def _can_shorten(self) -> bool:
        """What much shorter steps did not mend has another cause."""
        least = self.scheme.least_scale * math.sqrt(self.goal.time_error / USUAL_ACCURACY)
        return bool(self._scales[self._now.done] > least)

    def _refine(self, runs: Runs, block: Block) -> bool:
        """If the errors are too large, and something helps, do that."""
        (time, rank, negativity), goal = runs.errors, self.goal
        too_large = runs.errors.total > self._limit or negativity > goal.negativity
        if not too_large and time <= goal.step_tol:
            return False
        # Companions that are far off the main run differ from each other for that reason too.
        far_off = runs.distance > max(min(rank, UNSTABLE), 2 * goal.accuracy)
        by_time = (
            not too_large
            or time > rank
            or (far_off and (self.scheme.order > 2 or runs.distance > UNSTABLE))
        )
        stuck = by_time and not self._can_shorten() and time > goal.time_error
        if stuck and (scheme := next(self._schemes, None)):
            self._hand_over(scheme)
            return True
        if not math.isfinite(time) and not self._can_shorten():
            raise FloatingPointError("the run broke down even at short steps; try a higher rank")
        if not (by_time and self._can_shorten()) and self._raise_rank():
            return True
        if not self._can_shorten() or not (by_time or rank < 0.75 * goal.accuracy < 3 * time):
            return False
        factor = (AIM * goal.time_error / max(time, 1e-300)) ** (1 / self.scheme.order)
        scale = min(block.tau / self._first_step(), self._scales[self._now.done])
        # Steps that grow with the time were far shorter long before, and need no shortening there.
        first = 0 if self.scheme.most_growth > 1 else max(self._now.done - LOOK_BACK, 0)
        self._scales[first:] = np.minimum(self._scales[first:], scale * min(max(factor, 0.5), 0.8))
        if runs.wide:  # that gain would not hold for the shorter steps
            self._safe = self._origin
        if self._has_grown:  # so that growth was a mistake
            self._ceiling = float(self._scales[self._now.done])
        return True

    def _go_back(self, failed_at: int) -> None:
        # An old error may have been magnified since, so a second try goes back to the start.
        self._now, self._failed_at = self._safe, failed_at
        self._safe, self._rank_warning = self._origin, RANK_WARNING
        self._good = self._good if self._good.done <= self._now.done else self._now
        self.record.cut_back(self._now.done)

    def _raise_rank(self) -> bool:
        if self.ranks.rank < self.ranks.most:
            rank = min(math.ceil(RANK_RATIO * self.ranks.rank), self.ranks.most)
            self.ranks = replace(self.ranks, rank=rank)
            return True
        if self._companions.other_is_higher or self.goal.rank is None:
            return False
        # The lower rank may be to blame, and only a higher one can tell.
        self._companions.other_is_higher, self._safe = True, self._origin
        return True

    def _anticipate_rank(self, runs: Runs) -> None:
        share, left = runs.errors.rank / self.goal.accuracy, len(self._scales) - runs.done
        rise = (runs.errors.total - self._now.errors.total) / (runs.done - self._now.done)
        doomed = runs.errors.total + rise * left > self._limit
        if share > self._rank_warning and doomed and self.ranks.rank < self.ranks.most:
            self._raise_rank()
            self._rank_warning = share + RANK_WARNING / 2

    def _grow(self, runs: Runs, block: Block) -> None:
        """Lengthen the steps to come, if the error would then still be well inside the goal."""
        if block.pieces == 1 and self.scheme.order > 2:
            return  # only the companions would gain, and they would risk blowing up
        rise = max(runs.errors.time - self._now.errors.time, 0) / block.intervals
        expected = runs.errors.time + rise * min(len(self._scales) - runs.done, LOOK_AHEAD)
        room = AIM * self.goal.time_error / (expected or 1e-300)
        # Steps of a high order are near their limit of stability, where errors rise yet faster.
        longer = block.tau * min(room ** (1 / (2 * self.scheme.order - 2)), 2.0)
        scale = min(longer, BEYOND_TRUST * self._companions.trusted_step()) / self._first_step()
        if min(scale, self._ceiling) > self._scales[self._now.done]:
            self._scales[runs.done :], self._has_grown = min(scale, self._ceiling), True
