"""What a result has cost and how it has converged: its ranks, and its residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.results import Solution
from ..core.trains.train import Train
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run
from .canvas import logarithmic, name
from .cell_plots import MOST_MARKS
from .reading import axes_for, kind_of
from .run_charts import step_errors

LEAST_ERROR = 1e-16  # smaller ones, and zero, are drawn there


def ranks(x: Any, ax: Axes | None = None) -> Axes:
    """Plot the TT rank of each bond. Bond i joins the cells i and i + 1.

    Parameters
    ----------
    x : Run, Solution, TT, TTOperator or ReactionSystem
        Of a run, the last state is shown, and of a system, the generator.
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
    >>> plots.ranks(sl.models.ising(4), Figure().add_subplot()).lines[0].get_ydata().tolist()
    [4, 4, 4]
    """
    train, when = x, ""
    if isinstance(x, Run):
        train, when = x.states[-1], f" at t = {x.times[-1]:.4g}"
    elif isinstance(x, Solution):
        train = x.value
    elif isinstance(x, ReactionSystem):
        train = x.generator()
    if not isinstance(train, Train):
        raise TypeError(
            f"x must be a train, a system, a run or a solution; a {kind_of(x)} has no ranks"
        )
    values, axes = np.array(train.ranks[1:-1], int), axes_for(ax)
    marker = "o" if len(values) <= MOST_MARKS else ""
    axes.plot(np.arange(len(values)), values, marker=marker, ms=4, drawstyle="steps-mid")
    name(axes, f"TT ranks{when}", "bond", "rank", "xy")
    if not len(values):
        say(axes, "One cell has no bond.")
        return axes
    axes.set(xlim=(-0.5, axes.dataLim.x1 + 0.5), ylim=(0, 1.1 * axes.dataLim.y1 + 0.2))
    return axes


def residuals(x: Any, ax: Axes | None = None) -> Axes:
    """Plot the error of each step of a run, or the `history` of a solution.

    A run by implicit Euler or Crank-Nicolson shows its `residuals`, the paper's ε_k. Any other run
    shows its `truncation_errors`.

    Parameters
    ----------
    x : Run or Solution
        The result.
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
    >>> ground = sl.ground_state(sl.models.oscillators(4, 2))
    >>> plots.residuals(ground, Figure().add_subplot()).get_ylabel()
    'change of eigenvalue'
    """
    if not isinstance(x, Run | Solution):
        raise TypeError(f"x must be a Run or a Solution; a {kind_of(x)} has no residuals")
    axes = axes_for(ax)
    if isinstance(x, Run):
        step_errors(axes, x)
        return axes
    values = np.nan_to_num(x.history, nan=1, posinf=1).clip(min=LEAST_ERROR)
    axes.plot(np.arange(1, len(values) + 1), values, marker="o", ms=4)
    drawn = np.concatenate([[1.0], *(np.asarray(line.get_ydata(), float) for line in axes.lines)])
    logarithmic(axes, "y", min(drawn[drawn > 0].min() / 5, 1e-3), 3 * drawn.max())
    name(axes, f"Convergence (residual {x.residual:.1g})", *_history_of(x), "x")
    axes.set_xlim(0.5, max(axes.dataLim.x1, 1) + 0.5)
    return axes


def _history_of(solution: Solution) -> tuple[str, str]:
    """What it counts, and what it measures. Each solver has its own."""
    if solution.eigenvalue is not None:
        is_ground = solution.value._is_wave_function
        return "half-sweep" if is_ground else "refinement", "change of eigenvalue"
    if [check.name for check in solution.verdict.checks] == ["residual"]:
        return "half-sweep", "residual"
    return "refinement", "change"


def say(axes: Axes, text: str) -> None:
    """In place of a plot."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def energy_error(level: Solution) -> float:
    """The relative error to allow for in an eigenvalue of `ground_state`."""
    change = level.verdict["change of eigenvalue"]
    return max(change.limit, change.value, (level.residual / 10) ** 2)
