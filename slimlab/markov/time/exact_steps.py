"""Exact time steps, on a list of states or on the whole vector. No rank limits them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from ...core.support import backend as bk
from ...core.support.backend import ROUNDING, Array, Floats
from ...core.support.validation import TooLarge
from ...core.trains import core_ops
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..listed import ListedTT
from ..lists.following import MovingList
from ..lists.moves import Moves
from ..lists.state_list import listed_start, most_states
from ..policy import Forecast, Work
from ..questions.sums import summed
from ..watching import Watched
from .record import Errors, Record
from .stepper import Summary

TOLERANCE = 1e-12  # of a step on a list of states, unless that takes long
FOR_TAILS = 1e-24, 1e-48  # the same, where a watched quantity needs it
PATIENCE = 1.0, 6.0, 30.0  # seconds to keep every digit: as a rule, for a fine goal, for a tail
SAFE_GROWTH = 300.0  # the logarithm of a factor that is far from overflow
MOST_KEPT = 25_000_000  # entries of all recorded lists; later states are kept as cores


def listed_run(
    moves: Moves, record: Record, reachable: Array | None, rank: int | None
) -> Work[None]:
    """Fills the record, with states that are cut to `rank` if there is one.

    It starts again with a finer list if a watched quantity needs that.
    """
    goal, lengths, most = record.goal, record.grid.lengths, most_states(moves)
    finest = min(goal.accuracy, goal.tol or 1, goal.step_tol)
    loosest = finest / max(1e4, 10 * len(lengths))
    # What is left after a strong leak may stem from states that were once very rare.
    is_fine = finest < 1e-6 or not record.conserving
    first = min(TOLERANCE ** (1 + is_fine), loosest)
    tries = [((first, loosest), PATIENCE[is_fine])]
    tries += [((finer, finer), PATIENCE[2]) for finer in FOR_TAILS if finer < first]
    for tolerances, patience in tries:
        start = yield from listed_start(moves, record.start, min(tolerances[0], 1e-20))
        if start is None:
            raise TooLarge(f"the start has more states than the limit of {most:,}")
        record.restart("exact")
        states = MovingList(
            moves, start, lengths, reachable, tolerances=tolerances, patience=patience
        )
        yield from _record_steps(states, record, rank)
        if record.entries[-1].watched_error <= goal.accuracy:
            break
    yield Forecast(0.0, record)


def _record_steps(states: MovingList, record: Record, rank: int | None) -> Work[None]:
    kept, before, watch = 0, 0.0, record.goal.watch
    while states.done < len(record.grid.lengths):
        yield states.forecast()._replace(so_far=record)
        states.advance()
        if states.done == record.done:
            continue
        error, kept = min(states.error, 1.0), kept + len(states.codes)
        tol = max(ROUNDING, error / 100)
        p = ListedTT(record.start.shape, states.codes, states.values, tol, error + states.rounding)
        summary = None
        if record.is_distribution:
            summary = Summary(np.concatenate(summed(p).cell_sums()) / p.sum(), p.sum())
        record.add(
            p if kept <= MOST_KEPT else p._like(p.cores),
            error - before,
            Errors(error, rank=error),
            error,
            Watched(watch.error_on_a_list(p, states.rim) if watch else 0.0),
            summary=summary,
            rank=rank,
        )
        before = error


def dense_steps(A: TTOperator, p0: TT, lengths: Floats) -> Iterator[tuple[TT, float]]:
    """By exp(τ A), for a small operator that is no generator. Scales may be no floats."""
    matrix, vector = bk.to_numpy(A.to_dense()), bk.to_numpy(p0.to_dense()).ravel()
    exponent, last_tau = 0, 0.0
    for tau in lengths.tolist():
        if tau != last_tau:
            squarings = max(math.frexp(tau * np.linalg.norm(matrix, 1) / SAFE_GROWTH)[1], 0)
            propagator, growth = core_ops.split_scale(expm(tau / 2**squarings * matrix))
            for _ in range(squarings):
                propagator, shift = core_ops.split_scale(propagator @ propagator)
                growth = 2 * growth + shift
        vector, shift = core_ops.split_scale(propagator @ vector)
        exponent, last_tau = exponent + growth + shift, tau
        cores = TT.from_dense(vector.reshape(A.shape), ROUNDING).cores
        yield unchecked(TT, core_ops.spread_scale(cores, exponent)), 0.0
