"""New values written into a model's text, which keeps its comments and its layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from ...processes.reactions import ReactionSystem
from . import named_rates, values
from . import start as starts
from .rules import States
from .toml_text import decode, parse


def with_values(
    text: str,
    *,
    cells: int | None = None,
    rates: Mapping[str, float] | None = None,
    start: Sequence[int | str] | None = None,
) -> str:
    """The model with these cells, named rates and start (one state a cell, by number or name).

    A value that has not changed stays as it was typed. Raises `ValueError` if the text cannot be
    read, or the result could not: say, with more cells than a listed start has states.
    """
    model, source = parse(decode(text.encode()))
    old = ReactionSystem.from_text(source)
    count = len(old.sizes) if cells is None else values.whole("cells", cells)
    document, states = tomlkit.parse(source), States(model["states"])
    if count != len(old.sizes):
        document["cells"] = count
    if rates:
        section: Any = document.get("rates", {})
        wanted = named_rates.read(model.get("rates", {}), rates, count).every
        for key in list(section):
            name = values.clean(key)
            if name in rates and wanted[name] != old.rates.get(name):
                section[key] = wanted[name]
    if start is not None:
        sizes = [len(states.names)] * count
        numbers = ReactionSystem(sizes, [], state_names=states.names)._state("start", start)
        if not _gives(model.get("start"), numbers, states):
            _write_start(document, numbers, states)
    result = tomlkit.dumps(document)
    ReactionSystem.from_text(result)
    return result.replace("\n", "\r\n") if "\r\n" in text else result


def _gives(typed: Any, start: list[int], states: States) -> bool:
    try:
        return starts.read(typed, states, len(start)) == start
    except ValueError:  # there is none, or it is for another number of cells
        return False


def _write_start(document: Any, start: list[int], states: States) -> None:
    table, old = starts.written(start, states), document.get("start")
    if isinstance(old, list):
        for cell, state in enumerate(start[: len(old)]):
            old[cell] = states.as_typed(state)
        del old[len(start) :]
        old.extend(states.as_typed(state) for state in start[len(old) :])
    elif isinstance(old, dict) and not isinstance(old, InlineTable):  # [start], or start.all = ...
        old.update(table)
        for key in old.keys() - table.keys():
            del old[key]
    else:
        pairs = (f"{key} = {tomlkit.item(state).as_string()}" for key, state in table.items())
        typed = (
            f"{{ {', '.join(pairs)} }}"
            if len(table) > 1
            else tomlkit.item(table["all"]).as_string()
        )
        if old is not None:
            document["start"] = tomlkit.value(typed)
        else:  # tomlkit would put a new key far down, between [rates] and the comment above it
            after = document.item("states").trivia
            after.trail = (after.trail or "\n") + f"{after.indent}start = {typed}\n"
