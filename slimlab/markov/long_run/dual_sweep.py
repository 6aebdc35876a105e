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

import numpy as np

from ...core.als import SweepLoop, Truncation
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.trains import core_ops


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
