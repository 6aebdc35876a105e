"""Truncation of a distribution. It cuts only the correlation between the two parts of a train.

The distribution of either part stays as it is, and with it total probability and every marginal.
For that, index 0 of every bond stands for the distribution of the part behind it, and all other
indices for changes to it that sum to zero.

What is dropped should be small in total variation, which is a sum of magnitudes, but a singular
value is a root of a sum of squares. So each direction that is kept is scaled by an estimate of what
it will weigh at later bonds. Otherwise its weight would drift from cell to cell, and a far
correlation would count far too much or too little.

On small cells the calls cost more than the arithmetic, so they go straight to BLAS and LAPACK.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import blas, lapack

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT
from ...core.trains.train import unchecked
from ..questions.distance import joint_distance
from ..structure.windows import Factors, Pass, pass_along
from ..watching import Watch, relative_change

NOISE = 1e-9  # correlations below this are dropped at any rank, unless the cutoff is finer
GRAM_NOISE = 1e-7  # squaring loses those below this share of the largest
SPARE_PROBES = 3
MANY_ROWS = 30  # beyond twice the rank; then probing is quicker than the whole Gram matrix
LARGE_CELL = 5  # states
MANY_STATES = 40  # from here on, a cell's weights are quicker to apply without their matrix
BY_DISTANCE = 0.8  # a further discount for each small cell in between; a ring's ends are near
LOWER = OVERWRITE = FROM_THE_RIGHT = 1  # flags of LAPACK, which takes keywords slowly
Parts = tuple[Floats, Floats]  # a core, and the matrix that it leaves for the next


@dataclass(frozen=True)
class Ranks:
    """How much a step keeps: up to `most`, but beyond `least` only what `cutoff` asks for."""

    least: int
    most: int
    cutoff: float | None = None  # for the root of the sum of all squares that the step drops
    discounted: bool = False


def truncated(p: TT, rank: int) -> TT:
    """A distribution at a lower rank, with the same marginals."""
    cores, exponent = prepared([bk.to_numpy(core) for core in p.cores], 2 * rank + 8)
    cores = pass_along(cores, Pass([], 1), Cutter(Ranks(rank, rank), len(cores)))
    cores = core_ops.spread_scale(core_ops.mirror(cores), exponent)
    return unchecked(TT, [bk.asarray(core) for core in cores])


def cut_to_rank(p: TT, rank: int, watch: Watch | None = None) -> tuple[TT, float, float]:
    """Also what that adds to the joint error, and to the error of a watched quantity."""
    cut = truncated(p, rank)
    return cut, joint_distance(p, cut), relative_change(watch(p), watch(cut)) if watch else 0.0


def prepared(cores: Cores, most: int | None = None) -> tuple[Cores, int]:
    """The same train, less a factor 2**exponent, with its bonds as a `Cutter` leaves them."""
    cores, exponent, rank = list(cores), 0, max(core.shape[2] for core in cores)
    for cell in range(len(cores) - 1, 0, -1):
        sums = cores[cell][:, :, 0].sum(axis=1, keepdims=True)
        turn, length = np.linalg.qr(sums, mode="complete")
        cores[cell] = core_ops.absorb(turn.T / length[0, 0], cores[cell])
        cores[cell - 1], shift = core_ops.split_scale(cores[cell - 1] @ (turn * length[0, 0]))
        exponent += shift
    ranks = Ranks(most, most) if most and most < rank else Ranks(rank, rank, 0.0)
    for _ in range(2 if rank > 1 else 0):
        cores = pass_along(cores, Pass([], 1), Cutter(ranks, len(cores)))
    return cores, exponent


class Cutter:
    """Cuts one bond after another, and adds up the squares of what it drops."""

    def __init__(self, ranks: Ranks, cells: int, *, on_ring: bool = False) -> None:
        self.ranks, self.dropped = ranks, 0.0
        self.norm = Discounted(on_ring) if ranks.discounted else Magnitudes()
        self.allowed = math.inf if ranks.cutoff is None else ranks.cutoff**2 / (2 * cells)

    def cut(self, matrix: Floats, n: int, behind: tuple[int, ...], known: Floats | None) -> Parts:
        """The rows have the legs (bond, cell of n states), the columns (cells behind, bond).

        `known` is the core behind the cut as it was before the gate, if that is a single one.
        The matrix is overwritten.
        """
        norm, ones, width = self.norm, _summing(n, 1), matrix.shape[1]
        b = width // math.prod(behind)
        row, column = ones.dot(matrix[:n]), matrix.dot(_summing(width, b))
        column /= blas.ddot(ones, column)
        correlation, unit = _less_product(matrix, column, row), norm.unit(column[:n], row[::b])
        if known is not None and len(matrix) > 2 * len(known) + MANY_ROWS:
            found = self._probed(
                [correlation], known.reshape(len(known), -1), unit, (n, *behind, b)
            )
            return self._parts(column, row, n, *found)
        correlation = norm.weighted(correlation, (n,), width)
        kept = self._directions(norm.weighted(correlation, behind, b), unit)
        return self._parts(column, row, n, kept, kept, correlation)

    def cut_product(self, first: Floats, second: Floats, gate: Factors) -> Parts:
        """The same for a factored gate on two cores, whose product is never formed."""
        (a, m, r), (_, n, b) = first.shape, second.shape
        # With the cell's leg last, each factor takes one well-shaped product.
        known = second.transpose(0, 2, 1).reshape(r, b * n)
        left, right = gate.apply(first.transpose(2, 0, 1).reshape(r * a, m), known.reshape(-1, n))
        left, right = left.reshape(-1, a * m), right.reshape(-1, b * n)  # (k r) (a m); (k r) (b n)
        sums = left[:, :m].dot(_summing(m, 1))
        row, column = sums.dot(right), right[:, :n].dot(_summing(n, 1)).dot(left)
        column /= blas.ddot(_summing(m, 1), column)
        factors = [_less_product(left, sums, column).T, right]
        found = self._probed(factors, known, self.norm.unit(column[:m], row[:n]), (m, n, 1))
        core, rest = self._parts(column, row, m, *found)
        return core, rest.reshape(-1, b, n).transpose(0, 2, 1)

    def _probed(
        self, factors: list[Floats], known: Floats, unit: float, legs: tuple[int, ...]
    ) -> tuple[Floats, Floats, Floats]:
        """The directions of a large product whose rows the `known` ones nearly span.

        `legs` are the sizes of the cell in the rows, of that in the columns, and of its bond.
        The result holds the last three arguments of `_parts`.
        """
        weighted, cell, other, after = self.norm.weighted, legs[:1], legs[1:2], legs[2]
        count, before = max(self.ranks.least - len(known), 0) + SPARE_PROBES, self.dropped
        while True:
            probes = np.concatenate([known, _random_rows(count, known.shape[1])])
            image = weighted(probes, other, after, 2)
            for factor in factors[::-1]:
                image = image.dot(factor.T)
            basis = _orthonormal(weighted(image, cell, 1))
            reduced = weighted(basis, cell, 1)
            for factor in factors:
                reduced = reduced.dot(factor)
            kept = self._directions(weighted(reduced, other, after), unit)
            if len(kept) <= len(probes) - 2:  # so the probes have seen beyond what is kept
                return kept.dot(basis), kept, reduced
            count, self.dropped = 2 * count + len(known), before

    def _directions(self, matrix: Floats, unit: float) -> Floats:
        """Orthonormal rows that nearly span the leading left singular vectors.

        Squares count against `unit`, the squared norm of the two parts without their correlation.
        """
        if self.allowed < GRAM_NOISE**2:
            is_wide = matrix.shape[1] > len(matrix)  # and its right vectors would be wasted work
            vectors, values, _ = bk.svd(bk.triangular_factor(matrix.T).T if is_wide else matrix)
            squares = (values**2).tolist()
            # With the cutoff 0, a correlation keeps its digits however weak it is.
            noise = 1e-26 * (squares[0] + unit * (self.allowed > 0))
            keep = self._kept(squares, 0.0, unit, noise)
            return np.asarray(vectors[:, :keep].T)
        # A pivoted Cholesky factor of the Gram matrix takes a fraction of the time of an SVD.
        gram, rows = matrix.dot(matrix.T), len(matrix)
        size = blas.dasum(gram.ravel(), rows, 0, rows + 1)
        if not size < 1e12 * unit:
            raise FloatingPointError("the step is unstable")
        noise = max(GRAM_NOISE**2 * size, NOISE**2 * unit)
        if size <= noise * rows:
            return np.empty((0, rows))
        factor, order, count, _ = lapack.dpstrf(gram.T, noise, LOWER, OVERWRITE)
        count = min(count, self.ranks.most + SPARE_PROBES)
        factor = (factor.T[:count] * _upper_triangle(count, rows)).take(order.argsort(), 1)
        # Pivoting leaves these rows far from parallel, so their own Gram matrix can orthonormalise.
        small = factor.dot(factor.T)
        rest = max(size - blas.dasum(small.ravel(), count, 0, count + 1), 0)
        triangle, failed_at = lapack.dpotrf(small.T)
        if failed_at:
            raise np.linalg.LinAlgError("the directions of a correlation are not independent")
        keep = self._kept(np.square(triangle.diagonal()).tolist(), rest, unit, noise)
        directions: Floats = blas.dtrsm(1.0, triangle, factor.T, FROM_THE_RIGHT)
        return directions.T[:keep]

    def _kept(self, squares: list[float], rest: float, unit: float, noise: float) -> int:
        """How many directions to keep beside the part's own distribution."""
        keep = min(len(squares), self.ranks.most - 1)
        dropped, allowed = rest + sum(squares[keep:]), self.allowed * unit
        while keep and (
            (square := squares[keep - 1]) <= noise
            or (keep >= self.ranks.least and dropped + square <= allowed)
        ):
            keep, dropped = keep - 1, dropped + square
        self.dropped += dropped / unit
        return keep

    def _parts(
        self, column: Floats, row: Floats, n: int, kept: Floats, mixing: Floats, reduced: Floats
    ) -> Parts:
        """The correlation's coordinates along the `kept` directions are mixing @ reduced."""
        rank = len(kept) + 1
        frame, rest = np.empty((rank, len(column))), np.empty((rank, len(row)))
        frame[0], rest[0] = column, row
        if rank > 1:
            sizes = self.norm.sizes(kept, column[:n])
            np.divide(self.norm.weighted(kept, (n,), 1, -1), sizes, frame[1:])
            (mixing * sizes).dot(reduced, rest[1:])
        return frame.T.reshape(-1, n, rank), rest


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
            return _less_product(on_each * table, table.dot(ones), ones, -on_sum).reshape(
                rows.shape
            )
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


def _less_product(matrix: Floats, column: Floats, row: Floats, factor: float = 1.0) -> Floats:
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


@lru_cache(maxsize=1024)
def _summing(length: int, stride: int) -> Floats:
    return 1.0 * (np.arange(length) % stride == 0)


@lru_cache(maxsize=256)
def _upper_triangle(rows: int, cols: int) -> Floats:
    return np.triu(np.ones((rows, cols)))


def _orthonormal(rows: Floats) -> Floats:
    packed, factors, _, _ = lapack.dgeqrf(rows.T)
    basis: Floats = lapack.dorgqr(packed[:, : len(factors)], factors, overwrite_a=True)[0]
    return basis.T


@lru_cache(maxsize=256)
def _random_rows(count: int, length: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, length)) / math.sqrt(length)
