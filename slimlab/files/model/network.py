"""From the reactions of named species to `Reaction`s, by mass action or by a whole formula."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import binom

from ...core.support.backend import Array
from ...markov.processes.propensities import OnArrays
from ...markov.processes.reactions import TABLE_OF_DICT, Reaction
from . import limits
from .cells import split_rule
from .formulas import Formula, describe
from .reactions import as_entry, directions
from .species import Side, Species, spelt
from .toml_text import as_number, clean_name

ENTRY_KEYS = ("rule", "rate", "propensity", "name")
LATTICE_KEYS = ("change", "at", "mirror")
MOST_TRIED = 2**14  # states in which a formula is tried when it is read


class MassAction:
    """A constant, times the number of ways to choose the reactants."""

    def __init__(self, constant: float, species: list[str], reactants: Side) -> None:
        self.constant, self.orders = constant, [reactants.get(name, 0) for name in species]

    def __call__(self, *counts: Array) -> Array:
        pairs = zip(counts, self.orders, strict=True)
        ways = (binom(count, order) if order > 1 else count for count, order in pairs if order)
        return math.prod(ways, start=self.constant)


class Propensity:
    """A formula of counts. Where reactants are lacking it need not have a value, and is then 0."""

    def __init__(
        self, formula: Formula, rates: Mapping[str, float], species: list[str], reactants: Side
    ) -> None:
        self.formula, self.species, self.reactants = formula, species, reactants
        self.rates = {name: rates[name] for name in formula.names & rates.keys()}

    def __call__(self, *counts: Array) -> Array:
        state = {name: count * 1.0 for name, count in zip(self.species, counts, strict=True)}
        values = self.formula.evaluate_or_nan(self.rates, state)
        if (is_rate := np.isfinite(values) & (values >= 0)).all():
            return values
        enough = (state[name] >= self.reactants.get(name, 0) for name in self.species)
        if (is_wrong := reduce(np.logical_and, enough, ~is_rate)).any():
            first, read = is_wrong.argmax(), [name for name in state if name in self.formula.names]
            point = {key: np.broadcast_to(state[key], is_wrong.shape).flat[first] for key in read}
            alone = {key: np.array([count]) for key, count in point.items()}
            value = self.formula.evaluate(self.rates, alone).item()  # raises if there is none
            raise ValueError(
                f"the propensity must not be negative, but is {value:g}{describe(point)}"
                + "; smaller sizes may leave that state out, or max(0, ...) cuts it off"
                * bool(point)
            )
        return np.where(is_rate, values, 0.0)


class NetworkReader:
    """Reads the entries of one model of named species."""

    def __init__(self, species: Species, rates: Mapping[str, float]) -> None:
        self.species, self.rates, self.budget = species, rates, limits.Budget()
        self.cells, self._names = len(species.names), dict.fromkeys([*rates, *species.names])
        self._cell_of = {name: cell for cell, name in enumerate(species.names)}

    def reactions(self, entry: Any) -> list[Reaction]:
        for key in LATTICE_KEYS:
            if isinstance(entry, dict) and key in entry:
                raise ValueError(
                    f"{key!r} is for a lattice; named species react by a rule such as 'A + B -> C'"
                )
        entry = as_entry(entry, ENTRY_KEYS)
        if not isinstance(entry.get("rule"), str):
            raise ValueError('it needs a rule in quotes, such as rule = "A + B -> C"')
        if ("rate" in entry) == ("propensity" in entry):
            raise ValueError(
                "it needs either a 'rate', which is a constant of mass action, or a 'propensity', "
                "which is a whole formula" + ", but not both" * ("rate" in entry)
            )
        texts, both_ways = split_rule(entry["rule"])
        left, right = map(self.species.side, texts)
        if not left and not right:
            raise ValueError("the rule names no species")
        key = "rate" if "rate" in entry else "propensity"
        sides = (left, right), (right, left)
        return [
            self._reaction(reactants, products, key, value, name)
            for (reactants, products), (value, name) in zip(
                sides, directions(entry, key, both_ways), strict=False
            )
        ]

    def _reaction(
        self, reactants: Side, products: Side, key: str, value: Any, name: Any
    ) -> Reaction:
        formula, sizes = self._formula(key, value), self.species.sizes
        for each, count in (*reactants.items(), *products.items()):
            if count >= sizes[each]:
                raise ValueError(
                    f"it can never happen: {each!r} counts from 0 to {sizes[each] - 1}; that takes "
                    f"a size of {count + 1} or more"
                )
        read = formula.names & sizes.keys()
        steps = {
            each: products.get(each, 0) - reactants.get(each, 0) for each in reactants | products
        }
        changed = {each for each in steps if steps[each]} or set(steps)
        used = set(reactants) if key == "rate" else read
        species = sorted(changed | used, key=self._cell_of.__getitem__)
        propensity: MassAction | Propensity
        if key == "rate":
            propensity = MassAction(self._constant(formula, read), species, reactants)
        else:
            propensity = Propensity(formula, self.rates, species, reactants)
        if (entries := math.prod(sizes[each] for each in used)) <= TABLE_OF_DICT:
            self.budget.spend(rates=entries, operations=entries * formula.length)
        self._try(propensity, [sizes[each] for each in species], formula.length)
        reads = [place for place, each in enumerate(species) if each in used]
        change = {self._cell_of[each]: steps.get(each, 0) for each in species}
        name = name or f"{spelt(reactants)} -> {spelt(products)}".strip()
        reaction = Reaction(change, OnArrays(propensity, reads), at=0, name=name)
        reaction._of_species = True
        return reaction

    def _formula(self, key: str, value: Any) -> Formula:
        if isinstance(value, list):
            raise ValueError(f"a list under {key!r} needs a rule that goes both ways, with <->")
        text = clean_name(value) if isinstance(value, str) else repr(as_number(f"the {key}", value))
        return Formula(text, self._names, of_species=True)

    def _constant(self, formula: Formula, species: set[str]) -> float:
        if species:
            raise ValueError(
                f"the rate names the species {min(species)!r}, but a 'rate' is a constant of mass "
                "action, which slimlab multiplies by the counts of the reactants. For a whole "
                f'formula, write propensity = "{formula.text}"'
            )
        if (constant := float(formula.evaluate(self.rates, {}))) < 0:
            raise ValueError(f"the rate must not be negative, but is {constant:g}")
        return constant

    def _try(self, propensity: MassAction | Propensity, sizes: list[int], length: int) -> None:
        """Show a mistake early. Of many states, those that are left out are checked when used."""
        if len(sizes) > limits.MOST_IN_A_REACTION:
            raise ValueError(
                f"it changes or reads {len(sizes)} species, and the limit is "
                f"{limits.MOST_IN_A_REACTION}"
            )
        most = int(MOST_TRIED ** (1 / len(sizes)))
        counts = [np.linspace(n - 1, 0, min(n, most)).round()[::-1] for n in sizes]
        self.budget.spend(operations=(limits.TOKEN_COST + math.prod(map(len, counts))) * length)
        with np.errstate(all="ignore"):
            if not np.isfinite(propensity(*np.ix_(*counts))).all():
                raise ValueError("its propensity is too large for a number")
