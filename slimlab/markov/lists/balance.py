"""The closed classes of a chain, and the stationary distribution on one of them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.sparse import diags_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import bicgstab, splu

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from .. import costs
from ..policy import HEAD_START, Forecast, Work

BLOCK = 128  # states that are eliminated together
ALWAYS_SOLVED = 30_000  # states; the limit below is for more than these
MOST_STORED = 1.2e8  # numbers: one for each state in the front of each state
LOST_DIGITS = 1e-8  # the relative error that a way which subtracts may leave
MOST_ITERATIONS = 1000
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


class Balanced(NamedTuple):
    weights: Floats  # with the sum 1
    error: float = 0.0  # of their sum over any states; with 0, even the rarest keeps its digits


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
        # A first state that stands for many others would widen the band, but is never factored.
        factored = self._jumps[1:, 1:] if self._jumps.shape[0] > 1 else self._jumps
        self._ways: dict[Way, float] = {_factorized: costs.factoring(factored).once}
        if may_iterate:
            self._ways[_iterated] = costs.iteration(self._jumps) + HEAD_START
        self.seconds = min(*self._ways.values(), self._elimination.seconds)

    def solve(self) -> Work[Balanced]:
        for way, seconds in sorted(self._ways.items(), key=lambda entry: entry[1]):
            if self._elimination.seconds <= max(seconds, HEAD_START / 6):
                break
            for _ in range(2):  # the second time from the likeliest state that the first found
                yield Forecast(seconds)
                with np.errstate(all="ignore"):
                    weights, lost = self._relative_to(self._likely, way)
                if lost <= LOST_DIGITS:
                    weights = weights.clip(min=0) / weights.clip(min=0).sum()
                    return Balanced(weights, max(lost, 1e-12) if way is _iterated else 0.0)
                tried, self._likely = self._likely, int(np.nan_to_num(np.abs(weights)).argmax())
                if tried == self._likely:
                    break
        yield Forecast(self._elimination.seconds)
        return Balanced(self._elimination.weights())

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


def factorized(matrix: Any) -> Any:
    """Sparse LU. The diagonal dominates, so pivoting would only add fill."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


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


class Elimination:
    """Grassmann, Taksar and Heyman's, for a chain whose states all lead to its first one.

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
        self.seconds = costs.elimination(fronts)
        if len(last) > ALWAYS_SOLVED and fronts.sum() + BLOCK * len(last) > MOST_STORED:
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
