"""Sweeps that lower the Rayleigh quotient: one-site DMRG."""

import math
from functools import partial

import numpy as np

from ..support import backend as bk
from ..support.backend import Array
from ..sweep import krylov
from ..sweep.alternating import Sweep
from ..sweep.kronecker import kron_sum
from ..sweep.loop import Truncation
from ..sweep.projection import operator_directions
from ..trains.core_ops import Cores
from ..trains.tensor_train import TTOperator
from .orthogonal import OrthogonalSweep, Span, without

DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way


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
            return krylov.lanczos(partial(sweep.operator.apply, cell), sweep.cores[cell])
        values, vectors = bk.eigh(_local_matrix(sweep, cell))
        return values, vectors[:, 0]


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

        return krylov.lanczos(apply, guess)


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
