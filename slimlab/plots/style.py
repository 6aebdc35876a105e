"""The look of a picture: its colours and its theme."""

import sys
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
