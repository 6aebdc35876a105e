"""The controls that a model's text gives, and that text with their values written into it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import traitlets

from ..files.model import editing
from ..markov.processes.system import ReactionSystem
from ..plots.any_model import state_colours
from .controls import choice, log_slider, slider
from .lifetime import dispose
from .screen import ScriptedWidget, script

MOST_SLIDERS = 30
MOST_CELLS = 40  # on a text's slider, unless the text has more
MOST_LISTED = 4096  # counts in a menu
REACH = 100  # a logarithmic slider goes this factor to either side
EXTREME = 1e290  # beyond it, a slider's ends would overflow
DIGITS = 6  # of a slider's value in the text: far finer than any solver's accuracy
LONG_TEXT = 5000  # characters; rewriting more is too slow to follow a dragged slider


class CellRow(ScriptedWidget):
    """Its value has a state number for each cell. A state may also be set by its name."""

    _esm = script("cell_row.js")
    value = traitlets.Tuple().tag(sync=True)
    names: Any = traitlets.List().tag(sync=True)  # none if the cells count
    colours: Any = traitlets.List().tag(sync=True)  # none if they count or have many states
    species: Any = traitlets.List().tag(sync=True)  # the names of the cells, if they have any
    sizes: Any = traitlets.List().tag(sync=True)  # of each cell; just one if it holds for all
    disabled = traitlets.Bool().tag(sync=True)
    answered = traitlets.Unicode().tag(sync=True)  # the ticket of the page's last request

    def show(self, system: ReactionSystem, start: tuple[int, ...], fixed: bool) -> None:
        """Unless they are `fixed`, the cells are all alike, and their number may change."""
        with self.hold_sync():
            self.names, self.colours = list(system.state_names or ()), state_colours(system)
            self.sizes, self._fixed = list(system.sizes if fixed else system.sizes[:1]), fixed
            self.species, self.value = list(system.names or ()), start

    def _on_message(self, _: object, message: Any, buffers: object) -> None:
        # The page asks for one change and sends no whole row, as it may still show an older text.
        if "ticket" in message:
            cell, state = message["cell"], message["state"]
            if not self.disabled:
                with suppress(traitlets.TraitError):  # the new text has no such state
                    self.value = tuple(
                        state if cell in (k, "all") else old for k, old in enumerate(self.value)
                    )
            self.answered = message["ticket"]
        super()._on_message(_, message, buffers)

    @traitlets.validate("value")
    def _as_numbers(self, proposal: Any) -> tuple[int, ...]:
        states = proposal.value
        sizes = self.sizes if self._fixed else self.sizes * max(len(states), 1)
        if len(states) != len(sizes):
            raise traitlets.TraitError(f"each cell needs a state, and there are {len(sizes)}")
        known: dict[Any, int] = {key: n for n in range(max(sizes)) for key in (n, self._name(n))}
        for cell, (state, size) in enumerate(zip(states, sizes, strict=True)):
            if not np.isscalar(state) or known.get(state, size) >= size:
                kind = "a state's name, or its number" if self.names else "a count"
                owner = self.species[cell] if self.species else f"cell {cell}"
                raise traitlets.TraitError(f"{owner} needs {kind} from 0 to {size - 1}")
        return tuple(known[state] for state in states)

    def _name(self, state: int) -> str:
        return str(self.names[state] if self.names else state)

    @property
    def label(self) -> str:
        """In runs, such as "7×S I 7×S". Cells with sizes of their own are listed one by one."""
        runs = ((len(list(run)), self._name(state)) for state, run in groupby(self.value))
        text = " ".join(name if length == 1 else f"{length}×{name}" for length, name in runs)
        text = str(list(self.value)) if self._fixed else text
        if self.species:
            present = zip(self.species, self.value, strict=False)
            text = ", ".join(f"{count} {name}" for name, count in present if count) or "empty"
        return text if len(text) <= 60 else text[:59] + "…"


def cells_slider(system: ReactionSystem, fewest: int) -> Any:
    """It moves by whole columns, and leaves room for the reaction that reaches furthest."""
    cells, width, table = len(system.sizes), system.width, system._table
    fewest = max(fewest * width, table.width + -table.width % width)
    control = slider("cells d", cells, min(cells, fewest), max(cells, MOST_CELLS // width * width))
    control.step = width
    return control


def slider_around(label: str, value: float) -> Any:
    if not 1 / EXTREME < abs(value) < EXTREME:
        return slider(label, value, min(value, 0), max(value, 10), 0.1)
    if value > 0:
        return log_slider(label, value, value / REACH, value * REACH)
    energy = slider(label, value, 3 * value, -value, -value / 20)
    energy.readout_format = ".3g"
    return energy


def _one_state_for_all(system: ReactionSystem) -> Any:
    label, size = "all cells start as", min(system.sizes)
    if system.state_names is None and size > MOST_LISTED:
        return slider(label, 0, 0, size - 1)
    return choice(label, system.state_names or range(size))


def _stands_for(old: Any, new: Any) -> bool:
    """Whether an old control shows what a new one would."""
    if isinstance(old.value, float):
        return math.isclose(old.value, new.value) or _rounded(old.value) == new.value
    keys = ("value", "options", "min", "max", "step")
    return all(getattr(old, key, None) == getattr(new, key, None) for key in keys)


class ModelControls:
    """Raises `ValueError` if the text cannot be read. `t_end` holds if the text has none.

    The reader may be using the `older` text's controls while this one is read, and a closed widget
    hears nothing. So the row of cells stays, and so does each control that already fits this text.
    """

    def __init__(
        self, text: str, start_by_cell: bool, t_end: float | None, older: Mapping[str, Any]
    ) -> None:
        system = ReactionSystem.from_text(text)
        t_end = None if t_end is None else editing.end_time(text) or t_end
        cells = len(system.sizes)
        self._text, self._has_start = text, system.start is not None
        self._typed_start = self._pattern = self._start = system.start or (0,) * cells
        fixed = editing.has_sizes(text)
        self._row: CellRow | None = None
        if start_by_cell:
            self._row = older.get("start") or CellRow().add_class("slimlab-wide")
            self._row.show(system, self._start, fixed)
        self.widgets: dict[str, Any] = {}
        if not fixed:
            self.widgets["cells"] = cells_slider(system, 3)
        if t_end is not None:
            self.widgets["t_end"] = slider_around("until t", t_end)
        self.widgets["start"] = self._row or _one_state_for_all(system)
        self._rate_names = list(system.rates)[:MOST_SLIDERS]
        for name in self._rate_names:
            self.widgets[f"rate {name}"] = slider_around(name, system.rates[name])
        for name, new in self.widgets.items():
            if name in older and older[name] is not new and _stands_for(older[name], new):
                self.widgets[name] = older[name]
                dispose(new)
        self.defaults = {name: control.value for name, control in self.widgets.items()}
        for control in self.widgets.values():
            if control.has_trait("continuous_update"):
                control.continuous_update = len(text) < LONG_TEXT

    def fit_start(self) -> None:
        """Give the start as many states as there are cells. The pattern last set is remembered."""
        if self._row is not None and self._row.value != self._start:
            self._pattern = self._row.value
        cells = self.widgets["cells"].value if "cells" in self.widgets else len(self._start)
        self._start = editing.resized_start(self._text, self._pattern, cells)
        if self._row is not None:
            self._row.value = self._start

    def _changed(self, name: str) -> float | None:
        value = self.widgets[name].value if name in self.widgets else None
        return None if value is None or math.isclose(value, self.defaults[name]) else value

    @property
    def rates(self) -> dict[str, float]:
        return {name: self.widgets[f"rate {name}"].value for name in self._rate_names}

    def text(self) -> str:
        """As it was typed, but for what has changed. Raises `ValueError` if that is no model."""
        changed = {name: self._changed(f"rate {name}") for name in self._rate_names}
        rates = {name: _rounded(value) for name, value in changed.items() if value is not None}
        text, cells = self._text, len(self._start)
        if rates or self._start != self._typed_start:
            start = self._start if self._has_start or any(self._start) else None
            text = editing.with_values(text, cells=cells, rates=rates, start=start)
        t_end = self._changed("t_end")
        return text if t_end is None else editing.with_end_time(text, _rounded(t_end))


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
