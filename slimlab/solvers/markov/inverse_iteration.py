"""The one stationary state of a generator, by inverse iteration at rising ranks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...support.backend import Floats
from ...trains import core_ops
from ...trains.tensor_train import TT, TTOperator, unchecked
from ..results import Check
from ..sweep.alternating import Truncation
from ..sweep.local import LinearUpdate
from .marginal_sweep import MarginalSweep
from .mean_field import balancing_weights, product_state
from .rates import survey
from .reweighting import Reweighting
from .stationarity import PairTables, flux_imbalance, is_uniform_ring, variation

RANKS = (5, 9, 16, 24, 34, 48, 66, 88, 116)
PASSES = 4  # at each rank
MOST_REPEATS = 6  # of those at the first rank, where they are cheap and have far to go
SETTLED = 0.1  # the relative change at which they have come near enough
ASTRAY = 0.3  # a relative negativity or flux imbalance that no low rank explains
WARM_UP_RANK = 7  # at 5, twice as many random stiff systems went astray
WARM_UP_STEPS = (4, 8)  # the second is tried where the first ends in nonsense


class Level(NamedTuple):
    """The answer at one rank."""

    p: TT
    tables: list[Floats]
    checks: tuple[Check, ...]  # of its plausibility

    @property
    def doubt(self) -> float:
        return float(np.max([check.value for check in self.checks]))


class InverseIteration:
    def __init__(self, A: TTOperator, tol: float, remedy: str) -> None:
        self.A, self.tol, self.remedy, self.rates = A, tol, remedy, survey(A)
        self.unit = 1 / (self.rates.fastest or 1.0)
        spread = self.rates.fastest / (self.rates.slowest or 1.0)
        # Far beyond the slowest relaxation, yet short of where rounding would swamp the identity.
        self.huge_step = min(max(1e9, 1e3 * spread), 1e13) * self.unit
        self.weights = balancing_weights(A) if self.rates.far_apart else None
        self.pairs = PairTables(A.shape, self.weights)

    def converge(self, rank: int | None, accuracy: float) -> tuple[Level, float, list[float]]:
        """The answer, the estimate of its error, and the change at each rise in rank."""
        ranks = list(RANKS if self.weights is None else (WARM_UP_RANK, *RANKS[1:]))
        ranks = ranks if rank is None else [*(r for r in ranks if r < rank - 1), rank]
        # If the given rank is reached, one more shows how far off it is. With stiff rates, two low
        # ranks can agree on a wrong answer.
        least = RANKS[2] if self.rates.far_apart else 0
        further = [] if rank is None else [max(rank + max(3, rank // 3), least)]
        levels, history, error = self._levels(ranks + further), list[float](), 0.0
        best = next(levels)
        for level in levels:
            history.append(self.pairs.difference(best.tables, level.tables))
            error = variation(best.p, level.p)
            if len(history) < len(ranks):
                best = level
            else:  # the higher rank has an error of its own
                error *= 1.5
            close = history[-1] <= self.tol and error <= accuracy
            # A change far below tol needs no second rise to confirm it.
            confirmed = len(history) > 1 or (
                history[-1] <= self.tol / 4 and not self.rates.far_apart
            )
            if close and confirmed and all(check.passed for check in best.checks):
                break
        return best, error, history

    def _levels(self, ranks: Sequence[int]) -> Iterator[Level]:
        """Each starts from the one before."""
        uniform = [np.full(size, 1 / size) for size in self.A.shape]
        if self.weights is None or ranks[0] == 1:
            level = self._level(TT.from_vectors(product_state(self.A, uniform, self.rates.slowest)))
        if self.weights is not None and ranks[0] > 1:
            level = self._warm_up(self.weights)
            if ranks[0] == WARM_UP_RANK:
                yield level
                ranks = ranks[1:]
        balancing = self.weights
        for rank in ranks:
            before = level
            if rank > 1:
                level = self._at_rank(before, rank, self.weights)
            if rank > 1 and self.weights is None and not level.doubt < ASTRAY:
                # The centred basis needs the lower ranks, but the balanced one is the more stable.
                balancing = balancing or balancing_weights(self.A)
                if rank <= RANKS[0] or not before.doubt < ASTRAY:
                    before = self._warm_up(balancing)
                steadier = self._at_rank(before, rank, balancing)
                level = level if level.doubt < steadier.doubt else steadier
            yield level

    def _warm_up(self, weights: Sequence[Floats]) -> Level:
        """One huge step from far away leads astray. Longer and longer ones follow the process."""
        for count in WARM_UP_STEPS:
            p = TT.from_vectors([np.full(size, 1 / size) for size in self.A.shape])
            for tau in np.geomspace(self.unit, self.huge_step, count).tolist():
                p = self._iterate(p, WARM_UP_RANK, [tau, 4 * tau], weights)
            if (level := self._level(p)).doubt < 1:
                break
        return level

    def _at_rank(self, level: Level, rank: int, weights: Sequence[Floats] | None) -> Level:
        for _ in range(MOST_REPEATS if rank <= RANKS[0] and weights is None else 1):
            before = level
            level = self._level(self._iterate(level.p, rank, [self.huge_step] * PASSES, weights))
            if self.pairs.difference(before.tables, level.tables) < SETTLED:
                break
        return level

    def _iterate(
        self, p: TT, rank: int, steps: Sequence[float], weights: Sequence[Floats] | None
    ) -> TT:
        """Implicit Euler, one pass a step. With a huge step that is inverse iteration."""
        sweep = MarginalSweep(self.A, p, Reweighting.adapted(p, weights))
        for count, tau in enumerate(steps, 1):
            sweep.aim_at(sweep.current())
            # Nothing is cut for being small: a faint direction may carry a slow process.
            enrich = max(4, rank // 6) if count < len(steps) else 0
            update = LinearUpdate(shift=1.0, scale=-tau, goal=1e-15, stiff=True, reduction=1e-4)
            sweep.run(update, Truncation(0.0, rank, enrich))
        return unchecked(TT, core_ops.summing_to_one(sweep.value()))

    def _level(self, p: TT) -> Level:
        tables = self.pairs.of(p)
        measures = {
            "negative marginal": self.pairs.negativity(tables),
            "flux imbalance": flux_imbalance(self.A, p, self.rates),
        }
        if is_uniform_ring(self.A):
            mean = [np.mean(tables, axis=0)] * len(tables)
            measures["asymmetry round the ring"] = self.pairs.difference(tables, mean)
        checks = (
            Check(name, value, 10 * self.tol, self.remedy) for name, value in measures.items()
        )
        return Level(p, tables, tuple(checks))

    def trimmed(self, level: Level) -> TT:
        """Without the directions that carry nothing."""
        basis = Reweighting.adapted(level.p, self.weights)
        p = unchecked(TT, basis.undo(core_ops.rounded(basis.apply(level.p.cores), 1e-10, None)))
        try:
            same = self.pairs.difference(self.pairs.of(p), level.tables) < self.tol / 100
        except ValueError:  # rounding has lost the sum
            same = False
        return p if same else level.p
