"""Pictures of CO oxidation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import run_charts as charts
from .canvas import BLUE, ORANGE, RED, REFERENCE, error_curve, grid, legend, logarithmic, name
from .tables import Table, size_tables

SPECIES = ("empty", "O", "CO")
UNCONVERGED: dict[str, Any] = {"ls": "", "marker": "x", "color": RED, "ms": 8, "mew": 2}


def coverages(figure: Figure, result: Any) -> list[Table]:
    """Takes `A`, `raw`, `run`, `simulation` (or None) and `jumps` (the count by each time)."""
    history, cost, errors = grid(figure, [1], [1, 1])
    run, simulation = result.run, result.simulation
    times, end = run.times[1:], charts.end_of(run)
    span = (min(times.min(initial=1e-9), end / 10), end)
    charts.shares(history, times, np.mean(run.marginals, axis=1)[1:], SPECIES)
    if simulation is not None:
        charts.shares(history, simulation.times, np.mean(simulation.marginals, axis=1), **REFERENCE)
    name(history, "Coverages (circles: Gillespie)", "time in s", "share of sites")
    legend(history, "upper center", 3)

    error_curve(
        cost, times, result.jumps[1:], 0.1, 1e8, color=ORANGE, label="Gillespie jumps, one run"
    )
    error_curve(cost, times, np.arange(1, len(times) + 1), 0.1, 1e8, color=BLUE, label="TT steps")
    name(cost, "Work", "time in s", "count")
    legend(cost, "upper left")
    error_curve(errors, times, run.truncation_errors, 1e-12, 1)
    name(errors, "Truncation error", "time in s", "in each step")
    for axes in (history, cost, errors):
        logarithmic(axes, "x", *span)
    return size_tables({"A": result.A, "p": run.states[-1]}, result.raw)


def turnover_curve(figure: Figure, result: Any) -> list[Table]:
    """Takes `A`, and `points` and `exact`, which map k_ad_co to dicts with `turnover` and
    `coverages`; those of `points` also have the `solution`."""
    turnover, shares, errors = grid(figure, [1], [1, 1])
    exact, points = dict(sorted(result.exact.items())), dict(sorted(result.points.items()))
    good = {rate: point for rate, point in points.items() if point["solution"].converged}
    bad = {rate: point for rate, point in points.items() if rate not in good}
    scale = (1e-6, 1e7)
    for found, style in (
        (exact, {"color": "black", "lw": 1, "label": "ring of 5, exact"}),
        (good, {"color": BLUE, "ls": "", "marker": "o", "label": "TT"}),
        (bad, {**UNCONVERGED, "label": "TT, not converged"}),
    ):
        error_curve(turnover, list(found), [p["turnover"] for p in found.values()], *scale, **style)
    name(turnover, "Turnover frequency", "CO adsorption rate in 1/s", "CO₂ per site and s")
    legend(turnover, "upper left")

    for found, style in (
        (exact, {"names": SPECIES, "lw": 1}),
        (good, {"ls": "", "marker": "o"}),
        (bad, UNCONVERGED),
    ):
        tables = np.reshape([point["coverages"] for point in found.values()], (-1, 3))
        charts.shares(shares, list(found), tables, **style)
    name(shares, "Coverages (lines: ring of 5)", "CO adsorption rate in 1/s", "share of sites")
    legend(shares, "upper center", 3)

    for found, style in (good, {"ls": "", "marker": "o", "color": BLUE}), (bad, UNCONVERGED):
        changes = [point["solution"].history[-1] for point in found.values()]
        error_curve(errors, list(found), changes, 1e-9, 1e3, **style)
    errors.axhline(1e-3, color=RED, ls="--", lw=1, label="tolerance")
    legend(errors, "upper left")
    name(errors, "Change at the last rise in rank", "CO adsorption rate in 1/s", "relative")
    for axes in (turnover, shares, errors):
        logarithmic(axes, "x", 5e3, 2e10)
    newest = {"p": list(result.points.values())[-1]["solution"].value} if points else {}
    return size_tables({"A": result.A, **newest})
