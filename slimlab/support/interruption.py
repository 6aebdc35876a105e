"""Lets a live panel redraw during a computation, or stop it, wherever in the library it is."""

from collections.abc import Callable
from contextvars import ContextVar

watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


class Interrupted(BaseException):
    """Like KeyboardInterrupt, this is no error, and `except Exception` lets it pass."""


def checkpoint() -> None:
    """Long loops call this once a turn. The watcher may raise `Interrupted`."""
    if (watch := watcher.get()) is not None:
        watch()
