"""The error of a whole run, measured by companions that run beside it from the same start.

The middle one takes steps of at least twice the size, and the last takes those at another rank.
So the first distance between neighbours shows the error of the time step, and the second that of
the rank.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.support.backend import Floats
from ...core.trains.core_ops import scaled_norm, to_float
from ...core.trains.tensor_train import TT
from ..questions.distance import Answers, ask
from ..watching import relative_change
from .grid import Grid
from .rank_choice import RANK_RATIO, RankChoice
from .record import Errors, Record
from .scheme import AdaptiveScheme, State, Step
from .step_choice import Block
from .truncation import Ranks

RANK_GAIN = 1.5  # the distance between the two ranks, over the error of the higher
LEAST_RANK_GAIN, HEEDED_FALL = 1.0, 0.85  # see `_rank_gain`
FAR_APART = 0.05  # beyond this the error hardly falls with the rank, and exceeds the distance
MARGINAL_SHARE = 0.4  # of the joint error, which marginals can share unseen at too low a rank
WATCHED_GAIN = 2.0  # in a tail, the error falls with the order of a scheme only at very short steps
NOISY = 0.1  # a relative error
# The questions are asked whenever the time has doubled, and else when they cost little:
QUESTIONS_AFTER = 60  # steps of the main run, times its rank
PROBE_EVERY = 10.0  # the factor between the times of two probes, and between their steps


class Runs(NamedTuple):
    """The runs after `done` intervals."""

    done: int
    states: Sequence[State]  # main, middle, last, and the last by the scheme's rival, if any
    time: float = 0.0
    errors: Errors = Errors()  # of the marginals; of the norm, if this is no distribution
    joint: Errors = Errors()
    watched: Errors = Errors()  # relative
    negativity: float = 0.0
    asked: float = 0.0  # the time at which `joint` was measured
    unasked: int = 0  # the work since then
    probed: float = 0.0  # the last time at which the fast processes were seen to have settled
    # The sums of step ** (order + 1) in the main and the coarse run. Their errors go with these.
    made: tuple[float, float] = (0.0, 0.0)
    gain: float = 1.0  # the distance between those two runs, over the error of the main one
    fall: float = math.inf  # what the last run has just truncated, over what the middle one has

    @property
    def rank(self) -> int:
        return max(core.shape[-1] for core in self.states[0].cores)


class Companions:
    """Takes the runs on from the end of a record."""

    def __init__(
        self, scheme: AdaptiveScheme, ranks: RankChoice, record: Record, grid: Grid
    ) -> None:
        self.scheme, self.ranks, self.record, self.grid = scheme, ranks, record, grid

    def attempt(self, now: Runs, block: Block) -> tuple[list[Step], Runs]:
        """The main run's step through each interval, and the runs after. A blow-up is no error."""
        try:
            with np.errstate(all="ignore"):
                steps, runs = self._advanced(now, block)
                runs = self._measured(runs, block)
                if self.scheme.rival is not None:
                    runs = self._probed(runs, block)
            if math.isfinite(sum(runs.errors) + sum(runs.joint)):
                return steps, runs
        except (ArithmeticError, np.linalg.LinAlgError):
            pass
        return [], now._replace(done=block.end, errors=Errors(math.inf))

    def seconds(self, fine: float, coarse: float, sizes: int, rank: int) -> float:
        """Of all runs, for so many steps of the main one, steps of the last, and sizes of step."""
        scheme, rival = self.scheme, self.scheme.rival
        other = math.ceil(rank * self.ranks.other.most / self.ranks.main.most)
        at_own, at_other = scheme.seconds_per_step(rank), scheme.seconds_per_step(other)
        total = (fine + coarse) * at_own + coarse * at_other
        total += sizes * scheme.seconds_per_step_size()
        if rival is not None:
            total += coarse * rival.seconds_per_step(other) + sizes * rival.seconds_per_step_size()
        return total

    def trusted_step(self) -> float:
        peaks = self.record.entries[-1].peaks  # at the start, any state may be on the way
        return self.scheme.trusted_step(peaks + (self.record.done == 0), self.grid.duration)

    def extrapolated(self, runs: Runs) -> Floats:
        """The marginals, with the error of the time step taken out."""
        main, middle = map(self._marginals, runs.states[:2])
        return main + (main - middle) / runs.gain

    def _advanced(self, now: Runs, block: Block) -> tuple[list[Step], Runs]:
        scheme, done, ranks, other = self.scheme, block.end, self.ranks.main, self.ranks.other
        lengths = self.grid.lengths[now.done : done]

        def coarsely(state: State, kept: Ranks, by: AdaptiveScheme = scheme) -> Step:
            return _run(by, state, block.tau, block.steps, kept)

        main, middle, last, *rivals = now.states
        last, cut_by_last = coarsely(last, other)  # first, as it is the likeliest to blow up
        middle, cut_by_middle = coarsely(middle, ranks)
        rivals = [coarsely(state, other, scheme.rival or scheme).state for state in rivals]
        steps = []
        for length in lengths.tolist():
            steps.append(_run(scheme, main, length / block.pieces, block.pieces, ranks))
            main = steps[-1].state
        # Richardson's rule. Old errors fade, so the last steps alone must bear out the gain too.
        power, unit = scheme.order + 1, self.grid.duration
        fine = block.pieces * float(((lengths / block.pieces / unit) ** power).sum())
        coarse = block.steps * (block.tau / unit) ** power
        made = now.made[0] + fine, now.made[1] + coarse
        runs = now._replace(
            done=done,
            states=[main, middle, last, *rivals],
            time=float(self.grid.ends[done - 1]),
            made=made,
            gain=min(made[1] / made[0], coarse / fine) - 1,
            fall=cut_by_last / cut_by_middle if cut_by_middle else math.inf,
        )
        return steps, runs._replace(unasked=now.unasked + len(steps) * block.pieces * runs.rank)

    def _measured(self, runs: Runs, block: Block) -> Runs:
        gain = runs.gain / max(1, block.tau / self.trusted_step())

        def errors(
            views: Sequence[Any],
            apart: Callable[[Any, Any], float],
            gain: float = gain,
            rank_gain: float = RANK_GAIN,
        ) -> Errors:
            time, rank, *rival = itertools.starmap(apart, itertools.pairwise(views))
            # A higher rank leaves part of the error; a lower one adds more than as much again.
            rank *= RANK_RATIO if self.ranks.other_is_higher else 1 / rank_gain
            return Errors(float(np.max([time / gain, *rival])), rank)

        if not self.record.is_distribution:
            trains = list(map(self.scheme.decode, runs.states))
            return runs._replace(errors=errors(trains, _relative_distance), asked=runs.time)
        if watch := self.record.watch:
            values = [watch(self.scheme.decode(state)) for state in runs.states]
            time, rank = errors(values, relative_change, min(gain, WATCHED_GAIN))
            # What truncation has made noise also changes with the step.
            runs = runs._replace(watched=Errors(min(time, rank if rank > NOISY else 1), rank))
        marginals = list(map(self._marginals, runs.states))
        found, joint = errors(marginals, self.record.variation), runs.joint
        is_due = runs.time >= min(2 * runs.asked, self.grid.duration) * (1 - 1e-9)
        if is_due or runs.unasked >= QUESTIONS_AFTER:
            answers = [ask(self.scheme.decode(s._replace(cut_to=None))) for s in runs.states]
            joint = errors(answers, Answers.distance, rank_gain=self._rank_gain(runs))
            runs = runs._replace(asked=runs.time, unasked=0)
            joint = joint._replace(rank=joint.rank * min(max(joint.rank / FAR_APART, 1), 4))
        if self.ranks.may_give_up_totals:
            found = found._replace(rank=max(found.rank, MARGINAL_SHARE * joint.rank))
        joint = Errors(*np.maximum(joint, found).tolist())
        negativity = -min(marginals[0].min(), 0.0)
        return runs._replace(errors=found, joint=joint, negativity=negativity)

    def _rank_gain(self, runs: Runs) -> float:
        """A sharp total's error falls with the rank about as the truncation does, or a bit less.

        In a wide zone of mixing, that is far more slowly than usual.
        """
        if self.ranks.main.discounted:
            return RANK_GAIN
        return min(max(HEEDED_FALL * runs.fall - 1, LEAST_RANK_GAIN), RANK_GAIN)

    def _probed(self, runs: Runs, block: Block) -> Runs:
        """Now and then, add what neither a doubled step nor the rival shows.

        A particle that races round a ring ends each long step at the same cell, in any windows.
        Much shorter steps then move the marginals faster than the run does.
        """
        if runs.time < min(PROBE_EVERY * runs.probed, self.grid.duration):
            return runs
        state, tau, apart = runs.states[0], self.scheme.first_step(0.0), self.record.variation
        marginals, time = self._marginals(state), runs.errors.time
        pace = apart(self.record.entries[-1].marginals, marginals) / (block.tau * block.steps)
        while tau < block.tau / PROBE_EVERY:
            state = self.scheme.step(state, tau, self.ranks.main).state
            time = max(time, apart(self._marginals(state), marginals) - 3 * pace * tau)
            tau *= PROBE_EVERY
        joint = runs.joint._replace(time=max(time, runs.joint.time))
        return runs._replace(errors=runs.errors._replace(time=time), joint=joint, probed=runs.time)

    def _marginals(self, state: State) -> Floats:
        return self.scheme.summary(state).marginals


def _run(scheme: AdaptiveScheme, state: State, tau: float, count: int, ranks: Ranks) -> Step:
    error = 0.0
    for _ in range(count):
        step = scheme.step(state, tau, ranks)
        state, error = step.state, max(error, step.error)
    return Step(state, error)


def _relative_distance(first: TT, second: TT) -> float:
    norms = [
        scaled_norm(p.cores) for p in (first - second, first, second)
    ]  # which may be no floats
    top = max(exponent for _, exponent in norms[1:])
    apart, *sizes = (to_float(norm, exponent - top) for norm, exponent in norms)
    return apart / (max(sizes) or 1)
