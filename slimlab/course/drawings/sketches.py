"""Drawings of the models and the formats. They illustrate, and compute nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from ...core.support import validation
from ...plots.picture import Picture
from ...plots.style import BLUE, GREEN, GREY, ORANGE, RED, SKY

Point = tuple[float, float]


def _text(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, ha="center", va="center", **{"size": 11, **style})


def _arrow(axes: Axes, start: Point, end: Point, style: str = "->", bend: float = 0) -> None:
    look = {"arrowstyle": style, "lw": 1.6, "connectionstyle": f"arc3,rad={bend}"}
    axes.annotate("", end, start, arrowprops=look)


def _formats(axes: Axes) -> None:
    for centre, title in (
        (3, "full: one array"),
        (12, "canonical: one shared index"),
        (21, "tensor train: one index per bond"),
    ):
        _text(axes, centre - 0.3 * (centre > 20), 4.4, title, size=10.5)
        for x in centre + 1.4 * (np.arange(4) - 1.5):
            axes.plot([x, x], [0.5, 1.8], color=GREY, zorder=0)
            if centre > 3:
                axes.add_patch(Circle((x, 1.8), 0.42, color=BLUE))
            if centre == 12:
                axes.plot([x, centre], [1.8, 3.4], color=ORANGE, lw=2, zorder=0)
    axes.add_patch(Rectangle((0.5, 1.4), 5, 1.2, color=BLUE))
    axes.plot(12, 3.4, "o", color=ORANGE)
    axes.plot([18.9, 23.1], [1.8, 1.8], color=ORANGE, lw=3, zorder=0)


def _toll_station(axes: Axes) -> None:
    for lane, cars in enumerate((4, 6, 3, 5)):
        y = 0.4 + 1.1 * lane
        axes.plot([4, 19], [y - 0.2, y - 0.2], color=GREY, lw=0.6)
        axes.add_patch(Rectangle((18, y), 0.5, 0.8, color=ORANGE))
        for car in range(cars):
            axes.add_patch(Rectangle((16.2 - 1.7 * car, y + 0.1), 1.35, 0.6, color=BLUE))
        _arrow(axes, (3.2, y + 0.4), (4.8, y + 0.4))
        _arrow(axes, (18.8, y + 0.4), (20.4, y + 0.4))
    _arrow(axes, (9.0, 2.2), (12.4, 3.0), bend=-0.25)
    _text(axes, 1.6, 2.5, "arrival")
    _text(axes, 22, 2.5, "service")
    _text(axes, 7.3, 3.0, "lane change")


def _signal_cascade(axes: Axes) -> None:
    for gene in range(4):
        x = 4.5 + 5 * gene
        axes.add_patch(Rectangle((x - 1.4, 2.2), 2.8, 1.3, color=SKY))
        _text(axes, x, 2.85, f"protein {gene}", size=10)
        _arrow(axes, (x, 2.1), (x, 1))
        _text(axes, x, 0.6, "decay")
        _arrow(axes, (x - 3.5, 2.85), (x - 1.5, 2.85))
        _text(axes, x - 2.5, 4, "switches on" if gene else "source", size=10)
    _text(axes, 22.5, 2.85, "…")


def _co_oxidation(axes: Axes) -> None:
    for site, species in enumerate(["O", "", "", "", "CO", "", "O", "CO", "O", "O", "", "CO"]):
        x = 1.5 + 1.9 * site
        axes.add_patch(Rectangle((x - 0.85, 0.3), 1.7, 0.5, color="#bbbbbb"))
        if species:
            axes.add_patch(Circle((x, 1.5), 0.65, color=ORANGE if species == "O" else SKY))
            _text(axes, x, 1.5, species)
    for x, label, style in (
        (4.3, "O₂ takes two sites", "<->"),
        (9.1, "CO takes one", "<->"),
        (13.85, "CO₂ leaves", "->"),
    ):
        _arrow(axes, (x, 2.3), (x, 3.7), style)
        _text(axes, x, 4.2, label)
    _arrow(axes, (18.7, 2.3), (20.5, 1.6), bend=-0.6)
    _text(axes, 19.6, 4.2, "O and CO hop")


def _ruo2_surface(axes: Axes) -> None:
    for centre, title in (
        (3.7, "RuO₂(110) from above"),
        (12.2, "as a lattice"),
        (20.8, "one cus row, closed"),
    ):
        _text(axes, centre, 4.75, title, size=10.5)
    for row, y in enumerate(0.5 + 0.85 * np.arange(5)):
        colour, label = (RED, "cus") if row % 2 else (BLUE, "bridge")
        for x in 1.2 + np.arange(6):
            # A cus site lies on top of a ruthenium atom, and a bridge site between two.
            axes.add_patch(Circle((x, y), 0.33, color="#bbbbbb", lw=0))
            if row % 2 or x < 6:
                axes.add_patch(Circle((x + 0.5 * (1 - row % 2), y), 0.17, color=colour, zorder=2))
            axes.add_patch(Rectangle((x + 8.1, y - 0.35), 0.85, 0.7, color=colour, lw=0))
        _text(axes, 8, y, label, size=9.5)
    _arrow(axes, (15.5, 3.05), (18.4, 2.7))
    axes.add_patch(Circle((20.8, 2.2), 1.7, fill=False, color=GREY))
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        place = (20.8 + 1.7 * np.cos(angle), 2.2 + 1.7 * np.sin(angle))
        axes.add_patch(Circle(place, 0.3, color=RED, zorder=2))
    _text(axes, 20.8, 2.2, "d sites")


def _oscillators(axes: Axes) -> None:
    places = 2.5 + 3.8 * np.arange(6) + np.array([0.3, -0.4, 0.5, 0.1, -0.5, 0.2])
    for left, right in zip([0, *places], [*places, 24], strict=True):
        axes.plot(
            np.linspace(left, right, 21),
            2.9 + 0.3 * np.sin(np.arange(21) * np.pi / 2),
            color=GREY,
            zorder=0,
        )
    for cell, x in enumerate(places):
        well = np.linspace(-1.5, 1.5, 30)
        axes.plot(2.5 + 3.8 * cell + well, 1.5 + 0.4 * well**2, color=GREEN)
        axes.add_patch(Circle((x, 2.9), 0.55, color=BLUE))
    _text(axes, 12, 4.3, "springs of strength c join the neighbours; the last joins the first")
    _text(axes, 12, 0.7, "each mass sits in a well of frequency ω")


SKETCHES: dict[str, tuple[Callable[[Axes], None], str]] = {
    "formats": (_formats, "One block with four legs; four nodes on a shared index; four in a row."),
    "toll station": (_toll_station, "Cars arrive, queue in lanes, change lanes, and are served."),
    "signal cascade": (
        _signal_cascade,
        "Each protein in a row switches on the next, and decays.",
    ),
    "CO oxidation": (_co_oxidation, "O and CO land on a row of sites, hop, and leave as CO₂."),
    "RuO2 surface": (
        _ruo2_surface,
        "Rows of bridge and cus sites on ruthenium atoms; the same as a lattice; a ring of sites.",
    ),
    "oscillators": (_oscillators, "A row of masses, each in a well, joined by springs."),
}


def sketch(subject: str) -> Picture:
    """An illustration of a model, or of the tensor formats.

    Parameters
    ----------
    subject
        One of "formats", "toll station", "signal cascade", "CO oxidation", "RuO2 surface" and
        "oscillators".

    Returns
    -------
    Picture

    Examples
    --------
    >>> from slimlab import plots
    >>> plots.sketch("toll station").description
    'Cars arrive, queue in lanes, change lanes, and are served.'
    """
    draw, description = SKETCHES[validation.choice("subject", subject, list(SKETCHES))]

    def on(figure: Any) -> None:
        axes = figure.add_axes((0.01, 0, 0.98, 1), xlim=(0, 24.5), ylim=(0, 5.2))
        axes.set_axis_off()
        draw(axes)

    picture = Picture(on, height=150)
    picture.description = description
    return picture
