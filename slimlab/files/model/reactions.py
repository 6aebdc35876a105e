"""From a file's [rates] and `reactions` to the `Reaction`s that they stand for."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core.compression import RATE_ACCURACY
from ...core.support import validation
from ...core.support.backend import Floats
from ...markov.processes.reactions import MAX_WIDTH, Reaction
from . import limits
from .cells import FOR_MORE_CELLS, Rule, States
from .formulas import Formula, describe
from .toml_text import as_flag, as_number, as_table, as_whole, clean_name

MISPLACED = ("states", "sizes", "reactions", "cyclic", "start", "width")

ENTRY_KEYS = ("rule", "change", "rate", "mirror", "at", "name", "distances")
STATE_VARIABLES = "xyz"

Shape = tuple[int, ...]  # the sizes of adjacent cells


class NamedRates(NamedTuple):
    every: dict[str, float]
    free: dict[str, float]  # those that follow from no other: what a slider or an override may set


def read_rates(
    section: Any, overrides: Mapping[str, float], cells: int, species: Sequence[str] = ()
) -> NamedRates:
    if not isinstance(section, dict):
        raise ValueError("rates must be a [rates] section of lines such as adsorption = 1e8")
    given = {clean_name(name): value for name, value in section.items()}
    for name, value in overrides.items():
        if name not in given:
            raise ValueError(f"unknown rate {name!r}; {validation.suggestion(name, given)}")
        given[name] = as_number(f"the rate {name!r}", value)
    if both := [name for name in species if name in given]:
        raise ValueError(f"{both[0]!r} is both a species and a rate; rename one of them")
    known, formulas, budget = {}, {}, limits.Budget()
    names, variables = given | dict.fromkeys(species), () if species else ("d",)
    for name, value in given.items():
        try:
            if isinstance(value, str):
                formulas[name] = Formula(clean_name(value), names, variables, bool(species))
                budget.spend(operations=limits.TOKEN_COST * formulas[name].length)
                if read := formulas[name].names.intersection(species):
                    raise ValueError(
                        f"it names the species {min(read)!r}, but [rates] holds constants; write "
                        "this formula in the reaction's 'propensity'"
                    )
            else:
                known[name] = as_number("it", value)
        except ValueError as error:
            if name in MISPLACED:
                raise ValueError(
                    f"{name!r} stands under [rates]; move the [rates] section to the end"
                ) from None
            raise ValueError(f"the rate {name!r}: {error}") from None
    needs = {
        name: sorted(used for used in formulas[name].names if used in formulas) for name in formulas
    }
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(map(repr, reversed(error.args[1][-10:])))
        raise ValueError(f"the rates go round in a circle: {circle}") from None
    for name in order:
        try:
            known[name] = float(formulas[name].evaluate(known, {"d": float(cells)}))
        except ValueError as error:
            raise ValueError(f"the rate {name!r}: {error}") from None
    free = (name for name in given if name not in formulas or not formulas[name].names)
    return NamedRates(known, {name: known[name] for name in free})


def as_entry(entry: Any, keys: Sequence[str]) -> dict[str, Any]:
    for key in ("start", "cyclic"):
        if isinstance(entry, dict) and key in entry:
            raise ValueError(f"{key!r} is a key of the model; move it above the reactions")
    return as_table("a reaction", entry, keys)


def directions(entry: dict[str, Any], key: str, both_ways: bool) -> list[tuple[Any, Any]]:
    """The value under `key` and the name, for a rule's way there and perhaps for its way back."""
    values, name = entry[key], entry.get("name")
    if not both_ways:
        return [(values, name)]
    if not isinstance(values, list) or len(values) != 2:
        raise ValueError(
            f"a rule that goes both ways needs two rates, as in {key} = [there, back]; "
            "with one arrow, ->, it needs one"
        )
    names = name if isinstance(name, list) else [name, name and f"{name} (back)"]
    if len(names) != 2:
        raise ValueError("a rule that goes both ways takes one name, or a list of two")
    return list(zip(values, names, strict=True))


class Reader(Protocol):
    cells: int
    rates: Mapping[str, float]

    def reactions(self, entry: Any) -> list[Reaction]: ...


class Jump(NamedTuple):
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

    widest = MAX_WIDTH  # the most cells of a reaction

    def __init__(
        self, states: States, rates: Mapping[str, float], sizes: tuple[int, ...], cyclic: bool
    ) -> None:
        self.states, self.rates, self.sizes, self.cyclic = states, rates, sizes, cyclic
        self.cells, self.budget = len(sizes), limits.Budget()
        # So far, only rules that do not use i, on small cells that are all alike.
        self.plain = sizes[0] <= limits.PLAIN_STATES and not states.unequal

    def reactions(self, entry: Any) -> list[Reaction]:
        if isinstance(entry, dict) and "propensity" in entry:
            raise ValueError(
                "'propensity' is for named species, as in sizes = { A = 11 }; in this model, a "
                "'rate' is the whole formula"
            )
        entry = as_entry(entry, ENTRY_KEYS)
        if "rule" in entry and "change" in entry:
            raise ValueError("it has both a 'rule' and a 'change'; keep one")
        if "rule" not in entry and "change" not in entry:
            raise ValueError("it has no 'rule', and no 'change'")
        if "rate" not in entry:
            raise ValueError("it has no 'rate'")
        jumps = self._rule_jumps(entry) if "rule" in entry else [self._change_jump(entry)]
        width = len(jumps[0].change)
        if width > self.cells:
            raise ValueError(f"it is on too many cells; at most {self.cells} can react")
        mirror = as_flag("mirror", entry.get("mirror", False))
        return [each for jump in jumps for each in self._placed(jump, entry.get("at"), mirror)]

    def _rule_jumps(self, entry: dict[str, Any]) -> list[Jump]:
        before, after, both_ways = self.states.rule(str(entry["rule"]), self.widest)
        sides, ways = [(before, after), (after, before)], directions(entry, "rate", both_ways)
        return [
            Jump(
                tuple(new - old for old, new in zip(source, target, strict=True)),
                source,
                rate,
                name or self.states.spelt(Rule(source, target, both_ways=False)),
            )
            for (source, target), (rate, name) in zip(sides, ways, strict=False)
        ]

    def _change_jump(self, entry: dict[str, Any]) -> Jump:
        steps = entry["change"] if isinstance(entry["change"], list) else [entry["change"]]
        if not 1 <= len(steps) <= self.widest:
            more = FOR_MORE_CELLS * (len(steps) > self.widest == MAX_WIDTH)
            raise ValueError(f"change must have 1 to {self.widest} entries, not {len(steps)}{more}")
        change = tuple(as_whole("each entry of change", step) for step in steps)
        self.plain = False
        # The mirror image would otherwise get a name of its own.
        name = entry.get("name") or "change " + ", ".join(f"{step:+d}" for step in change)
        return Jump(change, None, entry["rate"], name)

    def _formula(self, rate: Any, width: int) -> Formula:
        if isinstance(rate, list):
            raise ValueError("a list of two rates needs a rule that goes both ways, with <->")
        if not isinstance(rate, str):
            return Formula(repr(as_number("the rate", rate)), ())
        return Formula(clean_name(rate), self.rates, (*STATE_VARIABLES[:width], "i", "d"))

    def _placed(self, jump: Jump, at: Any, mirror: bool) -> list[Reaction]:
        """One reaction for each image, and for each set of places that share their rates."""
        formula = self._formula(jump.rate, len(jump.change))
        variables = formula.names - self.rates.keys()
        by_place = "i" in variables
        self.plain &= not by_place
        groups = self._groups(at, len(jump.change), by_place)
        self._require_room(jump, groups, mirror)
        forward, reflected = {}, {}
        for shape, places in groups.items():
            # The mirror image is the same reaction on the cells in reverse order, turned back.
            sides = [side for side in (shape, shape[::-1])[: 1 + mirror] if jump.fits(side)]
            if not sides:
                continue
            cells = self._cells_at(places[0] if places else 0, len(shape))
            self._pay(jump, formula, cells, places, sides)
            own = places if by_place else [0]
            tables = {side: self._tables(jump, formula, side, own) for side in dict.fromkeys(sides)}
            if shape in tables:
                forward[shape] = tables[shape]
            if mirror and shape[::-1] in tables:
                reflected[shape] = tables[shape[::-1]].transpose(0, *range(len(shape), 0, -1))
        images = [(jump.change, forward)]
        if mirror and not _is_own_image(jump, variables, forward, reflected):
            images.append((jump.change[::-1], reflected))
        if not by_place and not self.states.unequal:
            (shape,) = groups
            return [
                Reaction(change, rates[shape][0], at, name=jump.name) for change, rates in images
            ]
        return [
            Reaction(change, table, places, name=jump.name)
            for change, rates in images
            for shape in rates
            for table, places in shared_tables(rates[shape], groups[shape])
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

    def _require_room(self, jump: Jump, groups: dict[Shape, Sequence[int]], mirror: bool) -> None:
        """A jump is left out where the cells are too small for it, but it must fit somewhere."""
        if not groups or any(jump.fits(s) or (mirror and jump.fits(s[::-1])) for s in groups):
            return
        reason = f"the cells count from 0 to {self.sizes[0] - 1}"
        if self.states.unequal:
            cells = self._cells_at(groups[max(groups)][0], len(jump.change))
            reason = ", ".join(f"cell {k} counts from 0 to {self.sizes[k] - 1}" for k in cells)
        raise ValueError(f"it can never happen: {reason}")

    def _pay(
        self,
        jump: Jump,
        formula: Formula,
        cells: list[int],
        places: Sequence[int],
        sides: list[Shape],
    ) -> None:
        """Hold the tables for these places to the limits, before any is made."""
        limits.require_states(self.sizes, min(len(cells), MAX_WIDTH), cells)
        variables = formula.names - self.rates.keys()
        count, operations = len(places) if "i" in variables else 1, 0
        for side in set(sides):
            used = (n for n, name in zip(side, STATE_VARIABLES, strict=False) if name in variables)
            worked_out = 1 if jump.before else math.prod(used)
            operations += (count * worked_out + limits.TOKEN_COST) * formula.length
        copies = count * len(sides)
        on = ", ".join(f"cell {cell} has {self.sizes[cell]:,} states" for cell in cells)
        self.budget.spend(
            tables=copies,
            rates=copies * math.prod(sides[0]),
            operations=operations,
            on=f", where {on}",
        )

    def _tables(self, jump: Jump, formula: Formula, shape: Shape, places: Sequence[int]) -> Floats:
        """The rate at each place (the first axis) in each state of the reaction's cells."""
        ranges = [[state] for state in jump.before] if jump.before else [range(n) for n in shape]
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


def shared_tables(tables: Floats, places: Sequence[int]) -> list[tuple[Floats, Sequence[int]]]:
    """Each distinct table with its places. A single table holds in all of them."""
    if len(tables) == 1:
        return [(tables[0], places)]
    sharing = defaultdict(list)
    for index, table in enumerate(tables):
        sharing[table.tobytes()].append(index)
    return [(tables[group[0]], [places[k] for k in group]) for group in sharing.values()]


def _is_own_image(
    jump: Jump, variables: set[str], forward: dict[Shape, Floats], reflected: dict[Shape, Floats]
) -> bool:
    """Such a reaction counts once. The answer should not turn on a rate that happens to be 0."""
    if jump.change != jump.change[::-1]:
        return False
    if jump.before:
        return jump.before == jump.before[::-1]
    first, last = (STATE_VARIABLES[cell] in variables for cell in (0, len(jump.change) - 1))
    return first == last and all(
        np.allclose(forward[shape], reflected[shape], rtol=RATE_ACCURACY, atol=0)
        for shape in forward
    )


def read_reactions(entries: Any, reader: Reader) -> list[Reaction]:
    if not isinstance(entries, list):
        raise ValueError('reactions must be a list, such as [{ rule = "A -> B", rate = 1 }]')
    most = min(limits.MOST_REACTIONS, limits.MOST_PLACED // reader.cells)
    if len(entries) > most:
        raise ValueError(f"too many reactions: for {reader.cells:,} cells the limit is {most:,}")
    reactions = []
    for number, entry in enumerate(entries, 1):
        # A named rate may be negative for use in formulas. Used as it is, the name is at fault.
        rate = entry.get("rate") if isinstance(entry, dict) else None
        if isinstance(rate, str) and (value := reader.rates.get(clean_name(rate), 0)) < 0:
            raise ValueError(f"the rate {rate!r} must not be negative, but is {value:g}")
        try:
            reactions += reader.reactions(entry)
        except (TypeError, ValueError) as error:
            raise ValueError(f"reaction {number}{_label(entry)}: {error}") from None
    if isinstance(reader, EntryReader) and not reader.plain:
        limits.require_small_generator(reactions, reader.sizes)
    return reactions


def _label(entry: Any) -> str:
    """What the user knows an entry by."""
    given = entry if isinstance(entry, dict) else {}
    labels = [repr(given[key]) for key in ("name", "rule") if key in given]
    labels += [f"change = {given['change']}"] if "change" in given else []
    return f" ({', '.join(labels)})" if labels else ""
