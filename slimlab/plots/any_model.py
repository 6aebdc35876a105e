"""Pictures of a model that the reader has written."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ..core.support.backend import Array
from ..markov.processes.generator import FORMED_AT_ONCE
from ..markov.processes.system import ReactionSystem
from ..markov.questions.observables import marginals
from . import each_cell
from . import run_charts as charts
from .canvas import REFERENCE, edges, grid, heat_map, legend, literal, name
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, YELLOW
from .tables import Table, size_tables

# The first state is usually the empty one, so it is pale. Black type can be read on all of them.
STATE_COLOURS = ("#e4e4e4", RED, SKY, GREEN, YELLOW, PURPLE, ORANGE)


def state_colours(system: ReactionSystem) -> list[str]:
    """One for each named state; none if there are too many, or if the cells count."""
    count = len(system.state_names or ())
    return list(STATE_COLOURS[:count]) if count <= len(STATE_COLOURS) else []


def cells_in_time(figure: Figure, result: Any, history: int = 1) -> list[Table]:
    """Any model: its cells against time, one simulated history, its long run, and errors.

    Each state has a colour, and the colours are mixed by their probabilities. Cells that count, or
    have more than seven states, show their mean state. Up to three cells that count, or up to
    eight of unequal sizes, get two plots each: the mean in time, and the distribution.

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
    if each_cell.suits(result.system):
        return each_cell.draw(figure, result, history)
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
        if (later := charts.pale_beyond(every, run, histories.times)).any():
            rough = states.weights[histories.samples[later]].mean(axis=1)
            times, painted = np.append(times, histories.times[later]), np.vstack([values, rough])
            title = "All histories (pale: preview)"
    else:
        single.text(0.5, 0.5, histories, ha="center", va="center", transform=single.transAxes)
    states.paint(every, times, painted, top)
    for axes, heading in (every, title), (single, "One simulated history"):
        axes.set(xlim=(0, end), ylim=(-0.5, len(result.system.sizes) - 0.5))
        name(axes, heading, "time", "cell", "y")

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
    for axes in in_time, profile:
        axes.set_ylim(*(-0.05, 1.05) if states.colours else (0, 1.1 * axes.dataLim.y1 or 1))
    charts.step_errors(errors, run)
    rows = zip(states.labels, *(np.round(total, 2) + 0 for total in totals.values()), strict=True)
    caption = "Expected number of cells" if states.colours else "Expected sum over the cells"
    if len(cells) <= each_cell.MOST_UNEQUAL and max(result.system.sizes) > FORMED_AT_ONCE:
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
        self.unit = "state number" if system.state_names else "count"
        self.labels = list(system.state_names or ()) if self.colours else [self.unit]
        self.weights = np.eye(size) if self.colours else np.arange(size)[:, None]

    def values(self, tables: Any) -> Array:
        return padded_marginals(tables) @ self.weights

    def paint(self, axes: Axes, times: Array, values: Array, top: float) -> None:
        """`values` has the axes (time, cell, label)."""
        borders = charts.time_edges(times)
        cells = edges(values.shape[1])
        if self.colours:
            mixed = values.swapaxes(0, 1) @ np.array([to_rgb(colour) for colour in self.colours])
            axes.pcolormesh(borders, cells, np.clip(mixed, 0, 1), rasterized=True)
        else:
            heat_map(axes, borders, cells, values[..., 0].T, top, self.unit)

    def curves(
        self, axes: Axes, x: Any, values: Array, labelled: bool = False, **style: Any
    ) -> None:
        colours = [GREY, *self.colours[1:]] if self.colours else [BLUE]
        for column, label, colour in zip(values.T, self.labels, colours, strict=True):
            label = literal(label) if labelled and self.colours else "_"
            axes.plot(x, column, label=label, **{**style, "color": colour})
