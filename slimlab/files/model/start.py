"""A file's `start`: one state for all cells, a list, or a table of places."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...core.support import validation
from . import values
from .rules import States


def _named_places(cells: int) -> dict[str, int]:
    return {"middle": cells // 2, "first": 0, "last": cells - 1}


def read(given: Any, states: States, sizes: Sequence[int]) -> list[int]:
    """The state number of every cell."""
    try:
        start = _numbers(given, states, len(sizes))
        for cell, (state, size) in enumerate(zip(start, sizes, strict=True)):
            if not 0 <= state < size:
                raise ValueError(
                    f"cell {cell} counts from 0 to {size - 1}, so it cannot start at {state}"
                    + (f"; that takes a size of {state + 1} or more" if state > 0 else "")
                )
    except ValueError as error:
        raise ValueError(f"start: {error}") from None
    return start


def holds_only(given: Any, states: States) -> bool:
    """Whether it has no other states than these, wherever it puts them."""
    listed = list(given.values()) if isinstance(given, dict) else given
    entries = listed if isinstance(listed, list) else [listed]
    try:
        return bool([_state(entry, states) for entry in entries])
    except ValueError:
        return False


def _numbers(given: Any, states: States, cells: int) -> list[int]:
    if isinstance(given, dict):
        return _from_table(given, states, cells)
    if not isinstance(given, list):
        return [_state(given, states)] * cells
    if len(given) != cells:
        table = f'{{ all = "{states.names[0]}", 0 = "{states.names[-1]}" }}'
        hint = "give one a cell" if states.unequal else f"a table such as {table} fits any number"
        raise ValueError(f"it lists {len(given):,} states, but there are {cells:,} cells; {hint}")
    return [_state(entry, states) for entry in given]


def _state(given: Any, states: States) -> int:
    """By its name; or by its number, where that cannot be mistaken for a name."""
    if not isinstance(given, str):
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise ValueError(f"a state is a name or a whole number, not {given!r}")
        given = values.whole("a state", given)
        # Among unequal cells, only its own cell can tell whether a count is too high.
        if states.unequal or (0 <= given < len(states.names) and not states.has_numeric_names):
            return int(given)
    if (name := values.clean(str(given))) not in states.numbers:
        raise states.unknown(name)
    return states.numbers[name]


def _from_table(table: dict[str, Any], states: States, cells: int) -> list[int]:
    named, numbered = _named_places(cells), dict[int, int]()
    for key, entry in table.items():
        if not values.is_whole(key):
            if key != "all" and key not in named:
                raise ValueError(
                    f"unknown place {key!r}; a place is a cell's number, all, first, middle or last"
                )
            continue
        cell, state = validation.cell_index("cell", int(key), cells), _state(entry, states)
        if numbered.setdefault(cell, state) != state:
            raise ValueError(f"cell {cell} is given two states")
    chosen = {cell: _state(table[key], states) for key, cell in named.items() if key in table}
    chosen |= numbered
    if "all" in table:
        rest = _state(table["all"], states)
        return [chosen.get(cell, rest) for cell in range(cells)]
    if len(chosen) < cells:
        raise ValueError(f'say what the other cells hold, as in all = "{states.names[0]}"')
    return [chosen[cell] for cell in range(cells)]


def written(start: Sequence[int], states: States) -> dict[str, int | str]:
    """The shortest table for these state numbers. Its ends and its middle move with the cells."""
    rest, cells = Counter(start).most_common(1)[0][0], len(start)
    keys = {cells // 2: "middle", cells - 1: "-1", 0: "0"}
    others = {cell: state for cell, state in enumerate(start) if state != rest}
    if others.keys() - keys.keys():
        keys = {}  # the rest of the pattern would not move along
    table = {"all": rest} | {keys.get(cell, str(cell)): state for cell, state in others.items()}
    return {key: states.as_typed(state) for key, state in table.items()}
