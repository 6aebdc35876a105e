"""A panel's picture and tables, and the curves that are kept for comparison."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets

from ..plots import ghosts
from ..plots.picture import Picture, places, traces
from ..plots.tables import Table
from .screen import Screen

Settings = Mapping[str, str]  # each control's label and reading


@dataclass(frozen=True)
class Shown:
    picture: Picture
    settings: Settings
    tables: list[Table]  # those of the result; the picture has the drawing's

    @property
    def tables_html(self) -> str:
        return "".join(table._repr_html_() for table in self.tables) + self.picture.tables_html


class Easel:
    def __init__(self, height: int) -> None:
        self._height, self.screen = height, Screen()
        self.image = widgets.Image(value=Picture.blank(height), format="png")
        self.table = widgets.HTML().add_class("slimlab-tables")
        frame = widgets.Box([self.image, self.screen]).add_class("slimlab-frame")
        self.widget = widgets.Box([frame, self.table]).add_class("slimlab-body")
        self.shown: Shown | None = None
        self.kept: list[tuple[Settings, list[ghosts.Trace]]] = []

    def paint(self, draw: Callable[[Any], Any], settings: Settings, tables: list[Table]) -> None:
        kept = self.kept
        frame, height = self.screen.fit(self._height, len(kept) + 1 if kept else 0)
        if kept:
            # A label names just the settings in which the curves differ.
            every = [settings, *(then for then, _ in kept)]
            labels = dict.fromkeys(label for each in every for label in each)
            differing = [k for k in labels if len({each.get(k) for each in every}) > 1]
            now, *earlier = (
                ", ".join(f"{k} = {each[k]}" for k in differing if k in each) for each in every
            )
            faint = [
                ghosts.Ghost(f"kept: {label or 'the same settings'}", curves)
                for label, (_, curves) in zip(earlier, kept, strict=True)
            ]
            frame = replace(frame, kept=faint, label=f"now: {now}" if now else "now")
        picture = Picture(draw, height, frame=frame)
        self.shown = shown = Shown(picture, settings, tables)
        self.image.value, self.table.value = picture.png, shown.tables_html
        with self.screen.hold_sync():
            self.screen.plots, self.screen.description = places(picture), picture.description

    def keep(self) -> None:
        """Keep the curves on show, in place of the oldest if there is no style left for them."""
        if self.shown is None or not (curves := traces(self.shown.picture)):
            raise ValueError("this picture has no curves to keep")
        settings = self.shown.settings
        others = [entry for entry in self.kept if entry[0] != settings]
        self.kept = [*others, (settings, curves)][-len(ghosts.STYLES) :]

    def clear(self) -> None:
        self.shown, self.kept, self.image.value = None, [], b""
