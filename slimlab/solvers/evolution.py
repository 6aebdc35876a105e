"""Time evolution: choose a scheme and take the steps."""

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..processes.observables import marginals
from ..support import validation
from ..trains.core_ops import largest_ranks
from ..trains.tensor_train import TT, TTOperator
from . import arguments
from .markov.mean_field import Rates, survey
from .results import Run
from .time.implicit import CrankNicolson, ImplicitEuler, TwoStage
from .time.record import Record
from .time.splitting import Splitting
from .time.stepping import Scheme, State, Step, StepControl

METHODS = ("auto", "implicit_euler", "crank_nicolson", "splitting", "sdirk")
RESIDUAL_METHODS = {"implicit_euler": ImplicitEuler, "crank_nicolson": CrankNicolson}
STIFF = 2e4  # jumps at the fastest rate within the run; splitting would have to follow them all


def evolve(
    A: TTOperator,
    p0: TT,
    tau: float | Sequence[float] | None = None,
    steps: int | None = None,
    rank: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    *,
    t_end: float | None = None,
    step_tol: float = 0.025,
    progress: bool = False,
) -> Run:
    """Solve dp/dt = A p from p0.

    Parameters
    ----------
    tau, steps, t_end
        One step size with `steps` or `t_end`; or a list of step sizes; or `t_end` alone, to have
        the steps chosen.
    rank, tol
        `rank` caps the TT rank. With none, ranks grow until each step's error is below `tol`.
    method
        "auto" takes "splitting" on a chain and "sdirk" on a ring or at stiff rates, and divides
        a step that is too long for `step_tol`. A method given by name takes the steps as they
        are. "implicit_euler" is the paper's; "crank_nicolson" is its second-order relative.
    progress
        Show a progress bar.
    """
    evolution = _Evolution(A, p0, tau, steps, rank, method, tol, t_end, step_tol)
    for _ in evolution.advance(progress):
        pass
    run = evolution.so_far()
    run.verdict._warn_if_failed()
    return run


def iter_evolve(
    A: TTOperator,
    p0: TT,
    tau: float | Sequence[float] | None = None,
    steps: int | None = None,
    rank: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    *,
    t_end: float | None = None,
    step_tol: float = 0.025,
    progress: bool = False,
) -> Iterator[Run]:
    """As `evolve`, but yield the run so far: at the start and after every step.

    Leave the loop to stop. There is no warning; each run carries its verdict.
    """
    evolution = _Evolution(A, p0, tau, steps, rank, method, tol, t_end, step_tol)
    return (evolution.so_far() for _ in evolution.advance(progress))


def _intervals(tau: Any, steps: Any, t_end: Any) -> list[float]:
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


def _looks_like_a_distribution(p: TT) -> bool:
    return 0 < p.sum() < math.inf and min(table.min() for table in marginals(p)) > -0.05


def _marginal_distance(first: TT, second: TT) -> float:
    pairs = zip(marginals(first), marginals(second), strict=True)
    return max(float(np.abs(a - b).sum()) for a, b in pairs) / 2


def _relative_distance(first: TT, second: TT) -> float:
    return (first - second).norm() / (max(first.norm(), second.norm()) or 1)


def _default_tol(A: TTOperator, rates: Rates) -> float:
    if max(largest_ranks(A.shape, 33)) <= 32:  # the full rank is cheap
        return 1e-10
    return 1e-5 if rates.far_apart else 1e-3


def _scheme(
    A: TTOperator, method: str, rates: Rates | None, rank: int | None, tol: float, duration: float
) -> Scheme:
    if method in RESIDUAL_METHODS:
        return RESIDUAL_METHODS[method](A, rank, tol)
    cap = rank or arguments.RANK_LIMIT

    def allowed(tau: float) -> float:
        # Less for short steps, or a correlation would be cut off each time before it could grow.
        return tol * min(0.5, 100 * tau / duration)

    mild = rates is not None and (method == "splitting" or rates.fastest * duration <= STIFF)
    if method != "sdirk" and mild and (splitting := Splitting.attempt(A, cap, allowed)):
        return splitting
    if method == "splitting":
        raise ValueError(
            'method "splitting" needs a distribution p0 and the SLIM generator of a chain '
            'with small enough cells; use method="auto"'
        )
    return TwoStage(A, rates, cap, allowed)


class _Evolution:
    """A run in progress."""

    def __init__(
        self,
        A: TTOperator,
        p0: TT,
        tau: Any,
        steps: Any,
        rank: int | None,
        method: str,
        tol: float | None,
        t_end: float | None,
        step_tol: float,
    ) -> None:
        arguments.square_operator("A", A)
        arguments.matching_tensor("p0", p0, A)
        self.intervals, self.free_steps = _intervals(tau, steps, t_end), tau is None
        rank, method = validation.optional_rank(rank), validation.choice("method", method, METHODS)
        tol = None if tol is None else validation.positive("tol", tol)
        step_tol = validation.positive("step_tol", step_tol)
        if self.free_steps and method in RESIDUAL_METHODS:
            raise ValueError(f'method "{method}" needs tau; only the others choose their steps')
        sizes = [] if self.free_steps else self.intervals
        self.parameters = {
            "tau": sizes[0] if len(set(sizes)) == 1 else list(sizes) or None,
            "steps": None if self.free_steps else len(sizes),
            "t_end": None if t_end is None else float(t_end),
            "rank": rank,
            "method": method,
            "tol": tol,
            "step_tol": step_tol,
        }
        surveyed, duration = survey(A), math.fsum(self.intervals)
        tol = _default_tol(A, surveyed) if tol is None and rank is None else tol
        rates = surveyed if surveyed.markov and _looks_like_a_distribution(p0) else None
        self.scheme = _scheme(A, method, rates, rank, tol or 1e-13, duration)
        self.record = Record(p0, rates, tol, by_residual=method in RESIDUAL_METHODS)
        self.control = None
        if self.intervals and (method == "auto" or self.free_steps):
            distance = _marginal_distance if rates else _relative_distance
            self.control = StepControl(self.scheme, distance, surveyed.fastest, duration, step_tol)

    def advance(self, progress: bool) -> Iterator[None]:
        """Pauses at the start, and after each state that it records."""
        from tqdm.auto import tqdm  # imported late, as in a notebook it loads ipywidgets

        ends = np.cumsum(np.array(self.intervals, dtype=np.longdouble)).astype(float).tolist()
        layout = "{l_bar}{bar}| t = {n:.3g} of {total:.3g} [{elapsed}<{remaining}]"
        with tqdm(total=max(ends, default=1), disable=not progress, bar_format=layout) as bar:
            yield
            state = self.scheme.encode(self.record.states[0])
            for interval, end in zip(self.intervals, ends, strict=True):
                for done, step in self._cross(state, interval):
                    state = step.state
                    self.record.add_step(step)
                    if done == 1 or self.free_steps:
                        self.record.add_state(end * float(done), self.scheme.decode(state))
                        bar.update(end * float(done) - bar.n)
                        yield

    def _cross(self, state: State, interval: float) -> Iterator[tuple[Any, Step]]:
        if self.control is not None:
            return self.control.cross(state, interval)
        return iter([(1, self.scheme.step(state, interval))])

    def so_far(self) -> Run:
        return self.record.as_run(self.scheme.name, self.parameters, self.control)
