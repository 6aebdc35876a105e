"""A run that chooses its own steps and ranks.

Beside the *main* run goes a *coarse* one, with longer steps and another rank. After each block of
steps their distance bounds the error. Only if that bound is too high does a *middle* run catch up,
with the long steps and the main rank. It tells the error of the step from that of the rank. If the
error is really too high, `refine` sees to its larger cause, and the run goes back.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.support.backend import Floats
from ...core.trains.core_ops import scaled_norm, to_float
from ...core.trains.tensor_train import TT
from ..listed import ListedTT
from ..policy import Forecast, Work
from ..questions.distance import Answers, ask, joint_distance
from ..refinement import Ladder, Trial, refine
from ..watching import Watched, relative_change
from .record import Errors, Goal, Record
from .stepper import State, Stepper
from .truncation import Ranks

USUAL_ACCURACY = 0.02  # for which a stepper suggests its first step and rank
MARGIN, AIM = 0.9, 0.65  # shares of the accuracy: to stay below, and to aim at with a new step
BLOCK = 8  # steps of the main run between two comparisons, where the intervals allow it
LEAST_RANK = 4
CUTOFF, DISCOUNTED_CUTOFF = 0.1, 3e-3  # the first of each kind, as shares of the accuracy
LEAST_CUTOFF = 1e-6
COARSE_CUTOFF = 4.0  # times the main one; the coarse rank is half the main one
RANK_GAIN = 2.5  # the distance between those two, over the error of the main one
FAR_APART = 0.05  # beyond this the error hardly falls with the rank, and exceeds the distance
MARGINAL_SHARE = 0.4  # of the joint error, which marginals can share unseen at too low a rank
WATCH_RUNS, WATCH_SECONDS = 6, 3.0  # a watched quantity may cost the larger of these

MARGINAL, JOINT, WATCHED = range(3)  # every distance and error is an array of these three
Price = Callable[[int, float, int], float]  # seconds, from a rank and the steps and their lengths


class Resolution(NamedTuple):
    """The distance between runs at these ranks, over `gain`, is the error of the main one."""

    main: Ranks
    coarse: Ranks
    gain: float
    is_last: bool = False  # of those for a given rank


class Estimate(NamedTuple):
    total: Floats
    by_step: Floats
    by_rank: Floats


class Leg(NamedTuple):
    """Equal steps in a row."""

    time: float
    tau: float
    steps: int
    ranks: Ranks


class Point(NamedTuple):
    """The runs after `done` intervals."""

    done: int
    main: State
    coarse: State
    middle: State
    wider: State | None  # the coarse run by wider windows, for stiff splitting
    lag: tuple[Leg, ...] = ()  # the steps that the middle run has not taken yet
    # The errors of the main and the coarse steps go with their sums of tau ** (order + 1).
    sums: tuple[float, float] = (0.0, 0.0)
    step_gain: float = 1.0  # the distance that the longer steps make, over the main run's error


class Block(NamedTuple):
    states: list[State]  # of the main run, at the end of each interval; none if it has blown up
    end: Point
    estimate: Estimate


class AdaptiveRun:
    def __init__(self, stepper: Stepper, record: Record, price: Price, *, discounted: bool) -> None:
        self.stepper, self.record, self._price = stepper, record, price
        self._goal, self._grid, self._began_discounted = record.goal, record.grid, discounted
        self._ranks = Ladder(self._resolutions(record.goal))
        # A step of the main run is at most `_scale` times the usual one at that time.
        self._starts = np.append(0.0, self._grid.ends)[:-1]
        self._usual = np.array(list(map(stepper.usual_step, self._starts.tolist())))
        fineness = min(self._goal.time_error / USUAL_ACCURACY, 1)
        self._scale = fineness ** (1 / stepper.order)
        self._taken = self._scale, self._scale  # by the last main and coarse steps, which must fit
        self._least_scale, self._most_scale = stepper.scales
        self._least_scale *= math.sqrt(fineness) / (16 if self._goal.watch else 1)
        start = stepper.encode(record.start)
        wider = start if stepper.wider else None
        self._points = [Point(0, start, start, start, wider)]  # the start, and the later half
        self._failed_at = self._back_to = self._reached = 0
        self._may_give_up = self._gives_up = False
        self._spent = self._first_run = 0.0
        record.restart(stepper.name)

    def fill(self, *, may_give_up: bool) -> Work[bool]:
        """Goes on to the end. It may give up, and return False, if shorter steps do not help."""
        self._may_give_up = may_give_up
        while self._now.done < len(self._starts):
            if (goal := self.record.goal) is not self._goal:
                self._change_goal(goal)
            block = yield from refine(self._attempt, self._ranks, self._shorten)
            if self._gives_up:
                return False
            self._accept(block)
        yield self._forecast()
        return True

    def _change_goal(self, goal: Goal) -> None:
        if goal.accuracy > self._goal.accuracy:
            self._ranks = Ladder(self._resolutions(goal))
        self._goal = goal
        del self._points[1:-1]  # the errors so far get one chance to fade

    @property
    def _now(self) -> Point:
        return self._points[-1]

    def _attempt(self, resolution: Resolution) -> Work[Trial[Block]]:
        """The next block, or after a failure the next from an earlier point."""
        block = Block([], self._now, Estimate(*np.full((3, 3), math.inf)))
        if self._gives_up:
            return Trial(block, True)
        while self._now.done > self._back_to:
            self._points.pop()
        self.record.cut_back(self._now.done)
        yield self._forecast()
        with suppress(ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            block = self._compared(*self._advanced(resolution), resolution)
        total, by_step, by_rank = self._excess(block)
        if total <= 1:
            return Trial(block, True)
        # An old error may have grown since, so a second failure in one place starts anew.
        reached = max(block.end.done, self._now.done + 1)  # a block that blew up has no end
        is_new = reached > self._failed_at and not self._watches(block)
        self._back_to = self._points[:2][-1].done if is_new else 0
        self._failed_at, self._reached = max(self._failed_at, reached), block.end.main.rank
        # Long steps can blow up. Short of that they magnify what was truncated, at any rank.
        marginal, joint, _ = block.estimate.by_rank
        is_long = self._taken[1] > 1 and self._most_scale < math.inf
        if not marginal < 2 or (is_long and (joint > 1 or resolution.is_last or not is_new)):
            by_step, by_rank, self._taken = total, 0.0, (self._taken[1],) * 2
            self._most_scale = min(self._most_scale, max(0.7 * self._taken[1], 1))
        return Trial(block, False, by_rank, by_step)

    def _advanced(self, resolution: Resolution) -> tuple[list[State], Point]:
        """Through a few equal intervals, each in equal pieces."""
        now, lengths, stepper = self._now, self._grid.lengths, self.stepper
        length, usual = float(lengths[now.done]), float(self._usual[now.done])
        longest = self._scale * usual * (1 + 1e-9)
        pieces = max(math.ceil(length / longest), 1)
        # Errors change quickest at the start, and a watched one is wanted at every time.
        most = 1 if self._goal.watch else min(max(BLOCK // pieces, 2), now.done or 1)
        is_alike = np.abs(lengths[now.done : now.done + most] - length) <= 1e-9 * length
        if (stretches := self._grid.stretches) is not None:
            is_alike &= stretches[now.done : now.done + most] == stretches[now.done]
        count = int(np.cumprod(is_alike).sum())
        if count * pieces % 2:  # the coarse run takes at most half as many steps
            count, pieces = (count - 1, pieces) if count > 1 else (1, pieces + 1)
        steps = min(max(math.ceil(count * length / longest / 2), 1), count * pieces // 2)
        starts = self._starts[now.done : now.done + count].tolist()
        # A longer step may truncate as much more, so that all runs lose alike in a given time.
        longer = count * pieces / steps
        leg = Leg(starts[0], count * length / steps, steps, _loosened(resolution.coarse, longer))
        self._taken = length / pieces / usual, min(leg.tau / 2 / usual, self._scale)
        self._spent += self._price(self._rank, count * pieces + steps, 0)

        coarse = _run(stepper, now.coarse, leg)  # first, as it is the likeliest to blow up
        wider = None
        if stepper.wider is not None and now.wider is not None:
            wider = _run(stepper.wider, now.wider, leg)
        states = [now.main]
        for start in starts:
            fine = Leg(start, length / pieces, pieces, resolution.main)
            states.append(_run(stepper, states[-1], fine))

        # Richardson's rule. Old errors fade, so the last steps alone must bear out the gain too.
        ratio = longer**stepper.order
        added = count * pieces * (fine.tau / self._grid.duration) ** (stepper.order + 1)
        sums = now.sums[0] + added, now.sums[1] + ratio * added
        gain = (min(sums[1] / sums[0], ratio) - 1) / max(leg.tau / self._trusted_step(), 1)
        lag = (*now.lag, leg._replace(ranks=_loosened(resolution.main, longer)))
        end = Point(now.done + count, states[-1], coarse, now.middle, wider, lag, sums, gain)
        return states[1:], end

    def _compared(self, states: list[State], end: Point, resolution: Resolution) -> Block:
        main, coarse = self._view(end.main), self._view(end.coarse)
        step_gain = np.full(3, end.step_gain)
        step_gain[WATCHED] = min(end.step_gain, 2)  # a tail needs very short steps for the order
        unseen = self._unseen_by_doubling(end, coarse)

        bound = self._apart(main, coarse) / np.minimum(step_gain, resolution.gain)
        estimate = self._estimate(np.maximum(bound, unseen), bound, are_apart=False)
        if self._excess(block := Block(states, end, estimate))[0] <= 1:
            return block

        state = end.middle
        for leg in end.lag:
            state = _run(self.stepper, state, leg)
        middle = self._view(state)
        by_step, by_rank = self._apart(main, middle) / step_gain, self._apart(middle, coarse)
        unseen[JOINT] -= by_rank[JOINT]  # the wider windows have the coarse rank's error too
        by_rank /= resolution.gain
        if by_rank[WATCHED] > 0.1:  # what truncation has made noise also changes with the step
            by_step[WATCHED] = min(by_step[WATCHED], by_rank[WATCHED])
        estimate = self._estimate(np.maximum(by_step, unseen), by_rank, are_apart=True)
        return Block(states, end._replace(middle=state, lag=()), estimate)

    def _estimate(self, by_step: Floats, by_rank: Floats, *, are_apart: bool) -> Estimate:
        """Unless they `are_apart`, each of the two bounds the whole error."""
        by_rank[JOINT] *= min(max(by_rank[JOINT] / FAR_APART, 1), 4)
        if self._goal.rank and not (self._ranks.rung.is_last or self._ranks.rung.main.discounted):
            by_rank[MARGINAL] = max(by_rank[MARGINAL], MARGINAL_SHARE * by_rank[JOINT])
        by_rank[MARGINAL] = max(by_rank[MARGINAL], self.stepper.hidden_error * by_rank[JOINT])
        # The two seldom peak in the same answer and with the same sign.
        total = np.maximum(by_step, by_rank) + are_apart * np.minimum(by_step, by_rank) / 2
        for errors in (estimate := Estimate(total, by_step, by_rank)):
            errors[JOINT] = np.maximum(errors[JOINT], errors[MARGINAL])
        return estimate

    def _unseen_by_doubling(self, end: Point, coarse: Any) -> Floats:
        """Stiff splitting needs fast processes that settle within a window.

        Otherwise its error levels off at long steps, which wider windows show. But a particle that
        races round a ring ends each long step at the same cell, in any windows. Much shorter steps
        then move the marginals faster than the run does; that is tried at each power of ten.
        """
        if end.wider is None:
            return np.zeros(3)
        errors, apart = self._apart(coarse, self._view(end.wider)), self.record.variation
        began, time = end.lag[-1].time, float(self._grid.ends[end.done - 1])
        if end.done == len(self._starts) or began < 10 ** math.floor(math.log10(time)):
            state, tau, marginals = end.main, self._usual[0], self._marginals(end.main)
            pace = apart(self.record.entries[-1].marginals, marginals) / (time - began)
            while tau < end.lag[-1].tau / 10:
                state = self.stepper.step(state, time - tau, tau, self._ranks.rung.main)
                moved = apart(self._marginals(state), marginals) - 3 * pace * tau
                errors[MARGINAL], tau = max(errors[MARGINAL], moved), 10 * tau
        return errors

    def _view(self, state: State) -> Any:
        """What runs are compared by."""
        p, watch = self.stepper.decode(state), self._goal.watch
        if not self.record.is_distribution:
            return p
        answers = p if isinstance(p, ListedTT) else ask(p)
        return self._marginals(state), answers, watch(p) if watch else np.zeros(1)

    def _apart(self, first: Any, second: Any) -> Floats:
        if not self.record.is_distribution:
            return np.array([_relative_distance(first, second), 0, 0])
        marginals = self.record.variation(first[0], second[0])
        joint, watched = _joint_distance(first[1], second[1]), relative_change(first[2], second[2])
        return np.array([marginals, joint, watched])

    def _marginals(self, state: State) -> Floats:
        return self.stepper.summary(state).marginals

    def _trusted_step(self) -> float:
        peaks = self.record.entries[-1].peaks  # at the start, any state may be on the way
        return self.stepper.trusted_step(peaks + (self.record.done == 0), self._grid.duration)

    def _excess(self, block: Block) -> tuple[float, float, float]:
        """The error in all, that of the step and that of the rank, over what is allowed."""
        if not np.isfinite(np.array(block.estimate)).all():
            return math.inf, math.inf, math.inf
        goal = self._goal
        watched = goal.accuracy if self._watches(block) else math.inf
        limits = np.multiply(
            [goal.accuracy, goal.joint_accuracy, watched], 1 if goal.rank else MARGIN
        )
        total, by_step, by_rank = (block.estimate / limits).max(axis=1).tolist()
        by_step = max(by_step, block.estimate.by_step[MARGINAL] / goal.step_tol)
        if self.record.is_distribution:
            total = max(total, -self._marginals(block.end.main).min() / goal.negativity)
        return max(total, by_step), by_step, by_rank

    def _watches(self, block: Block) -> bool:
        """The watched quantity counts at the last time, until it has cost too much."""
        if self._goal.watch is None or block.end.done < len(self._starts):
            return False
        self._first_run = self._first_run or self._spent
        # Shorter steps are sure to help, but a higher rank is not.
        patience = 4 if block.estimate.by_step[WATCHED] >= block.estimate.by_rank[WATCHED] else 1
        return self._spent <= patience * max(WATCH_SECONDS, WATCH_RUNS * self._first_run)

    def _shorten(self, error: float) -> bool:
        if self._scale <= self._least_scale:
            self._gives_up = self._may_give_up
            return self._gives_up
        least = 0.25 if self._goal.watch else 0.5
        self._scale = self._taken[0] * min(max(self._step_factor(error), least), 0.8)
        return True

    def _step_factor(self, error: float) -> float:
        return float((AIM / (error or 1e-9)) ** (1 / self.stepper.order))

    def _accept(self, block: Block) -> None:
        """Record its states, and lengthen the steps if their error leaves room."""
        (states, end, estimate), stepper, ranks = block, self.stepper, self._ranks.rung.main
        if not (states and np.isfinite(np.array(estimate)).all()):
            raise FloatingPointError("the run broke down even at short steps; try a higher rank")
        errors = Errors(*(float(part[MARGINAL]) for part in estimate))
        joint = min(float(estimate.total[JOINT]), 1.0)
        if ranks.discounted and not self._began_discounted:
            joint = 1.0  # discounts can spoil a sharp total at every rank alike
        coarser = stepper.decode(end.coarse) if self._goal.watch else None
        watched = Watched(float(estimate.total[WATCHED]), coarser)
        for state in states:
            summary = stepper.summary(state) if self.record.is_distribution else None
            p = stepper.decode(state)
            self.record.add(p, state.truncated, errors, joint, watched, summary=summary)
        if self.record.is_distribution:
            change = self._marginals(end.main) - self._marginals(end.coarse)
            self.record.correction = change / (2**stepper.order - 1)
        self._points.append(end)
        self._back_to = end.done
        halfway = self._grid.ends[end.done - 1] / 2
        while len(self._points) > 2 and self._starts[self._points[2].done - 1] < halfway:
            del self._points[1]
        # Errors may come in waves, so after a failure the steps stay short for as long again.
        if 2 * self._failed_at <= end.done < len(self._starts):
            longer = min(self._step_factor(self._excess(block)[1]), 2) * self._taken[1]
            trusted = self._trusted_step() / self._usual[end.done]
            self._scale = max(self._scale, min(longer, self._most_scale, trusted))

    @property
    def _rank(self) -> int:
        return max(self._now.main.rank, self._ranks.rung.main.least)

    def _forecast(self) -> Forecast:
        done = self._now.done
        steps = np.ceil((lengths := self._grid.lengths[done:]) / (self._scale * self._usual[done:]))
        kinds = len(np.unique(np.log2(lengths / steps).round()))
        seconds = self._price(self._rank, 1.5 * float(steps.sum()), kinds + (done == 0))
        if self._goal.watch:
            seconds *= WATCH_RUNS
        has_failed = not self.record.entries[-1].worst.total <= self._goal.accuracy
        return Forecast(seconds, self.record, has_failed=has_failed)

    def _resolutions(self, goal: Goal) -> Iterator[Resolution]:
        ladder = (replace(ranks, discounted=self._began_discounted) for ranks in self._rising(goal))
        if goal.rank is None:
            yield from map(_beside_a_lower, ladder)
            return
        # A given rank may be far too low, and then a still lower one can agree with it. The last
        # resort is the discounted norm, which gives up the totals to save the marginals.
        *_, top = given = list(ladder)
        rungs = [] if top.discounted else list(map(_beside_a_higher, given))
        if not top.discounted and self.stepper.can_discount and not goal.watch:
            given = [top := replace(top, discounted=True)]
        if top.discounted:
            rungs += [*map(_beside_a_lower, given if goal.rank > 3 else []), _beside_a_higher(top)]
        yield from [*rungs[:-1], rungs[-1]._replace(is_last=True)]

    def _rising(self, goal: Goal) -> Iterator[Ranks]:
        limit = goal.rank or min(goal.most_rank, self.stepper.most_rank)
        rank = min(self.stepper.first_rank, limit)
        if goal.rank and (goal.watch or goal.tol is None):
            yield Ranks(limit, limit, 0.0 if goal.watch else None)
        elif goal.watch or goal.tol:  # a cutoff would drop a watched tail from all runs alike
            for least in sorted({min(rank * 2**k, limit) for k in range(limit.bit_length())}):
                most = goal.rank or RANK_LIMIT
                yield Ranks(least, least, 0.0) if goal.watch else Ranks(least, most, goal.tol)
        else:
            cutoff = goal.accuracy * (DISCOUNTED_CUTOFF if self._began_discounted else CUTOFF)
            rank = min(rank * 2 ** max(round(math.log10(USUAL_ACCURACY / goal.accuracy)), 0), limit)
            while cutoff > LEAST_CUTOFF * goal.accuracy:
                yield Ranks(min(LEAST_RANK, rank), rank, cutoff)
                if self._reached >= limit:
                    return
                # Most is gained from whichever of the two has held the rank down.
                cutoff /= 2 if self._reached >= rank else 5
                rank = min(max(2 * self._reached, rank), limit)


def _loosened(ranks: Ranks, factor: float) -> Ranks:
    return replace(ranks, cutoff=ranks.cutoff and factor * ranks.cutoff)


def _beside_a_lower(ranks: Ranks) -> Resolution:
    lower = replace(ranks, least=round(ranks.least / 2) or 1, most=round(ranks.most / 2) or 1)
    return Resolution(ranks, _loosened(lower, COARSE_CUTOFF), RANK_GAIN)


def _beside_a_higher(ranks: Ranks) -> Resolution:
    """The higher rank leaves part of the error."""
    least, most = (max(math.ceil(1.5 * r), r + 3) for r in (ranks.least, ranks.most))
    return Resolution(ranks, replace(ranks, least=least, most=most), 1 / 1.5)


def _run(stepper: Stepper, state: State, leg: Leg) -> State:
    """The last state, with the most that any step has truncated."""
    most = 0.0
    for count in range(leg.steps):
        state = stepper.step(state, leg.time + count * leg.tau, leg.tau, leg.ranks)
        most = max(most, state.truncated)
    return state._replace(truncated=most)


def _joint_distance(first: Answers | ListedTT, second: Any) -> float:
    return joint_distance(first, second) if isinstance(first, ListedTT) else first.distance(second)


def _relative_distance(first: TT, second: TT) -> float:
    """The norms may be too large for floats."""
    norms = [scaled_norm(p.cores) for p in (first - second, first, second)]
    top = max(exponent for _, exponent in norms[1:])
    apart, *sizes = (to_float(norm, exponent - top) for norm, exponent in norms)
    return apart / (max(sizes) or 1)
