"""A panel's controls as a whole: their layout and values, and the buttons that set them."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from ..core.support import validation
from .controls import RefusedValue, button, check_value, label_of, reading
from .lifetime import dispose
from .worker import start_thread

PLAYABLE = widgets.IntSlider, widgets.FloatSlider, widgets.SelectionSlider
FRAME, PATIENCE = 0.3, 5.0  # seconds: the least for one picture, and the most to wait for it
MOST_FRAMES = 100
SOLVER = "slimlab-solver"

Values = Mapping[str, Any]  # by the names of the controls
Moves = Mapping[str, Values]  # by the labels of their buttons


def _checked(kind: str, controls: Mapping[str, Any]) -> dict[str, Any]:
    for name, control in (controls := dict(controls)).items():
        if not isinstance(control, widgets.Widget) or not control.has_trait("value"):
            raise TypeError(
                f"{kind}[{name!r}] must be a widget with a value, such as "
                f"slider({name!r}, 1, 0, 5), not {type(control).__name__}"
            )
    return controls


def _about_equal(a: Any, b: Any) -> bool:
    """A slider's float comes back from the browser with its last digits changed."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b)
    return a is b or (np.isscalar(a) and np.isscalar(b) and bool(a == b))


def _is_echo(change: Any) -> bool:
    is_slider = isinstance(change.owner, widgets.FloatSlider | widgets.FloatLogSlider)
    return is_slider and _about_equal(change.new, change.old)


def readings(controls: Mapping[str, Any]) -> dict[str, str]:
    labels = [label_of(name, control) for name, control in controls.items()]
    return {
        label if labels.count(label) == 1 else name: reading(control)
        for label, (name, control) in zip(labels, controls.items(), strict=True)
    }


class ControlGrid:
    """`on_change` is called at each single change, with whether it was that of a view."""

    def __init__(
        self,
        controls: Mapping[str, Any],
        views: Mapping[str, Any],
        on_change: Callable[[bool], None],
        is_for_the_solver: Callable[[str], bool],
    ) -> None:
        self._is_for_the_solver = is_for_the_solver
        self.controls, self.views = _checked("controls", controls), _checked("views", views)
        if both := self.controls.keys() & self.views.keys():
            raise ValueError(f"{both.pop()!r} names both a control and a view")
        self.defaults, self._on_change, self.quiet = self.values, on_change, False
        self._players: dict[str, Player] = {}
        self._slots: dict[str, Any] = {}

    def lay_out(self, painted: threading.Event) -> Any:
        """The model's controls, the solver's, and the views. From now on, changes are passed on."""
        for name, view in self.views.items():
            if isinstance(view, PLAYABLE):
                self._players[name] = Player(view, painted)
        self._after_controls = [
            self._players[k].widget if k in self._players else v for k, v in self.views.items()
        ]
        self._box = widgets.GridBox().add_class("slimlab-controls")
        self._connect()
        return self._box

    def _connect(self) -> None:
        for control in self.all.values():
            control.observe(self._observe, "value")
        # The page rebuilds all of a box after its first new child, even under the reader's mouse.
        # So each control has a slot, in which it can be replaced alone.
        older, self._slots = self._slots, {}
        for name in sorted(self.controls, key=self._is_for_the_solver):
            slot = older.pop(name, None) or widgets.Box().add_class("slimlab-slot")
            slot.children, self._slots[name] = [self.controls[name]], slot
            (slot.add_class if self._is_for_the_solver(name) else slot.remove_class)(SOLVER)
        self._box.children = [*self._slots.values(), *self._after_controls]
        dispose(*older.values(), sparing=[slot.children[0] for slot in older.values()])

    def _disconnect(self) -> None:
        for control in self.all.values():
            with suppress(ValueError):  # one widget may serve under two names
                control.unobserve(self._observe, "value")

    def _observe(self, change: Any) -> None:
        if not self.quiet and not _is_echo(change):
            self._on_change(all(change.owner is not control for control in self.controls.values()))

    @property
    def all(self) -> dict[str, Any]:
        return self.controls | self.views

    @property
    def values(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.all.items()}

    def replace(self, controls: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        """Other controls. Those that are not in `defaults` keep the default that they had."""
        self._disconnect()
        self.controls, known = dict(controls), self.defaults | dict(defaults)
        self.defaults = {name: known[name] for name in self.all}
        self._connect()

    @contextmanager
    def quietly(self) -> Iterator[None]:
        before, self.quiet = self.quiet, True
        try:
            yield
        finally:
            self.quiet = before

    def check(self, values: Mapping[str, Any]) -> None:
        known = self.all
        for name, value in values.items():
            check_value(name, known[validation.choice("control", name, list(known))], value)

    def assign(self, values: Mapping[str, Any]) -> None:
        """All or none, and without a call of `on_change`."""
        self.check(values)
        known, before = self.all, self.values
        with self.quietly():
            try:
                for name, value in values.items():
                    known[name].value = value
            except traitlets.TraitError as error:
                for done in itertools.takewhile(name.__ne__, values):
                    known[done].value = before[done]
                raise RefusedValue(f"{name} cannot be {value!r}: {error}") from None

    def close(self) -> None:
        self.quiet = True
        self._disconnect()
        for player in self._players.values():
            player.pause()


def _frames(slider: Any) -> list[Any]:
    """The values after the present one; from the start again if that is the last."""
    if isinstance(slider, widgets.SelectionSlider):
        values, now = list(slider._options_values), slider.index
    else:
        count = math.floor((slider.max - slider.min) / slider.step + 1e-9)
        stride = max(1, math.ceil(count / MOST_FRAMES))
        places = [*range(0, count, stride), count]
        values = [min(slider.min + place * slider.step, slider.max) for place in places]
        now = sum(value <= slider.value + 1e-9 * slider.step for value in values) - 1
    return values[now + 1 :] or values


class Player:
    """`painted` is set by whoever draws, after each picture."""

    def __init__(self, slider: Any, painted: threading.Event) -> None:
        self._slider, self._painted = slider, painted
        self._button = button("Play", self._toggle)
        self.widget = widgets.Box([slider, self._button]).add_class("slimlab-player")
        self._paused = threading.Event()
        self._paused.set()

    def _toggle(self) -> None:
        if not self._paused.is_set():
            return self.pause()
        self._paused, self._button.description = threading.Event(), "Pause"
        start_thread("slimlab player", self._play, self._paused)

    def pause(self) -> None:
        self._paused.set()
        self._button.description = "Play"

    def _play(self, paused: threading.Event) -> None:
        last = self._slider.value
        for value in _frames(self._slider):
            due = time.monotonic() + FRAME
            self._painted.clear()
            self._slider.value = value
            self._painted.wait(PATIENCE)
            if paused.wait(max(0.0, due - time.monotonic())):
                return
            # The browser's echo of the last frame may come late.
            if not any(_about_equal(self._slider.value, frame) for frame in (value, last)):
                break  # the reader has taken the slider
            last = value
        self.pause()


def move_buttons(
    moves: Moves | None, check: Callable[[Values], None], press: Callable[[Values], None]
) -> list[Any]:
    """`check` raises for values that the controls cannot take, before any button is made."""
    moves = {} if moves is None else moves
    if not isinstance(moves, Mapping) or not all(
        isinstance(label, str) and isinstance(values, Mapping) for label, values in moves.items()
    ):
        raise TypeError('moves must map labels to values, as in {"Double d": {"d": 40}}')
    for values in moves.values():
        check(values)
    return [
        button(label, partial(press, values)).add_class("slimlab-move")
        for label, values in moves.items()
    ]
