"""The look of a picture: its theme, and settings of matplotlib that hold in one thread alone."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442",
)  # fmt: skip
GREY = "#666666"
PYPLOT_HINT = (
    "draw on the figure that the function is given, as in figure.add_subplot().plot(...); "
    "what plt draws goes to another figure"
)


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


_own_settings: ContextVar[dict[str, Any] | None] = ContextVar("own_settings", default=None)
_matplotlib = threading.RLock()  # its font cache is not safe in threads


class _SettingsByThread(mpl.RcParams):
    """`rc_context` would restyle, and then undo, what the user plots and sets at the same time."""

    def __getitem__(self, key: Any) -> Any:
        own = _own_settings.get()
        return own[key] if own is not None and key in own else super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if (own := _own_settings.get()) is not None and key in own:
            own[key] = super().__getitem__(key)  # a drawing may ask for a style of its own


@contextmanager
def drawing(theme: Theme) -> Iterator[None]:
    """One picture at a time, whatever the user's style. Other threads still see that style."""
    with _matplotlib:
        mpl.rcParams.__class__ = _SettingsByThread
        token = _own_settings.set(theme.settings())
        try:
            yield
        finally:
            _own_settings.reset(token)


def refuse_pyplot(figure: Figure) -> None:
    """Pyplot calls this with each figure that it opens during a drawing."""
    sys.modules["matplotlib.pyplot"].close(figure)
    raise ValueError(PYPLOT_HINT)


def pyplot_marks() -> int:
    """How much is drawn on pyplot's current figure, if it has one."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or not pyplot.get_fignums():
        return 0
    return sum(len(axes.get_children()) for axes in pyplot.gcf().axes)
