"""A row of cells, whose states are set by clicking."""

from itertools import groupby
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import traitlets

from ..plots.any_model import state_colours
from ..processes.reactions import ReactionSystem


class CellRow(anywidget.AnyWidget):
    """Its value has a state number for each cell. A state may also be set by its name."""

    _esm = traitlets.Unicode(Path(__file__).with_suffix(".js").read_text("utf-8")).tag(sync=True)
    value = traitlets.Tuple().tag(sync=True)
    names: Any = traitlets.List().tag(sync=True)
    colours: Any = traitlets.List().tag(sync=True)  # none if the cells count
    disabled = traitlets.Bool().tag(sync=True)

    def __init__(self, system: ReactionSystem, start: tuple[int, ...]) -> None:
        names = system.state_names or map(str, range(system.sizes[0]))
        super().__init__(names=list(names), colours=state_colours(system))
        self.value = start
        self.add_class("slimlab-wide")

    @traitlets.validate("value")
    def _as_numbers(self, proposal: Any) -> tuple[int, ...]:
        known = {key: state for state, name in enumerate(self.names) for key in (state, name)}
        states = proposal.value
        if not states or not all(np.isscalar(state) and state in known for state in states):
            raise traitlets.TraitError(
                f"each cell needs a state's name, or its number from 0 to {len(self.names) - 1}"
            )
        return tuple(known[state] for state in states)

    @property
    def label(self) -> str:
        """In runs, such as "7×S I 7×S"."""
        runs = ((len(list(run)), self.names[state]) for state, run in groupby(self.value))
        text = " ".join(name if length == 1 else f"{length}×{name}" for length, name in runs)
        return text if len(text) <= 60 else text[:59] + "…"
