"""A model's cells, their states, and the two places that name states: rules and the start.

There are `cells` that all have the same `states`, or `sizes` of cells that count.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from ...core.support import validation
from ...markov.processes.reactions import MAX_WIDTH
from . import limits
from .toml_text import as_whole, clean_name, is_whole

ARROW = re.compile(r"(?<!-)-+>|=>|[–—−]>|[→⟶⇒➔]")  # with a < before it, it goes both ways
TWO_WAY_ARROW = re.compile("[⇌⇋⇄⇆↔⟷⇔]")  # state names may hold these, so they come second
NOTHING = ("", "0", "∅", "ø", "nothing", "null", "none")
KEEP_CELLS = (
    "A rule keeps its cells: name a state for an empty cell, as in 'empty -> X'. To count "
    "molecules, give states = 64 and a change = [1] in place of the rule, or name the species, "
    "as in sizes = { X = 64 }"
)
FOR_MORE_CELLS = ", unless you give their places, as in distances = [0, 1, 2, 3]"
ONE_ARROW = "a rule needs exactly one arrow: -> from left to right, or <-> for both ways"
OWN_SIZES = "To give each cell its own size, write sizes = [2, 200] in place of cells and states"

LARGEST_NAME = 16  # a higher number under `states` is more likely a size
MOST_QUOTED = 8  # entries of the list in the message


class Rule(NamedTuple):
    before: tuple[int, ...]
    after: tuple[int, ...]
    both_ways: bool


def split_rule(text: str) -> tuple[list[str], bool]:
    """Its two sides, and whether it goes both ways."""
    texts = ARROW.split(text)
    both_ways = len(texts) == 1 or texts[0].endswith("<")
    if both_ways:
        texts = TWO_WAY_ARROW.split(text) if len(texts) == 1 else [texts[0][:-1], *texts[1:]]
    if len(texts) != 2:
        raise ValueError(ONE_ARROW)
    return texts, both_ways


def _names(given: list[str | int]) -> list[str]:
    names = [clean_name(str(name)) for name in given]
    for name, times in Counter(names).items():
        if not name or ARROW.search(name) or " + " in name:
            raise ValueError(
                f"the state name {name!r} must not be empty, or hold an arrow or ' + '"
            )
        if times > 1:
            raise ValueError(f"the state {name!r} is listed twice")
    return names


class States:
    """The states of a cell. Those of a cell that counts are named "0", "1" and so on.

    If the cells are `unequal`, these are the states of the largest.
    """

    def __init__(self, given: Any, unequal: bool = False) -> None:
        count = self.count(given)
        self.counting, self.unequal = not isinstance(given, list), unequal
        self.names = list(map(str, range(count))) if self.counting else _names(given)
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.has_numeric_names = any(map(is_whole, self.names))
        self._could_be_sizes = not self.counting and all(type(n) is int and n > 1 for n in given)

    @staticmethod
    def count(given: Any) -> int:
        """How many states a file's `states` stands for."""
        counting = isinstance(given, int | float) and not isinstance(given, bool)
        listed = isinstance(given, list) and all(type(name) in (str, int) for name in given)
        count = as_whole("states", given) if counting else len(given) if listed else 0
        if count < 1:
            raise ValueError(
                'states must be a list of names, such as ["*", "O", "CO"], or for cells that '
                f"count, the number of states, such as 64. {OWN_SIZES}"
            )
        return count

    def as_typed(self, state: int) -> int | str:
        return state if self.counting else self.names[state]

    def unknown(self, word: str) -> ValueError:
        if self.counting:
            cells = "the largest cell counts" if self.unequal else "the cells count"
            hint = f"{cells} from 0 to {len(self.names) - 1}"
        elif self._could_be_sizes:
            hint = f"the numbers under 'states' are the names of the states. {OWN_SIZES}"
        else:
            hint = validation.suggestion(word, self.names)
        return ValueError(f"unknown state {word!r}; {hint}")

    @cached_property
    def _term(self) -> re.Pattern[str]:
        """A state with or without a count before it. A name such as 2A or Na+ comes first."""
        longest_first = map(re.escape, sorted(self.names, key=len, reverse=True))
        names = "[0-9]+" if self.counting else "|".join(longest_first)
        count = r"(?:([1-9])(?: |(?![0-9])| ?[*×·] ?))??"
        return re.compile(rf"{count}({names}) ?(?:\+ ?(?=.)|$)")

    def _side(self, text: str, widest: int) -> list[int | str]:
        """The number of each cell's state, or the word that is no state."""
        found: list[int | str] = []
        rest = clean_name(text)
        while rest and len(found) <= 3 * widest:  # enough to tell what is wrong
            if (term := self._term.match(rest)) and term[2] in self.numbers:
                found += [self.numbers[term[2]]] * int(term[1] or 1)
                rest = rest[term.end() :]
                continue
            word, _, rest = (
                part.strip() for part in rest.partition(" + " if " + " in rest else "+")
            )
            if not word or word in self.numbers:
                raise ValueError("a state is missing beside a '+' or the arrow")
            found.append(word)
        return found

    def rule(self, text: str, widest: int = MAX_WIDTH) -> Rule:
        texts, both_ways = split_rule(text)
        sides = [self._side(side, widest) for side in texts]
        before, after = (tuple(term for term in side if isinstance(term, int)) for side in sides)
        if words := [term for side in sides for term in side if isinstance(term, str)]:
            raise self._misread(words, Rule(before, after, both_ways))
        if not before or not after:
            raise ValueError(f"a state is missing beside the arrow. {KEEP_CELLS}")
        if max(len(before), len(after)) > widest:
            more = FOR_MORE_CELLS * (widest == MAX_WIDTH)
            raise ValueError(f"the rule is on too many cells; at most {widest} can react{more}")
        if len(before) != len(after):
            raise ValueError(
                f"the sides are unequal: {len(before)} cells on the left, {len(after)} on the "
                f"right. {KEEP_CELLS}"
            )
        return Rule(before, after, both_ways)

    def _misread(self, words: list[str], rest: Rule) -> ValueError:
        """What was meant by a rule with unknown words, given the rule that is left without them."""
        folded = {name.casefold() for name in self.names}
        for word in words:
            if word.casefold().lstrip("0123456789 ") in folded or self.counting:
                return self.unknown(word)
        if len(rest.before) == len(rest.after) and rest.before != rest.after:
            return ValueError(
                f"{words[0]!r} is not one of the states. If it is a gas or a solute, leave it out, "
                f"and put its pressure or concentration into the rate: {self.spelt(rest)!r}"
            )
        if words[0].casefold() in NOTHING:
            return ValueError(f"{words[0]!r} is not one of the states. {KEEP_CELLS}")
        return self.unknown(words[0])

    def spelt(self, rule: Rule) -> str:
        sides = (" + ".join(self.names[state] for state in side) for side in rule[:2])
        return (" <-> " if rule.both_ways else " -> ").join(sides)


class Cells(NamedTuple):
    sizes: tuple[int, ...]
    states: States  # of the largest cell


def read_cells(model: dict[str, Any], count: int | None = None) -> Cells:
    """`count` overrides the model's number of cells."""
    if "sizes" in model:
        sizes = _sizes(model, count)
        limits.require_states(sizes)
        return Cells(sizes, States(max(sizes), unequal=len(set(sizes)) > 1))
    count = as_whole("cells", model["cells"] if count is None else count)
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
    sizes = tuple(as_whole(f"sizes: the size of cell {k}", n) for k, n in enumerate(given))
    if (least := min(sizes)) < 1:
        raise ValueError(
            f"sizes: the size of cell {sizes.index(least)} must be at least 1, not {least}; "
            "a cell of size n counts from 0 to n - 1"
        )
    if count is not None and as_whole("cells", count) != len(sizes):
        raise ValueError(
            f"cells={count} does not fit this model, whose 'sizes' lists {len(sizes):,} cells; "
            "leave cells= out, or change that list"
        )
    return sizes


def require_names(model: dict[str, Any]) -> None:
    """Read as names, `states = [2, 200]` would silently give every cell two states."""
    given = model.get("states")
    if not isinstance(given, list) or not given or any(type(n) is not int for n in given):
        return
    if not _look_like_sizes(given, model.get("cells", len(given))) or _used_as_names(given, model):
        return
    shown, more = given[:MOST_QUOTED], ", ..." * (len(given) > MOST_QUOTED)
    numbers, names = (", ".join(form.format(n) for n in shown) + more for form in ("{}", '"{}"'))
    once = ", and list each once" if len(set(given)) < len(given) else ""
    raise ValueError(
        f"states = [{numbers}] looks like one size for each cell, but a list under 'states' holds "
        f"names. For cells that count, write sizes = [{numbers}] in place of 'cells' and 'states'. "
        f"If the numbers are names, put them in quotes{once}: states = [{names}]"
    )


def _look_like_sizes(numbers: list[int], cells: Any) -> bool:
    """In doubt they are names, as files with such names must go on opening."""
    low, high, one_a_cell = min(numbers), max(numbers), cells == len(numbers)
    if low < 1:
        return False
    if len(set(numbers)) < len(numbers):
        return True
    steps = {b - a for a, b in pairwise(sorted(numbers))}
    if steps == {1}:  # 2, 3, 4
        return False
    if len(steps) == 1 and len(numbers) > 2:  # 2, 4, 6 are levels; 10, 20, 30 may be either
        return one_a_cell and low > 2 and high > LARGEST_NAME
    return one_a_cell + (low > 1) + (high > LARGEST_NAME) >= 2


def _used_as_names(numbers: list[int], model: dict[str, Any]) -> bool:
    """Whether a rule or the start can be read with these names."""
    states, entries = States(list(dict.fromkeys(numbers))), model.get("reactions")
    for entry in entries if isinstance(entries, list) else ():
        try:
            if isinstance(entry, dict) and "rule" in entry and states.rule(str(entry["rule"])):
                return True
        except ValueError:
            continue
    return "start" in model and _start_holds_only(model["start"], states)


def _named_places(cells: int) -> dict[str, int]:
    return {"middle": cells // 2, "first": 0, "last": cells - 1}


def read_start(given: Any, states: States, sizes: Sequence[int]) -> list[int]:
    """The state number of every cell."""
    try:
        start = _start_numbers(given, states, len(sizes))
        for cell, (state, size) in enumerate(zip(start, sizes, strict=True)):
            if not 0 <= state < size:
                raise ValueError(
                    f"cell {cell} counts from 0 to {size - 1}, so it cannot start at {state}"
                    + (f"; that takes a size of {state + 1} or more" if state > 0 else "")
                )
    except ValueError as error:
        raise ValueError(f"start: {error}") from None
    return start


def _start_holds_only(given: Any, states: States) -> bool:
    """Whether it has no other states than these, wherever it puts them."""
    listed = list(given.values()) if isinstance(given, dict) else given
    entries = listed if isinstance(listed, list) else [listed]
    try:
        return bool([_state_number(entry, states) for entry in entries])
    except ValueError:
        return False


def _start_numbers(given: Any, states: States, cells: int) -> list[int]:
    if isinstance(given, dict):
        return _start_from_table(given, states, cells)
    if not isinstance(given, list):
        return [_state_number(given, states)] * cells
    if len(given) != cells:
        table = f'{{ all = "{states.names[0]}", 0 = "{states.names[-1]}" }}'
        hint = "give one a cell" if states.unequal else f"a table such as {table} fits any number"
        raise ValueError(f"it lists {len(given):,} states, but there are {cells:,} cells; {hint}")
    return [_state_number(entry, states) for entry in given]


def _state_number(given: Any, states: States) -> int:
    """By its name; or by its number, where that cannot be mistaken for a name."""
    if not isinstance(given, str):
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise ValueError(f"a state is a name or a whole number, not {given!r}")
        given = as_whole("a state", given)
        # Among unequal cells, only its own cell can tell whether a count is too high.
        if states.unequal or (0 <= given < len(states.names) and not states.has_numeric_names):
            return int(given)
    if (name := clean_name(str(given))) not in states.numbers:
        raise states.unknown(name)
    return states.numbers[name]


def _start_from_table(table: dict[str, Any], states: States, cells: int) -> list[int]:
    named, numbered = _named_places(cells), dict[int, int]()
    for key, entry in table.items():
        if not is_whole(key):
            if key != "all" and key not in named:
                raise ValueError(
                    f"unknown place {key!r}; a place is a cell's number, all, first, middle or last"
                )
            continue
        cell, state = validation.cell_index("cell", int(key), cells), _state_number(entry, states)
        if numbered.setdefault(cell, state) != state:
            raise ValueError(f"cell {cell} is given two states")
    chosen = {
        cell: _state_number(table[key], states) for key, cell in named.items() if key in table
    }
    chosen |= numbered
    if "all" in table:
        rest = _state_number(table["all"], states)
        return [chosen.get(cell, rest) for cell in range(cells)]
    if len(chosen) < cells:
        raise ValueError(f'say what the other cells hold, as in all = "{states.names[0]}"')
    return [chosen[cell] for cell in range(cells)]


def start_as_table(start: Sequence[int], states: States) -> dict[str, int | str]:
    """The shortest table for these state numbers. Its ends and its middle move with the cells."""
    rest, cells = Counter(start).most_common(1)[0][0], len(start)
    keys = {cells // 2: "middle", cells - 1: "-1", 0: "0"}
    others = {cell: state for cell, state in enumerate(start) if state != rest}
    if others.keys() - keys.keys():
        keys = {}  # the rest of the pattern would not move along
    table = {"all": rest} | {keys.get(cell, str(cell)): state for cell, state in others.items()}
    return {key: states.as_typed(state) for key, state in table.items()}
