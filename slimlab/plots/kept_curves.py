"""The curves of an earlier picture, drawn faintly under those of a later one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .canvas import REFERENCE, add_strip, size_of

# A dash pattern for curves and a marker for points. So many pictures can be kept.
STYLES: tuple[tuple[Any, str], ...] = (((0, (4, 2)), "s"), ((0, (1, 1.5)), "^"), ("-.", "D"))
LETTER_WIDTH, LINE_HEIGHT = 7.6, 17  # pixels, of the key's type


@dataclass(frozen=True)
class Curve:
    points: Any
    colour: Any
    joined: bool


@dataclass(frozen=True)
class Trace:
    """What one plot shows."""

    meaning: tuple[str, ...]
    curves: list[Curve]
    limits: tuple[Any, Any]


@dataclass(frozen=True)
class KeptCurves:
    """What all the plots of an earlier picture showed."""

    label: str
    traces: Sequence[Trace]


def _meaning(axes: Axes) -> tuple[str, ...]:
    return axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale(), axes.get_yscale()


def _curves(axes: Axes) -> Iterator[Curve]:
    for line in axes.lines:
        # Rules such as axvline have another transform.
        if line.get_transform() is axes.transData and line.get_gid() != REFERENCE["gid"]:
            joined = line.get_linestyle() != "None"
            yield Curve(np.array(line.get_xydata()), line.get_color(), joined)
    for dots in axes.collections:
        if isinstance(dots, PathCollection):
            yield Curve(np.array(dots.get_offsets()), next(iter(dots.get_facecolor()), "k"), False)
    for bars in axes.containers:
        if isinstance(bars, BarContainer) and bars and bars.orientation == "vertical":
            tops = [(bar.get_center()[0], bar.get_y() + bar.get_height()) for bar in bars]
            yield Curve(np.array(tops), "k", False)


def trace(axes: Axes) -> Trace:
    curves = [curve for curve in _curves(axes) if len(curve.points)] if axes.axison else []
    return Trace(_meaning(axes), curves, (axes.get_xlim(), axes.get_ylim()))


def _widen(axes: Axes, limits: tuple[Any, Any]) -> None:
    for letter, kept in zip("xy", limits, strict=True):
        now = getattr(axes, f"get_{letter}lim")()
        both = min(*now, *kept), max(*now, *kept)
        axes.set(**{f"{letter}lim": both if now[0] < now[1] else both[::-1]})


def draw(figure: Figure, plots: Sequence[Axes], earlier: Sequence[KeptCurves], now: str) -> None:
    """Draw them into the plots whose axes still mean the same, and a key below them all."""
    key = [Line2D([], [], color="k", label=now)]
    for picture, (dashes, marker) in zip(earlier, STYLES, strict=False):
        look: dict[str, Any] = {"alpha": 0.6, "lw": 1.8, "ms": 6, "mfc": "none", "zorder": 1.5}
        dotted = False
        for axes, kept in zip(plots, picture.traces, strict=False):
            if kept.curves and kept.meaning == _meaning(axes):
                _widen(axes, kept.limits)
                for curve in kept.curves:
                    form = look | ({"ls": dashes} if curve.joined else {"ls": "", "marker": marker})
                    x, y = curve.points.T
                    axes.add_line(Line2D(x, y, color=curve.colour, label=picture.label, **form))
                    dotted |= not curve.joined
        look |= {"ls": dashes, "marker": marker if dotted else "", "label": picture.label}
        key.append(Line2D([], [], color="k", **look))

    letters = int((size_of(figure)[0] - 60) / LETTER_WIDTH)
    labels = [fill(str(line.get_label()), letters).replace("$", r"\$") for line in key]
    in_a_row = sum(len(label) + 9 for label in labels) < letters
    lines = 1 if in_a_row else sum(label.count("\n") + 1 for label in labels)
    add_strip(figure, LINE_HEIGHT * lines + 6)
    figure.legend(
        key,
        labels,
        loc="lower center",
        ncols=len(key) if in_a_row else 1,
        fontsize=9.5,
        frameon=False,
        borderpad=0,
        borderaxespad=0.2,
        labelspacing=0.2,
        handlelength=2.6,
    )
