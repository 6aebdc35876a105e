"""The points of a scan as named columns, for its table and its plots."""

import dataclasses
import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core.results import Judged, Solution
from ..core.support import backend as bk
from ..core.support.backend import Floats
from ..core.support.names import Names
from ..core.trains.tensor_train import TT
from ..core.trains.train import Train
from ..markov.arguments import looks_like_a_distribution
from ..markov.questions.sums import summed
from ..markov.results import Run, Wait
from ..markov.simulation import Simulation
from ..scanning import Point

OK, IN_DOUBT, FAILED = "ok", "in doubt", "failed"
MOST_SPECIES = 8  # cells of different kinds, or named states, that get a column each


def is_scan(x: Any) -> bool:
    return isinstance(x, list | tuple) and all(isinstance(point, Point) for point in x)


def status_of(point: Point) -> tuple[str, str]:
    """And the reason. A number that was read from a failed solution is in doubt too."""
    if point.error is not None:
        return FAILED, f"{type(point.error).__name__}: {point.error}".removesuffix(": ")
    if isinstance(point.result, Judged):
        return (OK, "") if point.ok else (IN_DOUBT, str(point.result.verdict))
    return (IN_DOUBT, point._doubt) if point._doubt or not point.ok else (OK, "")


def parameters_of(points: Sequence[Point]) -> dict[str, list[Any]]:
    """A column for each name of a grid. Values that are dicts or tuples are taken apart too."""
    values, name = (
        [point.parameter for point in points],
        getattr(points, "_argument_name", "parameter"),
    )
    if all(isinstance(value, tuple) for value in values):
        values = [_fields(value) or _numbered(name, value) for value in values]
    if values and all(
        isinstance(x, Mapping) and x and x.keys() == values[0].keys() for x in values
    ):
        return {str(key): [value[key] for value in values] for key in values[0]}
    return {name: [point.parameter for point in points]}


def quantities_of(points: Sequence[Point]) -> dict[str, list[Any]]:
    """A column for each quantity: numbers, vectors or text, and None where a point has none."""
    found = [{} if point.error else _quantities(point.result, "") for point in points]
    names = dict.fromkeys(name for own in found for name in own)
    return {name: [own.get(name) for own in found] for name in names}


def table_of(points: Sequence[Point]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows. Each entry of a vector gets a column."""
    columns = [
        (name, [as_entry(value) for value in values])
        for name, values in parameters_of(points).items()
    ]
    for name, values in quantities_of(points).items():
        if any(isinstance(value, np.ndarray) for value in values):
            columns += _numbered(name, as_matrix(values).T.tolist()).items()
        else:
            columns.append((name, values))
    errors = [point.result.error if isinstance(point.result, Judged) else None for point in points]
    if any(error is not None for error in errors):
        columns.append(("estimated error", errors))
    outcomes = [status_of(point) for point in points]
    columns += [("status", [x[0] for x in outcomes]), ("message", [x[1] for x in outcomes])]
    header: list[str] = []
    for name, _ in columns:
        while name in header:
            name += "_"
        header.append(name)
    return header, [list(row) for row in zip(*(values for _, values in columns), strict=True)]


def as_entry(value: Any) -> Any:
    """As a number, or else as text."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:  # such as a count of states
        return math.inf if value > 0 else -math.inf
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return value if isinstance(value, numbers.Real) else str(getattr(value, "__name__", value))


def as_matrix(values: Sequence[Any]) -> Floats:
    """A row for each point, filled up with NaN. Text counts as no value."""
    rows = [np.atleast_1d([] if isinstance(x, str | None) else x) for x in values]
    matrix = np.full((len(rows), max(map(len, rows))), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix


def _numbered(name: str, values: Sequence[Any]) -> dict[str, Any]:
    return {f"{name}[{index}]": value for index, value in enumerate(values)}


def _fields(x: Any) -> Mapping[Any, Any]:
    """Of anything whose parts have names."""
    if isinstance(x, Mapping):
        return x
    if hasattr(x, "to_dict") and all(isinstance(key, str) for key in getattr(x, "index", [0])):
        return dict(x.to_dict())  # a pandas Series with labels
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return dict(zip(x._fields, x, strict=True))
    has_fields = isinstance(x, SimpleNamespace) or dataclasses.is_dataclass(x)
    return getattr(x, "__dict__", {}) if has_fields else {}


def _quantities(x: Any, name: str) -> dict[str, Any]:
    """`name` is that of x within what the function returned; empty for all of that."""
    if isinstance(x, Judged | Simulation | Train):
        return {f"{name}: {key}" if name else key: value for key, value in _summary(x).items()}
    if isinstance(x, str | numbers.Real):
        return {name or "result": as_entry(x)}
    parts = {f"{name} {key}".strip(): part for key, part in _fields(x).items()}
    if not parts and (array := _as_numbers(x)) is not None:
        return {name or "result": array.ravel() if array.ndim else array.item()}
    if not parts and isinstance(x, tuple | list):
        parts = _numbered(name or "result", x)
    return {key: y for label, part in parts.items() for key, y in _quantities(part, label).items()}


def _as_numbers(x: Any) -> Floats | None:
    """A tuple is left out, as it usually holds different things."""
    is_flat = isinstance(x, list) and all(isinstance(entry, numbers.Real) for entry in x)
    if not (is_flat or hasattr(x, "ndim")):
        return None
    array = bk.to_numpy(x)
    return array.astype(float) if array.dtype.kind in "biuf" and array.size else None


def _summary(x: Any) -> dict[str, Any]:
    """The main numbers of a result, at its last time."""
    if isinstance(x, Wait):
        return {"mean wait": x.mean}
    if isinstance(x, Simulation):
        return _of_cells(x._marginals_at(-1), x._names)
    if isinstance(x, Run):
        watched = {} if x.watched is None else _quantities(x.watched[-1], "watched")
        return watched | _summary(x.states[-1])
    if isinstance(x, Solution):
        if x.eigenvalue is not None:
            return {"eigenvalue": x.eigenvalue}
        return _quantities(x.watched, "watched") | _summary(x.value)
    if isinstance(x, TT) and not x._is_wave_function and looks_like_a_distribution(x):
        return _of_cells(summed(x).marginals(), x._names)
    return {"rank": max(x.ranks)}


def _of_cells(tables: Sequence[Floats], names: Names) -> dict[str, float]:
    """The mean of each species, or else an average over the cells."""
    if names.states and len(names.states) <= MOST_SPECIES:
        # The first state is usually the empty one, and its share follows from the others.
        return {
            f"P({name})": float(np.mean([table[state : state + 1].sum() for table in tables]))
            for state, name in list(enumerate(names.states))[1:]
        }
    means = [float(table @ np.arange(len(table))) for table in tables]
    if len(tables) <= MOST_SPECIES and (names.cells or len(set(map(len, tables))) > 1):
        labels = names.cells or [f"cell {cell}" for cell in range(len(tables))]
        return {f"mean({label})": mean for label, mean in zip(labels, means, strict=True)}
    return {"mean": float(np.mean(means))}
