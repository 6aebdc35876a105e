"""A sweep for distributions, whose frames see what marginals see.

Plain orthonormal frames follow the largest part of the Frobenius norm. For a distribution of many
cells that part is made of correlations among dozens of cells, and total probability is lost in it.
Two things mend this:

- Column 0 of every frame sums over its cells, so the local equations conserve probability.
- The other columns count less wherever they outweigh that sum, and with them the far cells. The
  frames that we test with are scaled the other way, and so stay dual to those of the train.
"""

import math

import numpy as np

from ...support import backend as bk
from ...support.backend import Array, Floats
from ...support.interruption import checkpoint
from ...trains import core_ops
from ...trains.core_ops import Cores, absorb, columns, flip
from ...trains.tensor_train import TT, TTOperator
from ..sweep.alternating import Truncation
from ..sweep.local import LinearUpdate
from ..sweep.projection import Projection, identity_directions, operator_directions
from .reweighting import Reweighting

MOST_WEIGHT = 2.0  # of a part's distribution outside its sum; from 1 to 4 did equally well
LEAST_SCALE = 0.5  # at one bond; a lower one magnifies the errors of a rough iterate
MARGINAL_WEIGHT = 30.0  # of a part's own distribution, so that truncation cuts correlations first


class MarginalSweep:
    """As `Sweep`, it runs from cell 0 and then mirrors the train. It works on p / sum(p)."""

    exponent = 0

    def __init__(self, A: TTOperator, p: TT, basis: Reweighting) -> None:
        self.basis, self.ones, self.mirrored, self.discarded = basis, basis.ones, False, 0.0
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

    def aim_at(self, target: Cores, exponent: int = 0) -> None:
        self.target = core_ops.mirror(target) if self.mirrored else list(target)
        self.overlap = Projection(identity_directions(len(target)), self.tests, self.target)

    def local_target(self, cell: int) -> Array:
        return self.overlap.apply(cell, self.target[cell])

    def current(self) -> Cores:
        """The train in the sweep's basis."""
        return core_ops.mirror(self.cores) if self.mirrored else list(self.cores)

    def value(self) -> Cores:
        return self.basis.undo(self.current())

    def run(self, update: LinearUpdate, truncation: Truncation) -> None:
        """The rank of `truncation` counts the column that sums."""
        self.discarded = 0.0
        for cell in range(len(self.cores)):
            checkpoint()
            self.cores[cell] = update(self, cell)
            if cell < len(self.cores) - 1:
                probes = 2 * truncation.enrich
                self._cut(
                    cell, truncation, self._residual(cell, update, probes) if probes else None
                )
                self.operator.advance(cell, self.tests[cell], self.cores[cell])
                self.overlap.advance(cell, self.tests[cell], self.target[cell])
        self._mirror()
        self.target = core_ops.mirror(self.target)
        self.operator.turn()
        self.overlap.turn()

    def _mirror(self) -> None:
        self.cores, self.tests = core_ops.mirror(self.cores), core_ops.mirror(self.tests)
        self.ones, self.mirrored = self.ones[::-1], not self.mirrored

    def _residual(self, cell: int, update: LinearUpdate, count: int) -> Floats:
        """The residual on this cell and the next, against random tests of the next."""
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
        vectors, values, _ = bk.svd(rest)
        size = bk.norm(matrix)
        keep = core_ops.kept_rank(values, max(truncation.cutoff, 1e-15) * size, None)
        keep = min(
            len(values) if truncation.cutoff < 0 else keep,
            a * n - 1,
            (truncation.rank or a * n) - 1,
        )
        self.discarded = math.hypot(self.discarded, bk.norm(values[keep:]) / size)
        frame = np.column_stack([ones, vectors[:, :keep]])
        if residual is not None and keep + 1 < a * n:
            outside = residual - frame @ (frame.T @ residual)
            frame = np.hstack([frame, bk.svd(outside)[0][:, : truncation.enrich]])
        frame = bk.qr(frame)[0]
        test, core = frame * scale, frame / scale
        test[:, 0] = core[:, 0] = ones
        self.tests[cell] = bk.asarray(test.reshape(a, n, -1))
        self.cores[cell] = bk.asarray(core.reshape(a, n, -1))
        self.cores[cell + 1] = absorb(bk.asarray(test.T @ matrix), self.cores[cell + 1])
