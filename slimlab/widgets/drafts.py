"""The texts in a model panel's menu, with the reader's edits kept as files in a folder."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

from ..files.atomic import FilePath, replacing
from ..files.model.limits import MOST_BYTES
from ..files.model.toml_text import decode

UNFIT_FOR_A_FILE_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^\.')


def _read(path: Path) -> str:
    with open(path, "rb") as file:
        return decode(file.read(MOST_BYTES + 1))


class Drafts:
    """A draft is a text that differs from the one given under its title, or has a new title.

    A file is replaced or removed only while it holds what this object last saw in it.
    """

    def __init__(self, given: Mapping[str, str], folder: FilePath | None) -> None:
        self.given, self.texts = dict(given), dict(given)
        self.folder = None if folder is None else Path(folder).absolute()
        self.latest = next(iter(given))  # the title to open with
        self.trouble = ""  # with the last reading or writing
        self._on_disk: dict[str, str] = {}
        if self.folder is not None:
            self._load(self.folder)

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

    def inherit(self, older: "Drafts") -> None:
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

    def _path(self, title: str) -> Path:
        assert self.folder is not None
        stem = UNFIT_FOR_A_FILE_NAME.sub(lambda found: f"%{ord(found[0]):02X}", title)
        return self.folder / f"{stem}.toml"

    def _is_ours(self, title: str) -> bool:
        try:
            return _read(self._path(title)) == self._on_disk.get(title)
        except (OSError, ValueError):
            return not self._path(title).exists()

    def _step_aside(self, title: str) -> str:
        titles = (f"{title} ({number})" for number in itertools.count(2))
        new = next(t for t in titles if t not in self.texts and not self._path(t).exists())
        self.texts[new] = self.texts[title]
        try:
            self.texts[title] = self._on_disk[title] = _read(self._path(title))
            reason = "was changed elsewhere"
        except (OSError, ValueError):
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
