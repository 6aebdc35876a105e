"""A system's reactions as a table for a notebook."""

import itertools
import math
from collections.abc import Sequence
from html import escape

import numpy as np

from ...core.generator import JumpTable, Placement
from ...core.support import markup

MOST_ROWS, MOST_LISTED = 40, 8


def summary_html(table: JumpTable) -> str:
    """Reactions that have the same name and change share a row."""
    groups: dict[object, list[Placement]] = {}
    for place in table.placements:
        groups.setdefault((place.name, place.change), []).append(place)
    rows = [
        (group[0].name, _change(table, group), _places(table, group), _rates(group))
        for group in itertools.islice(groups.values(), MOST_ROWS)
    ]
    if len(groups) > MOST_ROWS:
        rows.append((f"and {len(groups) - MOST_ROWS:,} more", "", "", ""))
    reactions = markup.table(("reaction", "change", "at", "rate"), rows) if rows else ""
    return f"<p>{escape(lattice_of(table))}</p>{reactions}"


def lattice_of(table: JumpTable) -> str:
    """In a few sentences."""
    count, names = len(table.sizes), table.names
    shape = f"A {'ring' if table.cyclic else 'chain'} of {count:,} cells" if count > 1 else "A cell"
    cells = f" ({_some(names.cells)})" if names.cells else ""
    states = f" ({_some(names.states)})" if names.states else ""
    if len(set(table.sizes)) > 1:
        sizes = f"{_some(list(map(str, table.sizes)))} states"
    else:
        sizes = f"{table.sizes[0]:,} states{' each' * (count > 1)}"
    total = f", or {markup.pretty(markup.count(math.prod(table.sizes)))} in all" * (count > 1)
    return f"{shape}{cells} with {sizes}{states}{total}."


def _some(words: Sequence[str]) -> str:
    return ", ".join(words if len(words) <= MOST_LISTED else [*words[:5], "…", words[-1]])


def _change(table: JumpTable, group: list[Placement]) -> str:
    """By the names of the states if it starts from only one, else by the steps."""
    change, names, starts = group[0].change, table.names, _starts(group)
    if names.states:
        tables = (rates for place in group for rates in place.rates.values())
        sources = {tuple(state) for rates in tables for state in np.argwhere(rates)[:2]}
        if len(sources) == 1:
            before = np.array(sources.pop())
            if all(0 <= state < len(names.states) for state in before + change):
                sides = ([names.states[k] for k in side] for side in (before, before + change))
                return " → ".join(map(" ".join, sides))
    steps = [f"{step:+d}".replace("-", "−") if step else "0" for step in change]
    if names.cells and len(starts) == 1:
        cells = (names.cells[(starts[0] + k) % len(names.cells)] for k in range(len(steps)))
        steps = [f"{cell} {step}" for cell, step in zip(cells, steps, strict=True) if step != "0"]
    return ", ".join(steps)


def _starts(group: list[Placement]) -> list[int]:
    return sorted({start for place in group for start in place.starts})


def _places(table: JumpTable, group: list[Placement]) -> str:
    """The first cell of each place."""
    starts, count = _starts(group), len(table.sizes)
    if not starts:
        return "nowhere"
    if len(starts) == (count if table.cyclic else count + 1 - len(group[0].change)) > 1:
        return "everywhere"
    if table.names.cells:
        return _some([table.names.cells[start] for start in starts])
    spans = [list(span) for _, span in itertools.groupby(enumerate(starts), lambda x: x[1] - x[0])]
    words = [f"{span[0][1]}" + f"–{span[-1][1]}" * (len(span) > 1) for span in spans]
    return f"cell{'s' * (len(starts) > 1)} {_some(words)}"


def _rates(group: list[Placement]) -> str:
    """Over the states and places in which it can happen."""
    tables = [rates for place in group for rates in place.rates.values()]
    high = max((rates.max() for rates in tables), default=0)
    low = min((rates.min(where=rates > 0, initial=high) for rates in tables), default=0)
    return " to ".join(dict.fromkeys(f"{rate:.4g}" for rate in (low, high)))
