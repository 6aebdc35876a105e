"""Sweeps that lower the Rayleigh quotient: one-site DMRG."""

import math
from functools import partial

from ...support import backend as bk
from ...support.backend import Array
from ...trains.core_ops import Cores
from ...trains.tensor_train import TTOperator
from . import krylov
from .alternating import Sweep, Truncation
from .projection import kron_sum, operator_directions

DENSE = 64  # up to this many unknowns, a full eigendecomposition is the cheaper way


class EigenUpdate:
    """The lowest eigenvector at one cell. With shift = -λ, AMEn follows its residual."""

    shift, scale = 0.0, 1.0
    size = 0.0  # the largest local eigenvalue seen, in magnitude

    def __call__(self, sweep: Sweep, cell: int) -> Array:
        guess = sweep.cores[cell]
        if math.prod(guess.shape) <= DENSE:
            factors = sweep.operator.left[cell].factors(sweep.operator.right[cell])
            values, vectors = bk.eigh(kron_sum(*factors))
            vector = vectors[:, 0]
        else:
            values, vector = krylov.lanczos(partial(sweep.operator.apply, cell), guess)
        self.shift, self.size = -float(values[0]), max(self.size, bk.largest(values))
        return vector.reshape(guess.shape)


class Descent:
    """Sweeps from one start."""

    def __init__(self, H: TTOperator, cores: Cores, rank: int) -> None:
        self.sweep, self.update = Sweep(operator_directions(H), cores), EigenUpdate()
        self.rank, self.eigenvalue, self.unit = rank, 0.0, 1.0
        self.history: list[float] = []

    def step(self, cutoff: float) -> None:
        self.sweep.run(self.update, Truncation(cutoff, self.rank, enrich=4))
        previous, self.eigenvalue = self.eigenvalue, -self.update.shift
        # An eigenvalue near zero is measured against the rest of the spectrum.
        self.unit = max(abs(self.eigenvalue), 1e-3 * self.update.size) or 1.0
        self.history.append(abs(self.eigenvalue - previous) / self.unit)
