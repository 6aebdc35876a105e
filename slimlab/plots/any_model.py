"""Pictures of a model that the reader has written.

A lattice is a map of cells against time. A few cells that count, such as a gene and its protein,
each get axes of their own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ..core.support.backend import Array
from ..markov.processes.generator import FORMED_AT_ONCE
from ..markov.processes.system import ReactionSystem
from ..markov.questions.observables import marginals
from . import run_charts as charts
from .canvas import (
    BARE,
    LEGEND_ROW,
    NARROWEST_PLOT,
    REFERENCE,
    PictureFigure,
    edges,
    grid,
    heat_map,
    key_below,
    legend,
    literal,
    name,
    size_of,
)
from .pointing import note
from .reading import name_ticks
from .strip_plot import draw_strip
from .style import BLUE, GREY, ORANGE, STATE_COLOURS
from .tables import Table, size_tables

MOST_UNEQUAL, MOST_EQUAL = 8, 3  # cells; more are better seen side by side, as a lattice
MOST_NAMED = 12
LOWEST_ROW = 135  # pixels
MOST_BARS = 25  # wider distributions are drawn as curves
MOST_MARKS = 25  # of an independent answer along a distribution
UNSEEN = 1e-3  # of a distribution's peak: its axis ends where it stays below that


def state_colours(system: ReactionSystem) -> list[str]:
    """One for each named state; none if there are too many, or if the cells count."""
    count = len(system.state_names or ())
    return list(STATE_COLOURS[:count]) if count <= len(STATE_COLOURS) else []


def cells_in_time(figure: Figure, result: Any, history: int = 1) -> list[Table]:
    """Any model: its cells against time, one simulated history, its long run, and errors.

    Each state has a colour, and the colours are mixed by their probabilities. Cells that count, or
    have more than seven states, show their mean state. Up to three cells that count, eight of
    unequal sizes or twelve named species get two plots each: the mean in time, and the
    distribution.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `system`: the `ReactionSystem`.
        - `A`: the generator.
        - `run`: a `Run`, which may be unfinished.
        - `histories`: what `gillespie` returned, or a few words on why there is nothing. Their
          mean is a preview of the times that `run` has not reached.
        - `steady`: the `Solution` of `stationary`, or None.
        - `reference`: None, or an independent answer: its name, its times, and the marginals at
          each.
    history
        Which of the simulated runs is shown, from 1.

    Returns
    -------
    list of Table
        The cells in each state, or the counts, and the ranks and storage.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> import slimlab as sl
    >>> from slimlab import plots
    >>> system = sl.ReactionSystem.from_text(sl.model_text("epidemic"), cells=5)
    >>> result = SimpleNamespace(system=system, A=system.generator(), steady=None, reference=None)
    >>> result.run = sl.evolve(result.A, system.point_mass(system.start), t_end=5)
    >>> result.histories = sl.gillespie(system, system.start, result.run.times, runs=2)
    >>> picture = plots.Picture(lambda figure: plots.cells_in_time(figure, result))
    """
    if _has_few_cells_that_count(result.system):
        return _each_cell_in_time(figure, result, history)
    every, single, in_time, profile, errors = grid(figure, [1, 1], [1.15, 1.15, 0.85])
    run, steady, histories = result.run, result.steady, result.histories
    states, end = _States(result.system), charts.end_of(run)
    values = states.values(run.marginals)
    simulated = not isinstance(histories, str)
    sample = histories.samples[:, history - 1] if simulated else np.zeros(1, int)
    top = max(1.0, np.ceil(values.max()), sample.max())

    title = "All histories, by probability" if states.colours else "Mean of all histories"
    times, painted = run.times, values
    if simulated:
        states.paint(single, histories.times, states.weights[sample], top)
        if states.width == 1 and (later := charts.pale_beyond(every, run, histories.times)).any():
            rough = states.weights[histories.samples[later]].mean(axis=1)
            times, painted = np.append(times, histories.times[later]), np.vstack([values, rough])
            title = "All histories (pale: preview)"
    else:
        single.text(0.5, 0.5, histories, ha="center", va="center", transform=single.transAxes)
    states.paint(every, times, painted, top)
    for axes, heading in (every, title), (single, "One simulated history"):
        if states.width > 1:
            name(axes, heading, "column", "time", "x")
            continue
        axes.set(xlim=(0, end), ylim=(-0.5, len(result.system.sizes) - 0.5))
        name(axes, heading, "time", "" if result.system.names else "cell", "y")
        name_ticks(axes, "y", result.system.names)

    states.curves(in_time, run.times, values.mean(axis=1), labelled=True)
    title = "Share of cells" if states.colours else "Mean over the cells"
    if result.reference is not None:
        source, times, tables = result.reference
        some = charts.marked(len(times))
        states.curves(in_time, times[some], states.values(tables[some]).mean(axis=1), **REFERENCE)
        title += f" (circles: {source})"
    in_time.set_xlim(0, end)
    name(in_time, title, "time", "share" if states.colours else states.unit)
    legend(in_time)

    cells, now = range(values.shape[1]), f"t = {run.times[-1]:.3g}"
    trains, totals = {"A": result.A, "p(t)": run.states[-1]}, {now: values[-1].sum(axis=0)}
    states.curves(profile, cells, values[-1], ls="--", lw=1)
    title = f"At {now} (dashed)"
    if steady is not None:
        last = states.values([marginals(steady.value)])[0]
        states.curves(profile, cells, last, marker=".")
        title = f"Long run{'' if steady.converged else ' (in doubt)'}; dashed: {now}"
        trains["p(∞)"], totals["long run"] = steady.value, last.sum(axis=0)
    name(profile, title, "cell", "probability" if states.colours else states.unit, "x")
    name_ticks(profile, "x", result.system.names)
    for axes in in_time, profile:
        axes.set_ylim(*(-0.05, 1.05) if states.colours else (0, 1.1 * axes.dataLim.y1 or 1))
    charts.step_errors(errors, run)
    rows = zip(states.labels, *(np.round(total, 2) + 0 for total in totals.values()), strict=True)
    caption = "Expected number of cells" if states.colours else "Expected sum over the cells"
    is_network = len(cells) <= MOST_UNEQUAL or result.system.names
    if is_network and max(result.system.sizes) > FORMED_AT_ONCE:
        del trains["A"]  # to tell its ranks, it would have to form its blocks
    return [Table(caption, ["", *totals], rows), *size_tables(trains)]


def padded_marginals(tables: Any) -> Array:
    """Marginals as an array (time, cell, state), with 0 for the states that a cell lacks."""
    sizes = np.array([len(table) for table in tables[0]])
    padded = np.zeros((len(tables), len(sizes), sizes.max()))
    padded[:, np.arange(sizes.max()) < sizes[:, None]] = [np.concatenate(row) for row in tables]
    return padded


class _States:
    """What is shown of a cell: the probability of each state, or else its mean state."""

    def __init__(self, system: ReactionSystem) -> None:
        size, self.colours = max(system.sizes), state_colours(system)
        self.width = system.width
        self.unit = "state number" if system.state_names else "count"
        self.labels = list(system.state_names or ()) if self.colours else [self.unit]
        self.weights = np.eye(size) if self.colours else np.arange(size)[:, None]

    def values(self, tables: Any) -> Array:
        return padded_marginals(tables) @ self.weights

    def paint(self, axes: Axes, times: Array, values: Array, top: float) -> None:
        """`values` has the axes (time, cell, label)."""
        if self.width > 1:
            look: dict[str, Any] = {"names": self.labels * bool(self.colours), "unit": self.unit}
            return draw_strip(axes, self.width, values.__getitem__, "", times=times, **look)
        borders = charts.time_edges(times)
        cells = edges(values.shape[1])
        if self.colours:
            mixed = values.swapaxes(0, 1) @ np.array([to_rgb(colour) for colour in self.colours])
            mesh = axes.pcolormesh(borders, cells, np.clip(mixed, 0, 1), rasterized=True)
            note(mesh, x=times, layers=dict(zip(self.labels, values.T, strict=True)))
        else:
            note(heat_map(axes, borders, cells, values[..., 0].T, top, self.unit), x=times)

    def curves(
        self, axes: Axes, x: Any, values: Array, labelled: bool = False, **style: Any
    ) -> None:
        colours = [GREY, *self.colours[1:]] if self.colours else [BLUE]
        for column, label, colour in zip(values.T, self.labels, colours, strict=True):
            label = literal(label) if labelled and self.colours else "_"
            axes.plot(x, column, label=label, **{**style, "color": colour})


def _has_few_cells_that_count(system: ReactionSystem) -> bool:
    most = MOST_EQUAL if len(set(system.sizes)) == 1 else MOST_UNEQUAL
    is_plain = system.state_names is None and system.width == 1
    return is_plain and len(system.sizes) <= (MOST_NAMED if system.names else most)


def _title(system: ReactionSystem, cell: int) -> str:
    return literal(system.names[cell]) if system.names else f"Cell {cell}"


def _each_cell_in_time(figure: Figure, result: Any, history: int) -> list[Table]:
    """Each cell's mean in time, and its distribution. `result` is as for `cells_in_time`."""
    run, steady, sizes = result.run, result.steady, result.system.sizes
    tables, now = run.marginals, f"t = {run.times[-1]:.3g}"
    shown, trains = {now: tables[-1]}, {"p(t)": run.states[-1]}
    if steady is not None:
        shown["long run"], trains["p(∞)"] = marginals(steady.value), steady.value
    plots, errors = _axes_for_each_cell(
        figure, len(sizes), with_errors=run.method in charts.BY_RESIDUAL
    )
    for cell, (in_time, spread) in enumerate(plots):
        _mean_in_time(in_time, result, cell, np.array([row[cell] for row in tables]), history)
        _distribution(spread, result, cell, [each[cell] for each in shown.values()], now)
    for axes in errors:
        charts.step_errors(axes, run)
    key_below(figure, plots[0])
    moments = np.array([[_moments(table) for table in each] for each in shown.values()])
    names = result.system.names or range(len(sizes))
    header = ["species" if result.system.names else "cell", *shown]
    summaries = [
        Table(title, header, ([names[cell], *row] for cell, row in enumerate(values)), 6)
        for title, values in zip(("Mean", "Variance"), moments.T.round(2) + 0, strict=True)
    ]
    # Not the generator's ranks: to tell them, it would have to form the blocks of large cells.
    return [*summaries, *size_tables(trains)]


def _axes_for_each_cell(
    figure: Figure, cells: int, with_errors: bool
) -> tuple[list[tuple[Axes, Axes]], list[Axes]]:
    """Two for each cell: a column of them if there is room, or else a row. Errors go below."""
    width, height = size_of(figure)
    in_columns = cells > 1 and cells * NARROWEST_PLOT <= width
    rows = ([[1] * cells] * 2 if in_columns else [[1, 1]] * cells) + [[1]] * with_errors
    if isinstance(figure, PictureFigure) and figure.enlarged is None:
        height -= LEGEND_ROW + BARE  # which the key below will add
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
    name(axes, f"{_title(result.system, cell)} in time", "time", "count", "y")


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
    name(axes, f"{_title(result.system, cell)} (0 to {size - 1:,})", "count", "per cent", "x")
