"""exp(t A) of a generator by uniformisation: a Poisson number of steps of a discrete chain.

Its series has no negative term, so a slow rate keeps its digits beside any fast one.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import blas

from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint

LONGEST_SERIES = 650.0  # mean number of jumps; exp(-jumps) must not underflow
SHORTEST_SERIES = 0.25  # the same, for a step that is then squared
NEGLIGIBLE = 1e-20  # the Poisson weights from this one on add up to less than rounding


class Uniformized:
    """The generator may be sparse or dense, and may leak."""

    def __init__(self, generator: Any, identity: Any) -> None:
        exits = np.abs(generator.diagonal())
        self.rate = float(exits.max()) or 1.0
        self.jump = identity + generator / self.rate
        self.conserving = bool((np.abs(generator.sum(axis=0)) <= 1e-13 * exits).all())

    def products(self, time: float) -> float:
        """About how many products of matrix and vector `apply` takes."""
        jumps = self.rate * time
        return jumps + 9 * math.sqrt(jumps * max(jumps / LONGEST_SERIES, 1)) + 10

    def apply(self, start: Floats, time: float, tolerance: float = NEGLIGIBLE) -> Floats:
        pieces = math.ceil(self.rate * time / LONGEST_SERIES)
        for _ in range(pieces):
            jumps, count = self.rate * time / pieces, 0
            weight = math.exp(-jumps)
            total = (weight * start).ravel()
            while count < jumps or weight > min(tolerance, NEGLIGIBLE):
                checkpoint()
                count += 1
                start, weight = self.jump @ start, weight * jumps / count
                total = blas.daxpy(start.ravel(), total, a=weight)
            start = total.reshape(start.shape)
        return start

    def squarings(self, time: float) -> int:
        return max(math.ceil(math.log2(self.rate * time / SHORTEST_SERIES)), 0)

    def matrix(self, time: float, tolerance: float = NEGLIGIBLE) -> Floats:
        squarings = self.squarings(time)
        propagator = self.apply(np.eye(self.jump.shape[0]), time / 2**squarings, tolerance)
        for _ in range(squarings):
            propagator = self.squared(propagator)
        return propagator

    def squared(self, propagator: Floats) -> Floats:
        checkpoint()
        propagator = propagator @ propagator
        propagator[propagator < 1e-150] = 0  # their products would be denormal, and slow
        if self.conserving:  # or each squaring would double the rounding error
            propagator /= propagator.sum(axis=0)
        return propagator
