"""The editor of a model panel: the text, the menu of models, the upload and the buttons."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from ..files.atomic import replacing
from ..files.model.toml_text import decode
from .controls import button, choice
from .drafts import Drafts
from .footer import Action, Footer

ROWS = 17  # enough for the reactions of every model in the gallery


class ModelEditor:
    """It knows texts and their titles, and nothing of what they mean.

    `read` is called when the reader has typed, chosen or uploaded a text, and `refuse` when an
    upload is no text.
    """

    def __init__(
        self,
        drafts: Drafts,
        title: object,
        footer: Footer,
        *,
        read: Action,
        refuse: Callable[[Exception], None],
        export: Action,
    ) -> None:
        self._drafts, self._footer, self._read, self._refuse = drafts, footer, read, refuse
        self.menu = choice("model", list(drafts.texts)).add_class("slimlab-models")
        self.menu.value = title if title in self.menu.options else drafts.latest
        self.upload = widgets.FileUpload(layout={"width": "auto"})
        self.text = widgets.Textarea(
            drafts.texts[self.menu.value], continuous_update=False, rows=ROWS
        ).add_class("slimlab-editor")
        self._original = button("Original", self.restore)
        self._original.tooltip = "Bring back the first text; yours stays in the menu"
        self._fold = button("Hide the text", self._toggle_text)
        self.buttons = [
            button("Apply", read),
            self._original,
            button("Save model", self._save),
            button("Export CSV", export),
            self._fold,
        ]
        # Below the text, so that the menu is in view with the controls and the picture.
        bar = widgets.Box([self.menu, self.upload, *self.buttons]).add_class("slimlab-model-bar")
        self.widget = widgets.VBox([self.text, bar])
        self.menu.observe(self._open, "value")
        self.upload.observe(self._receive, "value")
        self.text.observe(self._on_typing, "value")

    def write(self, text: str) -> None:
        """Show this text, without a call of `read`."""
        _set_unobserved(self.text, self._on_typing, value=text)

    def keep_draft(self) -> None:
        self._select(self._drafts.keep(self.menu.value, self.text.value))
        given = self._drafts.given.get(self.menu.value)
        self._original.disabled = given in (None, self.text.value)
        self._footer.notify(self._drafts.trouble)

    def restore(self) -> None:
        self._drafts.add(f"{self.menu.value} (edited)", self.text.value)
        self.text.value = self._drafts.given[self.menu.value]

    def _toggle_text(self) -> None:
        hide = self.text.layout.display is None
        self.text.layout.display = "none" if hide else None
        self._fold.description = "Show the text" if hide else "Hide the text"

    def _on_typing(self, _: object) -> None:
        self._read()

    def _open(self, _: object = None) -> None:
        self.write(self._drafts.texts[self.menu.value])
        self._read()

    def _select(self, title: str) -> None:
        _set_unobserved(self.menu, self._open, options=tuple(self._drafts.texts), value=title)

    def _receive(self, _: object) -> None:
        # Emptied, or the same file again would be no change.
        files = self.upload.value
        _set_unobserved(self.upload, self._receive, value=())
        for file in files:
            try:
                text = decode(bytes(file["content"]))
            except ValueError as error:
                return self._refuse(error)
            self._select(self._drafts.add(file["name"], text))
            self._open()

    def _save(self) -> None:
        def write(path: Path) -> None:
            with replacing(path) as file:
                file.write(self.text.value.encode())

        self._footer.save(write, "model.toml")


def _set_unobserved(widget: Any, observer: Callable[..., None], **traits: Any) -> None:
    widget.unobserve(observer, "value")
    try:
        for name, value in traits.items():
            if getattr(widget, name) != value:
                setattr(widget, name, value)
    finally:
        widget.observe(observer, "value")
