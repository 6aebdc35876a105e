"""What a distribution says about its cells, in time linear in d.

Every function divides by `p.sum()` and returns NumPy arrays.
"""

from collections.abc import Sequence

import numpy as np

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array, Floats
from ..trains.tensor_train import TT
from .reactions import ReactionSystem


class SummedTrain:
    """A train with, for every cell, the sum over all cells before it and all cells after it.

    The sums are scaled to unit length, so every result is normalised at the end.
    """

    def __init__(self, p: TT) -> None:
        validation.instance("p", p, TT)
        self.cores = [bk.to_numpy(core) for core in p.cores]
        self.summed = [core.sum(axis=1) for core in self.cores]
        self.before = _running_products(self.summed[:-1])
        self.after = _running_products([matrix.T for matrix in self.summed[:0:-1]])[::-1]

    def marginals(self) -> list[Floats]:
        return [
            _normalized(before @ (core @ after))
            for before, core, after in zip(self.before, self.cores, self.after, strict=True)
        ]

    def joint(self, cells: Sequence[int]) -> Floats:
        """The joint distribution of distinct cells, with the axes in the order given."""
        first, last = min(cells), max(cells)
        table = self.before[first]
        for cell in range(first, last + 1):
            factor = self.cores[cell] if cell in cells else self.summed[cell]
            table = _unit(np.tensordot(table, factor, 1))
        return _normalized(table @ self.after[last]).transpose(np.argsort(np.argsort(cells)))


def _unit(array: Floats) -> Floats:
    return array / (np.abs(array).max() or 1.0)


def _running_products(matrices: Sequence[Floats]) -> list[Floats]:
    rows = [np.ones(1)]
    for matrix in matrices:
        rows.append(_unit(rows[-1] @ matrix))
    return rows


def _normalized(table: Floats) -> Floats:
    total = float(table.sum())
    if total == 0:
        raise ValueError("p sums to zero, so it is no distribution")
    return table / total


def marginals(p: TT) -> list[Floats]:
    """The distribution of each cell.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum.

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
    return SummedTrain(p).marginals()


def pair_marginal(p: TT, i: int, j: int | None = None) -> Floats:
    """The joint distribution of two cells.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum.
    i, j : int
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
    train = SummedTrain(p)
    count = len(train.cores)
    i = validation.cell_index("i", i, count)
    j = (i + 1) % count if j is None else validation.cell_index("j", j, count)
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
        A distribution. It is divided by its sum.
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
    tables = marginals(p)
    return np.array([m @ v for m, v in zip(tables, _state_values(values, p.shape), strict=True)])


def variances(p: TT, values: Array | None = None) -> Floats:
    """The variance of each cell.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum.
    values : list of float, optional
        The number that each state stands for; by default its index.

    Returns
    -------
    array
        One number a cell.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.variances(sl.TT.from_vectors([[0, 1], [1, 1]])).tolist()
    [0.0, 0.25]
    """
    pairs = zip(marginals(p), _state_values(values, p.shape), strict=True)
    return np.array([m @ (v - m @ v) ** 2 for m, v in pairs])


def correlation(p: TT, i: int, j: int, values: Array | None = None) -> float:
    """The correlation coefficient of any two cells.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum.
    i, j : int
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
    train = SummedTrain(p)
    i, j = (validation.cell_index(name, k, len(p.shape)) for name, k in (("i", i), ("j", j)))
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
        For each name, one number a cell. A reaction on several cells counts at the first.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.ReactionSystem([2] * 3, [sl.Reaction((-1, +1), 2.0, name="hop")])
    >>> sl.fluxes(system, system.point_mass([1, 1, 0]))
    {'hop': array([0., 2., 0.])}
    """
    validation.instance("system", system, ReactionSystem)
    train = SummedTrain(p)
    if p.shape != system.sizes:
        raise ValueError("p must have the shape of the system's sizes")
    joints = {cells: train.joint(cells) for cells in {jump.cells for jump in system._jumps}}
    result = {reaction.name: np.zeros(len(p.shape)) for reaction in system.reactions}
    for jump in system._jumps:
        name = system.reactions[jump.reaction].name
        result[name][jump.cells[0]] += (jump.rates * joints[jump.cells]).sum()
    return result


def sample(p: TT, count: int, seed: int = 0) -> Array:
    """Independent draws from a distribution.

    Each cell is drawn from its exact distribution given the cells before it.

    Parameters
    ----------
    p : TT
        A distribution. Negative entries, which an approximate one can have, count as zero.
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
    train, count = SummedTrain(p), validation.integer("count", count, 1)
    train.joint((0,))  # refuses a p that sums to zero
    random = np.random.default_rng(seed)
    draws = np.empty((count, len(p.shape)), dtype=np.int64)
    history = np.ones((count, 1))
    for cell, (core, after) in enumerate(zip(train.cores, train.after, strict=True)):
        weights = history @ (core @ after)  # draw, state
        weights *= np.sign(weights.sum(axis=1, keepdims=True))
        ladder = weights.clip(min=0).cumsum(axis=1)
        draws[:, cell] = (ladder <= random.random((count, 1)) * ladder[:, -1:]).sum(axis=1)
        following = np.empty((count, core.shape[2]))
        for state in np.unique(draws[:, cell]):
            chosen = draws[:, cell] == state
            following[chosen] = history[chosen] @ core[:, state]
        history = following / np.abs(following).max(axis=1, keepdims=True)
    return draws
