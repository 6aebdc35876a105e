"""The picture of the lesson on terms that reach beyond their neighbours."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plots.canvas import REFERENCE, grid, legend, literal, name
from ...plots.cell_plots import against_simulation
from ...plots.style import BLUE, GREY, RED, SKY
from ...plots.tables import Table, rank_table


def crossings(figure: Figure, result: Any, cut: float = 50) -> list[Table]:
    """The pairs of cells that interact, the rank of each bond, and an independent check.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `pairs`: the two cells of each coupling.
        - `trains`: a dict of the trains whose ranks are shown. The first is the operator.
        - `exact_ranks`: those of the full matrix, at each bond. Or else `run` and `simulation`.
    cut
        The bond that is marked, in per cent of the train's length.

    Returns
    -------
    list of Table
        The couplings that cross that bond, and the ranks.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> import slimlab as sl
    >>> from slimlab import plots
    >>> H = sl.from_terms([2] * 3, [{0: [[0, 1], [1, 0]], 2: [[0, 1], [1, 0]]}])
    >>> result = SimpleNamespace(pairs=[(0, 2)], trains={"H": H}, exact_ranks=[1, 1])
    >>> picture = plots.Picture(lambda figure: plots.crossings(figure, result))
    """
    lattice, bonds, check = grid(figure, [-1], [1, 1])
    (label, operator), *_ = result.trains.items()
    count = len(operator.shape)
    bond = min(max(round(cut / 100 * count) - 1, 0), count - 2)
    crossing = [(a, b) for a, b in map(sorted, result.pairs) if a <= bond < b]
    _lattice(lattice, operator, result.pairs, bond)
    name(lattice, f"Red: what crosses bond {bond}")

    places = np.arange(count - 1)
    for text, train in result.trains.items():
        bonds.plot(places, train.ranks[1:-1], marker=".", label=literal(text))
    if hasattr(result, "exact_ranks"):
        bonds.plot(places, result.exact_ranks, label="full matrix", **REFERENCE)
        counts = [sum(min(pair) <= k < max(pair) for pair in result.pairs) for k in places]
        check.bar(places, counts, color=[RED if k == bond else SKY for k in places])
        name(check, "Couplings that cross", "bond", "couplings", "xy")
    else:
        against_simulation(check, result.run, result.run.times[-1], result.simulation)
    bonds.axvline(bond, color=RED, ls="--", lw=1)
    bonds.set_ylim(0, 1.1 * bonds.dataLim.y1)
    name(bonds, "TT ranks", "bond", "rank", "xy")
    legend(bonds)
    rows = [
        ("couplings that cross", len(crossing)),
        ("their cells on the left", len({a for a, _ in crossing})),
        (f"rank of {label}", operator.ranks[bond + 1]),
    ]
    return [Table(f"At bond {bond}", ["", ""], rows), rank_table(result.trains)]


def _lattice(axes: Axes, operator: Any, pairs: list[tuple[int, int]], bond: int) -> None:
    """The cells before the bond are dark. On a chain, a coupling is an arch."""
    count, names = len(operator.shape), operator._names
    x, y = np.divmod(np.arange(count), names.width)
    turn = np.linspace(0, np.pi, 30)
    longest = max((abs(b - a) for a, b in pairs), default=1)
    for a, b in map(sorted, pairs):
        path = x[[a, b]], -y[[a, b]]
        if names.width == 1:
            height = np.sqrt((b - a) / longest)
            path = (a + b) / 2 + (b - a) / 2 * np.cos(turn), height * np.sin(turn)
        crosses = a <= bond < b
        axes.plot(*path, color=RED if crosses else GREY, lw=2 if crosses else 0.7, zorder=1)
    colours = [BLUE if cell <= bond else SKY for cell in range(count)]
    axes.scatter(x, -y, s=260, c=colours, zorder=2, clip_on=False)
    for cell in range(count):
        text = literal(names.cells[cell]) if names.cells else str(cell)
        look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 9}
        axes.text(x[cell], -y[cell], text, color="white" if cell <= bond else "black", **look)
    axes.set(
        xlim=(-0.5, x[-1] + 0.5), ylim=(-0.2, 1.1) if names.width == 1 else (0.6 - names.width, 0.4)
    )
