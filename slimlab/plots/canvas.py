"""Rows of plots at any size, with their titles, legends and scales. Lengths are in pixels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from ..core.support.backend import Array
from ..core.support.markup import numbers_in, power_of_ten
from .pointing import note
from .style import COLOURS

WIDTH = 720  # of a picture outside a panel
NARROWEST_PLOT, LOWEST_ROW = 215, 190  # with labels; a row of narrower plots is broken up
LEFT, BOTTOM, RIGHT, TOP = 63, 42, 17, 24  # margins of a plot
BARE = 6  # margin of a drawing without axes
TICK_GAP = 70
POINT = 100 / 72
TITLE_SIZE, LEGEND_SIZE = 10.5, 9  # points
LEGEND_ROW, LEGEND_HANDLE = 15, 32  # a row's height, and an entry's width without its text
LEGEND_LOOK: dict[str, Any] = {
    "loc": "lower center", "fontsize": LEGEND_SIZE, "frameon": False, "handlelength": 1.3,
    "handletextpad": 0.4, "borderpad": 0, "labelspacing": 0.15, "borderaxespad": 0.25,
    "columnspacing": 0.8,
}  # fmt: skip
# Marks of an independent answer.
REFERENCE: dict[str, Any] = {
    "ls": "", "marker": "o", "ms": 4.5, "mfc": "none", "color": "black", "gid": "reference",
}  # fmt: skip


class PictureFigure(Figure):
    """A picture's figure. It knows which plot is to fill it, and who has laid it out."""

    def __init__(self, width: float, height: float, enlarged: int | None) -> None:
        super().__init__((width / 100, height / 100), dpi=100)
        self.enlarged, self.placed, self.spaced_by_hand = enlarged, False, False

    def subplots_adjust(self, *args: Any, **kwargs: Any) -> None:
        self.spaced_by_hand = True
        super().subplots_adjust(*args, **kwargs)


class PlacedAxes(Axes):
    """Axes from `grid`, whose margins are fixed. Any others are left to their owner's layout."""


def size_of(figure: Any) -> tuple[float, float]:
    width, height = figure.get_size_inches() * 100
    return width, height


def grid(figure: Figure, *rows: Sequence[float]) -> list[Axes]:
    """Rows of axes with these relative widths; a negative width gives a bare one, for a drawing.

    The margins are fixed, so nothing moves from one picture to the next.
    """
    width, height = size_of(figure)
    enlarged = None
    if isinstance(figure, PictureFigure):
        figure.placed = True
        if figure.enlarged is not None and figure.enlarged < sum(map(len, rows)):
            enlarged = figure.enlarged
        elif (most := max(1, int(width // NARROWEST_PLOT))) < max(map(len, rows)):
            row_height = max(LOWEST_ROW, height / len(rows))
            rows = tuple(row[k : k + most] for row in rows for k in range(0, len(row), most))
            height = row_height * len(rows)
            figure.set_figheight(height / 100)
    result: list[Axes] = []
    for row, shares in enumerate(rows):
        x, row_height = 0.0, height / len(rows)
        for share in shares:
            room = (x, height - (row + 1) * row_height, width * abs(share) / sum(map(abs, shares)))
            whole = len(result) == enlarged
            box = (0, 0, width, height) if whole else (*room, row_height)
            result.append(_axes_in(figure, box, bare=share < 0))
            x += room[2]
    return result


def _axes_in(figure: Figure, room: tuple[float, float, float, float], bare: bool) -> Axes:
    (width, height), (x, y, across, up) = size_of(figure), room
    left, bottom, right = (BARE, BARE, BARE) if bare else (LEFT, BOTTOM, RIGHT)
    across, up = across - left - right, up - bottom - TOP
    box = (x + left) / width, (y + bottom) / height, across / width, up / height
    axes = figure.add_axes(box, axes_class=PlacedAxes)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9.5, pad=2)
    for axis, length in (axes.xaxis, across), (axes.yaxis, 1.5 * up):
        axis.set_major_locator(MaxNLocator(max(4, int(length // TICK_GAP)), steps=[1, 2, 5, 10]))
    if bare:
        axes.set_axis_off()
    return axes


def add_strip(figure: Figure, extra: float) -> None:
    """Make the figure higher, by an empty strip at its foot."""
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine("none")
    height = size_of(figure)[1]
    boxes = [axes.get_position(original=True) for axes in figure.axes]
    figure.set_figheight((height + extra) / 100)
    kept = height / (height + extra)
    for axes, box in zip(figure.axes, boxes, strict=True):
        axes.set_position((box.x0, 1 - (1 - box.y0) * kept, box.width, box.height * kept))


@lru_cache(maxsize=1024)
def _text_width(text: str, size: float) -> float:
    font = FontProperties(family="DejaVu Sans", size=size)
    return 1.03 * POINT * text_to_path.get_text_width_height_descent(text, font, False)[0]


def _width(axes: Axes) -> float:
    return axes.get_position(original=True).width * size_of(axes.figure)[0]


def _room_above(axes: Axes) -> float:
    return _width(axes) + (LEFT + RIGHT - 2 * BARE if axes.axison else 0)


def _centre(axes: Axes, width: float) -> float:
    """Where something this wide goes above the axes: in the middle, or as near to it as fits."""
    overhang = (width - _width(axes)) / 2 - (RIGHT - BARE)
    return 0.5 - max(0, overhang) / _width(axes)


def _shifted(axes: Axes, right: float, up: float) -> Any:
    return axes.transAxes + ScaledTranslation(right / 100, up / 100, axes.figure.dpi_scale_trans)


def name(axes: Axes, title: str, x: str = "", y: str = "", whole: str = "") -> None:
    """`whole` lists the axes that count, such as "x"."""
    title = numbers_in(title)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    for axis in (getattr(axes, f"{letter}axis") for letter in whole):
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(integer=True, min_n_ticks=1)
    if not isinstance(axes, PlacedAxes):
        axes.set_title(title, parse_math=False)
        return
    # Given positions spare matplotlib from measuring every tick label, the slowest part.
    width = _text_width(title, TITLE_SIZE)
    shrink = min(1, _room_above(axes) / max(width, 1))
    place: dict[str, Any] = {"x": _centre(axes, width * shrink), "y": 1.0, "pad": 5}
    axes.set_title(title, fontsize=TITLE_SIZE * shrink, parse_math=False, **place)
    axes.xaxis.set_label_coords(0.5, 0, _shifted(axes, 0, -23))
    axes.yaxis.set_label_coords(0, 0.5, _shifted(axes, -45, 0))


def make_room_for_names(axes: Axes, letter: str) -> None:
    """For an axis that has words for ticks. Along the x axis they are slanted if they must be."""
    labels = getattr(axes, f"get_{letter}ticklabels")()
    widest = max((_text_width(label.get_text(), 9.5) for label in labels), default=0)
    if letter == "x":
        if (widest + 6) * len(labels) <= axes.bbox.width * 100 / axes.figure.dpi:
            return
        for label in labels:
            label.set(rotation=40, ha="right", rotation_mode="anchor")
    if not isinstance(axes, PlacedAxes):
        return
    if letter == "x":
        extra = max(0, 0.65 * widest - (5 if axes.get_xlabel() else 25))
        _give_up(axes, bottom=extra)
        axes.xaxis.set_label_coords(0.5, 0, _shifted(axes, 0, -23 - extra))
    else:
        extra = max(0, widest - (35 if axes.get_ylabel() else 50))
        _give_up(axes, left=extra)
        axes.yaxis.set_label_coords(0, 0.5, _shifted(axes, -45 - extra, 0))


def _give_up(axes: Axes, left: float = 0, bottom: float = 0) -> None:
    """Widen its margins."""
    (width, height), box = size_of(axes.figure), axes.get_position(original=True)
    x, y = left / width, bottom / height
    axes.set_position((box.x0 + x, box.y0 + y, box.width - x, box.height - y))


def _columns(widths: Sequence[float], room: float) -> tuple[int, float]:
    """The most columns of a legend's entries that fit, and their width."""
    for columns in range(len(widths), 0, -1):
        width = sum(column.max() for column in np.array_split(widths, columns))
        if width <= room:
            break
    return columns, width


def legend(axes: Axes, handles: Sequence[Artist] = (), below: bool = False) -> None:
    """Between the title and the plot, where it covers no data. Call it after `name`.

    Without `handles`, it lists the curves that have a label. A drawing may have it `below`.
    """
    handles = handles or [line for line in axes.lines if str(line.get_label())[:1] != "_"]
    if not handles:
        return
    if below:
        if isinstance(axes, PlacedAxes):
            _give_up(axes, bottom=LEGEND_ROW)
        look: dict[str, Any] = {**LEGEND_LOOK, "loc": "upper center"}
        axes.legend(handles=handles, bbox_to_anchor=(0.5, 0), ncols=len(handles), **look)
        return
    if not isinstance(axes, PlacedAxes):
        # On a full plot no place is best, and the search for one is slow.
        is_full = not isinstance(handles[0], Line2D)
        axes.legend(handles=handles, fontsize="small", loc="upper right" if is_full else "best")
        return
    widths = [_text_width(str(line.get_label()), LEGEND_SIZE) + LEGEND_HANDLE for line in handles]
    columns, width = _columns(widths, _room_above(axes))
    height = LEGEND_ROW * math.ceil(len(handles) / columns)
    box = axes.get_position(original=True)
    axes.set_position((box.x0, box.y0, box.width, box.height - height / size_of(axes.figure)[1]))
    axes.title.set_transform(_shifted(axes, 0, height + 5 * POINT))
    axes.legend(
        handles=handles, bbox_to_anchor=(_centre(axes, width), 1), ncols=columns, **LEGEND_LOOK
    )


def key_below(figure: Figure, plots: Sequence[Axes]) -> None:
    """One legend for the whole figure, of what these plots have labelled. Call it last."""
    found = [axes.get_legend_handles_labels() for axes in plots]
    handles = [handle for own, _ in found for handle in own]
    labels = [" ".join(label.split()) for _, own in found for label in own]
    widths = [_text_width(label, LEGEND_SIZE) + LEGEND_HANDLE for label in labels]
    columns, _ = _columns(widths, size_of(figure)[0] - 2 * BARE)
    add_strip(figure, LEGEND_ROW * math.ceil(len(labels) / columns) + BARE)
    # Hung from the top edge, it stays in place when another strip is added below.
    foot = ScaledTranslation(0, (BARE / 2 - size_of(figure)[1]) / 100, figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "bbox_to_anchor": (0.5, 1),
        "bbox_transform": figure.transFigure + foot,
    }
    figure.legend(handles, labels, ncols=columns, **place, **LEGEND_LOOK)


def logarithmic(axes: Axes, letter: str, low: float, high: float) -> None:
    # In this order, or the new scale would first be fitted to the data, perhaps a single point.
    getattr(axes, f"set_{letter}lim")(low, high)
    getattr(axes, f"set_{letter}scale")("log")
    first, last = math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9)
    axis = getattr(axes, f"{letter}axis")
    exponents = range(last, first - 1, -max(1, math.ceil((last - first) / 4)))
    axis.set_major_locator(FixedLocator([10.0**exponent for exponent in exponents]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(math.log10(value)))))


def is_logarithmic(values: Array) -> bool:
    """Whether rising values span decades, and are spaced more evenly on a logarithmic axis."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 30 * values[0]:
        return False
    plain, log = (np.diff(x).max() / (x[-1] - x[0]) for x in (values, np.log(values)))
    return bool(log < plain)


def literal(text: str, most: int = 14) -> str:
    """A user's text for a legend or a tick, where $ would start a formula and _ would hide it."""
    text = text if len(text) <= most else text[: most - 1] + "…"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def heat_map(
    axes: Axes, x: Array, y: Array, values: Array, top: float, label: str, low: float = 0
) -> QuadMesh:
    """`x` and `y` are the edges of the cells. The colour bar takes its room from the axes."""
    mesh = axes.pcolormesh(x, y, values, cmap="viridis", vmin=low, vmax=top, rasterized=True)
    decimals = sum(top - low < span for span in (3, 0.2, 0.02, 0.002))
    colour_bar(axes, mesh, label, len(f"{top:.{decimals}f}"))
    return mesh


def colour_bar(axes: Axes, mesh: QuadMesh, label: str, letters: int) -> None:
    """`letters` is the length of its widest tick label."""
    if not isinstance(axes, PlacedAxes):
        axes.figure.colorbar(mesh, ax=axes).set_label(label, parse_math=False)
        return
    box, room = axes.get_position(), 28 + 8 * max(letters, 3)
    axes.set_position((box.x0, box.y0, box.width - room / size_of(axes.figure)[0], box.height))
    bar = axes.inset_axes((1 + 6 / _width(axes), 0, 9 / _width(axes), 1))
    ticks = None if isinstance(mesh.norm, LogNorm) else MaxNLocator(3, steps=[1, 2, 5, 10])
    axes.figure.colorbar(mesh, cax=bar, ticks=ticks)
    bar.tick_params(labelsize=9.5, pad=1, length=2)
    bar.set_ylabel(label, fontsize=9.5, parse_math=False)
    bar.yaxis.set_label_coords(0, 0.5, _shifted(bar, 22 + 8 * letters, 0))


def edges(count: int) -> Array:
    return np.arange(count + 1) - 0.5


def error_curve(axes: Axes, x: Array, errors: Array, low: float, high: float, **style: Any) -> None:
    """On a fixed logarithmic scale; what lies beyond it is drawn at the edge."""
    note(axes.plot(x, np.clip(errors, low * 1.2, high / 1.2), **style)[0], y=errors)
    logarithmic(axes, "y", low, high)
