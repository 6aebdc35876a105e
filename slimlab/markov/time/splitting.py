"""Time steps by gates on a few adjacent cells, applied in a pass along the train. In NumPy."""

import math

import numpy as np

from ...core.als import RANK_LIMIT
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT
from ...core.trains.train import unchecked
from ..questions.sums import SummedTrain
from ..structure.rates import Rates
from ..structure.windows import pass_along
from .gates import Gates
from .scheme import AdaptiveScheme, State, Step, StiffSteps, Summary
from .truncation import Cutter, Ranks, prepared

# The length of a pass, in jumps at the fastest rate:
FIRST_OVERLAPPING, FIRST_SHARED = 1.15, 1.8
MOST_OVERLAPPING = 6.0  # longer ones blew up on nearly every model
# Beyond this a short-lived state is gone before the next gate sees it, and the error levels off.
TRUSTED, TRUSTED_IN_CASCADE = 1.8, 6.0
# At long steps the error falls more slowly than the order of the gates says. On random models:
SHARED_ORDER, STIFF_ORDER, CASCADE_ORDER = 1.7, 1.4, 2.0
OVERLAPPING_ORDER, OVERLAPPING_RING_ORDER = 2.6, 2.35
WIDE_ORDER = 3.1  # of overlapping windows of five cells
FIRST_RANKS = 12, 18  # on a chain, and on a ring
RARELY = 0.01  # a state that is left this often in the whole run does not set the pace


class Splitting:
    """A step is a pass there and back. At a high order on a chain, one way is enough."""

    name, most_rank, can_discount = "splitting", RANK_LIMIT, True
    least_scale = 1 / 64
    rival: AdaptiveScheme | None = None

    def __init__(self, gates: Gates, rates: Rates, *, both_ways: bool = False) -> None:
        self.gates, self.rates, on_ring = gates, rates, gates.cover.carried > 0
        self.order = SHARED_ORDER if gates.driver is None else CASCADE_ORDER
        self.passes, self.most_growth = 2, math.inf
        if gates.overlapping and not gates.bounded:
            self.order = OVERLAPPING_RING_ORDER if on_ring else OVERLAPPING_ORDER
            if gates.cover.width > 4:
                self.order = WIDE_ORDER
            self.most_growth = MOST_OVERLAPPING / FIRST_OVERLAPPING
            self.passes = 2 if both_ways or on_ring else 1
        self.first_rank = FIRST_RANKS[on_ring]

    def first_step(self, time: float) -> float:
        jumps = FIRST_OVERLAPPING if self.gates.overlapping else FIRST_SHARED
        return self.passes * jumps / (self.rates.fastest or 1e-300)

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        if self.gates.overlapping:  # their error may blow up, but it never levels off
            return math.inf
        exits, fastest = self.rates.exits, self.rates.fastest
        if exits is not None:
            fastest = exits[peaks * exits * duration > RARELY].max(initial=0)
        jumps = TRUSTED if self.gates.driver is None else TRUSTED_IN_CASCADE
        return self.passes * jumps / float(fastest or 1e-300)

    def seconds_per_step(self, rank: int) -> float:
        return self.passes * self.gates.seconds_per_pass(rank)

    def seconds_per_step_size(self) -> float:
        return self.gates.seconds_to_form()

    def encode(self, p: TT) -> State:
        cores = [bk.to_numpy(core) for core in p.cores]
        mirrored = self.gates.driver == 1  # a cascade does best from its source
        return State(*prepared(core_ops.mirror(cores) if mirrored else cores), mirrored)

    def decode(self, state: State) -> TT:
        return _train(state)

    def summary(self, state: State) -> Summary:
        total = float(state.cores[0][0, :, 0].sum())
        if self.gates.conserving:  # then index 0 of each bond sums over the cells on both sides
            tables = [core[0, :, 0] for core in state.cores]
            tables[0] = tables[0] / total
            tables = tables[::-1] if state.mirrored else tables
        else:
            tables = SummedTrain(_train(state._replace(exponent=0))).marginals()
        return Summary(np.concatenate(tables), core_ops.to_float(total, state.exponent))

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        passes = self.gates.passes(tau / self.passes)
        cutter = Cutter(ranks, len(state.cores), on_ring=self.gates.cover.carried > 0)
        for _ in range(self.passes):
            first, *rest = state.cores
            shift = math.frexp(first[0, :, 0].sum())[1]  # a leak may take the total far down
            cores = pass_along([first * 2.0**-shift, *rest], passes[state.mirrored], cutter)
            state = State(cores, state.exponent + shift, not state.mirrored)
        return Step(state, math.sqrt(cutter.dropped))


def _train(state: State) -> TT:
    if abs(state.exponent) < core_ops.LARGEST_EXPONENT:  # which saves a product for each core
        cores = [state.cores[0] * 2.0**state.exponent, *state.cores[1:]]
    else:
        cores = core_ops.spread_scale(state.cores, state.exponent)
    cores = core_ops.mirror(cores) if state.mirrored else cores
    return unchecked(TT, [bk.asarray(core) for core in cores])


class StiffSplitting(StiffSteps, Splitting):
    """With bounded gates, for fast processes that settle within a few cells.

    Where they do not, the error levels off at long steps. The wider windows of `rival` show that.
    """

    least_scale = 1 / 24  # another scheme is then the better try

    def __init__(self, gates: Gates, rates: Rates, rival: Gates | None) -> None:
        super().__init__(gates, rates, both_ways=True)
        self.order, self.fastest = STIFF_ORDER, rates.fastest
        self.most_growth = StiffSteps.most_growth
        self.rival = None if rival is None else StiffSplitting(rival, rates, None)
