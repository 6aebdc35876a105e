"""The picture of a reader's model in notebook 9 of release 0.1.0."""

from typing import Any

from matplotlib.figure import Figure

from ...plots.any_model import padded_marginals
from ...plots.block_plot import blocks
from ...plots.canvas import REFERENCE, grid, legend, name
from ...plots.cell_plots import means
from ...plots.reading import doubt
from ...plots.run_charts import end_of
from ...plots.solver_plots import residuals
from ...plots.tables import Table, size_tables
from . import charts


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
    cores, history, profile, errors = grid(figure, [-1, 1], [1, 1])
    A, run, names = result.A, result.run, result.system.state_names
    blocks(A, cores).legend_ = None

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
    if result.steady is None:
        name(profile, "Stationary state: to come", "cell", "probability")
    else:
        means(result.steady, profile)
        profile.title.set_text(f"Stationary state{doubt(result.steady)}")
        trains["p(∞)"] = result.steady.value
    residuals(run, errors)
    return size_tables(trains)
