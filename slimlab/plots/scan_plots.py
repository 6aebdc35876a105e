"""The figure of a scan: a curve for one parameter, a heat map for two, with failures marked."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from ..core.support.backend import Array, Floats
from ..files import scan_table
from ..files.scan_table import FAILED, IN_DOUBT, OK
from ..scanning import Point
from .canvas import colour_bar, edges, is_logarithmic, legend, name
from .cell_plots import MOST_CURVES, MOST_MARKS
from .overview import Layout, Plot, in_rows
from .reading import name_ticks
from .style import RED

MOST_PLOTS = 12
WIDE_RANGE = 1e3  # of positive results; beyond it their scale is logarithmic
NOT_FINITE = "not finite"
MARKS: dict[str, dict[str, Any]] = {
    FAILED: {"marker": "x", "mew": 2},
    IN_DOUBT: {"marker": "o", "mfc": "none", "mew": 1.6},
    NOT_FINITE: {"marker": "+", "mew": 1.6},
}


class NothingToDraw(ValueError):
    """The scan's results or parameters fit no plot."""


class _Parameter:
    """Its different values along an axis. What is no number stands at 0, 1, ... under its name."""

    def __init__(self, title: str, values: Sequence[Any]) -> None:
        self.title, entries = title, [scan_table.as_entry(value) for value in values]
        self.labels: list[str] | None = None
        if all(not isinstance(x, str | bool) and math.isfinite(x) for x in entries):
            self.places, self.index = np.unique(np.array(entries, float), return_inverse=True)
        else:
            numbers = {label: k for k, label in enumerate(dict.fromkeys(map(str, entries)))}
            self.labels, self.places = list(numbers), np.arange(len(numbers), dtype=float)
            self.index = np.array([numbers[str(entry)] for entry in entries])
        self.is_logarithmic = self.labels is None and is_logarithmic(self.places)

    @property
    def borders(self) -> Floats:
        """Of a heat map's cells, halfway between the values."""
        places = np.log(self.places) if self.is_logarithmic else self.places
        if len(places) == 1:
            return np.asarray(places[0] + edges(1))
        padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
        borders = (padded[1:] + padded[:-1]) / 2
        return np.asarray(np.exp(borders) if self.is_logarithmic else borders)

    def setting(self, index: int) -> str:
        return f"{self.title} = {self.labels[index] if self.labels else f'{self.places[index]:g}'}"

    def scale(self, axes: Axes, letter: str) -> None:
        if self.is_logarithmic:
            getattr(axes, f"set_{letter}scale")("log")
        elif not (self.places % 1).any():
            axes.locator_params(letter, integer=True)  # type: ignore[arg-type]
        name_ticks(axes, letter, self.labels)


def layout_of(points: Sequence[Point]) -> Layout:
    """A plot for each quantity, and for each value of any parameters before the last two."""
    if not points:
        raise NothingToDraw("the scan has no points")
    every = list(itertools.starmap(_Parameter, scan_table.parameters_of(points).items()))
    varied = [parameter for parameter in every if len(parameter.places) > 1] or every[:1]
    outer, shown = varied[:-2], varied[-2:]
    statuses = np.array([scan_table.status_of(point)[0] for point in points])
    quantities = _quantities(points, split=len(shown) == 2)
    if (count := len(quantities) * math.prod(len(x.places) for x in outer)) > MOST_PLOTS:
        raise NothingToDraw(
            f"this scan would need {count:,} plots, and the limit is {MOST_PLOTS}; return fewer "
            "numbers, plot a list of only some points, or use to_frame"
        )
    plots: list[Plot] = []
    for title, values in quantities.items():
        for indices in itertools.product(*(range(len(x.places)) for x in outer)):
            chosen, words = np.ones(len(points), bool), [title]
            for parameter, index in zip(outer, indices, strict=True):
                chosen &= parameter.index == index
                words.append(parameter.setting(index))
            if len(shown) == 1:
                plots.append(partial(_curves, shown[0], values, statuses, title))
            else:
                plots.append(
                    partial(_map, shown[0], shown[1], values[:, 0], statuses, chosen, words)
                )
    rows = in_rows(plots, 2)
    if len(plots) > 1 and len(rows[-1].plots) == 1:  # as wide as the others
        rows[-1].plots.append(lambda axes: None)
        rows[-1].shares.append(-1)
    return Layout(rows, 270 if len(plots) > 1 else 430 if len(shown) == 2 else 300)


def account_of(points: Sequence[Point]) -> str:
    """How many points went wrong, and why the first of them did."""
    outcomes = [scan_table.status_of(point) for point in points]
    sentences = [f"{len(points):,} point{'s' * (len(points) != 1)}."]
    for status in FAILED, IN_DOUBT:
        if reasons := [reason for own, reason in outcomes if own == status]:
            reason = reasons[0][:250].rstrip(".") + ("…" if len(reasons[0]) > 250 else ".")
            first = ". The first" * (len(reasons) > 1)
            sentences.append(f"{len(reasons):,} {status}{first}: {reason}")
    return " ".join(sentences)


def _quantities(points: Sequence[Point], split: bool) -> dict[str, Floats]:
    """Each has a row for each point. With `split`, it has just one column."""
    found: dict[str, Floats] = {}
    for title, values in scan_table.quantities_of(points).items():
        matrix = scan_table.as_matrix(values)
        title = getattr(points, "_function_name", title) if title == "result" else title
        if split and matrix.shape[1] > 1:
            found |= {f"{title}[{k}]": column[:, None] for k, column in enumerate(matrix.T)}
        elif matrix.size:
            found[title] = matrix
    if found:
        return found
    if all(point.error is not None for point in points):
        return {"result": np.full((len(points), 1), np.nan)}
    kind = type(next(point.result for point in points if point.error is None)).__name__
    raise NothingToDraw(
        "to be plotted, the scan's function must return a number, a dict of numbers, an array or "
        f"a solver's result, not a {kind}"
    )


def _is_wide(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() / WIDE_RANGE > finite.min())


def _trouble(statuses: Array, values: Floats) -> Array:
    """A result that is infinite or NaN cannot be drawn either."""
    is_missing = (statuses == OK) & ~np.isfinite(values.reshape(len(values), -1)).any(axis=1)
    return np.where(is_missing, NOT_FINITE, statuses)


def _mark(axes: Axes, status: str, x: Floats, y: Floats, size: float = 9, **look: Any) -> None:
    if len(x):
        halo = [withStroke(linewidth=3.2, foreground="white")]  # to be seen on any colour
        look |= MARKS[status] | {"ms": size, "path_effects": halo, "zorder": 4}
        axes.plot(x, y, ls="", color=RED, label=status, **look)


def _curves(x: _Parameter, values: Floats, statuses: Array, title: str, axes: Axes) -> None:
    """Many entries, such as a mean for each cell, give a map."""
    places, order = x.places[x.index], np.argsort(x.index, kind="stable")
    values, width = np.where(np.isfinite(values), values, np.nan), values.shape[1]
    if width > MOST_CURVES:
        grid = _averaged((len(x.places), width), (x.index,), values)
        _paint(axes, x.borders, edges(width), grid.T, values)
        name(axes, title, x.title, "index", "y")
    else:
        is_joined = x.labels is None and len(x.places) == len(places)
        marker = "o" if len(places) <= 2 * MOST_MARKS or not is_joined else ""
        for index, column in enumerate(values.T):
            look: dict[str, Any] = {"marker": marker, "ms": 4, "ls": "-" * is_joined}
            axes.plot(
                places[order], column[order], label=f"[{index}]" if width > 1 else "_", **look
            )
        if _is_wide(values):
            axes.set_yscale("log")
        name(axes, title, x.title)
    x.scale(axes, "x")
    trouble = _trouble(statuses, values)
    for status in MARKS:
        own = trouble == status
        if status == IN_DOUBT and width <= MOST_CURVES and np.isfinite(values[own]).any(1).all():
            _mark(axes, status, places[own].repeat(width), values[own].ravel())
        else:  # along the foot of the plot
            foot = np.full(own.sum(), 0.04)
            _mark(axes, status, places[own], foot, transform=axes.get_xaxis_transform())
    legend(axes)


def _map(
    x: _Parameter,
    y: _Parameter,
    values: Floats,
    statuses: Array,
    chosen: Array,
    words: list[str],
    axes: Axes,
) -> None:
    """Of the `chosen` points. The colours span all values, so that several maps compare."""
    values, shape = np.where(np.isfinite(values), values, np.nan), (len(x.places), len(y.places))
    grid = _averaged(shape, (x.index[chosen], y.index[chosen]), values[chosen])
    _paint(axes, x.borders, y.borders, grid.T, values)
    name(axes, ", ".join(words), x.title, y.title)
    x.scale(axes, "x")
    y.scale(axes, "y")
    trouble, size = _trouble(statuses, values), min(9, max(3, 120 / max(shape)))
    for status in MARKS:
        own = chosen & (trouble == status)
        _mark(axes, status, x.places[x.index[own]], y.places[y.index[own]], size)
    legend(axes)


def _averaged(shape: tuple[int, int], index: tuple[Array, ...], values: Floats) -> Floats:
    """Over the points with the same parameters; NaN where none has a value."""
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, index, np.nan_to_num(values))
    np.add.at(counts, index, ~np.isnan(values))
    return np.divide(sums, counts, out=np.full(shape, np.nan), where=counts > 0)


def _paint(axes: Axes, x: Floats, y: Floats, grid: Floats, every: Floats) -> None:
    known = every[~np.isnan(every)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    norm = (LogNorm if _is_wide(known) else Normalize)(low, high)
    mesh = axes.pcolormesh(x, y, grid, cmap="viridis", norm=norm, rasterized=True)
    colour_bar(axes, mesh, "", 6)
