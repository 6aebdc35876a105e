"""An operator's cores as matrices of blocks: the paper's S, L, I, M and J, with their entries."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch, Rectangle

from ..core.slim import SlimTrain
from ..core.support import backend as bk
from ..core.support.backend import Array, Floats
from ..core.trains.train import Train
from ..markov.processes.system import ReactionSystem
from .canvas import legend, name
from .reading import axes_for, kind_of
from .style import BLOCK_COLOURS, GREY

DONE, BOND, IDLE, RING = range(4)  # the channels between two cores, in the paper's order
Block = tuple[int, int]

POSITIVE, NEGATIVE, NO_LETTER = "#10243e", "#c4001a", "#eef2f6"
MOST_DOTS = 120  # along the side of a core; several entries share a dot beyond that
LEAST_SHARE = 1 / 7  # of a core's side, for a channel of rank 1 among wide ones
MOST_LINES = 24  # between the matrices of a block


def letters_of(train: SlimTrain, cell: int) -> dict[Block, str]:
    """The blocks of a core, by their channels to the left and to the right."""
    last = len(train.S) - 1
    letters = {(IDLE, DONE): "S"}
    if cell > 0:
        letters |= {(DONE, DONE): "I", (BOND, DONE): "M"}
    if cell < last:
        letters |= {(IDLE, BOND): "L", (IDLE, IDLE): "I"}
    if train.cyclic:
        ends = {0: {(IDLE, RING): "M"}, last: {(RING, DONE): "L"}}
        letters |= ends.get(cell, {(RING, RING): "J"})
    return letters


def blocks(A: Any, ax: Axes | None = None) -> Axes:
    """Draw the first, a middle and the last core of an operator, each as a matrix of blocks.

    The blocks of a SLIM operator have their letters and colours. A dot marks each entry that is
    not zero, and tells its sign. Any other train shows only the dots.

    Parameters
    ----------
    A : TTOperator, ReactionSystem, or a tensor from `slim`
        Of a system, the generator is shown.
    ax : matplotlib Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import slimlab as sl
    >>> from matplotlib.figure import Figure
    >>> from slimlab import plots
    >>> axes = plots.blocks(sl.models.toll_station(6).generator(), Figure().add_subplot())
    >>> [text.get_text() for text in axes.texts][:3]
    ['S', 'L', 'I']
    """
    A = A.generator() if isinstance(A, ReactionSystem) else A
    if not isinstance(A, Train):
        raise TypeError(f"A must be an operator, such as system.generator(), not a {kind_of(A)}")
    count, ranks, cores, axes = len(A.shape), A.ranks, A.cores, axes_for(ax)
    shown = sorted({0, count // 2, count - 1})
    unit = max(1.0, LEAST_SHARE * max(ranks[cell + side] for cell in shown for side in (0, 1)))
    bonds = {bond: _channels(A, bond, unit) for cell in shown for bond in (cell, cell + 1)}
    sides = {bond: max(part.end for part in parts.values()) for bond, parts in bonds.items()}
    side, left = max(sides.values()), 0.0
    gap = 0.22 * max(side, 3)
    for cell in shown:
        top, width = (side - sides[cell]) / 2, sides[cell + 1]
        core = bk.to_numpy(cores[cell])
        core = core if core.ndim == 4 else core[:, :, None]
        letters = letters_of(A, cell) if isinstance(A, SlimTrain) else {(0, 0): ""}
        for (row, col), letter in letters.items():
            if row in bonds[cell] and col in bonds[cell + 1]:
                down, across = bonds[cell][row], bonds[cell + 1][col]
                box = left + across.start, left + across.end, top + down.end, top + down.start
                _block(axes, core[down.indices, :, :, across.indices], box, letter, side)
        axes.add_patch(Rectangle((left, top), width, sides[cell], fc="none", ec=GREY, zorder=3))
        title = A._names.cells[cell][:14] if A._names.cells else f"cell {cell}"
        look: dict[str, Any] = {"ha": "center", "size": 9, "parse_math": False}
        caption = f"{title}\n{ranks[cell]} × {ranks[cell + 1]}"
        axes.text(left + width / 2, side * 1.03, caption, va="top", **look)
        left += width + gap
        if cell < count - 1:
            sign = "⊗" if cell + 1 in shown else "···"
            axes.text(left - gap / 2, side / 2, sign, ha="center", va="center", size=12)
    axes.set(xlim=(-gap / 2, left - gap / 2), ylim=(1.22 * side, -0.02 * side), aspect="equal")
    axes.set_axis_off()
    name(axes, "SLIM blocks" if isinstance(A, SlimTrain) else "Cores (not in SLIM form)")
    key = [Patch(fc=POSITIVE, label="positive entry"), Patch(fc=NEGATIVE, label="negative entry")]
    legend(axes, key, below=True)
    return axes


class _Channel:
    """Some indices of a bond, and where they are drawn along the side of a core."""

    def __init__(self, first: int, count: int, start: float, length: float) -> None:
        self.indices, self.start, self.end = slice(first, first + count), start, start + length


def _channels(train: Train, bond: int, unit: float) -> dict[int, _Channel]:
    """Of the bond to the left of a cell. None is drawn narrower than `unit`."""
    if not isinstance(train, SlimTrain):
        widths = {0: train.ranks[bond]}
    elif bond in (0, len(train.S)):
        widths = {DONE if bond else IDLE: 1}
    else:
        closing = len(train.L[-1]) if train.cyclic else 0
        widths = {DONE: 1, BOND: len(train.L[bond - 1]), IDLE: 1, RING: closing}
    channels, first, start = {}, 0, 0.0
    for channel, count in widths.items():
        if count:
            channels[channel] = _Channel(first, count, start, max(count, unit))
            first, start = first + count, channels[channel].end
    return channels


def _block(
    axes: Axes, part: Floats, box: tuple[float, float, float, float], letter: str, side: float
) -> None:
    """`part` has the legs of an operator's core. `box` is left, right, bottom and top."""
    left, right, bottom, top = box
    rows, size, columns, cols = part.shape
    matrix = part.transpose(0, 1, 3, 2).reshape(rows * size, cols * columns)
    room = [max(1, round(MOST_DOTS * length / side)) for length in (bottom - top, right - left)]
    colour = np.array(to_rgb(BLOCK_COLOURS.get(letter, NO_LETTER)))
    positive, negative = _dots(matrix > 0, room), _dots(matrix < 0, room)
    image = np.tile(0.35 + 0.65 * colour, (*positive.shape, 1))
    image[positive], image[negative] = to_rgb(POSITIVE), to_rgb(NEGATIVE)
    axes.imshow(image, extent=box, interpolation="nearest")
    if max(rows, cols) <= MOST_LINES:
        axes.hlines(np.linspace(top, bottom, rows + 1), left, right, color="white", lw=0.7)
        axes.vlines(np.linspace(left, right, cols + 1), top, bottom, color="white", lw=0.7)
    if letter:
        badge = {"boxstyle": "round,pad=0.12", "fc": colour, "ec": "white", "lw": 0.6}
        look: dict[str, Any] = {"ha": "right", "va": "top", "size": 10, "weight": "bold"}
        inset = 0.012 * side
        axes.text(right - inset, top + inset, letter, color="black", bbox=badge, zorder=4, **look)


def _dots(marks: Array, room: list[int]) -> Array:
    """An image of about this many rows and columns. Entries share a dot, or get a margin."""
    for axis, most in enumerate(room):
        starts = np.arange(0, marks.shape[axis], -(-marks.shape[axis] // most))
        marks = np.logical_or.reduceat(marks, starts, axis)
        if most >= 5 * marks.shape[axis]:
            marks = np.kron(marks, np.expand_dims([0, 1, 1, 1, 0], 1 - axis)) > 0
    return marks
