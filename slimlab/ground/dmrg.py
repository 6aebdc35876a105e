"""One-site DMRG: sweeps that lower the Rayleigh quotient.

For an excited level, they keep to the states that are orthogonal to some given ones.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..core.als import Sweep, Truncation
from ..core.environments import Direction, Projection, identity_directions, operator_directions
from ..core.support import backend as bk
from ..core.support.backend import ROUNDING, Array, Floats
from ..core.support.interruption import checkpoint
from ..core.trains import core_ops
from ..core.trains.core_ops import Cores, absorb, columns, kron_sum
from ..core.trains.tensor_train import TT, TTOperator
from ..core.trains.train import unchecked

DEPENDENT = 1e-8  # a state this close to the span of the others adds nothing to it
# A given state is forbidden where it keeps this length in the frames. A fainter trace may lie along
# the train itself, and to forbid it would drive the train off its level. Wide frames hold all.
SEEN_IF_NARROW, SEEN_IF_WIDE = 0.3, 1e-6
LANCZOS_STEPS = 14
DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way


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


class EigenUpdate:
    """The lowest eigenvector at one cell. With shift = -λ, AMEn follows its residual."""

    shift, scale = 0.0, 1.0
    size = 0.0  # the largest local eigenvalue seen, in magnitude

    def __call__(self, sweep: Sweep, cell: int) -> Array:
        values, vector = self._lowest(sweep, cell)
        self.shift, self.size = -float(values[0]), max(self.size, bk.largest(values))
        return vector.reshape(sweep.cores[cell].shape)

    def _lowest(self, sweep: Sweep, cell: int) -> tuple[Array, Array]:
        if math.prod(sweep.cores[cell].shape) > DENSE:
            return self._by_lanczos(partial(sweep.operator.apply, cell), sweep.cores[cell])
        values, vectors = bk.eigh(_local_matrix(sweep, cell))
        return values, vectors[:, 0]

    def _by_lanczos(self, apply: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
        """The outer Ritz values, and the lowest one's vector, after one cycle of `eigsh`.

        The frames are about to change, so it is not worth converging. The next half-sweep goes on.
        """
        image, length = apply(guess), bk.norm(guess)
        mean = bk.inner(guess, image) / length**2
        if bk.norm(image - mean * guess) <= ROUNDING * bk.norm(image):
            return np.array([mean]), guess / length
        # ARPACK may begin by applying the operator, which would wipe out an eigenvalue near zero.
        shift, start = 2 * bk.norm(image) / length + self.size, bk.to_numpy(guess).ravel()

        def shifted(vector: Floats) -> Floats:
            moved = apply(bk.asarray(vector.reshape(guess.shape)))
            return bk.to_numpy(moved).ravel() - shift * vector

        operator = LinearOperator((len(start), len(start)), shifted, dtype=float)
        # ARPACK draws a new vector where its space runs out, so it needs a seed.
        values, vectors = eigsh(
            operator, 2, which="BE", v0=start, ncv=LANCZOS_STEPS, tol=math.inf, rng=0
        )
        return values + shift, bk.asarray(vectors[:, 0])


class OrthogonalUpdate(EigenUpdate):
    """The same, within the part of the local space that the given states leave free.

    Lanczos sees only levels that its guess has a part in. So the guess gets `noise`, relative to
    its norm. The default is just enough to leave a guess that is wholly forbidden.
    """

    def __init__(self, noise: float = 1e-9) -> None:
        self.random, self.noise = np.random.default_rng(0), noise

    def _lowest(self, sweep: Sweep, cell: int) -> tuple[Array, Array]:
        assert isinstance(sweep, OrthogonalSweep)
        guess, forbidden = sweep.cores[cell], sweep.forbidden(cell)
        if math.prod(guess.shape) <= DENSE:
            free = bk.asarray(np.linalg.qr(forbidden.T, "complete")[0][:, len(forbidden) :])
            values, vectors = bk.eigh(free.T @ _local_matrix(sweep, cell) @ free)
            return values, free @ vectors[:, 0]
        allowed = partial(without, bk.asarray(forbidden))
        noise = bk.asarray(self.random.standard_normal(tuple(guess.shape)))
        guess = allowed(guess + self.noise * bk.norm(guess) / bk.norm(noise) * noise)
        # The forbidden directions get a high eigenvalue, or rounding errors would grow into them.
        high = bk.norm(sweep.operator.apply(cell, guess)) / bk.norm(guess)

        def apply(core: Array) -> Array:
            free = allowed(core)
            return allowed(sweep.operator.apply(cell, free)) + high * (core - free)

        return self._by_lanczos(apply, guess)


def _local_matrix(sweep: Sweep, cell: int) -> Array:
    return kron_sum(*sweep.operator.left[cell].factors(sweep.operator.right[cell]))


class Descent:
    """Sweeps from one start; with a `span`, among the states orthogonal to it."""

    def __init__(
        self, H: TTOperator, cores: Cores, rank: int, span: Span | None = None, *, wide: bool = True
    ) -> None:
        directions = operator_directions(H)
        if span is None:
            self.sweep, self.update = Sweep(directions, cores), EigenUpdate()
        else:
            self.sweep = OrthogonalSweep(directions, cores, span, wide=wide)
            self.update = OrthogonalUpdate()
        self.rank, self.eigenvalue, self.unit = rank, 0.0, 1.0
        self.history: list[float] = []

    def step(self, cutoff: float) -> None:
        self.sweep.run(self.update, Truncation(cutoff, self.rank, enrich=4))
        previous, self.eigenvalue = self.eigenvalue, -self.update.shift
        # An eigenvalue near zero is measured against the rest of the spectrum.
        self.unit = max(abs(self.eigenvalue), 1e-3 * self.update.size) or 1.0
        self.history.append(abs(self.eigenvalue - previous) / self.unit)

    def settle(self, cutoff: float, tol: float, passes: int) -> None:
        """Step until the eigenvalue changes by at most `tol`, or the history holds `passes`."""
        self.step(cutoff)
        while self.history[-1] > tol and len(self.history) < passes:
            self.step(cutoff)
