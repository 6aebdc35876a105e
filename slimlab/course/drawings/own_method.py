"""Drawings for the panels that run the student's own code beside an independent answer."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, SymLogNorm
from matplotlib.figure import Figure

from ...plots.canvas import REFERENCE, edges, error_curve, grid, heat_map, legend, name
from ...plots.run_charts import nearest
from ...plots.style import BLUE, COLOURS, GREY, ORANGE, RED, SKY


def own_rounding(figure: Figure, result: Any) -> None:
    """What rounding does to a distribution.

    Parameters
    ----------
    figure
        To draw on.
    result
        With `rank` and the `marginals` at that rank, and for the ranks from 1 on the `errors`,
        slimlab's `reference` errors and the `totals`.
    """
    cells, errors, totals = grid(figure, [1.3, 1, 1])
    marginals, ranks = np.array(result.marginals), np.arange(len(result.errors)) + 1
    d, n = marginals.shape
    name(cells, "Your marginals", "lane", "cars", whole="xy")
    heat_map(cells, edges(d), edges(n), marginals.T, 0.5, "probability")
    error_curve(errors, ranks, result.errors, 1e-8, 2, label="yours")
    error_curve(errors, ranks, result.reference, 1e-8, 2, label="slimlab", **REFERENCE)
    name(errors, "Error in the norm", "rank", "relative error", whole="x")
    legend(errors)
    totals.axhline(1, color=GREY, lw=0.8)
    totals.plot(ranks, result.totals, ".-")
    totals.set_ylim(0, max(1.1, 1.05 * max(result.totals)))
    name(totals, "Total probability", "rank", "sum of all entries", whole="x")
    for axes in (errors, totals):
        axes.axvline(result.rank, color=ORANGE, zorder=0)


def own_generator(figure: Figure, result: Any) -> None:
    """The term of one bond as a matrix, and the singular values that Algorithm 1 finds in it.

    Parameters
    ----------
    figure
        To draw on.
    result
        With `term`, of the legs (row, column, row, column), the number of `bonds` that have it,
        and the number of products `before` and `after` compression.
    """
    acting, regrouped, spectrum = grid(figure, [1, 1, 1.1])
    size, top = len(result.term) ** 2, np.abs(result.term).max()
    scale = SymLogNorm(top, vmin=-1.3 * top, vmax=1.3 * top)
    # Most entries are zero, and they take the colour of the page.
    colours = LinearSegmentedColormap.from_list("signs", [BLUE, acting.get_facecolor(), RED], 255)
    for axes, term in (acting, result.term.transpose(0, 2, 1, 3)), (regrouped, result.term):
        axes.imshow(term.reshape(size, size), colours, scale, aspect="auto", interpolation="none")
    name(acting, f"Bond 0 of {result.bonds}: gains are red", "from (x, y)", "to (x, y)", whole="xy")
    name(regrouped, "Regrouped by lane", "right (to, from)", "left (to, from)", whole="xy")
    values = np.linalg.svd(result.term.reshape(size, size), compute_uv=False)[: result.before]
    numbers, values, kept = np.arange(len(values)) + 1, values / values[0], result.after
    for part, label, colour in (slice(kept), "kept", BLUE), (slice(kept, None), "dropped", ORANGE):
        look = {"ls": "", "marker": ".", "color": colour, "label": label}
        error_curve(spectrum, numbers[part], values[part], 1e-18, 10, **look)
    name(spectrum, "Its singular values", "product", "relative size", whole="x")
    legend(spectrum)


def _bars_and_circles(axes: Axes, yours: Any, reference: Any, label: str) -> None:
    axes.bar(np.arange(len(yours)), yours, color=SKY)
    axes.plot([], [], color=SKY, lw=3, label="yours")
    axes.plot(reference, label=label, **REFERENCE)


def _kept(axes: Axes, times: Any, values: Any, exact: float, least_reach: float) -> None:
    """A quantity that should stay at `exact`, on a scale that does not magnify a small drift."""
    axes.axhline(exact, color=GREY, lw=0.8)
    axes.plot(times, values)
    reach = max(least_reach, 1.1 * np.abs(np.subtract(values, exact)).max())
    axes.set_ylim(exact - reach, exact + reach)


def own_toll_station(figure: Figure, result: Any, time: float) -> None:
    """The student's run of a toll station, beside slimlab's.

    Parameters
    ----------
    figure
        To draw on.
    result
        With `t_end` and `tau`, and the marginals after each step so far, `yours` and `slimlab`,
        each of the legs (time, lane, cars). A `preview` with `times` and `means` is optional.
    time
        At which the queues are shown.
    """
    queues, spreading, lanes, totals = grid(figure, [1, 1], [1, 1])
    marginals = np.array(result.yours)
    count, d, n = marginals.shape
    total, times = marginals[:, 0].sum(axis=1), result.tau * np.arange(count)
    yours, theirs = marginals @ np.arange(n) / total[:, None], result.slimlab @ np.arange(n)
    step = min(round(time / result.tau), count - 1)

    arrived = theirs[step] if step < len(theirs) else np.full(d, np.nan)
    _bars_and_circles(queues, yours[step], arrived, "slimlab")
    queues.set_ylim(0, n - 0.8)
    name(queues, f"Mean queues at t = {times[step]:.3g}", "lane", "cars", whole="xy")
    legend(queues)

    name(spreading, "Your mean queues", "time", "lane", whole="y")
    heat_map(spreading, result.tau * edges(count), edges(d), yours.T, n - 1, "cars")

    every = max(1, round(result.t_end / result.tau / 10))
    preview = getattr(result, "preview", None)
    for lane, colour in zip(dict.fromkeys([0, d // 2, d - 1]), COLOURS, strict=False):
        lanes.plot(times, yours[:, lane], color=colour, label=f"lane {lane}")
        lanes.plot(times[: len(theirs) : every], theirs[::every, lane], **REFERENCE)
        if preview is not None:
            lanes.plot(preview.times, preview.means[:, lane], color=colour, ls=":")
    lanes.set_ylim(0, n - 0.8)
    title = "Yours (lines) and slimlab's" if preview is None else "Yours (dotted: preview)"
    name(lanes, title, "time", "cars", whole="y")
    legend(lanes)

    _kept(totals, times, total, 1, 0.05)
    name(totals, "Your total probability", "time")
    for axes in (spreading, lanes, totals):
        axes.set_xlim(0, result.t_end)


def own_road(figure: Figure, result: Any, time: float) -> None:
    """The student's run of a closed road, and the two totals that it should keep.

    Parameters
    ----------
    figure
        To draw on.
    result
        With `times`, and at each of them the `totals` of probability and the chance of a car in
        each cell, both `yours` and the `exact` one.
    time
        At which the road is shown.
    """
    road, totals, cars = grid(figure, [1.2, 1, 1])
    yours, exact = np.array(result.yours), np.array(result.exact)
    step = nearest(result.times, time)
    _bars_and_circles(road, yours[step], exact[step], "exact")
    road.set_ylim(0, 1.05)
    name(road, f"The road at t = {result.times[step]:.3g}", "cell", "chance of a car", whole="x")
    legend(road)
    _kept(totals, result.times, result.totals, 1, 0.05)
    name(totals, "Your total probability", "time")
    _kept(cars, result.times, yours.sum(axis=1), exact[0].sum(), 0.125)
    name(cars, "Your number of cars", "time", "mean")
