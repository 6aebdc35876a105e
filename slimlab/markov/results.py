"""What `evolve` and `first_passage` return, and the checks that only distributions have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.results import Check, Judged, Verdict
from ..core.support.backend import Floats
from ..core.trains.tensor_train import TT
from .questions.sums import summed

CHANGE_WITH_RANK = "change with rank"
JOINT_ERROR = "joint error"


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


@dataclass(frozen=True, eq=False, repr=False)
class Wait(Judged):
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
class Run(Judged):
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
        last = self.states[-1]
        form = f"rank {max(last.ranks)}" if last._can_be_formed() else "on a list of states"
        return (
            f"<Run by {self.method}: {len(self.times) - 1} steps to t = {self.times[-1]:g}, "
            f"{form}. {self.verdict}>"
        )
