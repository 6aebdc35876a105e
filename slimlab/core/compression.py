"""Algorithm 1 (Section 4.2): shorten the bond between two cores L and M.

With each block flattened, the bond is a product `left @ right`, and its rank is the number of
columns of `left`. `compress_by_svd` is the algorithm as printed. `compress_exactly` is the default,
since the rates of one model may span many decades.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .support.backend import Floats

Term = tuple[Floats, ...]  # a short train of NumPy cores, (r, n, r') or (r, n, n, r')
Compression = Callable[[Floats, Floats], tuple[Floats, Floats]]

NOISE = 5e-14  # below this share of what was subtracted from it, an entry is rounding error
RATE_ACCURACY = 1e-12  # relative, for each entry; it leaves room for rounding below 1e-10 in sums


def compress(term: Term, method: Compression) -> Term:
    """Shorten each bond of a term on two or more cells."""
    cores = list(term)
    for bond in range(len(cores) - 1):
        left, right = cores[bond : bond + 2]
        new_left, new_right = method(
            left.reshape(math.prod(left.shape[:-1]), len(right)),
            right.reshape(len(right), math.prod(right.shape[1:])),
        )
        cores[bond] = new_left.reshape(*left.shape[:-1], len(new_right))
        cores[bond + 1] = new_right.reshape(len(new_right), *right.shape[1:])
    return tuple(cores)


def compress_by_svd(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Algorithm 1. Two QR steps bring its SVD down to the number of terms.

    Its errors scale with the largest entry, so it drowns rates many decades below that.
    """
    if not left.size:
        return left, right
    left_frame, left_weight = np.linalg.qr(left)
    right_frame, right_weight = np.linalg.qr(right.T)
    u, values, vt = np.linalg.svd(left_weight @ right_weight.T, full_matrices=False)
    keep = values > values[0] * len(values) * np.finfo(float).eps
    return left_frame @ u[:, keep], (values[keep, None] * vt[keep]) @ right_frame.T


def compress_exactly(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """As Algorithm 1, but every entry keeps its own relative accuracy, and zeros stay zero."""
    # A jump fills only one diagonal of an n x n block, so few of the n² rows are in use.
    rows, cols = left.any(axis=1), right.any(axis=0)
    mixing, picked = factor(left[rows] @ right[:, cols], entrywise=True)
    new_left, new_right = (
        np.zeros((len(left), len(picked))),
        np.zeros((len(picked), right.shape[1])),
    )
    new_left[rows], new_right[:, cols] = mixing, picked
    return new_left, new_right


def term_from_dense(
    array: Floats, modes: Sequence[tuple[int, ...]], entrywise: bool = False
) -> Term:
    """Cut an array into cores, given the axes that belong to each cell."""
    cores = []
    rest = array.reshape(1, -1)
    for position, mode in enumerate(modes[:-1]):
        rank, later = len(rest), math.prod(math.prod(mode) for mode in modes[position + 1 :])
        core, rest = factor(rest.reshape(rank * math.prod(mode), later), entrywise)
        cores.append(core.reshape(rank, *mode, len(rest)))
    return (*cores, rest.reshape(len(rest), *modes[-1], 1))


def factor(matrix: Floats, entrywise: bool = False) -> tuple[Floats, Floats]:
    """matrix = mixing @ picked, where `picked` holds independent rows of the matrix itself.

    Gaussian elimination finds the rows. They are copied, not rotated as by an SVD, which leaves
    small entries intact. With `entrywise`, a row that the others do not give back to
    RATE_ACCURACY in every entry is picked as well.
    """
    used_rows, used_cols = np.flatnonzero(matrix.any(axis=1)), matrix.any(axis=0)
    compact = matrix[used_rows][:, used_cols]
    rest, magnitude = compact.copy(), np.abs(compact)
    mixing = np.zeros((len(compact), 0))
    rows: list[int] = []
    while rest.any():
        row, col = divmod(int(np.abs(rest).argmax()), rest.shape[1])
        multiples, ratios = rest[:, col] / rest[row, col], np.abs(rest[row] / rest[row, col])
        inherited = np.maximum(
            np.outer(np.abs(multiples), magnitude[row]), np.outer(magnitude[:, col], ratios)
        )
        magnitude = np.maximum(magnitude, inherited)
        rest = rest - np.outer(multiples, rest[row])
        rest[np.abs(rest) <= NOISE * magnitude] = 0
        mixing = np.column_stack([mixing - np.outer(multiples, mixing[row]), multiples])
        rows.append(row)
    if entrywise:
        errors = np.abs(mixing @ compact[rows] - compact)
        spoilt = np.flatnonzero((errors > RATE_ACCURACY * np.abs(compact)).any(axis=1))
        mixing[spoilt] = 0
        mixing = np.column_stack([mixing, np.eye(len(compact))[:, spoilt]])
        rows.extend(spoilt.tolist())
    full_mixing = np.zeros((len(matrix), len(rows)))
    full_mixing[used_rows] = mixing
    return full_mixing, matrix[used_rows[rows]]
