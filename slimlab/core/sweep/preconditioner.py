"""Two preconditioners for stiff local problems: a cheap one, and one that is hard to defeat."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..support.backend import Array, Floats

LARGE_CELL = 8  # states
LARGE_SIDE = 130  # left bond times cell; from here on its eigenvectors cost more than they save


def nearest_inverse(
    lefts: Floats, rights: Floats, guess: Floats, *, shift: float, scale: float
) -> Callable[[Floats], Floats]:
    """Of shift + scale * (the sum over k of lefts[k] (x) rights[k]), as a sum over the legs.

    Each term is the operator with the other legs averaged over the current guess. On CO oxidation
    that takes a fifth of the iterations that the plain average or block Jacobi takes.
    """
    a, n, b = guess.shape
    state = guess.reshape(a * n, b) / (np.linalg.norm(guess) or 1)
    left_means = np.tensordot(lefts, state @ state.T, 2)
    right_means = np.tensordot(rights, state.T @ state, 2)
    mean, on_left = left_means @ right_means, np.tensordot(right_means, lefts, 1)
    on_right = shift * np.eye(b) + scale * (np.tensordot(left_means, rights, 1) - mean * np.eye(b))
    if n < LARGE_CELL or a * n <= LARGE_SIDE:
        return _by_eigenvectors(scale * on_left, on_right)
    values, vectors = np.linalg.eig(on_right)
    solve = _leg_by_leg(
        scale * on_left.reshape(a, n, a, n), state.reshape(a, n, b), values - scale * mean
    )
    into = np.linalg.inv(vectors).T
    return lambda vector: (solve(vector.reshape(a * n, b) @ into) @ vectors.T).real.reshape(-1)


def triangular_inverse(
    lefts: Floats, rights: Floats, *, shift: float, scale: float
) -> Callable[[Floats], Floats]:
    """Block Gauss-Seidel along the right bond, from its fastest modes to its slowest.

    An average makes a fast reaction across that bond seem to act in every state. Here it acts only
    where it can, at the price of one inverse for each mode.
    """
    size = lefts.shape[1]
    values, vectors, _ = _real_eigenvectors(scale * np.tensordot(lefts.trace(0, 1, 2), rights, 1))
    modes = np.linalg.qr(vectors[:, np.argsort(values.real)])[0]
    couplings = scale * (modes.T @ rights @ modes).transpose(1, 0, 2).copy()  # to, term, from
    blocks = np.tensordot(np.einsum("jkj->jk", couplings), lefts, 1) + shift * np.eye(size)
    inverses, side_by_side = np.linalg.inv(blocks), np.hstack(list(lefts))

    def solve(vector: Floats) -> Floats:
        y = modes.T @ vector.reshape(size, -1).T
        x = np.zeros_like(y)
        for mode in range(len(y) - 1, -1, -1):
            x[mode] = inverses[mode] @ (y[mode] - side_by_side @ (couplings[mode] @ x).ravel())
        return np.asarray(x.T @ modes.T).reshape(-1)

    return solve


def _by_eigenvectors(left: Floats, right: Floats) -> Callable[[Floats], Floats]:
    """Solves left X + X rightᵀ = Y, in real numbers, which takes a third of the time."""
    (a, rows, row_twins), (b, cols, col_twins) = _real_eigenvectors(left), _real_eigenvectors(right)
    to_rows, to_cols = np.linalg.inv(rows), np.linalg.inv(cols).T
    sums = a[:, None] + b
    sums[sums == 0] = 1
    # The division by a complex sum mixes each entry with those of the conjugate eigenvectors.
    plus, minus = ((1 / sums + sign / sums[:, col_twins]) / 2 for sign in (1, -1))
    own, row, col, both = plus.real.copy(), plus.imag.copy(), minus.imag.copy(), -minus.real

    def solve(vector: Floats) -> Floats:
        y = to_rows @ vector.reshape(sums.shape) @ to_cols
        twin = y[row_twins]
        x = own * y + row * twin + col * y[:, col_twins] + both * twin[:, col_twins]
        return np.asarray(rows @ x @ cols.T).reshape(-1)

    return solve


def _real_eigenvectors(matrix: Floats) -> tuple[Array, Floats, Array]:
    """The eigenvalues, each vector's real less imaginary part, and where its conjugate stands."""
    values, vectors = np.linalg.eig(matrix)
    twins = np.arange(len(values)) + np.sign(values.imag).astype(int)  # LAPACK pairs them
    return values, vectors.real - vectors.imag, twins


def _leg_by_leg(matrix: Floats, state: Floats, shifts: Floats) -> Callable[[Floats], Floats]:
    """The same, with the matrix taken apart once more, into the bond's and the cell's.

    The eigenvectors of a cell that counts are nearly parallel, so it gets a Schur form.
    """
    a, n, b = state.shape
    on_bond = np.einsum("amcn,mn->ac", matrix, np.tensordot(state, state, ((0, 2), (0, 2))))
    on_cell = np.einsum("amcn,ac->mn", matrix, np.tensordot(state, state, ((1, 2), (1, 2))))
    values, vectors = np.linalg.eig(on_bond)
    triangle, turn = scipy.linalg.rsf2csf(*scipy.linalg.schur(on_cell))
    pivots = np.diag(triangle)[:, None] + (values[:, None] + shifts).ravel()
    pivots[pivots == 0] = 1
    inverse, back = np.linalg.inv(vectors), turn.conj().T

    def solve(columns: Floats) -> Floats:
        x = (inverse @ columns.reshape(a, -1)).reshape(a, n, b).transpose(1, 0, 2)
        x = back @ x.reshape(n, -1)
        for row in range(n - 1, -1, -1):
            x[row] = (x[row] - triangle[row, row + 1 :] @ x[row + 1 :]) / pivots[row]
        x = (turn @ x).reshape(n, a, b).transpose(1, 0, 2)
        return np.asarray(vectors @ x.reshape(a, -1)).reshape(a * n, b)

    return solve
