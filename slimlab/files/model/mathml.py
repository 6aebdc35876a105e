"""The mathematics of an SBML file, written out as the formulas of a model file."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

lazy import libsbml

MOST_NODES = 200_000  # in all formulas, once their functions are written out
MOST_DEPTH = 200
LONGEST = 100_000  # characters of one formula

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a text binds

SIGNS = {"plus": ("+", SUM, 0), "times": ("*", PRODUCT, 1)}
RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
SAME = ("exp", "ln", "abs", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
FORMS = {(name, 1): name + "({})" for name in SAME} | {
    ("ceiling", 1): "ceil({})",
    ("root", 2): "pow({1}, 1 / ({0}))",
    ("log", 2): "(ln({1}) / ln({0}))",
    ("not", 1): "if({}, 0, 1)",
    ("implies", 2): "if({}, if({}, 1, 0), 1)",
}


class Text(NamedTuple):
    text: str
    level: int = ATOM

    def within(self, level: int) -> str:
        """In brackets, if it binds less tightly than that."""
        return self.text if self.level >= level else f"({self.text})"


type Symbols = Callable[[str], Text]


def number(value: float) -> Text:
    if not math.isfinite(value):
        raise ValueError(f"it holds the number {value}, which must be finite")
    return Text(repr(value).removesuffix(".0"), ATOM if value > 0 else SUM)


def product(first: Text, sign: str, second: Text) -> Text:
    return Text(f"{first.within(PRODUCT)} {sign} {second.within(POWER)}", PRODUCT)


class Writer:
    """For all formulas of one file, whose `functions` are its definitions by their ids."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self.functions, self._nodes, self._depth = functions, 0, 0

    def write(self, node: Any, symbols: Symbols) -> Text:
        if node is None or node.isUnknown():
            raise ValueError("its math is missing")
        self._nodes, self._depth = self._nodes + 1, self._depth + 1
        if self._depth > MOST_DEPTH:
            raise ValueError("its math is nested too deeply, or is defined by itself")
        written = self._written(node, symbols)
        if self._nodes > MOST_NODES or len(written.text) > LONGEST:
            raise ValueError("its math is too long, once the functions in it are written out")
        self._depth -= 1
        return written

    def _written(self, node: Any, symbols: Symbols) -> Text:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return symbols(node.getName())
        if kind == libsbml.AST_NAME_TIME:
            raise ValueError("it depends on time, which a model file cannot")
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ValueError("it has a delay, but a master equation knows only the present state")
        if node.isNumber() or node.isConstant():
            exact = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}
            return number(exact.get(kind, node.getValue()))
        parts = [self.write(child, symbols) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._called(node.getName(), parts)
        return _applied(_operations().get(kind, node.getName()), parts)

    def _called(self, name: str, parts: list[Text]) -> Text:
        if (function := self.functions.get(name)) is None:
            raise ValueError(f"the function {name!r} is not defined")
        if function.getNumArguments() != len(parts):
            raise ValueError(
                f"{name} takes {function.getNumArguments()} argument(s), not {len(parts)}"
            )
        values = {function.getArgument(k).getName(): part for k, part in enumerate(parts)}

        def argument(symbol: str) -> Text:
            if symbol not in values:
                raise ValueError(f"{symbol!r} is no argument of the function {name!r}")
            return values[symbol]

        return self.write(function.getBody(), argument)


@cache
def _operations() -> dict[int, str]:
    """By libsbml's numbers. A node's own name can mislead: in Level 1, "log" is the natural one."""
    pattern = re.compile("AST_(?:FUNCTION_|LOGICAL_|RELATIONAL_)?([A-Z_]+)")
    found = filter(None, map(pattern.fullmatch, dir(libsbml)))
    return {getattr(libsbml, name[0]): name[1].lower() for name in found}


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _applied(operation: str, parts: list[Text]) -> Text:
    texts = [part.text for part in parts]
    match operation, parts:
        case "plus" | "times", []:
            return number(SIGNS[operation][2])
        case "plus" | "times" | "min" | "max", [only]:
            return only
        case "plus" | "times", _:
            sign, level, _ = SIGNS[operation]
            return Text(f" {sign} ".join(part.within(level) for part in parts), level)
        case "minus", [only]:
            return Text(f"-{only.within(PRODUCT)}", SUM)
        case "minus", [first, second]:
            return Text(f"{first.text} - {second.within(PRODUCT)}", SUM)
        case "divide", [first, second]:
            return product(first, "/", second)
        case "power", [first, second]:
            return Text(f"{first.within(ATOM)}^{second.within(ATOM)}", POWER)
        case "min" | "max", [_, *_]:
            return Text(f"{operation}({', '.join(texts)})")
        case "and" | "or" | "xor", _:
            count = " + ".join(f"({text} != 0)" for text in texts) or "0"
            test = {"and": f"== {len(texts)}", "or": "> 0", "xor": "% 2"}[operation]
            return Text(f"(({count}) {test})")
        case "piecewise", _:
            # Without an `otherwise`, it has no value where no condition holds.
            written = texts[-1] if len(texts) % 2 else "0 / 0"
            for value, condition in reversed(list(zip(texts[::2], texts[1::2], strict=False))):
                written = f"if({condition}, {value}, {written})"
            return Text(written)
        case _, [_, _, *_] if operation in RELATIONS:
            tests = (f"({a} {RELATIONS[operation]} {b})" for a, b in pairwise(texts))
            return Text(" * ".join(tests), PRODUCT)
    if (operation, len(parts)) not in FORMS:
        raise ValueError(f"slimlab's formulas have no {operation!r} of {len(parts)} argument(s)")
    return Text(FORMS[operation, len(parts)].format(*texts))
