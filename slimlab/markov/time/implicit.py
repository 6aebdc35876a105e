"""Implicit time steps: each is a linear system (I - θ τ A) x = b for the sweep."""

import math
from functools import cached_property

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.sweep.alternating import Sweep
from ...core.sweep.convergence import converge, left_orthogonal, starting_cores
from ...core.sweep.local import LinearUpdate
from ...core.sweep.loop import Truncation
from ...core.sweep.projection import operator_directions
from ...core.sweep.residual import ResidualNorm
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..long_run.marginal_sweep import MarginalSweep
from ..long_run.reweighting import Reweighting
from ..questions.sums import SummedTrain
from ..structure.mean_field import balancing_weights
from ..structure.rates import Rates, survey
from .scheme import AdaptiveScheme, State, Step, StiffSteps, Summary
from .truncation import Ranks

FIRST_STEP_PASSES = 6
# Steps, in jumps at the fastest rate:
BALANCE_FROM = 5  # balancing keeps a long step stable, but the centred basis sees marginals better
PRECONDITION_FROM = 100
SECONDS_PER_CELL, SECONDS_PER_ENTRY = 2.5e-3, 8e-7  # in a step of SDIRK
THETA = 1 - math.sqrt(0.5)


def _combine(first: float, x: Cores, second: float, y: Cores) -> Cores:
    return core_ops.add([first * x[0], *x[1:]], [second * y[0], *y[1:]])


def _norm(state: State) -> float:
    """To divide by. A state's scale is split off, so its square cannot overflow."""
    overlap = bk.ones(1, 1)
    for core in state.cores:
        overlap = core_ops.columns(core).T @ core_ops.columns(core_ops.absorb(overlap, core))
    return math.sqrt(float(overlap[0, 0])) or 1.0


class _OnTrains:
    def decode(self, state: State) -> TT:
        return unchecked(TT, core_ops.spread_scale(state.cores, state.exponent))

    def summary(self, state: State) -> Summary:
        p = self.decode(state)
        return Summary(np.concatenate(SummedTrain(p).marginals()), p.sum())


class ImplicitEuler(_OnTrains):
    """The paper's method: (I - τ A) x_k = x_{k-1} by ALS, in the plain Frobenius norm.

    One sweep lives through the whole run, so each step starts from the frames of the last.
    At a fixed rank a step is one half-sweep; with no rank it is AMEn to `tol`.
    """

    name = "implicit_euler"

    def __init__(self, operator: TTOperator, rank: int | None, tol: float) -> None:
        self.rank, self.tol, self.operator = rank, tol, operator
        self.measure, self.update = (
            ResidualNorm(operator),
            LinearUpdate(shift=1.0, scale=0.0, goal=1e-13),
        )
        self.sweep: Sweep | None = None

    def encode(self, p: TT) -> State:
        return State(*core_ops.right_orthogonalize(p.cores))

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        cores, error = self._solve(state, tau)
        return Step(self._rescaled(cores, state), error)

    @staticmethod
    def _rescaled(cores: Cores, before: State) -> State:
        """Split off the scale, which lies in one of the end cores."""
        cores, exponent = list(cores), before.exponent
        for end in (0, -1):
            cores[end], shift = core_ops.split_scale(cores[end])
            exponent += shift
        return State(cores, exponent)

    def _solve(self, state: State, tau: float) -> tuple[Cores, float]:
        """Solve (I - tau A) x = state, in the units of that state."""
        passes = 40 if self.rank is None else 1 if self.sweep else FIRST_STEP_PASSES
        if self.sweep is None:
            start = starting_cores(core_ops.spread_scale(state.cores, state.exponent), self.rank)
            self.sweep = Sweep(operator_directions(self.operator), start)
        self.sweep.aim_at(state.cores, state.exponent)
        self.update.scale = -tau
        tol = self.tol if self.rank is None else 1e-13
        cores, history = converge(
            self.sweep,
            self.update,
            self.measure,
            size=_norm(state),
            rank=self.rank,
            tol=tol,
            passes=passes,
        )
        # Local solves far below the residual that the rank allows would be wasted.
        self.update.goal = max(1e-13, min(1e-2 * min(history), 1e-4))
        return cores, min(history)


class CrankNicolson(ImplicitEuler):
    """Of second order: an implicit Euler step to the midpoint w, then x_k = 2 w - x_{k-1}."""

    name = "crank_nicolson"

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        midpoint, _ = self._solve(state, tau / 2)
        cut = 1e-15 if self.rank else self.tol / 100
        cores = left_orthogonal(
            core_ops.rounded(_combine(2, midpoint, -1, state.cores), cut, self.rank)
        )
        # (I - τA/2) x_k - (I + τA/2) x_{k-1} = (I - τA/2)(x_k + x_{k-1}) - 2 x_{k-1}
        mean = left_orthogonal(_combine(0.5, cores, 0.5, state.cores))
        error = 2 * self.measure(mean, state.cores, 1.0, -tau / 2) / _norm(state)
        return Step(self._rescaled(cores, state), error)


class TwoStage(StiffSteps, _OnTrains):
    """The L-stable two-stage SDIRK scheme, of second order, for what cannot be split."""

    name, order, can_discount = "sdirk", 2.0, False
    least_scale = 1 / 16
    rival: AdaptiveScheme | None = None
    first_rank, most_rank = 8, 41  # beyond that a step takes many seconds

    def __init__(self, operator: TTOperator, rates: Rates, is_distribution: bool) -> None:
        self.operator, self.fastest, self.is_distribution = operator, rates.fastest, is_distribution
        self._is_generator = rates.markov

    @cached_property
    def weights(self) -> list[Floats] | None:
        return balancing_weights(self.operator) if survey(self.operator).far_apart else None

    def _growth(self, p: TT) -> float:
        """The rate at which the norm grows. The scheme need not follow that: it is a factor."""
        if self._is_generator:
            return 0.0
        *frames, last = core_ops.left_orthogonalize(p.cores)[0]
        unit = unchecked(TT, [*frames, last / (bk.norm(last) or 1)])
        return unit.dot(self.operator @ unit)

    def encode(self, p: TT) -> State:
        return State(p.cores)

    def seconds_per_step(self, rank: int) -> float:
        sizes = np.array(self.operator.shape, float)
        bonds = np.array(core_ops.largest_ranks(self.operator.shape, rank))
        left, right = bonds[:-1], bonds[1:]
        work = sizes * (np.maximum(left, right) * sizes + 2 * left * right)
        return float((SECONDS_PER_CELL + SECONDS_PER_ENTRY * work).sum())

    def seconds_per_step_size(self) -> float:
        return 0.0

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        p, jumps, total = self.decode(state), tau * self.fastest, 1.0
        sweep: Sweep | MarginalSweep
        if self.is_distribution:
            basis = Reweighting.adapted(p, self.weights if jumps > BALANCE_FROM else None)
            sweep, total = MarginalSweep(self.operator, p, basis), p.sum()
        else:
            sweep = Sweep(operator_directions(self.operator), p.cores)
        stiff = self.is_distribution and jumps > PRECONDITION_FROM
        growth = tau * self._growth(p)
        update = LinearUpdate(
            shift=1 + THETA * growth, scale=-THETA * tau, goal=1e-10, stiff=stiff, reduction=1e-5
        )
        cutoff = (ranks.cutoff or 0.0) / math.sqrt(len(p.shape))
        rank = ranks.most if ranks.cutoff else ranks.least
        widening = Truncation(cutoff / 10, rank, enrich=4)
        # A pass widens each frame by just a few columns, so a low rank needs more of them.
        extra = int((max(p.ranks) < rank and jumps < PRECONDITION_FROM) or max(p.ranks) <= 4)
        start, ratio = sweep.current(), (1 - THETA) / THETA
        sweep.aim_at(start, sweep.exponent)
        for _ in range(1 + extra):
            sweep.run(update, widening)
        sweep.aim_at(_combine(1 - ratio, start, ratio, sweep.current()), sweep.exponent)
        for truncation in [widening] * extra + [Truncation(cutoff, rank)]:
            sweep.run(update, truncation)
        first, *rest = sweep.value()
        exponent, fraction = divmod(growth / math.log(2), 1)
        return Step(State([total * 2**fraction * first, *rest], int(exponent)), sweep.discarded)
