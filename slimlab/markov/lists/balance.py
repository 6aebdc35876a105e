"""The closed classes of a chain, and the stationary distribution on one of them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import bicgstab

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from .elimination import Elimination
from .factors import factorized, forecast

QUICK = 0.05  # seconds; no other way is tried against so short an elimination
LOST_DIGITS = 1e-8  # the relative error that a way which subtracts may leave
MOST_ITERATIONS, ITERATION_SECONDS = 1000, 2e-6  # the second for all of them, and each jump
Solve = Callable[[Floats], Floats]
Way = Callable[[scipy.sparse.csr_array], tuple[Solve, Solve]]  # for a system and its transpose


def closed_classes(jumps: Any) -> list[Array]:
    """The sets of states that the process cannot leave, given where `jumps[to, from]` is true."""
    graph = scipy.sparse.coo_array(jumps)
    count, labels = connected_components(graph, connection="strong")
    left = labels[graph.col[labels[graph.row] != labels[graph.col]]]
    states = np.flatnonzero(np.isin(labels, np.setdiff1d(np.arange(count), left)))
    states = states[np.argsort(labels[states], kind="stable")]
    return np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)


class Balance:
    """The stationary distribution of a chain whose states all lead to its first one.

    Sparse LU is often the quickest way, and an iteration where there are three species or more.
    But both subtract. So their result is checked, and if digits were lost, as between two peaks or
    at stiff rates, the elimination takes their place.
    """

    def __init__(
        self, generator: scipy.sparse.csr_array, likely: int = 0, *, may_iterate: bool = False
    ) -> None:
        """The diagonal is not read. In an iteration, the rarest states lose their digits."""
        self._jumps, self._likely = generator - diags_array(generator.diagonal()), likely
        self._elimination = Elimination(self._jumps)
        self._ways: dict[Way, float] = {_factorized: forecast(self._jumps).seconds}
        if may_iterate:
            self._ways[_iterated] = ITERATION_SECONDS * self._jumps.nnz + 0.2
        self.seconds = min(*self._ways.values(), self._elimination.seconds)

    def weights(self, seconds: float) -> Floats | None:
        """None if only ways that take more than these seconds are left to try."""
        for way, cost in sorted(self._ways.items(), key=lambda entry: entry[1]):
            if not (cost < self._elimination.seconds > QUICK and cost <= seconds):
                break
            for _ in range(2):  # the second time from the likeliest state that the first found
                with np.errstate(all="ignore"):
                    weights, lost = self._relative_to(self._likely, way)
                if lost <= LOST_DIGITS:
                    return weights.clip(min=0) / weights.clip(min=0).sum()
                tried, self._likely = self._likely, int(np.nan_to_num(np.abs(weights)).argmax())
                if tried == self._likely:
                    break
        return self._elimination.weights() if self._elimination.seconds <= seconds else None

    def _relative_to(self, state: int, way: Way) -> tuple[Floats, float]:
        """Also the relative error: the same system gives the chance to reach `state`, or 1."""
        checkpoint()
        others, weights = np.arange(self._jumps.shape[0]) != state, np.ones(self._jumps.shape[0])
        exits = self._jumps.sum(axis=0)
        system = diags_array(exits, format="csr") - self._jumps
        try:
            solve, solve_transposed = way(system[others][:, others])
            weights[others] = solve((self._jumps @ ~others)[others])
            chances = solve_transposed((~others @ self._jumps)[others])
        except RuntimeError:  # a pivot was lost altogether
            return weights, math.inf
        # Weights that underflow may hide a second peak, from which the way back is very long.
        hides = not weights.all() and not np.abs(solve_transposed(exits[others])).max() < 1e200
        is_sound = np.isfinite(weights).all() and not hides
        return weights, float(np.abs(chances - 1).max()) if is_sound else math.inf


def _factorized(system: scipy.sparse.csr_array) -> tuple[Solve, Solve]:
    factors = factorized(system)
    return factors.solve, partial(factors.solve, trans="T")


def _iterated(system: scipy.sparse.csr_array) -> tuple[Solve, Solve]:
    def solve(matrix: scipy.sparse.csr_array, right: Floats) -> Floats:
        # The right side has only a few entries, and as a first residual would soon break down.
        start = np.random.default_rng(0).random(len(right)) * 1e-6
        options = {"rtol": 1e-13, "maxiter": MOST_ITERATIONS, "callback": lambda _: checkpoint()}
        scale = 1 / matrix.diagonal()
        return np.asarray(bicgstab(diags_array(scale) @ matrix, scale * right, start, **options)[0])

    return partial(solve, system), partial(solve, system.T.tocsr())
