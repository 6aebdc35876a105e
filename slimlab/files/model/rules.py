"""The states of a cell, and rules such as 2 * -> 2 O* on them."""

import re
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

from ...core.support import validation
from ...markov.processes.reactions import MAX_WIDTH
from . import values

ARROW = re.compile(r"(?<!-)-+>|=>|[–—−]>|[→⟶⇒➔]")  # with a < before it, it goes both ways
TWO_WAY_ARROW = re.compile("[⇌⇋⇄⇆↔⟷⇔]")  # state names may hold these, so they come second
NOTHING = ("", "0", "∅", "ø", "nothing", "null", "none")
KEEP_CELLS = (
    "A rule keeps its cells: name a state for an empty cell, as in 'empty -> X'. To count "
    "molecules, give states = 64 and a change = [1] in place of the rule"
)
OWN_SIZES = "To give each cell its own size, write sizes = [2, 200] in place of cells and states"


class Rule(NamedTuple):
    before: tuple[int, ...]
    after: tuple[int, ...]
    both_ways: bool


def _names(given: list[str | int]) -> list[str]:
    names = [values.clean(str(name)) for name in given]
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
        self.has_numeric_names = any(map(values.is_whole, self.names))
        self._could_be_sizes = not self.counting and all(type(n) is int and n > 1 for n in given)

    @staticmethod
    def count(given: Any) -> int:
        """How many states a file's `states` stands for."""
        counting = isinstance(given, int | float) and not isinstance(given, bool)
        listed = isinstance(given, list) and all(type(name) in (str, int) for name in given)
        count = values.whole("states", given) if counting else len(given) if listed else 0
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

    def _side(self, text: str) -> list[int | str]:
        """The number of each cell's state, or the word that is no state."""
        found: list[int | str] = []
        rest = values.clean(text)
        while rest and len(found) <= 3 * MAX_WIDTH:  # enough to tell what is wrong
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

    def rule(self, text: str) -> Rule:
        texts = ARROW.split(text)
        both_ways = len(texts) == 1 or texts[0].endswith("<")
        if both_ways:
            texts = TWO_WAY_ARROW.split(text) if len(texts) == 1 else [texts[0][:-1], *texts[1:]]
        if len(texts) != 2:
            raise ValueError(
                "a rule needs exactly one arrow: -> from left to right, or <-> for both ways"
            )
        sides = [self._side(side) for side in texts]
        before, after = (tuple(term for term in side if isinstance(term, int)) for side in sides)
        if words := [term for side in sides for term in side if isinstance(term, str)]:
            raise self._misread(words, Rule(before, after, both_ways))
        if not before or not after:
            raise ValueError(f"a state is missing beside the arrow. {KEEP_CELLS}")
        if max(len(before), len(after)) > MAX_WIDTH:
            raise ValueError(f"the rule is on too many cells; at most {MAX_WIDTH} can react")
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
