"""Labelled controls of one size, and the values that any widget with a `value` can take."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from ..core.support import validation
from .lifetime import note_origin

LOG_STEPS = 20  # a decade
LOG_SLACK = 0.005  # of a readout, so that the step nearest to 0.01 reads 0.01


def _make(kind: Any, label: str, **settings: Any) -> Any:
    # ipywidgets shows a description as text, never as HTML.
    validation.instance("label", label, str)
    look = {"description": label, "tooltip": label, "layout": {"width": "auto"}}
    return note_origin(kind(**settings, **look))


def button(label: str, action: Callable[[], object]) -> Any:
    made = widgets.Button(description=label, layout={"width": "auto", "flex": "none"})
    made.on_click(lambda _: action())
    return made


def _check_range(label: str, number: Any, value: float, low: float, high: float) -> None:
    for name, given in ("value", value), ("low", low), ("high", high):
        number(f"{name} of the slider {label!r}", given)
    if not low <= value <= high:
        raise ValueError(
            f"the slider {label!r} needs low <= value <= high, but has value = {value}, "
            f"low = {low} and high = {high}; the value comes first"
        )


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent))


def fine_step(value: float, low: float, high: float) -> float:
    """About a hundredth of the range, or less if only that leads to the value."""
    fine = math.floor(math.log10((high - low) or 1) + 0.3) - 2
    return float(10.0 ** min(fine, max(fine - 2, -_decimals(value - low))))


def slider(label: str, value: float, low: float, high: float, step: float | None = None) -> Any:
    """A slider over evenly spaced numbers.

    Parameters
    ----------
    label
        Shown beside it.
    value, low, high
        Where it starts, and its two ends.
    step
        By default 1 if those three are whole numbers, or else about a hundredth of the range.

    Returns
    -------
    ipywidgets.IntSlider or ipywidgets.FloatSlider

    Examples
    --------
    >>> from slimlab.widgets import slider
    >>> slider("cells d", 5, 2, 12).value, slider("rate", 0.5, 0.1, 2.5).step
    (5, 0.01)
    """
    _check_range(label, validation.finite, value, low, high)
    if step is None and all(x == int(x) for x in (value, low, high)):
        return _make(widgets.IntSlider, label, value=int(value), min=int(low), max=int(high))
    step = fine_step(value, low, high) if step is None else step
    step = validation.positive(f"step of the slider {label!r}", step)
    # A step such as 1/3 has no last decimal; three significant ones tell its multiples apart.
    most = max(0, 2 - math.floor(math.log10(step)))
    form = f".{min(most, max(map(_decimals, (step, low, value))))}f"
    settings = {"value": value, "min": low, "max": high, "step": step, "readout_format": form}
    return _make(_LinearSlider, label, **settings)


def _shortest(value: float, slack: float) -> tuple[float, str]:
    """The shortest number near a value, with at most four digits, and the readout format for it."""
    for digits in range(1, 5):
        if math.isclose(near := float(f"{value:.{digits}g}"), value, rel_tol=slack):
            break
    return near, f".{digits}r" if 1e-3 <= abs(near) < 1e5 else f".{digits - 1}e"


class _KeepsTypedValues(widgets.Widget):
    """A slider whose value may lie between two of its steps.

    A page that draws a slider sends back the nearest step, unless `continuous_update` is off. So it
    is off while the value lies between steps. screen.js sees to a slider that is already drawn.
    """

    continuous_update: bool
    readout_format: str
    _between_steps = _was_continuous = False

    def set_state(self, sync_data: dict[str, Any]) -> None:
        if isinstance(value := sync_data.get("value"), float):
            # The page's arithmetic turns a typed 4 into 3.999999999999999.
            short = float(f"{value:.9g}")
            sync_data["value"] = short if math.isclose(short, value, rel_tol=1e-13) else value
        super().set_state(sync_data)

    def _note_place(self, steps: float) -> None:
        if (between := abs(steps - round(steps)) > 1e-6) == self._between_steps:
            return
        if between:
            self._was_continuous = self.continuous_update
        self._between_steps, self.continuous_update = between, self._was_continuous and not between


class _LinearSlider(_KeepsTypedValues, widgets.FloatSlider):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.observe(self._choose_format, "value")

    def _choose_format(self, _: object) -> None:
        if not self._between_steps:
            self._usual_format = self.readout_format
        self._note_place((self.value - self.min) / self.step)
        typed = _shortest(self.value, 1e-9)[1]
        self.readout_format = typed if self._between_steps else self._usual_format


class _LogSlider(_KeepsTypedValues, widgets.FloatLogSlider):
    """No one format suits both 28 and 1e+10, so its readout has one for each value."""

    def __init__(self, **settings: Any) -> None:
        self._opening = settings["value"]
        super().__init__(**settings)
        self._choose_format()
        self.observe(self._choose_format, "value")

    def _rounded(self) -> tuple[float, str]:
        """A step is rounded. The opening value and a typed one are shown as they were given."""
        given = self._between_steps or math.isclose(self.value, self._opening)
        return _shortest(self.value, 1e-9 if given else LOG_SLACK)

    def _choose_format(self, _: object = None) -> None:
        self._note_place((math.log10(self.value) - self.min) / self.step)
        self.readout_format = self._rounded()[1]

    @property
    def label(self) -> str:
        return f"{self._rounded()[0]:g}"


def log_slider(label: str, value: float, low: float, high: float) -> Any:
    """A slider over several decades, with twenty steps to each.

    Parameters
    ----------
    label
        Shown beside it.
    value, low, high
        Where it starts, and its two ends: positive numbers, not their exponents.

    Returns
    -------
    ipywidgets.FloatLogSlider

    Examples
    --------
    >>> from slimlab.widgets import log_slider
    >>> log_slider("rate", 10, 1e-3, 1e3).value
    10.0
    """
    _check_range(label, validation.positive, value, low, high)
    # The browser snaps a value to the nearest step, so the steps are laid out from the value.
    low, high = (
        math.log10(value) + round(LOG_STEPS * math.log10(end / value)) / LOG_STEPS
        for end in (low, high)
    )
    return _make(_LogSlider, label, value=value, min=low, max=high, step=1 / LOG_STEPS)


def steps(label: str, value: float, options: Sequence[float]) -> Any:
    """A slider over a few chosen numbers.

    Parameters
    ----------
    label
        Shown beside it.
    value
        The option that it starts on.
    options
        From left to right.

    Returns
    -------
    ipywidgets.SelectionSlider

    Examples
    --------
    >>> from slimlab.widgets import steps
    >>> steps("states n", 16, [8, 16, 32]).value
    16
    """
    options = validation.members("options", options)
    if value not in options:
        raise ValueError(f"the value {value!r} of {label!r} is none of its options {options}")
    return _make(widgets.SelectionSlider, label, options=options, value=value)


def choice(label: str, options: Sequence[Any] | Mapping[str, Any]) -> Any:
    """A menu that opens on its first entry.

    Parameters
    ----------
    label
        Shown beside it.
    options
        The values. A mapping gives them labels of their own.

    Returns
    -------
    ipywidgets.Dropdown

    Examples
    --------
    >>> from slimlab.widgets import choice
    >>> choice("rank", {"low": 4, "automatic": None}).value
    4
    """
    entries = options.items() if isinstance(options, Mapping) else options
    return _make(widgets.Dropdown, label, options=validation.members("options", entries))


def switch(label: str, value: bool = False) -> Any:
    """A box to tick.

    Parameters
    ----------
    label
        Shown beside it.
    value
        Whether it starts ticked.

    Returns
    -------
    ipywidgets.Checkbox

    Examples
    --------
    >>> from slimlab.widgets import switch
    >>> switch("ring", True).value
    True
    """
    return _make(widgets.Checkbox, label, value=value)


class _Spins(widgets.HBox):
    value = traitlets.Tuple()

    def __init__(self, count: Any) -> None:
        self.buttons = [widgets.Button(tooltip=f"flip spin {k}") for k in range(count.max)]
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

    @property
    def label(self) -> str:
        return "".join(button.description for button in self.children[1:])


def spins(count: Any) -> Any:
    """A row of spins, which flip at a click.

    Parameters
    ----------
    count
        The slider that says how many are shown.

    Returns
    -------
    ipywidgets.Widget
        Its value has `count.max` entries: 0 for up, and 1 for down.

    Examples
    --------
    >>> from slimlab.widgets import slider, spins
    >>> spins(slider("spins d", 3, 2, 4)).value
    (0, 0, 0, 0)
    """
    validation.instance("count", count, widgets.IntSlider)
    return note_origin(_Spins(count))


def label_of(name: str, control: Any) -> str:
    return getattr(control, "description", "") or name


def reading(control: Any) -> str:
    """The control's value, as the reader sees it."""
    if isinstance(getattr(control, "label", None), str):
        # A slider that opens on its first option has no label yet.
        return str(control.label or next(iter(getattr(control, "_options_labels", ())), ""))
    if isinstance(control.value, bool):
        return "on" if control.value else "off"
    values = control.value if isinstance(control.value, tuple) else [control.value]
    return " to ".join(f"{x:.4g}" if isinstance(x, float) else str(x)[:60] for x in values)


class RefusedValue(ValueError, traitlets.TraitError):
    """A ValueError like any other refusal, which programs may still catch as ipywidgets' error."""


def _ends(control: Any) -> tuple[float, float] | None:
    ends = getattr(control, "min", None), getattr(control, "max", None)
    if not all(isinstance(end, numbers.Real) for end in ends):
        return None
    low, high = (control.base**end if hasattr(control, "base") else end for end in ends)
    return low, high  # type: ignore[return-value]


def can_go(control: Any, direction: int) -> bool:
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
