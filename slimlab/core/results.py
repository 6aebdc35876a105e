"""What the solvers return, and the verdict on it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np

from ..markov.questions.sums import summed
from .support import markup
from .support.backend import Floats
from .support.interruption import watcher
from .support.warning import ConvergenceWarning
from .trains.tensor_train import TT

CHANGE_WITH_RANK = "change with rank"
ESTIMATED_ERROR = "estimated error"  # the name of the check that `error` reads
JOINT_ERROR = "joint error"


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

    def _repr_html_(self) -> str:
        rows = [
            (check.name, f"{check.value:.2g}", f"{check.limit:g}", "✓" if check.passed else "✗")
            for check in self.checks
        ]
        summary = " ".join([self._lead() + "." * self.ok, *self.remarks])
        return f"<p>{escape(summary)}</p>" + markup.table(("check", "value", "limit", ""), rows)

    def _warn_if_failed(self, wrappers: int = 0) -> None:
        if not self.ok and watcher.get() is None:  # a panel shows the verdict itself
            warnings.warn(str(self), ConvergenceWarning, stacklevel=3 + wrappers)


def with_joint_error(verdict: Verdict, check: Check, *, binding: bool) -> Verdict:
    """Where the user has given a rank, the joint error is only worth a remark."""
    if binding:
        return replace(verdict, checks=(*verdict.checks, check))
    if check.passed or not verdict.ok:
        return verdict
    remark = (
        "Each cell by itself is within the accuracy, but answers that span many cells, "
        f"such as a total, may be off by {min(check.value, 1):.2g}."
    )
    return replace(verdict, remarks=(*verdict.remarks, remark))


class _Judged:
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
class Solution(_Judged):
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
        return f"<Solution of rank {max(self.value.ranks)}{eigenvalue}. {self.verdict}>"


@dataclass(frozen=True, eq=False, repr=False)
class Wait(_Judged):
    """The answer of `first_passage`.

    Parameters
    ----------
    mean : float
        The mean time until the event first holds. It is infinite if the event may never come.
    times : array, optional
    survival : array, optional
        For each of the `times`, the probability that the event has not come yet.
    verdict : Verdict
        `converged` and `error` are read from it.

    Examples
    --------
    >>> import slimlab as sl
    >>> decay = sl.ReactionSystem([2], [sl.Reaction(-1, 0.5)])
    >>> wait = sl.first_passage(decay, [1], {0: 0}, times=[0, 2])
    >>> wait.mean, wait.survival.round(3).tolist(), wait.converged
    (2.0, [1.0, 0.368], True)
    """

    mean: float
    times: Floats | None
    survival: Floats | None
    verdict: Verdict

    def __repr__(self) -> str:
        return f"<Wait with the mean {self.mean:.6g}. {self.verdict}>"


@dataclass(frozen=True, eq=False, repr=False)
class Run(_Judged):
    """The states of a system over time.

    Parameters
    ----------
    method : str
        The scheme that was used.
    times : array
    states : list of TT
        One for each time. `marginals`, `means` and `total_probability` describe them.
    residuals : array
        The paper's ε_k, one a step, for implicit Euler and Crank-Nicolson.
    truncation_errors : array
        For the other schemes: the most that a step cut off, on the way to each time.
    verdict : Verdict
        `converged` and `error` are read from it.
    parameters : dict
        The arguments of `evolve`, and any that were saved with the run.
    joint_error : float, optional
        As `error`, for a question that spans many cells: a total, a pattern or a far pair.
    watched : array, optional
        What the function `watch` gives at each time; NaN where it has no value.
    watched_error : array, optional
        The estimate of its relative error at each time. Only the last is held to `accuracy`.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.models.signal_cascade(d=2, n=20)
    >>> run = sl.evolve(system.generator(), system.point_mass([0, 0]), tau=5, steps=2)
    >>> run.times.tolist(), run.means[:, 0].round(2).tolist()
    ([0.0, 5.0, 10.0], [0.0, 2.95, 5.03])
    """

    method: str
    times: Floats
    states: Sequence[TT]
    residuals: Floats
    truncation_errors: Floats
    verdict: Verdict
    parameters: Mapping[str, Any]
    _marginals: Sequence[Sequence[Floats]] = field(default=())
    _totals: Sequence[float] = field(default=())
    joint_error: float | None = field(default=None, kw_only=True)
    watched: Floats | None = field(default=None, kw_only=True)
    watched_error: Floats | None = field(default=None, kw_only=True)

    @property
    def total_probability(self) -> Floats:
        """The sum of each state. No solver rescales it."""
        return np.array(self._totals or [state.sum() for state in self.states])

    @property
    def marginals(self) -> list[Sequence[Floats]]:
        """For each time, the distribution of each cell."""
        return list(self._marginals) or [summed(state).marginals() for state in self.states]

    @property
    def means(self) -> Floats:
        """The mean state of each cell, with shape (times, cells)."""
        tables = self.marginals
        sizes = [len(table) for table in tables[0]]
        weighted = np.array([np.concatenate(row) for row in tables])
        weighted *= np.concatenate([np.arange(size) for size in sizes])
        return np.add.reduceat(weighted, np.cumsum([0, *sizes[:-1]]), axis=1)

    def __repr__(self) -> str:
        return (
            f"<Run by {self.method}: {len(self.times) - 1} steps to t = {self.times[-1]:g}, "
            f"rank {max(self.states[-1].ranks)}. {self.verdict}>"
        )
