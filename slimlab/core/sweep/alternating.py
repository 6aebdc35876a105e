"""The alternating sweep: improve one core at a time, with all others fixed and orthonormal.

ALS, AMEn, the paper's time steps and ground states all run on `Sweep`, and differ only in the local
update. Plain ALS is `run` without a truncation: solve for a core, QR, move on.
The local problem is a projection of A x = b (a Galerkin method), which can stall if A is
indefinite.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from ..support import backend as bk
from ..support.backend import Array
from ..trains import core_ops
from ..trains.core_ops import Cores, absorb, columns
from .loop import SweepLoop, Truncation
from .projection import Direction, OverlapEnvironment, Projection, identity_directions


class Update(Protocol):
    """Solves (shift + scale A) x = b in the frames of one cell."""

    shift: float
    scale: float

    def __call__(self, sweep: "Sweep", cell: int) -> Array: ...


class Sweep(SweepLoop):
    """Its frames have orthonormal columns. A right-hand side must be orthogonalised too."""

    def __init__(self, directions: Sequence[Direction], guess: Sequence[Array]) -> None:
        self.cores, self.exponent = core_ops.right_orthogonalize(guess)
        self.tests = self.cores
        self.operator = Projection(directions, self.tests, self.cores, dual=True)
        self._residual: _ResidualTrain | None = None

    def aim_at(self, target: Sequence[Array], exponent: int = 0) -> None:
        super().aim_at(target, exponent)
        if self._residual is not None:
            self._residual.aim_at(self)

    def value(self) -> Cores:
        return core_ops.spread_scale(self.current(), self.exponent)

    def run(
        self,
        update: Callable[["Sweep", int], Array],
        truncation: Truncation | None = None,
        after_cell: Callable[[int], None] | None = None,
    ) -> None:
        if not (truncation and truncation.enrich):
            self._residual = None
        elif self._residual is None or self._residual.rank != truncation.enrich:
            self._residual = _ResidualTrain(self, truncation.enrich)
        super().run(update, truncation, after_cell)

    def _move_on(self, cell: int, update: Update, truncation: Truncation | None) -> None:
        cores = self.cores
        r, n, _ = cores[cell].shape
        basis, weight, extra = columns(cores[cell]), None, []
        if truncation is not None:
            basis, weight, error = core_ops.truncate(basis, truncation.cutoff, truncation.rank)
            self.discarded = (self.discarded**2 + error**2) ** 0.5
            cores[cell] = (basis @ weight).reshape(r, n, -1)
            # Further columns widen the frame. They enter the train with weight zero.
            if self._residual is not None:
                extra.append(self._residual.directions(self, cell, update))
            extra += self._further_directions(cell, basis, truncation)
        frame, carry = bk.qr(bk.concatenate([basis, *extra], axis=1) if extra else basis)
        carry = carry[:, : basis.shape[1]]
        cores[cell] = frame.reshape(r, n, -1)
        cores[cell + 1] = absorb(carry if weight is None else carry @ weight, cores[cell + 1])

    def _further_directions(self, cell: int, basis: Array, truncation: Truncation) -> list[Array]:
        """Columns that a subclass wants in the frame, beside those of `basis`."""
        return []

    def _advance(self, cell: int) -> None:
        super()._advance(cell)
        if self._residual is not None:
            self._residual.advance(self, cell)

    def _turn(self) -> None:
        super()._turn()
        if self._residual is not None:
            self._residual.turn()


class _ResidualTrain:
    """AMEn's second train z, which follows b - (shift + scale A) x at a low rank."""

    def __init__(self, sweep: Sweep, rank: int) -> None:
        self.rank = rank
        self.cores, _ = core_ops.right_orthogonalize(
            core_ops.resized(core_ops.resized(sweep.cores, 1), rank)
        )
        self._identity = identity_directions(len(self.cores))
        self.operator = Projection(sweep.operator.directions, self.cores, sweep.cores)
        self.solution = Projection(self._identity, self.cores, sweep.cores)
        self.aim_at(sweep)

    def aim_at(self, sweep: Sweep) -> None:
        b = sweep.target
        self.target = None if b is None else Projection(self._identity, self.cores, b)

    def directions(self, sweep: Sweep, cell: int, update: Update) -> Array:
        """Update z's core, and return the residual between x's left and z's right frames."""
        core = sweep.cores[cell]

        def residual(
            operator: Projection, overlap: OverlapEnvironment, target: Projection | None
        ) -> Array:
            result = -update.scale * operator.left[cell].apply(self.operator.right[cell], core)
            result = result - update.shift * overlap.apply(self.solution.right[cell], core)
            if target is not None and self.target is not None and sweep.target is not None:
                result = result + target.left[cell].apply(
                    self.target.right[cell], sweep.target[cell]
                )
            return columns(result)

        frame, _ = bk.qr(residual(self.operator, self.solution.left[cell], self.target))
        self.cores[cell] = frame.reshape(-1, core.shape[1], frame.shape[1])
        own_frames = OverlapEnvironment(bk.eye(core.shape[0]))
        return residual(sweep.operator, own_frames, self.target and sweep.overlap)

    def advance(self, sweep: Sweep, cell: int) -> None:
        self.operator.advance(cell, self.cores[cell], sweep.cores[cell])
        self.solution.advance(cell, self.cores[cell], sweep.cores[cell])
        if self.target is not None and sweep.target is not None:
            self.target.advance(cell, self.cores[cell], sweep.target[cell])

    def turn(self) -> None:
        self.cores = core_ops.mirror(self.cores)
        for projection in (self.operator, self.solution, self.target):
            if projection is not None:
                projection.turn()
