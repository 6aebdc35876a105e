"""A model's cells: `cells` that all have the same `states`, or `sizes` of cells that count."""

from typing import Any, NamedTuple

from . import limits, values
from .names_or_sizes import require_names
from .rules import States


class Cells(NamedTuple):
    sizes: tuple[int, ...]
    states: States  # of the largest cell


def read(model: dict[str, Any], count: int | None = None) -> Cells:
    """`count` overrides the model's number of cells."""
    if "sizes" in model:
        sizes = _sizes(model, count)
        limits.require_states(sizes)
        return Cells(sizes, States(max(sizes), unequal=len(set(sizes)) > 1))
    count = values.whole("cells", model["cells"] if count is None else count)
    limits.require_cells(count)
    sizes = (States.count(model["states"]),) * count
    limits.require_states(sizes)
    require_names(model)
    return Cells(sizes, States(model["states"]))


def _sizes(model: dict[str, Any], count: int | None) -> tuple[int, ...]:
    if others := [repr(key) for key in ("cells", "states") if key in model]:
        raise ValueError(
            f"'sizes' already says how many cells there are and how many states each has; delete "
            f"{' and '.join(others)}, or give 'cells' and 'states' without 'sizes'"
        )
    given = model["sizes"]
    if not isinstance(given, list) or not given:
        raise ValueError(
            "sizes must list the number of states of each cell, such as [2, 200]; for cells that "
            "are all alike, you can give cells = 3 and states = 64 in its place"
        )
    limits.require_cells(len(given))
    sizes = tuple(values.whole(f"sizes: the size of cell {k}", n) for k, n in enumerate(given))
    if (least := min(sizes)) < 1:
        raise ValueError(
            f"sizes: the size of cell {sizes.index(least)} must be at least 1, not {least}; "
            "a cell of size n counts from 0 to n - 1"
        )
    if count is not None and values.whole("cells", count) != len(sizes):
        raise ValueError(
            f"cells={count} does not fit this model, whose 'sizes' lists {len(sizes):,} cells; "
            "leave cells= out, or change that list"
        )
    return sizes
