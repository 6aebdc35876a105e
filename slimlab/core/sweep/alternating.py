"""The alternating sweep: improve one core at a time, with all others fixed and orthonormal.

ALS, AMEn, the paper's time steps and ground states all run on `Sweep`, and differ only in the local
update. Plain ALS is `Sweep.run` without a truncation: solve for a core, QR, move on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..support import backend as bk
from ..support.backend import Array
from ..support.interruption import checkpoint
from ..trains import core_ops
from ..trains.core_ops import Cores, absorb, columns
from .projection import Direction, OverlapEnvironment, Projection, identity_directions


class Update(Protocol):
    """Solves (shift + scale A) x = b in the frames of one cell."""

    shift: float
    scale: float

    def __call__(self, sweep: "Sweep", cell: int) -> Array: ...


@dataclass(frozen=True)
class Truncation:
    """How a sweep may change the ranks."""

    cutoff: float  # relative error that each bond may leave
    rank: int | None = None  # most singular values to keep
    enrich: int = 0  # directions of the residual to add after that (AMEn)


class Sweep:
    """A train under improvement, always about to be swept from its cell 0 to its last.

    After each pass the train is mirrored, which turns the way back into the way forward.
    A *frame* is a core, or a run of cores, with orthonormal columns.
    """

    def __init__(
        self,
        directions: Sequence[Direction],
        guess: Sequence[Array],
    ) -> None:
        self.cores, self.exponent = core_ops.right_orthogonalize(guess)
        self.operator = Projection(directions, self.cores, self.cores, dual=True)
        self.mirrored = False
        self.discarded = 0.0  # relative truncation error of the last pass
        self.target: Cores | None = None
        self._residual: _ResidualTrain | None = None

    def aim_at(self, target: Sequence[Array], exponent: int = 0) -> None:
        """Make target * 2**exponent the right-hand side b. It must be orthogonalised."""
        self.target = core_ops.mirror(target) if self.mirrored else list(target)
        self.overlap = Projection(identity_directions(len(target)), self.cores, self.target)
        # The train is held in the units of b, so that neither can overflow.
        self.cores[0] = self.cores[0] * 2.0 ** max(-200, min(self.exponent - exponent, 200))
        self.exponent = exponent
        if self._residual is not None:
            self._residual.aim_at(self.target)

    def local_target(self, cell: int) -> Array:
        assert self.target is not None
        return self.overlap.apply(cell, self.target[cell])

    def current(self) -> Cores:
        """The orthogonalised train, less its factor 2**exponent."""
        return core_ops.mirror(self.cores) if self.mirrored else list(self.cores)

    def value(self) -> Cores:
        return core_ops.spread_scale(self.current(), self.exponent)

    def run(
        self,
        update: Update,
        truncation: Truncation | None = None,
        after_cell: Callable[[int], None] | None = None,
    ) -> None:
        """One pass over all cells: half a sweep. Without `truncation` the ranks stay (ALS)."""
        cores, last = self.cores, len(self.cores) - 1
        residual = self._follow_residual(truncation.enrich if truncation else 0)
        self.discarded = 0.0
        for cell in range(last + 1):
            checkpoint()
            cores[cell] = update(self, cell)
            if after_cell is not None:
                after_cell(last - cell if self.mirrored else cell)
            if cell == last:
                break
            r, n, _ = cores[cell].shape
            basis, weight = columns(cores[cell]), None
            if truncation is not None:
                basis, weight, error = core_ops.truncate(basis, truncation.cutoff, truncation.rank)
                self.discarded = (self.discarded**2 + error**2) ** 0.5
                cores[cell] = (basis @ weight).reshape(r, n, -1)
            # Further columns widen the frame. They enter the train with weight zero.
            extra = [] if residual is None else [residual.directions(self, cell, update)]
            if truncation is not None:
                extra += self._further_directions(cell, basis, truncation)
            frame, carry = bk.qr(bk.concatenate([basis, *extra], axis=1) if extra else basis)
            carry = carry[:, : basis.shape[1]]
            cores[cell] = frame.reshape(r, n, -1)
            cores[cell + 1] = absorb(carry if weight is None else carry @ weight, cores[cell + 1])
            self._advance(cell)
        self._turn()

    def _further_directions(self, cell: int, basis: Array, truncation: Truncation) -> list[Array]:
        """Columns that a subclass wants in the frame, beside those of `basis`."""
        return []

    def _follow_residual(self, rank: int) -> "_ResidualTrain | None":
        if not rank:
            self._residual = None
        elif self._residual is None or self._residual.rank != rank:
            self._residual = _ResidualTrain(self, rank)
        return self._residual

    def _advance(self, cell: int) -> None:
        self.operator.advance(cell, self.cores[cell], self.cores[cell])
        if self.target is not None:
            self.overlap.advance(cell, self.cores[cell], self.target[cell])
        if self._residual is not None:
            self._residual.advance(self, cell)

    def _turn(self) -> None:
        self.cores, self.mirrored = core_ops.mirror(self.cores), not self.mirrored
        self.operator.turn()
        if self.target is not None:
            self.target = core_ops.mirror(self.target)
            self.overlap.turn()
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
        self.target: Projection | None = None
        if sweep.target is not None:
            self.aim_at(sweep.target)

    def aim_at(self, target: Cores) -> None:
        self.target = Projection(self._identity, self.cores, target)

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
