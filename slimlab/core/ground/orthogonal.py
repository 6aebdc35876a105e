"""A sweep among the states that are orthogonal to some given ones."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from ..support import backend as bk
from ..support.backend import Array, Floats
from ..support.interruption import checkpoint
from ..sweep.alternating import Sweep
from ..sweep.loop import Truncation
from ..sweep.projection import Direction, Projection, identity_directions
from ..trains import core_ops
from ..trains.core_ops import Cores, absorb, columns
from ..trains.tensor_train import TT
from ..trains.train import unchecked

DEPENDENT = 1e-8  # a state this close to the span of the others adds nothing to it
# A given state is forbidden where it keeps this length in the frames. A fainter trace may lie along
# the train itself, and to forbid it would drive the train off its level. Wide frames hold all.
SEEN_IF_NARROW, SEEN_IF_WIDE = 0.3, 1e-6


class Span:
    """The given states. Each has norm 1, and orthonormal rows in all cores but the first."""

    def __init__(self, states: Sequence[Cores]) -> None:
        self.states = states
        # The weights at a cell are the states' parts before it, in one orthonormal basis. Unlike
        # inner products, these keep the digits by which two close states differ.
        parts, self.weights = [bk.ones(1, 1)] * len(states), list[list[Array]]()
        for cores in zip(*states, strict=True):
            checkpoint()
            self.weights.append(parts)
            blocks = [columns(absorb(part, core)) for part, core in zip(parts, cores, strict=True)]
            joint = bk.triangular_factor(bk.concatenate(blocks, axis=1))
            ends = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
            parts = [joint[:, start:end] for start, end in pairwise(ends)]
        _, values, rows = np.linalg.svd(bk.to_numpy(joint), full_matrices=False)
        kept = values > DEPENDENT
        self.mixing: Floats = rows[kept].T / values[kept]  # its columns give an orthonormal basis
        self.dimension = int(kept.sum())

    def coordinates(self, x: TT) -> Floats:
        """Of the part of x inside the span, in its orthonormal basis."""
        return np.array([x.dot(unchecked(TT, state)) for state in self.states]) @ self.mixing

    def combination(self, coordinates: Floats) -> Cores:
        """The train in the span that has these coordinates."""
        factors = (self.mixing @ coordinates).tolist()
        terms = ([f * first, *rest] for f, (first, *rest) in zip(factors, self.states, strict=True))
        return reduce(core_ops.add, terms)


class OrthogonalSweep(Sweep):
    """It carries the given states into its frames, so that an update can stay clear of them.

    With `wide`, the frames are made to hold those states too. Each local problem then offers every
    change of one cell in them, so an excitation can jump to any place, or into another sector.
    """

    def __init__(
        self, directions: Sequence[Direction], guess: Cores, span: Span, *, wide: bool
    ) -> None:
        if wide:  # with weight zero, they change only the frames
            guess = core_ops.add(guess, span.combination(np.zeros(span.dimension)))
        super().__init__(directions, guess)
        self.span, self.wide = span, wide
        self._states = list(span.states)
        identity = identity_directions(len(guess))
        self._overlaps = [Projection(identity, self.cores, state) for state in self._states]

    def forbidden(self, cell: int) -> Floats:
        """The directions of the local space that the given states take up, as orthonormal rows."""
        seen = [
            bk.to_numpy(overlap.apply(cell, state[cell])).ravel()
            for overlap, state in zip(self._overlaps, self._states, strict=True)
        ]
        _, lengths, rows = np.linalg.svd(self.span.mixing.T @ seen, full_matrices=False)
        count = int((lengths > (SEEN_IF_WIDE if self.wide else SEEN_IF_NARROW)).sum())
        return rows[: min(count, rows.shape[1] - 1)]  # an update needs one direction

    def _further_directions(self, cell: int, basis: Array, truncation: Truncation) -> list[Array]:
        """What `basis` lacks of the given states, down to the cutoff."""
        if not self.wide:
            return []
        blocks = []
        for index, (overlap, state) in enumerate(zip(self._overlaps, self._states, strict=True)):
            block = columns(absorb(overlap.left[cell].overlap, state[cell]))
            if self.mirrored:  # the cores ahead are then not orthonormal
                block = block @ self.span.weights[-1 - cell][index].T
            blocks.append(block)
        missing = bk.concatenate(blocks, axis=1)
        left, values, _ = bk.svd(missing - basis @ (basis.T @ missing))
        return [left[:, : int((bk.to_numpy(values) > truncation.cutoff).sum())]]

    def _advance(self, cell: int) -> None:
        super()._advance(cell)
        for overlap, state in zip(self._overlaps, self._states, strict=True):
            overlap.advance(cell, self.cores[cell], state[cell])

    def _turn(self) -> None:
        super()._turn()
        self._states = [core_ops.mirror(state) for state in self._states]
        for overlap in self._overlaps:
            overlap.turn()


def without(rows: Array, core: Array) -> Array:
    """The core less its parts along these orthonormal rows."""
    return core - ((rows @ core.reshape(-1)) @ rows).reshape(core.shape)


class _Clearing:
    """An update that only takes away what is forbidden, unless that is most of the core."""

    shift, scale = 0.0, 1.0

    def __call__(self, sweep: Sweep, cell: int) -> Array:
        assert isinstance(sweep, OrthogonalSweep)
        core = sweep.cores[cell]
        rest = without(bk.asarray(sweep.forbidden(cell)), core)
        return rest if bk.norm(rest) > bk.norm(core) / 2 else core


def cleared(cores: Cores, span: Span) -> Cores:
    """Without the overlap that rounding has left, as far as the same ranks allow."""
    sweep = OrthogonalSweep(identity_directions(len(cores)), cores, span, wide=False)
    sweep.run(_Clearing())
    return sweep.current()
