"""The two norms in which a truncation weighs a correlation.

What is dropped should be small in total variation, which is a sum of magnitudes, but a singular
value is a root of a sum of squares. So each direction that is kept is scaled by an estimate of what
it will weigh at later bonds. Otherwise its weight would drift from cell to cell, and a far
correlation would count far too much or too little.
"""

from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import blas

from ...core.support.backend import Array, Floats

LARGE_CELL = 5  # states
MANY_STATES = 40  # from here on, a cell's weights are quicker to apply without their matrix
BY_DISTANCE = 0.8  # a further discount for each small cell in between; a ring's ends are near


class Magnitudes:
    """A correlation counts by its total variation, however many cells it involves."""

    def weighted(self, rows: Floats, cells: tuple[int, ...], after: int, power: int = 1) -> Floats:
        """Rows with a leg for some `cells`, and then one of the size `after`."""
        return rows

    def unit(self, first: Floats, second: Floats) -> float:
        """The squared norm of the product of two distributions, on the cells beside a bond."""
        return float(blas.ddot(first, first) * blas.ddot(second, second))

    def sizes(self, directions: Floats, own: Floats) -> Floats:
        """A column, for rows with the legs (bond, cell). `own` is that cell's distribution."""
        # The states of the cell exclude each other, so their magnitudes add up.
        by_state, ones = _by_state(directions.shape[1], len(own))
        return np.sqrt(np.square(directions).dot(by_state)).dot(ones)


class Discounted:
    """A correlation counts less for each further cell that it involves.

    That needs lower ranks and suits marginals, but it spoils a sharp total.
    """

    def __init__(self, on_ring: bool) -> None:
        self._on_ring = on_ring

    def weighted(self, rows: Floats, cells: tuple[int, ...], after: int, power: int = 1) -> Floats:
        if after == 1 and len(cells) == 1 and cells[0] >= MANY_STATES:
            on_each, on_sum, ones = _cell_weights(cells[0], power)
            table = rows.reshape(-1, cells[0])
            return less_product(on_each * table, table.dot(ones), ones, -on_sum).reshape(rows.shape)
        weights = _weights(cells, power)
        if after == 1:
            return rows.reshape(-1, len(weights)).dot(weights).reshape(rows.shape)
        return (weights @ rows.reshape(-1, len(weights), after)).reshape(rows.shape)

    def unit(self, first: Floats, second: Floats) -> float:
        return float(second.sum()) ** 2

    def sizes(self, directions: Floats, own: Floats) -> float:
        # A far correlation also shows in products with this cell's mean, and would count again.
        discount = 1 if self._on_ring or len(own) >= LARGE_CELL else BY_DISTANCE
        return discount / float(blas.dnrm2(_weights((len(own),), 1).dot(own)))


def less_product(matrix: Floats, column: Floats, row: Floats, factor: float = 1.0) -> Floats:
    """matrix - factor * column row, in place: the last flag says so, as keywords are slow."""
    result: Floats = blas.dger(-factor, row, column, 1, 1, matrix.T, 1, 1, 1)
    return result.T


@lru_cache(maxsize=1024)
def _by_state(length: int, n: int) -> tuple[Floats, Floats]:
    return np.tile(np.eye(n), (length // n, 1)), np.ones((n, 1))


@lru_cache(maxsize=64)
def _weights(cells: tuple[int, ...], power: int) -> Floats:
    factors: list[Array] = []
    for n in cells:
        on_each, on_sum, _ = _cell_weights(n, power)
        factors.append(on_each * np.eye(n) + on_sum)
    return reduce(np.kron, factors)


@lru_cache(maxsize=64)
def _cell_weights(n: int, power: int) -> tuple[float, float, Floats]:
    """A cell's sum has the weight 1. Its departures from the mean count less, the more it has.

    As a matrix, that is the first number times the identity, plus the second in every entry.
    The vector sums over the cell.
    """
    scale, discount = n ** (power / 2), min(max(1.2 / n, 0.12), 0.5) ** power
    return scale * discount, scale * (1 - discount) / n, np.ones(n)
