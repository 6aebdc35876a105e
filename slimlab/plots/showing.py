"""A result's overview and its verdict, as a figure for `plot` or as HTML for a notebook's cell."""

import math
import textwrap
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure
lazy from matplotlib import pyplot  # a cell's picture does without it

from ..core.results import Judged, Solution
from ..core.support.markup import numbers_in, within
from ..files.scan_table import is_scan
from ..markov.processes.summary import lattice_of
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run, Wait
from ..markov.simulation import Simulation
from . import overview, scan_plots
from .canvas import WIDTH, PictureFigure, add_strip, grid
from .overview import Layout
from .picture import Picture
from .style import RED

LETTERS_IN_A_LINE, LINE_HEIGHT = 108, 15  # of the words at a figure's foot; the second in pixels
FAILED = "border-left: 4px solid #d55e00; padding-left: 8px"


class _PyplotFigure(PictureFigure):
    def __init__(self, height: float, **pyplots_own: Any) -> None:
        super().__init__(WIDTH, height, None)
        self.set_layout_engine("none")  # whatever the user's style says, as `grid` lays it out

    def _repr_mimebundle_(self, **options: Any) -> None:
        """A notebook shows the figures that are open after a cell, which would be a second time."""
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


def as_figure(x: Any) -> Figure:
    layout = _layout(x)  # first, so that bad input opens no figure
    figure = pyplot.figure(FigureClass=_PyplotFigure, height=_height(layout))
    try:
        _draw(figure, layout)
    except BaseException:
        pyplot.close(figure)
        raise
    words = " ".join(
        filter(None, [_facts(x), x.verdict._summary() if isinstance(x, Judged) else ""])
    )
    if lines := textwrap.wrap(words, LETTERS_IN_A_LINE):
        add_strip(figure, LINE_HEIGHT * len(lines) + 10)
        look: dict[str, Any] = {"color": RED} if not getattr(x, "converged", True) else {}
        foot = 0.06 / figure.get_figheight()
        figure.text(0.015, foot, "\n".join(lines), size=8.5, va="bottom", parse_math=False, **look)
    return figure


def as_html(x: Any) -> str | None:
    """None for a scan that has nothing to draw, which then shows as the list that it is."""
    try:
        layout = _layout(x)
    except scan_plots.NothingToDraw:
        return None
    picture = Picture(lambda figure: _draw(figure, layout), round(_height(layout)))
    words = f"<p>{escape(_facts(x))}</p>"
    if isinstance(x, Judged):
        words = (
            f"<p>{escape(numbers_in(_facts(x)))}<br>{'✓' if x.converged else '✗'} "
            f"{escape(numbers_in(x.verdict._summary()))}</p>"
            f"<details><summary>The checks</summary>{x.verdict._table()}</details>"
        )
    style = f"max-width: {WIDTH}px; {'' if getattr(x, 'converged', True) else FAILED}"
    return f'{picture._repr_html_()}<div style="{style}">{words}</div>'


def _layout(x: Any) -> Layout:
    return scan_plots.layout_of(x) if is_scan(x) else overview.layout_of(x)


def _height(layout: Layout) -> float:
    return layout.row_height * len(layout.rows)


def _draw(figure: Figure, layout: Layout) -> None:
    plots = [plot for row in layout.rows for plot in row.plots]
    for plot, axes in zip(plots, grid(figure, *(row.shares for row in layout.rows)), strict=True):
        plot(axes)


def _facts(x: Any) -> str:
    """What the plots do not tell."""
    if isinstance(x, Run):
        return f"A run to t = {x.times[-1]:g} by the method “{x.method}”."
    if isinstance(x, Solution):
        facts = [f"residual {x.residual:.1g}"]
        facts += [] if x.eigenvalue is None else [f"eigenvalue {x.eigenvalue:.10g}"]
        facts += [f"watched value {x.watched:.4g}"] if isinstance(x.watched, float) else []
        return f"A solution with {', '.join(reversed(facts))}."
    if isinstance(x, Simulation):
        runs = x.samples.shape[1]
        error = x.samples[-1].std(axis=0, ddof=1).max() / math.sqrt(runs)
        return (
            f"{runs:,} simulated runs with {x.events:,} jumps. At the last time, the standard "
            f"error of a mean is at most {error:.2g}."
        )
    if isinstance(x, ReactionSystem):
        return lattice_of(x._table)
    if is_scan(x):
        return scan_plots.account_of(x)
    return f"A wait with the mean {within(x.mean, x.error or 0, 6)}." if isinstance(x, Wait) else ""
