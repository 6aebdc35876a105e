"""What the solvers return, and the verdict on it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from ..processes.observables import marginals
from ..support import markup
from ..support.backend import Floats
from ..support.interruption import watcher
from ..trains.tensor_train import TT


class ConvergenceWarning(UserWarning):
    """A result failed one of its checks. The message says which, and what to try."""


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
    """Whether a result can be trusted, and why. `str(verdict)` says it in a sentence."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        return all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def __str__(self) -> str:
        failed = [check for check in self.checks if not check.passed]
        if not failed:
            passed = (f"{check.name} {check.value:.1g}" for check in self.checks)
            return "All checks passed: " + ", ".join(passed) + "."
        reasons = (f"{check.name} {check.value:.3g} (limit {check.limit:g})" for check in failed)
        return f"Do not trust this result: {', '.join(reasons)}. {failed[0].remedy}"

    def _repr_html_(self) -> str:
        rows = [
            (check.name, f"{check.value:.2g}", f"{check.limit:g}", "✓" if check.passed else "✗")
            for check in self.checks
        ]
        summary = "All checks passed." if self.ok else str(self)
        return f"<p>{escape(summary)}</p>" + markup.table(("check", "value", "limit", ""), rows)

    def _warn_if_failed(self) -> None:
        if not self.ok and watcher.get() is None:  # a panel shows the verdict itself
            warnings.warn(str(self), ConvergenceWarning, stacklevel=3)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The answer of `solve`, `stationary` or `ground_state`.

    `residual` is the true relative residual of `value`. `history` follows the measure that the
    solver compares with `tol`, from start to finish.
    """

    value: TT
    residual: float
    history: tuple[float, ...]
    verdict: Verdict
    eigenvalue: float | None = None

    @property
    def converged(self) -> bool:
        return self.verdict.ok

    def __repr__(self) -> str:
        eigenvalue = "" if self.eigenvalue is None else f", eigenvalue {self.eigenvalue:.10g}"
        return f"<Solution of rank {max(self.value.ranks)}{eigenvalue}. {self.verdict}>"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The states of a system over time.

    `method` is the scheme that was used. `residuals` holds the paper's ε_k, one a step, for
    implicit Euler and Crank-Nicolson; the other schemes fill `truncation_errors` instead.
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

    @property
    def converged(self) -> bool:
        return self.verdict.ok

    @property
    def total_probability(self) -> Floats:
        """The sum of each state. No solver rescales it."""
        return np.array(self._totals or [state.sum() for state in self.states])

    @property
    def marginals(self) -> list[Sequence[Floats]]:
        """For each time, the distribution of each cell."""
        return list(self._marginals) or [marginals(state) for state in self.states]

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
