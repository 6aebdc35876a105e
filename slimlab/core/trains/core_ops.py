"""Algorithms on plain lists of cores of shape (r, n, r').

A product of 1,000 cores easily leaves the range of a float. So the functions here split off a
power of two as they go, and return its exponent beside their result.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np

from ..support import backend as bk
from ..support.backend import Array

Cores = list[Array]
LARGEST_EXPONENT = 1000  # of a power of two that is safely a float; they end near 2**1024


def flip(core: Array) -> Array:
    return bk.permute(core, 2, 1, 0)


def mirror(cores: Sequence[Array]) -> Cores:
    """The train read from its other end. It spares us a right-to-left copy of each algorithm."""
    return [flip(core) for core in reversed(cores)]


def absorb(matrix: Array, core: Array) -> Array:
    """Multiply a matrix into a core's left leg."""
    return (matrix @ core.reshape(core.shape[0], -1)).reshape(-1, *core.shape[1:])


def columns(core: Array) -> Array:
    """The core as an (r n) x r' matrix."""
    return core.reshape(-1, core.shape[-1])


def split_scale(array: Array) -> tuple[Array, int]:
    """Write the array, without rounding, as (entries of at most about 1) * 2**exponent."""
    exponent = max(math.frexp(bk.largest(array))[1], -LARGEST_EXPONENT)
    return array * 2.0**-exponent, exponent


def to_float(value: Array, exponent: int) -> float:
    """value * 2**exponent. A value that carries a gradient stays a tensor."""
    if bk.has_gradient(value):
        half = min(exponent // 2, LARGEST_EXPONENT)
        return cast(float, value * 2.0**half * 2.0 ** min(exponent - half, LARGEST_EXPONENT))
    try:
        return math.ldexp(float(value), exponent)
    except OverflowError:
        return math.copysign(math.inf, float(value))


def spread_scale(cores: Sequence[Array], exponent: int) -> Cores:
    """Multiply the train by 2**exponent, a little in each core."""
    share, extra = divmod(exponent, len(cores))
    return [core * 2.0 ** (share + (cell < extra)) for cell, core in enumerate(cores)]


def running_products(matrices: Iterable[Array], one: Array) -> tuple[list[Array], int]:
    """The row `one` times the first 0, 1, 2 ... matrices, each scaled; and the last's exponent."""
    rows, exponent = [one], 0
    for matrix in matrices:
        row, shift = split_scale(rows[-1] @ matrix)
        rows.append(row)
        exponent += shift
    return rows, exponent


def product(matrices: Iterable[Array]) -> float:
    """The value of a chain of matrices whose outer sizes are 1."""
    rows, exponent = running_products(matrices, bk.ones(1))
    return to_float(rows[-1][0], exponent)


def left_orthogonalize(cores: Sequence[Array]) -> tuple[Cores, int]:
    """Give all cores but the last orthonormal columns, moving the weight into the last."""
    result = []
    core, exponent = split_scale(cores[0])
    for following in cores[1:]:
        frame, weight = bk.qr(columns(core))
        result.append(frame.reshape(*core.shape[:2], -1))
        core, shift = split_scale(absorb(weight, following))
        exponent += shift
    return [*result, core], exponent


def left_orthogonal(cores: Cores) -> Cores:
    """The same with the scale put back, for trains whose norm is an ordinary float."""
    result, exponent = left_orthogonalize(cores)
    return [*result[:-1], result[-1] * 2.0**exponent]


def right_orthogonalize(cores: Sequence[Array]) -> tuple[Cores, int]:
    mirrored, exponent = left_orthogonalize(mirror(cores))
    return mirror(mirrored), exponent


def centered(cores: Sequence[Array], center: int) -> tuple[Cores, int]:
    """Orthogonalize from both ends, moving the weight into the core at `center`."""
    left, exponent = left_orthogonalize(cores[: center + 1])
    right, shift = right_orthogonalize([left[-1], *cores[center + 1 :]])
    return left[:-1] + right, exponent + shift


def scaled_dot(first: Sequence[Array], second: Sequence[Array]) -> tuple[Array, int]:
    overlap, exponent = bk.ones(1, 1), 0
    for mine, theirs in zip(first, second, strict=True):
        opened, first_shift = split_scale(absorb(overlap, theirs))  # a n b'
        overlap, shift = split_scale(columns(mine).T @ columns(opened))
        exponent += first_shift + shift
    return overlap[0, 0], exponent


def scaled_norm(cores: Sequence[Array]) -> tuple[float, int]:
    # QR steps, unlike the root of <x, x>, stay accurate for the difference of two close trains.
    core, exponent = split_scale(cores[0])
    for following in cores[1:]:
        core, shift = split_scale(absorb(bk.triangular_factor(columns(core)), following))
        exponent += shift
    return bk.norm(core), exponent


def kept_rank(values: Array, dropped_norm: float, rank: int | None) -> int:
    """How many singular values to keep, for the rest to have a norm of at most `dropped_norm`."""
    tails = (bk.to_numpy(values)[::-1] ** 2).cumsum()
    needed = max(1, len(tails) - int(tails.searchsorted(dropped_norm**2, side="right")))
    return min(needed, rank or needed)


def truncate(matrix: Array, tol: float, rank: int | None) -> tuple[Array, Array, float]:
    """matrix ≈ frame @ weight, and the relative error: at most `tol` unless `rank` forbids."""
    left, values, right = bk.svd(matrix)
    size = bk.norm(values)
    keep = kept_rank(values, tol * size, rank)
    return left[:, :keep], values[:keep, None] * right[:keep], bk.norm(values[keep:]) / (size or 1)


def rounded(cores: Sequence[Array], tol: float, rank: int | None) -> Cores:
    result, exponent = right_orthogonalize(cores)
    error_per_bond = tol / math.sqrt(max(len(result) - 1, 1))
    for cell in range(len(result) - 1):
        frame, weight, _ = truncate(columns(result[cell]), error_per_bond, rank)
        result[cell] = frame.reshape(*result[cell].shape[:2], -1)
        result[cell + 1] = absorb(weight, result[cell + 1])
    return spread_scale(result, exponent)


def decompose(block: Array, sizes: Sequence[int], tol: float, rank: int | None) -> Cores:
    """TT-SVD: cut a block of shape (r, n1 n2 ..., r') into one core for each size."""
    error_per_bond = tol / math.sqrt(max(len(sizes) - 1, 1))
    rest, exponent = split_scale(block)
    result = []
    for size in sizes[:-1]:
        frame, weight, _ = truncate(rest.reshape(rest.shape[0] * size, -1), error_per_bond, rank)
        result.append(frame.reshape(rest.shape[0], size, -1))
        rest = weight
    return spread_scale([*result, rest.reshape(rest.shape[0], sizes[-1], -1)], exponent)


def merge(cores: Sequence[Array]) -> Array:
    """Multiply neighbouring cores out into one, the first cell slowest."""
    merged = cores[0]
    for core in cores[1:]:
        merged = absorb(columns(merged), core).reshape(cores[0].shape[0], -1, core.shape[-1])
    return merged


def add(first: Sequence[Array], second: Sequence[Array]) -> Cores:
    if len(first) == 1:
        return [first[0] + second[0]]
    result = [bk.concatenate([first[0], second[0]], axis=2)]
    for upper, lower in zip(first[1:-1], second[1:-1], strict=True):
        top = bk.concatenate([upper, bk.zeros(*upper.shape[:2], lower.shape[2])], axis=2)
        bottom = bk.concatenate([bk.zeros(*lower.shape[:2], upper.shape[2]), lower], axis=2)
        result.append(bk.concatenate([top, bottom], axis=0))
    return [*result, bk.concatenate([first[-1], second[-1]], axis=0)]


def combination(first: float, x: Sequence[Array], second: float, y: Sequence[Array]) -> Cores:
    """first * x + second * y"""
    return add([first * x[0], *x[1:]], [second * y[0], *y[1:]])


def largest_ranks(sizes: Sequence[int], cap: int) -> list[int]:
    """The d + 1 ranks of a train of rank `cap`, clipped to what these sizes allow."""
    ranks = [1, *[cap] * (len(sizes) - 1), 1]
    for cell, size in enumerate(sizes):
        ranks[cell + 1] = min(ranks[cell + 1], ranks[cell] * size)
    for cell, size in reversed(list(enumerate(sizes))):
        ranks[cell] = min(ranks[cell], ranks[cell + 1] * size)
    return ranks


def rank_binds(sizes: Sequence[int], rank: int | None) -> bool:
    """Whether some tensor of these sizes needs a higher rank."""
    return rank is not None and max(largest_ranks(sizes, rank + 1)) > rank


def resized(cores: Sequence[Array], rank: int) -> Cores:
    """Cut or pad a train to the given rank. Padding leaves its value as it is."""
    ranks = largest_ranks([core.shape[1] for core in cores], rank)
    random = np.random.default_rng(0)
    result = []
    for core, rows, cols in zip(cores, ranks, ranks[1:], strict=False):
        old = bk.to_numpy(core)[:rows, :, :cols]
        # The new rows are reached only through the zeros that pad the core before.
        new = random.standard_normal((rows, core.shape[1], cols)) / math.sqrt(core.shape[1] * cols)
        new[: len(old)] = 0
        new[: len(old), :, : old.shape[2]] = old
        result.append(bk.asarray(new))
    return result


def summing_to_one(cores: Sequence[Array]) -> Cores:
    """Divide by the sum, which need not fit a float. Every partial sum then has a size near 1."""
    running, scaled = bk.ones(1), []
    for core in cores:
        running, exponent = split_scale(running @ core.sum(1))
        scaled.append(core * 2.0**-exponent)
    return [*scaled[:-1], scaled[-1] / (float(running[0]) or 1.0)]


def kron_sum(first: Array, second: Array) -> Array:
    """The sum over k of first[k] (x) second[k]."""
    (k, a, a2), (_, m, n) = first.shape, second.shape
    summed = first.reshape(k, -1).T @ second.reshape(k, -1)  # (a a') (m n)
    return bk.permute(summed.reshape(a, a2, m, n), 0, 2, 1, 3).reshape(a * m, a2 * n)


def map_shared[Result](function: Callable[..., Result], *columns: Iterable[Any]) -> list[Result]:
    """As `map`, but arguments that are the same objects get the same object back.

    A homogeneous system holds one block many times. What is made from it should be made once.
    """
    made: dict[tuple[int, ...], tuple[Result, tuple[Any, ...]]] = {}
    results = []
    for arguments in zip(*columns, strict=False):
        key = tuple(map(id, arguments))
        if key not in made:
            made[key] = function(*arguments), arguments  # held, so that no id is used again
        results.append(made[key][0])
    return results
