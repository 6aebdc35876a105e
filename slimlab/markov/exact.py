"""The master equation of a small system, state by state. No tensor train is involved."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse

from ..core.support import validation
from ..core.support.backend import Array, Floats
from ..core.support.progress import report, with_progress
from ..core.support.validation import TooLarge
from ..core.trains.tensor_train import TT
from . import costs
from .listed import entries_of
from .lists.balance import ALWAYS_SOLVED, Balance, closed_classes
from .lists.exponentials import MOST_DENSE
from .lists.following import MovingList
from .lists.moves import Moves
from .lists.settling import Needs, Settled, in_closed_class
from .lists.state_list import StateList, reachable
from .policy import finish, quickest, within
from .processes.system import ReactionSystem
from .questions.sums import read_distribution, summed

MOST_STATES = 2_000_000  # with tens of jumps a state, the matrix takes about a gigabyte
PATIENCE, MOST_SECONDS = 10.0, 90.0  # to keep even the rarest states; and for any request
TOLERANCES = 1e-20, 1e-12  # of each step beyond that patience


def sparse_generator(system: ReactionSystem) -> scipy.sparse.csr_array:
    """The generator as a sparse matrix, assembled state by state.

    Parameters
    ----------
    system : ReactionSystem
        Of up to 2,000,000 states.

    Returns
    -------
    scipy.sparse.csr_array
        The states are in the order of `to_dense()`.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.sparse_generator(sl.ReactionSystem([2], [sl.Reaction(+1, 3.0)])).toarray().tolist()
    [[-3.0, 0.0], [3.0, 0.0]]
    """
    validation.instance("system", system, ReactionSystem)
    return _all_states(system)[1]


def _all_states(system: ReactionSystem) -> tuple[Moves, scipy.sparse.csr_array]:
    validation.fits_in_memory("the state space", math.prod(system.sizes), MOST_STATES)
    moves = Moves(system.sizes, system._jumps)
    with validation.enough_memory(system.sizes):
        return moves, StateList(moves, np.arange(moves.box)).matrix


@with_progress("the exact solution")
def exact_evolution(
    system: ReactionSystem,
    start: Sequence[int | str] | TT,
    times: Array,
    *,
    progress: bool | None = None,
) -> Floats:
    """Solve the master equation of a small system, with no tensor train.

    Parameters
    ----------
    system : ReactionSystem
        Only the states that the start leads to count. If those would take over ten seconds, the
        rarest are left out. A request that would still take over a minute or so is refused.
    start : list of int or str, or TT
        The state of each cell at time 0, or a distribution. As in `evolve`, it is not rescaled.
    times : list of float
        In rising order.
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

    Returns
    -------
    array
        The distribution at each time, of shape (times, n1, ..., nd).

    Examples
    --------
    >>> import slimlab as sl
    >>> decay = sl.ReactionSystem([2], [sl.Reaction(-1, 1.0)])
    >>> sl.exact_evolution(decay, [1], times=[0, 1]).round(3).tolist()
    [[0.0, 1.0], [0.632, 0.368]]
    """
    times = validation.time_points(times)
    validation.instance("system", system, ReactionSystem)
    validation.fits_in_memory("the result", math.prod(system.sizes) * len(times))
    moves, first = Moves(system.sizes, system._jumps), system._start(start)
    if isinstance(first, TT) and summed(first).looks_like_a_wave_function():
        read_distribution(first)  # which warns of that
    entries = entries_of(first if isinstance(first, TT) else system.point_mass(first), MOST_STATES)
    if entries is None:
        raise TooLarge(f"the start is too large: it has more than {MOST_STATES:,} states")
    with validation.enough_memory(system.sizes):
        result = np.zeros((len(times), moves.box))
        patience = PATIENCE if moves.is_network else MOST_SECONDS
        whole = finish(reachable(moves, entries[0], MOST_STATES))
        for index, states in enumerate(follow(moves, entries, whole, times, patience)):
            result[index, states.codes] = states.values
            report(times[index], times[-1])
    return result.reshape(len(times), *system.sizes)


def follow(
    moves: Moves, start: tuple[Array, Floats], whole: Array | None, times: Floats, patience: float
) -> Iterator[MovingList]:
    """Pauses at each of the times. It keeps the `whole` list if that takes at most `patience`."""
    if not len(times):
        return
    lengths = np.diff(times, prepend=0)
    states = MovingList(moves, start, lengths, whole, tolerances=TOLERANCES, patience=patience)
    if whole is not None and len(whole) > MOST_DENSE and states.seconds_to_come > patience:
        states = MovingList(moves, start, lengths, None, tolerances=TOLERANCES, patience=patience)
    for done in range(len(times)):
        while states.done == done:
            if states.seconds_to_come > MOST_SECONDS:
                raise TooLarge(
                    f"the exact solution would take too long: {len(states.codes):,} states or "
                    "more carry probability; use fewer cells or states, or earlier times"
                )
            states.advance()
        yield states


@with_progress("the exact stationary state")
def exact_stationary(system: ReactionSystem, *, progress: bool | None = None) -> Floats:
    """The stationary distribution of a small system, with no tensor train.

    Parameters
    ----------
    system : ReactionSystem
        Of up to 2,000,000 states, with exactly one stationary distribution. If all states would
        take over ten seconds, the rarest are left out. Beyond 30,000 states, what would take over
        a minute or so is refused.
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

    Returns
    -------
    array
        Of shape (n1, ..., nd).

    Examples
    --------
    >>> import slimlab as sl
    >>> switch = sl.ReactionSystem([2], [sl.Reaction(+1, 3.0), sl.Reaction(-1, 1.0)])
    >>> sl.exact_stationary(switch).round(3).tolist()
    [0.25, 0.75]
    """
    validation.instance("system", system, ReactionSystem)
    if system.leak:
        raise ValueError("a system with leak=True has no stationary distribution")
    moves, matrix = _all_states(system)
    states, *others = closed_classes(matrix > 0)
    del matrix  # it may take a gigabyte
    if others:
        raise ValueError(f"the system has several stationary states ({1 + len(others)})")
    with validation.enough_memory(system.sizes):
        settled = _settled(moves, states)
    if settled is None:
        raise TooLarge(
            f"the exact solution would take too long: too many of the {len(states):,} states "
            "carry probability; use fewer cells or states"
        )
    p = np.zeros(system.sizes)
    p.flat[settled.codes] = settled.values
    return p


def _settled(moves: Moves, whole: Array) -> Settled | None:
    """With the digits of every state, unless that takes long."""
    if costs.least_factoring(len(whole)) <= PATIENCE:
        balance = Balance(StateList(moves, whole).matrix)
        if balance.seconds <= PATIENCE and (found := finish(within(MOST_SECONDS, balance.solve()))):
            return Settled(whole, found.weights)
    work = quickest(len(moves.sizes), **in_closed_class(moves, whole[0], whole, Needs()))
    return finish(within(MOST_SECONDS if len(whole) > ALWAYS_SOLVED else math.inf, work))
