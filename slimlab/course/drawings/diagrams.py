"""Network diagrams of trains, and the blocks of SLIM cores."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle

from ...core.slim import SlimTrain
from ...plots.block_plot import BOND, DONE, IDLE, RING, Block, letters_of
from ...plots.style import BLOCK_COLOURS, BLUE, GREY, ORANGE, RED


def network(axes: Axes, ranks: Sequence[int], active: int | None = None) -> None:
    """A circle for each core, with each bond's rank. Cores beside an active one are orthonormal."""
    count = len(ranks) - 1
    for cell in range(count):
        axes.plot([cell, cell], [0, -0.8], color=GREY)
        if cell:
            axes.plot([cell - 1, cell], [0, 0], color=GREY, lw=1 + min(ranks[cell], 24) / 4)
            axes.text(cell - 0.5, 0.3, str(ranks[cell]), ha="center", fontsize=11)
        marker = "o" if active in (None, cell) else ">" if cell < (active or 0) else "<"
        axes.plot(cell, 0, marker, ms=19, color=ORANGE if cell == active else BLUE, zorder=3)
    axes.set(xlim=(-0.6, count - 0.4), ylim=(-1.3, 1.1))


def path_of(train: SlimTrain, term: int) -> list[Block]:
    """The block of each core in a term; terms run S₀, bond 0, S₁, bond 1, and so on."""
    count, (cell, is_bond) = len(train.S), divmod(term, 2)
    if is_bond and cell == count - 1:
        return [(IDLE, RING), *[(RING, RING)] * (count - 2), (RING, DONE)]
    own = [(IDLE, BOND), (BOND, DONE)] if is_bond else [(IDLE, DONE)]
    return [(IDLE, IDLE)] * cell + own + [(DONE, DONE)] * (count - cell - len(own))


def spell(train: SlimTrain, path: Sequence[Block]) -> str:
    return " ⊗ ".join(letters_of(train, cell)[block] for cell, block in enumerate(path))


def slim_cores(axes: Axes, train: SlimTrain, path: Sequence[Block]) -> None:
    """The cores as coloured blocks. Those on `path` get a frame."""
    size, last, x, patches = 4 if train.cyclic else 3, len(train.S) - 1, 0.0, []
    uniform = len(set(map(id, train.S))) == 1
    font = min(11.0, 0.62 * axes.get_window_extent().width / (len(train.S) * (size + 0.7)))
    for cell in range(last + 1):
        rows = [IDLE] if cell == 0 else list(range(size))
        cols = [DONE] if cell == last else list(range(size))
        top = (size - len(rows)) / 2
        axes.add_patch(Rectangle((x, top), len(cols), len(rows), fc="none", ec=GREY, zorder=2))
        for (row, col), letter in letters_of(train, cell).items():
            corner = (x + cols.index(col), top + rows.index(row))
            patches.append(Rectangle(corner, 1, 1, fc=BLOCK_COLOURS[letter], ec="white", lw=0.5))
            index = "" if uniform or letter in "IJ" else _subscript(cell)
            axes.text(
                corner[0] + 0.5,
                corner[1] + 0.55,
                letter + index,
                ha="center",
                va="center",
                size=font,
                color="black",  # the blocks are light in any theme
            )
            if path[cell] == (row, col):
                axes.add_patch(Rectangle(corner, 1, 1, fc="none", ec=RED, lw=2.5, zorder=3))
        x += len(cols) + 0.9
        if cell < last:
            axes.text(x - 0.45, size / 2, "⊗", ha="center", va="center", size=font)
    axes.add_collection(PatchCollection(patches, match_original=True))
    axes.set(xlim=(-0.2, x - 0.7), ylim=(size + 0.2, -0.2), aspect="equal")


def _subscript(number: int) -> str:
    return str(number).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
