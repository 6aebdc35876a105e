"""A drawing as an image, made without pyplot to fit a given frame."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import IO, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from ..core.support.interruption import checkpoint
from . import kept_curves, style
from .canvas import WIDTH, PictureFigure
from .pointing import of_figure
from .style import isolated
from .tables import Table

# A cell's output cannot know the theme, so the browser turns its light and dark round.
FOLLOW_THEME = (
    '<style>[data-jp-theme-light="false"] .slimlab-picture'
    " { filter: invert(93%) hue-rotate(180deg); }</style>"
)


@dataclass(frozen=True)
class Frame:
    """Where and how a panel shows its picture."""

    width: float = WIDTH  # in pixels of the drawing, in which type is 14 high
    sharpness: float = 1.5  # pixels of the image for each of those
    theme: style.Theme = field(default_factory=style.Theme)
    enlarged: int | None = None  # the one plot that fills the picture
    kept: Sequence[kept_curves.KeptCurves] = ()
    label: str = ""  # of the present curves, beside those that were kept


class _Checkpoint(Artist):
    """Lets a panel give up, halfway through, a picture that is out of date."""

    def draw(self, renderer: Any) -> None:
        checkpoint()


class Picture:
    """What a function draws, as a PNG, and the tables that it returns.

    The user's matplotlib style plays no part. As a cell's last line, a picture shows itself.

    Parameters
    ----------
    draw
        Called with a matplotlib `Figure`. It may return a `Table`, or a list of them.
    height
        In pixels, at a width of 720.
    frame
        For panels, which give their size, theme and kept curves here.

    Attributes
    ----------
    figure, png, tables_html
        The `Figure`, the image's bytes, and the tables.
    description
        The plots' titles and axes in words, for those who cannot see them.

    Examples
    --------
    >>> from slimlab import plots
    >>> def draw(figure):
    ...     figure.add_subplot(title="Decay", xlabel="time", ylabel="mean").plot([8, 4, 2, 1])
    >>> plots.Picture(draw, height=200).description
    'Decay: mean against time.'
    """

    def __init__(
        self, draw: Callable[[Figure], Any], height: int = 370, *, frame: Frame | None = None
    ) -> None:
        self._frame = frame = frame or Frame()
        buffer = io.BytesIO()
        with isolated(frame.theme.settings()):
            self.figure = figure = PictureFigure(frame.width, height, frame.enlarged)
            marks = style.pyplot_marks()
            returned = draw(figure)
            if not figure.axes and (isinstance(returned, Figure) or style.pyplot_marks() > marks):
                raise ValueError(style.PYPLOT_HINT)
            self._arrange()
            dpi = 100 * frame.sharpness
            figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 2})
        self.png = buffer.getvalue()
        tables = returned if isinstance(returned, list | tuple) else [returned]
        self.tables_html = "".join(t._repr_html_() for t in tables if isinstance(t, Table))

    def _arrange(self) -> None:
        figure, frame = self.figure, self._frame
        every = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
        for line in (line for axes in every for line in axes.lines):
            if np.size(line.get_xdata()) == 1 and line.get_marker() == "None":
                line.set_marker("o")  # a line through one point would not show
        self._traces = [kept_curves.trace(axes) for axes in every]
        # A twin, with a second y axis, is part of the plot before it.
        self._plots = list({_twins(axes)[0]: None for axes in every})
        if frame.enlarged is not None and frame.enlarged < len(self._plots):
            _enlarge(figure, self._plots[frame.enlarged])
        if _needs_margins(figure):
            figure.tight_layout(pad=0.6)  # or a low picture would cut off its labels
        if frame.kept:
            kept_curves.draw(figure, every, frame.kept, frame.label)
        frame.theme.lighten_lines(figure)
        for axes in figure.axes:
            axes.add_artist(_Checkpoint()).set_in_layout(False)
        shown = [_describe(axes) for axes in self._plots if axes.get_visible()]
        kept = [f"Faint curves, {earlier.label}." for earlier in frame.kept]
        self.description = " ".join(shown + kept) or "An empty picture."

    @staticmethod
    def blank(height: int) -> bytes:
        """An empty, transparent image, to hold a picture's place.

        Parameters
        ----------
        height
            In pixels, at a width of 720.

        Returns
        -------
        bytes
            A PNG file.
        """
        buffer = io.BytesIO()
        Image.new("LA", (WIDTH, height)).save(buffer, "png")
        return buffer.getvalue()

    def save(self, file: str | IO[bytes], format: str | None = None) -> None:
        """Write the picture, finely enough for print.

        Parameters
        ----------
        file
            A path, or a binary file.
        format
            Such as "png", "pdf" or "svg". By default the path's ending tells.

        Examples
        --------
        >>> from slimlab import plots
        >>> plots.sketch("formats").save("formats.pdf")
        """
        with isolated(self._frame.theme.settings()):
            self.figure.savefig(file, format=format, dpi=250)

    def _repr_png_(self) -> tuple[bytes, dict[str, Any]]:
        return self.png, {"width": WIDTH, "alt": self.description}

    def _repr_html_(self) -> str:
        source = "data:image/png;base64," + base64.b64encode(self.png).decode()
        return (
            f'{FOLLOW_THEME}<img class="slimlab-picture" width="{WIDTH}" '
            f'alt="{escape(self.description)}" src="{source}">'
        )

    def __repr__(self) -> str:
        return "<picture>"


def _twins(axes: Axes) -> list[Axes]:
    place = axes.get_position(original=True).bounds
    return [x for x in axes.figure.axes if x.get_position(original=True).bounds == place]


def _needs_margins(figure: PictureFigure) -> bool:
    """Whether it has subplots that nobody has laid out."""
    if figure.get_layout_engine() or figure.spaced_by_hand or figure.subfigs or not figure.axes:
        return False
    spots = [axes.get_subplotspec() for axes in figure.axes]
    grids: list[Any] = [spot and spot.get_topmost_subplotspec().get_gridspec() for spot in spots]
    return all(grid and not grid.locally_modified_subplot_params() for grid in grids)


def _enlarge(figure: PictureFigure, plot: Axes) -> None:
    twins = _twins(plot)
    bars = [art.colorbar.ax for art in (*plot.images, *plot.collections) if art.colorbar][:1]
    for axes in figure.axes:
        axes.set_visible(axes in twins or axes in bars)
    if figure.placed:  # by `grid`, which has given it all the room
        return
    figure.set_layout_engine(None)
    figure.spaced_by_hand = False
    part: Any = plot.figure
    if part is not figure:  # a subfigure
        part.bbox_relative.set(Bbox.unit())
    spots = figure.add_gridspec(1, 1 + len(bars), width_ratios=[30, 1][: 1 + len(bars)])
    for axes in figure.axes:
        axes.set_subplotspec(spots[-1 if axes in bars else 0])
    plot.tick_params(labelbottom=True, labelleft=True)  # shared axes hide the inner ones


def _describe(axes: Axes) -> str:
    x, y, key = axes.get_xlabel(), axes.get_ylabel(), axes.get_legend()
    parts = [axes.get_title() or "A plot", f"{y} against {x}" if x and y else x or y]
    text = ": ".join(filter(None, parts))
    curves = ", ".join(label.get_text() for label in key.get_texts()) if key else ""
    return f"{text} ({curves})." if curves else f"{text}."


def _box(axes: Axes, figure: Figure) -> Any:
    part: Any = axes.figure
    return axes.get_position(original=True).transformed(part.transSubfigure - figure.transFigure)


def places(picture: Picture) -> list[dict[str, Any]]:
    """Each plot on show: its number, title, and left, bottom, width and height as shares."""
    return [
        {
            "number": number,
            "title": axes.get_title() or f"plot {number}",
            "labelled": bool(axes.get_xlabel()),
            "box": [float(share) for share in _box(axes, picture.figure).bounds],
        }
        for number, axes in enumerate(picture._plots)
        if axes.get_visible()
    ]


def readings(picture: Picture) -> list[dict[str, Any]]:
    with isolated(picture._frame.theme.settings()):
        return of_figure(picture.figure)


def titles(picture: Picture) -> list[str]:
    return [axes.get_title() for axes in picture._plots]


def traces(picture: Picture) -> list[kept_curves.Trace]:
    """The picture's own curves, without those that were kept; an empty list if it has none."""
    return picture._traces if any(trace.curves for trace in picture._traces) else []
