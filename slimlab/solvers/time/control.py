"""Steps and ranks that meet an accuracy.

The run goes on block by block, and its companions measure the error after each. If that is within
the goal, the steps and the ranks are steered so that it stays there. If not, its larger cause is
refined, and the run goes back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...support.backend import Floats
from ...trains.tensor_train import TT
from ..arguments import RANK_LIMIT
from ..markov.truncation import Ranks
from .companions import RANK_RATIO, Block, Companions, Runs
from .grid import Grid
from .record import Errors, Goal, Record
from .scheme import AdaptiveScheme, Step

SPANS = (4, 2)  # how many short intervals the companions may take in one step
BEYOND_TRUST = 3.0  # times the trusted step; the gain shrinks on the way
USUAL_ACCURACY = 0.02  # for which a scheme gives its least scale
LEAST_RANK = 6
STEER_EVERY = 1.25  # a factor of time; over less, the rise of an error is mostly noise
MOST_SHORTENING = 0.5  # of the steps, at once
RANK_POWER = 4.0  # with which the error is expected to fall
MOST_RISE = 2.25  # of the rank, at once
CUTOFF_FALL, LEAST_CUTOFF_FALL = 3.0, 1.3  # the second where the cap on the rank was reached
# Shares of the accuracy:
MARGIN = 0.9  # where the solver is free to, it stays below this, as an estimate may be low
SAFE = 0.4  # below this error, the runs are worth going back to
AIM = 0.55  # for the error of each cause
TRIFLE = 0.25  # a rise by less is no reason to refine ahead of time
FIRST_CUTOFF, FIRST_DISCOUNTED_CUTOFF, LEAST_CUTOFF = 0.1, 3e-3, 1e-5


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
        self.ranks, self._gave_up_totals = Ranks(1, 1, discounted=discounted), False
        self.record, self.grid, self.goal, self._schemes = record, grid, goal, schemes
        self._spent = self._last_step = 0.0
        self._begin(next(schemes), Runs(0, []), [record.start])

    def _begin(self, scheme: AdaptiveScheme, runs: Runs, trains: Sequence[TT]) -> None:
        self.scheme, goal = scheme, self.goal
        self._most = goal.rank or min(goal.most_rank, scheme.most_rank)
        first = min(scheme.first_rank, self._most)
        if goal.tol is not None:
            least, most, cutoff = first, goal.rank or RANK_LIMIT, goal.tol
        elif goal.rank is not None:
            least, most, cutoff = goal.rank, goal.rank, None
        else:
            share = FIRST_DISCOUNTED_CUTOFF if self.ranks.discounted else FIRST_CUTOFF
            least, most, cutoff = min(first, LEAST_RANK), first, share * goal.accuracy
        self.ranks = replace(self.ranks, least=least, most=most, cutoff=cutoff)
        self._companions = Companions(scheme, self.record, self.grid)
        self._companions.other_is_higher = self._needs_higher_companion()
        states = [scheme.encode(p) for p in trains]
        states += states[-1:] * (3 + (scheme.rival is not None) - len(states))
        # Where to go back to at worst, and at first.
        self._origin = self._safe = self._steered = self._now = runs._replace(states=states)
        self._scales = np.ones(len(self.grid.lengths))  # of the first step, in each interval
        self._failed_at = 0
        self.record.cut_back(runs.done)

    def _needs_higher_companion(self) -> bool:
        """A given rank may be far too low, and then a still lower one can agree with it."""
        return self.goal.rank is not None and (self.goal.rank <= 3 or not self.ranks.discounted)

    def advance_to(self, done: int) -> None:
        while self._now.done < done:
            self.advance()

    def advance(self) -> None:
        """One attempt at the next block. If it fails, the record may end earlier than before."""
        block, companions = self._plan(), self._companions
        steps, runs = companions.attempt(self._now, block, self.ranks)
        self._spent += companions.seconds(block.intervals * block.pieces, block.steps, runs.rank)
        if not math.isclose(block.tau, self._last_step):
            self._spent += companions.seconds_per_step_size()
        self._last_step = block.tau
        if self._meets_goal(runs) or not self._refine(runs, block):
            self._accept(steps, runs, block)

    @property
    def expected_seconds(self) -> float:
        """Of the work so far, and of the rest at the present steps and rank. No clock is read."""
        now, grid, companions = self._now, self.grid, self._companions
        starts, lengths = (grid.ends - grid.lengths)[now.done :], grid.lengths[now.done :]
        firsts = np.array([self.scheme.first_step(start) for start in starts.tolist()])
        longest = 2 * firsts * self._scales[now.done :]
        coarse = np.ceil(SPANS[0] * lengths / longest) / SPANS[0]
        fine, rank = np.ceil(2 * coarse).sum(), max(now.rank, self.ranks.least)
        sizes = len(np.unique(np.log2(lengths / coarse).round()))
        rest = companions.seconds(float(fine), float(coarse.sum()), rank)
        return self._spent + rest + sizes * companions.seconds_per_step_size()

    def tighten(self, goal: Goal) -> None:
        """From now on. The errors so far get one chance to fade, before the run starts again."""
        self.goal, self._safe = goal, self._now

    def extrapolated(self, done: int) -> Floats | None:
        """The marginals with the error of the time step taken out, if the runs are at `done`."""
        return self._companions.extrapolated(self._now) if self._now.done == done else None

    def _first_step(self) -> float:
        """For the companions."""
        return 2 * self.scheme.first_step(self._now.time)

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

    def _errors(self, runs: Runs) -> Errors:
        """Of the marginals or of the questions, whichever are nearer to their limit."""
        weight = self.goal.accuracy / self.goal.joint_accuracy
        return Errors(*np.maximum(runs.errors, np.multiply(weight, runs.joint)).tolist())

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
        joint = 1.0 if self._gave_up_totals else min(runs.joint.total, 1.0)
        for step in steps:
            self.record.add(self.scheme, step, runs.errors, joint)
        is_measured = runs.asked == runs.time or math.isinf(self.goal.joint_accuracy)
        if runs.done >= self._failed_at and is_measured:
            if runs.time >= STEER_EVERY * self._steered.time:
                self._steer(runs, block)
            is_probed = self.scheme.rival is None or runs.probed == runs.time
            if is_probed and self._errors(runs).total <= SAFE * self.goal.accuracy:
                self._safe = runs
        self._now = runs

    def _steer(self, runs: Runs, block: Block) -> None:
        """Errors are expected to go on rising as they did, until the time has doubled."""
        ahead = min(runs.time, self.grid.duration - runs.time) / (runs.time - self._steered.time)
        now, is_first = np.array(self._errors(runs)), not self._steered.time
        rise = ahead * (now - self._errors(self._steered)).clip(min=0)
        expected, self._steered = Errors(*(now + rise + 1e-300)), runs
        accuracy, scale = self.goal.accuracy, self._scales[self._now.done]
        spare = (AIM * accuracy - now).clip(min=TRIFLE * accuracy)
        presses = (expected.total > MARGIN * accuracy) & (rise > np.maximum(rise[::-1], spare))
        if presses[1]:
            self._raise_ranks(runs, spare[1] / rise[1])
        if presses[0] and not is_first:  # the error of the first steps soon levels off
            factor = max((spare[0] / rise[0]) ** (1 / self.scheme.order), MOST_SHORTENING)
            scale = max(factor * block.tau / self._first_step(), min(scale, self._least_scale()))
        else:
            room = (AIM * self.goal.time_error / expected.time) ** (1 / self.scheme.order)
            longer = min(block.tau * min(room, 2), BEYOND_TRUST * self._companions.trusted_step())
            scale = max(min(longer / self._first_step(), self.scheme.most_growth), scale)
        self._scales[runs.done :] = scale

    def _least_scale(self) -> float:
        return self.scheme.least_scale * math.sqrt(self.goal.time_error / USUAL_ACCURACY)

    def _refine(self, runs: Runs, block: Block) -> bool:
        """If something may help, do that and go back."""
        (time, rank), goal = self._errors(runs), self.goal
        has_blown_up = rank > 2  # which long steps do, at some ranks
        by_time = (
            has_blown_up
            or time > rank
            or (runs.errors.time > goal.step_tol and rank <= goal.accuracy)
        )
        scale = min(block.tau / self._first_step(), self._scales[self._now.done])
        can_shorten = self._scales[self._now.done] > self._least_scale()
        if by_time and not can_shorten and (scheme := next(self._schemes, None)):
            self._begin(scheme, self._safe, list(map(self.scheme.decode, self._safe.states[:3])))
            return True
        room = AIM * goal.accuracy / (rank or 1e-300)
        if (by_time and can_shorten) or not (self._raise_ranks(runs, room) or self._recheck_rank()):
            if not can_shorten or (not by_time and rank > 0.75 * goal.accuracy):
                return False
            room = (AIM * goal.time_error / (time or 1e-300)) ** (1 / self.scheme.order)
            first = self._safe.done
            self._scales[first:] = self._scales[first:].clip(
                max=scale * min(max(room, MOST_SHORTENING), 0.8)
            )
        # An old error may have been magnified since, so a second try goes back to the start.
        self._now = self._steered = self._safe
        self._safe, self._failed_at = self._origin, max(runs.done, self._failed_at)
        self.record.cut_back(self._now.done)
        return True

    def _raise_ranks(self, runs: Runs, room: float) -> bool:
        """So that their error falls by about the factor `room`, if they may rise at all."""
        ranks, reached, least_cutoff = self.ranks, runs.rank, LEAST_CUTOFF * self.goal.accuracy
        if self.goal.tol is not None:
            self.ranks = replace(ranks, least=min(math.ceil(RANK_RATIO * ranks.least), self._most))
        elif reached < self._most and ranks.cutoff and ranks.cutoff > least_cutoff:
            factor = min(max(RANK_RATIO, (room or 1e-9) ** (-1 / RANK_POWER)), MOST_RISE)
            most = min(max(math.ceil(factor * reached), ranks.most), self._most)
            fall = LEAST_CUTOFF_FALL if reached == ranks.most else CUTOFF_FALL
            self.ranks = replace(ranks, most=most, cutoff=ranks.cutoff / fall)
        return self.ranks != ranks

    def _recheck_rank(self) -> bool:
        """What is left to try when a given rank seems too low."""
        if self.goal.rank is None:
            return False
        if not self.ranks.discounted:  # this gives up the totals, to save the marginals
            self.ranks, self._gave_up_totals = replace(self.ranks, discounted=True), True
            self._companions.other_is_higher = self._needs_higher_companion()
        elif not self._companions.other_is_higher:  # the lower companion may be to blame
            self._companions.other_is_higher = True
        else:
            return False
        self._safe = self._origin
        return True
