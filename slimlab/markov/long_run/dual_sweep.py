"""The sweep behind stationary states, leading modes and waiting times.

Plain orthonormal frames follow the largest part of the Frobenius norm. For a distribution of many
cells that part is made of correlations among dozens of cells, and total probability is lost in it.
So this sweep tests with frames of their own, which are dual to those of the train. Column 0 of each
sums over its cells, and the local equations therefore conserve probability. Without it, CO
oxidation falls into a poisoned state.

The frames that we test with should hold the left eigenvector. For a generator that is the sum
itself (`MarginalSweep`). For any other operator it has to be found as well (`TwoSidedSweep`).
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.als import LinearUpdate, SweepLoop, Truncation
from ...core.environments import Projection, operator_directions
from ...core.slim import SlimOperator, from_blocks
from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores, absorb, columns, flip
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..questions.sums import SummedTrain

MOST_WEIGHT = 2.0  # of a part's distribution outside its sum; from 1 to 4 did equally well
LEAST_SCALE = 0.5  # at one bond; a lower one magnifies the errors of a rough iterate
MARGINAL_WEIGHT = 30.0  # of a part's own distribution, so that truncation cuts correlations first
CENTRED_DISCOUNT = 0.4  # a correlation of k cells counts this to the power k


class DualSweep(SweepLoop):
    """The rank of its truncation counts the column that sums."""

    def _frame(
        self, ones: Floats, rest: Floats, size: float, truncation: Truncation, more: Floats | None
    ) -> Floats:
        """Orthonormal columns: `ones` up to its sign, the most of `rest`, and a few of `more`.

        `size` is the norm that the cutoff refers to. With a negative cutoff, nothing is too small.
        """
        vectors, values, _ = bk.svd(rest)
        keep = core_ops.kept_rank(values, max(truncation.cutoff, 1e-15) * size, None)
        keep = min(
            len(values) if truncation.cutoff < 0 else keep,
            len(ones) - 1,
            (truncation.rank or len(ones)) - 1,
        )
        self.discarded = math.hypot(self.discarded, bk.norm(values[keep:]) / size)
        frame = np.column_stack([ones, vectors[:, :keep]])
        if more is not None and keep + 1 < len(ones):
            outside = more - frame @ (frame.T @ more)
            frame = np.hstack([frame, bk.svd(outside)[0][:, : truncation.enrich]])
        return np.asarray(bk.qr(frame)[0])


class MarginalSweep(DualSweep):
    """For a generator. It works on p / sum(p), and `current` gives that in its own basis.

    Beside the column that sums, the others count less wherever they outweigh that sum, and with
    them the far cells. The frames that we test with are scaled the other way, and so stay dual.
    """

    def __init__(self, A: TTOperator, p: TT, basis: Reweighting) -> None:
        self.basis, self.ones = basis, basis.ones
        self.cores = basis.apply(core_ops.summing_to_one(p.cores))
        self.tests = list(self.cores)
        after = [np.ones(1)]
        for core, ones in zip(self.cores[:0:-1], self.ones[:0:-1], strict=True):
            after.append(ones @ bk.to_numpy(core) @ after[-1])
        for cell in range(len(self.cores) - 1):
            self._cut(cell, Truncation(-1.0), after=after.pop())
        self._mirror()
        for cell in range(len(self.cores) - 1):
            self._cut(cell, Truncation(0.0))
        self._mirror()
        directions = operator_directions(basis.operator(A))
        self.operator = Projection(directions, self.tests, self.cores, dual=True)

    def value(self) -> Cores:
        return self.basis.undo(self.current())

    def _move_on(self, cell: int, update: LinearUpdate, truncation: Truncation) -> None:
        probes = 2 * truncation.enrich
        self._cut(cell, truncation, self._residual(cell, update, probes) if probes else None)

    def _mirror(self) -> None:
        super()._mirror()
        self.ones = self.ones[::-1]

    def _residual(self, cell: int, update: LinearUpdate, count: int) -> Floats:
        """The residual on this cell and the next, against random tests of the next."""
        assert self.target is not None
        core, following = self.cores[cell], flip(self.cores[cell + 1])
        random = np.random.default_rng(cell)
        probes = bk.asarray(random.standard_normal((*following.shape[:2], count)))
        site = self.operator.right[cell].site
        operator = self.operator.right[cell + 1].advance(probes, following, site)
        overlap = self.overlap.right[cell + 1].advance(probes, flip(self.target[cell + 1]))
        residual = (
            self.overlap.left[cell].apply(overlap, self.target[cell])
            - update.scale * self.operator.left[cell].apply(operator, core)
            - update.shift * core @ (columns(following).T @ columns(probes))
        )
        return bk.to_numpy(columns(residual))

    def _cut(
        self,
        cell: int,
        truncation: Truncation,
        residual: Floats | None = None,
        *,
        after: Floats | None = None,
    ) -> None:
        """`after` sums over the cells to the right, if their column 0 does not do so yet."""
        a, n, _ = self.cores[cell].shape
        matrix, ones = bk.to_numpy(columns(self.cores[cell])), np.zeros(a * n)
        ones[:n] = self.ones[cell]
        sums = ones @ matrix
        rest = matrix - ones[:, None] * sums
        own, total = (rest[:, 0], sums[0]) if after is None else (rest @ after, sums @ after)
        scale = min(max(MOST_WEIGHT * abs(total) / (bk.norm(own) or 1e-300), LEAST_SCALE), 1)
        rest[:, 0] *= MARGINAL_WEIGHT
        frame = self._frame(ones, rest, bk.norm(matrix), truncation, residual)
        test, core = frame * scale, frame / scale
        test[:, 0] = core[:, 0] = ones
        self.tests[cell] = bk.asarray(test.reshape(a, n, -1))
        self.cores[cell] = bk.asarray(core.reshape(a, n, -1))
        self.cores[cell + 1] = absorb(bk.asarray(test.T @ matrix), self.cores[cell + 1])


class Reweighting:
    """A change of basis in every cell, which decides what truncation takes to be small.

    The Frobenius norm sees only the likeliest states. It is blind to total probability, to
    marginals and to the rare states that carry a stiff system's flux.
    """

    def __init__(self, matrices: Sequence[Floats]) -> None:
        """Each matrix is scaled so that `ones`, which sums over its cell, is a unit vector."""
        inverses = [np.linalg.inv(matrix) for matrix in matrices]
        lengths = [np.linalg.norm(inverse.sum(axis=0)) for inverse in inverses]
        self.matrices = [matrix * length for matrix, length in zip(matrices, lengths, strict=True)]
        self.inverses = [
            inverse / length for inverse, length in zip(inverses, lengths, strict=True)
        ]
        self.ones = [inverse.sum(axis=0) for inverse in self.inverses]

    @staticmethod
    def adapted(p: TT, balancing: Sequence[Floats] | None, discount: float = 1.0) -> Reweighting:
        """A basis in which the sum of p is a fair share of its norm, so a sweep can keep it.

        Usually that is the total and the discounted departures from the marginals. Stiff rates
        need their `balancing` weights instead, though a state never gets more than 1 / sqrt(p).
        A correlation of k cells then counts `discount` to the power k.
        """
        matrices = []
        for cell, marginal in enumerate(SummedTrain(p).marginals()):
            n, centre = len(marginal), marginal.clip(min=0) / marginal.clip(min=0).sum()
            if balancing is None:
                matrices.append(1 / n + CENTRED_DISCOUNT * (np.eye(n) - centre[:, None]))
            else:
                weights = np.minimum(balancing[cell], (centre + 1e-12) ** -0.5)
                onto_sum = np.outer(1 / weights, 1 / weights) / np.sum(weights**-2)
                matrices.append((discount * np.eye(n) + (1 - discount) * onto_sum) * weights)
        return Reweighting(matrices)

    def apply(self, cores: Sequence[Array]) -> Cores:
        return [
            bk.asarray(matrix) @ core for matrix, core in zip(self.matrices, cores, strict=True)
        ]

    def undo(self, cores: Sequence[Array]) -> Cores:
        return [
            bk.asarray(matrix) @ core for matrix, core in zip(self.inverses, cores, strict=True)
        ]

    def transform(self, blocks: Floats, cell: int) -> Floats:
        return self.matrices[cell] @ blocks @ self.inverses[cell]

    def operator(self, operator: TTOperator) -> TTOperator:
        """T A T⁻¹."""
        cells = range(len(self.matrices))
        if isinstance(operator, SlimOperator):
            single, left, right = (
                [
                    self.transform(block, (cell + offset) % len(cells))
                    for cell, block in enumerate(blocks)
                ]
                for blocks, offset in ((operator.S, 0), (operator.L, 0), (operator.M, 1))
            )
            result: TTOperator = from_blocks(single, left, right, operator.cyclic)
            return result
        stacks = (np.moveaxis(bk.to_numpy(core), 3, 1) for core in operator.cores)
        moved = map(self.transform, stacks, cells, strict=True)
        return unchecked(TTOperator, [bk.asarray(np.moveaxis(stack, 1, 3)) for stack in moved])
