"""The closed classes of a chain, and the stationary distribution on one of them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.sparse import diags_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import bicgstab

from ...support.backend import Array, Floats
from ...support.interruption import checkpoint
from .factors import factorized, forecast

QUICK = 0.05  # seconds; no other way is tried against so short an elimination
LOST_DIGITS = 1e-8  # the relative error that a way which subtracts may leave
MOST_ITERATIONS, ITERATION_SECONDS = 1000, 2e-6  # the second for all of them, and each jump
BLOCK = 128  # states that are eliminated together
STATE_SECONDS, FRONT_SECONDS = 2.5e-5, 1.5e-10  # for each state, and for each pair in its front
MOST_STORED = 1.2e8  # numbers: one for each state in the front of each state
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

    def __init__(self, generator: scipy.sparse.csr_array, likely: int | None = None) -> None:
        """The diagonal is not read. Given a `likely` state, the rarest may lose their digits."""
        self._jumps, self._likely = generator - diags_array(generator.diagonal()), likely or 0
        self._elimination = _Elimination(self._jumps)
        self._ways: dict[Way, float] = {_factorized: forecast(self._jumps).seconds}
        if likely is not None:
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


class _Elimination:
    """Grassmann, Taksar and Heyman's, which never subtracts.

    It takes the states away from the last one on, and passes their jumps to those that remain.
    Stiff rates and rare states cost no digits.
    """

    def __init__(self, generator: scipy.sparse.csr_array) -> None:
        # In this order each state has a jump to an earlier one, and few are coupled at any time.
        self._order = breadth_first_order(generator > 0, 0, return_predecessors=False)
        self._generator = generator[self._order][:, self._order]
        jumps, last = self._generator.tocoo(), np.arange(len(self._order))
        np.maximum.at(last, np.minimum(jumps.row, jumps.col), np.maximum(jumps.row, jumps.col))
        # A state is in the front from its last neighbour's turn until its own.
        fronts = np.cumsum(1.0 - np.bincount(last, minlength=len(last)))
        self.seconds = float(STATE_SECONDS * len(last) + FRONT_SECONDS * fronts @ fronts)
        if fronts.sum() + BLOCK * len(last) > MOST_STORED:
            self.seconds = math.inf

    def weights(self) -> Floats:
        # Weights can lie further apart than floats do, so each has its own power of two.
        weights, powers = np.ones(len(self._order)), np.zeros(len(self._order), np.int32)
        for sources, inflows in reversed(list(_eliminated(self._generator))):
            checkpoint()
            for place, inflow in enumerate(inflows, len(sources) - len(inflows)):
                used = inflow[:place].nonzero()[0]
                feeding, state = sources[used], sources[place]
                power = powers[feeding]
                top = power.max() if len(used) else 0
                weights[state], shift = math.frexp(
                    inflow[used] @ np.ldexp(weights[feeding], power - top)
                )
                powers[state] = top + shift
        p = np.zeros(len(weights))
        p[self._order] = np.ldexp(weights, powers - powers[weights > 0].max())
        return p / p.sum()


def _eliminated(generator: scipy.sparse.csr_array) -> Iterator[tuple[Array, Floats]]:
    """For each block of states, the states that feed it, which end with its own, and a matrix.

    A row of that matrix gives the weight of a state from the weights of the states before it.
    """
    jumps = generator.tocoo()
    blocks = (np.maximum(jumps.row, jumps.col) - 1) // BLOCK
    order = np.argsort(blocks)
    starts = range(1, generator.shape[0], BLOCK)
    bounds = blocks[order].searchsorted(np.arange(len(starts) + 1))
    # The front holds the rates among the states that the elimination has touched and not yet taken.
    held, front = np.zeros(0, int), np.zeros((0, 0))
    for block, start in reversed(list(enumerate(starts))):
        checkpoint()
        new = order[bounds[block] : bounds[block + 1]]
        states = np.unique(np.concatenate([held, jumps.row[new], jumps.col[new]]))
        place = states.searchsorted
        rates, kept = np.zeros((len(states),) * 2), place(start)
        rates[np.ix_(place(held), place(held))] = front
        rates[place(jumps.row[new]), place(jumps.col[new])] += jumps.data[new]
        # Within the block, one state stands for all that are kept.
        inner = np.pad(rates[kept:, kept:], (1, 0))
        inner[0, 1:] = rates[:kept, kept:].sum(axis=0)
        for state in range(len(inner) - 1, 0, -1):
            later = slice(state + 1, None)
            inner[:state, state] += inner[:state, later] @ inner[later, state]
            inner[state, :state] += inner[state, later] @ inner[later, :state]
            inner[state, state] = -inner[:state, state].sum()
            inner[state, :state] /= -inner[state, state]
        inner = inner[1:, 1:]
        arriving = solve_triangular(-inner, rates[kept:, :kept])
        leaving = solve_triangular(-inner.T, rates[:kept, kept:].T, unit_diagonal=True).T
        held, front = states[:kept], leaving @ arriving
        front += rates[:kept, :kept]
        yield states, np.hstack([arriving, inner])
