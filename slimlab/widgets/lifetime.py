"""When a panel is closed: as its cell runs again, or in a script as an equal one is made."""

from __future__ import annotations

import json
import threading
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import ipywidgets as widgets
from IPython import get_ipython

lazy from .panel import Panel

_lecture: dict[str, dict[str, Any]] = {}  # each cell's metadata, by its code
a_cell_runs = threading.Event()  # no panel works ahead meanwhile, as that would slow the cell


@dataclass(frozen=True)
class Cell:
    name: str  # JupyterLab's; for other clients, the code has to do
    run: str
    metadata: dict[str, Any]


def running_cell() -> Cell | None:
    kernel: Any = getattr(get_ipython(), "kernel", None)
    request = kernel.get_parent() if hasattr(kernel, "get_parent") else {}
    if (code := request.get("content", {}).get("code")) is None:
        return None
    metadata = _lecture.get(code) or request.get("metadata") or {}
    return Cell(metadata.get("cellId") or code, request["header"]["msg_id"], metadata)


def begin_lecture(metadata_by_code: str) -> None:
    """JupyterLab sends a cell's metadata with its code. Voilà does not, so it comes as JSON."""
    _lecture.update(json.loads(metadata_by_code))


def parts_of(*wholes: Any, sparing: Iterable[Any] = ()) -> Iterator[Any]:
    """Widgets, and all that they hold."""
    sparing = list(sparing)
    for part in wholes:
        if isinstance(part, widgets.Widget) and not any(part is other for other in sparing):
            held = [getattr(part, name, None) for name in ("layout", "style")]
            held += [*getattr(part, "children", ()), *getattr(part, "buttons", ())]
            yield part
            yield from parts_of(*held, sparing=sparing)


def dispose(*wholes: Any, sparing: Iterable[Any] = ()) -> None:
    """Close widgets with all that they hold. ipywidgets keeps every open one for ever."""
    for part in parts_of(*wholes, sparing=sparing):
        part.close()


@dataclass(frozen=True)
class Origin:
    place: Hashable  # a cell, or what the panel is made of
    run: object  # of that cell


_open: dict[Panel, Origin] = {}
_made_in: WeakKeyDictionary[Any, Origin | None] = WeakKeyDictionary()
# A cell that was cut and pasted keeps its name, and JupyterLab lists it as deleted for a while.
_pasted: set[str] = set()


def _origin_now() -> Origin | None:
    return Origin(cell.name, cell.run) if (cell := running_cell()) else None


def _identity(function: Any) -> Hashable:
    """Equal for a function and for the same definition run again, unless it holds other values."""
    holds_values = any(
        getattr(function, name, None)
        for name in ("__closure__", "__defaults__", "__kwdefaults__", "__self__")
    )
    if holds_values or not hasattr(function, "__code__"):
        return id(function)
    return function.__code__, function.__code__.co_filename, id(function.__globals__)


def note_origin(control: Any) -> Any:
    """Lets a rerun close the controls that the run before it made."""
    _made_in[control] = _origin_now()
    return control


def register(panel: Panel, functions: Iterable[Any]) -> list[Panel]:
    """Returns the panels that this one replaces, oldest first."""
    if in_cell := _origin_now():
        origin = in_cell
        # Only then is it known which of the old controls the new panels use again.
        shell: Any = get_ipython()
        if _after_cell not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _after_cell)
            shell.events.register("pre_run_cell", lambda _: a_cell_runs.set())
    else:
        ranges = (
            (name, *(repr(getattr(control, key, None)) for key in ("min", "max", "options")))
            for name, control in panel.controls.items()
        )
        origin = Origin((*map(_identity, functions), *ranges), object())
    older = _outdated(origin)
    _open[panel] = origin
    for other in older:
        if in_cell:
            other.stop()
        else:
            other.close()
    return older


def number_in_its_cell(panel: Panel) -> int:
    """From 0, among the open panels that the same run of a cell has made."""
    return [other for other, origin in list(_open.items()) if origin == _open[panel]].index(panel)


def forget(panel: Panel) -> None:
    _open.pop(panel, None)


def _outdated(now: Origin) -> list[Panel]:
    return [p for p, then in list(_open.items()) if then.place == now.place and then.run != now.run]


def _after_cell(outcome: Any) -> None:
    a_cell_runs.clear()
    if (cell := running_cell()) is None:
        return
    now, listed = Origin(cell.name, cell.run), set(cell.metadata.get("deletedCells") or ())
    _pasted.add(cell.name)
    _pasted.intersection_update(listed)
    for panel, origin in list(_open.items()):
        if origin.place in listed - _pasted:
            panel.close()
    for panel in _outdated(now):
        if not outcome.success and now not in _open.values():
            panel.stop()  # after a slip in the cell, it can still hand its drafts to the next try
            continue
        own = [c for c in _controls(panel) if _made_in.get(c) == _open[panel]]
        panel.close()
        dispose(*own, sparing=[control for other in _open for control in _controls(other)])


def _controls(panel: Panel) -> list[Any]:
    return [*panel.controls.values(), *panel.views.values()]
