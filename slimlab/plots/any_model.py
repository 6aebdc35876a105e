"""Pictures of a model that the reader has written."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..processes.observables import marginals
from ..trains.slim_format import SlimTrain
from . import diagrams
from . import run_charts as charts
from .canvas import REFERENCE, grid, legend, name
from .tables import Table, size_tables


def own_model(figure: Figure, result: Any) -> list[Table]:
    """Any model: its cores, the share of each state in time and in the long run, and errors.

    Parameters
    ----------
    figure
        The matplotlib `Figure` to draw on.
    result
        With these attributes:

        - `system`: the `ReactionSystem`, whose cells all have the same states.
        - `A`: the generator.
        - `run`: a `Run`, which may be unfinished.
        - `steady`: the `Solution` of `stationary`, or None.
        - `reference`: None, or an independent answer: its name, its times, and the marginals at
          each.

    Returns
    -------
    list of Table
        Ranks and storage.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> import slimlab as sl
    >>> from slimlab import plots
    >>> system = sl.models.toll_station(3, 4)
    >>> A = system.generator()
    >>> run = sl.evolve(A, system.point_mass([2] * 3), 0.1, 2, rank=4)
    >>> result = SimpleNamespace(system=system, A=A, run=run, steady=None, reference=None)
    >>> picture = plots.Picture(lambda figure: plots.own_model(figure, result))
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

    charts.shares(history, run.times, np.mean(run.marginals, axis=1), names)
    title = "Share of cells in each state"
    if result.reference is not None:
        source, times, tables = result.reference
        charts.shares(history, times, np.mean(tables, axis=1), **REFERENCE)
        title = f"Share of cells (circles: {source})"
    history.set_xlim(0, charts.end_of(run))
    name(history, title, "time", "share")
    legend(history)

    trains = {"A": A, "p(t)": run.states[-1]}
    title = "Stationary state: to come"
    if result.steady is not None:
        charts.shares(profile, range(d), marginals(result.steady.value), names, marker=".")
        title = "Stationary state" + ("" if result.steady.converged else " (not converged)")
        trains["p(∞)"] = result.steady.value
    name(profile, title, "cell", "probability", "x")
    legend(profile)
    charts.step_errors(errors, run)
    return size_tables(trains)
