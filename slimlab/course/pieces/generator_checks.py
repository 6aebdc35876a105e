"""The checks of the pieces that build an operator. Each compares with a matrix built by hand."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.support.backend import Array
from .trial import Trial, array, as_train, close, compare, matrix, require, several


def sum_of_products(L: Array, M: Array) -> Array:
    size = L.shape[1] * M.shape[1]
    return np.einsum("kab,kcd->acbd", L, M).reshape(size, size)


def _placed(terms: Sequence[Array], sizes: Sequence[int]) -> Array:
    """The sum of the terms, of which the i-th begins at cell i."""
    size = math.prod(sizes)
    total = np.zeros((size, size))
    for i, term in enumerate(terms):
        before = math.prod(sizes[:i])
        total += np.kron(np.kron(np.eye(before), term), np.eye(size // before // len(term)))
    return total


def slim_matrix(S: Sequence[Array], L: Sequence[Array], M: Sequence[Array]) -> Array:
    sizes = [len(block) for block in S]
    return _placed(S, sizes) + _placed(list(map(sum_of_products, L, M, strict=True)), sizes)


def random_blocks(trial: Trial) -> tuple[list[Array], list[Array], list[Array]]:
    sizes, counts = trial.sizes, trial.ranks
    return (
        [trial.normal(n, n) for n in sizes],
        [trial.normal(count, n, n) for count, n in zip(counts, sizes[:-1], strict=True)],
        [trial.normal(count, n, n) for count, n in zip(counts, sizes[1:], strict=True)],
    )


def _transposed(stacks: Sequence[Array]) -> list[Array]:
    return [stack.swapaxes(-1, -2) for stack in stacks]


def slim_cores(trial: Trial) -> None:
    S, L, M = random_blocks(trial)
    cores = as_train(trial.call(S=S, L=L, M=M), trial.sizes, legs=2)
    expected, alone = slim_matrix(S, L, M), _placed(S, trial.sizes)
    slips = {
        "Rows and columns are swapped: a core's legs are (r, row, column, r').": expected.T,
        "The L blocks are transposed.": slim_matrix(S, _transposed(L), M),
        "The M blocks are transposed.": slim_matrix(S, L, _transposed(M)),
        "The two-cell terms are missing. L leads from 'not begun' into the middle channels, and "
        "M from there to 'complete'.": alone,
        "The one-cell terms are missing. S leads from 'not begun' to 'complete'.": expected - alone,
    }
    if len(set(trial.sizes)) == 1:
        slips["L and M are swapped: L acts on a bond's left cell."] = slim_matrix(S, M, L)
    found = matrix(cores)
    require(
        found.any() and not close(found, np.eye(len(found))),
        "No term gets through your cores. The train starts in 'not begun' (the last row) and ends "
        "in 'complete' (the first column), and both of these channels need their identity.",
    )
    otherwise = (
        "The cores multiply out to another operator. Compare with the diagram: I in two corners, "
        "M down the first column, S and L along the last row. If those are right: legs change "
        "places by `transpose`, never by `reshape`."
    )
    compare(found, expected, slips, otherwise)
    ranks, least = [len(core) for core in cores[1:]], [2 + count for count in trial.ranks]
    require(
        np.less_equal(ranks, least).all(),
        f"The operator is right, but has the ranks {ranks}, not {least}.",
    )


def _jumps(change: Any, rate: Array) -> Array:
    """The rate of each jump as [to, from], state by state."""
    gains = np.zeros(rate.shape * 2)
    for state in np.ndindex(rate.shape):
        target = np.add(state, change)
        if (target >= 0).all() and (target < rate.shape).all():
            gains[(*target, *state)] = rate[state]
    return gains.reshape(rate.size, rate.size)


def _generator(change: Any, rate: Array) -> Array:
    gains = _jumps(change, rate)
    return gains - np.diag(gains.sum(axis=0))


def _compare_generator(found: Array, change: Any, rate: Array) -> None:
    gains, expected = _jumps(change, rate), _generator(change, rate)
    unit, losses = _jumps(change, np.ones(rate.shape)), gains - expected
    late = (rate.ravel() * unit.sum(axis=0))[:, None] * unit
    reachable = rate.ravel() * unit.sum(axis=1)
    columns = f"With change = {change}, the columns do not sum to zero"
    minus = "a minus sign" if rate.ndim == 1 else "a minus sign, on just one of its two matrices"
    slips = {
        f"{columns}, but the rows do: the legs are swapped. An entry is [to, from].": expected.T,
        f"{columns}: the loss is missing. What arrives somewhere must leave the diagonal.": gains,
        f"{columns}: the loss needs {minus}.": gains + losses,
        f"{columns} at the edge: a blocked jump still loses probability. Set its rate to zero "
        "first.": gains - np.diag(rate.ravel()),
        f"{columns}: you block the wrong edge. Gain and loss use the same rate, which is zero "
        "where the column of G is empty.": unit * reachable - np.diag(reachable),
        f"{columns}: the rate is read after the jump. `diag(rate)` acts first, so it stands to "
        "the right of G.": late - losses,
        f"{columns}: the gain is missing. The product of two matrices is `@`, not `*`.": -losses,
        f"{columns}: the loss belongs on the diagonal alone.": gains - losses.sum(axis=0),
        "Every jump has the rate 1. Multiply by `rate`.": unit - np.diag(unit.sum(axis=0)),
        "The sign is wrong: gains are positive, and the diagonal is negative.": -expected,
        "The jump goes the wrong way. Column x of G has its 1 in the row x + change, which is "
        "`np.eye(n, k=-change)`.": _generator(np.negative(change), rate),
    }
    balanced = np.allclose(found.sum(axis=0), 0)
    otherwise = (
        "The columns sum to zero, but the jumps or their rates are wrong. Is each change, and "
        "each leg of the rate, with its own cell?"
        if balanced
        else f"{columns}. Gain and loss must use the same rate, with blocked jumps set to zero."
    )
    compare(found, expected, slips, otherwise)


def cell_term(trial: Trial) -> None:
    n = max(trial.sizes)
    for change in (+1, -1, +2, -2):
        rate = 1 + trial.random.random(n)
        found = array(trial.call(change=change, rate=rate), "S", "(to, from)", (n, n))
        _compare_generator(found, change, rate)


def _stacks(value: Any, n: int, m: int) -> tuple[Array, Array]:
    first, second = several(value, 2, "the two arrays L and M")
    L = array(first, "L", "(product, row, column)", (None, n, n))
    return L, array(second, "M", "(product, row, column)", (len(L), m, m))


def pair_term(trial: Trial) -> None:
    n, m = trial.sizes[:2]
    for change in ((-1, +1), (+1, -1), (0, +1), (-1, 0), (+1, +1), (-2, m - 1), (+2, 1 - m)):
        rate = 1 + trial.random.random((n, m))
        L, M = _stacks(trial.call(change=change, rate=rate), n, m)
        _compare_generator(sum_of_products(L, M), change, rate)


def compress(trial: Trial) -> None:
    (n, m), least = trial.sizes[:2], 2
    for scale in (1, 1e-15, 1e9):
        # Neither list has a redundant matrix, so only their product shows the least count.
        mixing = np.linalg.qr(trial.normal(4, 4))[0]
        L, M = scale * trial.normal(4, n, n), trial.normal(4, m, m)
        L[least], M[least + 1] = 0, 0
        L, M = np.tensordot(mixing, L, 1), np.tensordot(mixing, M, 1)
        new_L, new_M = _stacks(trial.call(L=L, M=M), n, m)
        require(
            scale == 1 or len(new_L) == least,
            f"With all rates times {scale:g} you keep {len(new_L)} products in place of {least}. "
            "Compare each singular value with the largest, not with a fixed number.",
        )
        require(
            len(new_L) >= least,
            f"You keep {len(new_L)} of the {least} products that the term needs. Drop only the "
            "singular values below `1e-12 * s[0]`.",
        )
        expected, found = sum_of_products(L, M), sum_of_products(new_L, new_M)
        require(
            len(new_L) <= least or not close(found, expected),
            f"The term is right, but you keep {len(new_L)} products where {least} are enough. "
            "Drop the singular values that are below `1e-12 * s[0]`.",
        )
        require(
            len(new_L) <= len(L),
            f"You return {len(new_L)} products for {len(L)}. The matrix for the SVD needs both "
            "legs of the left cell as its rows, and both legs of the right cell as its columns.",
        )
        untangled = new_L.reshape(n * n, -1).T.reshape(new_L.shape)
        slips = {
            "Legs are swapped. Each column of `U` is one matrix L, so transpose `U` before you "
            "reshape it.": sum_of_products(untangled, new_M),
            "Rows and columns are swapped in L and M.": found.T,
        }
        otherwise = (
            "The sum of the products has changed. Give the singular values to exactly one of L "
            "and M, and keep each matrix's row before its column."
        )
        compare(expected, found, slips, otherwise)
    _keeps_small_products(trial)


def _keeps_small_products(trial: Trial) -> None:
    (n, m), count = trial.sizes[:2], 3
    for smallest in (1e-2, 1e-11):
        K = trial.graded(n * n, m * m, np.geomspace(1, smallest, count))
        L, M = np.eye(n * n).reshape(-1, n, n), K.reshape(-1, m, m)
        new_L, new_M = _stacks(trial.call(L=L, M=M), n, m)
        require(
            len(new_L) == count and close(sum_of_products(new_L, new_M), sum_of_products(L, M)),
            f"You keep {len(new_L)} products for a term that needs {count}, the smallest of them "
            f"{smallest:g} of the largest. Drop exactly the singular values below `1e-12 * s[0]`.",
        )


def generator_blocks(trial: Trial) -> None:
    sizes, draw = trial.sizes, trial.random.random
    counts = [2, 3, 1, 4]  # of the reactions of each cell, and of each bond
    cells = [
        [(c, draw(n)) for c in (+1, -1, +2, +1)[:k]] for n, k in zip(sizes, counts, strict=False)
    ]
    shapes = [sizes[i : i + 2] for i in range(len(sizes) - 1)]
    changes = (-1, +1), (+1, -1), (0, +1)
    bonds = [
        [(c, draw(shape)) for c in changes[:k]] for shape, k in zip(shapes, counts, strict=False)
    ]
    found = trial.call(cell_reactions=cells, bond_reactions=bonds)
    S, L, M = several(found, 3, "the three lists S, L and M")
    several(S, len(sizes), "in S one matrix for each cell")
    for stacks in (L, M):
        several(stacks, len(shapes), "in L, and in M, one array for each bond")

    def compare_sum(term: Array, reactions: list[Any], place: str) -> None:
        terms = [_generator(*reaction) for reaction in reactions]
        slips = {
            f"Only the {which} reaction of {place} is there. Take them all.": terms[index]
            for which, index in (("first", 0), ("last", -1))
        }
        slips[f"Only two reactions of {place} are there. It can have any number."] = sum(terms[:2])
        otherwise = (
            f"The term of {place} is not the sum of its reactions. Matrices S add up. Lists of "
            "products are joined, with `np.concatenate`: (L + L') ⊗ (M + M') has cross terms."
        )
        compare(term, sum(terms), slips, otherwise)

    for i, n in enumerate(sizes):
        compare_sum(array(S[i], f"S[{i}]", "(to, from)", (n, n)), cells[i], f"cell {i}")
    for i, (n, m) in enumerate(shapes):
        left, right = _stacks((L[i], M[i]), n, m)
        compare_sum(sum_of_products(left, right), bonds[i], f"bond {i}")
        least = np.linalg.matrix_rank(np.tensordot(left, right, (0, 0)).reshape(n * n, -1))
        require(
            len(left) <= least,
            f"Bond {i} has {len(left)} products where {least} are enough. Compress once, after "
            "you have joined the lists of all its reactions.",
        )
