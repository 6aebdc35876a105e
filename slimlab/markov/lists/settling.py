"""Where a process ends up, on a list of states.

Each function takes a budget, and gives None if that is not enough.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from ...core.support.backend import Array, Floats
from .balance import Balance, closed_classes
from .factors import LEAST_SECONDS
from .moves import Moves
from .state_list import StateList, grown, most_states, variation
from .walkers import Walkers

DEEPER = 1e-6  # the fall of the floor at each growth of a list
TOLERANCE = 1e-9  # of the distribution on the list before the last


class Budget(NamedTuple):
    seconds: float
    patience: float  # the seconds that it is worth to keep the digits of even the rarest state
    loosest: float = TOLERANCE  # takes its place where lists take longer than that
    rarest: float = math.inf  # if given, states down to this probability keep their digits


class Settled(NamedTuple):
    codes: Array
    values: Floats
    error: float = 0.0  # in total variation


def from_start(moves: Moves, states: StateList, start: Floats, budget: Budget) -> Settled | None:
    """Each closed class in its stationary state, times the chance to end there.

    The list holds all states that the start leads to.
    """
    classes, matrix, arrivals = closed_classes(states.matrix > 0), states.matrix, start.clip(min=0)
    if len(classes) == 1:
        codes = states.codes[classes[0]]
        return in_closed_class(moves, codes[0], codes, budget)
    is_closed = np.zeros(len(start), bool)
    is_closed[np.concatenate(classes)] = True
    if arrivals[~is_closed].any():
        if (times := time_spent(matrix, ~is_closed, arrivals, budget.seconds)) is None:
            return None
        flows = is_closed * (matrix[:, ~is_closed] @ times)
        if not flows.sum() > 1e-290:  # the way out is too rare for a float
            return None
        arrivals = arrivals + flows * (arrivals[~is_closed].sum() / flows.sum())
    for group in (group for group in classes if len(group) > 1):
        share = budget.seconds * len(group) / is_closed.sum()
        if (weights := _balanced(matrix[group][:, group], share)) is None:
            return None
        arrivals[group] = arrivals[group].sum() * weights
    return Settled(states.codes[is_closed], arrivals[is_closed] / arrivals[is_closed].sum())


def _balanced(generator: scipy.sparse.csr_array, seconds: float) -> Floats | None:
    task = Balance(generator)
    return task.weights(seconds) if task.seconds <= seconds else None


def time_spent(
    matrix: scipy.sparse.csr_array, is_passing: Array, start: Floats, seconds: float
) -> Floats | None:
    """The time that is spent in each passing state, up to a factor."""
    leaving, start = matrix[:, is_passing], start[is_passing]
    inner = leaving[is_passing]
    order = np.argsort(connected_components(inner > 0, connection="strong")[1])
    if not scipy.sparse.triu(ordered := inner[order][:, order], 1).nnz:  # no state is met twice
        return np.asarray(spsolve_triangular(-ordered, start[order])[np.argsort(order)])
    # One more state stands for all closed ones, and leads back to the start.
    blocks = [[None, (~is_passing @ leaving)[None]], [start[:, None], inner]]
    weights = _balanced(scipy.sparse.block_array(blocks, format="csr"), seconds)
    return None if weights is None else weights[1:]


def in_closed_class(
    moves: Moves, member: int, whole: Array | None, budget: Budget
) -> Settled | None:
    """The one stationary state. `member` is a code in its closed class, and `whole` has all."""

    def balance() -> Balance | None:
        return None if whole is None else Balance(StateList(moves, whole).matrix)

    # For a large class even the forecast takes longer than the likely states do.
    is_large = whole is not None and LEAST_SECONDS * len(whole) > budget.patience
    task = None if is_large else balance()
    cost = math.inf if task is None else task.seconds
    if cost > min(budget.patience, budget.seconds) and moves.is_network:
        share = budget._replace(seconds=min(budget.seconds, cost / 2))
        if part := _where_it_is_likely(moves, Walkers(moves, member, whole), share):
            return part
    task = task or balance()
    if whole is None or task is None or task.seconds > budget.seconds:
        return None
    return None if (weights := task.weights(budget.seconds)) is None else Settled(whole, weights)


def _where_it_is_likely(moves: Moves, walkers: Walkers, budget: Budget) -> Settled | None:
    """Jumps out of the list are blocked, and the list grows until that no longer matters.

    A second peak may lie beyond states that are too rare to list. So walkers set out from all over
    the class, and the list also grows until they have all come to it.
    """
    listed, most, seconds = walkers.codes[:1], 500, budget.seconds
    floor, needs_digits = min(TOLERANCE, budget.rarest), budget.rarest < math.inf
    before = Settled(listed, np.ones(1))
    while floor > 1e-280 and len(listed) <= most_states(moves):
        states = StateList(moves, listed)
        inner = states.matrix[: len(listed), : len(listed)]
        labels = connected_components(inner > 0, connection="strong")[1]
        linked = labels == np.bincount(labels).argmax()  # the others are dead ends, so far
        codes = listed[linked]
        likely = int(codes.searchsorted(before.codes[before.values.argmax()])) % len(codes)
        task = Balance(inner[linked][:, linked], likely, may_iterate=not needs_digits)
        seconds -= 1.5 * task.seconds
        if seconds < 0 or (values := task.weights(seconds + task.seconds)) is None:
            return None
        if linked.all() and not len(states.rim):
            return Settled(codes, values)
        change = variation((codes, values), before[:2])
        p = states.spread(codes, values)
        # A list that was cut short may lie on the way to the peak, and its tail is not needed.
        kept = p > floor * DEEPER**2 if len(listed) == most else linked
        outside = np.append(~kept, np.ones(len(states.rim), bool))
        # What would leave in the time that the slowest state lasts.
        flows = (states.matrix @ states.padded(p * kept))[outside] / states.exits.min()
        before = Settled(codes, values, float(max(flows.sum(), change)))
        limit = budget.loosest if task.seconds > budget.patience else TOLERANCE
        if before.error <= limit and flows.sum() <= budget.rarest:
            walk = max(task.seconds, min(seconds / 8, 1.0))
            if walkers.arrive(codes, walk):
                return before._replace(error=float(flows.sum())) if needs_digits else before
            seconds, floor = seconds - walk, floor**1.5
        inflow = np.append(listed, states.rim)[outside], flows
        deeper, most = floor * DEEPER, max(3 * int(kept.sum()), most)
        listed = grown(moves, listed[kept], inflow, floor=deeper, most=most)
        if len(listed) < most:
            floor = deeper
        elif kept.mean() < 0.5:  # the peak is far, or a cycle must be listed whole to be linked
            most *= 2
    return None
