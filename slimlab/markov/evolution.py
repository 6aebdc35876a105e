"""Time evolution: the arguments, the run, and the verdict on it."""

import copy
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.results import ESTIMATED_ERROR, Check, Move, Verdict, residual_check
from ..core.support import validation
from ..core.support.progress import Progress, report, with_progress
from ..core.support.threads import one_blas_thread
from ..core.trains.tensor_train import TT, TTOperator, matching_tensor, square_operator
from . import arguments, remedies
from .processes.generator import jump_table_of
from .remedies import because
from .results import JOINT_ERROR, Run, with_joint_error
from .structure.boundaries import Caps, leak_remarks
from .time.adaptive import RANK_GAIN
from .time.driven import DrivenProblem
from .time.problem import BY_RESIDUAL, METHODS, Problem
from .time.record import DRIFT_LIMIT, Entry, Goal, Worst
from .watching import Watch, relative_change, watched_check

type Operator = TTOperator | Callable[[float], TTOperator]
PAPER_LIMIT = 0.05  # on ε_k


@with_progress("the time steps")
def evolve(
    A: Operator,
    p0: TT,
    tau: float | Sequence[float] | None = None,
    steps: int | None = None,
    rank: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    *,
    t_end: float | None = None,
    accuracy: float = 0.02,
    step_tol: float = 0.025,
    progress: bool | None = None,
    watch: Callable[[TT], Any] | None = None,
) -> Run:
    """Solve dp/dt = A p from p0, and measure the error.

    Parameters
    ----------
    A : TTOperator or function
        Usually `system.generator()`. Any square operator will do. For rates that change in time,
        give a function that takes the time and returns the operator.
    p0 : TT
        The start, such as `system.point_mass(state)`.
    tau : float or list of float, optional
        The time from one recorded state to the next. The default method divides it as needed.
    steps : int, optional
        How many times to go on by `tau`.
    rank : int, optional
        The highest TT rank. Without it, the solver raises the rank until it meets `accuracy`.
    method : str
        "auto" is exact where few states carry probability. Else it takes "splitting" or "sdirk".
        A method given by name takes `tau` as it is. "implicit_euler" is the paper's, and
        "crank_nicolson" its second-order relative.
    tol : float, optional
        A further bound on each step: on its relative residual, or on what it truncates.
    t_end : float, optional
        The end of the run, in place of `steps`. Without `tau`, the recorded times are chosen.
    accuracy : float
        The largest total variation of any cell's marginal that is accepted. With no `rank`, it also
        holds for a total, a pattern on adjacent cells and a pair of far cells. If p is no
        distribution, it bounds the relative error of p.
    step_tol : float
        A further bound on the part of that error which comes from the time step.
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.
    watch : function, optional
        Gives a number or an array for a distribution, as `lambda p: sl.probability(p, event)` does.
        The solver refines until its relative error at the last time is within `accuracy` too.

    Returns
    -------
    Run
        Its `error` and `joint_error` are the estimates. If a check fails, there is one
        `ConvergenceWarning`.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.models.toll_station(d=8)
    >>> run = sl.evolve(system.generator(), system.point_mass([5] * 8), t_end=2)
    >>> run.converged, run.error < 0.02, run.means.shape[1]
    (True, True, 8)
    """
    goal = _goal(accuracy=accuracy, step_tol=step_tol, tol=tol, rank=rank)
    evolution = _Evolution(
        A, p0, goal, method, False, watch=watch, tau=tau, steps=steps, t_end=t_end
    )
    *_, count = evolution.advance()
    run = evolution.run(count)
    run.verdict._warn_if_failed()
    return run


def iter_evolve(
    A: Operator,
    p0: TT,
    tau: float | Sequence[float] | None = None,
    steps: int | None = None,
    rank: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    *,
    t_end: float | None = None,
    accuracy: float = 0.02,
    step_tol: float = 0.025,
    progress: bool | None = None,
    watch: Callable[[TT], Any] | None = None,
) -> Iterator[Run]:
    """As `evolve`, but yield the run so far. Leave the loop to stop.

    Parameters
    ----------
    A, p0, tau, steps, rank, method, tol, t_end, accuracy, step_tol, progress, watch
        See `evolve`.

    Yields
    ------
    Run
        At the start, and then with one more state each time. Earlier states may have been computed
        again, to meet `accuracy`. There is no warning; each run carries its verdict.

    Examples
    --------
    >>> import slimlab as sl
    >>> system = sl.models.signal_cascade(d=2, n=20)
    >>> for run in sl.iter_evolve(system.generator(), system.point_mass([0, 0]), 1.0, 100):
    ...     if run.means[-1, 0] > 5:
    ...         break
    >>> float(run.times[-1])
    10.0
    """
    goal = _goal(accuracy=accuracy, step_tol=step_tol, tol=tol, rank=rank)
    shown = Progress("the time steps", progress)
    with shown.running():
        evolution = _Evolution(
            A, p0, goal, method, True, watch=watch, tau=tau, steps=steps, t_end=t_end
        )
    return shown.following(map(evolution.run, evolution.advance()))


def _goal(*, accuracy: Any, step_tol: Any, tol: Any, rank: Any) -> Goal:
    goal = Goal(
        accuracy=arguments.accuracy(accuracy),
        step_tol=validation.positive("step_tol", step_tol),
        tol=None if tol is None else validation.positive("tol", tol),
        rank=validation.optional_rank(rank),
    )
    return goal if goal.rank else replace(goal, joint_accuracy=goal.accuracy)


def _step_sizes(tau: Any, steps: Any, t_end: Any) -> list[float]:
    """What the arguments of `evolve` ask for. With `t_end` alone that is one interval."""
    if t_end is not None:
        t_end = validation.positive("t_end", t_end)
        if steps is not None:
            raise ValueError("give steps or t_end, not both")
        if tau is None:
            return [t_end]
        tau = validation.positive("tau", tau)
        whole = math.floor(t_end / tau + 1e-9)
        rest = t_end - whole * tau
        return [tau] * whole + ([rest] if rest > 1e-9 * tau or not whole else [])
    if tau is None:
        raise ValueError("give tau and steps, or t_end to have the steps chosen")
    if isinstance(tau, numbers.Number | str) or getattr(tau, "ndim", None) == 0:
        return [validation.positive("tau", tau)] * validation.integer("steps", steps, 0)
    sizes = [validation.positive("each tau", size) for size in validation.listed("tau", tau)]
    if steps is not None and steps != len(sizes):
        raise ValueError(f"steps is {steps}, but tau lists {len(sizes)} step sizes")
    return sizes


def _problem(A: Any, p0: TT, sizes: list[float], free: bool, goal: Goal) -> Problem:
    if callable(A):
        return DrivenProblem(A, p0, sizes, free, goal.accuracy)
    return Problem(A, p0, sizes, free)


class _Evolution:
    """A run in progress."""

    @one_blas_thread()
    def __init__(
        self,
        A: Operator,
        p0: TT,
        goal: Goal,
        method: str,
        state_by_state: bool,
        *,
        watch: Any,
        **timing: Any,
    ) -> None:
        if not callable(A):
            square_operator("A", A)
            matching_tensor("p0", p0, A)
        validation.instance("p0", p0, TT)
        p0 = copy.copy(p0)  # it is the run's first state, and gets the names
        sizes, free = _step_sizes(**timing), timing["tau"] is None
        method = validation.choice("method", method, METHODS)
        self.parameters = {
            "tau": None if free else sizes[0] if len(set(sizes)) == 1 else list(sizes) or None,
            "steps": None if free else len(sizes),
            "t_end": None if timing["t_end"] is None else float(timing["t_end"]),
            "rank": goal.rank,
            "method": method,
            "tol": goal.tol,
            "step_tol": goal.step_tol,
            "accuracy": goal.accuracy,
        }
        self.problem, self.by_residual = _problem(A, p0, sizes, free, goal), method in BY_RESIDUAL
        A = self.problem.A
        self.names = A._names or p0._names
        if watch is not None:
            if not self.problem.is_distribution:
                raise ValueError("watch needs a generator A and a distribution p0")
            goal = replace(goal, watch=Watch(watch, A.shape, self.names))
        if method != "auto" and not free and goal.rank is None and goal.tol is None:
            goal = replace(goal, tol=self.problem.default_tol(goal.accuracy))
        with validation.enough_memory(A.shape):
            self.goal = goal
            self.integration = self.problem.start(method, goal, state_by_state=state_by_state)
        self.caps = Caps(jump_table_of(A))

    def advance(self) -> Iterator[int]:
        """Pauses at the start and at each recorded time, with the number of those so far."""
        run, count = self.integration, 0
        yield 0
        while count < len(run.record.grid.recorded):
            count += 1
            with one_blas_thread(), validation.enough_memory(self.problem.A.shape):
                run.reach(count)
            grid = run.record.grid
            report(float(grid.ends[grid.recorded[:count][-1]]), float(grid.ends[-1]))
            yield count

    def run(self, count: int) -> Run:
        record = self.integration.record
        shown = record.grid.recorded[:count]
        entries = [record.entries[0], *(record.entries[index + 1] for index in shown.tolist())]
        errors, none = np.array([entry.step_error for entry in entries[1:]]), np.zeros(0)
        known = entries if record.is_distribution else []
        worst, remarks = entries[-1].worst, tuple[str, ...]()
        if record.is_distribution:  # a start in a full cell is the user's choice
            remarks = self.caps.remarks((entry.p, entry.marginals) for entry in entries[1:])
            remarks += leak_remarks(worst.leaked)
        error = joint_error = None
        if record.is_measured:
            error, joint_error = np.maximum(
                (worst.total, worst.joint), record.start_errors
            ).tolist()
        verdict = Verdict(tuple(self._checks(worst, error)), remarks)
        if joint_error is not None:
            remedy = remedies.FOR_START if joint_error > worst.joint else self._joint_remedy()
            check = Check(JOINT_ERROR, joint_error, self.goal.accuracy, remedy)
            verdict = with_joint_error(verdict, check, binding=self.goal.rank is None)
        watched = watched_error = None
        if self.goal.watch:
            watched = np.array([entry.watched for entry in entries])
            watched_error = np.array([e.watched_error + e.inherited_error for e in entries])
            if count == len(record.grid.recorded):
                check = self._watched_check(self.goal.watch, entries[-1])
                watched_error[-1] = check.value
                verdict = replace(verdict, checks=(*verdict.checks, check))
        return Run(
            method=record.method,
            times=np.append(0.0, record.grid.ends[shown]),
            states=[entry.p._named(self.names) for entry in entries],
            residuals=errors if self.by_residual else none,
            truncation_errors=none if self.by_residual else errors,
            verdict=verdict,
            parameters=self.parameters,
            _marginals=[entry.tables for entry in known],
            _totals=[entry.total for entry in known],
            joint_error=joint_error,
            watched=watched,
            watched_error=watched_error,
        )

    def _watched_check(self, watch: Watch, last: Entry) -> Check:
        assert last.watched is not None
        inherited, problem, accuracy = last.inherited_error, self.problem, self.goal.accuracy
        coarser = problem.p0._coarser
        if last.watched_error <= accuracy < last.watched_error + inherited and coarser is not None:
            # The earlier run was watched too. Its coarser answer shows what its noise really does.
            again = _problem(problem.model, coarser, [problem.given.duration], False, self.goal)
            with one_blas_thread():
                other = again.start("auto", self.goal).reach(1).p
            inherited, last.p._coarser = (
                relative_change(last.watched, watch(other)) / RANK_GAIN,
                other,
            )
        check = watched_check(last.watched, last.watched_error + inherited, accuracy)
        if inherited > last.watched_error:
            return replace(check, remedy=remedies.FOR_WATCHED_START)
        if self.integration.record.steps_are_given and check.remedy is remedies.FOR_WATCHED:
            return replace(check, remedy=remedies.FOR_GIVEN_STEPS)
        return check

    def _joint_remedy(self) -> str:
        if self.integration.record.steps_are_given:
            return remedies.FOR_JOINT_ERROR_OF_GIVEN_STEPS
        return remedies.FOR_JOINT_ERROR

    def _checks(self, worst: Worst, error: float | None) -> Iterator[Check]:
        goal, record = self.goal, self.integration.record
        # A simulation needs a process, and tells nothing about any other operator.
        simulate = ", or check with gillespie()" if record.is_distribution else ""
        relax = f"ask for less accuracy{simulate}"
        by_rank = because("The ranks grow too high", relax, Move.LESS_ACCURACY)
        by_step = because("Shorter steps did not help", relax, Move.LESS_ACCURACY)
        if goal.rank:
            by_rank, by_step = remedies.RAISE_RANK, remedies.RAISE_RANK_FOR_STEPS
        if record.method == "exact":
            cause = "The leak is too strong or a rate too fast"
            by_rank = because(cause, f"take an earlier end{simulate}", Move.EARLIER_END)
        if record.steps_are_given:
            by_rank = remedies.FOR_GIVEN_STEPS
        if record.is_distribution:
            if error is not None:
                remedy = by_step if worst.time > worst.rank else by_rank
                remedy = remedies.FOR_START if error > worst.total else remedy
                yield Check(ESTIMATED_ERROR, error, goal.accuracy, remedy)
            yield Check("drift of total probability", worst.drift, DRIFT_LIMIT, by_rank)
            yield Check("negative marginal", worst.negativity, goal.negativity, by_rank)
        if self.by_residual:
            yield residual_check(worst.step_error, goal.tol or PAPER_LIMIT)
            return
        yield Check("truncation error", worst.rank, goal.accuracy, by_rank)
        if goal.tol is not None:
            yield Check("truncation in one step", worst.step_error, goal.tol, by_rank)
        if not record.steps_are_given:
            limit = goal.step_tol if record.is_distribution else min(goal.step_tol, goal.accuracy)
            yield Check("time-step error", worst.time, limit, by_step)
