"""The whole picture of a result, a train or a system: which plots it gets, and in which rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..core.results import Solution
from ..core.slim import SlimTrain
from ..core.support.validation import TooLarge
from ..core.trains.core_ops import right_orthogonalize
from ..core.trains.tensor_train import TT, TTOperator
from ..core.trains.train import Train, unchecked
from ..markov.arguments import looks_like_a_distribution
from ..markov.processes.system import ReactionSystem
from ..markov.questions.sums import summed
from ..markov.results import Run, Wait
from ..markov.simulation import Simulation
from . import cell_plots
from .block_plot import blocks
from .canvas import (
    error_curve,
    is_logarithmic,
    legend,
    literal,
    logarithmic,
    make_room_for_names,
    name,
)
from .reading import cells_of, doubt, kind_of, name_ticks
from .solver_plots import ranks, residuals, say
from .style import BLUE, RED

Plot = Callable[[Axes], object]
MOST_IN_A_ROW = 3
MOST_REACTIONS = 14  # that a system's map has a row for
MOST_POINTS = 40  # of a curve that is costly to compute


class Row(NamedTuple):
    plots: list[Plot]
    shares: list[float]  # of the width, as for `grid`


class Layout(NamedTuple):
    rows: list[Row]
    row_height: float = 215  # pixels


def in_rows(plots: list[Plot], most: int = MOST_IN_A_ROW) -> list[Row]:
    """As few rows as can be, about equally full."""
    parts = np.array_split(range(len(plots)), -(-len(plots) // most)) if plots else []
    return [Row([plots[k] for k in part], [1] * len(part)) for part in parts]


def layout_of(x: Any) -> Layout:
    if isinstance(x, Wait):
        return Layout(in_rows([partial(_wait, x)]), 130 if x.times is None else 260)
    if isinstance(x, Simulation):
        return _with_cells(x, [partial(cell_plots.one_history, x)] * int(x.times[0] < x.times[-1]))
    if isinstance(x, ReactionSystem):
        return _system(x)
    if isinstance(x, TTOperator | SlimTrain):
        return Layout([_blocks_and_ranks(x)], 300)
    if not isinstance(x, Run | Solution | TT):
        raise TypeError(
            "x must be a result, a simulation, a train, a system or the points of a scan, "
            f"not a {kind_of(x)}"
        )
    p = x.states[-1] if isinstance(x, Run) else x.value if isinstance(x, Solution) else x
    others: list[Plot] = [partial(ranks, x)] * (len(p.shape) > 2 and p._can_be_formed())
    if isinstance(x, Run) and len(x.times) > 1:
        others += [partial(residuals, x)] * (x.method != "exact")
        others += [partial(_watched, x)] * (x.watched is not None and x.watched.ndim == 1)
    elif isinstance(x, Solution) and len(x.history) > 1:
        others.append(partial(residuals, x))
    if (isinstance(x, Run) and x._marginals) or _has_marginals(p):
        return _with_cells(x, others)
    first = partial(_norms, x) if isinstance(x, Run) else partial(_singular_values, p)
    return Layout(in_rows([first, *others]), 240)


def _has_marginals(p: TT) -> bool:
    with np.errstate(all="ignore"):
        try:
            return summed(p).looks_like_a_wave_function() or looks_like_a_distribution(p)
        except ValueError:  # it sums to zero
            return False


def _with_cells(x: Any, others: list[Plot]) -> Layout:
    """A few cells of different kinds each get their own plot of the marginal."""
    cells, mean = cells_of(x), partial(cell_plots.means, x)
    differ = cells.names.cells is not None or len(set(cells.sizes)) > 1
    if not differ or cells.names.states or len(cells.sizes) > cell_plots.MOST_CURVES:
        plots: list[Plot] = [mean, *others]
        plots.insert(2 if isinstance(x, Simulation) else 1, partial(cell_plots.marginals, x, None))
        rows = in_rows(plots, 2 if len(plots) == 4 or isinstance(x, Simulation) else 3)
        return Layout(rows, 215 if len(rows) > 1 else 250)
    own: list[Plot] = [
        partial(
            cell_plots.distributions,
            cells=cells,
            tables={cell: table},
            title=cells.label(cell) + cells.when(-1),
        )
        for cell, table in enumerate(cells.at(-1))
    ]
    return Layout([*in_rows([mean, *others]), *in_rows(own)], 200)


def _blocks_and_ranks(A: Train) -> Row:
    if len(A.shape) == 1:
        return Row([partial(blocks, A)], [-1])
    return Row([partial(blocks, A), partial(ranks, A)], [-2.1, 1])


def _system(system: ReactionSystem) -> Layout:
    """The blocks are left out if they are too large."""
    rows, A = in_rows([partial(_reaction_map, system)]), system.generator()
    try:
        return Layout([*rows, _blocks_and_ranks(A)] if A.cores else rows, 280)
    except TooLarge:
        return Layout(rows, 280)


def _reaction_map(system: ReactionSystem, axes: Axes) -> None:
    count, touched = len(system.sizes), dict[str, Any]()
    for jump in system._jumps:
        cells = touched.setdefault(system.reactions[jump.reaction].name, np.zeros(count))
        cells[list(jump.cells)] = 1
    shown = list(touched)[:MOST_REACTIONS]
    for row, reaction in enumerate(shown):
        # The outline keeps one cell in a thousand in sight.
        spans = np.flatnonzero(np.diff(touched[reaction], prepend=0, append=0)).reshape(-1, 2)
        bars = [(first - 0.5, end - first) for first, end in spans.tolist()]
        axes.broken_barh(bars, (row - 0.3, 0.6), color=BLUE, lw=1.5, clip_on=False)
    some = f" (the first {len(shown)} of {len(touched)})" * (len(shown) < len(touched))
    shape = "strip" if system.width > 1 else "ring" if system.cyclic else "chain"
    name(
        axes,
        f"Where on the {shape} each reaction happens{some}",
        "" if system.names else "cell",
        "",
        "x",
    )
    axes.set_yticks(range(len(shown)), [literal(text, 30) for text in shown])
    axes.set(
        xlim=(-0.5 - 0.005 * count, 1.005 * count - 0.5), ylim=(max(len(shown), 1) - 0.5, -0.5)
    )
    make_room_for_names(axes, "y")
    name_ticks(axes, "x", system.names)


def _wait(wait: Wait, axes: Axes) -> None:
    label = f"mean {wait.mean:.4g}" if np.isfinite(wait.mean) else "infinite mean"
    if wait.times is None or wait.survival is None:
        if np.isinf(wait.mean):
            say(axes, "The event may never come.")
        axes.barh(0, wait.mean if np.isfinite(wait.mean) else 0, 0.6, color=BLUE)
        axes.set(yticks=[], ylim=(-0.5, 0.5), xlim=(0, 1.5 * axes.dataLim.x1 or 1))
        return name(axes, f"Wait: {label}{doubt(wait)}. For its distribution, give times=.", "time")
    marker = "o" if len(wait.times) <= cell_plots.MOST_MARKS else ""
    axes.plot(wait.times, wait.survival, marker=marker, ms=4, color=BLUE)
    if wait.times[0] <= wait.mean <= wait.times[-1]:
        axes.axvline(wait.mean, color=RED, ls="--", label="mean")
    if is_logarithmic(wait.times):
        axes.set_xscale("log")
    axes.set_ylim(-0.03, 1.03)
    name(axes, f"Still waiting ({label}){doubt(wait)}", "time", "probability")
    legend(axes)


def _watched(run: Run, axes: Axes) -> None:
    assert run.watched is not None
    axes.plot(run.times, run.watched)
    positive = run.watched[run.watched > 0]
    if not (run.watched < 0).any() and len(positive) and positive.max() < 1e-2:
        logarithmic(axes, "y", max(positive.min(), 1e-8 * positive.max()) / 5, 5 * positive.max())
    name(axes, f"Watched: {run.watched[-1]:.3g} at the end", "time", "value")


def _norms(run: Run, axes: Axes) -> None:
    some = cell_plots.spread_over(len(run.times), MOST_POINTS)
    axes.plot(run.times[some], [run.states[index].norm() for index in some])
    name(axes, f"Norm{doubt(run)}", "time", "norm")


def _singular_values(x: TT, axes: Axes) -> None:
    """One cell has no bond, but its entries can be shown."""
    if len(x.shape) == 1:
        axes.plot(np.asarray(x.to_dense()), marker=".")
        return name(axes, "Entries", "index", "value", "x")
    bond = (len(x.shape) - 2) // 2
    values = unchecked(TT, right_orthogonalize(x.cores)[0]).singular_values(bond)
    relative = values / (values[0] or 1)
    error_curve(axes, range(1, len(values) + 1), relative, 1e-16, 10, marker="o", ms=4)
    name(axes, f"Singular values at bond {bond}", "index", "relative size", "x")
