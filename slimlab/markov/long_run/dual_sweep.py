"""The sweep behind stationary states, leading modes and waiting times.

Plain orthonormal frames follow the largest part of the Frobenius norm. For a distribution of many
cells that part is made of correlations among dozens of cells, and total probability is lost in it.
So this sweep tests with frames of their own, which are dual to those of the train. Column 0 of each
sums over its cells, and the local equations therefore conserve probability.

The frames that we test with should hold the left eigenvector. For a generator that is the sum
itself (`MarginalSweep`). For any other operator it has to be found as well (`TwoSidedSweep`).
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ...core.sweep.alternating import Truncation
from ...core.sweep.projection import Projection, identity_directions
from ...core.trains import core_ops
from ...core.trains.core_ops import Cores


class DualSweep(ABC):
    """As `Sweep`, it runs from cell 0 and then mirrors the train."""

    cores: Cores
    tests: Cores
    operator: Projection
    overlap: Projection | None = None
    exponent, mirrored, discarded = 0, False, 0.0

    def aim_at(self, target: Cores, exponent: int = 0) -> None:
        self.target = core_ops.mirror(target) if self.mirrored else list(target)
        self.overlap = Projection(identity_directions(len(target)), self.tests, self.target)

    def local_target(self, cell: int) -> Array:
        assert self.overlap is not None
        return self.overlap.apply(cell, self.target[cell])

    def current(self) -> Cores:
        return core_ops.mirror(self.cores) if self.mirrored else list(self.cores)

    def run(self, update: Any, truncation: Truncation) -> None:
        """The rank of `truncation` counts the column that sums."""
        self.discarded = 0.0
        for cell in range(len(self.cores)):
            checkpoint()
            self.cores[cell] = update(self, cell)
            if cell < len(self.cores) - 1:
                self._move_on(cell, update, truncation)
                self.operator.advance(cell, self.tests[cell], self.cores[cell])
                if self.overlap is not None:
                    self.overlap.advance(cell, self.tests[cell], self.target[cell])
        self._mirror()
        self.operator.turn()
        if self.overlap is not None:
            self.target = core_ops.mirror(self.target)
            self.overlap.turn()

    @abstractmethod
    def _move_on(self, cell: int, update: Any, truncation: Truncation) -> None:
        """Make the two frames of this cell, and pass the weight to the next."""

    def _mirror(self) -> None:
        self.cores, self.tests = core_ops.mirror(self.cores), core_ops.mirror(self.tests)
        self.mirrored = not self.mirrored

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
