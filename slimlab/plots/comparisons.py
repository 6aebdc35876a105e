"""Plots that set methods side by side, each from a short description."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.support.backend import Array
from .canvas import REFERENCE, grid, legend, logarithmic, name
from .style import COLOURS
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
        The x and y values of each curve, by its label. The order gives the colours.
    exact
        The x and y values of a closed form, which is drawn as circles.
    log
        The axes that are logarithmic: "x", "y" or "xy". They leave out values below 1e-20.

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


def _draw(axes: Axes, chart: Chart) -> None:
    series: list[tuple[Points, dict[str, Any]]] = [
        (points, {"label": label, "color": COLOURS[index % len(COLOURS)], "marker": "."})
        for index, (label, points) in enumerate(chart.curves.items())
    ]
    if chart.exact is not None:
        series.append((chart.exact, {**REFERENCE, "label": "closed form", "ms": 6}))
    shown: dict[str, list[float]] = {"x": [], "y": []}
    for points, style in series:
        values = {k: np.array(v, dtype=float) for k, v in zip("xy", points, strict=True)}
        for letter in chart.log:
            along = values[letter]
            along[along < LEAST_SHOWN] = np.nan
            shown[letter] += along[np.isfinite(along)].tolist()
        axes.plot(*values.values(), **style)
    for letter in chart.log:
        low, high = min(shown[letter], default=1), max(shown[letter], default=1)
        margin = max(1.5, (high / low) ** 0.05, (30 * low / high) ** 0.5)  # for two ticks at least
        logarithmic(axes, letter, low / margin, high * margin)
    counts = all(np.asarray(points[0]).dtype.kind == "i" for points, _ in series)
    name(axes, chart.title, chart.x, chart.y, "x" * (counts and "x" not in chart.log))
    legend(axes)


def comparison(figure: Figure, result: Any) -> list[Table]:
    """A row of plots, each with some curves and perhaps a closed form.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `charts`: a list of `Chart`.
        - `p`: a train.

    Returns
    -------
    list of Table
        The ranks and storage of `p`.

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
    return size_tables({"p": result.p})
