"""An operator on two neighbouring cores."""

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from ...trains.core_ops import columns


class Product:
    """The matrix left @ right, which is multiplied out only on request."""

    def __init__(self, left: Array, right: Array | None = None) -> None:
        self.left, self.right = left, right
        self.shape = (left.shape[0], (left if right is None else right).shape[1])

    def times(self, other: Array) -> Array:
        return self.left @ (other if self.right is None else self.right @ other)

    def after(self, other: Array) -> Array:
        """other @ self."""
        return other @ self.left if self.right is None else (other @ self.left) @ self.right

    def dense(self) -> Array:
        return self.left if self.right is None else self.left @ self.right


def as_matrix(first: Floats, second: Floats) -> Floats:
    size = first.shape[1] * second.shape[1]
    return np.tensordot(first, second, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)


class TwoCellOperator:
    """The sum over k of first[k] (x) second[k]; kept as one matrix if that is cheaper to apply."""

    def __init__(self, first: Floats, second: Floats) -> None:
        (count, m, _), n = first.shape, second.shape[1]
        self._matrix = None
        if m * n <= 16 * count:
            self._matrix = bk.asarray(as_matrix(first, second))
        else:
            self._first = bk.asarray(first.transpose(1, 0, 2).reshape(m * count, m))  # (m k) m'
            self._second = bk.asarray(second[:, None])

    def apply(self, left: Array, right: Array) -> Product:
        """Act on two cores (a m r) and (r n b), giving a matrix (a m) x (n b)."""
        (a, m, r), (_, n, b) = left.shape, right.shape
        if self._matrix is not None:
            joined = (columns(left) @ right.reshape(r, n * b)).reshape(a, m * n, b)
            return Product((self._matrix @ joined).reshape(a * m, n * b))
        inner = self._second.shape[0] * r
        return Product(
            (self._first @ left).reshape(a * m, inner),  # (a m) (k r)
            (self._second @ right).reshape(inner, n * b),  # (k r) (n b)
        )
