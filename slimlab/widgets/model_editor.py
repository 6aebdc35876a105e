"""The texts of a model panel: its editor and menu, and the drafts that keep edits as files."""

import itertools
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import ipywidgets as widgets

from ..files.model.limits import MOST_BYTES
from ..files.model.toml_text import decode
from ..files.storage import FilePath, replacing
from .controls import button, choice
from .status import Action, Footer

UNFIT_FOR_A_FILE_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^\.')

IN_LECTURE = "SLIMLAB_LECTURE"  # in the environment of the lecture view's kernels
ROWS = 17  # enough for the reactions of every model in the gallery


def _read(path: Path) -> str:
    with open(path, "rb") as file:
        return decode(file.read(MOST_BYTES + 1))


class Drafts:
    """A draft is a text that differs from the one given under its title, or has a new title.

    A file is replaced or removed only while it holds what this object last saw in it, and never
    from the lecture view.
    """

    def __init__(self, given: Mapping[str, str], folder: FilePath | None) -> None:
        self.given, self.texts = dict(given), dict(given)
        self.folder = None if folder is None else Path(folder).absolute()
        self.latest = next(iter(given))  # the title to open with
        self.trouble = ""  # with the last reading or writing
        self._on_disk: dict[str, str] = {}
        if self.folder is not None:
            self._load(self.folder)
        if os.environ.get(IN_LECTURE):
            self.folder = None

    def _load(self, folder: Path) -> None:
        ages = {}
        try:
            paths = sorted(folder.glob("[!.]*.toml"))
        except OSError:  # writing will fail as well, and say why
            paths = []
        for path in paths:
            title = unquote(path.stem)
            try:
                text, ages[title] = _read(path), path.stat().st_mtime_ns
                self.texts[title] = self._on_disk[title] = text
            except (OSError, ValueError) as error:
                self.trouble += f"⚠ The draft {path.name} was left aside: {error}. "
        self.latest = max(ages, key=ages.__getitem__, default=self.latest)

    def inherit(self, older: Drafts) -> None:
        """Take over the edits that are in no file."""
        for title, text in older.texts.items():
            if text != older._on_disk.get(title, older.given.get(title)):
                same_source = self.given.get(title) == older.given.get(title)
                self.texts[title if same_source else f"{title} (edited)"] = text

    def add(self, title: str, text: str) -> str:
        """Keep a text without replacing another. Returns the title that it got."""
        while self.texts.get(title, text) != text:
            title += "'"
        return self.keep(title, text)

    def keep(self, title: str, text: str) -> str:
        """Returns the text's title: a new one if something else has changed the title's file."""
        self.trouble, self.texts[title] = "", text
        if self.folder is None or text == self._on_disk.get(title, self.given.get(title)):
            return title
        try:
            if not self._is_ours(title):
                title = self._step_aside(title)
            self._write(title, text)
        except (OSError, UnicodeError) as error:
            self.trouble = (
                f"⚠ No draft could be written ({getattr(error, 'strerror', None) or error}), so "
                "your edits end with the kernel. Copy the text to keep them."
            )
        return title

    def rename(self, title: str, new: str) -> str:
        """Returns the title that the text got. A given title has its given text again."""
        new = self.add(new, self.texts[title])
        if new == title or self.trouble:  # its only file must not go
            return new
        if self.folder is not None and title in self._on_disk and self._is_ours(title):
            with suppress(OSError):  # then it is in the menu twice
                self._path(title).unlink()
                del self._on_disk[title]
        if title in self.given:
            self.texts[title] = self.given[title]
        else:
            del self.texts[title]
        return new

    def _path(self, title: str) -> Path:
        assert self.folder is not None
        stem = UNFIT_FOR_A_FILE_NAME.sub(lambda found: f"%{ord(found[0]):02X}", title)
        return self.folder / f"{stem}.toml"

    def _is_ours(self, title: str) -> bool:
        try:
            return _read(self._path(title)) == self._on_disk.get(title)
        except OSError, ValueError:
            return not self._path(title).exists()

    def _step_aside(self, title: str) -> str:
        titles = (f"{title} ({number})" for number in itertools.count(2))
        new = next(t for t in titles if t not in self.texts and not self._path(t).exists())
        self.texts[new] = self.texts[title]
        try:
            self.texts[title] = self._on_disk[title] = _read(self._path(title))
            reason = "was changed elsewhere"
        except OSError, ValueError:
            self.texts[title] = self._on_disk[title] = self.given.get(title, "")
            reason = "cannot be read"
        self.trouble = f"The draft of “{title}” {reason}, so yours goes on as “{new}”."
        return new

    def _write(self, title: str, text: str) -> None:
        path = self._path(title)
        if text == self.given.get(title):
            path.unlink(missing_ok=True)
            self._on_disk.pop(title, None)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(text.encode())
        self._on_disk[title] = re.sub(r"\r+\n?", "\n", text).removeprefix("\ufeff")  # as read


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
        self.name = widgets.Text(placeholder="new name", continuous_update=False)
        self.name.tooltip = "Type a name for this model, and press Enter"
        self.name.add_class("slimlab-name")
        # The verdict says it too, but may lie below the window's edge.
        self.mistake = widgets.HTML()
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
        bar = widgets.Box([self.menu, self.name, self.upload, *self.buttons])
        self.widget = widgets.VBox([self.text, self.mistake, bar.add_class("slimlab-model-bar")])
        self.name.observe(self._rename, "value")
        self.menu.observe(self._open, "value")
        self.upload.observe(self._receive, "value")
        self.text.observe(self._on_typing, "value")

    def write(self, text: str) -> None:
        """Show this text, without a call of `read`."""
        _set_unobserved(self.text, self._on_typing, value=text)

    def show_mistake(self, error: Exception) -> None:
        self.mistake.value = f'<div class="slimlab-mistake">✗ {escape(str(error))}</div>'

    def keep_draft(self) -> None:
        self._select(self._drafts.keep(self.menu.value, self.text.value))
        given = self._drafts.given.get(self.menu.value)
        self._original.disabled = given in (None, self.text.value)
        self._footer.notify(self._drafts.trouble)

    def restore(self) -> None:
        self._drafts.add(f"{self.menu.value} (edited)", self.text.value)
        self.write(self._drafts.given[self.menu.value])
        self._read()

    def _toggle_text(self) -> None:
        hide = self.text.layout.display is None
        self.text.layout.display = "none" if hide else None
        self._fold.description = "Show the text" if hide else "Hide the text"

    def _on_typing(self, change: Any) -> None:
        title, earlier = self.menu.value, ""
        if change.old != self._drafts.given.get(title) and _replaces(change.new, change.old):
            earlier = self._drafts.add(f"{title} (earlier)", change.old)
        self._read()
        if earlier and not self._drafts.trouble:
            self._footer.notify(f"The text that you replaced stays in the menu as “{earlier}”.")

    def _rename(self, change: Any) -> None:
        _set_unobserved(self.name, self._rename, value="")
        if new := change.new.strip():
            self._select(self._drafts.rename(self.menu.value, new))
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
            self._select(
                self._drafts.add(re.sub(r"(?i)(?<=.)\.(toml|xml|sbml)$", "", file["name"]), text)
            )
            self._open()

    def _save(self) -> None:
        def write(path: Path) -> None:
            with replacing(path) as file:
                file.write(self.text.value.encode())

        self._footer.save(write, "model.toml")


def _replaces(new: str, old: str) -> bool:
    """Whether most of the lines that give a value are gone, as when another model is typed in."""
    before, after = (
        {line.strip() for line in text.splitlines() if line.partition("=")[2].strip(" [")}
        for text in (old, new)
    )
    return len(before - after) > len(before) / 2


def _set_unobserved(widget: Any, observer: Callable[..., None], **traits: Any) -> None:
    widget.unobserve(observer, "value")
    try:
        for name, value in traits.items():
            if getattr(widget, name) != value:
                setattr(widget, name, value)
    finally:
        widget.observe(observer, "value")
