"""The loop of every alternating solver: update one core, move on to the next, and turn round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..support.backend import Array
from ..support.interruption import checkpoint
from ..trains import core_ops
from ..trains.core_ops import Cores
from .projection import Projection, identity_directions


@dataclass(frozen=True)
class Truncation:
    """How a sweep may change the ranks."""

    cutoff: float  # relative error that each bond may leave
    rank: int | None = None  # most singular values to keep
    enrich: int = 0  # directions of the residual to add after that (AMEn)


class SweepLoop(ABC):
    """A train under improvement, always about to be swept from its cell 0 to its last.

    After each pass the train is mirrored, which turns the way back into the way forward.
    The cores to either side of a cell are its *frames*: the basis of its local problem.
    """

    cores: Cores
    tests: Cores  # the frames that the equations are projected on; in ALS, the cores themselves
    operator: Projection
    target: Cores | None = None
    exponent = 0  # the train is cores * 2**exponent
    mirrored = False
    discarded = 0.0  # relative truncation error of the last pass

    def aim_at(self, target: Sequence[Array], exponent: int = 0) -> None:
        """Make target * 2**exponent the right-hand side b."""
        self.target = core_ops.mirror(target) if self.mirrored else list(target)
        self.overlap = Projection(identity_directions(len(target)), self.tests, self.target)
        # The train is held in the units of b, so that neither can overflow.
        self.cores[0] = self.cores[0] * 2.0 ** max(-200, min(self.exponent - exponent, 200))
        self.exponent = exponent

    def local_target(self, cell: int) -> Array:
        assert self.target is not None
        return self.overlap.apply(cell, self.target[cell])

    def current(self) -> Cores:
        """The train in the order of its cells, less its factor 2**exponent."""
        return core_ops.mirror(self.cores) if self.mirrored else list(self.cores)

    def run(
        self,
        update: Callable[[Any, int], Array],
        truncation: Truncation | None = None,
        after_cell: Callable[[int], None] | None = None,
    ) -> None:
        """One pass over all cells: half a sweep. Without `truncation` the ranks stay (ALS)."""
        last, self.discarded = len(self.cores) - 1, 0.0
        for cell in range(last + 1):
            checkpoint()
            self.cores[cell] = update(self, cell)
            if after_cell is not None:
                after_cell(last - cell if self.mirrored else cell)
            if cell < last:
                self._move_on(cell, update, truncation)
                self._advance(cell)
        self._turn()

    @abstractmethod
    def _move_on(self, cell: int, update: Any, truncation: Any) -> None:
        """Make this core a frame, and pass its weight to the next."""

    def _advance(self, cell: int) -> None:
        """Take the new frame into the environments."""
        self.operator.advance(cell, self.tests[cell], self.cores[cell])
        if self.target is not None:
            self.overlap.advance(cell, self.tests[cell], self.target[cell])

    def _mirror(self) -> None:
        are_one = self.tests is self.cores
        self.cores, self.mirrored = core_ops.mirror(self.cores), not self.mirrored
        self.tests = self.cores if are_one else core_ops.mirror(self.tests)

    def _turn(self) -> None:
        self._mirror()
        self.operator.turn()
        if self.target is not None:
            self.target = core_ops.mirror(self.target)
            self.overlap.turn()
