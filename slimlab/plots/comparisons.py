"""Plots that set methods side by side, each from a short description."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.support.backend import Array
from .canvas import REFERENCE, grid, legend, literal, logarithmic, name
from .style import COLOURS, GREY
from .tables import Table, size_tables

Points = tuple[Array, Array]
LEAST_SHOWN = 1e-20  # on a logarithmic axis


@dataclass(frozen=True)
class Chart:
    """One plot for `comparison` to draw.

    Parameters
    ----------
    title, x, y
        The title, and the labels of the axes.
    curves
        The x and y values of each curve, by its label. The order gives the colours. Where the x
        values are words, each gets a bar.
    exact
        The x and y values of an independent answer, which is drawn as circles.
    log
        The axes that are logarithmic: "x", "y" or "xy". They leave out values below 1e-20.
    exact_label
        What the legend calls the circles.

    Examples
    --------
    >>> from slimlab import plots
    >>> plots.Chart("States", "d", "count", {"full": ([1, 2], [3, 9])}, log="y").title
    'States'
    """

    title: str
    x: str
    y: str
    curves: Mapping[str, Points] = field(default_factory=dict)
    exact: Points | None = None
    log: str = ""
    exact_label: str = "closed form"


Series = list[tuple[Points, dict[str, Any]]]


def _draw(axes: Axes, chart: Chart) -> None:
    series: Series = [
        (points, {"label": label, "color": COLOURS[index % len(COLOURS)], "marker": "."})
        for index, (label, points) in enumerate(chart.curves.items())
    ]
    if chart.exact is not None:
        series.append((chart.exact, {**REFERENCE, "label": chart.exact_label, "ms": 6}))
    words = list(dict.fromkeys(x for (xs, _), _ in series for x in xs if isinstance(x, str)))
    if words:
        _bars(axes, series, len(chart.curves), words)
    else:
        _lines(axes, series, chart.log)
    counts = all(np.asarray(points[0]).dtype.kind == "i" for points, _ in series)
    name(axes, chart.title, chart.x, chart.y, "x" * (counts and "x" not in chart.log))
    legend(axes)


def _lines(axes: Axes, series: Series, log: str) -> None:
    shown: dict[str, list[float]] = {"x": [], "y": []}
    for points, style in series:
        values = {k: np.array(v, dtype=float) for k, v in zip("xy", points, strict=True)}
        for letter in log:
            along = values[letter]
            along[along < LEAST_SHOWN] = np.nan
            shown[letter] += along[np.isfinite(along)].tolist()
        axes.plot(*values.values(), **style)
    for letter in log:
        low, high = min(shown[letter], default=1), max(shown[letter], default=1)
        margin = max(1.5, (high / low) ** 0.05, (100 * low / high) ** 0.5)  # for two ticks
        logarithmic(axes, letter, low / margin, high * margin)


def _bars(axes: Axes, series: Series, count: int, words: list[str]) -> None:
    """The first `count` series stand side by side as bars, and any other keeps its marks."""
    for index, ((x, y), style) in enumerate(series):
        places = np.array([words.index(word) for word in x])
        if index < count:
            width = 0.7 / count
            axes.bar(places + width * (index - (count - 1) / 2), y, width, color=style["color"])
            axes.plot([], color=style["color"], lw=4, label=style["label"])
        else:
            axes.plot(places, y, **style)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.set_xticks(range(len(words)), map(literal, words))
    axes.set_xlim(-0.6, len(words) - 0.4)


def comparison(figure: Figure, result: Any) -> list[Table]:
    """A row of plots, each with some curves and perhaps an independent answer.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `charts`: a list of `Chart`.
        - `p`: a train. Where there is none, give the operator `A` in its place.

    Returns
    -------
    list of Table
        The ranks and storage of that train.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> import slimlab as sl
    >>> from slimlab import plots
    >>> chart = plots.Chart("States", "d", "count", {"full": ([1, 2], [3, 9])}, log="y")
    >>> result = SimpleNamespace(charts=[chart], p=sl.TT.from_vectors([[1, 0], [0, 1]]))
    >>> picture = plots.Picture(lambda figure: plots.comparison(figure, result))
    """
    for axes, chart in zip(grid(figure, [1] * len(result.charts)), result.charts, strict=True):
        _draw(axes, chart)
    return size_tables({"p": result.p} if hasattr(result, "p") else {"A": result.A})
