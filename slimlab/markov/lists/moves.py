"""The jumps of a process, for many states at once.

A state's *code* is its index in the dense tensor, which need not fit in memory.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.generator import Jump
from ...core.rates import stays_inside
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ..policy import NETWORK_CELLS
from ..processes.events import Event

MOST_CODES = 2**62
NETWORK_STATES = 9  # the least states of the largest cell of a network
CHUNK = 2**20  # rates that are looked up at once


class Edges(NamedTuple):
    """The jumps out of some states."""

    sources: Array  # places in the list of those states
    targets: Array  # codes
    rates: Floats
    exits: Floats  # for each state, the sum of its rates, with those of jumps that leak


class Moves:
    """All tables of rates in one array, so that one look-up serves every jump of every state."""

    def __init__(
        self,
        sizes: Sequence[int],
        jumps: Sequence[Jump],
        *,
        weights: Sequence[float] | None = None,
        until: Event | None = None,
        draining: float = 0.0,
    ) -> None:
        """Each reaction's gain counts by its weight. The states of the event `until` have no jumps.

        With a rate of `draining`, they lose their probability, and so do the jumps into them.
        """
        jumps = [jump for jump in jumps if any(jump.change) or weights]
        self._gains = np.array([weights[jump.reaction] for jump in jumps]) if weights else None
        self._until, self._draining = until, draining
        self.sizes, self.box, self.count = tuple(sizes), math.prod(sizes), len(jumps)
        self._strides = _strides(sizes)
        self._weights = np.zeros((len(sizes), len(jumps)))  # of each cell, in each table's index
        self._offsets = np.zeros(len(jumps), np.int64)
        self.changes = np.zeros((len(jumps), len(sizes)), np.int64)
        # A jump without a table points at the first entry, and is asked for its rates.
        self._asked = {column: jump for column, jump in enumerate(jumps) if not jump.rate.is_small}
        rates, inside, placed, end = [np.zeros(1)], [np.ones(1, bool)], dict[object, int](), 1
        for column, (_, cells, rate) in enumerate(jumps):
            self.changes[column, cells] = rate.change
            if not rate.is_small:
                continue
            if rate not in placed:
                placed[rate], end = end, end + rate.table.size
                rates.append(rate.table.ravel())
                inside.append(stays_inside(rate.change, rate.sizes).ravel())
            self._weights[cells, column] = _strides(rate.sizes)
            self._offsets[column] = placed[rate]
        self._steps = self.changes @ self._strides  # of the code
        self._rates, self._inside = np.concatenate(rates), np.concatenate(inside)
        may_leak = any(jump.rate.leaks for jump in self._asked.values())
        self.conserving = not (self._rates[~self._inside].any() or may_leak or weights or draining)

    @property
    def is_network(self) -> bool:
        """Whether it has a few cells that count. On a lattice, most states carry probability."""
        return len(self.sizes) <= NETWORK_CELLS and max(self.sizes) >= NETWORK_STATES

    def stops(self, codes: Array) -> Array:
        """Which of these states are in the event `until`."""
        return self._until.holds(codes) if self._until else np.zeros(len(codes), bool)

    def _look_up(self, codes: Array) -> tuple[Floats, Array | bool]:
        """The rates, and whether each jump stays in the state space."""
        states = codes[:, None] // self._strides % self.sizes
        places = np.dot(states.astype(float), self._weights).astype(np.int64) + self._offsets
        rates, inside = self._rates[places], self.conserving or self._inside[places]
        for column, (_, cells, rate) in self._asked.items():
            rates[:, column] = rate.at(own := states.T[list(cells)])
            if not isinstance(inside, bool):
                inside[:, column] = rate.stays_inside(own)
        return rates, inside

    def rates(self, codes: Array) -> Floats:
        """One row a state, and one column a jump."""
        return self._look_up(codes)[0]

    def leaving(self, codes: Array) -> Edges:
        parts, rows = [], max(CHUNK // (self.count or 1), 1)
        for first in range(0, len(codes) or 1, rows):
            checkpoint()
            some = codes[first : first + rows]
            rates, inside = self._look_up(some)
            if self._until:
                rates[is_stopped := self._until.holds(some)] = 0
            fires = rates != 0 if self.conserving else (rates != 0) & inside
            source, jump = fires.nonzero()
            targets, gains = some[source] + self._steps[jump], rates[fires]
            exits = rates @ np.ones(self.count)
            if self._gains is not None:
                gains *= self._gains[jump]
            if self._until and self._draining:
                exits[is_stopped], kept = self._draining, ~self._until.holds(targets)
                source, targets, gains = source[kept], targets[kept], gains[kept]
            parts.append((source + first, targets, gains, exits))
        return Edges(*map(np.concatenate, zip(*parts, strict=True)))


def _strides(sizes: Sequence[int]) -> Array:
    return np.array([math.prod(sizes[cell + 1 :]) for cell in range(len(sizes))], np.int64)
