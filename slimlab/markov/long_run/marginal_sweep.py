"""The dual sweep for a generator, whose frames see what marginals see.

Beside the column that sums, the others count less wherever they outweigh that sum, and with them
the far cells. The frames that we test with are scaled the other way, and so stay dual.
"""

import numpy as np

from ...core.als import LinearUpdate, Truncation
from ...core.environments import Projection, operator_directions
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores, absorb, columns, flip
from ...core.trains.tensor_train import TT, TTOperator
from .dual_sweep import DualSweep
from .reweighting import Reweighting

MOST_WEIGHT = 2.0  # of a part's distribution outside its sum; from 1 to 4 did equally well
LEAST_SCALE = 0.5  # at one bond; a lower one magnifies the errors of a rough iterate
MARGINAL_WEIGHT = 30.0  # of a part's own distribution, so that truncation cuts correlations first


class MarginalSweep(DualSweep):
    """It works on p / sum(p), and `current` gives that in its own basis."""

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
