"""The picture of a reader's model in notebook 9 of release 0.1.0."""

from typing import Any

from matplotlib.figure import Figure

from ...core.slim import SlimTrain
from ...markov.questions.observables import marginals
from ...plots.any_model import padded_marginals
from ...plots.canvas import REFERENCE, grid, legend, name
from ...plots.run_charts import end_of, step_errors
from ...plots.tables import Table, size_tables
from . import charts, diagrams


def own_model(figure: Figure, result: Any) -> list[Table]:
    """Any model: its cores, the share of each state in time and in the long run, and errors.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `system`: the `ReactionSystem`.
        - `A`: the generator.
        - `run`: a `Run`, which may be unfinished.
        - `steady`: the `Solution` of `stationary`, or None.
        - `reference`: None, or an independent answer: its name, its times, and the marginals at
          each.

    Returns
    -------
    list of Table
        Ranks and storage.
    """
    blocks, history, profile, errors = grid(figure, [-1, 1], [1, 1])
    A, run, names = result.A, result.run, result.system.state_names
    d = len(A.shape)
    if isinstance(A, SlimTrain):
        diagrams.slim_cores(blocks, A, sorted({0, min(1, d - 1), d - 1}))
        name(blocks, "SLIM cores: first, next, last")
    else:
        diagrams.network(blocks, (*A.ranks[: min(d, 6)], 1))
        name(blocks, "Three-cell rules: the first cores")

    charts.shares(history, run.times, padded_marginals(run.marginals).mean(axis=1), names)
    title = "Share of cells in each state"
    if result.reference is not None:
        source, times, tables = result.reference
        charts.shares(history, times, padded_marginals(tables).mean(axis=1), **REFERENCE)
        title = f"Share of cells (circles: {source})"
    history.set_xlim(0, end_of(run))
    name(history, title, "time", "share")
    legend(history)

    trains = {"A": A, "p(t)": run.states[-1]}
    title = "Stationary state: to come"
    if result.steady is not None:
        last = padded_marginals([marginals(result.steady.value)])[0]
        charts.shares(profile, range(d), last, names, marker=".")
        title = "Stationary state" + ("" if result.steady.converged else " (not converged)")
        trains["p(∞)"] = result.steady.value
    name(profile, title, "cell", "probability", "x")
    legend(profile)
    step_errors(errors, run)
    return size_tables(trains)
