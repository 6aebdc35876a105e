"""Where a process ends up, on a list of states."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from .. import costs
from ..listed import find, variation
from ..policy import HEAD_START, Forecast, Work, quickest
from .balance import Balance, Balanced, closed_classes
from .moves import Moves
from .state_list import StateList, grown, most_states, reachable

DEEPER = 1e-6  # the fall of the floor at each growth of a list
TOLERANCE = 1e-9  # of the distribution on the list before the last
WALKERS, LEAP = 128, 0.1  # the second as a share of the way to either end of a cell


class Needs(NamedTuple):
    loosest: float = TOLERANCE  # takes the place of the tolerance where lists are slow
    rarest: float = math.inf  # if given, states down to this probability keep their digits

    @property
    def may_iterate(self) -> bool:
        return math.isinf(self.rarest)


class Settled(NamedTuple):
    codes: Array
    values: Floats
    error: float = 0.0  # in total variation


def from_start(moves: Moves, start: tuple[Array, Floats], needs: Needs) -> Work[Settled | None]:
    """Each closed class that the start leads to, times the chance to end there."""
    if (codes := (yield from reachable(moves, start[0], most_states(moves)))) is None:
        return None
    states = StateList(moves, codes)
    matrix, arrivals, error = states.matrix, states.spread(*start).clip(min=0), 0.0
    classes = closed_classes(matrix > 0)
    if len(classes) == 1:
        whole = codes[classes[0]]
        ways = in_closed_class(moves, whole[0], whole, needs)
        return (yield from quickest(len(moves.sizes), **ways))
    is_closed = np.zeros(len(codes), bool)
    is_closed[np.concatenate(classes)] = True
    if arrivals[~is_closed].any():
        times, error = yield from time_spent(matrix, ~is_closed, arrivals, needs.may_iterate)
        flows = is_closed * (matrix[:, ~is_closed] @ times)
        if not flows.sum() > 1e-290:  # the way out is too rare for a float
            return None
        arrivals = arrivals + flows * (arrivals[~is_closed].sum() / flows.sum())
    for group in (group for group in classes if len(group) > 1):
        balanced = yield from Balance(
            matrix[group][:, group], may_iterate=needs.may_iterate
        ).solve()
        arrivals[group], error = (
            arrivals[group].sum() * balanced.weights,
            max(error, balanced.error),
        )
    return Settled(codes[is_closed], arrivals[is_closed] / arrivals[is_closed].sum(), error)


def time_spent(
    matrix: scipy.sparse.csr_array, is_passing: Array, start: Floats, may_iterate: bool = False
) -> Work[Balanced]:
    """The time that is spent in each passing state, up to a factor."""
    leaving, start = matrix[:, is_passing], start[is_passing]
    inner = leaving[is_passing]
    order = np.argsort(connected_components(inner > 0, connection="strong")[1])
    if not scipy.sparse.triu(ordered := inner[order][:, order], 1).nnz:  # no state is met twice
        return Balanced(spsolve_triangular(-ordered, start[order])[np.argsort(order)])
    # One more state stands for all closed ones, and leads back to the start.
    blocks = [[None, (~is_passing @ leaving)[None]], [start[:, None], inner]]
    balance = Balance(scipy.sparse.block_array(blocks, format="csr"), may_iterate=may_iterate)
    weights, error = yield from balance.solve()
    return Balanced(weights[1:], error)


def in_closed_class(
    moves: Moves, member: int, whole: Array | None, needs: Needs
) -> dict[str, Work[Settled | None]]:
    """The ways to the one stationary state. `member` is in its class, and `whole` has all."""
    ways = {"complete": _on_all_states(moves, member, whole, needs)}
    if moves.is_network:
        ways["likely"] = _on_likely_states(moves, Walkers(moves, member, whole), needs)
    return ways


def _on_all_states(
    moves: Moves, member: int, whole: Array | None, needs: Needs
) -> Work[Settled | None]:
    if whole is None:
        whole = yield from reachable(moves, np.array([member]), most_states(moves))
    if whole is None:
        return None
    yield Forecast(costs.least_factoring(len(whole)))
    balance = Balance(StateList(moves, whole).matrix, may_iterate=needs.may_iterate)
    return Settled(whole, *(yield from balance.solve()))


def _on_likely_states(moves: Moves, walkers: Walkers, needs: Needs) -> Work[Settled | None]:
    """Jumps out of the list are blocked, and the list grows until that no longer matters.

    A second peak may lie beyond states that are too rare to list. So walkers set out from all over
    the class, and the list also grows until they have all come to it.
    """
    listed, most, floor = walkers.codes[:1], 500, min(TOLERANCE, needs.rarest)
    before = Settled(listed, np.ones(1))
    while floor > 1e-280 and len(listed) <= most_states(moves):
        states = StateList(moves, listed)
        inner = states.matrix[: len(listed), : len(listed)]
        labels = connected_components(inner > 0, connection="strong")[1]
        linked = labels == np.bincount(labels).argmax()  # the others are dead ends, so far
        codes = listed[linked]
        likely = int(codes.searchsorted(before.codes[before.values.argmax()])) % len(codes)
        task = Balance(inner[linked][:, linked], likely, may_iterate=needs.may_iterate)
        yield Forecast(task.seconds, growth=3)  # as the list is likely to grow
        values, error = yield from task.solve()
        if linked.all() and not len(states.rim):
            return Settled(codes, values, error)
        change = variation((codes, values), before[:2])
        p = states.spread(codes, values)
        # A list that was cut short may lie on the way to the peak, and its tail is not needed.
        kept = p > floor * DEEPER**2 if len(listed) == most else linked
        outside = np.append(~kept, np.ones(len(states.rim), bool))
        # What would leave in the time that the slowest state lasts.
        flows = (states.matrix @ states.padded(p * kept))[outside] / states.exits.min()
        before = Settled(codes, values, float(max(flows.sum(), change)))
        limit = needs.loosest if task.seconds > HEAD_START else TOLERANCE
        if before.error <= limit and flows.sum() <= needs.rarest:
            if (yield from walkers.arrive(codes, task.seconds)):
                return before if needs.may_iterate else before._replace(error=float(flows.sum()))
            floor = floor**1.5
        inflow = np.append(listed, states.rim)[outside], flows
        deeper, most = floor * DEEPER, max(3 * int(kept.sum()), most)
        listed = grown(moves, listed[kept], inflow, floor=deeper, most=most)
        if len(listed) < most:
            floor = deeper
        elif kept.mean() < 0.5:  # the peak is far, or a cycle must be listed whole to be linked
            most *= 2
    return None


class Walkers:
    """Rough simulations from all over the states, which show where probability gathers.

    The first sets out from a given state. Some of the others favour low counts.
    """

    def __init__(self, moves: Moves, first: int, whole: Array | None) -> None:
        self.moves, self._random, self._leaps = moves, np.random.default_rng(0), 0
        shares, sizes = self._random.random((WALKERS, len(moves.sizes))), np.array(moves.sizes)
        is_low = self._random.random(shares.shape) < 0.3
        states = np.where(is_low, (sizes + 1) ** shares - 1, sizes * shares).astype(np.int64)
        self.codes = np.append(first, np.ravel_multi_index(tuple(states.T), moves.sizes))
        if whole is not None:
            strangers = ~find(whole, self.codes)[1]
            self.codes[strangers] = self._random.choice(whole, strangers.sum())

    def arrive(self, listed: Array, seconds: float) -> Work[bool]:
        """Walk on for a second or for these, and tell whether all have reached the listed states.

        One that has met the event of `moves` has arrived too.
        """
        for _ in range(costs.leaps(max(seconds, 1.0))):
            checkpoint()
            self.codes = self.codes[~find(listed, self.codes)[1] & ~self.moves.stops(self.codes)]
            if not len(self.codes):
                return True
            self._leap()
            self._leaps += 1
            yield Forecast(self._leaps / costs.leaps(1.0))
        return False

    def _leap(self) -> None:
        """Poisson numbers of all jumps, in a time that changes no count by much."""
        sizes, changes = self.moves.sizes, self.moves.changes
        states = np.column_stack(np.unravel_index(self.codes, sizes))
        rates = self.moves.rates(self.codes).clip(min=0)
        room = np.maximum(LEAP * np.minimum(states, np.subtract(sizes, states)), 0.5)
        pace = (rates @ np.abs(changes) / room).max(axis=1, keepdims=True)
        after = states + self._random.poisson(rates / (pace + 1e-300)) @ changes
        is_inside = ((after >= 0) & (after < sizes)).all(axis=1, keepdims=True)
        self.codes = np.ravel_multi_index(tuple(np.where(is_inside, after, states).T), sizes)
