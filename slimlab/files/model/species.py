"""Named species: their sizes, their start, and the two sides of a rule.

Each species is a cell that counts its molecules.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
lazy from scipy.optimize import linprog

from ...core.support import validation
from ...core.support.backend import Array
from . import limits
from .cells import ARROW, NOTHING, ONE_ARROW, TWO_WAY_ARROW, split_rule
from .toml_text import as_whole, clean_name

type Sizes = int | Mapping[str, int]  # one for all species, or some by name
type Side = dict[str, int]  # how many molecules of each species

OWN_KEYS = ("cells", "states", "cyclic", "width")  # of a lattice
MOST_BOUNDED = 62  # species; the states of more could not be listed at any sizes


def has_species(model: Mapping[str, Any]) -> bool:
    return isinstance(model.get("sizes"), dict)


class Species:
    """`sizes` overrides those of the model, and so may `cells`, if it changes nothing."""

    def __init__(
        self, model: Mapping[str, Any], sizes: Sizes | None = None, cells: int | None = None
    ) -> None:
        if key := next((key for key in OWN_KEYS if model.get(key, False) is not False), None):
            raise ValueError(f"{key!r} is for a lattice, but 'sizes' names species; delete {key!r}")
        given = _by_name("sizes", model["sizes"])
        if not 1 <= len(given) <= limits.MOST_SPECIES:
            raise ValueError(
                f"sizes must name from 1 to {limits.MOST_SPECIES:,} species, as in "
                f"{{ A = 11, B = 101 }}, not {len(given):,}"
            )
        if cells is not None and cells != len(given):
            raise ValueError(f"cells={cells} does not fit a model of species; leave cells= out")
        self.names = tuple(map(_checked_name, given))
        if isinstance(sizes, Mapping):
            given |= {validation.choice("species", name, self.names): sizes[name] for name in sizes}
        elif sizes is not None:
            given = dict.fromkeys(given, sizes)
        self.sizes = {name: _checked_size(name, size) for name, size in given.items()}
        # A name such as 2A or Na+ comes before a count or a plus.
        names = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        count = r"(?:([1-9][0-9]{0,8})(?: ?[*×·] ?| |(?![0-9])))??"
        self._term = re.compile(rf"{count}({names}) ?(?:\+ ?(?=.)|$)")

    def start(self, given: Any) -> list[int]:
        """The count of each species. One that a table leaves out starts at 0."""
        if isinstance(given, dict):
            counts = _by_name("start", given)
        elif not isinstance(given, list):
            counts = dict.fromkeys(self.names, given)
        elif len(given) == len(self.names):
            counts = dict(zip(self.names, given, strict=True))
        else:
            raise ValueError(
                f"start lists {len(given)} counts for {len(self.names)} species; give them by "
                f"name, as in start = {{ {self.names[0]} = 1 }}"
            )
        for name, count in counts.items():
            size = self.sizes[validation.choice("species in start:", name, self.names)]
            if not 0 <= as_whole(f"start: the count of {name!r}", count) < size:
                raise ValueError(
                    f"start: {name!r} counts from 0 to {size - 1}, so it cannot start at {count}"
                    + (f"; that takes a size of {count + 1} or more" if count > 0 else "")
                )
        return [int(counts.get(name, 0)) for name in self.names]

    def side(self, text: str) -> Side:
        text, found, position = clean_name(text), Counter[str](), 0
        if text.casefold() in NOTHING and text not in self.sizes:
            return {}
        if TWO_WAY_ARROW.search(text):
            raise ValueError(ONE_ARROW)
        while position < len(text):
            if not (term := self._term.match(text, position)):
                raise self._misread(text[position:])
            found[term[2]] += int(term[1] or 1)
            position = term.end()
        return dict(found)

    def enough(self, rules: Iterable[str], start: Sequence[int]) -> dict[str, int]:
        """The sizes, but no larger than the conserved totals of this start can fill."""
        if len(self.names) > MOST_BOUNDED:
            return self.sizes
        changes: list[Array] = [np.zeros(len(start))]
        largest = np.zeros(len(start))
        for texts, both_ways in map(split_rule, rules):
            sides = np.array(
                [[side.get(k, 0) for k in self.names] for side in map(self.side, texts)]
            )
            changes += [sides[1] - sides[0], sides[0] - sides[1]][: 1 + both_ways]
            largest = np.maximum(largest, sides.max(axis=0))  # or the rule would be refused
        matrix, sizes = np.array(changes, float).T, dict(self.sizes)
        for name, row, first, least in zip(self.names, matrix, start, largest, strict=True):
            # The most that any numbers of firings can add, while no count falls below 0.
            if (found := linprog(-row, -matrix, start)).success:
                sizes[name] = min(sizes[name], int(max(first - found.fun + 1e-6, least)) + 1)
        return sizes

    def _misread(self, rest: str) -> ValueError:
        word = rest.partition(" + " if " + " in rest else "+")[0].strip()
        if not word or word.rstrip("+ ") in self.sizes:
            return ValueError("a species is missing beside a '+'")
        count, name = re.split(r"(?<=[0-9]) ?[*×·]? ?(?![0-9.,/])|^(?![-0-9.])|$", word, maxsplit=1)
        if name in self.sizes:
            return ValueError(f"the count of {name!r} must be a whole number above 0, not {count}")
        if " " in word and all(part in self.sizes for part in word.split()):
            return ValueError(f"a '+' is missing in {word!r}")
        return ValueError(
            f"unknown species {name or word!r}; {validation.suggestion(name or word, self.names)} "
            "(each species needs an entry in 'sizes')"
        )


def spelt(side: Side) -> str:
    return " + ".join(f"{count} {name}" if count != 1 else name for name, count in side.items())


def _by_name(key: str, table: dict[str, Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in table.items():
        if name in ("start", "reactions", "rates") and isinstance(value, dict | list):
            raise ValueError(f"{name!r} stands under [{key}]; move it above that section")
        if isinstance(value, dict) and value:  # TOML reads DNA.D = 3 as a table
            raise ValueError(f'{key}: a name with a dot needs quotes: "{name}.{next(iter(value))}"')
        if clean_name(name) in entries:
            raise ValueError(f"{key}: the species {name!r} is listed twice")
        entries[clean_name(name)] = value
    return entries


def _checked_name(name: str) -> str:
    if re.fullmatch(r"[-+0-9. ]*", name):
        raise ValueError(
            f"sizes: {name!r} is no name for a species; cells without names have their sizes in a "
            "list, such as [2, 200]"
        )
    if ARROW.search(name) or TWO_WAY_ARROW.search(name) or " + " in name:
        raise ValueError(f"sizes: the name {name!r} must not hold an arrow or ' + '")
    return name


def _checked_size(name: str, given: Any) -> int:
    size = as_whole(f"sizes: the size of {name!r}", given)
    if not 1 <= size <= limits.MOST_STATES_OF_FEW:
        raise ValueError(
            f"sizes: the size of {name!r} must be from 1 to the limit of "
            f"{limits.MOST_STATES_OF_FEW:,}, not {size:,}; "
            "a species of size n counts from 0 to n - 1"
        )
    return size
