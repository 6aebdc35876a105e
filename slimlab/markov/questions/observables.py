"""What a distribution says about its cells, in time linear in d.

Every function divides by `p.sum()` and returns NumPy arrays.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ..processes.system import ReactionSystem
from .sums import read_distribution


def marginals(p: TT) -> list[Floats]:
    """The distribution of each cell.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.

    Returns
    -------
    list of array
        One vector a cell.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.marginals(sl.TT.from_vectors([[1, 3], [1, 1]]))
    [array([0.25, 0.75]), array([0.5, 0.5])]
    """
    return read_distribution(p).marginals()


def pair_marginal(p: TT, i: int | str, j: int | str | None = None) -> Floats:
    """The joint distribution of two cells.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    i, j : int or str
        Two different cells. By default j is the next cell, round the ring.

    Returns
    -------
    array
        Its rows are the states of cell i, and its columns those of cell j.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.pair_marginal(sl.TT.from_vectors([[1, 3], [1, 1], [0, 1]]), 0, 2).tolist()
    [[0.0, 0.25], [0.0, 0.75]]
    """
    train = read_distribution(p)
    count = len(p.shape)
    i = p._names.cell_number("i", i, count)
    j = (i + 1) % count if j is None else p._names.cell_number("j", j, count)
    if i == j:
        raise ValueError(f"a pair needs two different cells, but i and j are both cell {i}")
    return train.joint((i, j))


def _state_values(values: Array | None, sizes: Sequence[int]) -> list[Floats]:
    if values is None:
        return [np.arange(size, dtype=float) for size in sizes]
    vector = validation.real_array("values", values)
    if any(vector.shape != (size,) for size in sizes):
        raise ValueError(f"values must give one number for each state, not shape {vector.shape}")
    return [vector] * len(sizes)


def means(p: TT, values: Array | None = None) -> Floats:
    """The mean of each cell.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    values : list of float, optional
        The number that each state stands for; by default its index.

    Returns
    -------
    array
        One number a cell.

    Examples
    --------
    >>> import slimlab as sl
    >>> p = sl.TT.from_vectors([[1, 3], [1, 1]])
    >>> sl.means(p).tolist(), sl.means(p, values=[+1, -1]).tolist()
    ([0.75, 0.5], [-0.5, 0.0])
    """
    tables = read_distribution(p).marginals()
    return np.array([m @ v for m, v in zip(tables, _state_values(values, p.shape), strict=True)])


def variances(p: TT, values: Array | None = None) -> Floats:
    """The variance of each cell.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    values : list of float, optional
        The number that each state stands for; by default its index.

    Returns
    -------
    array
        One number a cell.
    """
    pairs = zip(read_distribution(p).marginals(), _state_values(values, p.shape), strict=True)
    return np.array([m @ (v - m @ v) ** 2 for m, v in pairs])


def correlation(p: TT, i: int | str, j: int | str, values: Array | None = None) -> float:
    """The correlation coefficient of any two cells.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    i, j : int or str
        The cells.
    values : list of float, optional
        The number that each state stands for; by default its index.

    Returns
    -------
    float
        Between -1 and 1, or NaN if one of the cells is certain.

    Examples
    --------
    >>> import slimlab as sl
    >>> round(sl.correlation(sl.TT.from_dense([[3, 1], [1, 3]]), 0, 1), 6)
    0.5
    """
    train = read_distribution(p)
    i, j = (p._names.cell_number(name, k, len(p.shape)) for name, k in (("i", i), ("j", j)))
    joint = np.diag(train.joint((i,))) if i == j else train.joint((i, j))
    first, second = _state_values(values, joint.shape)
    first, second = first - joint.sum(axis=1) @ first, second - joint.sum(axis=0) @ second
    spreads = joint.sum(axis=1) @ first**2, joint.sum(axis=0) @ second**2
    if min(spreads) <= 0:
        return float("nan")
    return float(first @ joint @ second / np.sqrt(spreads[0] * spreads[1]))


def fluxes(system: ReactionSystem, p: TT) -> dict[str, Floats]:
    """How often each reaction fires per unit time.

    Parameters
    ----------
    system : ReactionSystem
        Its reactions of the same name are added up.
    p : TT
        A distribution of its states. It is divided by its sum.

    Returns
    -------
    dict
        For each name, one number a cell. A reaction on several cells counts at its place.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.ReactionSystem([2] * 3, [sl.Reaction((-1, +1), 2.0, name="hop")])
    >>> sl.fluxes(system, system.point_mass([1, 1, 0]))
    {'hop': array([0., 2., 0.])}
    """
    validation.instance("system", system, ReactionSystem)
    train = read_distribution(p)
    if p.shape != system.sizes:
        raise ValueError("p must have the shape of the system's sizes")
    table, joint = system._table, cache(train.joint)
    result = {reaction.name: np.zeros(len(p.shape)) for reaction in system.reactions}
    for index, place in enumerate(table.placements):
        for start in place.starts:
            _, cells, rate = table.jump(index, start)
            flux = (rate.table * joint(cells)).sum() if rate.is_small else train.mean(cells, rate)
            result[place.name][(start + place.anchor) % len(p.shape)] += flux
    return result


def sample(p: TT, count: int, seed: int = 0) -> Array:
    """Independent draws from a distribution.

    Each cell is drawn from its exact distribution given the cells before it.

    Parameters
    ----------
    p : TT
        A distribution. Negative entries, which an approximate one can have, count as zero.
        If they add up to a few per cent of its sum, there is a `ConvergenceWarning`.
    count : int
        How many draws.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    array
        Whole numbers, of shape (count, d).

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.sample(sl.TT.from_vectors([[0, 1], [1, 0], [0, 1]]), 2).tolist()
    [[1, 0, 1], [1, 0, 1]]
    """
    return read_distribution(p).sample(
        validation.integer("count", count, 1), np.random.default_rng(seed)
    )
