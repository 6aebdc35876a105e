"""A picture's colours and theme, kept apart from what the user plots at the same time.

Matplotlib has one set of settings and one formula parser for all threads.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib as mpl
from matplotlib import _mathtext
from matplotlib._pylab_helpers import Gcf
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442",
)  # fmt: skip
GREY = "#666666"
# The first state is usually the empty one, so it is pale. Black type can be read on all of them.
STATE_COLOURS = ("#e4e4e4", RED, SKY, GREEN, YELLOW, PURPLE, ORANGE)
BLOCK_COLOURS = {"S": ORANGE, "L": SKY, "I": "#dddddd", "M": PURPLE, "J": YELLOW}
PYPLOT_HINT = (
    "draw on the figure that the function is given, as in figure.add_subplot().plot(...); "
    "what plt draws goes to another figure"
)

_own_settings: ContextVar[dict[str, Any] | None] = ContextVar("own_settings", default=None)
_one_drawing = threading.RLock()  # the font cache is not safe in threads
_PLAIN: Any = mpl.RcParams


@dataclass(frozen=True)
class Theme:
    paper: str = "#ffffff"
    dark: bool = False

    @property
    def ink(self) -> str:
        return "#e8e8e8" if self.dark else "#000000"

    def settings(self) -> dict[str, Any]:
        """Matplotlib's defaults, in this theme's colours."""
        settings = dict(dict.items(mpl.rcParamsDefault))
        for key in ("backend", "backend_fallback", "interactive"):
            settings.pop(key, None)
        inked = "text.color axes.edgecolor axes.labelcolor xtick.color ytick.color patch.edgecolor"
        settings |= dict.fromkeys(inked.split(), self.ink)
        settings |= dict.fromkeys(["figure.facecolor", "axes.facecolor"], self.paper)
        return settings | {"figure.hooks": [f"{__name__}:refuse_pyplot"]}

    def lighten_lines(self, figure: Figure) -> None:
        """Drawings name their colours for white paper. Those that would vanish here are changed."""
        if not self.dark:
            return
        lighter = {"#000000": self.ink, GREY: "#a0a0a0", BLUE: "#2b8fd6"}
        for line in figure.findobj(Line2D):
            for part in ("color", "markeredgecolor", "markerfacecolor"):
                colour = getattr(line, f"get_{part}")()
                if str(colour) != "none" and (new := lighter.get(to_hex(colour))):
                    line.set(**{part: new})
        for lines in figure.findobj(LineCollection):
            colours: Any = lines.get_colors()
            if len(colours) == 1 and (new := lighter.get(to_hex(colours[0]))):
                lines.set_color(new)


def refuse_pyplot(figure: Figure) -> None:
    """Pyplot calls this with each figure that it opens during a drawing."""
    sys.modules["matplotlib.pyplot"].close(figure)
    raise ValueError(PYPLOT_HINT)


def pyplot_marks() -> int:
    """How much is drawn on pyplot's current figure, if it has one."""
    # Not through pyplot itself, which another thread may be halfway through importing.
    if (manager := Gcf.get_active()) is None:
        return 0
    return sum(len(axes.get_children()) for axes in manager.canvas.figure.axes)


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
