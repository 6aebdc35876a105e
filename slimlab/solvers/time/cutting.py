"""Truncation that cuts only the correlation between the two parts of a train.

The distribution of either part stays as it is, and with it total probability and every marginal.
For that, index 0 of every leg means "summed over": of a cell, by `cell_basis`, and of a bond, by
the way that it is cut here. So the distributions of the two parts are column 0 and row 0 of the
matrix that is cut, and the total is its corner.

On small cells the calls cost more than the arithmetic, so they go straight to BLAS and LAPACK.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from ...support import backend as bk
from ...support.backend import Floats
from ...trains.core_ops import kept_rank
from ..markov.windows import Factors
from .scheme import Ranks

NOISE = 1e-9  # correlations below this are dropped at any rank
GRAM_NOISE = 1e-7  # so are those below this share of the largest, as squaring has lost them
SPARE_PROBES = 2
Parts = tuple[Floats, Floats]  # a core, and the matrix that it leaves for the next


class Cutter:
    """Cuts one bond after another, and adds up the squares of what it drops.

    A correlation counts less by `discount` for each cell that it lies from the cut.
    """

    def __init__(self, ranks: Ranks, discount: float, cells: int) -> None:
        self.ranks, self.discount, self.dropped = ranks, discount, 0.0
        self.allowed = math.inf if ranks.cutoff is None else ranks.cutoff**2 / (2 * cells)
        # With more rows than this, probing the range is quicker than the whole Gram matrix.
        self._many_rows = 2 * ranks.rank + 12 if ranks.cutoff is None else math.inf

    def cut(self, matrix: Floats, n: int, known: Floats | None) -> Parts:
        """`known` has rows that nearly span those of the matrix: the core before the gate."""
        row = matrix[0]
        column = matrix[:, 0] / row[0]
        correlation = blas.dger(-1.0, row, column, a=matrix.T).T
        if known is None or len(matrix) <= self._many_rows:
            return self._parts(column, row, correlation, None, n)
        basis = _orthonormal(correlation @ self._probes(known))
        return self._parts(column, row, basis.T @ correlation, basis, n)

    def cut_product(self, first: Floats, second: Floats, gate: Factors) -> Parts:
        """The same for a factored gate on two cores, whose product is never formed."""
        (a, m, r), (_, n, b) = first.shape, second.shape
        # With the cell's leg last, each factor takes one well-shaped product.
        known = second.transpose(0, 2, 1).reshape(r, b * n)
        left = (first.transpose(2, 0, 1).reshape(r * a, m) @ gate.first).reshape(-1, a * m).T
        right = (known.reshape(r * b, n) @ gate.second).reshape(-1, b * n)  # (k r) (b n)
        row = left[0] @ right
        column = left @ right[:, 0] / row[0]
        left = blas.dger(-1.0, column, left[0].copy(), a=left, overwrite_a=True)  # (a m) (k r)
        probed = self.ranks.cutoff is None
        basis = _orthonormal(left @ (right @ self._probes(known)) if probed else left)
        core, rest = self._parts(column, row, basis.T @ left @ right, basis, m)
        return core, rest.reshape(-1, b, n).transpose(0, 2, 1)

    def _probes(self, known: Floats) -> Floats:
        count = max(self.ranks.rank - len(known), 0) + SPARE_PROBES
        return np.concatenate([known, _random_rows(count, known.shape[1])]).T

    def _parts(
        self, column: Floats, row: Floats, correlation: Floats, basis: Floats | None, n: int
    ) -> Parts:
        """With a `basis`, the correlation is given by its coordinates in that."""
        unit = row.item(0) ** 2
        leading = self._pivoted if self.ranks.cutoff is None else self._singular
        vectors = leading(correlation, unit).T
        # A far correlation also shows in products with this cell's mean, and would count again.
        scale, rank = self.discount / blas.dnrm2(column, n), len(vectors) + 1
        frame, weight = np.empty((rank, len(column))), np.empty((rank, len(row)))
        frame[0], weight[0] = column, row
        np.dot(scale * vectors, correlation, weight[1:])
        np.divide(vectors if basis is None else np.dot(vectors, basis.T), scale, frame[1:])
        frame[1:, 0] = 0
        return frame.T.reshape(-1, n, rank), weight

    def _pivoted(self, correlation: Floats, unit: float) -> Floats:
        """Nearly the leading singular vectors, by pivoted QR of the Gram matrix: half the time."""
        gram = np.dot(correlation, correlation.T)
        packed, _, factors, _, _ = lapack.dgeqp3(gram.T, overwrite_a=True)
        squares = packed.diagonal().tolist()
        noise = max(GRAM_NOISE**2 * abs(squares[0]), NOISE**2 * unit)
        if not noise < math.inf:
            raise FloatingPointError("the step is unstable")
        keep = min(self.ranks.rank - 1, len(squares))
        while keep and abs(squares[keep - 1]) <= noise:
            keep -= 1
        self.dropped += sum(map(abs, squares[keep:])) / unit
        kept: Floats = packed[:, :keep]
        return lapack.dorgqr(kept, factors[:keep], overwrite_a=True)[0] if keep else kept

    def _singular(self, correlation: Floats, unit: float) -> Floats:
        """The left singular vectors that a cutoff asks for."""
        found = bk.left_singular(bk.asarray(correlation), math.sqrt(self.allowed * unit))
        vectors, values = map(bk.to_numpy, found)
        least = min(self.ranks.rank - 1, int((values > NOISE * math.sqrt(unit)).sum()))
        needed = kept_rank(values, math.sqrt(self.allowed * unit), None)
        keep = min(max(least, needed * bool(values[0] ** 2 > 1e-30 * unit)), self.ranks.most - 1)
        self.dropped += float(values[keep:] @ values[keep:]) / unit
        return np.asarray(vectors[:, :keep])


def _orthonormal(matrix: Floats) -> Floats:
    packed, factors, _, _ = lapack.dgeqrf(matrix)
    basis: Floats = lapack.dorgqr(packed[:, : len(factors)], factors, overwrite_a=True)[0]
    return basis


@lru_cache(maxsize=256)
def _random_rows(count: int, length: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, length)) / math.sqrt(length)
