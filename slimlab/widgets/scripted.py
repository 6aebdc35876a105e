"""Widgets with a script of our own, and how they catch up with updates that the page has missed."""

import uuid
from pathlib import Path
from typing import Any

import anywidget
import traitlets
from ipywidgets import DOMWidget


def script(name: str) -> Any:
    """The trait `_esm` for this file, which is to call `keepListening` when it renders."""
    texts = (Path(__file__).with_name(each).read_text("utf-8") for each in ("scripted.js", name))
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
