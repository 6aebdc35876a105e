"""A few cells that count, such as a gene and its protein, each on axes of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.support.backend import Array
from ..markov.processes.system import ReactionSystem
from ..markov.questions.observables import marginals
from . import run_charts as charts
from .canvas import NARROWEST_PLOT, REFERENCE, PictureFigure, grid, key_below, name, size_of
from .style import BLUE, GREY, ORANGE
from .tables import Table, size_tables

MOST_UNEQUAL, MOST_EQUAL = 8, 3  # cells; more are better seen side by side, as a lattice
LOWEST_ROW = 135  # pixels
MOST_BARS = 25  # wider distributions are drawn as curves
MOST_MARKS = 25  # of an independent answer along a distribution
UNSEEN = 1e-3  # of a distribution's peak: its axis ends where it stays below that


def suits(system: ReactionSystem) -> bool:
    most = MOST_EQUAL if len(set(system.sizes)) == 1 else MOST_UNEQUAL
    return system.state_names is None and len(system.sizes) <= most


def draw(figure: Figure, result: Any, history: int) -> list[Table]:
    """Each cell's mean in time, and its distribution. `result` is as for `cells_in_time`."""
    run, steady, sizes = result.run, result.steady, result.system.sizes
    tables, now = run.marginals, f"t = {run.times[-1]:.3g}"
    shown, trains = {now: tables[-1]}, {"p(t)": run.states[-1]}
    if steady is not None:
        shown["long run"], trains["p(∞)"] = marginals(steady.value), steady.value
    plots, errors = _plots(figure, len(sizes), with_errors=run.method in charts.BY_RESIDUAL)
    for cell, (in_time, spread) in enumerate(plots):
        _mean_in_time(in_time, result, cell, np.array([row[cell] for row in tables]), history)
        _distribution(spread, result, cell, [each[cell] for each in shown.values()], now)
    for axes in errors:
        charts.step_errors(axes, run)
    key_below(figure, plots[0])
    moments = np.array([[_moments(table) for table in each] for each in shown.values()])
    summaries = [
        Table(title, ["cell", *shown], ([cell, *row] for cell, row in enumerate(values)), 6)
        for title, values in zip(("Mean", "Variance"), moments.T.round(2) + 0, strict=True)
    ]
    # Not the generator's ranks: to tell them, it would have to form the blocks of large cells.
    return [*summaries, *size_tables(trains)]


def _plots(
    figure: Figure, cells: int, with_errors: bool
) -> tuple[list[tuple[Axes, Axes]], list[Axes]]:
    """Two for each cell: a column of them if there is room, or else a row. Errors go below."""
    width, height = size_of(figure)
    in_columns = cells > 1 and cells * NARROWEST_PLOT <= width
    rows = ([[1] * cells] * 2 if in_columns else [[1, 1]] * cells) + [[1]] * with_errors
    if isinstance(figure, PictureFigure) and figure.enlarged is None:
        figure.set_figheight(max(height, LOWEST_ROW * len(rows)) / 100)
    plots = grid(figure, *rows)
    own, errors = plots[: 2 * cells], plots[2 * cells :]
    pairs = (own[:cells], own[cells:]) if in_columns else (own[::2], own[1::2])
    return list(zip(*pairs, strict=True)), errors


def _moments(tables: Array) -> tuple[Array, Array]:
    """The mean and the variance, over the last axis."""
    counts = np.arange(tables.shape[-1])
    mean = tables @ counts
    return mean, np.maximum((tables * (counts - mean[..., None]) ** 2).sum(axis=-1), 0)


def _mean_in_time(axes: Axes, result: Any, cell: int, tables: Array, history: int) -> None:
    run, histories, (mean, variance) = result.run, result.histories, _moments(tables)
    band = (np.clip(mean + sign * np.sqrt(variance), 0, tables.shape[1] - 1) for sign in (-1, 1))
    axes.fill_between(run.times, *band, color=BLUE, alpha=0.2, lw=0)
    axes.plot(run.times, mean, color=BLUE, label="mean ± s.d.", zorder=3)
    if isinstance(histories, str):
        axes.plot([], [], ls="", label="no history: " + histories.replace("$", r"\$"))
    else:
        counts = histories.samples[:, history - 1, cell]
        # Like an independent answer, it is not kept for comparison.
        look: dict[str, Any] = {"color": GREY, "lw": 0.8, "drawstyle": "steps-post"}
        axes.plot(histories.times, counts, label="one history", gid=REFERENCE["gid"], **look)
        if (later := charts.not_reached(run, histories.times)).any():
            rough = histories.means[later, cell]
            axes.plot(histories.times[later], rough, color=BLUE, ls=":", label="preview")
    if result.reference is not None:
        source, times, others = result.reference
        some = charts.marked(len(times))
        means = [_moments(np.asarray(row[cell]))[0] for row in others[some]]
        axes.plot(times[some], means, label=source, zorder=4, **REFERENCE)
    top = max(1.0, axes.dataLim.y1)
    axes.set(xlim=(0, charts.end_of(run)), ylim=(-0.04 * top, 1.06 * top))
    name(axes, f"Cell {cell} in time", "time", "count", "y")


def _distribution(axes: Axes, result: Any, cell: int, tables: Sequence[Array], now: str) -> None:
    """`tables` has the one at the run's last time, and then the long run's, if it is known."""
    seen = np.flatnonzero(np.any([table > UNSEEN * table.max() for table in tables], axis=0))
    size = len(tables[0])
    low, high = (seen[0], seen[-1]) if len(seen) else (0, size - 1)
    counts = np.arange(max(low - 2, 0), min(high + 3, size))
    tables = [100 * table for table in tables]  # in per cent, as 0.0002 has no room on an axis
    few = len(counts) <= MOST_BARS
    if few:
        axes.bar(counts, tables[0][counts], color=BLUE, alpha=0.45, label=now)
    else:
        axes.fill_between(counts, tables[0][counts], color=BLUE, alpha=0.45, lw=0, label=now)
        axes.plot(counts, tables[0][counts], color=BLUE, lw=1)
    if result.steady is not None:
        label = "long run" + ("" if result.steady.converged else " (in doubt)")
        look: dict[str, Any] = {"ls": "", "marker": "_", "ms": 9, "mew": 2} if few else {}
        axes.plot(counts, tables[1][counts], color=ORANGE, label=label, **look)
    if result.reference is not None:
        _, times, others = result.reference
        index = charts.nearest(times, result.run.times[-1])
        if np.isclose(times[index], result.run.times[-1], atol=0):
            some = counts[charts.marked(len(counts), MOST_MARKS)]
            axes.plot(some, 100 * np.asarray(others[index][cell])[some], **{**REFERENCE, "ms": 3})
    top = 1.1 * axes.dataLim.y1
    if not few:  # a certain end would flatten the rest; a line is still seen where a mark is not
        top = min(top, 3 * tables[0].max())
    axes.set(xlim=(counts[0] - 0.6, counts[-1] + 0.6), ylim=(0, top or 1))
    name(axes, f"Cell {cell} (0 to {size - 1:,})", "count", "per cent", "x")
