"""Implicit time steps: each is a linear system (I - θ τ A) x = b for the sweep."""

import math

from ...trains import core_ops
from ...trains.core_ops import Cores
from ...trains.tensor_train import TT, TTOperator, unchecked
from ..markov.mean_field import Rates, balancing_weights
from ..markov.reweighting import Reweighting
from ..sweep.alternating import Sweep, Truncation
from ..sweep.convergence import converge, left_orthogonal, starting_cores
from ..sweep.local import LinearUpdate
from ..sweep.projection import operator_directions
from ..sweep.residual import ResidualNorm
from .stepping import Pace, State, Step, Tolerance

FIRST_STEP_PASSES = 6


def _combine(first: float, x: Cores, second: float, y: Cores) -> Cores:
    return core_ops.add([first * x[0], *x[1:]], [second * y[0], *y[1:]])


def _norm(state: State) -> float:
    """To divide by. A state's scale is split off, so its square cannot overflow."""
    train = unchecked(TT, state.cores)
    return math.sqrt(train.dot(train)) or 1.0


class ImplicitEuler:
    """The paper's method: (I - τ A) x_k = x_{k-1} by ALS, in the plain Frobenius norm.

    One sweep lives through the whole run, so each step starts from the frames of the last.
    At a fixed rank a step is one half-sweep; with no rank it is AMEn to `tol`.
    """

    name = "implicit_euler"
    pace = Pace(first=math.inf, longest=math.inf, slack=1.0, least_share=0.0)

    def __init__(self, operator: TTOperator, rank: int | None, tol: float) -> None:
        self.rank, self.tol, self.operator = rank, tol, operator
        self.measure, self.update = (
            ResidualNorm(operator),
            LinearUpdate(shift=1.0, scale=0.0, goal=1e-13),
        )
        self.sweep: Sweep | None = None

    def encode(self, p: TT) -> State:
        return State(*core_ops.right_orthogonalize(p.cores))

    def decode(self, state: State) -> TT:
        return unchecked(TT, core_ops.spread_scale(*state))

    def step(self, state: State, tau: float) -> Step:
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
            start = starting_cores(core_ops.spread_scale(*state), self.rank)
            self.sweep = Sweep(operator_directions(self.operator), start)
        self.sweep.aim_at(*state)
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

    def step(self, state: State, tau: float) -> Step:
        midpoint, _ = self._solve(state, tau / 2)
        cut = 1e-15 if self.rank else self.tol / 100
        cores = left_orthogonal(
            core_ops.rounded(_combine(2, midpoint, -1, state.cores), cut, self.rank)
        )
        # (I - τA/2) x_k - (I + τA/2) x_{k-1} = (I - τA/2)(x_k + x_{k-1}) - 2 x_{k-1}
        mean = left_orthogonal(_combine(0.5, cores, 0.5, state.cores))
        error = 2 * self.measure(mean, state.cores, 1.0, -tau / 2) / _norm(state)
        return Step(self._rescaled(cores, state), error)


class TwoStage:
    """The L-stable two-stage SDIRK scheme, of second order: for rings and for stiff rates.

    A distribution (`rates` is given) is stepped in a basis that suits its marginals, with the
    tensor of ones in all frames. The local equations then conserve probability.
    """

    name = "sdirk"
    pace = Pace(first=1.0, longest=math.inf, slack=1.0, least_share=0.01)
    THETA = 1 - math.sqrt(0.5)

    def __init__(
        self, operator: TTOperator, rates: Rates | None, rank: int, tol: Tolerance
    ) -> None:
        self.operator, self.rates, self.rank, self.tol = operator, rates, rank, tol
        self.weights = balancing_weights(operator) if rates and rates.far_apart else None

    def encode(self, p: TT) -> State:
        return State(p.cores, 0)

    def decode(self, state: State) -> TT:
        return unchecked(TT, state.cores)

    def step(self, state: State, tau: float) -> Step:
        basis, kept = Reweighting.discounting(self.operator.shape, 1.0), None
        if self.rates:
            # Balancing keeps a stiff step stable, but the centred basis sees marginals better.
            weights = self.weights if tau * self.rates.fastest > 5 else None
            basis = Reweighting.adapted(self.decode(state), weights)
            kept = basis.ones if self.rank > 1 else None
        directions = operator_directions(basis.operator(self.operator))
        sweep = Sweep(directions, basis.apply(state.cores), kept)
        start, ratio = sweep.current(), (1 - self.THETA) / self.THETA
        stiff = bool(self.rates and tau * self.rates.fastest > 100)
        rough, fine = (
            LinearUpdate(shift=1.0, scale=-self.THETA * tau, goal=goal, stiff=stiff)
            for goal in (1e-5, 1e-11)
        )
        cut, rank = self.tol(tau) / math.sqrt(len(start)), self.rank - (kept is not None)
        widening = Truncation(cut / 10, rank, enrich=4)
        sweep.aim_at(start, sweep.exponent)
        sweep.run(rough, widening)
        sweep.run(fine, widening)
        sweep.aim_at(_combine(1 - ratio, start, ratio, sweep.current()), sweep.exponent)
        sweep.run(rough, widening)
        sweep.run(fine, Truncation(cut, rank))
        return Step(State(basis.undo(sweep.value()), 0), sweep.discarded, sweep.weakest)
