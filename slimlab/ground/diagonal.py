"""The diagonal of an operator, as the energy of a classical system: its lowest states."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.support import backend as bk
from ..core.support.backend import Array, Floats
from ..core.support.interruption import checkpoint
from ..core.trains.core_ops import map_shared
from ..core.trains.tensor_train import TT, TTOperator

MOST_CONTEXTS = 256  # that the search tells apart; with more states a cell, one cell at each end


class Diagonal:
    """The energies of the product states of one basis a cell; by default, that of the entries."""

    def __init__(self, H: TTOperator, bases: Sequence[Floats] | None = None) -> None:
        self.operator_cores = map_shared(bk.to_numpy, H.cores)
        self.bases = map_shared(np.eye, H.shape) if bases is None else bases
        self.cores = map_shared(_diagonal, self.operator_cores, bases or [None] * len(H.shape))
        self.after = [np.ones(1)]  # the mean over the cells after each cell
        for core in self.cores[:0:-1]:
            self.after.append(core.mean(axis=1) @ self.after[-1])
        self.after.reverse()

    def spreads(self) -> tuple[float, float]:
        """The root mean square, for one cell, of the diagonal about its mean and of the rest."""
        mean = float((self.cores[0].mean(axis=1) @ self.after[0])[0])
        diagonal, whole = _mean_square(self.cores), _mean_square(self.operator_cores)
        count = len(self.cores)
        return math.sqrt(abs(diagonal - mean * mean) / count), math.sqrt(
            abs(whole - diagonal) / count
        )

    def binding(self) -> float:
        """The same for the part of the diagonal that is no sum of terms on single cells."""
        before, alone = np.ones(1), 0.0
        for core, after in zip(self.cores, self.after, strict=True):
            alone += float(np.var(before @ (core @ after)))
            before = before @ core.mean(axis=1)
        return math.sqrt(abs(_mean_square(self.cores) - before[0] ** 2 - alone) / len(self.cores))

    def product(self, state: Sequence[int]) -> TT:
        return TT.from_vectors([basis[:, k] for basis, k in zip(self.bases, state, strict=True)])

    def lowest(self, fields: Sequence[Floats] | None = None) -> tuple[int, ...]:
        """The state with the least entry, after `fields` have been added for each cell's states."""
        return self.lowest_few(1, fields)[0]

    def lowest_few(
        self, count: int, fields: Sequence[Floats] | None = None
    ) -> list[tuple[int, ...]]:
        """The `count` states with the least entries, in rising order.

        If the terms are short, two beginnings that agree in their first and last few cells differ
        by the same amount whatever follows. So only the lowest need be kept: dynamic programming.
        """
        depth = max(
            round(math.log(MOST_CONTEXTS, max(2, *(c.shape[1] for c in self.cores))) / 2), 1
        )
        vectors, added, choices = np.ones((1, 1)), np.zeros(1), []
        heads, tails, sizes = np.zeros(1, int), np.zeros(1, int), [1]
        for cell, (core, after) in enumerate(zip(self.cores, self.after, strict=True)):
            checkpoint()
            n = core.shape[1]
            vectors = (vectors @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            added = (added[:, None] + (np.zeros(n) if fields is None else fields[cell])).ravel()
            sizes.append(n)
            tails = (tails[:, None] * n + np.arange(n)).ravel() % math.prod(sizes[-depth:])
            heads = tails if cell < depth else np.repeat(heads, n)
            order = np.argsort(vectors @ after + added, kind="stable")
            best = order[_first_of_each((heads * (tails.max() + 1) + tails)[order], count)]
            vectors, added, heads, tails = vectors[best], added[best], heads[best], tails[best]
            choices.append(best)
        indices, states = np.arange(min(count, len(added))), []
        for best, n in zip(choices[::-1], sizes[::-1], strict=False):
            indices, state = np.divmod(best[indices], n)
            states.append(state.tolist())
        return list(zip(*states[::-1], strict=True))


def _diagonal(core: Floats, basis: Floats | None) -> Array:
    if basis is None:
        return np.einsum("annb->anb", core)
    return ((core.transpose(0, 3, 1, 2) @ basis) * basis).sum(axis=2).transpose(0, 2, 1)


def _first_of_each(labels: Array, count: int) -> Array:
    """The places of the first `count` entries with each label, in rising order."""
    places = np.argsort(labels, kind="stable")
    grouped = labels[places]
    first = np.ones(len(labels), bool)
    first[count:] = grouped[count:] != grouped[:-count]
    return np.sort(places[first])


def _mean_square(cores: Sequence[Floats]) -> float:
    """The sum of the squared entries, over the number of states."""
    gram = np.ones((1, 1))
    for core in cores:
        rank = core.shape[-1]
        opened = (gram @ core.reshape(len(core), -1)).reshape(-1, rank)
        gram = core.reshape(-1, rank).T @ opened / core.shape[1]
    return float(gram[0, 0])
