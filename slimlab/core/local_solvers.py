"""The small linear system that ALS meets at one cell, solved the cheapest way that works.

That is GMRES, for stiff rates with one of two preconditioners, or an LU decomposition.
`LocalSolver`, at the end, chooses among them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from .support import backend as bk
from .support.backend import Array, Floats
from .trains.core_ops import kron_sum

Operator = Callable[[Array], Array]  # acts on a core
Preconditioner = Callable[..., Callable[[Floats], Floats]]

GMRES_STEPS = 200  # bounds the memory of the basis
LARGE_CELL = 8  # states
LARGE_SIDE = 130  # left bond times cell; from here on its eigenvectors cost more than they save
UNKNOWNS_PER_STEP = 8  # of plain GMRES; a problem that needs more steps is stiff
SMALL = 150  # up to this many unknowns, forming the matrix beats iterating
DIRECT_WHEN_STIFF = 300  # the same where GMRES needs a preconditioner, with its two eigenproblems
DIRECT_WHEN_THOROUGH = 800
DIRECT_AS_LAST_RESORT = 1600  # where GMRES fails; an LU step then takes a tenth of a second
MOST_BLOCK_ENTRIES = 6e6  # in the inverses of the thorough preconditioner
THOROUGH_REDUCTION = 1e-12  # slow modes hardly show in the residual that it leaves
USEFUL_SHRINKAGE = 0.3  # of the true residual


def gmres(
    apply: Operator,
    inverse: Callable[[Floats], Floats],
    target: Array,
    guess: Array,
    *,
    goal: float,
    reduction: float,
    steps: int = GMRES_STEPS,
) -> tuple[Array, bool]:
    """GMRES without restarts, on the system that `inverse` has preconditioned.

    It stops once the residual is below `goal`, or has shrunk by the factor `reduction`.
    SciPy's takes longer to set up than a mild problem takes to solve. It also orthogonalises in a
    Python loop, which is slow at the fifty steps that stiff rates take.
    """
    residual = inverse(bk.to_numpy(target - apply(guess)).ravel())
    first = bk.norm(residual)
    enough = max(reduction * first, goal)
    if not enough < first:
        return guess, math.isfinite(first)
    basis, hessenberg = np.empty((steps + 1, len(residual))), np.zeros((steps, steps + 1))
    # The normal to the rows of `hessenberg` gives the residual, first / |normal|, with no solve.
    normal, span = np.ones(steps + 1), 1.0
    basis[0] = residual / first
    for size in range(1, steps + 1):
        known, row = basis[:size], hessenberg[size - 1]
        vector = inverse(bk.to_numpy(apply(bk.asarray(known[-1].reshape(guess.shape)))).ravel())
        overlaps = known.dot(vector)
        vector = vector - overlaps.dot(known)
        left_over = known.dot(vector)  # as the vector may nearly lie in the basis
        vector -= left_over.dot(known)
        row[:size], length = overlaps + left_over, bk.norm(vector)
        row[size], leaning = length, float(normal[:size].dot(row[:size]))
        if not 0 < math.hypot(leaning, length) < math.inf:  # singular, or broken down
            return guess, False
        shrinkage = length / math.hypot(leaning, length * span)
        if converged := first * shrinkage <= enough:
            break
        basis[size], normal[size], span = vector / length, -leaning / length, 1 / shrinkage
    reached = -first * shrinkage**2 * normal[:size]  # the first residual less the last
    reached[0] += first
    weights = bk.to_numpy(bk.solve(hessenberg[:size, :size].T, reached))
    return guess + bk.asarray(weights.dot(basis[:size]).reshape(guess.shape)), converged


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
    (a, rows, row_pairs), (b, cols, col_pairs) = _real_eigenvectors(left), _real_eigenvectors(right)
    to_rows, to_cols = np.linalg.inv(rows), np.linalg.inv(cols).T
    sums = a[:, None] + b
    sums[sums == 0] = 1
    # The division by a complex sum mixes each entry with those of the conjugate eigenvectors.
    plus, minus = ((1 / sums + sign / sums[:, col_pairs]) / 2 for sign in (1, -1))
    own, row, col, both = plus.real.copy(), plus.imag.copy(), minus.imag.copy(), -minus.real

    def solve(vector: Floats) -> Floats:
        y = to_rows @ vector.reshape(sums.shape) @ to_cols
        mixed = y[row_pairs]
        x = own * y + row * mixed + col * y[:, col_pairs] + both * mixed[:, col_pairs]
        return np.asarray(rows @ x @ cols.T).reshape(-1)

    return solve


def _real_eigenvectors(matrix: Floats) -> tuple[Array, Floats, Array]:
    """The eigenvalues, each vector's real less imaginary part, and where its conjugate stands."""
    values, vectors = np.linalg.eig(matrix)
    conjugates = np.arange(len(values)) + np.sign(values.imag).astype(int)  # LAPACK pairs them
    return values, vectors.real - vectors.imag, conjugates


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


@dataclass(kw_only=True)
class LocalSolver:
    """Solves (shift + scale A) x = b at one cell after another, and remembers what has failed."""

    shift: float
    scale: float
    goal: float  # the relative residual to reach
    stiff: bool = False  # set for good once GMRES has failed without a preconditioner
    reduction: float = 1e-7  # a stiff solve may also stop when its error has shrunk this much
    damping: float = 0.0  # added to the shift in the preconditioner
    thorough: bool = False  # set for good once the cheap preconditioner has failed
    verify: bool = False  # whether to count `misses` among its solves
    misses: int = 0  # the number of those that hardly shrank the true residual, less the others

    def solve(
        self,
        local: Operator,
        factors: Callable[[], tuple[Array, Array]],
        target: Array,
        guess: Array,
    ) -> Array:
        """`local` applies A to a core, and `factors` gives A as a sum of Kronecker products."""
        size = math.prod(guess.shape)

        def apply(core: Array) -> Array:
            return self.shift * core + self.scale * local(core)

        def iterate(inverse: Preconditioner, reduction: float) -> tuple[Array, bool]:
            try:
                solve = inverse(
                    *map(bk.to_numpy, (lefts, rights)),
                    shift=self.shift + self.damping,
                    scale=self.scale,
                )
                goal = self.goal * bk.norm(guess)
                return gmres(apply, solve, target, guess, goal=goal, reduction=reduction)
            except np.linalg.LinAlgError:  # no basis of eigenvectors, or a singular block
                return guess, False

        if size > SMALL and not self.stiff:
            goal = self.goal * bk.norm(target)
            steps = min(size // UNKNOWNS_PER_STEP, GMRES_STEPS)
            solution, converged = gmres(
                apply, np.asarray, target, guess, goal=goal, reduction=0, steps=steps
            )
            if converged:
                return solution
            self.stiff = True
        lefts, rights = factors()
        too_large = size * len(lefts[0]) > MOST_BLOCK_ENTRIES
        if size > DIRECT_WHEN_STIFF and (too_large or not self.thorough):
            nearest = partial(nearest_inverse, guess=bk.to_numpy(guess))
            solution, converged = iterate(nearest, self.reduction)
            if self.verify:
                before, after = (bk.norm(target - apply(core)) for core in (guess, solution))
                self.misses += 1 if after > USEFUL_SHRINKAGE * before else -1
            if converged or too_large:
                return solution
            self.thorough = True
        if size > DIRECT_WHEN_THOROUGH:
            solution, converged = iterate(triangular_inverse, THOROUGH_REDUCTION)
            if converged or size > DIRECT_AS_LAST_RESORT:
                return solution
        lefts = bk.concatenate([self.scale * lefts, self.shift * bk.eye(len(lefts[0]))[None]], 0)
        matrix = kron_sum(lefts, bk.concatenate([rights, bk.eye(guess.shape[2])[None]], 0))
        return bk.solve(matrix, target.reshape(-1)).reshape(guess.shape)
