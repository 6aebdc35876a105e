"""From one entry of a file's `reactions` to the `Reaction`s that it stands for."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.compression import RATE_ACCURACY
from ...core.support import validation
from ...core.support.backend import Floats
from ...markov.processes.reactions import MAX_WIDTH, Reaction
from . import limits, values
from .formulas import Formula, describe
from .rules import Rule, States

KEYS = ("rule", "change", "rate", "mirror", "at", "name")
STATE_VARIABLES = "xyz"

Shape = tuple[int, ...]  # the sizes of adjacent cells


class Move(NamedTuple):
    """One direction of an entry. A rule fires only in the state `before`, a change in any."""

    change: tuple[int, ...]
    before: tuple[int, ...] | None
    rate: Any
    name: str

    def fits(self, shape: Shape) -> bool:
        """Whether cells of these sizes have the states that it needs."""
        if self.before is None:
            return all(abs(step) < max(n, 2) for step, n in zip(self.change, shape, strict=True))
        cells = zip(self.before, self.change, shape, strict=True)
        return all(max(state, state + step) < n for state, step, n in cells)


class EntryReader:
    """Reads the entries of one model, and keeps count of what they cost."""

    def __init__(
        self, states: States, rates: Mapping[str, float], sizes: tuple[int, ...], cyclic: bool
    ) -> None:
        self.states, self.rates, self.sizes, self.cyclic = states, rates, sizes, cyclic
        self.cells, self.budget = len(sizes), limits.Budget()
        # So far, only rules that do not use i, on small cells that are all alike.
        self.plain = sizes[0] <= limits.PLAIN_STATES and not states.unequal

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
        formula = self._formula(move.rate, len(move.change))
        variables = {name for name in formula.names if name not in self.rates}
        by_place = "i" in variables
        self.plain &= not by_place
        groups = self._groups(at, len(move.change), by_place)
        self._require_room(move, groups, mirror)
        forward, reflected = {}, {}
        for shape, places in groups.items():
            # The mirror image is the move itself on the cells in reverse order, turned back.
            sides = [side for side in (shape, shape[::-1])[: 1 + mirror] if move.fits(side)]
            if not sides:
                continue
            self._pay(move, formula, shape, places, sides)
            own = places if by_place else [0]
            tables = {side: self._tables(move, formula, side, own) for side in dict.fromkeys(sides)}
            if shape in tables:
                forward[shape] = tables[shape]
            if mirror and shape[::-1] in tables:
                reflected[shape] = tables[shape[::-1]].transpose(0, *range(len(shape), 0, -1))
        images = [(move.change, forward)]
        if mirror and not _is_own_image(move, variables, forward, reflected):
            images.append((move.change[::-1], reflected))
        if not by_place and not self.states.unequal:
            (shape,) = groups
            return [
                Reaction(change, rates[shape][0], at, name=move.name) for change, rates in images
            ]
        return [
            Reaction(change, table, places, name=move.name)
            for change, rates in images
            for shape in rates
            for table, places in _shared(rates[shape], groups[shape])
        ]

    def _groups(self, at: Any, width: int, by_place: bool) -> dict[Shape, Sequence[int]]:
        """A reaction's places, by the sizes of its cells there. One may stand for all alike."""
        if not self.states.unequal:
            return {self.sizes[:width]: self._places(at, width) if by_place else [0]}
        groups, wrapped = defaultdict(list), self.sizes + self.sizes[:width]
        for place in self._places(at, width):
            groups[wrapped[place : place + width]].append(place)
        return dict(groups)

    def _places(self, at: Any, width: int) -> Sequence[int]:
        every = range(self.cells if self.cyclic else self.cells - width + 1)
        if at is None:
            return every
        listed = at if isinstance(at, list) else [at]
        places = sorted({validation.cell_index("at", cell, self.cells) for cell in listed})
        if places and places[-1] not in every:
            raise ValueError(
                f"at = {places[-1]} is the first of {width} cells, "
                f"but the chain ends with cell {self.cells - 1}"
            )
        return places

    def _cells_at(self, place: int, width: int) -> list[int]:
        return [(place + k) % self.cells for k in range(width)]

    def _require_room(self, move: Move, groups: dict[Shape, Sequence[int]], mirror: bool) -> None:
        """A move is left out where the cells are too small for it, but it must fit somewhere."""
        if not groups or any(move.fits(s) or (mirror and move.fits(s[::-1])) for s in groups):
            return
        reason = f"the cells count from 0 to {self.sizes[0] - 1}"
        if self.states.unequal:
            cells = self._cells_at(groups[max(groups)][0], len(move.change))
            reason = ", ".join(f"cell {k} counts from 0 to {self.sizes[k] - 1}" for k in cells)
        raise ValueError(f"it can never happen: {reason}")

    def _pay(
        self, move: Move, formula: Formula, shape: Shape, places: Sequence[int], sides: list[Shape]
    ) -> None:
        """Hold the tables for these places to the limits, before any is made."""
        cells = self._cells_at(places[0] if places else 0, len(shape))
        limits.require_states(self.sizes, len(shape), cells)
        variables = {name for name in formula.names if name not in self.rates}
        count, operations = len(places) if "i" in variables else 1, 0
        for side in set(sides):
            used = (n for n, name in zip(side, STATE_VARIABLES, strict=False) if name in variables)
            worked_out = 1 if move.before else math.prod(used)
            operations += (count * worked_out + limits.TOKEN_COST) * formula.length
        copies = count * len(sides)
        on = ", ".join(f"cell {cell} has {self.sizes[cell]:,} states" for cell in cells)
        self.budget.spend(
            tables=copies,
            rates=copies * math.prod(shape),
            operations=operations,
            on=f", where {on}",
        )

    def _tables(self, move: Move, formula: Formula, shape: Shape, places: Sequence[int]) -> Floats:
        """The rate at each place (the first axis) in each state of the move's cells."""
        ranges = [[state] for state in move.before] if move.before else [range(n) for n in shape]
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
        tables = np.zeros((len(places), *shape))
        tables[(slice(None), *(slice(span[0], span[-1] + 1) for span in ranges))] = rates
        return tables


def _shared(tables: Floats, places: Sequence[int]) -> list[tuple[Floats, Sequence[int]]]:
    """Each distinct table with its places. A single table holds in all of them."""
    if len(tables) == 1:
        return [(tables[0], places)]
    sharing = defaultdict(list)
    for index, table in enumerate(tables):
        sharing[table.tobytes()].append(index)
    return [(tables[group[0]], [places[k] for k in group]) for group in sharing.values()]


def _is_own_image(
    move: Move, variables: set[str], forward: dict[Shape, Floats], reflected: dict[Shape, Floats]
) -> bool:
    """Such a move counts once. The answer should not turn on a rate that happens to be 0."""
    if move.change != move.change[::-1]:
        return False
    if move.before:
        return move.before == move.before[::-1]
    first, last = (STATE_VARIABLES[cell] in variables for cell in (0, len(move.change) - 1))
    return first == last and all(
        np.allclose(forward[shape], reflected[shape], rtol=RATE_ACCURACY, atol=0)
        for shape in forward
    )
