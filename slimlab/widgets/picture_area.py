"""A panel's picture and tables, and the curves that are kept for comparison."""

import re
import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets

from ..core.support.markup import numbers_in
from ..plots import kept_curves
from ..plots.picture import Frame, Picture, places, readings, traces
from ..plots.tables import Table
from .controls import button
from .memory import Memory
from .screen import Screen

Settings = Mapping[str, str]  # each control's label and reading
BYTES_OF_A_PLOT = 500_000  # of matplotlib's objects, without the data


@dataclass
class Shown:
    picture: Picture
    settings: Settings
    tables: list[Table]  # those of the result; the picture has the drawing's
    final: bool = False  # it shows the end of its computation

    @property
    def tables_html(self) -> str:
        """Each in a box, and with a line after it where no style sheet sets them apart."""
        html = "".join(table._repr_html_() for table in self.tables) + self.picture.tables_html
        return re.sub("<table>.*?</table>", _boxed, html, flags=re.S)


def _boxed(table: re.Match[str]) -> str:
    """A first column without spaces, such as one of ranges, is never broken across lines."""
    terse = "" if re.search("<tr><td>[^<]* ", table[0]) else " slimlab-terse"
    return f'<div class="slimlab-table{terse}">{table[0]}<br></div>'


@dataclass(frozen=True)
class Kept:
    settings: Settings
    traces: list[kept_curves.Trace]
    final: bool


def _with_kept_curves(frame: Frame, kept: list[Kept], now: Settings) -> Frame:
    """A label names just the settings in which the curves differ."""
    every = [now, *(entry.settings for entry in kept)]
    labels = dict.fromkeys(label for each in every for label in each)
    differing = [label for label in labels if len({each.get(label) for each in every}) > 1]

    def named(word: str, settings: Settings) -> str:
        values = ", ".join(f"{key} = {settings[key]}" for key in differing if key in settings)
        return f"{word}: {numbers_in(values)}" if values else word

    faint = [
        kept_curves.KeptCurves(
            named("kept" if each.final else "kept unfinished", each.settings), each.traces
        )
        for each in kept
    ]
    return replace(frame, kept=faint, label=named("now", now))


def _size_of(picture: Picture, frame: Frame) -> int:
    """Its figure holds on to the image's pixels, at four bytes each."""
    pixels = picture.figure.bbox.width * picture.figure.bbox.height * frame.sharpness**2
    return round(4 * pixels + len(picture.png) + BYTES_OF_A_PLOT * len(picture.figure.axes))


class PictureArea:
    def __init__(self, height: int, memory: Memory | None) -> None:
        self._height, self._memory, self.screen = height, memory, Screen()
        self.image = widgets.Image(value=Picture.blank(height), format="png")
        self.table = widgets.HTML().add_class("slimlab-tables")
        frame = widgets.Box([self.image, self.screen]).add_class("slimlab-frame")
        self.widget = widgets.Box([frame, self.table]).add_class("slimlab-body")
        self.shown: Shown | None = None
        self.kept: list[Kept] = []
        self.painted = threading.Event()

    def picture(self, draw: Callable[[Any], Any], settings: Settings, key: Hashable) -> Picture:
        """With a `key` for what is drawn, the picture is remembered."""
        kept = self.kept
        frame, height = self.screen.fit(self._height, len(kept) + 1 if kept else 0)
        if self._memory is None or key is None or kept:
            return Picture(draw, height, frame=_with_kept_curves(frame, kept, settings))
        if (picture := self._memory.get((key, frame, height))) is None:
            picture = Picture(draw, height, frame=frame)
            self._memory.put((key, frame, height), picture, _size_of(picture, frame), cheap=True)
        return picture

    def paint(self, picture: Picture, settings: Settings, tables: list[Table]) -> None:
        self.shown = shown = Shown(picture, settings, tables)
        self.image.value, self.table.value = picture.png, shown.tables_html
        self.screen.plots, self.screen.description = places(picture), picture.description
        self.screen.readings = readings(picture)
        self.painted.set()

    def cover(self) -> None:
        """Hide the picture, the tables and the verdict, until the lecturer shows them."""

        def show() -> None:
            self.widget.remove_class("slimlab-covered")

        cover = button("Show the picture", show).add_class("slimlab-cover")
        self.widget.children = [*self.widget.children, cover]
        self.widget.add_class("slimlab-covered")

    def keep(self) -> None:
        """Keep the curves on show, in place of the oldest if there is no style left for them."""
        if self.shown is None or not (curves := traces(self.shown.picture)):
            raise ValueError("this picture has no curves to keep")
        new = Kept(self.shown.settings, curves, self.shown.final)
        others = [entry for entry in self.kept if entry.settings != new.settings]
        self.kept = [*others, new][-len(kept_curves.STYLES) :]

    def clear(self) -> None:
        self.shown, self.kept, self.image.value = None, [], b""
        self.screen.readings = []
