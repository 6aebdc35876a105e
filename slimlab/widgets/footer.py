"""What stands under a panel's picture: the verdict, the buttons, and notices."""

import itertools
from collections.abc import Callable
from html import escape
from pathlib import Path

import ipywidgets as widgets

from . import status
from .controls import button

Action = Callable[[], object]


class Footer:
    def __init__(
        self,
        reset_label: str,
        *,
        keep: Action,
        forget: Action,
        reset: Action,
        stop: Action,
        save: Action,
    ) -> None:
        self.status = widgets.HTML(status.line("busy", "Starting…"))
        self.notice = widgets.HTML().add_class("slimlab-notice")
        self.keep, self.forget = button("Keep for comparison", keep), button("Clear", forget)
        self.keep.disabled = self.forget.disabled = True
        self.stop = button("■ Stop", stop).add_class("slimlab-stop")
        self.stop.tooltip = "End this computation. Jupyter's interrupt does not reach it."
        buttons = [self.keep, self.forget, button(reset_label, reset), self.stop]
        row = widgets.Box([*buttons, button("Save figure", save)]).add_class("slimlab-buttons")
        self.widget = widgets.Box([self.status, row, self.notice]).add_class("slimlab-footer")

    def notify(self, text: str) -> None:
        self.notice.value = text and f'<div role="status">{escape(text)}</div>'

    def save(self, write: Callable[[Path], object], name: str, remark: str = "") -> None:
        """Write a file under this name and the first free number, and tell how it went."""
        stem, suffix = name.rsplit(".", 1)
        paths = (Path(f"{stem}-{number}.{suffix}") for number in itertools.count(1))
        try:
            write(path := next(path for path in paths if not path.exists()))
            self.notify(f"Saved as {path}, beside this notebook.{remark}")
        except (OSError, ValueError) as error:
            self.notify(f"✗ Cannot save: {error}")
