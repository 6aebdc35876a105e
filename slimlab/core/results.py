"""What the solvers return: the solution, the verdict on it, and the remedy if it fails."""

import inspect
import warnings
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from html import escape
from typing import Any

from .support import markup
from .support.display import Shown
from .support.interruption import watcher
from .trains.tensor_train import TT

ESTIMATED_ERROR = "estimated error"  # the name of the check that `error` reads
# A scan puts a list here, to learn which of its numbers were read from a result that failed.
doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


def note_doubt(reason: str) -> None:
    if (noted := doubts.get()) is not None:
        noted.append(reason)


def levels_to_the_user() -> int:
    """The `stacklevel` of the first caller outside slimlab, for a warning from deep inside."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("slimlab.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level


class ConvergenceWarning(UserWarning):
    """A result failed one of its checks. The message says which, and what to try.

    Examples
    --------
    This turns every such warning into an error.

    >>> import warnings
    >>> import slimlab as sl
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sl.ConvergenceWarning)
    ...     sl.ground_state(sl.models.oscillators(4, 2), rank=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    slimlab.core.results.ConvergenceWarning: Do not trust this result: ...
    """


class Move(Enum):
    """An argument of a solver or a model, and whether to raise (+1) or to lower (-1) it."""

    DEFAULT_METHOD = "method", 0
    HIGHER_RANK = "rank", +1
    SHORTER_STEP = "tau", -1
    LESS_ACCURACY = "accuracy", +1
    LOOSER_TOL = "tol", +1
    MORE_SWEEPS = "max_sweeps", +1
    EARLIER_END = "t_end", -1
    MORE_STATES = "n", +1

    def __init__(self, argument: str, direction: int) -> None:
        self.argument, self.direction = argument, direction


class Remedy(str):
    """The text of a check's remedy or of a remark, with the `moves` that it advises.

    `cause` is what is worth saying to a reader who has controls and no arguments.
    """

    moves: tuple[Move, ...]
    cause: str

    def __new__(cls, text: str, *moves: Move, cause: str = "") -> Remedy:
        remedy = super().__new__(cls, text)
        remedy.moves, remedy.cause = moves, cause
        return remedy


@dataclass(frozen=True)
class Check:
    """One measure of error. It passes when `value` is at most `limit`."""

    name: str
    value: float
    limit: float
    remedy: str

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)  # false for NaN


def residual_check(value: float, limit: float) -> Check:
    text = "Raise rank (or give none, to have it found), or loosen tol."
    return Check("residual", value, limit, Remedy(text, Move.HIGHER_RANK, Move.LOOSER_TOL))


@dataclass(frozen=True)
class Verdict:
    """Whether a result can be trusted, and why. `str(verdict)` says it in a sentence.

    Parameters
    ----------
    checks : tuple
        Each has a `name`, a `value`, a `limit`, `passed` and a `remedy`. `verdict[name]` gives one,
        and `ok` tells whether all passed.
    remarks : tuple of str
        Worth knowing, but no reason to fail.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.ReactionSystem([5], [sl.Reaction(+1, 1.0, name="birth")])
    >>> verdict = sl.evolve(system.generator(), system.point_mass([0]), t_end=4).verdict
    >>> verdict.ok, verdict["estimated error"].limit
    (True, 0.02)
    >>> verdict.remarks[0][:47]
    'Cell 0 is full with a probability of up to 57%,'
    """

    checks: tuple[Check, ...]
    remarks: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def _error(self) -> float | None:
        return next((check.value for check in self.checks if check.name == ESTIMATED_ERROR), None)

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def __str__(self) -> str:
        others = ", ".join(
            f"{c.name} {c.value:.1g}" for c in self.checks if c.name != ESTIMATED_ERROR
        )
        sentence = f"{self._lead()}{': ' * bool(others)}{others}." if self.ok else self._lead()
        return markup.plain(" ".join([sentence, *self.remarks]))

    def _lead(self) -> str:
        failed = [check for check in self.checks if not check.passed]
        if not failed:
            estimate = "" if self._error is None else f"Estimated error {self._error:.2g}. "
            return estimate + "All checks passed"
        reasons = (f"{check.name} {check.value:.3g} (limit {check.limit:g})" for check in failed)
        return f"Do not trust this result: {', '.join(reasons)}. {failed[0].remedy}"

    def _summary(self) -> str:
        return " ".join([self._lead() + "." * self.ok, *self.remarks])

    def _table(self) -> str:
        rows = [
            (c.name, *map(markup.numbers_in, (f"{c.value:.2g}", f"{c.limit:g}")), "✗✓"[c.passed])
            for c in self.checks
        ]
        return markup.table(("check", "value", "limit", ""), rows)

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._summary())}</p>{self._table()}"

    def _warn_if_failed(self) -> None:
        if not self.ok:
            note_doubt(str(self))
        if not self.ok and watcher.get() is None:  # a panel shows the verdict itself
            warnings.warn(str(self), ConvergenceWarning, stacklevel=levels_to_the_user())


class Judged(Shown):
    verdict: Verdict

    @property
    def converged(self) -> bool:
        """Whether it passed all checks."""
        return self.verdict.ok

    @property
    def error(self) -> float | None:
        """The estimate of the largest total variation of any marginal; None if there is none.

        For a `Wait`, it is that of the relative error of the mean.
        """
        return self.verdict._error


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Judged):
    """The answer of `solve`, `stationary`, `leading_mode` or `ground_state`.

    Parameters
    ----------
    value : TT
    residual : float
        The true relative residual of `value`.
    history : tuple of float
        The measure that the solver compares with `tol`, from start to finish.
    verdict : Verdict
        `converged` and `error` are read from it.
    eigenvalue : float, optional
        Of a ground state or a leading mode.
    joint_error : float, optional
        Of a stationary state: as `error`, for a question that spans many cells.
    watched : float or array, optional
        What the function `watch` gives for `value`.
    watched_error : float, optional
        The estimate of its relative error; for an array, the largest.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.ReactionSystem([2] * 12, [sl.Reaction(+1, 1.0), sl.Reaction(-1, 3.0)])
    >>> steady = sl.stationary(system.generator())
    >>> steady.converged, steady.error < 1e-6, round(float(sl.means(steady.value)[0]), 6)
    (True, True, 0.25)
    """

    value: TT
    residual: float
    history: tuple[float, ...]
    verdict: Verdict
    eigenvalue: float | None = None
    joint_error: float | None = field(default=None, kw_only=True)
    watched: Any = field(default=None, kw_only=True)
    watched_error: float | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        eigenvalue = "" if self.eigenvalue is None else f", eigenvalue {self.eigenvalue:.10g}"
        p = self.value
        form = f"of rank {max(p.ranks)}" if p._can_be_formed() else "on a list of states"
        return f"<Solution {form}{eigenvalue}. {self.verdict}>"
