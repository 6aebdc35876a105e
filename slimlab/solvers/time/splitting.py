"""Time steps by gates on a few adjacent cells, applied in a pass along the train. In NumPy."""

import math

import numpy as np

from ...support import backend as bk
from ...support.backend import Floats
from ...trains import core_ops
from ...trains.tensor_train import TT, unchecked
from ..arguments import RANK_LIMIT
from ..markov.rates import Rates
from ..markov.windows import Pass, pass_along
from .cutting import NOISE, Cutter
from .gates import Gates, cell_basis
from .scheme import AdaptiveScheme, Ranks, State, Step, StiffSteps, Summary

# Truncation discounts far correlations on a chain: more so between small cells, whose few states
# each carry little. On a ring it must not, as the two far ends are neighbours.
DISCOUNT_OF_SMALL_CELLS, DISCOUNT_OF_LARGE_CELLS = 0.8, 0.95
# The length of a pass, in jumps at the fastest rate:
FIRST_OVERLAPPING, FIRST_SHARED = 1.15, 2.5
MOST_OVERLAPPING = 5.0  # longer ones blew up on nearly every model
# Beyond this a short-lived state is gone before the next gate sees it, and the error levels off.
TRUSTED, TRUSTED_IN_CASCADE = 2.5, 6.0
# Richardson's 2**order - 1, less what the error fell short of that at long steps, on random models.
GAINS = {2: 2.4, 3: 5.5, 4: 8.0}  # by order
RING_GAIN, STIFF_GAIN, CASCADE_GAIN = 2.0, 1.6, 3.0  # all of second order
RARELY = 0.01  # a state that is left this often in the whole run does not set the pace


class Splitting:
    """A step is a pass there and back. At a high order on a chain, one way is enough."""

    name, most_rank = "splitting", RANK_LIMIT
    least_scale = 1 / 64
    rival: AdaptiveScheme | None = None

    def __init__(self, gates: Gates, rates: Rates, *, both_ways: bool = False) -> None:
        self.gates, self.rates, self.order = gates, rates, max(gates.order, 2)
        self.most_growth = MOST_OVERLAPPING / FIRST_OVERLAPPING if gates.overlapping else math.inf
        on_ring = gates.cover.carried > 0
        self.gain = RING_GAIN if on_ring and self.order == 2 else GAINS[self.order]
        self.gain = self.gain if gates.driver is None else CASCADE_GAIN
        self.passes = 2 if both_ways or on_ring or self.order == 2 else 1
        on_chain = DISCOUNT_OF_SMALL_CELLS if gates.overlapping else DISCOUNT_OF_LARGE_CELLS
        self.discount, self.first_rank = (1.0, 9) if on_ring else (on_chain, 6)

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

    def encode(self, p: TT) -> State:
        cores = [cell_basis(core.shape[1])[0] @ bk.to_numpy(core) for core in p.cores]
        mirrored, exponent = self.gates.driver == 1, 0  # a cascade does best from its source
        cores = core_ops.mirror(cores) if mirrored else cores
        for cell in range(len(cores) - 1, 0, -1):
            sums = cores[cell][:, 0, 0]
            turn, length = np.linalg.qr(sums[:, None], mode="complete")
            cores[cell] = core_ops.absorb(turn.T / length[0, 0], cores[cell])
            cores[cell - 1], shift = core_ops.split_scale(cores[cell - 1] @ (turn * length[0, 0]))
            exponent += shift
        state, rank = State(cores, exponent, mirrored), max(p.ranks)
        for _ in range(2 if rank > 1 else 0):  # to measure the bonds as every later cut does
            state = self._pass(state, Pass([], 1), Ranks(rank, rank, NOISE)).state
        return state

    def decode(self, state: State) -> TT:
        cores = [bk.asarray(cell_basis(core.shape[1])[1] @ core) for core in state.cores]
        cores[0] = cores[0] * 2.0**state.exponent
        return unchecked(TT, core_ops.mirror(cores) if state.mirrored else cores)

    def summary(self, state: State) -> Summary:
        # Gates that conserve probability leave the sum over the cells before a bond at index 0.
        cores, total = state.cores, state.cores[0][0, 0, 0]
        if not self.gates.conserving:
            cores, before = [], np.ones(1)
            for core in state.cores:
                cores.append(core_ops.absorb(before[None], core))
                before = cores[-1][0, 0]
            total = before[0]
        tables = [
            np.dot(cell_basis(core.shape[1])[1], core[0, :, 0] / core[0, 0, 0]) for core in cores
        ]
        flat = np.concatenate(tables[::-1] if state.mirrored else tables)
        return Summary(flat, core_ops.to_float(float(total), state.exponent))

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        passes, error = self.gates.passes(tau / self.passes), 0.0
        for _ in range(self.passes):
            state, cut = self._pass(state, passes[state.mirrored], ranks)
            error = math.hypot(error, cut)
        return Step(state, error)

    def _pass(self, state: State, plan: Pass, ranks: Ranks) -> Step:
        first, *rest = state.cores
        shift = math.frexp(first[0, 0, 0])[1]  # a leak may take the total far down
        cutter = Cutter(ranks, self.discount, len(state.cores))
        cores = pass_along([first * 2.0**-shift, *rest], plan, cutter)
        return Step(
            State(cores, state.exponent + shift, not state.mirrored), math.sqrt(cutter.dropped)
        )


class StiffSplitting(StiffSteps, Splitting):
    """With bounded gates, for fast processes that settle within a few cells.

    Where they do not, the error levels off at long steps. The wider windows of `rival` show that.
    """

    least_scale = 1 / 24  # another scheme is then the better try

    def __init__(self, gates: Gates, rates: Rates, rival: Gates | None) -> None:
        super().__init__(gates, rates, both_ways=True)
        self.order, self.gain, self.fastest = 2, STIFF_GAIN, rates.fastest
        self.most_growth = StiffSteps.most_growth
        self.rival = None if rival is None else StiffSplitting(rival, rates, None)
