"""Charts of a run, which several pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.support.backend import Array
from ..core.support.markup import power_of_ten
from ..markov.results import Run
from .canvas import REFERENCE, edges, error_curve, heat_map, legend, literal, name
from .style import BLUE, COLOURS, GREY, RED

BY_RESIDUAL = "implicit_euler", "crank_nicolson"
HIGHEST_RESIDUAL = 100  # per cent; a step that is further off is drawn there


def nearest(times: Any, time: float) -> int:
    return int(np.abs(np.asarray(times) - time).argmin())


def marked(count: int, most: int = 11) -> slice:
    """Which points of an independent answer get a mark along a curve."""
    return slice(None, None, -(-count // most))


def end_of(run: Run) -> float:
    end, tau, steps = (run.parameters[key] for key in ("t_end", "tau", "steps"))
    return float(end or (sum(tau) if isinstance(tau, list) else tau * steps))


def pale_beyond(axes: Axes, run: Run, times: Any) -> Array:
    """Which of a preview's times the run has not reached. They get a pale veil."""
    later = np.asarray(times) > run.times[-1] * (1 + 1e-9)
    if later.any():
        axes.axvspan(run.times[-1], times[-1], color="white", alpha=0.35, lw=0, zorder=2)
    return later


def means_over_time(
    axes: Axes,
    result: Any,
    cell: str,
    unit: str,
    scale: tuple[float, float],
    time: float | None = None,
) -> None:
    """The times that the run has not reached are filled in from the result's preview, if any."""
    run, preview = result.run, getattr(result, "preview", None)
    times, means, title = run.times, run.means, f"Mean {unit}"
    if preview is not None and (later := pale_beyond(axes, run, preview.times)).any():
        times = np.append(times, np.asarray(preview.times)[later])
        means = np.vstack([means, preview.means[later]])
        title += " (pale: preview)"
    borders = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    heat_map(axes, borders, edges(means.shape[1]), means.T, scale[1], unit).set_clim(*scale)
    axes.set_xlim(0, end_of(run))
    if time is not None:
        axes.axvline(time, color="white", ls="--", lw=1.5)
    name(axes, title, "time", cell, "y")


def range_of_means(result: Any) -> tuple[float, float]:
    """In whole numbers. With the preview's, so that a colour scale stands still during the run."""
    sources = result.run, getattr(result, "preview", None)
    means = np.vstack([source.means for source in sources if source is not None])
    means = np.clip(means, 0, max(result.run.states[0].shape) - 1)
    low = np.floor(means.min() + 0.01)
    return low, max(low + 1, np.ceil(means.max() - 0.01))


def means_against_gillespie(
    axes: Axes, run: Run, step: int, simulation: Any, cell: str, unit: str
) -> None:
    means = run.means[step]
    axes.plot(means, color=BLUE, marker=".", label="TT")
    if simulation is not None:
        index = nearest(simulation.times, run.times[step])
        if np.isclose(simulation.times[index], run.times[step]):
            reference, errors = simulation.means[index], 2 * simulation.mean_errors[index]
            axes.vlines(
                range(len(means)), reference - errors, reference + errors, color="black", lw=1
            )
            axes.plot(reference, label="Gillespie", **{**REFERENCE, "ms": 3})
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.1, high + 0.1)
    name(axes, f"Means at t = {run.times[step]:.4g}", cell, unit, "x")
    legend(axes)


def simulated_marginal(axes: Axes, table: Array, runs: int, colour: str) -> None:
    """With two standard errors. A wide histogram is noisy, so its counts are taken in pairs."""
    width = 2 if table.max() < 0.2 else 1
    starts = np.arange(0, len(table) - width + 1, width)
    shares = np.add.reduceat(table[: starts[-1] + width], starts)
    x, y = starts + (width - 1) / 2, shares / width
    error = 2 * np.sqrt(shares * (1 - shares) / runs) / width
    axes.vlines(x, y - error, y + error, color=colour, lw=1)
    axes.plot(x, y, **{**REFERENCE, "color": colour, "ms": 3})


def step_errors(axes: Axes, run: Run, time: str = "time", least: float = 1e-8) -> None:
    if run.method in BY_RESIDUAL:
        shown = np.minimum(100 * np.nan_to_num(run.residuals, nan=1e3), HIGHEST_RESIDUAL)
        axes.plot(run.times[1:], shown)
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


def total_probability(axes: Axes, run: Run) -> None:
    totals = run.total_probability
    axes.axhline(1, color=GREY, ls=":")
    axes.plot(run.times, totals, color=BLUE if np.allclose(totals, 1, atol=1e-3) else RED)
    axes.set(xlim=(0, end_of(run)), ylim=(0, max(2.1, 1.1 * totals.max())))
    name(axes, "Total probability", "time", "sum of p")


def shares(
    axes: Axes, x: Any, tables: Any, names: Sequence[str] | None = None, **style: Any
) -> None:
    """A curve for each state, from an array (x, state). `names` go into the legend."""
    for state, column in enumerate(np.transpose(tables)):
        label = literal(names[state]) if names and state < len(COLOURS) else None
        axes.plot(x, column, label=label, **{**style, "color": COLOURS[state % len(COLOURS)]})
    axes.set_ylim(-0.05, 1.05)
    axes.set_yticks([0, 0.5, 1])
