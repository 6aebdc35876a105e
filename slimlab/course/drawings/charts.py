"""Charts of a run, which several of the lessons' drawings share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...core.support.backend import Array
from ...markov.results import Run
from ...plots.canvas import REFERENCE, edges, heat_map, literal, name
from ...plots.pointing import note
from ...plots.run_charts import end_of, pale_beyond, time_edges
from ...plots.style import BLUE, COLOURS, GREY, RED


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
    borders = time_edges(times), edges(means.shape[1])
    note(heat_map(axes, *borders, means.T, scale[1], unit, scale[0]), x=times)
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


def simulated_marginal(axes: Axes, table: Array, runs: int, colour: str) -> None:
    """With two standard errors. A wide histogram is noisy, so its counts are taken in pairs."""
    width = 2 if table.max() < 0.2 else 1
    starts = np.arange(0, len(table) - width + 1, width)
    shares = np.add.reduceat(table[: starts[-1] + width], starts)
    x, y = starts + (width - 1) / 2, shares / width
    error = 2 * np.sqrt(shares * (1 - shares) / runs) / width
    axes.vlines(x, y - error, y + error, color=colour, lw=1)
    axes.plot(x, y, **{**REFERENCE, "color": colour, "ms": 3})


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
