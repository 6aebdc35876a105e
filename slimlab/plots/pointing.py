"""The values behind a figure's curves and heat maps, for a reader who points at them.

Places are shares of the figure's width and height, from the lower left. Numbers go as the bytes of
float64 arrays. `pointer.js` reads the result.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import same_color
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from ..core.support.backend import Array

MOST_POINTS, MOST_MAP_VALUES = 20_000, 100_000  # in one plot; beyond these, some are left out

_noted: WeakKeyDictionary[Artist, dict[str, Any]] = WeakKeyDictionary()


def note(
    artist: Artist,
    *,
    x: Array | None = None,
    y: Array | None = None,
    layers: Mapping[str, Array] | None = None,
) -> None:
    """Give the true values, where the drawn ones differ.

    A curve may be cut off at the plot's edge. A map's column need not be centred on its time, and
    its colours may be mixed from several `layers`, each with the axes (y, x).
    """
    given = {"x": x, "y": y, "layers": layers}
    _noted.setdefault(artist, {}).update({k: v for k, v in given.items() if v is not None})


def note_map(artist: Artist, x: Array, y: Array | None, layers: Mapping[str, Array]) -> None:
    """Let a drawing be read as a map with these edges. Without `y`, only its columns differ."""
    edges = np.asarray(x), np.array([0, 1] if y is None else y)
    _noted[artist] = {
        "edges": edges,
        "layers": layers,
        **({"y": np.array([np.nan])} if y is None else {}),
    }


def of_figure(figure: Figure) -> list[dict[str, Any]]:
    plots = []
    for outer in filter(Axes.get_visible, figure.axes):
        with_insets: list[Any] = [outer, *outer.child_axes]
        for axes in with_insets:
            if axes.axison and axes.name != "3d" and not hasattr(axes, "_colorbar"):
                with suppress(Exception):  # a plot of a kind that cannot be read must still show
                    plots.append(_plot(axes, figure))
    return [plot for plot in plots if plot]


def _plot(axes: Axes, figure: Figure) -> dict[str, Any] | None:
    def place(x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return (axes.transData - figure.transFigure).transform(np.column_stack([x, y])).T

    drawn = [curve for curve in _curves(axes) if len(curve[1])]
    stride = math.ceil(sum(len(curve[1]) for curve in drawn) / MOST_POINTS)
    curves = []
    for artist, points, label, joined in drawn:
        true = (_noted.get(artist, {}).get(key, points[:, k]) for k, key in enumerate("xy"))
        columns = np.array([*place(*points.T), *true], dtype=float)[:, ::stride]
        curves.append({"label": _text(label), "joined": joined, "points": _packed(columns.T)})
    grids = filter(None, map(_grid, [*axes.collections, *axes.images]))
    maps = [_map(*grid, place) for grid in grids] if axes.name == "rectilinear" else []
    if not curves and not maps:
        return None
    shared_x = (other.get_xlabel() for other in axes.get_shared_x_axes().get_siblings(axes))
    return {
        "box": list(map(float, axes.bbox.transformed(figure.transFigure.inverted()).extents)),
        "x": _axis(axes.xaxis, axes.get_xlabel() or next(filter(None, shared_x), "")),
        "y": _axis(axes.yaxis, axes.get_ylabel()),
        "curves": curves,
        "maps": maps,
    }


def _packed(numbers: Array) -> bytes:
    return np.ma.filled(np.ma.asarray(numbers, dtype="<f8"), np.nan).tobytes()


def _text(label: object) -> str:
    text = str(label or "")
    return "" if text.startswith("_") else text.replace(r"\$", "$").replace("\u200b", "")


def _axis(axis: Any, label: str) -> dict[str, Any]:
    """Its label, and the words that stand at its ticks in place of numbers."""
    words, formatter = [], axis.get_major_formatter()
    if axis.get_scale() == "linear" and not isinstance(formatter, ScalarFormatter):
        ticks = axis.get_majorticklocs()
        pairs = zip(ticks, formatter.format_ticks(ticks), strict=True)
        words = [[float(tick), _text(word)] for tick, word in pairs if word]
    return {"label": _text(label), "letter": axis.axis_name, "words": words}


def _curves(axes: Axes) -> Iterator[tuple[Artist, Array, object, bool]]:
    """Each with its points and its label, and whether a line joins the points."""
    for line in axes.lines:
        if line.get_visible() and line.get_transform() is axes.transData:  # unlike axvline
            label = _label_of(line, axes)
            yield line, np.array(line.get_xydata()), label, line.get_linestyle() != "None"
    for dots in axes.collections:
        if isinstance(dots, PathCollection) and dots.get_offset_transform() is axes.transData:
            points: Array = np.ma.filled(np.ma.asarray(dots.get_offsets(), dtype=float), np.nan)
            yield dots, points, dots.get_label(), False
    for bars in axes.containers:
        if isinstance(bars, BarContainer) and bars:
            values, across = (
                np.asarray(bars.datavalues, dtype=float),
                bars.orientation != "vertical",
            )
            ends = np.array([bar.get_center() for bar in bars], dtype=float)
            ends[:, 1 - across] += values / 2
            note(bars[0], x=values if across else None, y=None if across else values)
            yield bars[0], ends, bars.get_label(), False


def _label_of(line: Line2D, axes: Axes) -> object:
    """A legend may name an empty curve, which stands for the others in its colour."""
    if _text(line.get_label()) or axes.get_legend() is None:
        return line.get_label()
    named = (other for other in axes.lines if _text(other.get_label()))
    alike = [other for other in named if same_color(other.get_color(), line.get_color())]
    return alike[0].get_label() if len(alike) == 1 and not np.size(alike[0].get_xydata()) else ""


def _grid(artist: Any) -> tuple[Any, Array, Array] | None:
    """A heat map with the edges of its columns and its rows."""
    if edges := _noted.get(artist, {}).get("edges"):
        return artist, *edges
    if not isinstance(artist, QuadMesh | AxesImage) or (values := artist.get_array()) is None:
        return None
    if values.ndim > 2 and "layers" not in _noted.get(artist, {}):  # just colours
        return None
    if isinstance(artist, AxesImage):
        (rows, columns), (left, right, *ends) = artist.get_size(), artist.get_extent()
        first, last = ends[::-1] if artist.origin == "upper" else ends
        return artist, np.linspace(left, right, columns + 1), np.linspace(first, last, rows + 1)
    corners = np.asarray(artist.get_coordinates())
    x, y = corners[0, :, 0], corners[:, 0, 1]
    is_straight = (corners[..., 0] == x).all() and (corners[..., 1] == y[:, None]).all()
    fits = values.shape[:2] == (len(y) - 1, len(x) - 1)
    return (artist, x, y) if is_straight and fits else None


def _map(artist: Any, x: Array, y: Array, place: Any) -> dict[str, Any]:
    noted, bar = _noted.get(artist, {}), getattr(artist, "colorbar", None)
    unit = bar and (bar.ax.get_ylabel() or bar.ax.get_xlabel())
    layers = noted.get("layers") or {unit or "value": artist.get_array()}
    across = down = 1
    while len(layers) * len(x[::across]) * len(y[::down]) > MOST_MAP_VALUES:
        if len(x[::across]) >= len(y[::down]):
            across += 1
        else:
            down += 1
    lefts, _ = place(x, np.full(len(x), y[-1]))
    _, bottoms = place(np.full(len(y), x[-1]), y)
    return {
        "columns": _packed(np.append(lefts[:-1:across], lefts[-1])),
        "rows": _packed(np.append(bottoms[:-1:down], bottoms[-1])),
        "x": _packed(noted.get("x", (x[1:] + x[:-1]) / 2)[::across]),
        "y": _packed(noted.get("y", (y[1:] + y[:-1]) / 2)[::down]),
        "layers": [[_text(k), _packed(each[::down, ::across])] for k, each in layers.items()],
    }
