"""The values that a control can take, whoever has made it."""

import numbers
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from ..core.support import validation


class RefusedValue(ValueError, traitlets.TraitError):
    """A ValueError like any other refusal, which programs may still catch as ipywidgets' error."""


def _ends(control: Any) -> tuple[float, float] | None:
    ends = getattr(control, "min", None), getattr(control, "max", None)
    if not all(isinstance(end, numbers.Real) for end in ends):
        return None
    low, high = (control.base**end if hasattr(control, "base") else end for end in ends)
    return low, high  # type: ignore[return-value]


def can_move(control: Any, direction: int) -> bool:
    """Whether it has a higher (+1) or a lower (-1) number to offer."""
    if not isinstance(value := control.value, numbers.Real):
        return False  # such as a rank that the solver chooses
    offered: Any = _ends(control) or getattr(control, "_options_values", ())
    steps = (direction * (float(x) - float(value)) for x in offered if isinstance(x, numbers.Real))
    return not offered or any(step > 1e-9 * abs(float(value)) for step in steps)


def check_value(name: str, control: Any, value: Any) -> None:
    """ipywidgets would clip a number to the range, or cut off its fraction, without a word."""
    if isinstance(control, widgets.Dropdown | widgets.SelectionSlider) and np.isscalar(value):
        options = control._options_values
        if all(x is None or np.isscalar(x) for x in options) and value not in options:
            raise RefusedValue(f"{name} cannot be {value!r}: it must be one of {list(options)}")
    if (ends := _ends(control)) is None:
        return
    low, high = ends
    whole = all(isinstance(end, int) for end in ends)
    for number in value if isinstance(control.value, tuple) and np.iterable(value) else [value]:
        if not low - 1e-9 * abs(low) <= validation.finite(name, number) <= high + 1e-9 * abs(high):
            raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {value}")
        if whole and number != int(number):
            raise ValueError(f"{name} must be a whole number, not {value}")
