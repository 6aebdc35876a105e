"""A network diagram for each piece that the student builds. Legs are named as in its skeleton."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Polygon, Rectangle

from ...core.support import validation
from ...plots.canvas import WIDTH
from ...plots.picture import Picture
from ...plots.style import GREY, ORANGE, RED, SKY
from .diagrams import BLOCK_COLOURS

UNIT = 20  # pixels
PALE = "#dddddd"
Point = tuple[float, float]
# Where a leg ends, and where its name stands.
LEGS = {
    "left": ((-1.9, 0), (-1.5, 0.5)),
    "right": ((1.9, 0), (1.5, 0.5)),
    "down": ((0, -1.6), (0, -2.1)),
    "up": ((0, 1.6), (0, 2.1)),
}


def _text(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, **{"size": 11, "ha": "center", "va": "center", **style})


def _line(axes: Axes, *points: Point, colour: str = GREY) -> None:
    axes.plot(*zip(*points, strict=True), color=colour, lw=1.6, zorder=0)


def _box(axes: Axes, x: float, y: float, text: str, colour: str, size: Point = (1.5, 1.5)) -> None:
    corner = x - size[0] / 2, y - size[1] / 2
    axes.add_patch(FancyBboxPatch(corner, *size, "round,pad=0,rounding_size=0.4", color=colour))
    _text(axes, x, y, text)


def _node(axes: Axes, x: float, y: float, text: str = "", colour: str = SKY, **legs: str) -> None:
    """A text of < or > gives the triangle of an orthonormal core, with its tip to that side."""
    if text in ("<", ">"):
        tip = 1 if text == ">" else -1
        corners = [(x + tip, y), (x - 0.6 * tip, y + 0.85), (x - 0.6 * tip, y - 0.85)]
        axes.add_patch(Polygon(corners, color=colour))
    else:
        _box(axes, x, y, text, colour)
    for side, label in legs.items():
        end, place = LEGS[side]
        _line(axes, (x, y), (x + end[0], y + end[1]))
        _text(axes, x + place[0], y + place[1], label, color=RED)


def _train(
    axes: Axes,
    x: float,
    y: float,
    texts: Sequence[str],
    active: int | None = None,
    gap: float = 2.6,
) -> None:
    _line(axes, (x, y), (x + gap * (len(texts) - 1), y))
    for k, text in enumerate(texts):
        _node(axes, x + gap * k, y, text, ORANGE if k == active else SKY, down="")


def _arrow(axes: Axes, x: float, y: float, text: str) -> None:
    axes.annotate("", (x + 1, y), (x - 1, y), arrowprops={"arrowstyle": "->", "lw": 1.6})
    _text(axes, x, y + 0.9, text, size=10)


def _entry(axes: Axes) -> None:
    _train(axes, 1.5, 3.5, [f"$G_{k}$" for k in range(4)])
    for k in range(4):
        _text(axes, 1.5 + 2.6 * k, 1.4, f"$x_{k}$", color=RED)
    _arrow(axes, 12.6, 3.5, "fix each x")
    shapes = (15.5, 3, 1), (19.3, 3, 3), (23.1, 3, 3), (26.9, 1, 3)
    for k, (x, across, up) in enumerate(shapes):
        axes.add_patch(Rectangle((x, 3.5 - up / 2), across, up, color=SKY))
        _text(axes, x + across / 2, 1.3, f"$G_{k}[x_{k}]$")
    _text(axes, 29.5, 3.5, "=")
    axes.add_patch(Rectangle((31, 3), 1, 1, color=ORANGE))
    _text(axes, 31.5, 1.3, "one number")


def _tt_svd(axes: Axes) -> None:
    def rest(x: float, text: str, names: Sequence[str]) -> None:
        _box(axes, x, 4, text, ORANGE, (1.6 * len(names) + 0.6, 1.5))
        for k, label in enumerate(names):
            leg = x + 1.6 * (k - (len(names) - 1) / 2)
            _line(axes, (leg, 4), (leg, 2.4))
            _text(axes, leg, 1.9, label, color=RED)

    _node(axes, 1.5, 4, ">", down="", right="")
    _line(axes, (1.5, 4), (8, 4))
    _text(axes, 3.6, 4.5, "r", color=RED)
    rest(8, "rest", ["n", "", "", ""])
    axes.plot([6.4, 6.4], [0.5, 5.4], color="black", ls=":")
    _text(axes, 5, 0.8, "rows")
    _text(axes, 8.6, 0.8, "columns")
    _arrow(axes, 15, 4, "SVD")
    _node(axes, 19, 4, ">", down="")
    _node(axes, 23.5, 4, ">", down="n")
    _line(axes, (19, 4), (30, 4))
    _text(axes, 21.4, 4.5, "r", color=RED)
    _text(axes, 26, 4.5, "keep", color=RED)
    rest(30.5, "$\\Sigma V^T$", ["", "", ""])
    _text(axes, 23.5, 0.8, "the new core U")
    _text(axes, 30.5, 0.8, "the new rest")


def _orthogonalise(axes: Axes) -> None:
    _train(axes, 1.2, 4, ["", "", "<"], active=1)
    _text(axes, 3.8, 1.3, "core i")
    _arrow(axes, 9.6, 4, "QR")
    _line(axes, (12.8, 4), (21, 4))
    _node(axes, 12.8, 4, down="")
    _node(axes, 15.4, 4, "$R^T$", ORANGE)
    _train(axes, 18.4, 4, ["<", "<"])
    _text(axes, 18.4, 1.3, "$Q^T$")
    _arrow(axes, 24.6, 4, "pass on")
    _train(axes, 28, 4, ["", "<", "<"], active=0)
    _text(axes, 28, 1.3, "core i − 1")


def _round_train(axes: Axes) -> None:
    _train(axes, 1.5, 4.5, [">", ">", "", "<", "<"], active=2, gap=3)
    _text(axes, 3, 1.8, "already cut")
    _text(axes, 12, 1.8, "orthogonalised")
    _arrow(axes, 17.6, 4.5, "SVD, cut")
    _train(axes, 21.5, 4.5, [">", ">", ">", "", "<"], active=3, gap=3)
    _text(axes, 27.5, 2, "U")
    _text(axes, 31.2, 2, "$\\Sigma V^T$ · next")
    _text(axes, 18, 0.6, "Triangles keep lengths, so the orange core alone decides the error.")


def _marginal(axes: Axes) -> None:
    _train(axes, 1.5, 4, [""] * 5, active=2, gap=3)
    for k in (0, 1, 3, 4):
        _box(axes, 1.5 + 3 * k, 2, "1", PALE, (1.1, 1.1))
    _text(axes, 7.5, 1.9, "n", color=RED)
    _text(axes, 7.5, 0.6, "a vector of ones sums a leg")
    _text(axes, 17.5, 4, "=")
    _node(axes, 27, 4, "", ORANGE, left="r", right="r'", down="n")
    _box(axes, 23.6, 4, "left", SKY, (3, 1.5))
    _box(axes, 30.4, 4, "right", SKY, (3, 1.5))


def _slim_cores(axes: Axes) -> None:
    channels = "complete", "half done", "not begun"
    for row, letters in enumerate(("I  ", "M  ", "SLI")):
        _text(axes, 4.4, 5.2 - 1.6 * row, channels[row], ha="right", size=10)
        for column, letter in enumerate(letters):
            colour = BLOCK_COLOURS.get(letter, "white")
            x, y = 4.8 + 1.6 * column, 4.4 - 1.6 * row
            axes.add_patch(Rectangle((x, y), 1.6, 1.6, fc=colour, ec=GREY))
            _text(axes, x + 0.8, y + 0.8, letter)
        _text(axes, 5.6 + 1.6 * row, 6.6, ("0", "1:-1", "-1")[row], color=RED, size=10)
        _text(axes, 10.5, 5.2 - 1.6 * row, ("0", "1:-1", "-1")[row], color=RED, size=10)
        _box(axes, 16.5 + 8 * (2 - row), 4, channels[row], PALE, (4.2, 1.5))
    _text(axes, 0.3, 0.5, "enter by a row, leave by a column", size=10, ha="left")
    for x, letter in (20.5, "L"), (28.5, "M"):
        _arrow(axes, x, 4, letter)
    bent = {"arrowstyle": "->", "lw": 1.6, "connectionstyle": "arc3,rad=0.25"}
    axes.annotate("", (32.5, 3), (16.5, 3), arrowprops=bent)
    _text(axes, 24.5, 1.6, "S")
    for x in (16.5, 32.5):
        loop = bent | {"connectionstyle": "arc3,rad=-1.5"}
        axes.annotate("", (x + 0.7, 4.8), (x - 0.7, 4.8), arrowprops=loop)
        _text(axes, x, 6.5, "I")


def _cell_term(axes: Axes) -> None:
    for state in range(3):
        _box(axes, 1.5 + 4.6 * state, 3, str(state), SKY)
        _arrow(axes, 3.8 + 4.6 * state, 3, f"$a_{state}$" if state < 2 else "blocked")
    _text(axes, 13, 3, "×", color=RED, size=20)
    _text(axes, 7, 1.2, "change = +1")
    _text(axes, 21, 2.7, "S =")
    entries = ["$-a_0$", "", ""], ["$a_0$", "$-a_1$", ""], ["", "$a_1$", ""]
    for row, texts in enumerate(entries):
        _text(axes, 31.2, 4.2 - 1.5 * row, f"to {row}", color=RED, size=10)
        _text(axes, 23.7 + 2.5 * row, 5.5, f"from {row}", color=RED, size=9)
        for column, text in enumerate(texts):
            colour = "white" if not text else SKY if row == column else ORANGE
            x, y = 22.45 + 2.5 * column, 3.45 - 1.5 * row
            axes.add_patch(Rectangle((x, y), 2.5, 1.5, fc=colour, ec=GREY))
            _text(axes, x + 1.25, y + 0.75, text or "0")


def _pair(
    axes: Axes,
    x: float,
    y: float,
    bond: str,
    texts: Sequence[str] = "LM",
    sizes: Sequence[str] = "nm",
) -> None:
    _line(axes, (x, y), (x + 4, y))
    _text(axes, x + 2, y + 0.5, bond, color=RED)
    for k, (text, size) in enumerate(zip(texts, sizes, strict=True)):
        _node(axes, x + 4 * k, y, text, BLOCK_COLOURS["LM"[k]], up=size, down=size)


def _pair_term(axes: Axes) -> None:
    _pair(axes, 1.5, 3.2, "2n")
    _text(axes, 8.2, 3.2, "=")
    _pair(axes, 11, 3.2, "k", ("$e_k$", "$a_k$"), sizes=("", ""))
    for x, text in (11, "$G$"), (15, "$G'$"):
        _box(axes, x, 5.2, text, PALE, (1.5, 1.2))
        _line(axes, (x, 5), (x, 6.5))
    _text(axes, 18, 3.2, "−")
    _pair(axes, 21, 3.2, "k", ("$e_k$", "$a_k$"), sizes=("", ""))
    _text(axes, 13, 0.5, "gain")
    _text(axes, 23, 0.5, "loss")
    _text(axes, 27.5, 3.2, "Read upwards:\nfirst the rate,\nthen the jump.", ha="left")


def _compress(axes: Axes) -> None:
    _pair(axes, 1.5, 3.6, "β")
    _arrow(axes, 9.6, 3.6, "sum over β")
    for x, size in (15.5, "n"), (19.5, "m"):
        _node(axes, x, 3.6, "", ORANGE, up=size, down=size)
    _box(axes, 17.5, 3.6, "", ORANGE, (5.5, 1.5))
    _text(axes, 16, 3.6, "K")
    axes.plot([17.5, 17.5], [0.2, 6], color="black", ls=":")
    _text(axes, 15.5, 0.5, "rows")
    _text(axes, 19.8, 0.5, "columns")
    _arrow(axes, 24.5, 3.6, "SVD")
    _pair(axes, 29, 3.6, "keep", ("$U$", ""))
    _box(axes, 33.4, 3.6, "$\\Sigma V^T$", BLOCK_COLOURS["M"], (2.3, 1.5))


def _generator_blocks(axes: Axes) -> None:
    steps = (
        (4.5, ("cell's reactions", "cell_term", "add up", "S[i]")),
        (1.5, ("bond's reactions", "pair_term", "join, compress", "L[i], M[i]")),
    )
    for y, texts in steps:
        for k, text in enumerate(texts):
            x = 4 + 9.3 * k
            _box(axes, x, y, text, (PALE, SKY, SKY, ORANGE)[k], (7.2 if k == 0 else 6.2, 1.7))
            if k:
                _arrow(axes, x - 4.5, y, "")


def _block(axes: Axes, x: float, text: str, colour: str = PALE) -> None:
    _box(axes, x, 4.2, text, colour, (2.6, 7.2))


def _column(
    axes: Axes, x: float, texts: Sequence[str], left: Sequence[str], right: Sequence[str]
) -> None:
    """Three cores, one above the other. A text of "?" marks one that is left out."""
    for y, text, before, after in zip((7, 4.2, 1.4), texts, left, right, strict=True):
        hole = text == "?"
        for side, label in (-1, before), (1, after):
            _line(axes, (x + 0.8 * side * hole, y), (x + 2.6 * side, y))
            _text(axes, x + 1.6 * side, y + 0.5, label, color=RED)
        if not hole:
            _node(axes, x, y, text, ORANGE if y == 4.2 else SKY)
    _line(axes, (x, 2.1), (x, 6.3))
    _text(axes, x + 0.4, 5.6, "i", color=RED)
    _text(axes, x + 0.4, 2.8, "i" if texts[1] == "I" else "j", color=RED)


def _extend(axes: Axes, side: str) -> None:
    sign, names = (1, "uvw") if side == "left" else (-1, "pqs")
    _block(axes, 10 - 3.7 * sign, side)
    _column(axes, 10, "yBx", "pqs", "uvw")
    _text(axes, 18, 4.2, "=")
    _block(axes, 25 - sign, f"new\n{side}")
    for y, label in zip((7, 4.2, 1.4), names, strict=True):
        _line(axes, (25, y), (25 + 2.4 * sign, y))
        _text(axes, 25 + 1.5 * sign, y + 0.5, label, color=RED)


def _solve_core(axes: Axes) -> None:
    for x, texts, suffix in (8, "?Bg", ""), (27, "?Ib", "for b"):
        _block(axes, x - 3.9, f"left\n{suffix}".strip())
        _block(axes, x + 3.9, f"right\n{suffix}".strip())
        _column(axes, x, texts, "pqs", "uvw")
    _text(axes, 17.5, 4.2, "=")


def _half_sweep(axes: Axes) -> None:
    for x, text in (10.5, "left: grows as you go"), (25.5, "right: made beforehand"):
        _box(axes, x, 4.6, "", "#eeeeee", (9.4, 7.2))
        axes.patches[-1].set_zorder(-1)
        _text(axes, x, 0.4, text)
    for y in (7, 4.6, 2.2):
        _line(axes, (8, y), (28, y))
    for k in range(5):
        x, text = 8 + 5 * k, ">>g<<"[k]
        _line(axes, (x, 2.2), (x, 7))
        _node(axes, x, 4.6, "B", PALE)
        _node(axes, x, 2.2, text, ORANGE if k == 2 else SKY)
        _node(axes, x, 7, *(("", "white") if k == 2 else (text, SKY)))
    _text(axes, 18, 0.4, "cell i")


def _implicit_euler(axes: Axes) -> None:
    _box(axes, 18, 5.6, "B = I − τA, built once", PALE, (22, 1.3))
    for k in range(3):
        x = 3 + 15 * k
        _box(axes, x, 2.8, f"$p_{k}$", SKY, (2, 1.6))
        if k < 2:
            _box(axes, x + 7.5, 2.8, "two half-sweeps", ORANGE, (7, 1.6))
            _line(axes, (x + 7.5, 3), (x + 7.5, 5.6))
            _arrow(axes, x + 2.5, 2.8, "b")
            _arrow(axes, x + 12.5, 2.8, "")
    _text(axes, 18, 0.8, "Each result is the next step's right-hand side, and its first guess.")


def _gate_box(
    axes: Axes, x: float, y: float, text: str, colour: str = ORANGE, gap: float = 3
) -> None:
    """Across the cells at x and x + gap."""
    _box(axes, x + gap / 2, y, text, colour, (gap + 1.4, 1.1))


def _gate(axes: Axes) -> None:
    for x in (2, 5, 12, 15):
        _line(axes, (x, 1.2), (x, 6.8))
    for x, to, source in (2, "x", "x'"), (5, "y", "y'"):
        _text(axes, x, 7.3, to, color=RED)
        _text(axes, x, 0.7, source, color=RED)
    _gate_box(axes, 2, 4, "G")
    _text(axes, 8.5, 4, "≈")
    for y in (2.2, 3.6, 5.9):
        _gate_box(axes, 12, y, "I + hK", PALE)
    _text(axes, 13.5, 4.75, "⋮")
    _text(
        axes,
        19,
        4,
        "Read upwards: from (x', y') to (x, y),\nin many short steps that add up to τ.",
        ha="left",
    )


def _joined(axes: Axes, x: float, y: float, names: Sequence[str]) -> None:
    """Two cores as one array. The names are those of its four legs."""
    _node(axes, x, y, "", ORANGE, left=names[0], up=names[1])
    _node(axes, x + 3, y, "", ORANGE, up=names[2], right=names[3])
    _box(axes, x + 1.5, y, "pair", ORANGE, (4.5, 1.5))


def _apply_gate(axes: Axes) -> None:
    _line(axes, (4, 1.2), (14, 1.2))
    for x, text, source, to in (7, "left", "u", "x"), (11, "right", "v", "y"):
        _line(axes, (x, 1.2), (x, 5.4))
        _box(axes, x, 1.2, text, SKY, (2.4, 1.5))
        _text(axes, x + 0.5, 2.7, source, color=RED)
        _text(axes, x, 5.9, to, color=RED)
    for place, label in (4.8, "a"), (9, "b"), (13.2, "c"):
        _text(axes, place, 1.7, label, color=RED)
    _gate_box(axes, 7, 4, "G", PALE, gap=4)
    _text(axes, 18, 2.8, "=")
    _joined(axes, 24, 2.8, "axyc")


def _split_pair(axes: Axes) -> None:
    _joined(axes, 5, 2.4, ("r", "n", "m", "r'"))
    for ends in (0.2, 1.5), (3.3, 4.9):
        axes.plot([6.5, 6.5], ends, color="black", ls=":")
    _text(axes, 4.8, 0.7, "rows")
    _text(axes, 8.7, 0.7, "columns")
    _arrow(axes, 16, 2.4, "SVD, cut")
    _line(axes, (23, 2.4), (29, 2.4))
    _node(axes, 23, 2.4, ">", left="r", up="n")
    _node(axes, 29, 2.4, "", ORANGE, up="m", right="r'")
    _text(axes, 26, 2.9, "keep", color=RED)
    _text(axes, 23, 0.7, "U")
    _text(axes, 29, 0.7, "$\\Sigma V^T$")


def _staircase(axes: Axes, x: float, cores: str, bonds: Sequence[int], text: str) -> None:
    """A train with the gates of these bonds above it, the first one lowest."""
    _line(axes, (x, 1.1), (x + 3 * (len(cores) - 1), 1.1))
    for k, core in enumerate(cores):
        _line(axes, (x + 3 * k, 1.1), (x + 3 * k, 2.3 + 1.3 * len(bonds)))
        _node(axes, x + 3 * k, 1.1, core.strip(), SKY)
    for k, bond in enumerate(bonds):
        _gate_box(axes, x + 3 * bond, 2.8 + 1.3 * k, text.format(bond))


def _gate_pass(axes: Axes) -> None:
    _staircase(axes, 2, " <<<<", range(4), "gates[{}]")
    words = (
        "Read upwards. Each gate is followed by a cut,\nwhich leaves U behind and passes\n"
        "the singular values on to the next pair."
    )
    _text(axes, 16.5, 4, words, ha="left")


def _strang_steps(axes: Axes) -> None:
    _staircase(axes, 2, "    ", [0, 1, 2, 2, 1, 0], "τ / 2")
    _text(axes, 14, 4.1, "there: a pass from left to right", ha="left")
    _text(axes, 14, 8, "back: the same pass, on the mirrored train", ha="left")


# The drawing, its height in units, and its words for those who cannot see it.
DIAGRAMS: dict[str, tuple[Callable[[Axes], None], float, str]] = {
    "entry": (_entry, 5.6, "With each state fixed, a train is a row, two matrices and a column."),
    "tt_svd": (_tt_svd, 5.8, "An SVD splits the rest into a new core and a smaller rest."),
    "orthogonalise": (_orthogonalise, 5.8, "A QR splits a core, and R moves to the core before."),
    "round_train": (_round_train, 6.2, "One core is cut between orthonormal ones, then the next."),
    "marginal": (_marginal, 5.4, "Vectors of ones close all legs of a train but one."),
    "slim_cores": (_slim_cores, 7.3, "The blocks of a SLIM core, as moves between its channels."),
    "cell_term": (_cell_term, 6.1, "Jumps between three states, and the matrix of their rates."),
    "pair_term": (_pair_term, 6.8, "A two-cell term is a gain minus a loss, each of n products."),
    "compress": (_compress, 6.4, "L and M are multiplied out, and split again by an SVD."),
    "generator_blocks": (_generator_blocks, 6, "Reactions become the blocks S, L and M."),
    "extend_left": (lambda a: _extend(a, "left"), 8.2, "The left block takes in three cores."),
    "extend_right": (lambda a: _extend(a, "right"), 8.2, "The right block takes in three cores."),
    "solve_core": (_solve_core, 8.2, "The local system: two networks with the same open legs."),
    "half_sweep": (_half_sweep, 8.5, "The core being solved, between a left and a right block."),
    "implicit_euler": (_implicit_euler, 6.6, "Two half-sweeps lead from each p to the next."),
    "gate": (_gate, 7.9, "A gate on two cells is a stack of many short Euler steps."),
    "apply_gate": (_apply_gate, 6.5, "A gate and two cores become one array with four legs."),
    "split_pair": (_split_pair, 5.2, "An SVD splits the pair into two cores again."),
    "gate_pass": (_gate_pass, 7.7, "The gates act in turn, like a staircase from left to right."),
    "strang_steps": (_strang_steps, 10.3, "Half gates act from left to right, and then back."),
}


def diagram(piece: str) -> Picture:
    """The diagram for one of the functions that the course has you build.

    Parameters
    ----------
    piece
        The function's name, such as "tt_svd".
    """
    draw, height, description = DIAGRAMS[validation.choice("piece", piece, list(DIAGRAMS))]

    def on(figure: Any) -> None:
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH / UNIT), ylim=(0, height))
        axes.set_axis_off()
        draw(axes)

    picture = Picture(on, height=round(UNIT * height))
    picture.description = description
    return picture
