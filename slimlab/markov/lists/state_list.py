"""A list of states with the generator on it, and two ways to find the states to list."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from .. import costs
from ..listed import entries_of, find
from ..policy import Forecast, Work
from .moves import Moves

MOST_JUMPS = 12_000_000  # out of the states of one list; building its matrix takes most of 1 GB
SMALL_BOX = 100_000  # states; searching all at once is then quicker than layer by layer
FEW_STATES = 2500  # these are counted before any other way is tried
AFTER_COUNTING = 15.0  # a list takes at least this many times as long to solve as to find


def most_states(moves: Moves) -> int:
    """On a lattice, most jumps have the rate 0 in any one state."""
    return MOST_JUMPS // max(min(moves.count, 2 * len(moves.sizes)), 4)


class StateList:
    """The generator on sorted `codes`, and after them on the *rim*: the states one jump further.

    Nothing leaves the rim, so what arrives there is the error of listing no more.
    """

    def __init__(self, moves: Moves, codes: Array) -> None:
        sources, targets, rates, exits = moves.leaving(codes)
        self.codes, self.exits, self.rim = codes, exits, codes[:0]
        if len(codes) < moves.box:
            places, is_listed = find(codes, targets)
            self.rim, beyond = np.unique(targets[~is_listed], return_inverse=True)
            places[~is_listed] = len(codes) + beyond
            targets = places
        size = len(codes) + len(self.rim)
        columns = sources.searchsorted(np.arange(size + 1)).astype(np.int32)
        gains = scipy.sparse.csc_array((rates, targets.astype(np.int32), columns), (size, size))
        losses = scipy.sparse.diags_array(self.padded(exits), format="csr")
        self.matrix: scipy.sparse.csr_array = gains.tocsr() - losses

    def padded(self, values: Floats) -> Floats:
        """With zeros for the rim."""
        return np.concatenate([values, np.zeros(len(self.rim))])

    def spread(self, codes: Array, values: Floats) -> Floats:
        """Values on some of the listed states, as a vector on all."""
        vector = np.zeros(len(self.codes))
        vector[self.codes.searchsorted(codes)] = values
        return vector


class _Found:
    """A set of codes that grows by many thin layers. The latest are merged in only now and then."""

    def __init__(self, codes: Array) -> None:
        self._old, self._recent = codes, codes[:1]

    def __len__(self) -> int:
        return len(self._old) + len(self._recent) - 1

    def lacks(self, codes: Array) -> Array:
        return ~(find(self._old, codes)[1] | find(self._recent, codes)[1])

    def add(self, new: Array) -> None:
        # A stable sort merges sorted runs in linear time.
        self._recent = np.sort(np.concatenate([self._recent, new]), kind="stable")
        if len(self._recent) ** 2 > 2 * len(new) * len(self._old):
            self._old = self.codes()
            self._recent = self._old[:1]

    def codes(self) -> Array:
        both = np.sort(np.concatenate([self._old, self._recent]), kind="stable")
        return both[np.diff(both, prepend=-1) > 0]


def listed_start(moves: Moves, p0: TT, rarest: float = 0.0) -> Work[tuple[Array, Floats] | None]:
    """Its codes and values, if they fit a list. In a large box, the `rarest` are left out."""
    if moves.box <= SMALL_BOX:
        return entries_of(p0, moves.box)
    most, floor = FEW_STATES, rarest * max(p0.sum(), 0.0)
    while (entries := entries_of(p0, most, floor)) is None and most < most_states(moves):
        yield _counting(costs.search(most, moves.count))
        most = min(10 * most, most_states(moves))
    return entries


def _counting(spent: float) -> Forecast:
    """What is under a second is not worth counting for."""
    return Forecast(spent + 1 / AFTER_COUNTING, growth=AFTER_COUNTING)


def reachable(moves: Moves, start: Array, most: int) -> Work[Array | None]:
    """All states that those of `start` lead to; None if they are more than `most`."""
    if moves.box <= min(most, SMALL_BOX):
        if moves.box > FEW_STATES:
            yield Forecast(costs.search(moves.box, moves.count))
        sources, targets, _, _ = moves.leaving(np.arange(moves.box))
        # One more state leads to all of the start.
        rows = sources.searchsorted(np.arange(moves.box + 2))
        rows[-1] += len(start)
        targets = np.concatenate([targets, start])
        graph = scipy.sparse.csr_array((np.ones(len(targets)), targets, rows), (moves.box + 1,) * 2)
        found = breadth_first_order(graph, moves.box, return_predecessors=False)
        return np.sort(found[1:]).astype(np.int64)
    if not len(start):
        return start
    found, new, spent = _Found(start), start, 0.0
    while len(found) <= most:
        spent += costs.search(len(new), moves.count)
        if len(found) > FEW_STATES:
            yield _counting(spent)
        targets = np.sort(moves.leaving(new).targets)
        new = targets[found.lacks(targets) & (np.diff(targets, prepend=-1) > 0)]
        if not len(new):
            return found.codes()
        found.add(new)
    return None


def grown(
    moves: Moves,
    listed: Array,
    inflow: tuple[Array, Floats],
    *,
    floor: float,
    most: int,
    horizon: float = math.inf,
) -> Array:
    """The listed states and, up to `most` in all, those that probability is likely to flow on to.

    `inflow` has states outside, and how much enters each. That is passed outwards, layer by layer,
    until it is below `floor`. It dwindles where jumps back are quicker than jumps onward, and where
    a state lasts longer than the time `horizon`. This is a guess, which the caller has to check.
    """
    found, (codes, flows) = _Found(listed), inflow
    while (room := most - len(found)) > 0 and (wanted := np.flatnonzero(flows > floor)).size:
        if len(wanted) > room:
            wanted = wanted[np.argsort(-flows[wanted])[:room]]
        codes, flows = codes[wanted], flows[wanted]
        found.add(codes)
        sources, targets, rates, exits = moves.leaving(codes)
        is_new = found.lacks(targets)
        sources, rates = sources[is_new], np.abs(rates[is_new])
        onward = np.bincount(sources, rates, len(codes))
        # As on a line with these rates everywhere, where what steps back may come again.
        total = np.abs(exits) + 1 / horizon
        pace = (total + np.sqrt((total**2 - 4 * onward * (exits - onward)).clip(min=0))) / 2
        codes, places = np.unique(targets[is_new], return_inverse=True)
        flows = np.bincount(places, flows[sources] * rates / pace[sources]).astype(float)
    return found.codes()
