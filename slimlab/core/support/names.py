"""What the cells and the states of a system are called. Its trains and results carry this along."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from . import validation


@dataclass(frozen=True)
class Names:
    """Without names there are only numbers. If it says nothing at all, it counts as false."""

    cells: tuple[str, ...] | None = None
    states: tuple[str, ...] | None = None  # the same for all cells
    width: int = 1  # of the strip that the cells form

    def __bool__(self) -> bool:
        return self.cells is not None or self.states is not None or self.width > 1

    def cell_number(self, what: str, cell: Any, count: int) -> int:
        """Of a cell that a user has given by name, or by a number that may count from the end."""
        if isinstance(cell, str) and self.cells:
            return self.cells.index(validation.choice("cell", cell, self.cells))
        return validation.cell_index(what, cell, count)


def checked_names(what: str, names: Iterable[Any] | None, count: int) -> tuple[str, ...] | None:
    """`count` different names of cells."""
    if names is None:
        return None
    given = tuple(map(str, validation.labels(what, names)))
    if len(given) != count:
        raise ValueError(f"{what} must name all {count} cells, not {len(given)}")
    if len(set(given)) < count:
        raise ValueError(f"{what} has {max(given, key=given.count)!r} twice")
    return given
