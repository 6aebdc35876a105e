"""Lets a live panel follow a computation, redraw during it or stop it, wherever it has come to."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)
# A panel puts a list here, in which its second thread sees the stages under way, outermost first.
stages: ContextVar[list[str] | None] = ContextVar("stages", default=None)


class Interrupted(BaseException):
    """Like KeyboardInterrupt, this is no error, and `except Exception` lets it pass."""


def checkpoint() -> None:
    """Long loops call this once a turn. The watcher may raise `Interrupted`."""
    if (watch := watcher.get()) is not None:
        watch()


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Decorates a long public call, so that a panel can say "Computing" and then this name."""
    under_way = stages.get()
    under_way = [] if under_way is None else under_way
    under_way.append(name)
    try:
        yield
    finally:
        under_way.pop()


if hasattr(os, "register_at_fork"):  # a forked worker must neither draw for a panel nor obey it
    os.register_at_fork(after_in_child=lambda: watcher.set(None))
