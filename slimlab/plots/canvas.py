"""Figures of a fixed size and look, drawn without pyplot and one at a time."""

import io
import math
import threading
from collections.abc import Callable, Sequence
from typing import IO, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from PIL import Image

from ..support.backend import Array
from ..support.interruption import checkpoint
from ..support.markup import power_of_ten
from .tables import Table

WIDTH = 720  # pixels on the page; the image has half as many again, to stay sharp
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442",
)  # fmt: skip
GREY = "#666666"
REFERENCE: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4.5, "mfc": "none", "color": "black"}
_matplotlib = threading.Lock()  # its font cache is not safe in threads


class _Checkpoint(Artist):
    """Lets a panel give up, halfway through, a picture that is out of date."""

    def draw(self, renderer: Any) -> None:
        checkpoint()


class Picture:
    """What `draw(figure)` draws, as a PNG, and the tables that it returns."""

    def __init__(self, draw: Callable[[Figure], Any], height: int = 370) -> None:
        buffer = io.BytesIO()
        with _matplotlib:
            self.figure = Figure((WIDTH / 100, height / 100), facecolor="white")
            tables = draw(self.figure)
            for axes in self.figure.axes:
                axes.add_artist(_Checkpoint())
            self.figure.savefig(buffer, format="png", dpi=150, pil_kwargs={"compress_level": 2})
        self.png = buffer.getvalue()
        tables = tables if isinstance(tables, list) else [tables]
        self.tables_html = "".join(t._repr_html_() for t in tables if isinstance(t, Table))

    @staticmethod
    def blank(height: int) -> bytes:
        buffer = io.BytesIO()
        Image.new("1", (WIDTH, height), 1).save(buffer, "png")
        return buffer.getvalue()

    def save(self, file: str | IO[bytes], format: str | None = None) -> None:
        with _matplotlib:
            self.figure.savefig(file, format=format, dpi=250)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png, {"width": WIDTH}

    def __repr__(self) -> str:
        return "<picture>"


def grid(figure: Figure, *rows: Sequence[float]) -> list[Axes]:
    """Rows of axes with these relative widths; a negative width gives a bare one, for a drawing.

    The margins are fixed, so nothing moves from one picture to the next.
    """
    width, height = figure.get_size_inches() * 100
    result, row_height = [], height / len(rows)
    for row, shares in enumerate(rows):
        x, y = 0.0, height - (row + 1) * row_height
        for share in shares:
            room = width * abs(share) / sum(map(abs, shares))
            left, bottom, right, top = (63, 42, 17, 24) if share > 0 else (6, 4, 6, 24)
            box = (x + left, y + bottom, room - left - right, row_height - bottom - top)
            axes = figure.add_axes(
                (box[0] / width, box[1] / height, box[2] / width, box[3] / height)
            )
            axes.set_prop_cycle(color=COLOURS)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=9.5, pad=2)
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            if share < 0:
                axes.set_axis_off()
            result.append(axes)
            x += room
    return result


def name(axes: Axes, title: str, x: str = "", y: str = "", whole: str = "") -> None:
    """`whole` lists the axes that count, such as "x"."""
    # Given positions spare matplotlib from measuring every tick label, the slowest part.
    axes.set_title(title, fontsize=10.5, y=1.0, pad=5, parse_math=False)
    box = axes.get_window_extent()
    scale = axes.figure.dpi / 100
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.xaxis.set_label_coords(0.5, -23 * scale / box.height)
    axes.yaxis.set_label_coords(-45 * scale / box.width, 0.5)
    for letter in whole:
        locator = MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        getattr(axes, f"{letter}axis").set_major_locator(locator)


def logarithmic(axes: Axes, letter: str, low: float, high: float) -> None:
    axes.set(**{f"{letter}scale": "log", f"{letter}lim": (low, high)})
    first, last = math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9)
    axis = getattr(axes, f"{letter}axis")
    exponents = range(last, first - 1, -max(1, math.ceil((last - first) / 4)))
    axis.set_major_locator(FixedLocator([10.0**exponent for exponent in exponents]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(math.log10(value)))))


def legend(axes: Axes, where: Any = "upper right", columns: int = 1) -> None:
    handles = [line for line in axes.lines if str(line.get_label())[:1] != "_"]
    if handles:
        axes.legend(
            handles=handles,
            loc=where,
            ncols=columns,
            fontsize=9,
            framealpha=0.85,
            edgecolor="none",
            handlelength=1.3,
            handletextpad=0.4,
            borderpad=0.2,
            labelspacing=0.2,
            borderaxespad=0.2,
            columnspacing=0.8,
        )


def literal(text: str) -> str:
    """A user's text for a legend or a tick, where $ would start a formula and _ would hide it."""
    text = text if len(text) <= 14 else text[:13] + "…"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def heat_map(axes: Axes, x: Array, y: Array, values: Array, top: float, label: str) -> None:
    """`x` and `y` are the edges of the cells. The colour bar takes its room from the axes."""
    mesh = axes.pcolormesh(x, y, values, cmap="viridis", vmin=0, vmax=top, rasterized=True)
    box, pixel = axes.get_position(), 1 / WIDTH
    axes.set_position((box.x0, box.y0, box.width - 52 * pixel, box.height))
    figure = axes.figure
    bar = figure.add_axes((box.x1 - 46 * pixel, box.y0, 9 * pixel, box.height))
    figure.colorbar(mesh, cax=bar, ticks=MaxNLocator(3, steps=[1, 2, 5, 10]))
    bar.tick_params(labelsize=9.5, pad=1, length=2)
    bar.set_ylabel(label, fontsize=9.5)
    bar.yaxis.set_label_coords(4.9 if top <= 1 else 3.9, 0.5)


def edges(count: int) -> Array:
    return np.arange(count + 1) - 0.5


def error_curve(axes: Axes, x: Array, errors: Array, low: float, high: float, **style: Any) -> None:
    """On a fixed logarithmic scale; what lies beyond it is drawn at the edge."""
    axes.plot(x, np.clip(errors, low * 1.2, high / 1.2), **style)
    logarithmic(axes, "y", low, high)
