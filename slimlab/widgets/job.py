"""One computation of a panel: what it was asked for, and what has come of it."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import tensorly as tl

from .forecast import Forecast


@dataclass(eq=False)
class Job:
    start: Callable[[], Any]
    settings: Mapping[str, str]  # each control's label and reading, when it was asked for
    asked_for: bool = True  # by a control, not by the panel's first display
    backend: str = field(default_factory=tl.get_backend)
    began: float = field(default_factory=time.monotonic)
    forecast: Forecast = field(default_factory=Forecast)
    result: Mapping[str, Any] | None = None
    error: Exception | None = None
    drawing_failed: bool = False
    stopped: bool = False
    finished: bool = False
    complete: bool = False  # the function came to its end
    waiting: bool = False  # for another panel
    stage: str = ""  # the library's call that it was last seen in
    stale: bool = False  # the picture does not show `result`
    seen: threading.Event = field(default_factory=threading.Event)  # a picture or an error is up

    @property
    def urgency(self) -> tuple[bool, float]:
        """First pictures come first, then the newest move, then panels from the top down."""
        return not self.seen.is_set(), self.began if self.asked_for else -self.began
