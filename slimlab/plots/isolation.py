"""Keeps a drawing apart from what the user plots at the same time.

Matplotlib has one set of settings and one formula parser for all threads.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import matplotlib as mpl
from matplotlib import _mathtext
from matplotlib.mathtext import MathTextParser

_own_settings: ContextVar[dict[str, Any] | None] = ContextVar("own_settings", default=None)
_one_drawing = threading.RLock()  # the font cache is not safe in threads
_PLAIN: Any = mpl.RcParams


def _own(settings: Any) -> dict[str, Any]:
    return (_own_settings.get() or {}) if settings is mpl.rcParams else {}


class _SettingsByThread(mpl.RcParams):
    """The class of `rcParams` during a drawing, whose thread reads and writes its own settings.

    `rc_context` would restyle, and then undo, what the user plots and sets at the same time.
    """

    def __getitem__(self, key: Any) -> Any:
        own = _own(self)
        return own[key] if key in own else _PLAIN.__getitem__(self, key)

    def _set(self, key: Any, value: Any) -> None:
        own = _own(self)
        holder: dict[Any, Any] = own if key in own else self
        dict.__setitem__(holder, key, value)

    def _update_raw(self, settings: Any) -> None:
        for key, value in dict.items(settings):
            _SettingsByThread._set(self, key, value)

    def copy(self) -> Any:
        own, copy = _own(self), _PLAIN()
        dict.update(copy, dict.items(self))
        # Before matplotlib 3.10, `rc_context` writes this copy straight into the user's settings.
        if hasattr(_PLAIN, "_update_raw"):
            dict.update(copy, own)
        return copy


class _ParserInTurns:
    """Stands in for the formula parser, which keeps the state of a formula in itself."""

    _turn = threading.RLock()

    @cached_property
    def _parser(self) -> Any:
        return _mathtext.Parser()

    def parse(self, *arguments: Any, **options: Any) -> Any:
        with self._turn:
            return self._parser.parse(*arguments, **options)


_parser = _ParserInTurns()


@contextmanager
def isolated(settings: dict[str, Any]) -> Iterator[None]:
    """Within this, the calling thread has these settings, and no other thread does."""
    with _one_drawing:
        MathTextParser._parser = _parser  # type: ignore[attr-defined]
        usual, mpl.rcParams.__class__ = type(mpl.rcParams), _SettingsByThread
        token = _own_settings.set(settings)
        try:
            yield
        finally:
            _own_settings.reset(token)
            mpl.rcParams.__class__ = usual
