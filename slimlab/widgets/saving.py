"""What a saved notebook keeps of a panel.

Its last picture is an ordinary output, which shows once the kernel is gone. The reader's settings
are in the metadata of its cell, and come back whenever that cell runs.
"""

import base64
import contextlib
import math
import secrets
import threading
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
from IPython import get_ipython

from ..core.support.markup import numbers_in
from ..plots.canvas import WIDTH
from .control_grid import ControlGrid
from .lifetime import running_cell
from .picture_area import Shown
from .screen import Screen

REVIVE = "To make it live, choose Run ▸ Run All Cells in JupyterLab."
# A panel's outputs are its widget, the picture and the caption. While the widget lives, panel.css
# hides the other two. Once it is dead, this hides the error that takes its place. A notebook that
# is not trusted drops this style, but then it does not try to show the widget either.
STYLE = """<style>
.jp-OutputArea-child:has(+ * + * .slimlab-still):not(:has(
  .slimlab-panel:not(.jupyter-widgets-disconnected))) { display: none; }
.slimlab-still .slimlab-table { display: inline-block; vertical-align: top; margin: 0.7em 1.2em 0 0;
  padding: 0.3em 0.6em; border: 1px solid #999; }
.slimlab-still .slimlab-table > br { display: none; }
div.slimlab-still table { margin: 0; }
.slimlab-still caption { caption-side: top; font-weight: bold; text-align: left; }
.slimlab-still summary { cursor: pointer; }
</style>"""

KEY = "slimlab"  # in a cell's metadata; screen.js writes it


def _output(data: dict[str, str], **metadata: Any) -> dict[str, Any]:
    return {"output_type": "display_data", "data": data, "metadata": metadata}


def _caption(html: str, text: str) -> dict[str, Any]:
    html = f'{STYLE}<div class="slimlab-still">{html}</div>'
    return _output({"text/html": html, "text/plain": text})


class SavedOutput:
    """The last finished picture, and a caption with its settings, verdict and tables."""

    def __init__(self, screen: Screen) -> None:
        self._screen, self._displayed = screen, False
        self._mark: dict[str, Any] = {"panel": secrets.token_hex(8), "serial": 0}
        self._lock = threading.Lock()  # an update must not overtake the display that it is for
        unfinished = f"<p><b>This panel had not finished.</b> {REVIVE}</p>"
        self._outputs = [_output({"text/plain": ""}), _caption(unfinished, "<unfinished panel>")]

    def take(self, shown: Shown, verdict_html: str) -> None:
        settings = "; ".join(f"{label} = {value}" for label, value in shown.settings.items())
        # Neither JupyterLab nor an export reads alt text from an image's metadata.
        html = (
            f'<div role="img" aria-label="{escape(shown.picture.description)}"></div>'
            f"<p><b>This is a saved picture.</b> {REVIVE}</p><p>{escape(numbers_in(settings))}</p>"
            f"{verdict_html}{shown.tables_html}"
        )
        image = {"image/png": base64.b64encode(shown.picture.png).decode()}
        size = {"image/png": {"width": self._screen.room.get("width", WIDTH)}}
        with self._lock:
            self._mark["serial"] += 1
            self._outputs = [
                _output(image | {"text/plain": "<live panel>"}, **size),
                _caption(html, "\n".join([settings, *map(repr, shown.tables)])),
            ]
            if self._displayed:
                self._publish(update=True)
                self._screen.saved_output = self._mark | {"outputs": self._outputs}

    def show(self) -> None:
        with self._lock:
            self._displayed = True
            self._publish(update=False)

    def clear(self) -> None:
        self._displayed, self._outputs, self._screen.saved_output = False, [], {}

    def _publish(self, update: bool) -> None:
        if (shell := get_ipython()) is None:
            return
        for part, output in enumerate(self._outputs):
            output["metadata"]["slimlab"] = self._mark | {"part": part}  # for screen.js to find
            transient = {"display_id": f"{self._mark['panel']}-{part}"}
            shell.display_pub.publish(
                output["data"], output["metadata"], transient=transient, update=update
            )


def _same(option: Any, value: Any) -> bool:
    return option is value or (np.isscalar(option) and np.isscalar(value) and option == value)


def _as_json(control: Any, value: Any) -> Any:
    """None if it has no such form. An option may be any object, so its label stands for it."""
    if hasattr(control, "_options_labels"):
        options = zip(control._options_labels, control._options_values, strict=True)
        return next((label for label, option in options if _same(option, value)), None)
    parts = value if isinstance(value, tuple) else [value]
    if not all(isinstance(part, bool | int | float | str) for part in parts):
        return None
    if isinstance(value, float):  # without the last digits, which the browser changes
        return float(f"{value:.12g}") if math.isfinite(value) else None
    return list(value) if isinstance(value, tuple) else value


def _from_json(control: Any, stored: Any) -> Any:
    if hasattr(control, "_options_labels"):
        return control._options_values[control._options_labels.index(stored)]
    return tuple(stored) if isinstance(stored, list) else stored


class SavedSettings:
    """`number` tells the panels of one cell apart."""

    def __init__(self, grid: ControlGrid, screen: Screen, number: int) -> None:
        self._grid, self._screen, cell = grid, screen, running_cell()
        self._place = {"cell": cell and cell.metadata.get("cellId"), "number": str(number)}
        self._stored: Any = cell.metadata.get(KEY) if cell else None

    def recall(self, *path: str) -> Any:
        """A part of what was stored, or None. A notebook's metadata may hold anything."""
        found = self._stored
        for key in (self._place["number"], *path):
            found = found.get(key) if isinstance(found, dict) else None
        return found

    def restore(self) -> list[str]:
        """Returns the names of the controls that it set. A default that was edited since wins."""
        restored = []
        for name, control in self._grid.all.items():
            value, default = (self.recall("controls", name, key) for key in ("value", "default"))
            if value is not None and default == _as_json(control, self._grid.defaults[name]):
                with contextlib.suppress(ValueError, TypeError):  # its range may have changed
                    self._grid.assign({name: _from_json(control, value)})
                    restored.append(name)
        return restored

    def store(self, names: Iterable[str], **others: str) -> None:
        controls = {}
        for name in names:
            control = self._grid.all[name]
            value = _as_json(control, control.value)
            default = _as_json(control, self._grid.defaults[name])
            if value is not None and value != default:
                controls[name] = {"value": value, "default": default}
        settings = ({"controls": controls} if controls else {}) | others
        self._screen.memory = self._place | {"settings": settings}
