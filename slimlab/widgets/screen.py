"""Widgets with a script of our own, for what only the browser knows or can do."""

import uuid
from pathlib import Path
from typing import Any

import anywidget
import traitlets
from ipywidgets import DOMWidget

from ..plots.canvas import WIDTH
from ..plots.kept_curves import LINE_HEIGHT
from ..plots.picture import Frame
from ..plots.style import Theme
from .lifetime import parts_of

FONT = 14  # pixels, of a drawing's type at its natural size
NARROWEST = 300  # a drawing with less room is scaled down
FOOTER = 52  # below the picture, for the verdict and a remark
LARGE_TYPE = 1.3  # of one plot that fills the picture


def script(*names: str) -> Any:
    """The trait `_esm` for these files. The last is to call `keepListening` when it renders."""
    texts = (Path(__file__).with_name(each).read_text("utf-8") for each in ("scripted.js", *names))
    return traitlets.Unicode("\n".join(texts)).tag(sync=True)


def send_again(widget: Any) -> None:
    if not isinstance(widget, DOMWidget):
        return
    keys, sent = [key for key in widget.keys if not key.startswith("_")], None
    # The panel's thread may have sent a newer value just before this older one.
    while (state := widget.get_state(keys)) != sent:
        widget.send_state(keys)
        sent = state


class ScriptedWidget(anywidget.AnyWidget):
    own_id = traitlets.Unicode().tag(sync=True)  # anywidget does not tell it to the script

    def __init__(self, **traits: Any) -> None:
        own_id = uuid.uuid4().hex
        super().__init__(model_id=own_id, own_id=own_id, **traits)
        self.on_msg(self._on_message)

    def _on_message(self, _: object, message: Any, buffers: object) -> None:
        if message.get("missed"):
            send_again(self)


class Screen(ScriptedWidget):
    """Lies over a panel's picture. Without it the panel still works, at a fixed size and theme."""

    _esm = script("pointer.js", "screen.js")
    room = traitlets.Dict()
    enlarged = traitlets.Int(None, allow_none=True).tag(sync=True)
    plots: Any = traitlets.List().tag(sync=True)
    readings: Any = traitlets.List().tag(sync=True)
    description = traitlets.Unicode().tag(sync=True)
    saved_output = traitlets.Dict().tag(sync=True)
    memory = traitlets.Dict().tag(sync=True)

    def __init__(self) -> None:
        super().__init__()
        self.panel: Any = None  # the widget that holds all of the panel

    def _on_message(self, _: object, message: Any, buffers: object) -> None:
        # The page sets no trait itself: while ipywidgets takes one in, it may drop the changes
        # that the panel's thread makes to the others.
        for name in {"room", "enlarged"} & message.keys():
            setattr(self, name, message[name])
        super()._on_message(_, message, buffers)
        # A page that loads asks for a snapshot of all widgets, and misses what changes meanwhile.
        if message.get("loaded"):
            for part in parts_of(self.panel):
                send_again(part)

    def fit(self, height: int, key_lines: int) -> tuple[Frame, int]:
        """The frame and the height for a drawing that asks for this height at a width of 720."""
        room, enlarged = self.room, self.enlarged
        if not room:
            return Frame(enlarged=enlarged), height
        zoom = room["font"] / FONT
        free = room["height"] - FOOTER * zoom
        if enlarged is not None and room["width"] >= WIDTH * zoom * 0.9:
            zoom *= LARGE_TYPE
        width = max(NARROWEST, room["width"] / zoom)
        zoom = room["width"] / width
        # As high as the window allows, within what keeps the plots in shape.
        lowest, highest = 0.9 * height, height * max(1.2, width / WIDTH)
        if enlarged is not None:
            lowest, highest = min(lowest, 0.6 * width), max(0.65 * width, NARROWEST)
        theme = Theme("#{:02x}{:02x}{:02x}".format(*room["paper"]), sum(room["paper"]) < 3 * 128)
        sharpness = zoom * min(max(room["density"], 1), 2)
        frame = Frame(width, sharpness, theme, enlarged)
        return frame, round(min(max(free / zoom - key_lines * LINE_HEIGHT, lowest), highest))
