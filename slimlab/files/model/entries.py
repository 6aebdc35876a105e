"""From one entry of a file's `reactions` to the `Reaction`s that it stands for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...processes.reactions import MAX_WIDTH, Reaction
from ...support import validation
from ...support.backend import Floats
from ...trains.compression import RATE_ACCURACY
from . import limits, values
from .formulas import Formula, describe
from .rules import Rule, States

KEYS = ("rule", "change", "rate", "mirror", "at", "name")
STATE_VARIABLES = "xyz"


class Move(NamedTuple):
    """One direction of an entry. A rule fires only in the state `before`, a change in any."""

    change: tuple[int, ...]
    before: tuple[int, ...] | None
    rate: Any
    name: str


class EntryReader:
    """Reads the entries of one model, and keeps count of what they cost."""

    def __init__(
        self, states: States, rates: Mapping[str, float], cells: int, cyclic: bool
    ) -> None:
        self.states, self.rates, self.cells, self.cyclic = states, rates, cells, cyclic
        self.size, self.budget = len(states.names), limits.Budget()
        self.plain = self.size <= limits.PLAIN_STATES  # so far, only rules that do not use i

    def reactions(self, entry: Any) -> list[Reaction]:
        for key in ("start", "cyclic"):
            if isinstance(entry, dict) and key in entry:
                raise ValueError(f"{key!r} is a key of the model; move it above the reactions")
        entry = values.table("a reaction", entry, KEYS)
        if "rule" in entry and "change" in entry:
            raise ValueError("it has both a 'rule' and a 'change'; keep one")
        if "rule" not in entry and "change" not in entry:
            raise ValueError("it has no 'rule', and no 'change'")
        if "rate" not in entry:
            raise ValueError("it has no 'rate'")
        moves = self._rule_moves(entry) if "rule" in entry else [self._change_move(entry)]
        width = len(moves[0].change)
        if width > self.cells:
            raise ValueError(f"it is on too many cells; at most {self.cells} can react")
        limits.require_states(self.size, self.cells, width)
        mirror = values.flag("mirror", entry.get("mirror", False))
        return [each for move in moves for each in self._placed(move, entry.get("at"), mirror)]

    def _rule_moves(self, entry: dict[str, Any]) -> list[Move]:
        before, after, both_ways = self.states.rule(str(entry["rule"]))
        sides, rates, names = [(before, after)], [entry["rate"]], [entry.get("name")]
        if both_ways:
            sides, rates, name = [(before, after), (after, before)], rates[0], names[0]
            if not isinstance(rates, list) or len(rates) != 2:
                raise ValueError(
                    "a rule that goes both ways needs two rates, as in rate = [there, back]; "
                    "with one arrow, ->, it needs one"
                )
            names = name if isinstance(name, list) else [name, name and f"{name} (back)"]
            if len(names) != 2:
                raise ValueError("a rule that goes both ways takes one name, or a list of two")
        return [
            Move(
                tuple(new - old for old, new in zip(source, target, strict=True)),
                source,
                rate,
                name or self.states.spelt(Rule(source, target, both_ways=False)),
            )
            for (source, target), rate, name in zip(sides, rates, names, strict=True)
        ]

    def _change_move(self, entry: dict[str, Any]) -> Move:
        steps = entry["change"] if isinstance(entry["change"], list) else [entry["change"]]
        if not 1 <= len(steps) <= MAX_WIDTH:
            raise ValueError(f"change must have 1 to {MAX_WIDTH} entries, not {len(steps)}")
        change = tuple(values.whole("each entry of change", step) for step in steps)
        if max(map(abs, change)) >= max(self.size, 2):
            raise ValueError(f"it can never happen: the cells count from 0 to {self.size - 1}")
        self.plain = False
        # The mirror image would otherwise get a name of its own.
        name = entry.get("name") or Reaction(change, 0).name
        return Move(change, None, entry["rate"], name)

    def _formula(self, rate: Any, width: int) -> Formula:
        if isinstance(rate, list):
            raise ValueError("a list of two rates needs a rule that goes both ways, with <->")
        if not isinstance(rate, str):
            return Formula(repr(values.number("the rate", rate)), ())
        return Formula(values.clean(rate), self.rates, (*STATE_VARIABLES[:width], "i", "d"))

    def _placed(self, move: Move, at: Any, mirror: bool) -> list[Reaction]:
        """One reaction for each image, and for each set of places that share their rates."""
        width = len(move.change)
        formula = self._formula(move.rate, width)
        variables = {name for name in formula.names if name not in self.rates}
        places = self._places(at, width) if "i" in variables else None
        self.plain &= places is None
        count, states = 1 if places is None else len(places), self.size**width
        worked_out = 1 if move.before else self.size ** len(variables & set(STATE_VARIABLES))
        copies = count * (1 + mirror)
        operations = (count * worked_out + limits.TOKEN_COST) * formula.length
        self.budget.spend(tables=copies, rates=copies * states, operations=operations)
        tables = self._tables(move, formula, [0] if places is None else places)
        images = [(move.change, tables)]
        if mirror:
            reflected = tables.transpose(0, *range(width, 0, -1))
            if not _is_own_image(move, variables, tables, reflected):
                images.append((move.change[::-1], reflected))
        if places is None:
            return [Reaction(change, rates[0], at, name=move.name) for change, rates in images]
        reactions = []
        for change, rates in images:
            sharing = defaultdict(list)
            for index, table in enumerate(rates):
                sharing[table.tobytes()].append(index)
            reactions += [
                Reaction(change, rates[group[0]], [places[k] for k in group], name=move.name)
                for group in sharing.values()
            ]
        return reactions

    def _places(self, at: Any, width: int) -> Sequence[int]:
        if at is None:
            return range(self.cells if self.cyclic else self.cells - width + 1)
        listed = at if isinstance(at, list) else [at]
        return sorted({validation.cell_index("at", cell, self.cells) for cell in listed})

    def _tables(self, move: Move, formula: Formula, places: Sequence[int]) -> Floats:
        """The rate at each place (the first axis) in each state of the move's cells."""
        width = len(move.change)
        ranges = [[state] for state in move.before] if move.before else [range(self.size)] * width
        axes = np.ix_(places, *ranges)
        grid = dict(zip(("i", *STATE_VARIABLES), (axis * 1.0 for axis in axes), strict=False))
        rates = formula.evaluate(self.rates, grid | {"d": float(self.cells)})
        if (rates < 0).any():
            rates, *points = np.broadcast_arrays(rates, *grid.values())
            first = (rates < 0).argmax()
            used = formula.names - self.rates.keys()
            point = {
                name: axis.flat[first]
                for name, axis in zip(grid, points, strict=True)
                if name in used
            }
            raise ValueError(
                f"the rate must not be negative, but is {rates.flat[first]:g}{describe(point)}"
                + ("; max(0, ...) cuts it off" if point else "")
            )
        tables = np.zeros((len(places), *[self.size] * width))
        tables[(slice(None), *(slice(span[0], span[-1] + 1) for span in ranges))] = rates
        return tables


def _is_own_image(move: Move, variables: set[str], tables: Floats, reflected: Floats) -> bool:
    """Such a move counts once. The answer should not turn on a rate that happens to be 0."""
    if move.change != move.change[::-1]:
        return False
    if move.before:
        return move.before == move.before[::-1]
    first, last = (STATE_VARIABLES[cell] in variables for cell in (0, len(move.change) - 1))
    return first == last and np.allclose(tables, reflected, rtol=RATE_ACCURACY, atol=0)
