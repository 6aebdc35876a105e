"""The user's own quantity, which a solver refines until it is relatively right."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.results import Check
from ..core.support import backend as bk
from ..core.support.backend import Array, Floats
from ..core.support.names import Names
from ..core.support.validation import TooLarge
from ..core.trains.tensor_train import TT
from .listed import ListedTT
from .questions.asking import disturbance
from .questions.sums import is_watched, summed
from .remedies import FOR_NOT_FINITE, FOR_WATCHED

WATCHED_ERROR = "watched error"
SUM_ROUNDING = 1e-12  # relative; what the steps on a list may lose of its sum
NOISE_SHARE = 0.1  # of the joint error; larger probabilities were nearly always within 30 %


class Watched(NamedTuple):
    """What is known of the watched quantity."""

    error: float
    coarser: TT | None = None  # the rougher solution that shows that error


class Watch:
    def __init__(self, function: Callable[[TT], Any], sizes: Sequence[int], names: Names) -> None:
        """A first call, on a distribution in which everything is possible, shows any mistake."""
        if not callable(function):
            raise TypeError(
                "watch must be a function of the distribution, such as "
                f"lambda p: sl.probability(p, event), not a {type(function).__name__}"
            )
        self._function, self._names = function, names
        self._shape = self._values(TT.from_vectors([np.full(n, 1 / n) for n in sizes])).shape

    def __call__(self, p: TT) -> Floats:
        """NaN where the quantity has no value, as under a condition that cannot hold yet."""
        try:
            values = self._values(p)
        except TooLarge:
            raise
        except ValueError, ArithmeticError:
            return np.full(self._shape, math.nan)
        if values.shape != self._shape:
            raise ValueError(f"watch gave the shapes {self._shape} and {values.shape}; keep to one")
        return values

    def _values(self, p: TT) -> Floats:
        token = is_watched.set(True)
        try:
            with np.errstate(all="ignore"):
                answer = self._function(p._named(self._names))
        finally:
            is_watched.reset(token)
        values = None if isinstance(answer, TT) else bk.to_numpy(answer)
        if values is None or values.dtype.kind not in "biuf" or not values.size:
            raise TypeError(f"watch must give a number or an array of numbers, not {answer!r:.60}")
        return values.astype(float)

    def error_on_a_list(self, p: ListedTT, rim: Array | None) -> float:
        """The change if the list's error lay on its states, and on the `rim` beyond them.

        With no `rim`, the list holds every state that is possible.
        """
        codes = p._codes if rim is None else np.union1d(p._codes, rim)
        values = np.full(len(codes), p._error * p.sum() / math.sqrt(len(codes)))
        values[codes.searchsorted(p._codes)] += p._values
        found = self(p)
        if rim is not None and not found.all():
            return 1.0
        other = ListedTT(p.shape, codes, values * (1 + SUM_ROUNDING), p._tol)
        return relative_change(found, self._disturbed(other, 1 + SUM_ROUNDING, 0.0))

    def error_from_noise(self, p: TT, noise: float) -> float:
        """The change if every probability were off by this much."""
        if isinstance(p, ListedTT):
            other: TT = ListedTT(
                p.shape, p._codes, p._values + noise * p.sum() / len(p._codes), p._tol
            )
        else:
            other = p + noise * p.sum() * TT.from_vectors([np.full(n, 1 / n) for n in p.shape])
        return relative_change(self(p), self._disturbed(other, 1.0, noise))

    def _disturbed(self, p: TT, scale: float, shift: float) -> Floats:
        token = disturbance.set((scale, shift))
        try:
            return self(p)
        finally:
            disturbance.reset(token)


def relative_change(first: Floats, second: Floats) -> float:
    """The largest of any entry. It is at most 2, which it also is where one has no value."""
    with np.errstate(all="ignore"):
        change = np.abs(first - second) / np.maximum(np.abs(first), np.abs(second))
    return float(np.nan_to_num(np.where(first == second, 0, change), nan=2).max())


def watched_check(values: Floats, error: float, accuracy: float) -> Check:
    if not np.isfinite(values).all():  # two solutions would agree on infinity
        return Check(WATCHED_ERROR, 2.0, accuracy, FOR_NOT_FINITE)
    return Check(WATCHED_ERROR, error, accuracy, FOR_WATCHED)


def note_error(p: TT, error: float, joint_error: float, coarser: TT | None = None) -> TT:
    """Note on a solver's own train how far a question or a later run may trust it."""
    p._noise = max(p._noise, NOISE_SHARE * joint_error if joint_error < 1 else 1.0)
    p._marginal_error, p._coarser = error, coarser
    return p


def noted_errors(p: TT) -> tuple[float, float]:
    """Those of the marginals and of joint questions. They are 0 if no solver has made p."""
    return p._marginal_error, min(max(summed(p).noise / NOISE_SHARE, p._marginal_error), 1.0)
