"""A row of cells, whose states are set by clicking or typing."""

from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import traitlets

from ..markov.processes.system import ReactionSystem
from ..plots.any_model import state_colours
from .scripted import ScriptedWidget, script


class CellRow(ScriptedWidget):
    """Its value has a state number for each cell. A state may also be set by its name."""

    _esm = script("cell_row.js")
    value = traitlets.Tuple().tag(sync=True)
    names: Any = traitlets.List().tag(sync=True)  # none if the cells count
    colours: Any = traitlets.List().tag(sync=True)  # none if they count or have many states
    sizes: Any = traitlets.List().tag(sync=True)  # of each cell; just one if it holds for all
    disabled = traitlets.Bool().tag(sync=True)
    answered = traitlets.Unicode().tag(sync=True)  # the ticket of the page's last request

    def show(self, system: ReactionSystem, start: tuple[int, ...], fixed: bool) -> None:
        """Unless they are `fixed`, the cells are all alike, and their number may change."""
        with self.hold_sync():
            self.names, self.colours = list(system.state_names or ()), state_colours(system)
            self.sizes, self._fixed = list(system.sizes if fixed else system.sizes[:1]), fixed
            self.value = start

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
                raise traitlets.TraitError(f"cell {cell} needs {kind} from 0 to {size - 1}")
        return tuple(known[state] for state in states)

    def _name(self, state: int) -> str:
        return str(self.names[state] if self.names else state)

    @property
    def label(self) -> str:
        """In runs, such as "7×S I 7×S". Cells with sizes of their own are listed one by one."""
        runs = ((len(list(run)), self._name(state)) for state, run in groupby(self.value))
        text = " ".join(name if length == 1 else f"{length}×{name}" for length, name in runs)
        text = str(list(self.value)) if self._fixed else text
        return text if len(text) <= 60 else text[:59] + "…"
