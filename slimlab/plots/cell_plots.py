"""The means and the marginals of any result, each as one plot.

A few cells get a curve each, and many a map. Named states get colours in place of numbers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from ..core.support.backend import Array, Floats
from ..markov.results import Run
from ..markov.simulation import Simulation
from .canvas import REFERENCE, edges, heat_map, legend, literal, name
from .pointing import note, note_map
from .reading import Cells, axes_for, cells_of, doubt, name_ticks
from .run_charts import nearest, time_edges
from .strip_plot import draw_strip
from .style import COLOURS, GREY, STATE_COLOURS

MOST_CURVES = len(COLOURS) - 1  # the last colour is too pale for a curve
MOST_SPECIES = 2 * MOST_CURVES  # named cells, of which the later ones get dashed curves
MOST_MARKS = 40  # along a curve
MOST_COLUMNS = 400  # of a map in time; a screen would show no more
MOST_ROWS = 400  # of a map of states
UNSEEN = 1e-3  # of a distribution's peak: its axis ends where it stays below that


def means(x: Any, ax: Axes | None = None) -> Axes:
    """Plot the mean of each cell, over time if there are times.

    Up to six cells, or twelve named species, get a curve each, with a band of one standard
    deviation. More get a heat map.
    Named states have no mean, so their probabilities are shown, in one colour for each state.
    A strip is drawn as a strip, at a few times.

    Parameters
    ----------
    x : Run, Solution, Simulation or TT
        Of a wave function, the probabilities are shown.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import slimlab as sl
    >>> from matplotlib.figure import Figure
    >>> from slimlab import plots
    >>> system = sl.models.signal_cascade(d=2, n=20)
    >>> run = sl.evolve(system.generator(), system.point_mass([0, 0]), t_end=10)
    >>> plots.means(run, Figure().add_subplot()).get_title()
    'Mean ± s.d.'
    """
    cells = cells_of(x)
    axes = axes_for(ax)
    is_still = cells.times is None or cells.times[0] == cells.times[-1]
    if cells.names.width > 1:
        _strip(axes, cells, -1 if is_still else None, doubt(x))
    elif is_still:
        mean_profile(axes, cells, doubt(x))
    elif _state_names(cells):
        _states_in_time(axes, cells, doubt(x))
    elif _has_curves(cells):
        _curves_in_time(axes, cells, doubt(x))
    else:
        times, some = _thinned(cells)
        if isinstance(x, Simulation):  # its marginals would take far longer
            values = np.array([x.samples[index].mean(axis=0) for index in some])
        else:
            values = np.array([_moments(cells.at(index))[0] for index in some])
        top = float(np.nanmax(values, initial=0)) or 1.0
        low = max(0.0, float(np.nanmin(values, initial=0.8 * top)))  # noise gets no contrast
        borders = time_edges(times), edges(len(cells.sizes))
        note(heat_map(axes, *borders, values.T, top, "mean", low), x=times)
        _name_map(axes, cells, f"Mean of each cell{doubt(x)}")
    return axes


def marginals(x: Any, time: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot the distribution of each cell.

    Named states, and cells of two states, are stacked. Otherwise up to six cells get a curve each,
    and more get a heat map. States that hardly occur at either end are left out.

    Parameters
    ----------
    x : Run, Solution, Simulation or TT
        Of a wave function, the probabilities are shown.
    time : float, optional
        Of a run or a simulation, the recorded time nearest to this is shown; by default the last.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import slimlab as sl
    >>> from matplotlib.figure import Figure
    >>> from slimlab import plots
    >>> runs = sl.gillespie(sl.models.toll_station(8), [5] * 8, times=[1, 2, 3], runs=100)
    >>> plots.marginals(runs, time=2, ax=Figure().add_subplot()).get_title()
    'Marginals at t = 2'
    """
    cells = cells_of(x)
    index = cells.index_of(time)
    tables, title = cells.at(index), f"Marginals{cells.when(index)}{doubt(x)}"
    axes = axes_for(ax)
    is_stacked = _state_names(cells) or max(cells.sizes) <= 2
    if is_stacked and cells.names.width > 1:
        _strip(axes, cells, index, doubt(x))
    elif is_stacked:
        _stacked(axes, cells, tables, title)
    elif len(tables) <= MOST_CURVES:
        distributions(axes, cells, dict(enumerate(tables)), title)
    else:
        _state_map(axes, cells, tables, title)
    return axes


def one_history(simulation: Simulation, axes: Axes) -> None:
    """The first of the simulated runs, drawn as `means` draws all."""
    cells, title = cells_of(simulation), "One of the runs"
    if (width := cells.names.width) > 1:
        names, history = _state_names(cells), simulation.samples[:, 0]
        rows = np.eye(len(names)) if names else np.arange(max(cells.sizes))
        look: dict[str, Any] = {"times": cells.times, "names": names, "unit": "state"}
        return draw_strip(axes, width, lambda index: rows[history[index]], title, **look)
    times, some = _thinned(cells)
    states, count = simulation.samples[some, 0].T, len(cells.sizes)
    if names := _state_names(cells):
        colours = np.array([to_rgb(colour) for colour in STATE_COLOURS[: len(names)]])
        axes.pcolormesh(time_edges(times), edges(count), colours[states], rasterized=True)
    elif not _has_curves(cells):
        heat_map(axes, time_edges(times), edges(count), states, max(states.max(), 1), "state")
    else:
        for cell, values in enumerate(states):
            axes.plot(times, values, drawstyle="steps-post", lw=1, **_look(cells, cell))
        return name(axes, title, "time", "state", "y")
    _name_map(axes, cells, title)


def _has_curves(cells: Cells) -> bool:
    return len(cells.sizes) <= (MOST_SPECIES if cells.names.cells else MOST_CURVES)


def _look(cells: Cells, cell: int) -> dict[str, Any]:
    """Of a cell's curve. A few take the next colours of their axes."""
    if len(cells.sizes) <= MOST_CURVES:
        return {}
    return {"color": COLOURS[cell % MOST_CURVES], "ls": "-" if cell < MOST_CURVES else "--"}


def _strip(axes: Axes, cells: Cells, index: int | None, remark: str) -> None:
    """At the time with this index, or else at a few."""
    names = _state_names(cells)

    def rows(time: int) -> Floats:
        tables = cells.at(time if index is None else index)
        return _padded(tables) if names else _moments(tables)[0]

    title = "States, mixed by probability" if names else "Mean of each cell"
    title += ("" if index is None else cells.when(index)) + remark
    times = cells.times if index is None else None
    draw_strip(axes, cells.names.width, rows, title, times=times, names=names)
    legend(axes, _key(names))


def _state_names(cells: Cells) -> tuple[str, ...]:
    """Those that get a colour each; none if they are too many."""
    names = cells.names.states or ()
    return names if len(names) <= len(STATE_COLOURS) else ()


def _moments(tables: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each cell."""
    sizes = np.fromiter(map(len, tables), int)
    starts, flat = np.cumsum(sizes) - sizes, np.concatenate(tables)
    states = np.arange(len(flat)) - np.repeat(starts, sizes)
    mean = np.add.reduceat(flat * states, starts)
    variance = np.add.reduceat(flat * (states - np.repeat(mean, sizes)) ** 2, starts)
    return mean, np.sqrt(variance.clip(min=0))


def _padded(tables: Sequence[Floats]) -> Floats:
    """As an array (cell, state), with 0 for the states that a cell lacks."""
    sizes = np.fromiter(map(len, tables), int)
    padded = np.zeros((len(sizes), sizes.max()))
    padded[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate(tables)
    return padded


def _thinned(cells: Cells) -> tuple[Floats, Array]:
    """The times that are drawn, and their indices."""
    assert cells.times is not None
    some = spread_over(len(cells.times), MOST_COLUMNS)
    return cells.times[some], some


def spread_over(count: int, most: int) -> Array:
    """At most so many indices, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _seen(tables: Sequence[Floats]) -> range:
    """From the first to the last state that would show in any of the tables, with a margin."""
    states = np.concatenate([np.flatnonzero(table > UNSEEN * table.max()) for table in tables])
    size = max(map(len, tables))
    if not len(states):
        return range(size)
    return range(max(int(states.min()) - 2, 0), min(int(states.max()) + 3, size))


def _curve_colour(state: int) -> str:
    return STATE_COLOURS[state] if state else GREY


def _key(names: Sequence[str]) -> list[Patch]:
    pairs = zip(names, STATE_COLOURS, strict=False)
    return [Patch(fc=colour, ec=GREY, lw=0.5, label=literal(text)) for text, colour in pairs]


def _along_the_cells(axes: Axes, cells: Cells, title: str, y: str, whole: str = "x") -> None:
    name(axes, title, "" if cells.names.cells else "cell", y, whole)
    axes.set_xlim(-0.5, len(cells.sizes) - 0.5)
    name_ticks(axes, "x", cells.names.cells)


def _name_map(axes: Axes, cells: Cells, title: str) -> None:
    name(axes, title, "time", "" if cells.names.cells else "cell", "y")
    axes.set_xlim(right=cells.end)
    name_ticks(axes, "y", cells.names.cells)


def mean_profile(axes: Axes, cells: Cells, remark: str) -> None:
    """Along the cells, at the last time."""
    tables, places = cells.at(-1), np.arange(len(cells.sizes))
    marker, ending = "o" if len(places) <= MOST_MARKS else "", cells.when(-1) + remark
    if names := _state_names(cells):
        for state, (text, values) in enumerate(zip(names, _padded(tables).T, strict=True)):
            look: dict[str, Any] = {"color": _curve_colour(state), "label": literal(text)}
            axes.plot(places, values, marker=marker, ms=3.5, **look)
        _along_the_cells(axes, cells, f"States{ending}", "probability")
        axes.set_ylim(-0.03, 1.03)
        return legend(axes)
    mean, spread = _moments(tables)
    low, high = _band(mean, spread, np.array(cells.sizes))
    are_species = cells.names.cells is not None or len(set(cells.sizes)) > 1 or len(places) < 3
    joined = "" if are_species and marker else "-"
    colour = axes.plot(places, mean, marker=marker, ms=4, ls=joined)[0].get_color()
    has_spread = max(cells.sizes) > 2  # that of two states tells nothing new
    if has_spread and joined:
        axes.fill_between(places, low, high, color=colour, alpha=0.2, lw=0)
    elif has_spread:
        axes.vlines(places, low, high, color=colour, alpha=0.3, lw=5)
    _along_the_cells(axes, cells, f"Mean{' ± s.d.' * has_spread}{ending}", "mean")
    axes.update_datalim([(0, 0), (0, 0 if has_spread else 1)])
    axes.autoscale(axis="y")


def against_simulation(axes: Axes, run: Run, time: float, simulation: Simulation | None) -> Axes:
    """The mean of each cell at about this time. A simulation's has bars of two standard errors."""
    cells, places = cells_of(run), np.arange(len(run.states[0].shape))
    step, index = nearest(run.times, time), None
    if simulation is not None:
        index = nearest(simulation.times, time)
        step = nearest(run.times, simulation.times[index])
        index = index if np.isclose(simulation.times[index], run.times[step], atol=0) else None
    tables, names = _padded(cells.at(step)), _state_names(cells)
    states = np.arange(tables.shape[1])
    # Named states have no mean, so each gets its probability.
    values = np.eye(len(states)) if names else states[None]
    are_species = cells.names.cells is not None or len(set(cells.sizes)) > 1
    is_joined = not are_species and cells.names.width == 1
    for state, value in enumerate(values):
        colour = _curve_colour(state) if names else COLOURS[0]
        look: dict[str, Any] = {"label": literal(names[state]) if names else "TT", "color": colour}
        axes.plot(places, tables @ value, marker=".", ls="-" if is_joined else "", **look)
        if simulation is not None and index is not None:
            some = places[:: -(-len(places) // MOST_MARKS)]
            found = value[simulation.samples[index][:, some]]
            mean, error = found.mean(axis=0), 2 * found.std(axis=0, ddof=1) / len(found) ** 0.5
            axes.vlines(some, mean - error, mean + error, color="black", lw=1)
            label = "Gillespie" if state == len(values) - 1 else "_Gillespie"
            axes.plot(some, mean, label=label, **{**REFERENCE, "ms": 3})
    what, y = ("States", "probability") if names else ("Means", "mean")
    _along_the_cells(axes, cells, what + cells.when(step), y)
    low, high = axes.get_ylim()
    axes.set_ylim(*(-0.05, 1.05) if names else (low - 0.1, high + 0.1))
    legend(axes)
    return axes


def _band(mean: Floats, spread: Floats, sizes: Array) -> tuple[Floats, Floats]:
    return np.maximum(mean - spread, 0), np.minimum(mean + spread, sizes - 1)


def _curves_in_time(axes: Axes, cells: Cells, remark: str) -> None:
    times, some = _thinned(cells)
    mean, spread = np.array([_moments(cells.at(index)) for index in some]).transpose(1, 2, 0)
    low, high = _band(mean, spread, np.array(cells.sizes)[:, None])
    has_spread = max(cells.sizes) > 2
    for cell, values in enumerate(mean):
        label = literal(cells.label(cell)) if len(mean) > 1 or cells.names.cells else "_"
        colour = axes.plot(times, values, label=label, **_look(cells, cell))[0].get_color()
        if has_spread:
            axes.fill_between(times, low[cell], high[cell], color=colour, alpha=0.15, lw=0)
    name(axes, f"Mean{' ± s.d.' * has_spread}{remark}", "time", "mean")
    axes.set_xlim(times[0], cells.end)
    legend(axes)


def _states_in_time(axes: Axes, cells: Cells, remark: str) -> None:
    """The colours of the states are mixed by their probabilities. One cell gets curves."""
    (times, some), names = _thinned(cells), _state_names(cells)
    values = np.array([_padded(cells.at(index)) for index in some])  # time, cell, state
    if len(cells.sizes) == 1:
        for state, text in enumerate(names):
            axes.plot(times, values[:, 0, state], color=_curve_colour(state), label=literal(text))
        name(axes, f"States{remark}", "time", "probability")
        axes.set(xlim=(times[0], cells.end), ylim=(-0.03, 1.03))
        return legend(axes)
    colours = np.array([to_rgb(colour) for colour in STATE_COLOURS[: len(names)]])
    mixed = np.nan_to_num(values.swapaxes(0, 1) @ colours, nan=1).clip(0, 1)
    mesh = axes.pcolormesh(time_edges(times), edges(len(cells.sizes)), mixed, rasterized=True)
    note(mesh, x=times, layers=dict(zip(names, values.T, strict=True)))
    _name_map(axes, cells, f"States, mixed by probability{remark}")
    legend(axes, _key(names))


def _stacked(axes: Axes, cells: Cells, tables: Sequence[Floats], title: str) -> None:
    """The first state is on top, as it is usually the empty one."""
    names = _state_names(cells) or [f"state {state}" for state in range(max(cells.sizes))]
    borders, bottom = edges(len(tables)), np.zeros(len(tables) + 1)
    for state, values in reversed(list(enumerate(np.nan_to_num(_padded(tables)).T))):
        top = bottom + np.append(values, values[-1])
        axes.fill_between(borders, bottom, top, step="post", color=STATE_COLOURS[state], lw=0)
        bottom = top
    layers = dict(zip(names, _padded(tables).T[:, None], strict=True))
    note_map(axes.collections[-1], borders, None, layers)
    if len(tables) <= MOST_MARKS:
        axes.vlines(borders[1:-1], 0, 1, color=axes.get_facecolor(), lw=1)
    _along_the_cells(axes, cells, title, "probability")
    axes.set_ylim(0, 1)
    legend(axes, _key(names))


def distributions(axes: Axes, cells: Cells, tables: dict[int, Floats], title: str) -> None:
    """A curve for each of these cells."""
    seen = _seen(list(tables.values()))
    for cell, table in tables.items():
        states = np.arange(seen.start, min(seen.stop, len(table)))
        look: dict[str, Any] = {"marker": "o" if len(seen) <= MOST_MARKS else "", "ms": 3.5}
        look["label"] = literal(cells.label(cell)) if len(tables) > 1 else "_"
        if len(tables) < len(cells.sizes) <= MOST_CURVES:  # as in the plot of the means
            look["color"] = COLOURS[cell]
        colour = axes.plot(states, table[states], **look)[0].get_color()
        axes.fill_between(states, table[states], color=colour, alpha=0.15, lw=0)
    name(axes, title, "state", "probability", "x")
    axes.set_xlim(seen.start - 0.5, seen.stop - 0.5)
    name_ticks(axes, "x", cells.names.states)
    legend(axes)


def _state_map(axes: Axes, cells: Cells, tables: Sequence[Floats], title: str) -> None:
    seen = _seen(tables)
    values = _padded([table[seen.start : seen.stop] for table in tables]).T
    starts = np.arange(0, len(values), -(-len(values) // MOST_ROWS))
    values = np.maximum.reduceat(values, starts)  # so that a narrow peak stays in sight
    borders = np.append(starts + seen.start, seen.stop) - 0.5
    top = float(np.nanmax(values, initial=0)) or 1.0
    heat_map(axes, edges(len(tables)), borders, values, top, "probability")
    _along_the_cells(axes, cells, title, "" if cells.names.states else "state", "xy")
    name_ticks(axes, "y", cells.names.states)
