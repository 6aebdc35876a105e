"""The master equation of a small system, state by state. No tensor train is involved."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array, Floats
from ..support.interruption import checkpoint
from ..trains.tensor_train import TT
from .reactions import ReactionSystem
from .sums import read_distribution

MOST_STATES = 2_000_000  # with tens of jumps a state, the matrix takes about a gigabyte
MOST_STATES_DENSE = 2_500  # for squaring the propagator
MOST_STATES_FACTORISED = 30_000  # beyond it, eliminating the states of a lattice fills in too much
BLOCK = 128  # states that are eliminated together
MOST_WORK = 3e10  # multiplications: about a minute
PRODUCTS_PER_JUMP = 2  # of matrix and vector, for a unit of the fastest rate times the time
CALL_OVERHEAD = 1e4  # what one such product costs in Python, counted in multiplications
JUMPS_PER_PIECE = 400  # exp(-400), the Poisson weight of no jump, is still a float
NEGLIGIBLE_WEIGHT = 1e-20  # the Poisson weights from this one on add up to less than rounding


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
    total = math.prod(system.sizes)
    validation.fits_in_memory("the state space", total, MOST_STATES)
    strides = [math.prod(system.sizes[cell + 1 :]) for cell in range(len(system.sizes))]
    source = np.arange(total)
    generator, leaving, gains = scipy.sparse.csr_array((total, total)), np.zeros(total), []
    for count, jump in enumerate(system._jumps, 1):
        checkpoint()
        states = [source // strides[cell] % system.sizes[cell] for cell in jump.cells]
        rates, target, inside = jump.rates[tuple(states)], source, np.ones(total, dtype=bool)
        for cell, state, step in zip(jump.cells, states, jump.change, strict=True):
            inside &= (state + step >= 0) & (state + step < system.sizes[cell])
            target = target + step * strides[cell]
        leaving += rates
        inside &= rates > 0
        gains.append((rates[inside], target[inside], source[inside]))
        if count == len(system._jumps) or len(gains) * total > MOST_STATES:  # to bound the memory
            values, *places = map(np.concatenate, zip(*gains, strict=True))
            generator = generator + scipy.sparse.csr_array((values, places), generator.shape)
            gains.clear()
    generator = generator - scipy.sparse.diags_array(leaving)
    generator.eliminate_zeros()
    return generator


def exact_evolution(
    system: ReactionSystem, start: Sequence[int | str] | TT, times: Array
) -> Floats:
    """Solve the master equation of a small system, with no tensor train.

    Parameters
    ----------
    system : ReactionSystem
        Of up to 2,000,000 states. A request that would take over a minute or so is refused.
    start : list of int or str, or TT
        The state of each cell at time 0, or a distribution. As in `evolve`, it is not rescaled.
    times : list of float
        In rising order.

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
    generator = sparse_generator(system)
    total = generator.shape[0]
    validation.fits_in_memory("the result", total * len(times))
    first = system._start(start)
    if isinstance(first, TT):
        read_distribution(first)  # warns of a wave function
        p = bk.to_numpy(first.to_dense()).ravel()
    else:
        p = np.zeros(total)
        p[np.ravel_multi_index(first, system.sizes)] = 1
    fastest = float(-generator.diagonal().min())
    work = PRODUCTS_PER_JUMP * fastest * times[-1] * (generator.nnz + CALL_OVERHEAD)
    squaring = total <= MOST_STATES_DENSE and work > len(times) * total**3
    if work > MOST_WORK and not squaring:
        raise ValueError(
            f"the exact solution would take too long: {total:,} states, and up to "
            f"{fastest * times[-1]:.0e} jumps; use fewer cells or earlier times"
        )
    result = []
    for interval in np.diff(times, prepend=0):
        if squaring:
            p = _propagator(generator.toarray(), interval, fastest, system.leak) @ p
        elif fastest * interval:
            p = _uniformized(generator / fastest, p, fastest * interval)
        result.append(p)
    return np.reshape(result, (len(times), *system.sizes))


def _uniformized(generator: scipy.sparse.csr_array, p: Floats, time: float) -> Floats:
    """exp(time · generator) p, for rates of at most 1: a Poisson number of steps of I + generator.

    SciPy's expm_multiply would draw from NumPy's global random state, to estimate norms.
    """
    step = generator + scipy.sparse.eye_array(len(p), format="csr")
    pieces = math.ceil(time / JUMPS_PER_PIECE)
    mean = time / pieces
    for _ in range(pieces):
        jumps, weight = 0, math.exp(-mean)
        stepped, p = p, weight * p
        while jumps < mean or weight > NEGLIGIBLE_WEIGHT:
            checkpoint()
            jumps += 1
            stepped, weight = step @ stepped, weight * mean / jumps
            p += weight * stepped
    return p


def _propagator(generator: Floats, time: float, fastest: float, leak: bool) -> Floats:
    """exp(time · generator) by squaring. Restoring the column sums keeps rounding from doubling."""
    squarings = math.ceil(math.log2(max(fastest * time, 1)))
    propagator: Floats = scipy.linalg.expm(generator * (time / 2**squarings))
    for _ in range(squarings):
        checkpoint()
        propagator = propagator @ propagator
        if not leak:
            propagator /= propagator.sum(axis=0)
    return propagator


def closed_classes(jumps: Any) -> list[Array]:
    """The sets of states that the process cannot leave, given where `jumps[to, from]` is true."""
    graph = scipy.sparse.coo_array(jumps)
    count, labels = connected_components(graph, connection="strong")
    left = labels[graph.col[labels[graph.row] != labels[graph.col]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), left)]


def exact_stationary(system: ReactionSystem) -> Floats:
    """The stationary distribution of a small system, with no tensor train.

    Parameters
    ----------
    system : ReactionSystem
        Of up to 30,000 states. It must have exactly one stationary distribution.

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
    validation.fits_in_memory("the state space", math.prod(system.sizes), MOST_STATES_FACTORISED)
    if system.leak:
        raise ValueError("a system with leak=True has no stationary distribution")
    generator = sparse_generator(system)
    classes = closed_classes(generator > 0)
    if len(classes) > 1:
        raise ValueError(f"the system has several stationary states ({len(classes)})")
    return stationary_vector(generator, classes[0]).reshape(system.sizes)


def stationary_vector(generator: scipy.sparse.csr_array, states: Array) -> Floats:
    """The stationary distribution on a closed class of `states`.

    Grassmann-Taksar-Heyman elimination takes the states away from the last one on, and passes their
    jumps to those that remain. It never subtracts, so stiff rates and rare states cost no digits.
    """
    # In this order each state has a jump to an earlier one, and few are coupled at any time.
    states = states[breadth_first_order(generator[states][:, states] > 0, 0)[0]]
    # Weights can lie further apart than floats do, so each has its own power of two.
    weights, powers = np.ones(len(states)), np.zeros(len(states), np.int32)
    for sources, inflows in reversed(list(_eliminated(generator[states][:, states]))):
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
    p = np.zeros(generator.shape[0])
    p[states] = np.ldexp(weights, powers - powers[weights > 0].max())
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
