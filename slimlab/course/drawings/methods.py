"""Pictures of the solvers at work."""

from typing import Any

from matplotlib.figure import Figure

from ...markov.questions.observables import marginals
from ...plots.canvas import REFERENCE, error_curve, grid, legend, logarithmic, name
from ...plots.style import BLUE, ORANGE, RED
from ...plots.tables import Table, size_tables
from . import diagrams

SCHEMES = {"implicit_euler": ("implicit Euler", ORANGE), "crank_nicolson": ("Crank–Nicolson", BLUE)}


def als_sweep(figure: Figure, result: Any, update: int) -> list[Table]:
    """A sweep, one update at a time: the active core, a marginal, and the residuals.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `M`: the operator of the linear system.
        - `exact`: the marginals of its solution.
        - `fixed`, `adaptive`: for each update of ALS and of AMEn, the cell, the train and the
          residual. The second list may be empty.
    update
        The one to show, counted from 1.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    diagram, lanes, residuals = grid(figure, [-1, 1], [1])
    update = min(update, len(result.fixed))
    cell, x, residual = result.fixed[update - 1]
    diagrams.network(diagram, x.ranks, active=cell)
    name(diagram, f"Update {update} solves for core {cell}")

    middle = len(x.shape) // 2
    lanes.plot(marginals(x)[middle], "o-", color=BLUE, ms=7, label="ALS")
    lanes.plot(result.exact[middle], label="sparse solve", **{**REFERENCE, "ms": 11})
    lanes.set_ylim(-0.08, 1.08)
    name(lanes, f"Marginal of lane {middle} after it", "cars", "probability", "x")
    legend(lanes)

    trains = {"ALS": x}
    for label, steps in ("ALS, fixed rank", result.fixed), ("AMEn, adaptive rank", result.adaptive):
        values = [step[2] for step in steps]
        error_curve(
            residuals, range(1, len(values) + 1), values, 1e-10, 10, marker=".", label=label
        )
    if result.adaptive:
        trains["AMEn"] = result.adaptive[min(update, len(result.adaptive)) - 1][1]
    residuals.axvline(update, color=RED, ls="--")
    title = f"Relative residual of ALS now: {residual:.2g}"
    name(residuals, title, "core updates", "residual", "x")
    legend(residuals)
    return size_tables({"M": result.M, **trains})


def time_steps(figure: Figure, result: Any) -> list[Table]:
    """Implicit Euler and Crank–Nicolson beside the exact solution, and their errors by step.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`: the generator.
        - `tau`, `runs`: the step, and the `Run` of "implicit_euler" and of "crank_nicolson".
        - `errors`: for each of the two, the error at the end by the length of the step.
        - `times`, `exact`: the exact chance that lane 0 is empty.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    curves, errors = grid(figure, [1, 1])
    for method, (label, colour) in SCHEMES.items():
        run = result.runs[method]
        curves.plot(
            run.times, [tables[0][0] for tables in run.marginals], ".-", color=colour, label=label
        )
        found = dict(sorted(result.errors[method].items()))
        error_curve(
            errors,
            list(found),
            list(found.values()),
            1e-6,
            1,
            marker=".",
            color=colour,
            label=label,
        )
    curves.plot(result.times, result.exact, color="black", lw=1, ls="--", label="exact")
    name(curves, "Lane 0 is empty", "time", "probability")
    legend(curves)
    errors.axvline(result.tau, color=RED, ls="--")
    logarithmic(errors, "x", 0.01, 1.2)
    name(errors, "Error at the end", "step τ", "total variation")
    legend(errors)
    return size_tables({"A": result.A, "p": result.runs["crank_nicolson"].states[-1]})
