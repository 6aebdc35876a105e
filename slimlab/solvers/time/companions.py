"""The error of a whole run, measured by companions that run beside it from the same start.

The *coarse* one takes steps of at least twice the size, so its distance from the main run shows the
error of the time step. The *other* one takes those steps at another rank, so its distance from the
coarse one shows the error of the rank.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...support.backend import Floats
from ...trains.tensor_train import TT
from .grid import Grid
from .record import Errors, Record
from .scheme import AdaptiveScheme, Ranks, State, Step

RANK_RATIO = 1.5  # between the two companions; the error falls two to five times on the way
WIDE_GAIN = 4.0  # of four steps in one over two; by Richardson it is 5 or more
PROBE_EVERY = 10.0  # the factor between the times of two probes, and between their steps


class Block(NamedTuple):
    """Intervals that are taken at once."""

    intervals: int
    pieces: int  # steps of the main run in each
    tau: float  # the size and the number of the companions' steps through all of them
    steps: int


class Runs(NamedTuple):
    """The runs after `done` intervals."""

    done: int
    main: State
    coarse: State
    other: State
    rival: State  # the other run by the scheme's rival, if it has one
    errors: Errors = Errors()
    distance: float = 0.0  # between the main and the coarse run
    probed: float = 0.0  # the last time at which the fast processes were seen to have settled
    wide: bool = False  # the companions have taken four of its steps at once


class Companions:
    """Takes the runs on from the end of a record."""

    def __init__(self, scheme: AdaptiveScheme, record: Record, grid: Grid) -> None:
        self.scheme, self.record, self.grid = scheme, record, grid
        self.other_is_higher = False  # in rank; that costs more, but blames no lower rank's error
        self._is_even = len(np.unique(grid.lengths[:-1])) == 1

    def attempt(self, now: Runs, block: Block, ranks: Ranks) -> tuple[list[Step], Runs]:
        """The main run's step through each interval, and the runs after. A blow-up is no error."""
        scheme, lower, done, steps = (
            self.scheme,
            self._other_ranks(ranks),
            now.done + block.intervals,
            [],
        )
        try:
            with np.errstate(all="ignore"):
                coarse = _run(scheme, now.coarse, block.tau, block.steps, ranks).state
                other = rival = _run(scheme, now.other, block.tau, block.steps, lower).state
                if scheme.rival is not None:
                    rival = _run(scheme.rival, now.rival, block.tau, block.steps, lower).state
                main = now.main
                for length in self.grid.lengths[now.done : done].tolist():
                    steps.append(_run(scheme, main, length / block.pieces, block.pieces, ranks))
                    main = steps[-1].state
                runs = self._measured(now, Runs(done, main, coarse, other, rival), block)
                if scheme.rival is not None:
                    runs = self._checked_for_fast_processes(now, runs, block, ranks)
            if math.isfinite(runs.errors.time + runs.errors.rank):
                return steps, runs
        except (ArithmeticError, np.linalg.LinAlgError):
            pass
        return [], now._replace(done=done, errors=Errors(math.inf), distance=math.inf)

    def trusted_step(self) -> float:
        peaks = self.record.entries[-1].peaks  # at the start, any state may be on the way
        return self.scheme.trusted_step(peaks + (self.record.done == 0), self.grid.duration)

    def extrapolated(self, runs: Runs) -> Floats:
        main, coarse = self._marginals(runs.main), self._marginals(runs.coarse)
        return main + (main - coarse) / ((4 if runs.wide else 2) ** self.scheme.order - 1)

    def _marginals(self, state: State) -> Floats:
        return self.scheme.summary(state).marginals

    def _other_ranks(self, ranks: Ranks) -> Ranks:
        rank, most, cutoff = ranks.rank, ranks.most, ranks.cutoff
        if self.other_is_higher:
            rank = max(math.ceil(RANK_RATIO * rank), rank + 3)
            return Ranks(rank, max(rank, most), cutoff)
        return Ranks(round(rank / RANK_RATIO), round(most / RANK_RATIO), cutoff and 4 * cutoff)

    def _measured(self, before: Runs, runs: Runs, block: Block) -> Runs:
        states = runs.main, runs.coarse, runs.other
        if self.record.is_distribution:
            views: Any = list(map(self._marginals, states))
            apart: Any = self.record.variation
            negativity = -min(views[0].min(), 0.0)
        else:
            views, apart, negativity = list(map(self.scheme.decode, states)), _relative_distance, 0
        distance = apart(views[0], views[1])
        wide = before.wide or (block.intervals == 4 and self._is_even)
        gain = self.scheme.gain * (WIDE_GAIN if wide else 1)
        time = distance / gain * max(1, block.tau / self.trusted_step())
        if before.distance and self.scheme.rival is None:  # earlier steps may have had a lower gain
            time = max(time, before.errors.time * min(distance / before.distance, 1))
        # A higher rank leaves part of the error; a lower one adds at least as much again.
        rank = apart(views[1], views[2]) * (RANK_RATIO if self.other_is_higher else 1)
        return runs._replace(errors=Errors(time, rank, negativity), distance=distance, wide=wide)

    def _checked_for_fast_processes(
        self, before: Runs, runs: Runs, block: Block, ranks: Ranks
    ) -> Runs:
        """Add what a doubled step does not show: by the rival, and now and then by probes.

        A particle that races round a ring ends each long step at the same cell, in any windows.
        Much shorter steps then move the marginals faster than the run does.
        """
        apart, end = self.record.variation, float(self.grid.ends[runs.done - 1])
        time = max(
            runs.errors.time, apart(self._marginals(runs.other), self._marginals(runs.rival))
        )
        is_due = end >= PROBE_EVERY * before.probed or runs.done == len(self.grid.ends)
        state, marginals, tau = runs.main, self._marginals(runs.main), self.scheme.first_step(0.0)
        pace = apart(self.record.entries[-1].marginals, marginals) / (block.tau * block.steps)
        while is_due and tau < block.tau / PROBE_EVERY:
            state = self.scheme.step(state, tau, ranks).state
            time = max(time, apart(self._marginals(state), marginals) - 3 * pace * tau)
            tau *= PROBE_EVERY
        return runs._replace(
            errors=runs.errors._replace(time=time), probed=end if is_due else before.probed
        )


def _run(scheme: AdaptiveScheme, state: State, tau: float, count: int, ranks: Ranks) -> Step:
    error = 0.0
    for _ in range(count):
        step = scheme.step(state, tau, ranks)
        state, error = step.state, max(error, step.error)
    return Step(state, error)


def _relative_distance(first: TT, second: TT) -> float:
    return (first - second).norm() / (max(first.norm(), second.norm()) or 1)
