"""What a time scheme offers, and the control of its step size."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

from ...trains.core_ops import Cores
from ...trains.tensor_train import TT

LONGEST_UNCHECKED = 32


class State(NamedTuple):
    """A train in a scheme's own basis: cores * 2**exponent."""

    cores: Cores
    exponent: int


class Step(NamedTuple):
    state: State
    error: float  # the residual or the truncation error, whichever the scheme reports
    weakest: float = 0.0  # where the rank was too low: the last singular value kept, at worst


Tolerance = Callable[[float], float]  # the truncation error allowed in a step of a given size


class Pace(NamedTuple):
    first: float  # the first and the longest step, in units of 1 / the fastest rate
    longest: float
    slack: float  # a step counts as this many times its share of the run ...
    least_share: float  # ... and as no less than this; see StepControl


class Scheme(Protocol):
    name: str
    pace: Pace

    def encode(self, p: TT) -> State: ...
    def decode(self, state: State) -> TT: ...
    def step(self, state: State, tau: float) -> Step: ...


class StepControl:
    """Halves and doubles the steps of a second-order scheme.

    Now and then it takes a step twice, whole and in two halves. They may differ by `tol` times
    (what the step changed + its share of the run). As a Markov process forgets old
    errors, that keeps the error of the run near `tol` or below.
    Steps are an interval over a power of two, which lets a scheme reuse its propagators.
    """

    def __init__(
        self,
        scheme: Scheme,
        distance: Callable[[TT, TT], float],
        rate: float,
        duration: float,
        tol: float,
    ) -> None:
        self.scheme, self.distance, self.duration, self.tol = scheme, distance, duration, tol
        self.unit = 1 / rate if rate else duration
        self.size = scheme.pace.first * self.unit
        self.error = 0.0  # the largest relative error of a step that was accepted
        self._gap, self._wait = 1, 0  # in steps: between checks, and until the next
        self._elapsed, self._checked_size, self._rank_binds = 0.0, 0.0, False

    def _shortest(self) -> float:
        """A rank that is too low passes for a step that is too long, and must not stall the run."""
        scale = self.unit + (self._elapsed if self.scheme.pace.longest == math.inf else 0)
        return scale * math.sqrt(self.tol) * (1 if self._rank_binds else 0.02)

    def cross(self, state: State, interval: float) -> Iterator[tuple[Fraction, Step]]:
        """Step through one interval; yields the share of it that is done."""
        done = Fraction(0)
        while done < 1:
            size = max(self.size, self._shortest())
            share = Fraction(1, 2 ** max(0, math.ceil(math.log2(interval / size) - 1e-9)))
            aligned = done % share == 0
            share = share if aligned else Fraction(1, done.denominator)
            tau = interval * float(share)
            step = self.scheme.step(state, tau)
            self._wait -= 1
            if aligned and (self._wait < 0 or tau > 1.5 * self._checked_size):
                step, error = self._checked(state, step, tau)
                self._rank_binds = step.weakest > 0 and step.error > 1e-6
                if error > self.tol and tau > self._shortest():
                    self.size, self._gap = tau / 2, 1
                    continue
                self.error, self._checked_size = max(self.error, error), tau
                self._wait, self._gap = self._gap, min(2 * self._gap, LONGEST_UNCHECKED)
                longest = min(self.scheme.pace.longest * self.unit, interval)
                if error < self.tol / 5 and 2 * tau <= longest:
                    self.size, self._wait, self._gap = max(self.size, 2 * tau), 0, 1
            state, done, self._elapsed = step.state, done + share, self._elapsed + tau
            yield done, step

    def _checked(self, state: State, whole: Step, tau: float) -> tuple[Step, float]:
        first = self.scheme.step(state, tau / 2)
        second = self.scheme.step(first.state, tau / 2)
        start, coarse, fine = map(self.scheme.decode, (state, whole.state, second.state))
        pace = self.scheme.pace
        share = max(pace.slack * tau / self.duration, pace.least_share)
        allowance = self.distance(start, fine) + share
        error = 4 / 3 * self.distance(coarse, fine) / allowance
        return Step(second.state, first.error + second.error, second.weakest), error
