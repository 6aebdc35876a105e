"""From SBML to the tables of a model file with named species.

What would change the process and has no place in such a model is refused by name.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

lazy import libsbml

from ...core.support import validation
from . import mathml
from .formulas import Formula
from .mathml import Text
from .reactions import read_rates
from .screening import Screening
from .species import Side, Sizes, spelt

COUNTS = ("", "item", "dimensionless")  # the units of an amount


def is_xml(text: str) -> bool:
    """No TOML begins like this."""
    return text.lstrip().startswith("<")


def translate(text: str, sizes: Sizes | None, rates: Mapping[str, float]) -> dict[str, Any]:
    """With these rates in place of the file's. A fixed species is a rate, unless it has a size."""
    document = _document(text)  # its parts live only as long as it does
    model = document.getModel()
    _require_only_reactions(model)
    network = _Network(model, sizes if isinstance(sizes, Mapping) else {})
    reactions = [entry for each in model.getListOfReactions() if (entry := network.entry(each))]
    start = network.start(rates)
    if sizes is not None and not isinstance(sizes, Mapping):
        sizes = dict.fromkeys(start, sizes)
    given = {
        validation.choice("species", name, list(start)): n for name, n in (sizes or {}).items()
    }
    if missing := [name for name in start if name not in given]:
        example = ", ".join(f'"{name}": {max(2 * start[name], 100) + 1}' for name in missing[:12])
        raise ValueError(
            "an SBML file does not say how high its species count. Give each its number of states, "
            f"as in sizes={{{example}{', ...' * (len(missing) > 12)}}}, or one number for all"
        )
    return {
        "sizes": {name: given[name] for name in start},
        "start": start,
        "reactions": reactions,
        "rates": network.rates | dict(rates),
    }


def _document(text: str) -> Any:
    # The text is decoded already, whatever encoding it declares.
    head = re.match(r"\s*(<\?xml\s[^>]*\?>)?", text)
    assert head is not None
    text = (
        '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * head[0].count("\n") + text[head.end() :]
    )
    Screening().run(text)
    try:
        document = libsbml.readSBMLFromString(text)
    except ImportError as error:
        raise ImportError(
            "reading SBML needs the extra `sbml`, which `pip install python-libsbml` installs"
        ) from error
    for index in range(document.getNumErrors()):
        if (found := document.getError(index)).isError() or found.isFatal():
            # The last line is about this file, and those before it quote the standard.
            detail = found.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else f": {detail}"
            raise ValueError(
                f"line {found.getLine()} is not valid SBML: {found.getShortMessage()}{detail}"
            )
    if document.getModel() is None:
        raise ValueError("the SBML file holds no model")
    return document


def _require_only_reactions(model: Any) -> None:
    found = [_called("an event", event.getId()) for event in model.getListOfEvents()]
    for rule in model.getListOfRules():
        kind = "a rate" if rule.isRate() else "an assignment" if rule.isAssignment() else ""
        found.append(f"{kind} rule for {rule.getVariable()!r}" if kind else "an algebraic rule")
    found += ["a constraint"] * bool(model.getNumConstraints())
    if any(part.isSetConversionFactor() for part in (model, *model.getListOfSpecies())):
        found.append("a conversion factor")
    if found:
        more = f", and {len(found) - 4} more" * (len(found) > 4)
        raise ValueError(
            f"the model has {', '.join(found[:4])}{more}; slimlab reads only SBML in which "
            "reactions alone change the species"
        )


def _called(kind: str, name: str) -> str:
    return f"{kind} {name!r}" if name else kind


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None


class _Network:
    """`rates` collects the constants that the formulas use, each as a number or a formula."""

    def __init__(self, model: Any, sized: Mapping[str, int]) -> None:
        self.model, self.rates = model, dict[str, float | str]()
        parts = (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        )
        self.parts = {part.getId(): part for part in parts}
        self.assigned = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        functions = model.getListOfFunctionDefinitions()
        for names in (
            [part.getId() for part in (*parts, *functions)],
            [each.getSymbol() for each in model.getListOfInitialAssignments()],
        ):
            if twice := [name for name, times in Counter(names).items() if times > 1]:
                raise ValueError(f"{twice[0]!r} is defined twice")
        if others := self.assigned.keys() - self.parts.keys():
            raise ValueError(
                f"an initial assignment sets {min(others)!r}, which is no species, parameter or "
                "compartment"
            )
        self.writer = mathml.Writer({each.getId(): each for each in functions})
        self.counted = {
            species.getId(): species
            for species in model.getListOfSpecies()
            if species.getId() in sized
            or not (species.getBoundaryCondition() or species.getConstant())
        }
        if not self.counted:
            raise ValueError("the model has no species that reactions can change")
        self._require_counts("the reactions' extent", model.getExtentUnits())
        for name, species in self.counted.items():
            self._require_counts(
                repr(name), species.getSubstanceUnits() or model.getSubstanceUnits()
            )

    def _require_counts(self, what: str, units: str) -> None:
        """Moles would be read as molecules. Before Level 3, "substance" is the default unit."""
        units = units or "substance" * (self.model.getLevel() < 3)
        if (definition := self.model.getUnitDefinition(units)) is None:
            is_count = units in (*COUNTS, "substance")
        else:
            is_count = all(
                (unit.isItem() or unit.isDimensionless())
                and (unit.getScale(), unit.getMultiplier(), unit.getExponent()) == (0, 1, 1)
                for unit in definition.getListOfUnits()
            )
        if not is_count:
            raise ValueError(
                f"{what} has the unit {units!r}, but slimlab counts molecules; convert the model "
                "to counts, and give it the unit 'item'"
            )

    def entry(self, reaction: Any) -> dict[str, str] | None:
        """None if it changes only fixed species."""
        with _about(f"reaction {reaction.getId()!r}"):
            if reaction.isSetFast() and reaction.getFast():
                raise ValueError("it is marked as fast, and so has no rate; give it one")
            if (law := reaction.getKineticLaw()) is None:
                raise ValueError("it has no kinetic law")
            if law.isSetSubstanceUnits():
                self._require_counts("its kinetic law", law.getSubstanceUnits())
            sides = (
                self._side(reaction.getListOfReactants()),
                self._side(reaction.getListOfProducts()),
            )
            if not any(sides):
                return None
            own = {each.getId(): each for each in law.getListOfParameters()}
            own |= {each.getId(): each for each in law.getListOfLocalParameters()}
            formula = self.writer.write(
                law.getMath(),
                lambda name: self._local(reaction, own[name]) if name in own else self._now(name),
            )
            if reaction.getReversible() and _may_be_net(formula.text, sides[0]):
                raise ValueError(
                    "it is reversible, so its kinetic law may be the difference of two rates, and "
                    "the noise depends on both. Split it into two reactions, or if it goes only "
                    'one way, mark it reversible="false"'
                )
        rule = " -> ".join(map(spelt, sides)).strip()
        return {"rule": rule, "propensity": formula.text, "name": reaction.getId()}

    def _side(self, references: Any) -> Side:
        side = Counter[str]()
        for reference in references:
            species = self.model.getSpecies(name := reference.getSpecies())
            if species is None:
                raise ValueError(f"{name!r} is not one of the species")
            if species.getBoundaryCondition():
                continue
            if species.getConstant():
                raise ValueError(f"it changes {name!r}, which is constant and no boundary species")
            if reference.isSetStoichiometryMath():
                raise ValueError(f"the stoichiometry of {name!r} is a formula; give a whole number")
            count = reference.getStoichiometry() / (reference.getDenominator() or math.nan)
            if not count.is_integer() or count < 0:
                given = "is missing" if math.isnan(count) else f"is {count:g}"
                raise ValueError(f"the stoichiometry of {name!r} {given}; give a whole number")
            side[name] += int(count)
        return dict(+side)

    def _local(self, reaction: Any, parameter: Any) -> Text:
        name = f"{reaction.getId()}.{parameter.getId()}"  # no id has a dot
        self.rates[name] = _value_of(parameter)
        return Text(f"'{name}'")

    def _now(self, name: str) -> Text:
        """What an id stands for in a kinetic law."""
        if name not in self.counted:
            return self._at_first(name)
        return self._as_symbol(self.counted[name], Text(name))

    def _at_first(self, name: str) -> Text:
        """What it stands for at time 0. A constant keeps its name, and so becomes a rate."""
        if (part := self.parts.get(name)) is None:
            raise ValueError(f"{name!r} is no species, parameter or compartment")
        if name in self.counted:
            return self._defined(part)
        if name not in self.rates:
            self.rates[name] = ""  # so that a circle ends here, and `read_rates` names it
            is_number = name not in self.assigned and not isinstance(part, libsbml.Species)
            self.rates[name] = _value_of(part) if is_number else self._defined(part).text
        return Text(name)

    def _defined(self, part: Any) -> Text:
        if part.getId() in self.assigned:
            return self.writer.write(self.assigned[part.getId()].getMath(), self._at_first)
        if part.isSetInitialConcentration() and self._is_concentration(part):
            return mathml.number(part.getInitialConcentration())
        return self._as_symbol(part, self._amount(part))

    def _is_concentration(self, species: Any) -> bool:
        """Whether that is what its id stands for in a formula."""
        home = self.model.getCompartment(species.getCompartment())
        is_a_point = home is not None and home.getSpatialDimensionsAsDouble() == 0
        return not (species.getHasOnlySubstanceUnits() or is_a_point)

    def _as_symbol(self, species: Any, amount: Text) -> Text:
        if not self._is_concentration(species):
            return amount
        return mathml.product(amount, "/", self._at_first(species.getCompartment()))

    def _amount(self, species: Any) -> Text:
        if species.getId() in self.assigned:
            value, by_volume = self._defined(species), self._is_concentration(species)
        elif species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise ValueError(f"{species.getId()!r} has an initial amount and a concentration too")
        elif species.isSetInitialAmount():
            value, by_volume = mathml.number(species.getInitialAmount()), False
        elif species.isSetInitialConcentration():
            value, by_volume = mathml.number(species.getInitialConcentration()), True
        else:
            raise ValueError(f"the species {species.getId()!r} has no initial amount")
        if by_volume:
            return mathml.product(value, "*", self._at_first(species.getCompartment()))
        return value

    def start(self, overrides: Mapping[str, float]) -> dict[str, int]:
        texts, start = {}, dict[str, int]()
        for name, species in self.counted.items():
            with _about(f"the start of {name!r}"):
                texts[name] = self._amount(species).text
        known = read_rates(self.rates, overrides, len(texts), list(texts)).every
        for name, text in texts.items():
            with _about(f"the start of {name!r}"):
                amount = float(Formula(text, known, of_species=True).evaluate(known, {}))
                if not math.isclose(amount, start.setdefault(name, round(amount))):
                    raise ValueError(
                        f"it is {amount:.10g}, but slimlab counts molecules, so it must be whole"
                    )
        return start


def _value_of(part: Any) -> float:
    is_compartment = isinstance(part, libsbml.Compartment)
    if not (part.isSetSize() or part.isSetVolume() if is_compartment else part.isSetValue()):
        raise ValueError(f"{part.getId()!r} has no {'size' if is_compartment else 'value'}")
    return validation.finite(
        repr(part.getId()), part.getSize() if is_compartment else part.getValue()
    )


def _may_be_net(formula: str, reactants: Side) -> bool:
    """Whether it subtracts, other than in the A - 1 that counts pairs of a reactant."""
    for name, taken in re.findall(r"\((\w+) - ([0-9]+)\)", formula):
        if int(taken) < reactants.get(name, 0):
            formula = formula.replace(f"({name} - {taken})", "")
    return "-" in re.sub(r"(?<![\w.])[0-9.]+e-[0-9]+", "", formula)  # 1e-05 is a number
