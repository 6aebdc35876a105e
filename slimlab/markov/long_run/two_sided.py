"""A sweep that finds a right and a left vector at once, in frames that hold both.

A number that pairs the two, such as an eigenvalue, then has only the product of their errors. So it
is right even where it hangs on states that are rare in the right vector, but large in the left one.

The two vectors of a long train are nearly orthogonal. Each cell and each bond therefore gets the
basis in which they look most alike, as in the balanced truncation of control theory.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ...core.als import LinearUpdate, Truncation
from ...core.environments import Projection, operator_directions
from ...core.local_solvers import gmres, nearest_inverse
from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ...core.trains import core_ops
from ...core.trains.core_ops import absorb, columns
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from .. import costs
from ..policy import WIDE_CELL, Forecast, require_cells_for_a_train
from ..refinement import Ladder, RankPair, rank_pairs
from ..structure.rates import Rates
from .dual_sweep import DualSweep

# Of the basis of a cell and of a bond, at one visit. More magnifies the errors of a rough iterate.
CELL_STRETCH, BOND_STRETCH = 2.0, 1.3
RARE_STATE, FAINT_DIRECTION = 1e-6, 1e-5  # smaller shares of a square count as equal on both sides
# Of the error of a local solve, and of one that only finds directions for the frames.
REDUCTION, ROUGH = 1e-5, 1e-2
# Of the slowest rate. Without it, the preconditioner would see nothing but the slowest mode.
DAMPING = 1e-3
RANKS = (9, 13, 18, 25, 34, 46)
MOST_ENTRIES = 2e7
HOPELESS = 50  # a rank times the size of a cell; a sweep that is still astray there is given up
ASTRAY = 0.3  # a relative spread
ENRICH = 2
CUTOFF = 1e-13


class LocalOperator:
    """The sum over k of lefts[k] (x) rights[k], on one core."""

    def __init__(self, lefts: Floats, rights: Floats, solver: LinearUpdate) -> None:
        self._lefts, self._rights, self._solver = lefts, rights, solver
        self._in_a_row, self._from_the_right = np.hstack(list(lefts)), rights.swapaxes(1, 2).copy()

    @cached_property
    def T(self) -> LocalOperator:
        return LocalOperator(self._lefts.swapaxes(1, 2), self._from_the_right, self._solver)

    def __matmul__(self, core: Floats) -> Floats:
        opened = (columns(core) @ self._from_the_right).reshape(-1, core.shape[2])
        return np.asarray(self._in_a_row @ opened).reshape(core.shape)

    def opened(self, core: Floats) -> Floats:
        """The columns that the operator's left half makes of a core's."""
        return np.hstack(list(self._lefts @ columns(core)))

    def resolvent(self, shift: float, target: Floats, guess: Floats) -> Floats:
        """Solves (shift - B) x = target."""
        self._solver.shift = shift
        solution = self._solver.solve(
            lambda core: bk.asarray(self @ bk.to_numpy(core)),
            lambda: (bk.asarray(self._lefts), bk.asarray(self._rights)),
            bk.asarray(target),
            bk.asarray(guess),
        )
        return bk.to_numpy(solution)

    def steps(
        self, start: Floats, shifts: Sequence[float], guesses: Sequence[Floats] = ()
    ) -> list[Floats]:
        """Rough implicit Euler steps of the lengths 1 / shift, one after another."""
        states, inverses = [start], {}
        for index, shift in enumerate(shifts):
            checkpoint()
            guess = guesses[index] if index < len(guesses) else states[-1]
            if shift not in inverses:
                damped = max(shift, self._solver.damping)
                inverses[shift] = nearest_inverse(
                    self._lefts, self._rights, guess, shift=damped, scale=-1
                )
            state, _ = gmres(
                partial(self._shifted, shift),
                inverses[shift],
                bk.asarray(shift * states[-1]),
                bk.asarray(guess),
                goal=ROUGH**3 * bk.norm(guess),
                reduction=ROUGH,
            )
            states.append(bk.to_numpy(state))
        return states[1:]

    def _shifted(self, shift: float, core: Array) -> Array:
        return shift * core - bk.asarray(self @ bk.to_numpy(core))


class TwoSidedSweep(DualSweep):
    """`rights` and `lefts` are the vectors that the frames hold, as cores at the current cell.

    They are in that cell's balanced basis. An update replaces them through `hold`.
    """

    def __init__(self, B: TTOperator, slowest: float, start: TT | None = None) -> None:
        """`start` has the rank 1, and each core has the sum 1. By default it is uniform."""
        self._weights = [np.full(size, size**0.5) for size in B.shape]  # on the right vectors
        self.tests = [bk.ones(1, size, 1) for size in B.shape]
        self.cores = list(start.cores) if start else [test / test.sum() for test in self.tests]
        self.operator = Projection(operator_directions(B), self.tests, self.cores, dual=True)
        weights = self._weights[0][None, :, None]
        self.rights, self.lefts = [bk.to_numpy(self.cores[0]) * weights], [1 / weights]
        self._solver = LinearUpdate(
            shift=0,
            scale=-1,
            goal=1e-14,
            stiff=True,
            reduction=REDUCTION,
            damping=DAMPING * slowest,
        )

    def local_operator(self, cell: int) -> LocalOperator:
        factors = self.operator.left[cell].factors(self.operator.right[cell])
        lefts, rights = map(bk.to_numpy, factors)
        weights = np.tile(self._weights[cell], len(self.rights[0]))
        self._local = LocalOperator(lefts * weights[:, None] / weights, rights, self._solver)
        return self._local

    def local_target(self, cell: int) -> Floats:
        return bk.to_numpy(super().local_target(cell)) * self._weights[cell][:, None]

    def local_ones(self, cell: int) -> Floats:
        """The left vector that sums."""
        ones = np.zeros(self.rights[0].shape)
        ones[0, :, 0] = 1 / self._weights[cell]
        return ones

    def hold(self, cell: int, rights: Sequence[Floats], lefts: Sequence[Floats]) -> Array:
        """Returns the first right vector, as a core of the train."""
        self.rights, self.lefts = list(rights), list(lefts)
        return bk.asarray(rights[0] / self._weights[cell][:, None])

    def distribution(self) -> TT:
        """The first right vector, divided by its sum."""
        return unchecked(TT, core_ops.summing_to_one(self.current()))

    def _mirror(self) -> None:
        super()._mirror()
        self._weights.reverse()
        self.rights, self.lefts = (list(map(core_ops.flip, side)) for side in self._sides)

    @property
    def _sides(self) -> tuple[list[Floats], list[Floats]]:
        return self.rights, self.lefts

    def _move_on(self, cell: int, update: Any, truncation: Truncation) -> None:
        a, n, _ = self.rights[0].shape
        stretch = np.tile(self._balance_cell(cell), a)[:, None]
        rights = [columns(core) * stretch for core in self.rights]
        lefts = [columns(core) / stretch for core in self.lefts]
        weights, ones, more = self._weights[cell][:, None], np.zeros(a * n), None
        ones[:n] = 1 / weights[:, 0]
        if truncation.enrich:
            local = self._local
            more = np.hstack(
                [local.opened(self.rights[0]) * stretch, local.T.opened(self.lefts[0]) / stretch]
            )
            more = more @ np.random.default_rng(cell).standard_normal((more.shape[1], 8))
        rest = np.hstack([_apart_from(ones, matrix) for matrix in rights + lefts])
        frame = self._frame(ones, rest, 1.0, truncation, more)
        frame[:, 0] = ones
        core, test = (frame @ basis for basis in _balanced_bases(frame, rights, lefts))
        self.cores[cell] = bk.asarray(core.reshape(a, n, -1) / weights)
        self.tests[cell] = bk.asarray(test.reshape(a, n, -1) * weights)
        weights = self._weights[cell + 1][:, None]
        next_core = bk.to_numpy(self.cores[cell + 1]) * weights
        next_test = bk.to_numpy(self.tests[cell + 1]) / weights
        self.rights = [absorb(test.T @ matrix, next_core) for matrix in rights]
        self.lefts = [absorb(core.T @ matrix, next_test) for matrix in lefts]

    def _balance_cell(self, cell: int) -> Floats:
        """Give each state equal shares of both sides. Returns the change of the weights."""
        right, left = (
            np.mean([_unit(core) ** 2 for core in side], axis=0).sum(axis=(0, 2)) + RARE_STATE
            for side in self._sides
        )
        old = self._weights[cell]
        new = old * ((left / right) ** 0.25).clip(1 / CELL_STRETCH, CELL_STRETCH)
        self._weights[cell] = new * np.linalg.norm(1 / new)  # the sum is then a unit vector
        return np.asarray(self._weights[cell] / old)


def _unit(array: Floats) -> Floats:
    return array / (bk.norm(array) or 1.0)


def _apart_from(ones: Floats, matrix: Floats) -> Floats:
    """At its own scale: before a rare event, all that the left vector tells is in this part."""
    rest = matrix - np.outer(ones, ones @ matrix)
    return rest / (max(bk.norm(rest), 1e-12 * bk.norm(matrix)) or 1.0)


def _balanced_bases(
    frame: Floats, rights: Sequence[Floats], lefts: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Dual bases of a bond, in which the two sides have equal Gram matrices, or more nearly so.

    Column 0 of the second is that of the identity, so that it still sums.
    """

    def gram(side: Sequence[Floats]) -> Floats:
        parts = np.hstack([_unit(frame.T @ matrix) for matrix in side])
        return np.asarray(parts @ parts.T / len(side) + FAINT_DIRECTION * np.eye(len(parts)))

    # The metric H with H P H = Q, for the Gram matrices P and Q.
    factor = np.linalg.cholesky(gram(rights))
    squares, vectors = np.linalg.eigh(factor.T @ gram(lefts) @ factor)
    half = solve_triangular(factor.T, vectors * squares.clip(min=FAINT_DIRECTION**2) ** 0.25)
    squares, vectors = np.linalg.eigh(half @ half.T)
    stretch = np.sqrt(squares.clip(BOND_STRETCH**-2, BOND_STRETCH**2))
    turn, length = np.linalg.qr((vectors[0] / stretch)[:, None], mode="complete")
    return vectors / stretch @ turn / length[0, 0], vectors * stretch @ turn * length[0, 0]


def truncation(rank: int, *, widening: bool) -> Truncation:
    return Truncation(CUTOFF, rank, ENRICH * widening)


def ladder_for(B: TTOperator, rank: int | None) -> Ladder[RankPair]:
    """Up to a rank that fits in memory."""
    require_cells_for_a_train(B.shape, WIDE_CELL)
    # The local operator is a matrix on a bond and a cell, for each channel.
    most = max(math.sqrt(MOST_ENTRIES / max(B.ranks)) / max(B.shape), RANKS[1])
    return Ladder(rank_pairs([r for r in RANKS if rank or r <= most], rank, RANKS[0]))


def sweep_forecast(B: TTOperator, rates: Rates, rank: int = RANKS[1]) -> Forecast:
    require_cells_for_a_train(B.shape, WIDE_CELL)
    return Forecast(4 * costs.sweeps(B.shape, rank, rates.far_apart))


def is_hopeless(B: TTOperator, pair: RankPair, rank: int | None) -> bool:
    """For a search that is still astray at this pair of ranks."""
    return rank is None and pair.rank * max(B.shape) >= HOPELESS


def typical(values: list[float]) -> tuple[float, float]:
    """Of a number that each cell of a pass has given: the median, and how far most are from it."""
    middle = float(np.median(values))
    return middle, float(np.quantile(np.abs(np.subtract(values, middle)), 0.8))
