"""Waits and leading modes on a list of states. Rare events keep their digits."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from .. import costs
from ..policy import Forecast, Work, finish
from .balance import closed_classes, factorized
from .moves import Moves
from .settling import DEEPER, Walkers, time_spent
from .state_list import StateList, grown, most_states

FACTORIZATIONS, MOST_FACTORIZATIONS, SOLVES = 10, 80, 4  # as a rule; at most; and with each
SETTLED, CERTAIN = 1e-10, 1e-7  # the change of the mode; and its distance from an upper bound
LEAST_SHIFT, RARE = 1e-13, 1e-8  # against the fastest rate: the least shift; and a rate near that
STRAYING = 1e-16  # the chance to leave a list of likely states before the event


class Leader(NamedTuple):
    eigenvalue: float
    vector: Floats  # with the sum 1
    error: float  # of both, relative


def may_never_leave(matrix: scipy.sparse.csr_array, is_outside: Array) -> bool:
    """Whether the process can be caught among the states outside an event, whose own are stuck."""
    return any(is_outside[states[0]] for states in closed_classes(matrix > 0))


def mean_wait(matrix: scipy.sparse.csr_array, is_outside: Array, start: Floats) -> Work[float]:
    """From the part of `start` outside. It is infinite if it is too long for a float."""
    times, _ = yield from time_spent(matrix, is_outside, start, may_iterate=True)
    flux = float(_entry_rates(matrix, is_outside) @ times)
    return float(times.sum()) / flux if flux > 1e-300 else math.inf


def mean_wait_on_likely_states(
    moves: Moves, start: tuple[Array, Floats], walkers: Walkers
) -> Work[float | None]:
    """The list grows until hardly any probability leaves it, and the mean no longer changes.

    A trap may lie beyond states that are too rare to list, so the walkers must arrive too.
    """
    listed, most, floor, before = start[0], 500, STRAYING * DEEPER, math.inf
    while floor > 1e-280 and len(listed) < most_states(moves):
        states = StateList(moves, listed)
        yield Forecast(costs.listing(states.matrix.nnz))
        is_passing = np.append(~moves.stops(listed), np.zeros(len(states.rim), bool))
        if may_never_leave(states.matrix, is_passing):
            return None
        first = states.padded(states.spread(*start))
        times, _ = yield from time_spent(states.matrix, is_passing, first)
        flows = ~is_passing * (states.matrix[:, is_passing] @ times)
        if not flows.sum() > 1e-300:
            return None
        mean, beyond = float(times.sum() / flows.sum()), flows[len(listed) :] / flows.sum()
        if beyond[~moves.stops(states.rim)].sum() <= STRAYING and abs(before / mean - 1) <= SETTLED:
            if (yield from walkers.arrive(listed, 0.0)):
                return mean
            floor = floor**1.5
        before, most = mean, max(3 * len(listed), most)
        listed = grown(moves, listed, (states.rim, beyond), floor=floor, most=most)
        floor *= DEEPER if len(listed) < most else 1
    return None


def _entry_rates(matrix: scipy.sparse.csr_array, is_outside: Array) -> Floats:
    return np.asarray((~is_outside @ matrix)[is_outside])


def leader(matrix: scipy.sparse.csr_array, is_outside: Array, *, conserving: bool) -> Leader:
    """The leading mode on the states outside an event. With `conserving`, nothing else drains."""
    inner, sums = matrix[is_outside][:, is_outside], -_entry_rates(matrix, is_outside)
    if not conserving:
        sums += matrix.sum(axis=0)[is_outside]
    fastest = float(abs(inner).max()) or 1.0
    found = _by_shifts(inner, sums, fastest)
    if not conserving or abs(found.eigenvalue) > RARE * fastest:
        return found
    if may_never_leave(matrix, is_outside):
        return found._replace(eigenvalue=0.0)
    # A shift cannot be small enough to part such slow modes, but the elimination needs none.
    start = np.zeros(len(is_outside))
    for _ in range(MOST_FACTORIZATIONS):
        start[is_outside] = found.vector
        times, _ = finish(time_spent(matrix, is_outside, start))
        if (found := _next(found, times, sums, 0.0)).error <= SETTLED:
            break
    return found


def _next(before: Leader, vector: Floats, sums: Floats, unit: float) -> Leader:
    vector = vector / vector.sum()
    value = float(sums @ vector)
    change = abs(value - before.eigenvalue) / (max(abs(value), unit) or 1.0)
    return Leader(value, vector, max(change, float(np.abs(vector - before.vector).sum())))


def _by_shifts(B: scipy.sparse.csr_array, sums: Floats, fastest: float) -> Leader:
    """Inverse iteration. It keeps a vector positive just if the shift exceeds the eigenvalue."""
    least, identity = LEAST_SHIFT * fastest, scipy.sparse.eye_array(len(sums))
    lower, upper = float(B.diagonal().max()), float(sums.max()) + RARE * fastest
    found, shift = Leader(upper, np.full(len(sums), 1 / len(sums)), 1.0), upper
    for _ in range(MOST_FACTORIZATIONS):
        checkpoint()
        if (better := _iterated(shift * identity - B, found, sums, least / SETTLED)) is None:
            lower, shift = shift, (shift + upper) / 2
            continue
        found, upper = better, shift
        room = max(CERTAIN * abs(found.eigenvalue), 10 * least)
        if abs(upper - found.eigenvalue) <= room and found.error <= SETTLED:
            return found
        floor = max(min(found.eigenvalue, upper), lower)
        shift = floor + max((upper - floor) * min(max(found.error, 1e-4), 0.1), least)
    doubt = abs(upper - found.eigenvalue) / max(abs(found.eigenvalue), least / SETTLED)
    return found._replace(error=max(found.error, doubt))


def _iterated(
    system: scipy.sparse.csr_array, found: Leader, sums: Floats, unit: float
) -> Leader | None:
    try:
        solve = factorized(system).solve
    except RuntimeError:  # singular
        return None
    for _ in range(SOLVES):
        vector = solve(found.vector + 1e-300)
        if not (vector.min() >= 0 and vector.max() < 1e300):
            return None
        found = _next(found, vector, sums, unit)
    return found
