"""New values written into a model's text, which keeps its comments and its layout."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from ...processes.reactions import ReactionSystem
from . import named_rates, values
from . import start as starts
from .rules import States
from .toml_text import decode, parse

# A comment, as the time to look at is no part of a model. A remark may follow the number.
END_TIME = re.compile(r"^([ \t]*#[ \t]*until t[ \t]*=[ \t]*)(\S*)", re.MULTILINE)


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


def end_time(text: str) -> float | None:
    """The number in the comment `# until t = 20`, if the text has one."""
    if (found := END_TIME.search(text)) is None:
        return None
    try:
        time = float(found[2])
    except ValueError:
        time = math.nan
    if not 1e-100 < time < 1e100:
        raise ValueError(f'"# until t =" needs a positive number, such as 20, not {found[2]!r}')
    return time


def with_end_time(text: str, time: float) -> str:
    """The text with this number in that comment, which is put first if it is new."""
    if END_TIME.search(text):
        return END_TIME.sub(lambda found: f"{found[1]}{time:g}", text, count=1)
    return f"# until t = {time:g}" + ("\r\n" if "\r\n" in text else "\n") + text


def resized_start(text: str, start: Sequence[int], cells: int) -> tuple[int, ...]:
    """These state numbers for another number of cells of the model.

    Places such as the middle move along. Any other pattern is cut off, or goes on with its
    commonest state.
    """
    if len(start) == cells:
        return tuple(start)
    model, _ = parse(decode(text.encode()))
    states, typed = States(model["states"]), model.get("start")
    form = typed if _gives(typed, list(start), states) else starts.written(start, states)
    try:
        return tuple(starts.read(form, states, cells))
    except ValueError:
        return (*start, *[Counter(start).most_common(1)[0][0]] * cells)[:cells]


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
