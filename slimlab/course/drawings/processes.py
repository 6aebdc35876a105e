"""Pictures of jump processes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...markov.results import CHANGE_WITH_RANK
from ...plots.canvas import REFERENCE, grid, legend, name
from ...plots.cell_plots import against_simulation, means
from ...plots.run_charts import nearest
from ...plots.solver_plots import residuals
from ...plots.style import BLUE, COLOURS, ORANGE, RED, SKY
from ...plots.tables import Table, size_tables
from . import charts
from .queues import draw_queues


def first_look(figure: Figure, result: Any) -> list[Table]:
    """The queues at the last time, and the mean of each lane over time.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `run`: a `Run`, which may be unfinished.
        - `preview`, optional: a rough answer with `times` and `means`, shown beyond the run's end.
        - `rates`, optional: each lane's rate of arrival, and each lane's rate of service.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    now, history = grid(figure, [1.3, 1])
    run = result.run
    draw_queues(now, run, -1, getattr(result, "rates", None))
    charts.means_over_time(history, result, "lane", "cars", charts.range_of_means(result))
    return size_tables({"p": run.states[-1]})[::-1]


def toll_station(figure: Figure, result: Any, time: float) -> list[Table]:
    """Queues over time and at one time, with each step's error and the total probability.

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
        - `preview`, optional: a rough answer with `times` and `means`, shown beyond the run's end.
        - `rates`, optional: each lane's rate of arrival, and each lane's rate of service.
    time
        The marginals and means are those of the recorded time nearest to this one.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    history, now, profile, errors, total = grid(figure, [1, 1.15], [1.25, 1, 1])
    run = result.run
    step = nearest(run.times, time)
    charts.means_over_time(history, result, "lane", "cars", charts.range_of_means(result), time)
    draw_queues(now, run, step, getattr(result, "rates", None))
    against_simulation(profile, run, time, result.simulation).set(xlabel="lane", ylabel="cars")
    residuals(run, errors)
    charts.total_probability(total, run)
    return size_tables({"A": result.A, "p": run.states[step]}, result.raw)


def signal_cascade(figure: Figure, result: Any, time: float) -> list[Table]:
    """A wave of proteins over time and at one time, with each step's error.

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
        - `preview`, optional: a rough answer with `times` and `means`, shown beyond the run's end.
    time
        The marginals and means are those of the recorded time nearest to this one.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    history, genes, profile, errors = grid(figure, [1, 1], [1, 1])
    run, simulation = result.run, result.simulation
    step = nearest(run.times, time)
    top = max(10.0, charts.range_of_means(result)[1])
    charts.means_over_time(history, result, "gene", "proteins", (0, top), time)
    tables = run.marginals[step]
    index = None if simulation is None else nearest(simulation.times, run.times[step])
    for gene, colour in zip(sorted({0, len(tables) // 2, len(tables) - 1}), COLOURS, strict=False):
        genes.plot(tables[gene], color=colour, label=f"gene {gene}")
        if index is not None and np.isclose(simulation.times[index], run.times[step]):
            runs = simulation.samples.shape[1]
            counts = np.bincount(simulation.samples[index, :, gene], minlength=len(tables[gene]))
            charts.simulated_marginal(genes, counts / runs, runs, colour)
    genes.set_xlim(-0.5, min(len(tables[0]), max(25, 2.2 * run.means[step].max())))
    if simulation is not None:
        genes.plot([], label="Gillespie", **{**REFERENCE, "ms": 3})
    name(genes, f"Marginals at t = {run.times[step]:.4g}", "proteins", "probability", "x")
    legend(genes)
    against_simulation(profile, run, time, simulation).set(xlabel="gene", ylabel="proteins")
    residuals(run, errors)
    return size_tables({"A": result.A, "p": run.states[step]}, result.raw)


def exclusion_phases(figure: Figure, result: Any) -> list[Table]:
    """The exclusion process: its phase diagram, and its stationary density and current.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `A`: the generator.
        - `alpha`, `beta`: the rates of entry and exit.
        - `steady`: the `Solution` of `stationary`.
        - `currents`: the hops per time across each bond.
        - `exact`: the current in closed form.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    phases, density, current, errors = grid(figure, [1, 1], [1, 1])
    phases.fill([0, 0.5, 0.5, 0], [0, 0.5, 1, 1], color=SKY, alpha=0.5)
    phases.fill([0, 0.5, 1, 1], [0, 0.5, 0.5, 0], color=ORANGE, alpha=0.5)
    for x, y, text in (
        (0.22, 0.75, "low density"),
        (0.7, 0.2, "high density"),
        (0.75, 0.9, "most current"),
    ):
        phases.text(x, y, text, ha="center", va="center", size=10)
    phases.plot(result.alpha, result.beta, "o", color=RED, mec="black", ms=9, clip_on=False)
    phases.set(xlim=(0, 1), ylim=(0, 1))
    name(phases, "Phases of a long chain", "entry rate α", "exit rate β")

    means(result.steady, density).title.set_text("Stationary density")

    current.plot(result.currents, color=BLUE, label="TT")
    current.plot([result.exact] * len(result.currents), label="exact", **REFERENCE)
    current.set_ylim(0, 0.42)
    name(current, f"Current: exactly {result.exact:.6f}", "bond", "hops per time", "x")
    legend(current)

    for check in result.steady.verdict.checks:
        if check.name == CHANGE_WITH_RANK:
            errors.axhline(check.limit, color=RED, ls="--", lw=1, label="tolerance")
    residuals(result.steady, errors)
    name(errors, "Change at each rise in rank", "rise", "relative", "x")
    legend(errors)
    return size_tables({"A": result.A, "p": result.steady.value})
