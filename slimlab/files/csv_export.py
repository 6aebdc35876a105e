"""Results as a table, for a spreadsheet or for pandas."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from ..core.results import Solution
from ..core.support import validation
from ..core.support.backend import Floats
from ..core.trains.tensor_train import TT
from ..core.trains.wave_functions import probabilities
from ..markov.questions.observables import marginals
from ..markov.results import Run, Wait
from ..markov.simulation import Simulation
from ..scanning import Point
from . import scan_table
from .storage import FilePath, replacing

Exportable = TT | Run | Solution | Wait | Simulation | Sequence[Point]
StateNames = Sequence[str] | Literal[True] | None
Block = tuple[list[float], Sequence[Floats]]  # the first fields of its rows, and each marginal
Table = tuple[list[str], Iterable[Sequence[Any]]]  # the header and the rows


def to_csv(x: Exportable, path: FilePath, state_names: StateNames = None) -> None:
    """Write marginals and means, a survival curve or a scan as a table for a spreadsheet.

    There is one row for each cell, and for a run or a simulation each time: the mean, then each
    state's probability. A `Wait` has one row for each of its times, with the survival then. A scan
    has one for each point: its parameters, the numbers in its result, a status and a message.

    Parameters
    ----------
    x : TT, Run, Solution, Wait, Simulation, or the points of a scan
        A `Wait` must have `times`. For a wave function from `ground_state`, the table holds its
        `probabilities`.
    path : str or Path
        The file, which is replaced if it exists. Text that a spreadsheet would run as a formula
        gets an apostrophe in front.
    state_names : list of str or True, optional
        The columns are headed P(0), P(1) and so on. With names they are headed P(name), and True
        stands for the system's own names.

    Examples
    --------
    >>> import slimlab as sl
    >>> from pathlib import Path
    >>> sl.to_csv(sl.TT.from_vectors([[1, 3]]), "p.csv", state_names=["off", "on"])
    >>> Path("p.csv").read_text(encoding="utf-8-sig").split()
    ['cell,mean,P(off),P(on)', '0,0.75,0.25,0.75']
    """
    _write(path, _table(x, state_names))


def to_frame(x: Exportable, state_names: StateNames = None) -> Any:
    """The table of `to_csv` as a pandas DataFrame. It needs pandas: pip install "slimlab[pandas]".

    Parameters
    ----------
    x, state_names
        As for `to_csv`.

    Returns
    -------
    pandas.DataFrame
    """
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_frame needs pandas, which `pip install pandas` installs; to_csv works without it"
        ) from error
    header, rows = _table(x, state_names)
    filled = [[math.nan if entry is None else entry for entry in row] for row in rows]
    return pandas.DataFrame(filled, columns=header)


def run_to_csv(
    run: Run | None, steady: Solution | None, path: FilePath, state_names: Sequence[str] | None
) -> None:
    """A run, then where it ends up, under the time inf. One of the two may be missing."""
    blocks, source = [], None
    if run is not None:
        blocks, source = _in_time(run), run.states[-1]
    if steady is not None:
        blocks, source = [*blocks, ([math.inf], marginals(steady.value))], steady.value
    assert source is not None
    _write(path, _marginal_table(["time"], blocks, source, state_names))


def _table(x: Any, state_names: StateNames) -> Table:
    if isinstance(x, Wait) or scan_table.is_scan(x):
        if state_names is not None:
            kind = "a Wait" if isinstance(x, Wait) else "a scan"
            raise TypeError(f"{kind} has no states to name; leave state_names out")
        return _survival_table(x) if isinstance(x, Wait) else scan_table.table_of(x)
    if isinstance(x, Run | Simulation):
        source = x.states[-1] if isinstance(x, Run) else x
        return _marginal_table(["time"], _in_time(x), source, state_names)
    x = x.value if isinstance(x, Solution) else x
    if not isinstance(x, TT):
        raise TypeError(
            f"x must be a TT, a result, a simulation or a scan's points, not {type(x).__name__}"
        )
    p = probabilities(x) if x._is_wave_function else x
    return _marginal_table([], [([], marginals(p))], x, state_names)


def _in_time(x: Run | Simulation) -> list[Block]:
    return list(zip(([time] for time in x.times.tolist()), x.marginals, strict=True))


def _marginal_table(
    header: list[str], blocks: list[Block], source: TT | Simulation, state_names: Any
) -> Table:
    """Cells that have names get a column for them."""
    size, cells = max(map(len, blocks[0][1])), source._names.cells
    if state_names is None or state_names is True:
        state_names = (state_names and source._names.states) or range(size)
    if len(names := validation.labels("state_names", state_names)) != size:
        raise ValueError(f"state_names must name all {size} states, not {len(names)}")
    rows = (
        [
            *(*prefix, cell, *(cells or ())[cell : cell + 1]),
            *(float(p @ np.arange(len(p))), *p.tolist(), *[0.0] * (size - len(p))),
        ]
        for prefix, tables in blocks
        for cell, p in enumerate(tables)
    )
    columns = ["cell", *["name"] * bool(cells), "mean", *(f"P({name})" for name in names)]
    return [*header, *columns], rows


def _survival_table(wait: Wait) -> Table:
    if wait.times is None or wait.survival is None:
        raise ValueError("this Wait has only a mean; give first_passage the times= for a table")
    return ["time", "survival"], np.column_stack([wait.times, wait.survival]).tolist()


def _write(path: FilePath, table: Table) -> None:
    (header, rows), text = table, io.StringIO()
    csv.writer(text).writerows(
        [_as_text(entry) if isinstance(entry, str) else entry for entry in row]
        for row in [header, *rows]
    )
    with replacing(path) as file:
        file.write(text.getvalue().encode("utf-8-sig"))  # the mark tells Excel that it is UTF-8


def _as_text(field: str) -> str:
    """No formula may begin a field, or follow a semicolon: Excel may split there, in quotes too."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", field)
