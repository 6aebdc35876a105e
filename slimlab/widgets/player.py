"""A button that steps a slider through its values, as fast as their pictures come."""

import math
import threading
import time
from typing import Any

import ipywidgets as widgets

from .controls import button
from .worker import start_thread

PLAYABLE = widgets.IntSlider, widgets.FloatSlider, widgets.SelectionSlider
FRAME, PATIENCE = 0.3, 5.0  # seconds: the least for one picture, and the most to wait for it
MOST_FRAMES = 100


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
        for value in _frames(self._slider):
            due = time.monotonic() + FRAME
            self._painted.clear()
            self._slider.value = value
            self._painted.wait(PATIENCE)
            if paused.wait(max(0.0, due - time.monotonic())):
                return
            if self._slider.value != value:  # the reader has taken the slider
                break
        self.pause()
