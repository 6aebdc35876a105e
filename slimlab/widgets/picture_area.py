"""A panel's picture and tables, and the curves that are kept for comparison."""

import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets

from ..plots import kept_curves
from ..plots.picture import Frame, Picture, places, traces
from ..plots.tables import Table
from .controls import button
from .screen import Screen

Settings = Mapping[str, str]  # each control's label and reading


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
        return re.sub(
            "<table>.*?</table>", r'<div class="slimlab-table">\g<0><br></div>', html, flags=re.S
        )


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
        return f"{word}: {values}" if values else word

    faint = [
        kept_curves.KeptCurves(
            named("kept" if each.final else "kept unfinished", each.settings), each.traces
        )
        for each in kept
    ]
    return replace(frame, kept=faint, label=named("now", now))


class PictureArea:
    def __init__(self, height: int) -> None:
        self._height, self.screen = height, Screen()
        self.image = widgets.Image(value=Picture.blank(height), format="png")
        self.table = widgets.HTML().add_class("slimlab-tables")
        frame = widgets.Box([self.image, self.screen]).add_class("slimlab-frame")
        self.widget = widgets.Box([frame, self.table]).add_class("slimlab-body")
        self.shown: Shown | None = None
        self.kept: list[Kept] = []
        self.painted = threading.Event()

    def paint(self, draw: Callable[[Any], Any], settings: Settings, tables: list[Table]) -> None:
        kept = self.kept
        frame, height = self.screen.fit(self._height, len(kept) + 1 if kept else 0)
        picture = Picture(draw, height, frame=_with_kept_curves(frame, kept, settings))
        self.shown = shown = Shown(picture, settings, tables)
        self.image.value, self.table.value = picture.png, shown.tables_html
        self.screen.plots, self.screen.description = places(picture), picture.description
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
