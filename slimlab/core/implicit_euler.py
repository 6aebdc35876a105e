"""The paper's time steps for dp/dt = A p (Section 4.3): implicit Euler, solved by ALS.

Step k solves (I - τ A) p_k = p_{k-1}. Its residual, relative to |p_{k-1}|, is the paper's ε_k.
With a `rank`, a step is one half-sweep; with none, it is AMEn to `tol`.
"""

import math
from collections.abc import Iterable, Iterator

from .als import LinearUpdate, Sweep, converge, starting_cores
from .environments import operator_directions
from .residual import ResidualNorm
from .support import backend as bk
from .trains import core_ops
from .trains.core_ops import Cores, absorb, columns, combination, left_orthogonal
from .trains.tensor_train import TT, TTOperator
from .trains.train import unchecked

FIRST_STEP_PASSES = 6  # at a given rank: that step has no good frames to start from


def implicit_euler(
    A: TTOperator, p0: TT, taus: Iterable[float], rank: int | None, tol: float
) -> Iterator[tuple[TT, float]]:
    """The train and the relative residual after each step."""
    steps = _ImplicitSteps(A, p0, rank, tol)
    for tau in taus:
        cores, residual = steps.solve(tau)
        yield steps.accept(cores), residual


def crank_nicolson(
    A: TTOperator, p0: TT, taus: Iterable[float], rank: int | None, tol: float
) -> Iterator[tuple[TT, float]]:
    """The same, of second order: implicit Euler to the midpoint w, then p_k = 2 w - p_{k-1}."""
    steps = _ImplicitSteps(A, p0, rank, tol)
    for tau in taus:
        midpoint, _ = steps.solve(tau / 2)
        cores = combination(2, midpoint, -1, steps.last)
        cores = left_orthogonal(core_ops.rounded(cores, 1e-15 if rank else tol / 100, rank))
        # (I - τA/2) p_k - (I + τA/2) p_{k-1} = (I - τA/2)(p_k + p_{k-1}) - 2 p_{k-1}
        mean = left_orthogonal(combination(0.5, cores, 0.5, steps.last))
        residual = 2 * steps.measure(mean, steps.last, 1.0, -tau / 2) / _norm(steps.last)
        yield steps.accept(cores), residual


class _ImplicitSteps:
    """One sweep lives through the whole run, so each step starts from the frames of the last.

    The last state is `last * 2**exponent`, and the next is found in the same units.
    """

    def __init__(self, A: TTOperator, p0: TT, rank: int | None, tol: float) -> None:
        self.last, self.exponent = core_ops.right_orthogonalize(p0.cores)
        start = starting_cores(core_ops.spread_scale(self.last, self.exponent), rank)
        self.sweep, self.measure = Sweep(operator_directions(A), start), ResidualNorm(A)
        self.update = LinearUpdate(shift=1.0, scale=0.0, goal=1e-13)
        self.rank, self.tol = rank, tol if rank is None else 1e-13
        self.passes = 40 if rank is None else FIRST_STEP_PASSES

    def solve(self, tau: float) -> tuple[Cores, float]:
        """The solution of (I - tau A) x = last, and its relative residual."""
        self.sweep.aim_at(self.last, self.exponent)
        self.update.scale = -tau
        cores, history = converge(
            self.sweep,
            self.update,
            self.measure,
            size=_norm(self.last),
            rank=self.rank,
            tol=self.tol,
            passes=self.passes,
        )
        if self.rank is not None:
            self.passes = 1
        # Local solves far below the residual that the rank allows would be wasted.
        self.update.goal = max(1e-13, min(1e-2 * min(history), 1e-4))
        return cores, min(history)

    def accept(self, cores: Cores) -> TT:
        """Make this the last state, and split off its scale, which lies in one of the end cores."""
        self.last = list(cores)
        for end in (0, -1):
            self.last[end], shift = core_ops.split_scale(self.last[end])
            self.exponent += shift
        return unchecked(TT, core_ops.spread_scale(self.last, self.exponent))


def _norm(cores: Cores) -> float:
    """To divide by. The scale is split off, so the square cannot overflow."""
    overlap = bk.ones(1, 1)
    for core in cores:
        overlap = columns(core).T @ columns(absorb(overlap, core))
    return math.sqrt(float(overlap[0, 0])) or 1.0
