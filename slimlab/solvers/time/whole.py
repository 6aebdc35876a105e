"""Time steps of a system that is small enough to hold as one vector. No rank limits them."""

import math
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from ...support import backend as bk
from ...support.backend import Floats
from ...support.interruption import checkpoint
from ...trains import core_ops
from ...trains.tensor_train import TT, unchecked
from ..markov.propagator import SHORTEST_SERIES, Uniformized
from ..markov.truncation import Ranks
from .implicit import THETA
from .scheme import AdaptiveScheme, State, Step, StiffSteps, Summary

# Seconds on one core, to choose among the ways.
SPARSE_CALL, SPARSE_ENTRY, DENSE_FLOP = 6e-6, 1.5e-9, 3e-11


class _WholeVector:
    def __init__(self, matrix: scipy.sparse.csr_array, sizes: tuple[int, ...]) -> None:
        self.matrix, self.sizes = matrix, sizes

    def encode(self, p: TT) -> State:
        return State([bk.to_numpy(p.to_dense()).ravel()])

    def decode(self, state: State) -> TT:
        block = bk.asarray(state.cores[0].reshape(1, -1, 1))
        return unchecked(TT, core_ops.decompose(block, self.sizes, 1e-14, None))

    def summary(self, state: State) -> Summary:
        tables, rest = [], state.cores[0]
        for size in self.sizes:
            rest = rest.reshape(size, -1)
            tables.append(rest.sum(axis=1))
            rest = rest.sum(axis=0)
        return Summary(np.concatenate(tables) / rest[0], float(rest[0]))


class Exact(_WholeVector):
    """exp(τ A), by its series on the vector or by squaring a matrix, whichever is quicker."""

    name = "exact"

    def __init__(
        self,
        matrix: scipy.sparse.csr_array,
        sizes: tuple[int, ...],
        *,
        lengths: Floats,
        markov: bool,
    ) -> None:
        super().__init__(matrix, sizes)
        size, self.markov = matrix.shape[0], markov
        self.chain = Uniformized(matrix, scipy.sparse.eye_array(size, format="csr"))
        jumps = self.chain.rate * lengths
        products = (jumps * 1.4 + 6 * np.sqrt(jumps) + 10).sum()
        by_series = products * (SPARSE_CALL + SPARSE_ENTRY * matrix.nnz) if markov else math.inf
        # A step of twice the one before takes just one more squaring.
        distinct = np.unique(jumps)
        fresh = distinct[~np.isin(distinct / 2, distinct)]
        squarings = (np.log2(np.maximum(fresh / SHORTEST_SERIES, 1)) + 2).sum() + len(distinct)
        by_squaring = DENSE_FLOP * 2.0 * size**2 * (size * squarings + 8 * len(lengths))
        self.squares, self.seconds = by_squaring < by_series, min(by_squaring, by_series)
        self._last = 0.0, np.zeros(0)  # a step, and its propagator

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        if not self.squares:
            return Step(State([self.chain.apply(state.cores[0], tau)]), 0.0)
        last, propagator = self._last
        if not self.markov and tau != last:
            propagator = scipy.linalg.expm(tau * self.matrix.toarray())
        elif tau != last:
            propagator = (
                self.chain.squared(propagator) if tau == 2 * last else self.chain.matrix(tau)
            )
        self._last = tau, propagator
        return Step(State([propagator @ state.cores[0]]), 0.0)


class SparseTwoStage(StiffSteps, _WholeVector):
    """`TwoStage` by sparse LU: for stiff rates in one or two large cells."""

    name, order, rank_first = "sdirk", 2.0, False
    least_scale = 1e-3  # steps are cheap, and a narrow peak on the move needs many
    rival: AdaptiveScheme | None = None
    first_rank = most_rank = 1  # it takes no notice of them
    can_discount = False

    def __init__(
        self,
        matrix: scipy.sparse.csr_array,
        sizes: tuple[int, ...],
        fastest: float,
    ) -> None:
        super().__init__(matrix, sizes)
        self.fastest = fastest
        identity = scipy.sparse.eye_array(matrix.shape[0])
        self._factors = lru_cache(maxsize=4)(
            lambda tau: splu((identity - THETA * tau * matrix).tocsc(), "MMD_AT_PLUS_A", 0)
        )

    def seconds_per_step(self, rank: int) -> float:
        return 0.0

    def seconds_per_step_size(self) -> float:
        return 0.0

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        checkpoint()
        solve, start = self._factors(tau).solve, state.cores[0]
        return Step(State([solve(start + (1 - THETA) / THETA * (solve(start) - start))]), 0.0)
