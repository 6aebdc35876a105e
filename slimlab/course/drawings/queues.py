"""A distribution of queue lengths, drawn as cars that wait at their booths."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array

from ...core.support.backend import Array
from ...markov.results import Run
from ...plots.canvas import edges, legend, name
from ...plots.pointing import note_map
from ...plots.style import GREEN, GREY, ORANGE, SKY

CAR = 0.5 * np.array([(-0.7, -0.8), (0.7, -0.8), (0.7, 0.8), (-0.7, 0.8)])  # in lanes and places
RATE_ROOM = 0.25  # for the largest rate's bar, as a share of the longest queue


def draw_queues(axes: Axes, run: Run, step: int, rates: Sequence[Array] | None) -> None:
    """A car is as solid as its place is likely to be taken. `rates` are arrival and service."""
    tables = np.array(run.marginals[step])
    d, n = tables.shape
    taken = np.clip(1 - np.cumsum(tables, axis=1)[:, :-1], 0, 1)
    lanes, places = np.indices(taken.shape).reshape(2, -1)
    cars = np.column_stack([lanes, places + 1])[:, None] + CAR
    axes.add_collection(PolyCollection(list(cars), fc=to_rgba_array(SKY, taken.ravel()), lw=0))
    note_map(axes.collections[-1], edges(d), edges(n)[1:], {"chance of at least so many": taken.T})
    axes.plot(run.means[step], color="black", lw=1, label="mean")
    axes.axhline(0, color=GREY, lw=1)
    room = 0.0 if rates is None else RATE_ROOM * n
    if rates is not None:
        scale = room / (np.max(rates) or 1)
        kinds = ("arrival", ORANGE, -0.18), ("service", GREEN, 0.18)
        for rate, (label, colour, shift) in zip(rates, kinds, strict=True):
            bars = [
                [(x - 0.18, 0), (x + 0.18, 0), (x + 0.18, -depth), (x - 0.18, -depth)]
                for x, depth in zip(np.arange(d) + shift, scale * np.asarray(rate), strict=True)
            ]
            axes.add_collection(PolyCollection(bars, fc=colour, lw=0))
            axes.plot([], color=colour, lw=4, label=label)
    axes.set(xlim=(-0.6, d - 0.4), ylim=(-room - 0.2, n - 0.4))
    name(axes, f"Queues at t = {run.times[step]:.4g}", "lane", "cars", "x")
    axes.set_yticks(range(0, n, 1 + n // 5))
    legend(axes)
