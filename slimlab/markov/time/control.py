"""Steps and ranks that meet an accuracy.

The run goes on block by block, and its companions measure the error after each. If that is within
the goal, the steps and the ranks are steered so that it stays there. If not, its larger cause is
refined, and the run goes back.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.support.backend import Floats
from ...core.trains.tensor_train import TT
from ..watching import Watched
from .companions import Companions, Runs
from .grid import Grid
from .groups import in_groups
from .rank_choice import RankChoice
from .record import Errors, Goal, Record
from .scheme import AdaptiveScheme, Step
from .step_choice import Block, StepChoice
from .truncation import Ranks

BEYOND_TRUST = 3.0  # times the trusted step; the gain shrinks on the way
STEER_EVERY = 1.25  # a factor of time; over less, the rise of an error is mostly noise
WATCH_SECONDS, WATCH_RUNS = 3.0, 6  # as forecast; a watched quantity may cost the larger of these
# Shares of the accuracy:
MARGIN = 0.9  # where the solver is free to, it stays below this, as an estimate may be low
HOPELESS = 0.75  # shorter steps cannot make up for a rank whose error is above this
AIM = 0.55  # for the error of each cause; runs that are within it are worth going back to
TRIFLE = 0.25  # a rise by less is no reason to refine ahead of time


class ControlledRun:
    """Fills a record, and may take back part of it to do it better.

    Of the `schemes`, a later one takes over where shorter steps do not help the one before.
    """

    def __init__(
        self,
        schemes: Iterator[AdaptiveScheme],
        record: Record,
        grid: Grid,
        goal: Goal,
        *,
        discounted: bool,
    ) -> None:
        self.record, self.grid, self.goal, self._schemes = record, grid, goal, schemes
        self._began_discounted = discounted
        self._spent = self._last_step = self._first_run = 0.0
        self._begin(next(schemes), Runs(0, []), [record.start], discounted)

    def _begin(
        self, scheme: AdaptiveScheme, runs: Runs, trains: Sequence[TT], discounted: bool
    ) -> None:
        if self.goal.rank is None and self.goal.tol is None:
            scheme = in_groups(scheme)
        self.scheme = scheme
        self._steps = StepChoice(scheme, self.grid, is_watched=self.goal.watch is not None)
        self._ranks = RankChoice(scheme, self.goal, discounted=discounted)
        self._companions = Companions(scheme, self._ranks, self.record, self.grid)
        states = [scheme.encode(p) for p in trains]
        states += states[-1:] * (3 + (scheme.rival is not None) - len(states))
        self._now = self._steered = runs._replace(states=states)
        self._safe = self._origin = self._now  # where to go back to at first, and at worst
        self._failed_at = 0
        self.record.cut_back(runs.done)

    @property
    def ranks(self) -> Ranks:
        return self._ranks.main

    def advance(self) -> None:
        """One attempt at the next block. If it fails, the record may end earlier than before."""
        block = self._steps.plan(self._now.done)
        steps, runs = self._companions.attempt(self._now, block)
        is_new = not math.isclose(block.tau, self._last_step)
        fine, self._last_step = block.intervals * block.pieces, block.tau
        self._spent += self._companions.seconds(fine, block.steps, is_new, runs.rank)
        if runs.done == len(self.grid.lengths):
            self._first_run = self._first_run or self._spent
        if self._watches(runs):  # nothing has been checked for it on the way
            self._safe = self._origin
        if self._meets_goal(runs) or not self._try_again(runs, block):
            self._accept(steps, runs, block)

    @property
    def expected_seconds(self) -> float:
        """Of the work so far, and of the rest at the present steps and rank. No clock is read."""
        coarse = self._steps.to_come(self._now.done)
        fine, rank = float(np.ceil(2 * coarse).sum()), max(self._now.rank, self.ranks.least)
        sizes = len(np.unique(np.log2(self.grid.lengths[self._now.done :] / coarse).round()))
        return self._spent + self._companions.seconds(fine, float(coarse.sum()), sizes, rank)

    def tighten(self, goal: Goal) -> None:
        """From now on. The errors so far get one chance to fade, before the run starts again."""
        self.goal, self._safe = goal, self._now

    def extrapolated(self, done: int) -> Floats | None:
        """The marginals with the error of the time step taken out, if the runs are at `done`."""
        return self._companions.extrapolated(self._now) if self._now.done == done else None

    def _errors(self, runs: Runs) -> Errors:
        """Of the marginals or of the questions, whichever are nearer to their limit."""
        weight = self.goal.accuracy / self.goal.joint_accuracy
        errors = np.maximum(runs.errors, np.multiply(weight, runs.joint))
        return Errors(*np.maximum(errors, runs.watched if self._watches(runs) else 0).tolist())

    def _watches(self, runs: Runs) -> bool:
        """The watched quantity counts at the last time, until it has cost too much."""
        is_last = self.goal.watch is not None and runs.done == len(self.grid.lengths)
        budget = max(WATCH_SECONDS, WATCH_RUNS * self._first_run)
        # Shorter steps are sure to help, but a higher rank is not.
        budget *= 4 if runs.watched.time > runs.watched.rank else 1
        return is_last and self._spent <= budget

    def _meets_goal(self, runs: Runs) -> bool:
        goal = self.goal
        return (
            self._errors(runs).total <= goal.accuracy * (MARGIN if goal.rank is None else 1)
            and runs.errors.time <= goal.step_tol
            and runs.negativity <= goal.negativity
        )

    def _accept(self, steps: Sequence[Step], runs: Runs, block: Block) -> None:
        if not steps:
            raise FloatingPointError("the run broke down even at short steps; try a higher rank")
        # Discounts can spoil a sharp total at every rank alike, so no comparison bounds that.
        gave_up_totals = self.ranks.discounted and not self._began_discounted
        joint = 1.0 if gave_up_totals else min(runs.joint.total, 1.0)
        twin = self.scheme.decode(runs.states[2]) if self.goal.watch else None
        for step in steps:
            self.record.add(
                self.scheme, step, runs.errors, joint, Watched(runs.watched.total, twin)
            )
        is_measured = runs.asked == runs.time or math.isinf(self.goal.joint_accuracy)
        if runs.done >= self._failed_at and is_measured:
            if runs.time >= STEER_EVERY * self._steered.time:
                self._steer(runs, block)
            is_probed = self.scheme.rival is None or runs.probed == runs.time
            if is_probed and self._errors(runs).total <= AIM * self.goal.accuracy:
                self._safe = runs
        self._now = runs

    def _steer(self, runs: Runs, block: Block) -> None:
        """Errors are expected to go on rising as they did, until the time has doubled."""
        before, self._steered, goal = self._steered, runs, self.goal
        ahead = min(runs.time, self.grid.duration - runs.time) / (runs.time - before.time)
        now = np.array(self._errors(runs))
        rise = Errors(*(ahead * (now - self._errors(before)).clip(min=0)))
        spare = Errors(*(AIM * goal.accuracy - now).clip(min=TRIFLE * goal.accuracy))
        expected = Errors(*(now + rise + 1e-300))
        will_fail = expected.total > MARGIN * goal.accuracy
        if will_fail and rise.rank > max(rise.time, spare.rank):
            self._ranks.rise(goal, runs.rank, spare.rank / rise.rank)
        # The error of the first steps soon levels off.
        if will_fail and rise.time > max(rise.rank, spare.time) and before.time:
            self._steps.shorten(block, spare.time / rise.time, goal)
        else:
            longest = BEYOND_TRUST * self._companions.trusted_step()
            self._steps.lengthen(block, AIM * goal.time_error / expected.time, longest)

    def _try_again(self, runs: Runs, block: Block) -> bool:
        """If something may help, do that and go back."""
        (time, rank), goal = self._errors(runs), self.goal
        has_blown_up = rank > 2  # which long steps do, at some ranks
        by_time = (
            has_blown_up
            or time > rank
            or (runs.errors.time > goal.step_tol and rank <= goal.accuracy)
        )
        can_shorten = self._steps.can_shorten(block, goal)
        if by_time and not can_shorten and (scheme := next(self._schemes, None)):
            trains = list(map(self.scheme.decode, self._safe.states[:3]))
            self._begin(scheme, self._safe, trains, self.ranks.discounted)
            return True
        if by_time and can_shorten:
            self._shorten(block, time)
        elif self._ranks.rise(goal, runs.rank, AIM * goal.accuracy / (rank or 1e-300)):
            pass
        elif self._ranks.recheck() or (goal.rank and self._steps.give_up_growth()):
            self._safe = self._origin
        elif can_shorten and rank <= HOPELESS * goal.accuracy:
            self._shorten(block, time)
        else:
            return False
        # An old error may have been magnified since, so a second try goes back to the start.
        self._now = self._steered = self._safe
        self._safe, self._failed_at = self._origin, max(runs.done, self._failed_at)
        self.record.cut_back(self._now.done)
        return True

    def _shorten(self, block: Block, error: float) -> None:
        room = AIM * self.goal.time_error / (error or 1e-300)
        self._steps.shorten_from(self._safe.done, block, room)
