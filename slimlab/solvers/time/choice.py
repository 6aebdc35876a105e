"""Which scheme suits a problem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import scipy.sparse

from ...trains.core_ops import largest_ranks
from ...trains.tensor_train import TT, TTOperator
from ..arguments import RANK_LIMIT, looks_like_a_distribution
from ..markov.local_terms import local_terms, whole_matrix
from ..markov.rates import rates_of, survey
from ..markov.truncation import LARGE_CELL, Ranks
from .control import ControlledRun
from .fixed import Audit, FixedRun
from .gates import Gates
from .grid import Grid
from .implicit import CrankNicolson, ImplicitEuler, TwoStage
from .record import Goal, Record
from .scheme import AdaptiveScheme, Scheme
from .splitting import Splitting, StiffSplitting
from .whole import Exact, SparseTwoStage

BY_RESIDUAL = {"implicit_euler": ImplicitEuler, "crank_nicolson": CrankNicolson}
METHODS = ("auto", *BY_RESIDUAL, "splitting", "sdirk")
# Jumps at the fastest rate within the run, which plain splitting has to follow one by one:
STIFF = 3e3  # beyond these, other schemes are tried first
MOST_JUMPS = 2e4  # beyond these, it is not tried at all
RESOLVABLE = 1e14  # the ratio of two rates at which the slower is lost in the other's rounding
MOST_STATES = 100_000  # to hold as one vector
# How many seconds the exact solution may take before a train is likely to be quicker.
EXACT_SECONDS, EXACT_SECONDS_AT_MOST = 0.3, 6.0
MILD_PARTS, STIFF_PARTS = 32, 4  # the longest interval that they choose, as a part of the run


class Problem:
    def __init__(self, A: TTOperator, p0: TT, lengths: list[float], free: bool) -> None:
        """If the steps are `free`, `lengths` holds just the duration."""
        self.A, self.p0, self.free, self.given = A, p0, free, Grid.of(lengths)
        self.rates = rates_of(A)
        self.is_distribution = self.rates.markov and looks_like_a_distribution(p0)
        self.unit = 1 / self.rates.fastest if self.rates.fastest else self.given.duration or 1.0
        self.stiff = self.given.duration > STIFF * self.unit
        self.terms = local_terms(A)
        # Between large cells, a discounted norm does with far lower ranks. It would spoil a sharp
        # total, so it is only for processes that blur every total.
        renewal = self.terms.renewal_rate() if self.terms and max(A.shape) >= LARGE_CELL else 0.0
        self.discounted = renewal * self.given.duration > 0.5

    def start(self, method: str, goal: Goal) -> ControlledRun | FixedRun:
        if method == "auto":
            return self._automatic(None if self.free else self.given, goal)
        scheme: Scheme
        if method in BY_RESIDUAL:
            if self.free:
                raise ValueError(f'method "{method}" needs tau; only the others choose their steps')
            scheme = BY_RESIDUAL[method](self.A, goal.rank, goal.tol or 1e-13)
        else:
            scheme = adaptive = self._two_stage() if method == "sdirk" else self._named_splitting()
            if self.free:
                return self._controlled(iter([adaptive]), None, goal, growing=method == "sdirk")
        most = goal.rank or RANK_LIMIT
        ranks = Ranks(most, most) if goal.tol is None else Ranks(min(4, most), most, goal.tol / 2)
        run = FixedRun(
            scheme, self._record(), self.given, replace(ranks, discounted=self.discounted)
        )
        if self.is_distribution and self.given.duration and self._is_resolvable():
            run.audit = Audit(self.given, goal, self._automatic)
        return run

    def default_tol(self, accuracy: float) -> float:
        """For steps that are taken as given, where no measured error can set the rank."""
        if max(largest_ranks(self.A.shape, 33)) <= 32:  # the full rank is cheap
            return 1e-10
        return accuracy / (2000 if survey(self.A).far_apart else 20)

    def _record(self, rank: int | None = None) -> Record:
        conserving = self.rates.conserving
        return Record(
            self.p0, is_distribution=self.is_distribution, conserving=conserving, rank=rank
        )

    def _automatic(self, grid: Grid | None, goal: Goal) -> ControlledRun | FixedRun:
        # A rank that is too low for the exact answer is honoured where that costs little.
        shape = self.A.shape
        binds = goal.rank is not None and max(largest_ranks(shape, goal.rank + 1)) > goal.rank
        splits = not self.stiff and self._mild_gates is not None
        if not (binds and (splits or not self.is_distribution)) and self._matrix is not None:
            rank, times = goal.rank if binds else None, grid or self._growing(MILD_PARTS)
            exact = Exact(self._matrix, shape, lengths=times.lengths, markov=self.rates.markov)
            banded = len(shape) <= 2 and self._is_resolvable()
            has_quick_rival = self.stiff if banded else splits
            if exact.seconds <= (EXACT_SECONDS if has_quick_rival else EXACT_SECONDS_AT_MOST):
                return FixedRun(exact, self._record(rank), times, Ranks(1, 1))
            if banded:
                scheme = SparseTwoStage(self._matrix, shape, self.rates.fastest)
                return self._controlled(iter([scheme]), grid, goal, growing=True, cut_to=rank)
        return self._controlled(self._schemes(), grid, goal, growing=not splits)

    def _schemes(self) -> Iterator[AdaptiveScheme]:
        """In the order in which to try them. Each is set up only when it is needed."""
        tried = False
        if (
            self.stiff
            and self.is_distribution
            and self.terms
            and (pair := Gates.for_stiff_rates(self.terms))
        ):
            tried = True
            yield StiffSplitting(pair[0], self.rates, pair[1])
        if self.given.duration <= MOST_JUMPS * self.unit and self._mild_gates is not None:
            yield Splitting(self._mild_gates, self.rates)
        elif not tried or self._is_resolvable():
            yield self._two_stage()

    @cached_property
    def _mild_gates(self) -> Gates | None:
        return Gates.for_mild_rates(self.terms) if self.is_distribution and self.terms else None

    def _controlled(
        self,
        schemes: Iterator[AdaptiveScheme],
        grid: Grid | None,
        goal: Goal,
        *,
        growing: bool,
        cut_to: int | None = None,
    ) -> ControlledRun:
        """With `growing`, the steps go with the time, and need intervals that do."""
        if grid is None:
            grid = self._growing(STIFF_PARTS if growing else MILD_PARTS)
        elif growing:
            grid = grid.with_lead_in(self.unit)
        return ControlledRun(schemes, self._record(cut_to), grid, goal, discounted=self.discounted)

    def _growing(self, parts: int) -> Grid:
        return Grid.growing(self.given.duration, self.unit, parts)

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array | None:
        return whole_matrix(self.A, self.terms, MOST_STATES)

    def _is_resolvable(self) -> bool:
        slowest = max(self.rates.slowest, 1 / (self.given.duration or self.unit))
        return self.rates.fastest <= RESOLVABLE * slowest

    def _two_stage(self) -> TwoStage:
        if not self._is_resolvable():
            raise ValueError(
                "the rates lie too far apart for a system of this size: a rate of "
                f"{self.rates.slowest:.0e} is lost in rounding beside {self.rates.fastest:.0e}. "
                "To make a reaction instant, a million times the other rates is enough"
            )
        return TwoStage(self.A, self.rates, self.is_distribution)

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
