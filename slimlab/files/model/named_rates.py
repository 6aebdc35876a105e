"""The [rates] section: numbers, and formulas of one another."""

import graphlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...core.support import validation
from . import limits, values
from .formulas import Formula

MISPLACED = ("states", "sizes", "reactions", "cyclic", "start")


class NamedRates(NamedTuple):
    every: dict[str, float]
    free: dict[str, float]  # those that follow from no other: what a slider or an override may set


def read(section: Any, overrides: Mapping[str, float], cells: int) -> NamedRates:
    if not isinstance(section, dict):
        raise ValueError("rates must be a [rates] section of lines such as adsorption = 1e8")
    given = {values.clean(name): value for name, value in section.items()}
    for name, value in overrides.items():
        if name not in given:
            raise ValueError(f"unknown rate {name!r}; {validation.suggestion(name, given)}")
        given[name] = values.number(f"the rate {name!r}", value)
    known, formulas, budget = {}, {}, limits.Budget()
    for name, value in given.items():
        try:
            if isinstance(value, str):
                formulas[name] = Formula(values.clean(value), given, ("d",))
                budget.spend(operations=limits.TOKEN_COST * formulas[name].length)
            else:
                known[name] = values.number("it", value)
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
