"""Exact time steps, on a list of states or on the whole vector. No rank limits them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..listed import ListedTT
from ..lists.exponentials import DENSE_FLOP
from ..lists.following import Follower
from ..questions.sums import summed
from ..watching import Watched
from .grid import Grid
from .record import Errors, Record
from .scheme import State, Step, Summary
from .truncation import Ranks

ROUNDING = 1e-14  # relative, of the train that is formed from an exact state
SAFE_GROWTH = 300.0  # the logarithm of a factor that is far from overflow
MOST_KEPT = 25_000_000  # entries of all recorded lists; later states are kept as cores


class ListedRun:
    """Fills a record from a `Follower`. It is its own scheme, whose state is codes and values."""

    name = "exact"

    def __init__(
        self, followers: Iterator[Follower], record: Record, grid: Grid, accuracy: float
    ) -> None:
        """The next of the `followers` starts again if a watched quantity needs finer lists."""
        self._followers, self.record, self.grid, self.scheme = followers, record, grid, self
        self._accuracy = accuracy
        self._begin(next(followers))

    def _begin(self, follower: Follower) -> None:
        self.follower, self._kept, self._error = follower, 0, 0.0
        self.record.cut_back(0)

    @property
    def expected_seconds(self) -> float:
        return self.follower.expected_seconds

    def advance(self) -> None:
        follower, watch = self.follower, self.record.watch
        follower.advance()
        if follower.done == self.record.done:
            return
        before, self._error = self._error, min(follower.error, 1.0)
        step = Step(State([follower.codes, follower.values]), self._error - before)
        self._kept += len(follower.codes)
        error = watch.error_on_a_list(self._listed(step.state), follower.rim) if watch else 0.0
        self.record.add(self, step, Errors(rank=self._error), self._error, Watched(error))
        is_last = follower.done == len(self.grid.lengths)
        if error > self._accuracy and is_last and (finer := next(self._followers, None)):
            self._begin(finer)

    def _listed(self, state: State) -> ListedTT:
        tol, error = max(ROUNDING, self._error / 100), self._error + self.follower.rounding
        return ListedTT(self.record.start.shape, state.cores[0], state.cores[1], tol, error)

    def decode(self, state: State) -> TT:
        p = self._listed(state)
        return p if self._kept <= MOST_KEPT else p._like(p.cores)

    def summary(self, state: State) -> Summary:
        p = self._listed(state)
        return Summary(np.concatenate(summed(p).cell_sums()) / p.sum(), p.sum())


class DenseSteps:
    """exp(τ A) of a small operator that is no generator."""

    name = "exact"

    def __init__(self, A: TTOperator) -> None:
        self.sizes, self.matrix = A.shape, bk.to_numpy(A.to_dense())
        self._tau, self._propagator, self._exponent = 0.0, np.zeros(0), 0

    @staticmethod
    def seconds(A: TTOperator, lengths: Floats) -> float:
        return 40 * DENSE_FLOP * min(math.prod(A.shape), 10**6) ** 3 * len(np.unique(lengths))

    def encode(self, p: TT) -> State:
        return State([bk.to_numpy(p.to_dense()).ravel()])

    def decode(self, state: State) -> TT:
        cores = TT.from_dense(state.cores[0].reshape(self.sizes), ROUNDING).cores
        return unchecked(TT, core_ops.spread_scale(cores, state.exponent))

    def summary(self, state: State) -> Summary:
        raise TypeError("only a distribution has marginals")

    def step(self, state: State, tau: float, ranks: Ranks) -> Step:
        if tau != self._tau:  # the scale is split off at each squaring, as it may be no float
            squarings = max(math.frexp(tau * np.linalg.norm(self.matrix, 1) / SAFE_GROWTH)[1], 0)
            matrix, exponent = core_ops.split_scale(expm(tau / 2**squarings * self.matrix))
            for _ in range(squarings):
                matrix, shift = core_ops.split_scale(matrix @ matrix)
                exponent = 2 * exponent + shift
            self._tau, self._propagator, self._exponent = tau, matrix, exponent
        vector, shift = core_ops.split_scale(self._propagator @ state.cores[0])
        return Step(State([vector], state.exponent + self._exponent + shift), 0.0)
