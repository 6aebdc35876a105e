"""Operators on two legs, as sums of Kronecker products."""

from ..support import backend as bk
from ..support.backend import Array, Floats
from ..trains.core_ops import columns

LARGE_MATRIX, THIN = 100, 7  # rows; and so many times more rows than a slice has columns


def kron_sum(first: Array, second: Array) -> Array:
    """The sum over k of first[k] (x) second[k]."""
    (k, a, a2), (_, m, n) = first.shape, second.shape
    summed = first.reshape(k, -1).T @ second.reshape(k, -1)  # (a a') (m n)
    return bk.permute(summed.reshape(a, a2, m, n), 0, 2, 1, 3).reshape(a * m, a2 * n)


def on_middle_leg(matrix: Array, window: Array) -> Array:
    """matrix @ window. For a large matrix and thin slices, one product is up to 3 times quicker."""
    a, carried, own, b = window.shape
    if own < max(LARGE_MATRIX, THIN * carried * b):
        return matrix @ window
    product = matrix @ bk.permute(window, 2, 0, 1, 3).reshape(own, -1)
    return bk.permute(product.reshape(own, a, carried, b), 1, 2, 0, 3)


class TwoCellOperator:
    """The sum over k of first[k] (x) second[k]; kept as one matrix if that is cheaper to apply."""

    def __init__(self, first: Floats, second: Floats) -> None:
        (count, m, _), n = first.shape, second.shape[1]
        self._matrix = None
        if m * n <= 16 * count:
            self._matrix = kron_sum(bk.asarray(first), bk.asarray(second))
        else:
            self._first = bk.asarray(first.transpose(1, 0, 2).reshape(m * count, m))  # (m k) m'
            self._second = bk.asarray(second[:, None])

    def apply(self, left: Array, right: Array) -> Array:
        """Act on two cores (a m r) and (r n b), giving a matrix (a m) x (n b)."""
        (a, m, r), (_, n, b) = left.shape, right.shape
        if self._matrix is not None:
            joined = (columns(left) @ right.reshape(r, n * b)).reshape(a, 1, m * n, b)
            return on_middle_leg(self._matrix, joined).reshape(a * m, n * b)
        inner = len(self._second) * r
        opened = (self._first @ left).reshape(a * m, inner)  # (a m) (k r)
        return opened @ (self._second @ right).reshape(inner, n * b)
