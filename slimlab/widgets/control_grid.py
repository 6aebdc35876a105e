"""A panel's controls as a whole: their layout, their values, and who is told of a move."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import ipywidgets as widgets
import traitlets

from ..core.support import validation
from .controls import label_of, reading
from .parts import dispose
from .player import PLAYABLE, Player
from .ranges import RefusedValue, check_value


def _checked(kind: str, controls: Mapping[str, Any]) -> dict[str, Any]:
    for name, control in (controls := dict(controls)).items():
        if not isinstance(control, widgets.Widget) or not control.has_trait("value"):
            raise TypeError(
                f"{kind}[{name!r}] must be a widget with a value, such as "
                f"slider({name!r}, 1, 0, 5), not {type(control).__name__}"
            )
    return controls


def _is_echo(change: Any) -> bool:
    """A slider's float comes back from the browser with its last digits changed."""
    is_slider = isinstance(change.owner, widgets.FloatSlider | widgets.FloatLogSlider)
    return is_slider and math.isclose(change.new, change.old)


def readings(controls: Mapping[str, Any]) -> dict[str, str]:
    labels = [label_of(name, control) for name, control in controls.items()]
    return {
        label if labels.count(label) == 1 else name: reading(control)
        for label, (name, control) in zip(labels, controls.items(), strict=True)
    }


class ControlGrid:
    """`on_move` is called at each single move, with whether it was that of a view."""

    def __init__(
        self,
        controls: Mapping[str, Any],
        views: Mapping[str, Any],
        on_move: Callable[[bool], None],
    ) -> None:
        self.controls, self.views = _checked("controls", controls), _checked("views", views)
        if both := self.controls.keys() & self.views.keys():
            raise ValueError(f"{both.pop()!r} names both a control and a view")
        self.defaults, self._on_move, self.quiet = self.values, on_move, False
        self._players: dict[str, Player] = {}
        self._slots: dict[str, Any] = {}

    def lay_out(self, buttons: Sequence[Any], painted: threading.Event) -> Any:
        """The grid, with these buttons after the controls. From now on, moves are passed on."""
        for name, view in self.views.items():
            if isinstance(view, PLAYABLE):
                self._players[name] = Player(view, painted)
        views = [
            self._players[k].widget if k in self._players else v for k, v in self.views.items()
        ]
        self._after_controls = [*views, *buttons]
        self._box = widgets.GridBox().add_class("slimlab-controls")
        self._connect()
        return self._box

    def _connect(self) -> None:
        for control in self.all.values():
            control.observe(self._on_change, "value")
        # The page rebuilds all of a box after its first new child, even under the reader's mouse.
        # So each control has a slot, in which it can be replaced alone.
        older, self._slots = self._slots, {}
        for name, control in self.controls.items():
            slot = older.pop(name, None) or widgets.Box().add_class("slimlab-slot")
            slot.children, self._slots[name] = [control], slot
        self._box.children = [*self._slots.values(), *self._after_controls]
        dispose(*older.values(), sparing=[slot.children[0] for slot in older.values()])

    def _disconnect(self) -> None:
        for control in self.all.values():
            with suppress(ValueError):  # one widget may serve under two names
                control.unobserve(self._on_change, "value")

    def _on_change(self, change: Any) -> None:
        if not self.quiet and not _is_echo(change):
            self._on_move(all(change.owner is not control for control in self.controls.values()))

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
        """All or none, and without a call of `on_move`."""
        self.check(values)
        known, before = self.all, self.values
        with self.quietly():
            try:
                for name, value in values.items():
                    known[name].value = value
            except traitlets.TraitError as error:
                for moved in itertools.takewhile(name.__ne__, values):
                    known[moved].value = before[moved]
                raise RefusedValue(f"{name} cannot be {value!r}: {error}") from None

    def close(self) -> None:
        self.quiet = True
        self._disconnect()
        for player in self._players.values():
            player.pause()
