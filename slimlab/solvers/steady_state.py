"""The stationary distribution of a generator."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..processes.observables import marginals
from ..support import backend as bk
from ..support import validation
from ..support.backend import Floats
from ..trains import core_ops
from ..trains.tensor_train import TT, TTOperator, unchecked
from . import arguments
from .markov.mean_field import balancing_weights, product_state, survey
from .markov.reweighting import Reweighting
from .markov.stationarity import (
    PairTables,
    count_stationary_states,
    flux_imbalance,
    is_uniform_ring,
)
from .results import Check, Solution, Verdict
from .sweep.alternating import Sweep, Truncation
from .sweep.local import LinearUpdate
from .sweep.projection import operator_directions
from .sweep.residual import ResidualNorm

RANKS = (5, 9, 16, 24, 34, 48, 66, 88, 116)
SAME_STATE = 0.1  # two starts that end this close have found the same state
SEVERAL = (
    "The system has several stationary states, or one that takes too long to leave; "
    "use evolve() from the start that you mean."
)


class Level(NamedTuple):
    """The answer at one rank."""

    p: TT
    tables: list[Floats]


def stationary(A: TTOperator, rank: int | None = None, tol: float = 1e-3) -> Solution:
    """The distribution p with A p = 0.

    The rank is raised step by step, up to `rank`, until the joint distributions of neighbouring
    cells change by no more than the relative amount `tol`. `history` has those changes.
    `residual` is |A p| / (|p| · the fastest rate).
    """
    arguments.square_operator("A", A)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    problem = _Problem(A)
    start = [np.full(size, 1 / size) for size in A.shape]
    if not problem.rates.far_apart or rank == 1:
        start = product_state(A, start, problem.rates)
    ranks = list(RANKS) if rank is None else [*(r for r in RANKS if r < rank - 1), rank]
    # If the given rank is reached, one more shows how far off it is. With stiff rates, two low
    # ranks can agree on a wrong answer.
    least = RANKS[2] if problem.rates.far_apart else 0
    further = [] if rank is None else [max(rank + max(3, rank // 3), least)]
    levels = problem.levels(start, ranks + further)
    best, history = next(levels), []
    for level in levels:
        history.append(problem.pairs.difference(best.tables, level.tables))
        best = level if len(history) < len(ranks) else best
        if history[-1] <= tol and len(history) > 1 and problem.is_plausible(best, tol):
            break
    p = problem.lean(best, tol)
    remedy = "Raise rank, or loosen tol; near a phase transition, check with gillespie()."
    checks = [
        Check("change with rank", history[-1], tol, remedy),
        *problem.plausibility(best, tol, remedy),
        Check("drift of total probability", abs(p.sum() - 1), 1e-9, remedy),
    ]
    if (count := count_stationary_states(A)) is not None:
        checks.insert(0, Check("number of stationary states", count, 1, SEVERAL))
    elif Verdict(tuple(checks)).ok:
        distance = problem.from_another_start(best, ranks[: len(history) + 1], tol)
        if distance is not None:
            checks.append(Check("change with start", distance, SAME_STATE, SEVERAL))
    cores, _ = core_ops.left_orthogonalize(p.cores)
    residual = ResidualNorm(A)(cores, None, 0.0, 1 / problem.fastest) / bk.norm(cores[-1])
    verdict = Verdict(tuple(checks))
    verdict._warn_if_failed()
    return Solution(p, residual, tuple(history), verdict)


class _Problem:
    def __init__(self, A: TTOperator) -> None:
        self.operator, self.rates = A, survey(A)
        if not self.rates.conserving:
            raise ValueError(
                "A must be a generator: no negative rate, and columns that sum to zero (no leak)"
            )
        self.fastest = self.rates.fastest or 1.0
        spread = self.fastest / (self.rates.slowest or 1.0)
        self.huge_step = min(max(1e9, 1e3 * spread), 1e13) / self.fastest
        self.weights = balancing_weights(A) if self.rates.far_apart else None
        self.pairs = PairTables(A.shape, self.weights)

    def levels(self, start: Sequence[Floats], ranks: Sequence[int]) -> Iterator[Level]:
        """The answer at one rank after another, each starting from the one before."""
        level = self._level(TT.from_vectors(start).cores)
        if self.weights is not None and ranks[0] > 1:
            # One huge step from far away leads astray. Longer and longer ones follow the process.
            for tau in np.geomspace(1 / self.fastest, self.huge_step, 8).tolist():
                level = self._iterate(level.p, RANKS[0] + 1, [tau, 4 * tau])
        for rank in ranks:
            # Low ranks are cheap, and finding roughly where the probability lies takes many passes.
            repeats = 8 if rank <= RANKS[0] and self.weights is None else 1
            for _ in range(repeats if rank > 1 else 0):
                before, level = level, self._iterate(level.p, rank, [self.huge_step] * 4)
                if self.pairs.difference(before.tables, level.tables) < SAME_STATE:
                    break
            yield level

    def _iterate(self, p: TT, rank: int, steps: Sequence[float]) -> Level:
        """Implicit Euler, one pass a step. With a huge step that is inverse iteration."""
        basis = Reweighting.adapted(p, self.weights)
        directions = operator_directions(basis.operator(self.operator))
        sweep = Sweep(directions, basis.apply(p.cores), augment=basis.ones)
        for count, tau in enumerate(steps, 1):
            sweep.cores[0], _ = core_ops.split_scale(sweep.cores[0])
            sweep.aim_at(sweep.current(), sweep.exponent)
            # Nothing is cut for being small: a faint direction may carry a slow process.
            truncation = Truncation(
                0.0, rank - 1, enrich=max(4, rank // 6) if count < len(steps) else 0
            )
            sweep.run(
                LinearUpdate(shift=1.0, scale=-tau, goal=1e-15, stiff=True, reduction=1e-4),
                truncation,
            )
        return self._level(basis.undo(sweep.current()))

    def _level(self, cores: core_ops.Cores) -> Level:
        p = unchecked(TT, core_ops.summing_to_one(cores))
        return Level(p, self.pairs.of(p))

    def plausibility(self, level: Level, tol: float, remedy: str = "") -> list[Check]:
        limit, tables = 10 * tol, level.tables
        checks = [
            Check("negative marginal", self.pairs.negativity(tables), limit, remedy),
            Check(
                "flux imbalance", flux_imbalance(self.operator, level.p, self.rates), limit, remedy
            ),
        ]
        if is_uniform_ring(self.operator):
            spread = self.pairs.difference(tables, [np.mean(tables, axis=0)] * len(tables))
            checks.append(Check("asymmetry round the ring", spread, limit, remedy))
        return checks

    def is_plausible(self, level: Level, tol: float) -> bool:
        return all(check.passed for check in self.plausibility(level, tol))

    def lean(self, level: Level, tol: float) -> TT:
        """Without the directions that carry nothing."""
        basis = Reweighting.adapted(level.p, self.weights)
        lean = self._level(basis.undo(core_ops.rounded(basis.apply(level.p.cores), 1e-10, None)))
        return lean.p if self.pairs.difference(lean.tables, level.tables) < tol / 100 else level.p

    def from_another_start(self, found: Level, ranks: Sequence[int], tol: float) -> float | None:
        """How far off a start in the least likely states ends, if that run gets anywhere."""
        unlikely = [np.eye(len(table))[table.argmin()] for table in marginals(found.p)]
        if self.weights is None:
            unlikely = product_state(self.operator, unlikely, self.rates)
        for level in self.levels(unlikely, ranks[:3]):
            distance = self.pairs.difference(level.tables, found.tables)
            if distance <= SAME_STATE or self.is_plausible(level, tol / 100):
                return distance
        return None
