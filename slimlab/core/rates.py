"""The rate of one reaction on cells of given sizes: a table, or a function that is asked as needed.

Lists of states and simulations only ask for the rate in the states that they meet. Only a train
needs it in all states, and then only in those of the cells that it reads.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .compression import Term, term_from_dense
from .support.backend import Array, Floats
from .support.validation import TooLarge

type Sizes = tuple[int, ...]

MOST_TABULATED = 2**22  # states in which a train may ask a function; that takes a second or two
MOST_WORK = 3e7  # those states times the rank of their table; that takes as long
SUBGRID = 2**15  # states from which that rank is estimated
LARGEST_TABLE = 2**20  # of all its cells, read or not, that is formed on demand
SURVEYED = 2000  # states from which the range of a rate without a table is estimated


class Propensity(Protocol):
    """A function of the states of a reaction's cells. `states` has one row a cell."""

    name: str
    shape: Sizes  # of its table, with a 1 for each cell that it does not read

    def at(self, states: Array, *, strict: bool = True) -> Floats:
        """Unless `strict`, it is 0 where it is undefined."""

    def table(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Rate:
    """An array `given` may have length 1 along the cells that it does not depend on."""

    change: tuple[int, ...]
    sizes: Sizes
    given: Floats | Propensity
    leaks: bool = False  # whether a jump out of the state space fires; else it is blocked
    is_small: bool = True  # whether everything may use `table`
    scale: float = 1.0  # of a function

    def scaled(self, factor: float) -> Rate:
        if isinstance(self.given, np.ndarray):
            return replace(self, given=factor * self.given)
        return replace(self, scale=factor * self.scale)

    def turned(self, first: int) -> Rate:
        """With its cells in the order that begins at this one, and goes round."""
        if not first:
            return self
        order = np.roll(range(len(self.sizes)), -first).tolist()
        change, sizes = (tuple(each[k] for k in order) for each in (self.change, self.sizes))
        given = self.propensities.transpose(order)
        return Rate(change, sizes, given, self.leaks, self.is_small)

    def stays_inside(self, states: Array) -> Array:
        after = states + np.array(self.change)[:, None]
        return ((after >= 0) & (after < np.array(self.sizes)[:, None])).all(axis=0)

    def unblocked(self, states: Array, *, strict: bool = True) -> Floats:
        """The propensity as it was given. `states` has one row a cell."""
        if isinstance(self.given, np.ndarray):
            return np.asarray(np.broadcast_to(self.given, self.sizes)[tuple(states)])
        return self.scale * self.given.at(states, strict=strict)

    def at(self, states: Array, *, strict: bool = True) -> Floats:
        """With 0 where the jump is blocked."""
        if self.leaks:
            return self.unblocked(states, strict=strict)
        rates, inside = np.zeros(states.shape[1]), self.stays_inside(states)
        rates[inside] = self.unblocked(states[:, inside], strict=strict)
        return rates

    def one(self, state: Sequence[int]) -> float:
        """In a state that the process need never reach."""
        if self.is_small:
            return float(self.table[tuple(state)])
        return float(self.at(np.array(state)[:, None], strict=False)[0])

    @property
    def can_be_tabulated(self) -> bool:
        return self.is_small or math.prod(self.sizes) <= LARGEST_TABLE

    @cached_property
    def propensities(self) -> Floats:
        """As given, over the cells that are read."""
        if isinstance(self.given, np.ndarray):
            return self.given
        if math.prod(self.given.shape) > MOST_TABULATED:
            raise self._refusal(f"the limit is {MOST_TABULATED:,}")
        return self.scale * self.given.table()

    @cached_property
    def table(self) -> Floats:
        """In every state of the cells, with 0 where the jump is blocked."""
        given = np.broadcast_to(self.propensities, self.sizes)
        return given if self.leaks else given * stays_inside(self.change, self.sizes)

    @cached_property
    def factors(self) -> Term:
        """`table` as a short train. A large one is never formed for that."""
        if self.is_small:
            return term_from_dense(self.table, [(size,) for size in self.sizes], entrywise=True)
        self._require_low_rank()
        given = self.propensities
        cores = term_from_dense(given, [(size,) for size in given.shape], entrywise=True)
        return tuple(
            core * (stays_inside((step,), (size,)) | self.leaks)[:, None]
            for core, step, size in zip(cores, self.change, self.sizes, strict=True)
        )

    def _require_low_rank(self) -> None:
        """A part of the table has at most the rank of the whole, and tells it at once."""
        shape, entries = self.given.shape, math.prod(self.given.shape)
        points = int(SUBGRID ** (1 / max(sum(size > 1 for size in shape), 1)) + 1e-9)
        if points < 3 or not SUBGRID < entries <= MOST_TABULATED:
            return
        axes = [np.linspace(0, size - 1, min(size, points)).astype(int) for size in shape]
        states = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(shape), -1))
        part = self.unblocked(states, strict=False)
        cores = term_from_dense(part, [(len(axis),) for axis in axes], entrywise=True)
        if max(map(len, cores)) * entries > MOST_WORK:
            raise self._refusal("it is no short sum of products")

    def _refusal(self, reason: str) -> TooLarge:
        read = [size for size in self.given.shape if size > 1]
        count = " x ".join(f"{n:,}" for n in (read if len(read) < 6 else [math.prod(read)]))
        owner = "a reaction" if isinstance(self.given, np.ndarray) else repr(self.given.name)
        return TooLarge(
            f"a train needs the rate of {owner} in each of {count} states, and {reason}. Let it "
            "read fewer cells, or give them fewer states. gillespie() needs no such table, and "
            "nor do the default solvers if they have a start that leads to few enough states"
        )

    @cached_property
    def survey(self) -> tuple[Array, Floats]:
        """States in which the jump happens, and its rates there: all if it `is_small`, or some."""
        if self.is_small:
            return np.array(np.nonzero(self.table)), self.table[self.table != 0]
        states = surveyed_states(self.change, self.sizes)
        rates = self.at(states, strict=False)
        return states[:, rates != 0], rates[rates != 0]

    @property
    def values(self) -> Floats:
        """The rates of `survey`, which are quicker to find than its states."""
        return self.table[self.table != 0] if self.is_small else self.survey[1]


def stays_inside(change: Sequence[int], sizes: Sizes) -> Array:
    """For each state of the cells, whether the change leads to a state that exists."""
    inside = np.ones(sizes, dtype=bool)
    for states, step, size in zip(np.indices(sizes, sparse=True), change, sizes, strict=True):
        inside &= (states + step >= 0) & (states + step < size)
    return inside


def surveyed_states(change: Sequence[int], sizes: Sizes) -> Array:
    """Random states, and many near the corners, where most rates are least or greatest."""
    random, rows = np.random.default_rng(0), []
    leaning = random.random(SURVEYED) * 1.5 - 0.25  # in some states all cells are low, or all high
    for step, size in zip(change, sizes, strict=True):
        low, high = max(-step, 0), size - 1 - max(step, 0)
        lows = low + (random.random(SURVEYED) < random.permutation(leaning))
        highs = np.where(random.random(SURVEYED) < 0.5, high, size - 1)
        corners = np.where(random.random(SURVEYED) < leaning, lows, highs)
        anywhere = random.integers(size, size=SURVEYED)
        rows.append(np.where(np.arange(SURVEYED) % 2, corners, anywhere).clip(0, size - 1))
    return np.array(rows)
