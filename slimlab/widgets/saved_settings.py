"""The settings that a reader has chosen, kept in the metadata of the panel's cell.

They are saved with the notebook, and come back whenever that cell runs.
"""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .control_grid import ControlGrid
from .running_cell import running_cell
from .screen import Screen

KEY = "slimlab"  # in a cell's metadata; screen.js writes it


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
        """Returns the names of the controls that moved. A default that was edited since wins."""
        moved = []
        for name, control in self._grid.all.items():
            value, default = (self.recall("controls", name, key) for key in ("value", "default"))
            if value is not None and default == _as_json(control, self._grid.defaults[name]):
                with contextlib.suppress(ValueError, TypeError):  # its range may have changed
                    self._grid.assign({name: _from_json(control, value)})
                    moved.append(name)
        return moved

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
