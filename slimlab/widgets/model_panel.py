"""A panel for a model file that the reader edits or uploads."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from ..files.model_file import decode
from ..processes.reactions import ReactionSystem
from . import status
from .controls import choice, log_slider, slider
from .lifetime import dispose
from .panel import Panel, unused_path

MOST_SLIDERS = 30


class ModelPanel(Panel):
    """A `Panel` with an editor, and a slider for the number of cells and for each named rate.

    Edits outlast a rerun of the panel's cell, and last until the kernel stops.

    Parameters
    ----------
    compute
        Called with the `system`, the name of the `start` state of every cell, and the values of
        `controls`. It returns or yields dicts, as for a `Panel`.
    draw
        Called as `draw(figure, result)`.
    models
        The texts of model files, by their titles in the menu.
    controls
        Those that every model has, by the names of `compute`'s arguments.
    height
        Of the picture, in pixels at a width of 720.

    Examples
    --------
    >>> from slimlab.widgets import ModelPanel
    >>> text = '''
    ... cells = 4
    ... states = ["on", "off"]
    ... reactions = [{ rule = "on -> off", rate = "k" }]
    ... rates = { k = 2 }
    ... '''
    >>> def compute(system, start):
    ...     return {"rates": dict(system.rates)}
    >>> panel = ModelPanel(compute, lambda figure, result: None, {"decay": text}, {})
    >>> panel.set(**{"rate k": 5}).wait().rates
    {'k': 5.0}
    >>> panel.close()
    """

    def __init__(
        self,
        compute: Callable[..., Any],
        draw: Callable[..., Any],
        models: Mapping[str, str],
        controls: Mapping[str, Any],
        *,
        height: int = 320,
    ) -> None:
        self._given, self._drafts, self._fixed = dict(models), dict(models), dict(controls)
        self._text = ""  # the last text that could be read
        super().__init__(compute, draw, controls, height=height)
        self.menu, self.upload = choice("model", list(self._drafts)), widgets.FileUpload()
        self.editor = widgets.Textarea(
            self._drafts[self.menu.value], continuous_update=False, rows=8
        ).add_class("slimlab-editor")
        self.menu.description, self.upload.layout.width = "", "auto"
        self.menu.add_class("slimlab-models")
        side = [
            self.menu,
            self.upload,
            widgets.HBox(
                [self._button("Apply", self._read), self._button("Save model", self._save_model)]
            ),
        ]
        desk = widgets.Box([self.editor, widgets.VBox(side)]).add_class("slimlab-desk")
        self.widget.children = [desk, *self.widget.children]
        self.menu.observe(self._switch, "value")
        self.upload.observe(self._receive, "value")
        self.editor.observe(self._read, "value")
        with self._quietly():
            self._read()

    def _succeed(self, older: object) -> None:
        if isinstance(older, ModelPanel):
            edited = {k: text for k, text in older._drafts.items() if text != older._given.get(k)}
            self._drafts |= {
                k if self._given.get(k) == older._given.get(k) else f"{k} (edited)": text
                for k, text in edited.items()
            }

    def _switch(self, _: object) -> None:
        self.editor.value = self._drafts[self.menu.value]

    def _receive(self, _: object) -> None:
        for file in self.upload.value:
            try:
                text = decode(bytes(file["content"]))
            except ValueError as error:
                return self._refuse(error)
            title = file["name"]
            while self._drafts.get(title, text) != text:
                title += "'"
            self._drafts[title] = text
            self.menu.options = list(self._drafts)
            self.menu.value = title

    def _refuse(self, error: Exception) -> None:
        self.stop()
        self.status.value = self._refusal = status.error_line(error)
        self._redraw()  # in case a report was under way

    def _read(self, _: object = None) -> None:
        text = self._drafts[self.menu.value] = self.editor.value
        try:
            system = ReactionSystem.from_text(text)
        except ValueError as error:
            return self._refuse(error)
        if text != self._text:
            self._text = text
            self._rebuild(system)
        self._restart()

    def _rebuild(self, system: ReactionSystem) -> None:
        cells = len(system.sizes)
        own = {
            "cells": slider("cells d", cells, min(cells, 3), max(cells, 30)),
            "start": choice("all cells start as", system.state_names or ()),
        }
        for name, rate in list(system.rates.items())[:MOST_SLIDERS]:
            wide = 1e-290 < rate < 1e290
            own[f"rate {name}"] = (
                log_slider(name, rate, rate / 100, rate * 100)
                if wide
                else slider(name, rate, 0, max(rate, 10), 0.1)
            )
        for name, control in self.controls.items():
            control.unobserve(self._restart, "value")
            if name not in self._fixed:
                dispose(control)
        self.controls = own | self._fixed
        self._defaults = {name: self._defaults[name] for name in self._fixed}
        self._defaults |= {name: control.value for name, control in own.items()}
        self._connect()

    def _settings(self) -> dict[str, str]:
        return {"model": str(self.menu.value), **super()._settings()}

    def close(self) -> None:
        """As `Panel.close`, and close the sliders that were made for the model."""
        own = [control for name, control in self.controls.items() if name not in self._fixed]
        super().close()
        dispose(*own)

    def _task(self) -> Callable[[], Any]:
        values, text = self.values, self._text or self.editor.value
        rates = {name[5:]: values.pop(name) for name in list(values) if name.startswith("rate ")}
        cells = values.pop("cells", None)
        return lambda: self._compute(
            ReactionSystem.from_text(text, cells=cells, rates=rates), **values
        )

    def _save_model(self) -> None:
        path = unused_path("model", ".toml")
        self._saving(lambda path: path.write_text(self.editor.value, encoding="utf-8"), path)
