"""Lets a live panel redraw during a computation, or stop it, wherever in the library it is."""

import os
from collections.abc import Callable
from contextvars import ContextVar

watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


class Interrupted(BaseException):
    """Like KeyboardInterrupt, this is no error, and `except Exception` lets it pass."""


def checkpoint() -> None:
    """Long loops call this once a turn. The watcher may raise `Interrupted`."""
    if (watch := watcher.get()) is not None:
        watch()


if hasattr(os, "register_at_fork"):  # a forked worker must neither draw for a panel nor obey it
    os.register_at_fork(after_in_child=lambda: watcher.set(None))
