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
        groups.setdefault((place.name, place.change, place.offsets), []).append(place)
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
    shape = f"A {shape_of(table, '×', ',')}" if count > 1 else "A cell"
    cells = f" ({_some(names.cells)})" if names.cells else ""
    states = f" ({_some(names.states)})" if names.states else ""
    if len(set(table.sizes)) > 1:
        sizes = f"{_some(list(map(str, table.sizes)))} states"
    else:
        sizes = f"{table.sizes[0]:,} states{' each' * (count > 1)}"
    total = f", or {markup.pretty(markup.count(math.prod(table.sizes)))} in all" * (count > 1)
    return f"{shape}{cells} with {sizes}{states}{total}."


def shape_of(table: JumpTable, times: str, thousands: str = "") -> str:
    count, width = len(table.sizes), table.names.width
    if width == 1:
        return f"{'ring' if table.cyclic else 'chain'} of {count:{thousands}} cells"
    return f"{'closed ' * table.cyclic}strip of {count // width:{thousands}} {times} {width} cells"


def _some(words: Sequence[str]) -> str:
    return ", ".join(words if len(words) <= MOST_LISTED else [*words[:5], "…", words[-1]])


def _change(table: JumpTable, group: list[Placement]) -> str:
    """By the names of the states if it starts from only one, else by the steps."""
    change, names, starts = group[0].change, table.names, _starts(group)
    offsets, steps = group[0].offsets, [f"{k:+d}".replace("-", "−") if k else "0" for k in change]
    where = _direction(table, group)
    rates = [rate for place in group for rate in place.rates.values()]
    if names.states and all(rate.is_small for rate in rates):
        sources = {tuple(state) for rate in rates for state in np.argwhere(rate.table)[:2]}
        if len(sources) == 1:
            before = np.array(sources.pop())
            if all(0 <= state < len(names.states) for state in before + change):
                sides = ([names.states[k] for k in side] for side in (before, before + change))
                return " → ".join(map(" ".join, sides)) + where
    if names.cells and len(starts) == 1:
        cells = (names.cells[(starts[0] + k) % len(names.cells)] for k in offsets)
        named = zip(cells, steps, strict=True)
        return ", ".join(f"{cell} {step}" for cell, step in named if step != "0")
    return ", ".join(steps) + where


def _direction(table: JumpTable, group: list[Placement]) -> str:
    """The end of a change, unless its cells are simply adjacent."""
    distances, width = [k - group[0].anchor for k in group[0].offsets], table.names.width
    if distances == list(range(len(distances))):
        return " across" * (width > 1 < len(distances) <= width)
    if distances == list(range(0, width * len(distances), width)):
        return " along"
    what = "in the cells" if _starts(group) == [-group[0].anchor] else "at the distances"
    return f" {what} {_some([str(k).replace('-', '−') for k in distances])}"


def _starts(group: list[Placement]) -> list[int]:
    return sorted({start for place in group for start in place.starts})


def _places(table: JumpTable, group: list[Placement]) -> str:
    count, span = len(table.sizes), group[0].offsets[-1]
    starts = sorted({(k + place.anchor) % count for place in group for k in place.starts})
    if not starts:
        return "nowhere"
    fitting = count if table.cyclic else count - span
    if 0 < span < table.names.width:
        fitting = count // table.names.width * (table.names.width - span)
    if len(starts) == fitting > 1:
        return "everywhere"
    if table.names.cells:
        firsts = starts if len(starts) > 1 else _starts(group)
        return _some([table.names.cells[start] for start in firsts])
    runs = [list(run) for _, run in itertools.groupby(enumerate(starts), lambda x: x[1] - x[0])]
    words = [f"{run[0][1]}" + f"–{run[-1][1]}" * (len(run) > 1) for run in runs]
    return f"cell{'s' * (len(starts) > 1)} {_some(words)}"


def _rates(group: list[Placement]) -> str:
    """Over the states and places in which it can happen."""
    rates = [rate for place in group for rate in place.rates.values()]
    high = max((rate.values.max(initial=0) for rate in rates), default=0)
    low = min((rate.values.min(initial=high) for rate in rates), default=0)
    about = "" if all(isinstance(rate.given, np.ndarray) for rate in rates) else "about "
    return about + " to ".join(dict.fromkeys(f"{rate:.4g}" for rate in (low, high)))
