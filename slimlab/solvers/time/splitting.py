"""Time steps on a chain by exact two-cell propagators, applied along it and back.

Each truncation cuts only the correlation between the two halves of the chain. The distribution of
either half stays as it is, and with it total probability and every marginal.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ...support import backend as bk
from ...support.backend import Array, Floats
from ...support.interruption import checkpoint
from ...support.sharing import map_shared
from ...trains import core_ops
from ...trains.slim_format import SlimOperator
from ...trains.tensor_train import TT, TTOperator, unchecked
from ..markov.reweighting import Reweighting
from ..sweep.projection import mirrored_operator
from ..sweep.two_cell import Product, TwoCellOperator, as_matrix
from .stepping import Pace, State, Step, Tolerance

LARGEST_BLOCK = 1024  # the most two-cell states that may be in reach of each other
SMALL_BOND = 256  # up to this many two-cell states, dense matrices are the cheaper way
SPARE_COLUMNS = 2


def _kron(first: Floats, second: Floats) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(scipy.sparse.kron(scipy.sparse.csr_array(first), second, "csr"))


class Bond(NamedTuple):
    """A bond's generator, in the blocks that no jump connects: their states, and their matrix."""

    sizes: tuple[int, int]
    blocks: list[tuple[Array, Floats]]


def bond_generators(operator: SlimOperator) -> list[Bond] | None:
    """Each bond with the cell to its right; `None` if one is too large to exponentiate."""
    made: dict[object, Bond] = {}
    bonds = []
    for left, right, single in zip(operator.L, operator.M, operator.S[1:], strict=False):
        key = (id(left), id(right), id(single))
        if key not in made:
            checkpoint()
            m, n = left.shape[1], right.shape[1]
            if m * n <= SMALL_BOND:
                dense = as_matrix(left, right)
                matrix = scipy.sparse.csr_array(dense + np.kron(np.eye(m), single))
            else:
                matrix = sum(map(_kron, left, right), _kron(np.eye(m), single))
            matrix.eliminate_zeros()
            count, labels = connected_components(matrix)
            if np.bincount(labels).max() > LARGEST_BLOCK:
                return None
            groups = [np.flatnonzero(labels == label) for label in range(count)]
            made[key] = Bond((m, n), [(g, matrix[g][:, g].toarray()) for g in groups])
        bonds.append(made[key])
    return bonds


def _propagator(bond: Bond, time: float) -> tuple[Floats, Floats]:
    """exp(time · generator) as a sum over k of first[k] (x) second[k]."""
    m, n = bond.sizes
    rows, cols, values = [], [], []
    for states, generator in bond.blocks:
        checkpoint()
        first, second = divmod(states, n)
        rows.append((first[:, None] * m + first).ravel())
        cols.append((second[:, None] * n + second).ravel())
        values.append(scipy.linalg.expm(time * generator).ravel())
    used_rows, row_index = np.unique(np.concatenate(rows), return_inverse=True)
    used_cols, col_index = np.unique(np.concatenate(cols), return_inverse=True)
    compact = np.zeros((len(used_rows), len(used_cols)))
    compact[row_index, col_index] = np.concatenate(values)
    if m * n <= SMALL_BOND:  # it will be applied as one matrix, so any factors do
        left, right = np.eye(len(compact)), compact
    else:
        left, singular_values, right = np.linalg.svd(compact, full_matrices=False)
        keep = singular_values > 1e-12 * singular_values[0]
        left, right = left[:, keep], singular_values[keep, None] * right[keep]
    first, second = np.zeros((len(right), m * m)), np.zeros((len(right), n * n))
    first[:, used_rows], second[:, used_cols] = left.T, right
    return first.reshape(-1, m, m), second.reshape(-1, n, n)


class Gates(NamedTuple):
    first_cell: Array
    forward: list[TwoCellOperator]
    backward: list[TwoCellOperator]  # for the mirrored train


class Splitting:
    """Strang splitting: of second order, with no linear system to solve."""

    name = "splitting"
    # Most of a step's error is an offset in fast variables, which does not add up.
    pace = Pace(first=16.0, longest=32.0, slack=5.0, least_share=0.0)

    def __init__(
        self, operator: SlimOperator, bonds: list[Bond], reverse: bool, rank: int, tol: Tolerance
    ) -> None:
        self.rank, self.tol = rank, tol
        self.first_cell, self.bonds, self.reverse = operator.S[0], bonds, reverse
        self.basis = Reweighting.discounting(operator.shape)
        self._ones = {size: bk.ones(size) for size in operator.shape}
        self._gates = lru_cache(maxsize=4)(self._make_gates)

    @staticmethod
    def attempt(operator: TTOperator, rank: int, tol: Tolerance) -> "Splitting | None":
        """The scheme for this operator, if it is a chain whose propagators can be formed."""
        # A cascade falls into small blocks only if each cell goes with the bond that feeds it.
        for reverse in (False, True):
            if not isinstance(operator, SlimOperator) or operator.closes:
                break
            if (bonds := bond_generators(operator)) is not None:
                return Splitting(operator, bonds, reverse, rank, tol)
            operator = mirrored_operator(operator)
        return None

    def encode(self, p: TT) -> State:
        cores = core_ops.mirror(p.cores) if self.reverse else p.cores
        return State(*core_ops.right_orthogonalize(self.basis.apply(cores)))

    def decode(self, state: State) -> TT:
        cores = core_ops.spread_scale(self.basis.undo(state.cores), state.exponent)
        return unchecked(TT, core_ops.mirror(cores) if self.reverse else cores)

    def _make_gates(self, time: float) -> Gates:
        def both_ways(bond: Bond) -> tuple[TwoCellOperator, TwoCellOperator]:
            basis = Reweighting.discounting(bond.sizes)
            first, second = map(basis.transform, _propagator(bond, time), (0, 1))
            return TwoCellOperator(first, second), TwoCellOperator(second, first)

        pairs = map_shared(both_ways, self.bonds)
        first_cell = self.basis.transform(scipy.linalg.expm(time * self.first_cell), 0)
        return Gates(bk.asarray(first_cell), [p[0] for p in pairs], [p[1] for p in pairs[::-1]])

    def step(self, state: State, tau: float) -> Step:
        gates, cut = self._gates(tau / 2), self.tol(tau) / math.sqrt(2 * len(state.cores))
        there = self._pass(_with_first(gates.first_cell, state), gates.forward, cut)
        back = self._pass(there.state, gates.backward, cut)
        error = math.hypot(there.error, back.error)
        return Step(_with_first(gates.first_cell, back.state), error, back.weakest)

    def _pass(self, state: State, gates: Sequence[TwoCellOperator], cut: float) -> Step:
        """Apply the gates from left to right, and mirror the train for the way back."""
        checkpoint()
        cores, exponent = list(state.cores), state.exponent
        after = [bk.ones(1)]  # sums over the cells to the right; only their directions matter
        for core in cores[:1:-1]:
            after.append(_unit(core.sum(1) @ after[-1]))
        before, squares, weakest = bk.ones(1), 0.0, 0.0
        for cell, gate in enumerate(gates):
            (a, m, r), (_, n, b) = cores[cell].shape, cores[cell + 1].shape
            row_sum = (before[:, None] * self._ones[m]).reshape(-1)
            column_sum = (self._ones[n][:, None] * after.pop()).reshape(-1)
            joint = gate.apply(cores[cell], cores[cell + 1])
            known = cores[cell + 1].reshape(r, -1).T
            frame, weight, values = _split(joint, row_sum, column_sum, known, self.rank, cut)
            dropped = values[frame.shape[1] :]
            squares += (square := float(dropped @ dropped))
            if square > cut**2:
                weakest = max(weakest, values[frame.shape[1] - 1])
            before = row_sum @ frame
            if cell % 16 == 0:  # often enough to stay far from overflow
                weight, shift = core_ops.split_scale(weight)
                before, exponent = _unit(before), exponent + shift
            cores[cell], cores[cell + 1] = frame.reshape(a, m, -1), weight.reshape(-1, n, b)
        return Step(State(core_ops.mirror(cores), exponent), math.sqrt(squares), weakest)


def _with_first(matrix: Array, state: State) -> State:
    return State([matrix @ state.cores[0], *state.cores[1:]], state.exponent)


def _unit(vector: Array) -> Array:
    return vector / bk.norm(vector)


@lru_cache(maxsize=256)
def _probes(rows: int, count: int, backend: str) -> Array:
    return bk.asarray(np.random.default_rng(0).standard_normal((rows, count)) / math.sqrt(rows))


def _split(
    joint: Product, row_sum: Array, column_sum: Array, known: Array, rank: int, tol: float
) -> tuple[Array, Array, Floats]:
    """joint ≈ frame @ weight with the same row and column sums, and the relative size of each part.

    The first part, the product of the two sums, is kept whole. The SVD cuts only the rest, the
    correlation. Its range is found from the `known` frame of the step before and a few random
    probes, which is several times faster than a full SVD.
    """
    left, right = joint.times(column_sum)[:, None], joint.after(row_sum)[None]
    right = right / bk.inner(row_sum, left)
    size, spare = bk.norm(left) * bk.norm(right), SPARE_COLUMNS
    while True:
        probes = bk.concatenate([known, _probes(len(known), spare, bk.get_backend())], axis=1)
        basis, _ = bk.qr(joint.times(probes) - left @ (right @ probes))
        correlation = joint.after(basis.T) - (basis.T @ left) @ right
        vectors, values = bk.left_singular(correlation, tol * size)
        values = np.concatenate([[1.0], values / size])
        keep = core_ops.kept_rank(values, min(tol, 0.5), min(rank, *joint.shape)) - 1
        if keep + SPARE_COLUMNS <= basis.shape[1] or basis.shape[1] >= min(joint.shape):
            break
        spare *= 3
    vectors = vectors[:, :keep]
    frame, weight = bk.qr(bk.concatenate([basis @ vectors, left], axis=1))
    return frame, weight @ bk.concatenate([vectors.T @ correlation, right], axis=0), values
