"""Rough simulations from all over the states, which show where probability gathers."""

import math

import numpy as np

from ...core.support.backend import Array
from ...core.support.interruption import checkpoint
from .moves import Moves
from .state_list import find

WALKERS, WALK_SECONDS = 128, 1.5e-4  # the second for one leap of all
LEAP = 0.1  # of a count


class Walkers:
    """The first sets out from a given state. Some of the others favour low counts."""

    def __init__(self, moves: Moves, first: int, whole: Array | None) -> None:
        self.moves, self._random = moves, np.random.default_rng(0)
        shares, sizes = self._random.random((WALKERS, len(moves.sizes))), np.array(moves.sizes)
        is_low = self._random.random(shares.shape) < 0.3
        states = np.where(is_low, (sizes + 1) ** shares - 1, sizes * shares).astype(np.int64)
        self.codes = np.append(first, np.ravel_multi_index(tuple(states.T), moves.sizes))
        if whole is not None:
            strangers = ~find(whole, self.codes)[1]
            self.codes[strangers] = self._random.choice(whole, strangers.sum())

    def arrive(self, listed: Array, seconds: float) -> bool:
        """Walk on, and tell whether all have reached the listed states."""
        for _ in range(math.ceil(seconds / WALK_SECONDS)):
            checkpoint()
            self.codes = self.codes[~find(listed, self.codes)[1]]
            if not len(self.codes):
                return True
            self._leap()
        return False

    def _leap(self) -> None:
        """Poisson numbers of all jumps, in a time that changes no count by much."""
        sizes, changes = self.moves.sizes, self.moves.changes
        states = np.column_stack(np.unravel_index(self.codes, sizes))
        rates = self.moves.rates(self.codes).clip(min=0)
        pace = (rates @ np.abs(changes) / np.maximum(LEAP * states, 0.5)).max(axis=1, keepdims=True)
        after = states + self._random.poisson(rates / (pace + 1e-300)) @ changes
        is_inside = ((after >= 0) & (after < sizes)).all(axis=1, keepdims=True)
        self.codes = np.ravel_multi_index(tuple(np.where(is_inside, after, states).T), sizes)
