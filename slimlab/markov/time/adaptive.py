"""A run that chooses its own steps and ranks.

Beside the *main* run goes a *coarse* one, with steps twice as long and another rank. After each
block of steps their distance bounds the error. Only if that bound is too high does a *middle* run
catch up, with the long steps and the main rank. It tells the error of the step from that of the
rank. If the error is really too high, the larger cause is refined, and the run goes back.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.support.backend import Floats
from ...core.trains.core_ops import scaled_norm, to_float
from ...core.trains.tensor_train import TT
from ..policy import Forecast, Work
from ..questions.distance import ask
from ..refinement import Ladder, Trial, refine
from ..watching import Watched, relative_change
from .record import Errors, Goal, Record
from .splitting import Splitting, StiffSplitting
from .stepper import State, Stepper
from .truncation import Ranks

USUAL_ACCURACY = 0.02  # for which a stepper suggests its first step and rank
LEAST_RANK = 4
RANK_RATIO, CUTOFF_RATIO = 2, 6.0  # between the main and the coarse run
CUTOFF_FALL = 2.0
CUTOFF, DISCOUNTED_CUTOFF = 0.1, 3e-3  # the first of each kind, as shares of the accuracy
RANK_GAIN = 2.5  # the distance between the two ranks, over the error of the higher
FAR_APART = 0.05  # beyond this the error hardly falls with the rank, and exceeds the distance
MARGINAL_SHARE = 0.4  # of the joint error, which marginals can share unseen at too low a rank
MARGIN, AIM = 0.9, 0.65  # shares of the accuracy: to stay below, and to aim at with a new step
BLOCK = 8  # steps of the main run between two comparisons, unless one interval has more
WATCH_RUNS, WATCH_SECONDS = 6, 3.0  # a watched quantity may cost the larger of these
Price = Callable[[int, float, int], float]  # seconds, from a rank and the steps and their lengths


class Resolution(NamedTuple):
    """The distance between runs at these ranks, over `gain`, is the error of the main one."""

    main: Ranks
    coarse: Ranks
    gain: float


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
    lag: tuple[Leg, ...] = ()  # the steps that the middle run has not taken yet
    wider: State | None = None  # the coarse run by wider windows, for stiff splitting
    # Rows for the total, the step and the rank; columns for marginals, joint questions and `watch`.
    errors: Floats = np.zeros((3, 3))


class AdaptiveRun:
    def __init__(self, stepper: Stepper, record: Record, price: Price, *, discounted: bool) -> None:
        self.stepper, self.record, self._price = stepper, record, price
        self._goal, self._grid, self._began_discounted = record.goal, record.grid, discounted
        self._ranks = Ladder(_resolutions(stepper, record.goal, discounted))
        starts = np.append(0.0, self._grid.ends)[:-1]
        self._starts, self._usual = starts, np.array(list(map(stepper.usual_step, starts.tolist())))
        fineness = min(self._goal.time_error / USUAL_ACCURACY, 1)
        self._scale = self._taken = fineness ** (1 / stepper.order)
        self._least_scale, self._most_scale = stepper.scales
        self._least_scale *= math.sqrt(fineness) / (16 if self._goal.watch else 1)
        start = stepper.encode(record.start)
        wider = start if isinstance(stepper, StiffSplitting) else None
        self._points = [Point(0, start, start, start, wider=wider)]
        self._failed_at, self._back_to, self._is_stuck = 0, 0, False
        self._spent = self._first_run = 0.0
        record.restart(stepper.name)

    def fill(self, *, may_give_up: bool) -> Work[bool]:
        """Goes on to the end. It gives up, and returns False, if shorter steps do not help."""
        self._may_give_up = may_give_up
        while self._now.done < len(self._starts):
            states, point = yield from refine(self._attempt, self._ranks, self._shorten)
            if self._is_stuck:
                return False
            self._accept(states, point)
        yield self._forecast()
        return True

    def _attempt(self, resolution: Resolution) -> Work[Trial[tuple[list[State], Point]]]:
        """The next block, or after a failure the next from an earlier point."""
        if self._is_stuck:
            return Trial(([], self._now), True)
        while self._now.done > self._back_to:
            self._points.pop()
        self.record.cut_back(self._now.done)
        yield self._forecast()
        if self.record.goal is not self._goal:  # the errors so far get one chance to fade
            self._goal, self._points = self.record.goal, [self._points[0], *self._points[1:][-1:]]
        try:
            with np.errstate(all="ignore"):
                states, point = self._advanced(resolution)
                point = self._compared(point, resolution)
        except (ArithmeticError, np.linalg.LinAlgError):
            states, point = [], self._now._replace(errors=np.full((3, 3), math.inf))
        total, time, rank = self._excess(point)
        if not point.errors[2, 0] < 2:  # long steps blow up, at some ranks
            time, rank = math.inf, 0.0
        elif self._scale > 1 and math.isfinite(self._most_scale) and self._ranks.is_at_top:
            time, rank = total, 0.0  # they also magnify what was truncated
        if not total <= 1:
            # An old error may have grown since, so a second failure in one place starts anew.
            is_new = point.done > self._failed_at and not self._watches(point)
            self._back_to = self._points[:2][-1].done if is_new else 0
            self._failed_at = max(self._failed_at, point.done)
        return Trial((states, point), total <= 1, rank, time)

    @property
    def _now(self) -> Point:
        return self._points[-1]

    def _advanced(self, resolution: Resolution) -> tuple[list[State], Point]:
        """The main run's state at the end of each interval of a block, and all runs after it."""
        now, lengths = self._now, self._grid.lengths
        length, time = float(lengths[now.done]), float(self._starts[now.done])
        longest = self._scale * self._usual[now.done] * (1 + 1e-9)
        pieces = max(math.ceil(length / longest), 1)
        # Errors change quickest at the start, and a watched one is wanted at every time.
        most = 1 if self._goal.watch else min(max(BLOCK // pieces, 2), now.done or 1)
        is_alike = np.abs(lengths[now.done : now.done + most] - length) <= 1e-9 * length
        count = int(np.cumprod(is_alike).sum())
        if count * pieces % 2:  # the coarse run needs half as many steps
            count, pieces = (count - 1, pieces) if count > 1 else (1, pieces + 1)
        steps = min(max(math.ceil(count * length / longest / 2), 1), count * pieces // 2)
        leg = Leg(time, count * length / steps, steps, resolution.coarse)
        self._taken = min(self._scale, leg.tau / 2 / self._usual[now.done])
        self._spent += self._price(self._rank, count * pieces + steps, 0)
        coarse = _run(self.stepper, now.coarse, leg)  # first, as it is the likeliest to blow up
        wider = now.wider
        if isinstance(self.stepper, StiffSplitting) and wider is not None:
            wider = _run(self.stepper.wider, wider, leg)
        states = [now.main]
        for start in self._starts[now.done : now.done + count].tolist():
            fine = Leg(start, length / pieces, pieces, resolution.main)
            states.append(_run(self.stepper, states[-1], fine))
        lag = (*now.lag, leg._replace(ranks=resolution.main))
        return states[1:], Point(now.done + count, states[-1], coarse, now.middle, lag, wider)

    def _compared(self, point: Point, resolution: Resolution) -> Point:
        """With its errors."""
        main, coarse = self._view(point.main), self._view(point.coarse)
        tau = point.lag[-1].tau
        # Richardson's rule. In a tail, the error falls with the order only at very short steps.
        time_gain = (2**self.stepper.order - 1) / max(tau / self._trusted_step(), 1)
        time_gains = np.minimum(time_gain, [math.inf, math.inf, 2])
        unseen = self._unseen_by_doubling(point, tau)

        def judged(time: Floats, rank: Floats, total: Callable[[Floats, Floats], Floats]) -> Point:
            rank[1] *= min(max(rank[1] / FAR_APART, 1), 4)
            if self._goal.rank and not (self._ranks.is_at_top or resolution.main.discounted):
                rank[0] = max(rank[0], MARGINAL_SHARE * rank[1])
            errors = np.array([total(time := np.maximum(time, unseen), rank), time, rank])
            errors[:, 1] = errors[:, :2].max(axis=1)
            return point._replace(errors=errors)

        bound = self._apart(main, coarse) / np.minimum(time_gains, resolution.gain)
        if self._excess(rough := judged(bound, bound.copy(), np.maximum))[0] <= 1:
            return rough
        state = point.middle
        for leg in point.lag:
            state = _run(self.stepper, state, leg)
        point, middle = point._replace(middle=state, lag=()), self._view(state)
        time = self._apart(main, middle) / time_gains
        rank = (by_rank := self._apart(middle, coarse)) / resolution.gain
        # The wider windows have the coarse rank, whose error can part them from the others too.
        rank, unseen = np.maximum(rank, unseen * (unseen <= by_rank)), unseen * (unseen > by_rank)
        if rank[2] > 0.1:  # what truncation has made noise also changes with the step
            time[2] = min(time[2], rank[2])
        # The two seldom peak in the same answer and with the same sign.
        return judged(time, rank, lambda a, b: np.maximum(a, b) + np.minimum(a, b) / 2)

    def _view(self, state: State) -> Any:
        """What runs are compared by."""
        p, watch = self.stepper.decode(state), self._goal.watch
        if not self.record.is_distribution:
            return p
        return self._marginals(state), ask(p), watch(p) if watch else np.zeros(1)

    def _apart(self, first: Any, second: Any) -> Floats:
        if not self.record.is_distribution:
            return np.array([_relative_distance(first, second), 0, 0])
        marginals = self.record.variation(first[0], second[0])
        joint, watched = first[1].distance(second[1]), relative_change(first[2], second[2])
        return np.array([marginals, joint, watched])

    def _marginals(self, state: State) -> Floats:
        return self.stepper.summary(state).marginals

    def _trusted_step(self) -> float:
        if not isinstance(self.stepper, Splitting):
            return math.inf
        peaks = self.record.entries[-1].peaks  # at the start, any state may be on the way
        return self.stepper.trusted_step(peaks + (self.record.done == 0), self._grid.duration)

    def _unseen_by_doubling(self, point: Point, tau: float) -> Floats:
        """Stiff splitting needs fast processes that settle within a window. Else its error levels
        off at long steps, which wider windows show.

        A particle that races round a ring ends each long step at the same cell, in any windows.
        Much shorter steps then move the marginals faster than the run does.
        """
        if point.wider is None:
            return np.zeros(3)
        errors = self._apart(self._view(point.coarse), self._view(point.wider))
        began, time = self._starts[self._now.done], float(self._grid.ends[point.done - 1])
        if (
            point.done == len(self._starts)
            or not began
            or math.log10(began) // 1 < math.log10(time) // 1
        ):
            state, short, apart = point.main, self.stepper.usual_step(0.0), self.record.variation
            marginals = self._marginals(state)
            pace = apart(self.record.entries[-1].marginals, marginals) / (time - began)
            while short < tau / 10:
                state = self.stepper.step(state, time, short, self._ranks.rung.main)
                moved = apart(self._marginals(state), marginals) - 3 * pace * short
                errors[0], short = max(errors[0], moved), 10 * short
        return errors

    def _excess(self, point: Point) -> tuple[float, float, float]:
        """The error in all, that of the step and that of the rank, over what is allowed."""
        goal, errors = self._goal, point.errors
        limits = [
            goal.accuracy,
            goal.joint_accuracy,
            goal.accuracy if self._watches(point) else math.inf,
        ]
        with np.errstate(invalid="ignore"):
            shares = np.where(np.isfinite(errors), errors / limits, math.inf)
        total, time, rank = (shares.max(axis=1) / (1 if goal.rank else MARGIN)).tolist()
        time = max(time, errors[1, 0] / goal.step_tol)
        if self.record.is_distribution and math.isfinite(total):
            total = max(total, -self._marginals(point.main).min() / goal.negativity)
        return max(total, time), time, rank

    def _watches(self, point: Point) -> bool:
        """The watched quantity counts at the last time, until it has cost too much."""
        if self._goal.watch is None or point.done < len(self._starts):
            return False
        self._first_run = self._first_run or self._spent
        # Shorter steps are sure to help, but a higher rank is not.
        patience = 4 if point.errors[1, 2] >= point.errors[2, 2] else 1
        return self._spent <= patience * max(WATCH_SECONDS, WATCH_RUNS * self._first_run)

    def _shorten(self, error: float) -> bool:
        if self._scale <= self._least_scale:
            self._is_stuck = self._may_give_up
            return self._is_stuck
        factor = (AIM / (error or 1e-9)) ** (1 / self.stepper.order)
        self._scale = self._taken * min(max(factor, 0.25 if self._goal.watch else 0.5), 0.8)
        return True

    def _accept(self, states: list[State], point: Point) -> None:
        if not states:
            raise FloatingPointError("the run broke down even at short steps; try a higher rank")
        stepper, ranks = self.stepper, self._ranks.rung.main
        (_, joint, watched), errors = point.errors[0], Errors(*point.errors[:, 0].tolist())
        # Discounts can spoil a sharp total at every rank alike, so no comparison bounds that.
        joint = 1.0 if ranks.discounted and not self._began_discounted else min(float(joint), 1.0)
        known = Watched(float(watched), stepper.decode(point.coarse) if self._goal.watch else None)
        for state in states:
            summary = stepper.summary(state) if self.record.is_distribution else None
            p = stepper.decode(state, ranks)
            self.record.add(p, state.truncated, errors, joint, known, summary=summary)
        # After a failure, the run goes back to about half of the way.
        self._points.append(point)
        while len(self._points) > 2 and 2 * self._points[2].done <= point.done + 1:
            del self._points[1]
        self._back_to = point.done
        if self._failed_at <= point.done < len(self._starts):
            _, time, _ = self._excess(point)
            factor = min((AIM / (time or 1e-9)) ** (1 / stepper.order), 2)
            trusted = 1.5 * self._trusted_step() / self._usual[point.done]
            self._scale = max(self._scale, min(factor * self._taken, self._most_scale, trusted))

    @property
    def _rank(self) -> int:
        reached = max(core.shape[-1] for core in self._now.main.cores)
        return max(reached, self._ranks.rung.main.least)

    def _forecast(self) -> Forecast:
        done = self._now.done
        steps = np.ceil((lengths := self._grid.lengths[done:]) / (self._scale * self._usual[done:]))
        kinds = len(np.unique(np.log2(lengths / steps).round()))
        seconds = self._price(self._rank, 1.5 * float(steps.sum()), kinds + (done == 0))
        if self._goal.watch:
            seconds *= WATCH_RUNS
        has_failed = not self.record.entries[-1].worst.total <= self._goal.accuracy
        return Forecast(seconds, self.record, has_failed=has_failed)


def _resolutions(stepper: Stepper, goal: Goal, discounted: bool) -> Iterator[Resolution]:
    def lower(ranks: Ranks) -> Resolution:
        least, most = round(ranks.least / RANK_RATIO), round(ranks.most / RANK_RATIO)
        cutoff = ranks.cutoff and CUTOFF_RATIO * ranks.cutoff
        return Resolution(ranks, Ranks(least, most, cutoff, ranks.discounted), RANK_GAIN)

    def higher(ranks: Ranks) -> Resolution:
        least, most = (max(math.ceil(1.5 * r), r + 3) for r in (ranks.least, ranks.most))
        # It leaves part of the error.
        return Resolution(ranks, replace(ranks, least=least, most=most), 1 / 1.5)

    limit, rising = goal.rank or min(goal.most_rank, stepper.most_rank), [stepper.first_rank]
    while rising[-1] < limit:
        rising.append(RANK_RATIO * rising[-1])
    rising[-1] = limit
    if goal.watch is not None:  # a cutoff would drop a tail from all runs alike
        ladder = [Ranks(rank, rank, 0.0) for rank in ([goal.rank] if goal.rank else rising)]
    elif goal.tol is not None:
        ladder = [Ranks(rank, goal.rank or RANK_LIMIT, goal.tol) for rank in rising]
    elif goal.rank is not None:
        ladder = [Ranks(goal.rank, goal.rank)]
    else:
        cutoff = goal.accuracy * (DISCOUNTED_CUTOFF if discounted else CUTOFF)
        skipped = min(max(round(math.log(USUAL_ACCURACY / goal.accuracy, 10)), 0), len(rising) - 1)
        ladder = [
            Ranks(min(LEAST_RANK, rank), rank, cutoff / CUTOFF_FALL**rung)
            for rung, rank in enumerate(rising[skipped:])
        ]
    ladder = [replace(ranks, discounted=discounted) for ranks in ladder]
    if goal.rank is None:
        yield from map(lower, ladder)
        return
    # A given rank may be far too low, and then a still lower one can agree with it. The last resort
    # is the discounted norm, which gives up the totals to save the marginals.
    if not discounted:
        yield from map(higher, ladder)
        if goal.watch or not isinstance(stepper, Splitting):
            return
        ladder = [replace(ladder[-1], discounted=True)]
    yield from map(lower, ladder if goal.rank > 3 else ladder[:0])
    yield higher(ladder[-1])


def _run(stepper: Stepper, state: State, leg: Leg) -> State:
    """The last state, with the most that any step has truncated."""
    most = 0.0
    for time in itertools.islice(itertools.count(leg.time, leg.tau), leg.steps):
        state = stepper.step(state, time, leg.tau, leg.ranks)
        most = max(most, state.truncated)
    return state._replace(truncated=most)


def _relative_distance(first: TT, second: TT) -> float:
    """The norms may be too large for floats."""
    norms = [scaled_norm(p.cores) for p in (first - second, first, second)]
    top = max(exponent for _, exponent in norms[1:])
    apart, *sizes = (to_float(norm, exponent - top) for norm, exponent in norms)
    return apart / (max(sizes) or 1)
