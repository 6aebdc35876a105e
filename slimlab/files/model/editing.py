"""New values written into a model's text, which keeps its comments and its layout."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from ...markov.processes.system import ReactionSystem
from . import limits
from .cells import Cells, States, read_cells, read_start, start_as_table
from .reactions import read_rates
from .sbml import is_xml, translate
from .species import Species, has_species
from .toml_text import as_text, clean_name, parse

# A comment, as the time to look at is no part of a model. A remark may follow the number.
END_TIME = re.compile(r"^([ \t]*#[ \t]*until t[ \t]*=[ \t]*)(\S*)", re.MULTILINE)
GUESSED_COUNT = 100  # that a species from SBML can reach at the least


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
    model, source = parse(text)
    old = ReactionSystem.from_text(source)
    document = tomlkit.parse(source)
    layout = Species(model, cells=cells) if has_species(model) else read_cells(model, cells)
    count = len(layout.sizes)
    if count != len(old.sizes):
        document["cells"] = count
    if rates:
        section: Any = document.get("rates", {})
        wanted = read_rates(model.get("rates", {}), rates, count, old.names or ()).every
        for key in list(section):
            name = clean_name(key)
            if name in rates and wanted[name] != old.rates.get(name):
                section[key] = wanted[name]
    if start is not None and isinstance(layout, Species):
        if tuple(counts := old._state("start", start)) != old.start:
            document = _with_counts(document, dict(zip(layout.names, counts, strict=True)))
    elif start is not None and isinstance(layout, Cells):
        bare = ReactionSystem(layout.sizes, [], state_names=layout.states.names)
        numbers = bare._state("start", start)
        if not _gives(model.get("start"), numbers, layout):
            _write_start(document, numbers, layout.states)
    result = tomlkit.dumps(document)
    ReactionSystem.from_text(result)
    return result.replace("\n", "\r\n") if "\r\n" in text else result


def has_sizes(text: str) -> bool:
    """Whether the model lists the size of each cell, which fixes their number."""
    return names_species(text) or "sizes" in parse(text)[0]


def names_species(text: str) -> bool:
    return is_xml(as_text(text)) or has_species(parse(text)[0])


def as_toml(sbml: str) -> str:
    """An SBML model as a text to edit. Its sizes are guesses, as its first lines say."""
    model = translate(as_text(sbml), 1, {})
    most = max(2 * max(model["start"].values()), GUESSED_COUNT)
    sizes = dict.fromkeys(model["sizes"], min(most + 1, limits.MOST_STATES_OF_FEW))
    rules = (entry["rule"] for entry in model["reactions"])
    sizes = Species({"sizes": sizes}).enough(rules, list(model["start"].values()))
    return (
        "# Translated from SBML, which does not say how high a species counts.\n"
        "# So the sizes are guesses. Raise one if its species is reported as full.\n"
        f"sizes = {_inline(sizes)}\nstart = {_inline(model['start'])}\nreactions = [\n"
        + "".join(f"  {_inline(entry)},\n" for entry in model["reactions"])
        + f"]\n\n{tomlkit.dumps({'rates': model['rates']})}"
    )


def _inline(table: Mapping[str, Any]) -> str:
    pairs = (
        f"{tomlkit.key(key).as_string()} = {tomlkit.item(table[key]).as_string()}" for key in table
    )
    return f"{{ {', '.join(pairs)} }}"


def _with_counts(document: Any, counts: dict[str, int]) -> Any:
    """The start of named species. One at 0 is left out, unless the text has it already."""
    old, present = document.get("start"), {name: count for name, count in counts.items() if count}
    if old is None:  # at the top, it cannot fall into a section
        text = tomlkit.dumps(document)
        head = re.match(r"(?:[ \t]*#.*\n)*", text)
        assert head is not None
        return tomlkit.parse(f"{head[0]}start = {_inline(present)}\n{text[head.end() :]}")
    typed = {clean_name(key): key for key in old} if isinstance(old, dict) else {}
    if isinstance(old, list):
        for cell, count in enumerate(counts.values()):
            old[cell] = count
    elif isinstance(old, dict) and (
        present.keys() <= typed.keys() or not isinstance(old, InlineTable)
    ):
        old.update({typed.get(name, name): counts[name] for name in typed | present})
    else:
        document["start"] = tomlkit.value(_inline({n: counts[n] for n in typed | present}))
    return document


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
    model, _ = parse(text)
    (sizes, states), typed = read_cells(model), model.get("start")
    if "sizes" in model:
        raise ValueError(f"the model's 'sizes' lists {len(sizes):,} cells, which cannot be changed")
    fits = _gives(typed, list(start), Cells(sizes[:1] * len(start), states))
    form = typed if fits else start_as_table(start, states)
    try:
        return tuple(read_start(form, states, sizes[:1] * cells))
    except ValueError:
        return (*start, *[Counter(start).most_common(1)[0][0]] * cells)[:cells]


def _gives(typed: Any, start: list[int], layout: Cells) -> bool:
    try:
        return read_start(typed, layout.states, layout.sizes) == start
    except ValueError:  # there is none, or it is for another number of cells
        return False


def _write_start(document: Any, start: list[int], states: States) -> None:
    table, old = start_as_table(start, states), document.get("start")
    if isinstance(old, list):
        # tomlkit would append into a comment that follows the last entry with no comma between.
        in_the_way = bool(re.search(r"[^,\s]\s*#.*\s*\]$", tomlkit.item(old).as_string()))
        while len(old) < len(start):
            old.insert(len(old) - in_the_way, 0)
        del old[len(start) :]
        for cell, state in enumerate(start):
            old[cell] = states.as_typed(state)
    elif isinstance(old, dict) and not isinstance(old, InlineTable):  # [start], or start.all = ...
        old.update(table)
        for key in old.keys() - table.keys():
            del old[key]
    else:
        pairs = (f"{key} = {tomlkit.item(state).as_string()}" for key, state in table.items())
        if len(table) == 1:
            typed = tomlkit.item(table["all"]).as_string()
        elif "sizes" in document and len(start) <= limits.FEW_CELLS and not isinstance(old, dict):
            typed = str(start)  # it reads like the sizes
        else:
            typed = f"{{ {', '.join(pairs)} }}"
        if old is not None:
            document["start"] = tomlkit.value(typed)
        else:  # tomlkit would put a new key far down, between [rates] and the comment above it
            after = document.item("sizes" if "sizes" in document else "states").trivia
            after.trail = (after.trail or "\n") + f"{after.indent}start = {typed}\n"
