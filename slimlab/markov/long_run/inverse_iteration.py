"""The one stationary state of a generator, by inverse iteration at rising ranks."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.als import LinearUpdate, Truncation
from ...core.results import Check
from ...core.slim import SlimOperator
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from .. import costs
from ..policy import Forecast, Work
from ..questions.distance import joint_distance, marginal_distance
from ..refinement import Ladder, RankPair, Trial, rank_pairs, refine
from ..structure.mean_field import balancing_weights, product_state
from ..structure.rates import survey
from ..watching import Watch, relative_change
from .dual_sweep import MarginalSweep, Reweighting
from .stationarity import (
    PairTables,
    drift_of_totals,
    flux_imbalance,
    is_uniform_ring,
    state_flows,
    unlocked,
)

RANKS = (5, 9, 16, 24, 34, 48, 66, 88, 116)
PASSES = 4  # at each rank
MOST_REPEATS = 6  # of those at the first rank, where they are cheap and have far to go
SETTLED = 0.1  # the relative change at which they have come near enough
WARM_UP_RANK = 7  # at 5, twice as many random stiff systems went astray
WARM_UP_STEPS = (4, 8)  # the second is tried where the first ends in nonsense
DISCOUNT = 0.6  # for each cell in a correlation
VERY_STIFF = 1e6  # rates this far apart get no discount, as rare patterns carry their flux
ASTRAY = 0.3  # a relative negativity or flux imbalance that no low rank explains
NEARLY = 10  # times tol: from this change on, the drift of totals is worth its time
MOST_WATCHED = 66  # the rank up to which a watched quantity alone drives the search
MOST_UNLOCKED = 48  # it triples the rank for one pass


class Level(NamedTuple):
    """The answer at one rank."""

    p: TT
    pairs: PairTables
    checks: tuple[Check, ...]  # of its plausibility

    @property
    def doubt(self) -> float:
        return float(np.max([check.value for check in self.checks]))


class Estimates(NamedTuple):
    error: float
    joint_error: float
    history: tuple[float, ...]  # the change of the pairs at each rise in rank
    coarser: TT  # the answer at the rank that it was last compared with
    watched_error: float


class InverseIteration:
    def __init__(self, A: TTOperator, tol: float, remedy: str) -> None:
        self.A, self.tol, self.remedy, self.rates = A, tol, remedy, survey(A)
        self.unit = 1 / (self.rates.fastest or 1.0)
        spread = self.rates.fastest / (self.rates.slowest or 1.0)
        # Far beyond the slowest relaxation, yet short of where rounding would swamp the identity.
        self.huge_step = min(max(1e9, 1e3 * spread), 1e13) * self.unit
        # Without balancing, the local problems of stiff rates have slow modes that A has not.
        self.weights = balancing_weights(A) if self.rates.far_apart else None
        self.discount = DISCOUNT if spread <= VERY_STIFF else 1.0
        self.thorough = False
        self._start: TT | None = None  # for the next rank

    def converge(
        self, rank: int | None, accuracy: float, watch: Watch | None = None
    ) -> Work[tuple[Level, Estimates]]:
        stiff, history = self.rates.far_apart, list[float]()
        # With stiff rates, two low ranks can agree on a wrong answer.
        ranks, least = ((WARM_UP_RANK, *RANKS[1:]), RANKS[2]) if stiff else (RANKS, 0)
        pairs, at_rank = list(rank_pairs(ranks, rank, least)), cache(self._next)

        def attempt(pair: RankPair) -> Work[Trial[tuple[Level, Estimates]]]:
            higher, factor = max(pair.rank, pair.other), pair.factor
            yield Forecast(costs.sweeps(self.A.shape, higher))
            best, other = pair.answers(at_rank)
            history.append(best.pairs.difference(other.pairs.tables))
            error = factor * marginal_distance(best.p, other.p)
            joint = factor * joint_distance(best.p, other.p)
            watched = factor * relative_change(watch(best.p), watch(other.p)) if watch else 0.0
            if history[-1] < NEARLY * self.tol or pair is pairs[-1]:
                drift = drift_of_totals(self.A, best.p)
                if drift.error > max(joint, accuracy / 2) and higher <= MOST_UNLOCKED:
                    self._start = unlocked(best.p, drift)
                joint = max(joint, drift.error)
            joint = float(np.maximum(joint, error))  # which keeps a NaN
            close = history[-1] <= self.tol and joint <= accuracy
            close &= watched <= accuracy or (rank is None and higher >= MOST_WATCHED)
            # A change far below tol needs no second rise to confirm it.
            confirmed = len(history) > 1 or (history[-1] <= self.tol / 4 and not (stiff or watch))
            is_right = close and confirmed and all(check.passed for check in best.checks)
            return Trial(
                (best, Estimates(error, joint, tuple(history), other.p, watched)), is_right
            )

        return (yield from refine(attempt, Ladder(pairs)))

    def _next(self, rank: int) -> Level:
        level = self._first(rank) if self._start is None else self._at_rank(self._start, rank)
        self._start = level.p
        return level

    def _first(self, rank: int) -> Level:
        uniform = [np.full(size, 1 / size) for size in self.A.shape]
        if self.rates.far_apart and rank > 1:  # a mean-field start may lie in the wrong phase
            level = self._warm_up(TT.from_vectors(uniform))
            return level if rank == WARM_UP_RANK else self._at_rank(level.p, rank)
        independent = TT.from_vectors(product_state(self.A, uniform, self.rates.slowest))
        return self._at_rank(independent, rank) if rank > 1 else self._level(independent)

    def _at_rank(self, start: TT, rank: int) -> Level:
        level = self._settled(start, rank)
        if self.weights is None and not level.doubt < ASTRAY:
            # The centred basis needs the lower ranks, but the balanced one is more stable.
            self.weights = balancing_weights(self.A)
            level = self._settled(start, rank)
        return level

    def _warm_up(self, start: TT) -> Level:
        """One huge step from far away leads astray. Longer and longer ones follow the process."""
        for count in WARM_UP_STEPS:
            p = start
            for tau in np.geomspace(self.unit, self.huge_step, count).tolist():
                p = self._iterate(p, WARM_UP_RANK, [tau, 4 * tau])
            if (level := self._level(p)).doubt < 1:
                break
        return level

    def _settled(self, start: TT, rank: int) -> Level:
        steps = [self.huge_step] * PASSES
        if self._start is not None or self.rates.far_apart:
            return self._level(self._iterate(start, rank, steps))
        level = self._level(start)
        for _ in range(MOST_REPEATS):
            before, level = level, self._level(self._iterate(level.p, rank, steps))
            if level.pairs.difference(before.pairs.tables) < SETTLED:
                break
        return level

    def _iterate(self, p: TT, rank: int, steps: Sequence[float]) -> TT:
        """Implicit Euler, one pass a step. With a huge step that is inverse iteration."""
        sweep = MarginalSweep(self.A, p, Reweighting.adapted(p, self.weights, self.discount))
        update = LinearUpdate(shift=1.0, scale=0.0, goal=1e-15, stiff=True, reduction=1e-4)
        update.thorough, update.verify = self.thorough, self.rates.far_apart
        for count, tau in enumerate(steps, 1):
            sweep.aim_at(sweep.current())
            # Nothing is cut for being small: a faint direction may carry a slow process.
            enrich = max(4, rank // 6) if count < len(steps) else 0
            update.scale = -tau
            sweep.run(update, Truncation(0.0, rank, enrich))
        # A preconditioner that is far too stiff hides the slow modes, and GMRES stops early.
        self.thorough |= update.misses > 0
        return unchecked(TT, core_ops.summing_to_one(sweep.value()))

    def _level(self, p: TT) -> Level:
        flows = state_flows(self.A, p)
        # Even at the fastest rate, a rarer pair carries less than the least flow through a state.
        harmless = self.unit * min(float(np.abs(flow).sum(axis=0).min()) for flow in flows)
        chain = isinstance(self.A, SlimOperator) and not self.A.cyclic
        pairs = PairTables(p, self.weights if self.rates.far_apart else None, harmless, chain=chain)
        measures = {
            "negative marginal": pairs.negativity(),
            "flux imbalance": flux_imbalance(flows, self.rates.fastest),
        }
        if is_uniform_ring(self.A):
            measures["asymmetry round the ring"] = pairs.asymmetry()
        checks = (
            Check(name, value, 10 * self.tol, self.remedy) for name, value in measures.items()
        )
        return Level(p, pairs, tuple(checks))

    def trimmed(self, level: Level, watch: Watch | None = None) -> TT:
        """Without the directions that carry nothing."""
        basis = Reweighting.adapted(level.p, self.weights, self.discount)
        p = unchecked(TT, basis.undo(core_ops.rounded(basis.apply(level.p.cores), 1e-10, None)))
        try:
            same = level.pairs.difference(self._level(p).pairs.tables) < self.tol / 100
        except ValueError:  # rounding has lost the sum
            same = False
        if same and watch:
            same = relative_change(watch(level.p), watch(p)) < self.tol / 100
        return p if same else level.p
