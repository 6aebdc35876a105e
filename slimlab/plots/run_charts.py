"""Charts of a run, which several pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.support.backend import Array
from ..core.support.markup import power_of_ten
from ..markov.results import Run
from .canvas import error_curve, legend, name
from .pointing import note
from .style import RED

BY_RESIDUAL = "implicit_euler", "crank_nicolson"
HIGHEST_RESIDUAL = 100  # per cent; a step that is further off is drawn there


def nearest(times: Any, time: float) -> int:
    return int(np.abs(np.asarray(times) - time).argmin())


def marked(count: int, most: int = 11) -> slice:
    """Which points of an independent answer get a mark along a curve."""
    return slice(None, None, -(-count // most))


def end_of(run: Run) -> float:
    end, tau, steps = (run.parameters.get(key) for key in ("t_end", "tau", "steps"))
    planned = end or (sum(tau) if isinstance(tau, list) else (tau or 0) * (steps or 0))
    return float(planned or run.times[-1] or 1)


def time_edges(times: Array) -> Array:
    """Of a heat map's columns, one for each time."""
    return np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])


def not_reached(run: Run, times: Any) -> Array:
    return np.asarray(times) > run.times[-1] * (1 + 1e-9)


def pale_beyond(axes: Axes, run: Run, times: Any) -> Array:
    """Which of a preview's times the run has not reached. They are drawn pale."""
    if (later := not_reached(run, times)).any():
        axes.axvspan(run.times[-1], times[-1], color="white", alpha=0.35, lw=0, zorder=2)
    return later


def step_errors(axes: Axes, run: Run, time: str = "time", least: float = 1e-8) -> None:
    if run.method in BY_RESIDUAL:
        shown = np.minimum(100 * np.nan_to_num(run.residuals, nan=1e3), HIGHEST_RESIDUAL)
        note(axes.plot(run.times[1:], shown)[0], y=100 * run.residuals)
        axes.axhline(5, color=RED, ls="--", label="paper's 5 %")
        axes.set_ylim(0, max(7.5, 1.1 * shown.max(initial=0)))
        off_scale = " (cut off at 100 %)" * bool((shown == HIGHEST_RESIDUAL).any())
        name(axes, f"Residual εₖ{off_scale}", time, "per cent")
        legend(axes)
    else:
        error_curve(axes, run.times[1:], run.truncation_errors, least, 1)
        if len(run.truncation_errors) and run.truncation_errors.max() < least:
            below = f"below {power_of_ten(round(np.log10(least)))}"
            axes.text(0.5, 0.15, below, ha="center", transform=axes.transAxes)
        name(axes, "Truncation error", time, "in each step")
    axes.set_xlim(0, end_of(run))
