"""The record of a run as it grows, and the verdict on it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...processes.observables import marginals
from ...support.backend import Floats
from ...trains.tensor_train import TT
from ..markov.mean_field import Rates
from ..results import Check, Run, Verdict
from ..sweep.convergence import residual_check
from .stepping import Step, StepControl

PAPER_LIMIT = 0.05  # on ε_k
TRUNCATION_LIMIT = 0.03  # on the toll station and the cascade, marginals are then good to 0.02


class Record:
    """`rates` is given for a distribution, and `tol` if each step has one to meet."""

    def __init__(self, p0: TT, rates: Rates | None, tol: float | None, by_residual: bool) -> None:
        self.rates, self.tol, self.by_residual = rates, tol, by_residual
        self.times: list[float] = []
        self.states: list[TT] = []
        self.errors: list[float] = []
        self.marginals: list[list[Floats]] = []
        self.totals: list[float] = []
        self.negativity = self.weakest = self.worst = self._pending = 0.0
        self.add_state(0.0, p0)

    def add_step(self, step: Step) -> None:
        """Several steps may lie between two states."""
        self._pending += step.error
        self.weakest = max(self.weakest, step.weakest)
        self.worst = float(np.maximum(self.worst, step.error))  # which, unlike max, keeps a NaN

    def add_state(self, time: float, p: TT) -> None:
        if self.states:
            self.errors.append(self._pending)
            self._pending = 0.0
        self.times.append(time)
        self.states.append(p)
        if self.rates is not None:
            self.totals.append(p.sum())
            self.marginals.append(marginals(p))
            self.negativity = max(self.negativity, -np.concatenate(self.marginals[-1]).min())

    def as_run(
        self, method: str, parameters: Mapping[str, Any], control: StepControl | None
    ) -> Run:
        errors, none = np.array(self.errors), np.zeros(0)
        return Run(
            method=method,
            times=np.array(self.times),
            states=list(self.states),
            residuals=errors if self.by_residual else none,
            truncation_errors=none if self.by_residual else errors,
            verdict=Verdict(tuple(self._checks(control))),
            parameters=parameters,
            _marginals=list(self.marginals),
            _totals=list(self.totals),
        )

    def _checks(self, control: StepControl | None) -> Iterator[Check]:
        remedy = (
            "Use the default method, or a higher rank." if self.by_residual else "Raise the rank."
        )
        if self.rates is not None:
            drift = np.array(self.totals) / self.totals[0] - 1
            drift = np.abs(drift) if self.rates.conserving else drift  # a leak may lose some
            yield Check("drift of total probability", float(drift.max()), 1e-3, remedy)
            yield Check("negative marginal", float(self.negativity), 1e-3, remedy)
        if self.by_residual:
            yield residual_check(self.worst, self.tol or PAPER_LIMIT)
        else:
            # What a bond lacks is no more than was ever cut from it, nor than the last it kept.
            lost = math.fsum(self.errors) / math.sqrt(len(self.states[0].shape))
            yield Check("truncation error", min(lost, self.weakest), TRUNCATION_LIMIT, remedy)
            if self.tol is not None:
                yield Check("truncation in one step", self.worst, self.tol, remedy)
        if control is not None:
            remedy = "Shorter steps did not help; raise the rank."
            yield Check("time-step error", control.error, control.tol, remedy)
