"""Stationary weights by an elimination that never subtracts, and a forecast of its cost."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import breadth_first_order

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint

BLOCK = 128  # states that are eliminated together
STATE_SECONDS, FRONT_SECONDS = 2.5e-5, 1.5e-10  # for each state, and for each pair in its front
ALWAYS_SOLVED = 30_000  # states; the limit below is for more than these
MOST_STORED = 1.2e8  # numbers: one for each state in the front of each state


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
        self.seconds = float(STATE_SECONDS * len(last) + FRONT_SECONDS * fronts @ fronts)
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
