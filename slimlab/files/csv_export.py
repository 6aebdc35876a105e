"""Results as a table for a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.results import Solution
from ..core.support import validation
from ..core.support.backend import Floats
from ..core.trains.tensor_train import TT
from ..core.trains.wave_functions import probabilities
from ..markov.questions.observables import marginals
from ..markov.results import Run, Wait
from .storage import FilePath, replacing

Block = tuple[list[float], Sequence[Floats]]  # the first fields of its rows, and each marginal


def to_csv(
    x: TT | Run | Solution | Wait, path: FilePath, state_names: Sequence[str] | None = None
) -> None:
    """Write marginals and means, or a survival curve, as a table for a spreadsheet.

    There is one row for each cell, and for a run each time: the mean, then each state's
    probability. A `Wait` has one row for each of its times, with the survival then.

    Parameters
    ----------
    x : TT, Run, Solution or Wait
        A distribution, a run of them, or what `first_passage` returns when it is given `times`.
        For a wave function from `ground_state`, the table holds its `probabilities`.
    path : str or Path
        The file, which is replaced if it exists.
    state_names : list of str, optional
        A column is headed P(name), so no name can begin a field and pass for a formula.

    Examples
    --------
    >>> import slimlab as sl
    >>> from pathlib import Path
    >>> sl.to_csv(sl.TT.from_vectors([[1, 3]]), "p.csv", state_names=["off", "on"])
    >>> Path("p.csv").read_text(encoding="utf-8-sig").split()
    ['cell,mean,P(off),P(on)', '0,0.75,0.25,0.75']
    """
    if isinstance(x, Wait):
        return _write_survival(path, x, state_names)
    x = x.value if isinstance(x, Solution) else x
    if isinstance(x, Run):
        return run_to_csv(x, None, path, state_names)
    validation.instance("x", x, TT)
    p = probabilities(x) if x._is_wave_function else x
    _write_marginals(path, [], [([], marginals(p))], state_names)


def run_to_csv(
    run: Run | None, steady: Solution | None, path: FilePath, state_names: Sequence[str] | None
) -> None:
    """A run, then where it ends up, under the time inf. One of the two may be missing."""
    blocks: list[Block] = []
    if run is not None:
        blocks += zip(([time] for time in run.times.tolist()), run.marginals, strict=True)
    if steady is not None:
        blocks.append(([math.inf], marginals(steady.value)))
    _write_marginals(path, ["time"], blocks, state_names)


def _write_marginals(
    path: FilePath, header: list[str], blocks: list[Block], state_names: Sequence[str] | None
) -> None:
    size = max(map(len, blocks[0][1]))
    names = (
        list(range(size)) if state_names is None else validation.labels("state_names", state_names)
    )
    if len(names) != size:
        raise ValueError(f"state_names must name all {size} states, not {len(names)}")
    rows = (
        [*prefix, cell, float(p @ np.arange(len(p))), *p.tolist(), *[0.0] * (size - len(p))]
        for prefix, tables in blocks
        for cell, p in enumerate(tables)
    )
    _write(path, [*header, "cell", "mean", *(f"P({_one_field(name)})" for name in names)], rows)


def _write_survival(path: FilePath, wait: Wait, state_names: object) -> None:
    if state_names is not None:
        raise TypeError("a Wait has no states to name; leave state_names out")
    if wait.times is None or wait.survival is None:
        raise ValueError("this Wait has only a mean; give first_passage the times= for a table")
    _write(path, ["time", "survival"], np.column_stack([wait.times, wait.survival]).tolist())


def _write(path: FilePath, header: list[str], rows: Iterable[Sequence[float]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    with replacing(path) as file:
        file.write(text.getvalue().encode("utf-8-sig"))  # the mark tells Excel that it is UTF-8


def _one_field(name: object) -> str:
    """Excel may split even a quoted field at a semicolon; what follows must not be a formula."""
    return re.sub(r"([;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", str(name))
