"""Labelled controls of one size. A panel takes any other widget that has a `value`, too."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as widgets
import traitlets


def _look(label: str) -> dict[str, Any]:
    # ipywidgets shows a description as text, never as HTML.
    return {"description": label, "tooltip": label, "layout": widgets.Layout(width="auto")}


def slider(label: str, value: float, low: float, high: float, step: float | None = None) -> Any:
    """Of whole numbers, unless there is a `step`."""
    if step is None:
        return widgets.IntSlider(value, min=low, max=high, **_look(label))
    form = f".{max(0, math.ceil(-math.log10(step) - 1e-9))}f"
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, readout_format=form, **_look(label)
    )


def log_slider(label: str, value: float, low: float, high: float) -> Any:
    # The browser snaps a value to the nearest step, so the steps are laid out from the value.
    low, high = (
        math.log10(value) + round(20 * math.log10(end / value)) / 20 for end in (low, high)
    )
    form = ".1e" if high > 3.5 or low < -3.5 else ".3r"
    return widgets.FloatLogSlider(
        value, min=low, max=high, step=0.05, readout_format=form, **_look(label)
    )


def steps(label: str, value: float, options: Sequence[float]) -> Any:
    """A slider over a few chosen numbers."""
    return widgets.SelectionSlider(options=list(options), value=value, **_look(label))


def choice(label: str, options: Sequence[Any] | Mapping[str, Any]) -> Any:
    """A menu that opens on its first entry. A mapping gives the values labels of their own."""
    entries = list(options.items() if isinstance(options, Mapping) else options)
    return widgets.Dropdown(options=entries, **_look(label))


def switch(label: str, value: bool = False) -> Any:
    return widgets.Checkbox(value, **_look(label))


class _Spins(widgets.HBox):
    value = traitlets.Tuple()

    def __init__(self, count: Any) -> None:
        look = {"width": "20px", "min_width": "20px", "padding": "0", "margin": "1px"}
        self.buttons = [
            widgets.Button(tooltip=f"flip spin {k}", layout=look) for k in range(count.max)
        ]
        super().__init__()
        self.add_class("slimlab-wide")
        for cell, button in enumerate(self.buttons):
            button.on_click(lambda _, cell=cell: self._flip(cell))
        self.observe(self._paint, "value")
        self.value = (0,) * count.max
        label = widgets.Label("click to flip", layout={"justify_content": "flex-end"})
        traitlets.dlink((count, "value"), (self, "children"), lambda d: [label, *self.buttons[:d]])

    def _flip(self, cell: int) -> None:
        self.value = tuple(state ^ (k == cell) for k, state in enumerate(self.value))

    def _paint(self, _: object) -> None:
        for button, state in zip(self.buttons, self.value, strict=True):
            button.description, button.button_style = (
                ("↓", "warning") if state else ("↑", "primary")
            )


def spins(count: Any) -> Any:
    """As many clickable spins as the slider `count` says. The value has `count.max` entries."""
    return _Spins(count)
