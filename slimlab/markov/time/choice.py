"""Which scheme suits a problem."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from ...core.als import RANK_LIMIT
from ...core.support.backend import Array, Floats
from ...core.support.validation import TooLarge
from ...core.trains.core_ops import rank_binds
from ...core.trains.tensor_train import TT, TTOperator
from ..arguments import looks_like_a_distribution
from ..listed import entries_of
from ..lists.following import Follower
from ..lists.moves import Moves
from ..lists.state_list import SMALL_BOX, most_states, reachable
from ..processes.generator import jump_table_of
from ..structure.listing import moves_of
from ..structure.local_terms import LocalTerms, local_terms
from ..structure.rates import rates_of, survey
from ..waiting import require_cells_for_a_train
from .control import ControlledRun
from .fixed import Audit, Driver, FixedRun
from .gates import Gates
from .grid import Grid
from .implicit import CrankNicolson, ImplicitEuler, TwoStage
from .norms import LARGE_CELL
from .race import Entrant, Race, Use
from .record import Goal, Record
from .scheme import AdaptiveScheme, Scheme
from .splitting import Splitting, StiffSplitting
from .truncation import Ranks
from .whole import DenseSteps, ListedRun

BY_RESIDUAL = {"implicit_euler": ImplicitEuler, "crank_nicolson": CrankNicolson}
METHODS = ("auto", *BY_RESIDUAL, "splitting", "sdirk")
# Jumps at the fastest rate within the run, which plain splitting has to follow one by one:
STIFF = 3e3  # beyond these, other schemes are tried first
MOST_JUMPS = 2e4  # beyond these, it is not tried at all
RESOLVABLE = 1e14  # the ratio of two rates at which the slower is lost in the other's rounding
FEW_STATES = 2500  # that a start leads to; in a large box, looking for more would delay a train
TOLERANCE = 1e-12  # of a step on a list of states, unless that takes long
FOR_TAILS = 1e-24, 1e-48  # the same, where a watched quantity needs it
# Seconds on one core:
AT_ONCE = 0.3  # no train is tried against a list that is this quick
PATIENCE, LONG_PATIENCE = 1.0, 6.0  # to keep every digit; the second for a fine goal or a tail
TAIL_PATIENCE = 30.0
LISTING = 0.01  # times the cube of the number of cells, as a list seldom pays on a lattice
BLOCK_ENTRY, TABLE_ENTRY = 3e-6, 2e-7  # to set up a train's scheme
MILD_PARTS, STIFF_PARTS = 32, 4  # the longest interval that they choose, as a part of the run


class Problem:
    def __init__(
        self, A: TTOperator, p0: TT, lengths: list[float], free: bool, use: Use = Use.WHOLE
    ) -> None:
        """If the steps are `free`, `lengths` holds just the duration."""
        self.A, self.p0, self.free, self.given = A, p0, free, Grid.of(lengths)
        self.rates, self.use = rates_of(A), use
        # Splitting needs no more than this. The norm may grow, as in imaginary time.
        self.stays_positive = self.rates.keeps_signs and looks_like_a_distribution(p0)
        self.is_distribution = self.stays_positive and self.rates.markov
        self.unit = 1 / self.rates.fastest if self.rates.fastest else self.given.duration or 1.0
        self.stiff = self.given.duration > STIFF * self.unit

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

    def start(self, method: str, goal: Goal) -> Driver:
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
            scheme, self._record(goal), self.given, replace(ranks, discounted=self.discounted)
        )
        if self.is_distribution and self.given.duration and self._is_resolvable():
            run.audit = Audit(self.given, goal, self._automatic)
        return run

    def default_tol(self, accuracy: float) -> float:
        """For steps that are taken as given, where no measured error can set the rank."""
        if not rank_binds(self.A.shape, 32):  # the full rank is cheap
            return 1e-10
        return accuracy / (2000 if survey(self.A).far_apart else 20)

    def _record(self, goal: Goal, rank: int | None = None) -> Record:
        kind = {"is_distribution": self.is_distribution, "conserving": self.rates.conserving}
        return Record(self.p0, **kind, rank=rank, watch=goal.watch)

    def _automatic(self, grid: Grid | None, goal: Goal) -> Driver:
        shape, times = self.A.shape, grid or self._growing(MILD_PARTS)
        binds = rank_binds(shape, goal.rank)
        set_up = self._seconds_to_set_up()
        by_train = partial(self._by_train, grid, goal)
        # A rank that is too low for the exact answer is honoured where that costs little.
        if binds and (not self.is_distribution or (set_up < AT_ONCE and self._splits)):
            return by_train()
        if not self.rates.markov:
            if DenseSteps.seconds(self.A, times.lengths) > LONG_PATIENCE:
                return by_train()
            return FixedRun(DenseSteps(self.A), self._record(goal), times, Ranks(1, 1))
        race = partial(Race, sizes=shape, accuracy=goal.accuracy, use=self.use)
        if self._moves is None:
            return race([Entrant(by_train, 0.0)])
        moves, rank = self._moves, goal.rank if binds else None
        by_list = partial(self._by_list, moves, times, goal, rank)
        listing = Entrant(by_list, LISTING * len(shape) ** 3)
        if self._leads_to_few_states(moves):
            listing.run = run = by_list()
            if run.follower.is_complete:  # and then its forecast is sure
                if run.expected_seconds <= (LONG_PATIENCE if goal.watch else AT_ONCE):
                    return run
                listing.least_seconds = 0.0
        elif not self._is_resolvable():  # only squaring copes with that, on few states
            return by_train()
        return race([listing, Entrant(by_train, set_up)])

    @cached_property
    def _moves(self) -> Moves | None:
        return moves_of(self.A, self.rates.conserving)

    def _leads_to_few_states(self, moves: Moves) -> bool:
        if moves.box <= SMALL_BOX:
            return True
        start = self._listed_start(moves, FEW_STATES)
        return start is not None and (
            not len(start[0]) or reachable(moves, start[0], FEW_STATES) is not None
        )

    def _listed_start(
        self, moves: Moves, most: int, rarest: float = 1e-20
    ) -> tuple[Array, Floats] | None:
        if moves.box <= SMALL_BOX:
            return entries_of(self.p0, moves.box)
        return entries_of(self.p0, most, rarest * self.p0.sum() * self.is_distribution)

    def _by_list(self, moves: Moves, grid: Grid, goal: Goal, rank: int | None) -> ListedRun:
        finest = min(goal.accuracy, goal.tol or 1, goal.step_tol)
        loosest = finest / max(1e4, 10 * len(grid.lengths))
        # What is left after a strong leak may stem from states that were once very rare.
        is_fine = finest < 1e-6 or not self.rates.conserving
        first = min(TOLERANCE ** (1 + is_fine), loosest)

        def follower(tolerances: tuple[float, float], patience: float) -> Follower:
            most = most_states(moves)
            if (start := self._listed_start(moves, most, min(tolerances[0], 1e-20))) is None:
                raise TooLarge(f"the start has more states than the limit of {most:,}")
            return Follower(
                moves,
                start,
                grid.lengths,
                tolerances=tolerances,
                patience=patience,
                most_reachable=SMALL_BOX if moves.box <= SMALL_BOX else FEW_STATES,
            )

        settings = [((first, loosest), LONG_PATIENCE if is_fine else PATIENCE)]
        settings += [((finer, finer), TAIL_PATIENCE) for finer in FOR_TAILS if finer < first]
        followers = itertools.starmap(follower, settings)
        return ListedRun(followers, self._record(goal, rank), grid, goal.accuracy)

    def _seconds_to_set_up(self) -> float:
        table = jump_table_of(self.A)
        rates = [] if table is None else [place.rates.values() for place in table.placements]
        entries = sum(part.size for parts in rates for part in parts)
        return BLOCK_ENTRY * sum(size**2 for size in set(self.A.shape)) + TABLE_ENTRY * entries

    @property
    def _splits(self) -> bool:
        return not self.stiff and self._mild_gates is not None

    def _by_train(self, grid: Grid | None, goal: Goal) -> ControlledRun:
        require_cells_for_a_train(self.A.shape)
        return self._controlled(self._schemes(), grid, goal, growing=not self._splits)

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
        return Gates.for_mild_rates(self.terms) if self.stays_positive and self.terms else None

    def _controlled(
        self, schemes: Iterator[AdaptiveScheme], grid: Grid | None, goal: Goal, *, growing: bool
    ) -> ControlledRun:
        """With `growing`, the steps go with the time, and need intervals that do."""
        if grid is None:
            grid = self._growing(STIFF_PARTS if growing else MILD_PARTS)
        elif growing:
            grid = grid.with_lead_in(self.unit)
        return ControlledRun(schemes, self._record(goal), grid, goal, discounted=self.discounted)

    def _growing(self, parts: int) -> Grid:
        return Grid.growing(self.given.duration, self.unit, parts)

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
