"""The L-stable two-stage SDIRK method, of second order, for what cannot be split.

Each stage is a linear system (I - θ τ A) x = b, which one or two passes of a sweep solve.
"""

import math
from functools import cached_property

from ...core.als import LinearUpdate, Sweep, Truncation
from ...core.environments import operator_directions
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.trains import core_ops
from ...core.trains.core_ops import combination
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..long_run.dual_sweep import MarginalSweep, Reweighting
from ..structure.mean_field import balancing_weights
from ..structure.rates import Rates, survey
from .stepper import State, Summary, summary_of
from .truncation import Ranks

# Steps, in jumps at the fastest rate:
BALANCE_FROM = 5  # balancing keeps a long step stable, but the centred basis sees marginals better
PRECONDITION_FROM = 100
THETA = 1 - math.sqrt(0.5)


class Sdirk:
    name, order, scales = "sdirk", 2.0, (1 / 16, 1.0)
    can_discount, wider = False, None
    first_rank, most_rank = 8, 41  # beyond that a step takes many seconds
    hidden_error = 0.0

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

    def decode(self, state: State) -> TT:
        return unchecked(TT, core_ops.spread_scale(state.cores, state.exponent))

    def summary(self, state: State) -> Summary:
        return summary_of(self.decode(state))

    def usual_step(self, time: float) -> float:
        """It damps whatever is faster than its step, so the steps can grow with the time."""
        return max(time / 2, 1 / (self.fastest or 1e-300))

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        return math.inf

    def step(self, state: State, time: float, tau: float, ranks: Ranks) -> State:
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
        sweep.aim_at(combination(1 - ratio, start, ratio, sweep.current()), sweep.exponent)
        for truncation in [widening] * extra + [Truncation(cutoff, rank)]:
            sweep.run(update, truncation)
        first, *rest = sweep.value()
        exponent, fraction = divmod(growth / math.log(2), 1)
        return State([total * 2**fraction * first, *rest], int(exponent), truncated=sweep.discarded)
