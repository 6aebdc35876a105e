"""An initial value problem, and the ways to solve it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.implicit_euler import crank_nicolson, implicit_euler
from ...core.support.validation import TooLarge
from ...core.trains.core_ops import rank_binds
from ...core.trains.tensor_train import TT, TTOperator
from .. import costs
from ..arguments import looks_like_a_distribution
from ..lists.exponentials import MOST_DENSE
from ..lists.moves import Moves
from ..lists.state_list import listed_start, most_states, reachable
from ..policy import (
    HEAD_START,
    Forecast,
    Work,
    announced,
    quickest,
    require_cells_for_a_train,
    require_narrow_strip,
)
from ..processes.generator import jump_table_of
from ..structure.listing import can_list, moves_of
from ..structure.local_terms import LocalTerms, local_terms
from ..structure.rates import Rates, rates_of, survey
from .adaptive import AdaptiveRun
from .exact_steps import dense_steps, listed_run
from .fixed import Steps, fixed_run, steps_of
from .record import Goal, Grid, Integration, Record
from .reference import Reference
from .sdirk import Sdirk
from .splitting import Gates, Splitting, StiffSplitting
from .stepper import Stepper
from .truncation import LARGE_CELL, Ranks

BY_RESIDUAL = {"implicit_euler": implicit_euler, "crank_nicolson": crank_nicolson}
METHODS = ("auto", *BY_RESIDUAL, "splitting", "sdirk")
# Jumps at the fastest rate within the run, which plain splitting has to follow one by one:
STIFF = 3e3  # beyond these, other steppers are tried first
MOST_JUMPS = 2e4  # beyond these, it is not tried at all
RESOLVABLE = 1e14  # the ratio of two rates at which the slower is lost in the other's rounding
MILD_PARTS, STIFF_PARTS = 32, 4  # the longest interval that is chosen, as a part of the run


class Problem:
    def __init__(
        self, A: TTOperator, p0: TT, lengths: list[float], free: bool, share: float = 1.0
    ) -> None:
        """If the steps are `free`, `lengths` holds just the duration.

        `share` is how much of the run the caller expects to need.
        """
        self.A, self.p0, self.free, self.given = A, p0, free, Grid.of(lengths)
        self.model: object = A  # what the user gave
        self.rates, self._share = self._read_rates(), share
        # Splitting needs no more than this. The norm may grow, as in imaginary time.
        self.stays_positive = self.rates.keeps_signs and looks_like_a_distribution(p0)
        self.is_distribution = self.stays_positive and self.rates.markov
        self.unit = 1 / self.rates.fastest if self.rates.fastest else self.given.duration or 1.0
        self.stiff = self.given.duration > STIFF * self.unit

    def _read_rates(self) -> Rates:
        return rates_of(self.A)

    @cached_property
    def terms(self) -> LocalTerms | None:
        return local_terms(self.A)

    @cached_property
    def discounted(self) -> bool:
        """Between large cells, a discounted norm does with far lower ranks.

        It would spoil a sharp total, so it is only for processes that blur every total.
        """
        if not (self.is_distribution and self.terms) or max(self.A.shape) < LARGE_CELL:
            return False
        return self.terms.renewal_rate() * self.given.duration > 0.5

    def default_tol(self, accuracy: float) -> float:
        """For steps that are taken as given, where no measured error can set the rank."""
        if not rank_binds(self.A.shape, 32):  # the full rank is cheap
            return 1e-10
        return accuracy / (2000 if survey(self.A).far_apart else 20)

    def start(self, method: str, goal: Goal, *, state_by_state: bool = False) -> Integration:
        if method == "auto":
            return self._by_default(None if self.free else self.given, goal, state_by_state)
        if method in BY_RESIDUAL:
            if self.free:
                raise ValueError(f'method "{method}" needs tau; only the others choose their steps')
            return self._as_given(method, self._by_residual(method, goal), goal)
        stepper = self._sdirk() if method == "sdirk" else self._named_splitting()
        if self.free:
            grid = self._growing(STIFF_PARTS if method == "sdirk" else MILD_PARTS)
            return Integration(self._adaptive([lambda: stepper], self._record(grid, goal)))
        most = goal.rank or RANK_LIMIT
        ranks = Ranks(most, most) if goal.tol is None else Ranks(min(4, most), most, goal.tol / 2)
        ranks = replace(ranks, discounted=self.discounted)
        return self._as_given(
            method, steps_of(self._in_time(stepper), self.p0, self.given, ranks), goal
        )

    def _by_residual(self, method: str, goal: Goal) -> Steps:
        taus = self.given.lengths.tolist()
        return BY_RESIDUAL[method](self.A, self.p0, taus, goal.rank, goal.tol or 1e-13)

    def _in_time(self, stepper: Stepper) -> Stepper:
        """Constant rates need nothing more."""
        return stepper

    def _as_given(self, method: str, steps: Steps, goal: Goal) -> Integration:
        record = self._record(self.given, goal, as_given=True)
        record.method, record.steps_are_given = method, True
        record.is_measured &= bool(self.given.duration) and self._is_resolvable()
        reference = partial(Reference, self.model, self.p0, self.given, start=self._by_default)
        return Integration(fixed_run(steps, record, reference if record.is_measured else None))

    def _by_default(
        self, grid: Grid | None, goal: Goal, state_by_state: bool = False
    ) -> Integration:
        shape, times = self.A.shape, grid or self._growing(MILD_PARTS)
        ways = {"train": self._by_train(grid, goal), **self._lists(times, goal)}
        work = quickest(len(shape), **{kind: self._shared(way) for kind, way in ways.items()})
        return Integration(announced(work, shape, (len(times.ends) or 1) if state_by_state else 1))

    def _lists(self, grid: Grid, goal: Goal) -> dict[str, Work[None]]:
        rank = goal.rank if rank_binds(self.A.shape, goal.rank) else None
        # A rank that is too low for the exact answer is honoured where that costs little.
        if rank and (not self.is_distribution or (self._set_up < HEAD_START and self._splits)):
            return {}
        if not self.rates.markov:
            by_matrix = self._by_dense_matrix(self._record(grid, goal))
            return {"complete": by_matrix} if can_list(self.A.shape) else {}
        if (moves := moves_of(self.A, self.rates.conserving)) is None:
            return {}
        ways = {"complete": self._by_all_states(moves, grid, goal, rank)}
        if self._is_resolvable():  # else only squaring copes, on few states
            ways["likely"] = listed_run(moves, self._record(grid, goal), None, rank)
        return ways

    def _shared(self, way: Work[None]) -> Work[None]:
        """The forecasts of a run count only by the share of it that will be needed."""
        for forecast in way:
            share = 1.0 if forecast.so_far is None else self._share
            yield forecast._replace(seconds=share * forecast.seconds)

    def _by_dense_matrix(self, record: Record) -> Work[None]:
        lengths = record.grid.lengths
        yield Forecast(costs.dense_products(math.prod(self.A.shape), 20 * len(np.unique(lengths))))
        yield from fixed_run(dense_steps(self.A, self.p0, lengths), record)

    def _by_all_states(self, moves: Moves, grid: Grid, goal: Goal, rank: int | None) -> Work[None]:
        most = most_states(moves) if self._is_resolvable() else MOST_DENSE
        start = yield from listed_start(moves, self.p0, 1e-20)
        if start and (codes := (yield from reachable(moves, start[0], most))) is not None:
            yield from listed_run(moves, self._record(grid, goal), codes, rank)

    def _by_train(self, grid: Grid | None, goal: Goal) -> Work[None]:
        require_cells_for_a_train(self.A.shape)
        yield Forecast(self._set_up)
        require_narrow_strip(self.A.shape, self.A._names.width, goal.rank)
        if grid is None:
            grid = self._growing(MILD_PARTS if self._splits else STIFF_PARTS)
        elif not self._splits:  # the steps go with the time, and need intervals that do
            grid = grid.with_lead_in(self.unit)
        yield from self._adaptive(self._steppers(), self._record(grid, goal))

    def _adaptive(self, steppers: list[Callable[[], Stepper]], record: Record) -> Work[None]:
        """A later stepper takes over where shorter steps do not help the one before."""
        for make in steppers:
            stepper = self._in_time(make())
            price = partial(self._price, stepper)
            run = AdaptiveRun(stepper, record, price, discounted=self.discounted)
            if (yield from run.fill(may_give_up=make is not steppers[-1])):
                return

    def _steppers(self) -> list[Callable[[], Stepper]]:
        """In the order in which to try them. Each is set up only when it is needed."""
        steppers: list[Callable[[], Stepper]] = []
        may_settle = self.stiff and self.is_distribution
        if may_settle and self.terms and (pair := Gates.for_stiff_rates(self.terms)):
            steppers.append(partial(StiffSplitting, pair[0], self.rates, pair[1]))
        if self.given.duration <= MOST_JUMPS * self.unit and self._mild_gates is not None:
            steppers.append(partial(Splitting, self._mild_gates, self.rates))
        elif not steppers or self._is_resolvable():
            steppers.append(self._sdirk)
        return steppers

    def _price(self, stepper: Stepper, rank: int, steps: float, lengths: int) -> float:
        """Of so many steps, which have so many different lengths."""
        if not isinstance(stepper, Splitting):
            return steps * costs.implicit_step(self.A.shape, rank)
        gates, windows = stepper.gates, set(stepper.gates.windows)
        sizes, carried = gates.terms.sizes, gates.cover.sizes[: gates.cover.carried]
        states = max(math.prod(window.sizes) for window in windows)
        columns = states if gates.driver is None else max(sizes)
        one_pass = costs.splitting_pass(sizes, states * math.prod(carried), columns, rank)
        forming = costs.gates(len(windows), columns if gates.driver is None else states ** (2 / 3))
        seconds = steps * stepper.passes * one_pass + lengths * forming * (
            10 if gates.bounded else 1
        )
        if wider := stepper.wider:  # for the coarse steps, a third of all
            seconds += self._price(wider, rank // 2, steps / 3, lengths)
        return seconds

    @cached_property
    def _set_up(self) -> float:
        table = jump_table_of(self.A)
        rates = [] if table is None else table.rates
        counts = (math.prod(r.sizes if r.can_be_tabulated else r.given.shape) for r in rates)
        return costs.blocks(self.A.shape, min(sum(counts), 2**32))

    @cached_property
    def _mild_gates(self) -> Gates | None:
        return Gates.for_mild_rates(self.terms) if self.stays_positive and self.terms else None

    @property
    def _splits(self) -> bool:
        return not self.stiff and self._mild_gates is not None

    def _record(self, grid: Grid, goal: Goal, *, as_given: bool = False) -> Record:
        kind = {"is_distribution": self.is_distribution, "conserving": self.rates.conserving}
        return Record(self.p0, grid, goal, **kind)

    def _growing(self, parts: int) -> Grid:
        return Grid.growing(self.given.duration, self.unit, parts)

    def _is_resolvable(self) -> bool:
        slowest = max(self.rates.slowest, 1 / (self.given.duration or self.unit))
        return self.rates.fastest <= RESOLVABLE * slowest

    def _sdirk(self) -> Sdirk:
        if not self._is_resolvable():
            raise TooLarge(
                "the rates lie too far apart for a system of this size: a rate of "
                f"{self.rates.slowest:.0e} is lost in rounding beside {self.rates.fastest:.0e}. "
                "To make a reaction instant, a million times the other rates is enough"
            )
        return Sdirk(self.A, self.rates, self.is_distribution)

    def _named_splitting(self) -> Splitting:
        gates = None
        if self.is_distribution and self.terms:
            gates = Gates.for_mild_rates(self.terms, fixed_steps=True)
        if gates is None:
            raise ValueError(
                'method "splitting" needs a distribution p0 and the SLIM generator of a chain or a '
                'ring with small enough cells; use method="auto"'
            )
        return Splitting(gates, self.rates, both_ways=True)
