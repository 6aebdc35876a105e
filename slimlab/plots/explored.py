"""The pictures of `explore`, put together from the single plots."""

from typing import Any

from matplotlib.figure import Figure

from ..core.support.markup import within
from ..markov.processes.generator import FORMED_AT_ONCE
from .block_plot import blocks
from .canvas import grid, name
from .cell_plots import against_simulation, marginals, means
from .run_charts import end_of
from .solver_plots import energy_error, ranks, residuals
from .tables import Table, size_tables


def process(figure: Figure, result: Any, time: float = 100) -> list[Table]:
    """`time` is in per cent of the whole run."""
    run, A = result.run, result.A
    in_time, tables, checked, errors = grid(figure, [1, 1], [1, 1])
    time = min(time / 100 * end_of(run), run.times[-1])
    if len(run.times) > 1:
        means(run, in_time)
    else:
        name(in_time, "The run: to come", "time")
        in_time.set(xlim=(0, end_of(run)), yticks=[])
    if time < run.times[-1] and A._names.width == 1:
        in_time.axvline(time, color="black", ls="--", lw=1)
    marginals(run, time, tables)
    against_simulation(checked, run, time, result.simulation)
    residuals(run, errors)
    has_blocks = max(A.shape) <= FORMED_AT_ONCE  # those of larger cells are slow to form
    return size_tables(({"A": A} if has_blocks else {}) | {"p(t)": run.states[-1]})


def ground(figure: Figure, result: Any) -> list[Table]:
    H, found = result.H, result.ground
    tables, errors, bonds, cores = grid(figure, [1, 1], [1, -1])
    blocks(H, cores).legend_ = None  # there is no room for it
    if found is None:
        for axes, title in (tables, "Marginals"), (errors, "Convergence"), (bonds, "TT ranks"):
            name(axes, f"{title}: to come")
        return size_tables({"H": H})
    marginals(found, ax=tables)
    residuals(found, errors)
    ranks(found, bonds)
    energies = {"train": found.eigenvalue, "for each cell": found.eigenvalue / len(H.shape)}
    rows = [(label, within(energy, energy_error(found))) for label, energy in energies.items()]
    rows += [("full matrix", result.exact)] * (result.exact is not None)
    return [Table("Lowest energy", ["", ""], rows, 8), *size_tables({"H": H, "ψ": found.value})]
