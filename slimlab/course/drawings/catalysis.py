"""Pictures of CO oxidation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...plots.canvas import REFERENCE, error_curve, grid, legend, logarithmic, name
from ...plots.run_charts import end_of, step_errors
from ...plots.style import BLUE, ORANGE, RED
from ...plots.tables import Table, size_tables
from . import charts

SPECIES = ("empty", "O", "CO")
UNCONVERGED: dict[str, Any] = {"ls": "", "marker": "x", "color": RED, "ms": 8, "mew": 2}


def coverages(figure: Figure, result: Any) -> list[Table]:
    """CO oxidation in time: the coverages, the work of a simulation, and each step's error.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`: the generator.
        - `raw`: the generator before compression, or None.
        - `run`: a `Run`, which may be unfinished.
        - `simulation`: what `gillespie` returned, or None.
        - `jumps`: how many jumps a simulation has made by each of the run's times.
        - `preview`, optional: a finished `Run` on a small ring, shown until `run` has caught up.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    history, cost, errors = grid(figure, [1], [1, 1])
    run, simulation = result.run, result.simulation
    times, end = run.times[1:], end_of(run)
    first = times.min(initial=1e-9)
    charts.shares(history, times, np.mean(run.marginals, axis=1)[1:], SPECIES)
    if simulation is not None:
        charts.shares(history, simulation.times, np.mean(simulation.marginals, axis=1), **REFERENCE)
    title = "Coverages (circles: Gillespie)"
    if (preview := getattr(result, "preview", None)) is not None:
        charts.shares(history, preview.times[1:], np.mean(preview.marginals, axis=1)[1:], ls=":")
        first = preview.times[1:].min(initial=first)
        title = f"Coverages (dotted: preview on a ring of {len(preview.marginals[0])})"
    name(history, title, "time in s", "share of sites")
    legend(history)

    error_curve(cost, times, result.jumps[1:], 0.1, 1e10, color=ORANGE)
    name(cost, "Work of Gillespie's method", "time in s", "jumps in one run")
    step_errors(errors, run, "time in s", least=1e-12)
    for axes in (history, cost, errors):
        logarithmic(axes, "x", min(first, end / 10), end)
    return size_tables({"A": result.A, "p": run.states[-1]}, result.raw)


def turnover_curve(figure: Figure, result: Any) -> list[Table]:
    """CO oxidation in the long run: turnover, coverages and convergence against CO adsorption.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`: the generator.
        - `points`: for each adsorption rate, a dict with the `turnover`, the three `coverages`, and
          the `solution`.
        - `exact`: the same for a ring of five, with no `solution`.
        - `tol`, optional: the one that `stationary` was given.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    turnover, peak, shares, errors = grid(figure, [1, 1], [1, 1])
    exact, points = dict(sorted(result.exact.items())), dict(sorted(result.points.items()))
    good = {rate: point for rate, point in points.items() if point["solution"].converged}
    bad = {rate: point for rate, point in points.items() if rate not in good}
    heights = [(point["turnover"], rate) for rate, point in [*exact.items(), *points.items()]]
    highest = max([1e-6, *(height for height, _ in heights)])
    centre = max(heights[: len(exact)] or heights, default=(0, 1e9))[1]  # stays as points come in
    for found, style in (
        (exact, {"color": "black", "lw": 1, "label": "ring of 5"}),
        (good, {"color": BLUE, "ls": "", "marker": "o", "label": "TT"}),
        (bad, {**UNCONVERGED, "label": "not converged"}),
    ):
        values = np.array([point["turnover"] for point in found.values()])
        error_curve(turnover, list(found), values, 1e-6, 1e7, **style)
        peak.plot(list(found), values / 1000, **style)
    title = "Turnover frequency" if points else "Turnover frequency (preview)"
    name(turnover, title, "CO adsorption rate in 1/s", "CO₂ per site and s")
    legend(turnover)
    peak.set_ylim(-0.05 * highest / 1000, 1.1 * highest / 1000)
    name(peak, "Its peak, on a linear scale", "CO adsorption rate in 1/s", "CO₂ per site and ms")
    logarithmic(peak, "x", centre / 30, centre * 30)

    for found, style in (
        (exact, {"names": SPECIES, "lw": 1}),
        (good, {"ls": "", "marker": "o"}),
        (bad, UNCONVERGED),
    ):
        tables = np.reshape([point["coverages"] for point in found.values()], (-1, 3))
        charts.shares(shares, list(found), tables, **style)
    name(shares, "Coverages (lines: ring of 5)", "CO adsorption rate in 1/s", "share of sites")
    legend(shares)

    for found, style in (good, {"ls": "", "marker": "o", "color": BLUE}), (bad, UNCONVERGED):
        changes = [point["solution"].history[-1] for point in found.values()]
        error_curve(errors, list(found), changes, 1e-9, 1e3, **style)
    errors.axhline(getattr(result, "tol", 1e-3), color=RED, ls="--", lw=1, label="tolerance")
    name(errors, "Change at the last rise in rank", "CO adsorption rate in 1/s", "relative")
    legend(errors)
    for axes in (turnover, shares, errors):
        logarithmic(axes, "x", 5e3, 2e10)
    newest = {"p": list(result.points.values())[-1]["solution"].value} if points else {}
    return size_tables({"A": result.A, **newest})
