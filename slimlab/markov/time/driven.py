"""Rates that change in time. Each step takes the operator at its middle.

The coarse run's longer steps sample the rates more coarsely too, so the usual comparison measures
that error with the rest.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.support.backend import ROUNDING, Floats
from ...core.support.validation import TooLarge
from ...core.trains.core_ops import rank_binds
from ...core.trains.tensor_train import TT, TTOperator
from .. import costs
from ..listed import ListedTT
from ..lists.following import MovingList
from ..lists.moves import Moves
from ..lists.state_list import FEW_STATES, listed_start
from ..policy import HEAD_START, LARGEST_CELL, Work, finish
from ..structure.listing import moves_of
from ..structure.local_terms import local_terms
from ..structure.rates import Rates, rates_of
from .exact_steps import TOLERANCE
from .fixed import Steps
from .problem import BY_RESIDUAL, MILD_PARTS, Problem
from .record import Goal, Grid, Record
from .sampling import Drive, signature
from .sdirk import Sdirk
from .splitting import Splitting
from .stepper import State, Stepper, Summary, summary_of
from .truncation import Ranks

TIMING = 1e-3  # times the accuracy: the jumps at the fastest rate by which a switch may be off


class DrivenProblem(Problem):
    """Its `A` is the operator with the fastest rate, and its `rates` cover all times."""

    def __init__(
        self,
        function: Callable[[float], TTOperator],
        p0: TT,
        lengths: list[float],
        free: bool,
        accuracy: float,
    ) -> None:
        self._drive = drive = Drive(function, p0, Grid.of(lengths))
        fastest = max(rates_of(A).fastest for A in drive.extremes())
        drive.resolve(TIMING * accuracy / (fastest or 1 / (sum(lengths) or 1)))
        extremes = [(rates_of(A), A) for A in drive.extremes()]
        self._all_rates = _covering([rates for rates, _ in extremes])
        super().__init__(max(extremes, key=lambda pair: pair[0].fastest)[1], p0, lengths, free)
        self.model = function

    def _read_rates(self) -> Rates:
        return self._all_rates

    def _record(self, grid: Grid, goal: Goal, *, as_given: bool = False) -> Record:
        return super()._record(grid if as_given else self._drive.fitted(grid), goal)

    def _by_residual(self, method: str, goal: Goal) -> Steps:
        p, place = self.p0, 1.0 if method == "implicit_euler" else 0.5
        for end, tau in zip(self.given.ends.tolist(), self.given.lengths.tolist(), strict=True):
            # Just before its end, a step still has the rates from before a switch there.
            A = self._drive.at(end - tau * (1 - place + 1e-9))
            yield (step := next(BY_RESIDUAL[method](A, p, [tau], goal.rank, goal.tol or 1e-13)))
            p = step[0]

    def _lists(self, grid: Grid, goal: Goal) -> dict[str, Work[None]]:
        moves = moves_of(self.A, self.rates.conserving) if self.is_distribution else None
        if moves is None or (
            rank_binds(self.A.shape, goal.rank) and max(self.A.shape) <= LARGEST_CELL
        ):
            return {}
        stepper = partial(ListStepper, self._drive, moves, self.rates, grid.duration)
        run = self._adaptive([stepper], self._record(grid, goal))
        return {"complete" if moves.box <= FEW_STATES else "likely": run}

    def _in_time(self, stepper: Stepper) -> Stepper:
        if isinstance(stepper, ListStepper):
            return stepper
        return DrivenStepper(stepper, self._drive, self.is_distribution, self.stiff)

    def _price(self, stepper: Stepper, rank: int, steps: float, lengths: int) -> float:
        if isinstance(stepper, ListStepper):
            return steps * stepper.seconds
        if not isinstance(stepper, DrivenStepper):
            return super()._price(stepper, rank, steps, lengths)
        fresh = lengths if self._drive.is_stepwise else math.ceil(steps)
        return super()._price(stepper.template, rank, steps, fresh)


def _covering(all_rates: list[Rates]) -> Rates:
    exits = [rates.exits for rates in all_rates if rates.exits is not None]
    fastest = max(rates.fastest for rates in all_rates)
    return Rates(
        markov=all(rates.markov for rates in all_rates),
        conserving=all(rates.conserving for rates in all_rates),
        fastest=fastest,
        # A rate that passes through zero is no sign of stiffness.
        slowest=max(rates.slowest for rates in all_rates),
        keeps_signs=all(rates.keeps_signs for rates in all_rates),
        exits=np.max(exits, axis=0) if len(exits) == len(all_rates) else None,
    )


class DrivenStepper:
    """Steps as its `template` does, with the operator of each step's own time."""

    def __init__(self, template: Stepper, drive: Drive, is_distribution: bool, stiff: bool) -> None:
        self.template, self._drive, self._is_distribution = template, drive, is_distribution
        self.name, self.scales, self.can_discount = (
            template.name,
            template.scales,
            template.can_discount,
        )
        self.first_rank, self.most_rank = template.first_rank, template.most_rank
        self.hidden_error = template.hidden_error
        self.usual_step, self.trusted_step = template.usual_step, template.trusted_step
        self.encode, self.decode, self.summary = template.encode, template.decode, template.summary
        # A fast process follows the rates of the middle of a step, which is only of first order.
        is_long = stiff or isinstance(template, Sdirk)
        self.order = min(template.order, math.inf if drive.is_stepwise else 1 if is_long else 2)
        self.wider: Stepper | None = None
        if template.wider is not None:
            self.wider = DrivenStepper(template.wider, drive, is_distribution, stiff)
        self._made: dict[object, Stepper] = {}

    def step(self, state: State, time: float, tau: float, ranks: Ranks) -> State:
        A = self._drive.at(time + tau / 2)
        if (key := tuple(signature(A).items())) not in self._made:
            self._made = {**dict(list(self._made.items())[-3:]), key: self._for(A)}
        stepper = self._made[key]
        if stepper.name == self.name:
            return stepper.step(state, time, tau, ranks)
        after = stepper.step(stepper.encode(self.decode(state)), time, tau, ranks)
        return self.encode(stepper.decode(after))._replace(truncated=after.truncated)

    def _for(self, A: TTOperator) -> Stepper:
        terms = local_terms(A) if isinstance(self.template, Splitting) else None
        if (
            isinstance(self.template, Splitting)
            and terms
            and (gates := self.template.gates.like(terms))
        ):
            return self.template.with_gates(gates)
        return Sdirk(A, rates_of(A), self._is_distribution)


class ListStepper:
    """Exact for the rates that it samples. A state holds codes, their values, and their error."""

    name, first_rank, most_rank, can_discount, wider = "exact", 1, 1, False, None
    order, scales, hidden_error = 1.0, (2**-12, 1.0), 0.0

    def __init__(self, drive: Drive, moves: Moves, rates: Rates, duration: float) -> None:
        self._drive, self._moves, self._rates, self._duration = drive, moves, rates, duration
        self._sizes = drive.at(0.0).shape
        self.seconds = costs.listing(0)  # that a step is likely to take now

    def usual_step(self, time: float) -> float:
        return self._duration / (2 * MILD_PARTS)

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        return math.inf

    def encode(self, p: TT) -> State:
        if (start := finish(listed_start(self._moves, p, 1e-20))) is None:
            raise TooLarge("the start has too many states to list")
        return State([*start, np.zeros(1)])

    def step(self, state: State, time: float, tau: float, ranks: Ranks) -> State:
        (codes, values, error), A = state.cores, self._drive.at(time + tau / 2)
        if (moves := moves_of(A, self._rates.conserving)) is None:
            raise TooLarge(f"the jumps of A({time:g}) are not known, so no list can follow them")
        whole = np.arange(moves.box) if moves.box <= FEW_STATES else None
        states = MovingList(
            moves,
            (codes, values),
            np.array([tau]),
            whole,
            tolerances=(TOLERANCE,) * 2,
            patience=HEAD_START / MILD_PARTS,
            parts=1,
        )
        while not states.done:
            states.advance()
        self.seconds = states.spent
        return State([states.codes, states.values, error + states.error], truncated=states.error)

    def decode(self, state: State) -> TT:
        codes, values, (error,) = state.cores
        return ListedTT(self._sizes, codes, values, max(ROUNDING, error / 100), float(error))

    def summary(self, state: State) -> Summary:
        return summary_of(self.decode(state))
