"""A strip as it lies in the plane, at one time or at several."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from ..core.support.backend import Array, Floats
from .canvas import edges, heat_map, name
from .pointing import note
from .run_charts import nearest
from .style import STATE_COLOURS

SHARES = (0, 0.1, 0.3, 1)  # of the run, at which the strip is shown; most happens early
MOST_OUTLINED = 60  # columns whose cells get a border


def draw_strip(
    axes: Axes,
    width: int,
    at: Callable[[int], Array],
    title: str,
    *,
    times: Floats | None = None,
    names: Sequence[str] = (),
    unit: str = "mean",
) -> None:
    """`at` gives, for the index of a time, a row for each cell.

    The row has the probability of each of the `names`, or else one number. With `times`, a few
    snapshots stand one below the other. Without, the last one fills the plot.
    """
    shown = [-1]
    if times is not None:
        shown = sorted({nearest(times, times[0] + share * np.ptp(times)) for share in SHARES})
    frames = np.array([at(index) for index in shown], float)
    frames = frames.reshape(len(shown), frames.shape[1] // width, width, -1).swapaxes(1, 2)
    # An empty row parts each snapshot from the next.
    gaps = np.full((len(shown), 1, *frames.shape[2:]), np.nan)
    values = np.concatenate([frames, gaps], axis=1).reshape(-1, *frames.shape[2:])[:-1]
    heights = np.tile([1] * width + [0.2 + width / 5], len(shown))[:-1]
    x, y = edges(values.shape[1]), np.append(0, heights.cumsum()) - 0.5
    if names:
        colours = np.array([(*to_rgb(colour), 1) for colour in STATE_COLOURS[: len(names)]])
        mesh = axes.pcolormesh(x, y, np.nan_to_num(values @ colours).clip(0, 1), rasterized=True)
        note(mesh, layers=dict(zip(names, np.moveaxis(values, -1, 0), strict=True)))
    else:
        mesh = heat_map(axes, x, y, values[..., 0], float(np.nanmax(values, initial=0)) or 1, unit)
    if values.shape[1] <= MOST_OUTLINED:
        lines = np.where(np.isnan(values[..., :1]), 0.0, (0.5, 0.5, 0.5, 0.3)).reshape(-1, 4)
        mesh.set(edgecolor=lines, linewidth=0.2, rasterized=False)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[-1], y[0]))
    if times is None:
        return name(axes, title, "column", "row", "xy")
    note(mesh, y=np.repeat(times[shown], width + 1)[:-1])
    name(axes, title, "column", "time", "x")
    axes.set_yticks(
        y[:: width + 1] + width / 2, [f"{time:.{2 if time < 10 else 3}g}" for time in times[shown]]
    )
