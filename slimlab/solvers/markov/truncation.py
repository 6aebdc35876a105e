"""Truncation of a distribution. It cuts only the correlation between the two parts of a train.

The distribution of either part stays as it is, and with it total probability and every marginal.
For that, index 0 of every bond stands for the distribution of the part behind it, and all other
indices for changes to it that sum to zero.

What is dropped should be small in total variation, which is a sum of magnitudes, but a singular
value is a root of a sum of squares. So each direction that is kept is scaled by an estimate of its
sum of magnitudes. Otherwise its weight would drift from cell to cell, and a far correlation would
count far too much or too little.

Where the rank cannot hold that much, a *discounted* norm takes its place. In it a correlation
counts less for each further cell that it involves. That suits marginals, and spoils a sharp total.

On small cells the calls cost more than the arithmetic, so they go straight to BLAS and LAPACK.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import blas, lapack

from ...support import backend as bk
from ...support.backend import Floats
from ...trains import core_ops
from ...trains.core_ops import Cores
from ...trains.tensor_train import TT, unchecked
from .windows import Factors, Pass, pass_along

NOISE = 1e-9  # correlations below this are dropped at any rank
GRAM_NOISE = 1e-7  # squaring loses those below this share of the largest
SPARE_PROBES = 3
MANY_ROWS = 30  # beyond twice the rank; then probing is quicker than the whole Gram matrix
LARGE_CELL = 5  # states
BY_DISTANCE = 0.8  # a further discount for each small cell in between; a ring's ends are near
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
    cores, exponent = prepared([bk.to_numpy(core) for core in p.cores])
    cores = pass_along(cores, Pass([], 1), Cutter(Ranks(rank, rank), len(cores)))
    cores = core_ops.spread_scale(core_ops.mirror(cores), exponent)
    return unchecked(TT, [bk.asarray(core) for core in cores])


def prepared(cores: Cores) -> tuple[Cores, int]:
    """The same train, less a factor 2**exponent, with its bonds as a `Cutter` leaves them."""
    cores, exponent, rank = list(cores), 0, max(core.shape[2] for core in cores)
    for cell in range(len(cores) - 1, 0, -1):
        sums = cores[cell][:, :, 0].sum(axis=1, keepdims=True)
        turn, length = np.linalg.qr(sums, mode="complete")
        cores[cell] = core_ops.absorb(turn.T / length[0, 0], cores[cell])
        cores[cell - 1], shift = core_ops.split_scale(cores[cell - 1] @ (turn * length[0, 0]))
        exponent += shift
    for _ in range(2 if rank > 1 else 0):
        cores = pass_along(cores, Pass([], 1), Cutter(Ranks(rank, rank, NOISE), len(cores)))
    return cores, exponent


class Cutter:
    """Cuts one bond after another, and adds up the squares of what it drops."""

    def __init__(self, ranks: Ranks, cells: int, *, on_ring: bool = False) -> None:
        self.ranks, self.dropped, self._on_ring = ranks, 0.0, on_ring
        self.allowed = math.inf if ranks.cutoff is None else ranks.cutoff**2 / (2 * cells)

    def cut(self, matrix: Floats, n: int, behind: tuple[int, ...], known: Floats | None) -> Parts:
        """The rows have the legs (bond, cell of n states), the columns (cells behind, bond).

        `known` is the core behind the cut as it was before the gate, if that is a single one.
        """
        ones, m = _summing(n, 1), math.prod(behind)
        b = matrix.shape[1] // m
        row, column = np.dot(ones, matrix[:n]), np.dot(matrix, _summing(m * b, b))
        total = blas.ddot(column, ones, n)
        column /= total
        weighted = correlation = blas.dger(-1.0, row, column, a=matrix.T).T
        if self.ranks.discounted:
            weighted = _discounted(_discounted(correlation, (n,), m * b), behind, b)
            unit = total**2
        else:
            unit = (blas.dnrm2(column, n) * blas.dnrm2(row, m, 0, b)) ** 2
        if known is None or len(matrix) <= 2 * len(known) + MANY_ROWS:
            directions = self._directions(weighted, unit)
        else:
            directions = self._probed([weighted], known.reshape(len(known), -1), unit, m, b)
        core, duals = self._core(column, directions, n)
        rest = np.empty((len(duals) + 1, m * b))
        rest[0] = row
        np.dot(duals, correlation, rest[1:])
        return core, rest

    def cut_product(self, first: Floats, second: Floats, gate: Factors) -> Parts:
        """The same for a factored gate on two cores, whose product is never formed."""
        (a, m, r), (_, n, b) = first.shape, second.shape
        # With the cell's leg last, each factor takes one well-shaped product.
        known = second.transpose(0, 2, 1).reshape(r, b * n)
        left, right = gate.apply(first.transpose(2, 0, 1).reshape(r * a, m), known.reshape(-1, n))
        left, right = left.reshape(-1, a * m).T, right.reshape(-1, b * n)  # (a m) (k r) (b n)
        sums = left[:m].sum(axis=0)
        row = sums @ right
        column = left @ (right[:, :n].sum(axis=1) / row[:n].sum())
        left = blas.dger(-1.0, column, sums, a=left, overwrite_a=True)
        rows, columns, unit = left, right, (blas.dnrm2(column, m) * blas.dnrm2(row, n)) ** 2
        if self.ranks.discounted:
            rows, unit = _discounted(left.T, (m,), 1).T, row[:n].sum() ** 2
            columns = _discounted(right, (n,), 1)
        core, duals = self._core(column, self._probed([rows, columns], known, unit, n, 1), m)
        rest = np.concatenate([row[None], duals @ left @ right])
        return core, rest.reshape(-1, b, n).transpose(0, 2, 1)

    def _probed(
        self, factors: list[Floats], known: Floats, unit: float, n: int, after: int
    ) -> Floats:
        """As `_directions`, for a large product whose rows the `known` ones nearly span."""
        known = _discounted(known, (n,), after) if self.ranks.discounted else known
        count, before = max(self.ranks.least - len(known), 0) + SPARE_PROBES, self.dropped
        while True:
            image = np.concatenate([known, _random_rows(count, known.shape[1])]).T
            for factor in factors[::-1]:
                image = np.dot(factor, image)
            basis = _orthonormal(image).T
            directions = self._directions(reduce(np.dot, factors, basis), unit)
            if len(directions) <= image.shape[1] - 2:  # so the probes have seen beyond what is kept
                return np.asarray(np.dot(directions, basis))
            count, self.dropped = 2 * count + len(known), before

    def _directions(self, matrix: Floats, unit: float) -> Floats:
        """Orthonormal rows that nearly span the leading left singular vectors.

        Squares count against `unit`, the squared norm of the two parts without their correlation.
        """
        if self.allowed < GRAM_NOISE**2:
            vectors, values, _ = bk.svd(matrix)
            squares = (values**2).tolist()
            keep = self._kept(squares, 0.0, unit, noise=1e-26 * (unit + squares[0]))
            return np.asarray(vectors[:, :keep].T)
        # A pivoted Cholesky factor of the Gram matrix takes a fraction of the time of an SVD.
        gram = np.dot(matrix, matrix.T)
        size = sum(gram.diagonal().tolist())
        if not size < 1e12 * unit:
            raise FloatingPointError("the step is unstable")
        noise = max(GRAM_NOISE**2 * size, NOISE**2 * unit)
        if size <= noise * len(matrix):
            return np.empty((0, len(matrix)))
        factor, order, count, _ = lapack.dpstrf(gram.T, noise, lower=True, overwrite_a=True)
        count = min(count, self.ranks.most + SPARE_PROBES)
        factor = factor[:, :count] * _lower_triangle(len(gram), count)
        rest = max(size - float(np.vdot(factor.T, factor.T)), 0)
        packed, reflectors, _, _ = lapack.dgeqrf(factor, overwrite_a=True)
        keep = self._kept((packed.diagonal() ** 2).tolist(), rest, unit, noise=noise)
        if not keep:
            return np.empty((0, len(matrix)))
        vectors = lapack.dorgqr(packed[:, :keep], reflectors[:keep], overwrite_a=True)[0]
        return np.asarray(vectors.T.take(order.argsort(), axis=1))

    def _kept(self, squares: list[float], rest: float, unit: float, *, noise: float) -> int:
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

    def _core(self, column: Floats, directions: Floats, n: int) -> Parts:
        """Also the rows that take the correlation to its coordinates in the core."""
        count, a = len(directions), len(column) // n
        frame = np.empty((count + 1, len(column)))
        frame[0] = column
        if self.ranks.discounted:
            # A far correlation also shows in products with this cell's mean, and would count again.
            size = blas.dnrm2(np.dot(_weights((n,), 1), column[:n]))
            size /= 1 if self._on_ring or n >= LARGE_CELL else BY_DISTANCE
            frame[1:] = _discounted(directions * size, (n,), 1, power=-1)
            duals = _discounted(directions / size, (n,), 1)
        else:  # the states of the cell exclude each other, so their magnitudes add up
            by_state = np.dot(_summing(a, 1), np.square(directions).reshape(count, a, n))
            sizes = np.dot(np.sqrt(by_state), _summing(n, 1))[:, None]
            np.divide(directions, sizes, frame[1:])
            duals = directions * sizes
        return frame.T.reshape(a, n, count + 1), duals


def _discounted(matrix: Floats, sizes: tuple[int, ...], after: int, power: int = 1) -> Floats:
    """Weighted on the leg of some cells. The legs after it have the size `after`."""
    weights = _weights(sizes, power)
    if after == 1:
        return np.asarray(np.dot(matrix.reshape(-1, len(weights)), weights).reshape(matrix.shape))
    return (weights @ matrix.reshape(-1, len(weights), after)).reshape(matrix.shape)


@lru_cache(maxsize=64)
def _weights(sizes: tuple[int, ...], power: int) -> Floats:
    """A cell's sum has the weight 1. Its departures from the mean count less, the more it has."""
    factors = []
    for n in sizes:
        mean, discount = np.full((n, n), 1 / n), min(max(1.2 / n, 0.12), 0.5)
        factors.append(n ** (power / 2) * (mean + discount**power * (np.eye(n) - mean)))
    return reduce(np.kron, factors)


@lru_cache(maxsize=1024)
def _summing(length: int, stride: int) -> Floats:
    return 1.0 * (np.arange(length) % stride == 0)


@lru_cache(maxsize=256)
def _lower_triangle(rows: int, cols: int) -> Floats:
    return np.asfortranarray(np.tri(rows, cols))


def _orthonormal(matrix: Floats) -> Floats:
    packed, factors, _, _ = lapack.dgeqrf(matrix)
    basis: Floats = lapack.dorgqr(packed[:, : len(factors)], factors, overwrite_a=True)[0]
    return basis


@lru_cache(maxsize=256)
def _random_rows(count: int, length: int) -> Floats:
    return np.random.default_rng(0).standard_normal((count, length)) / math.sqrt(length)
