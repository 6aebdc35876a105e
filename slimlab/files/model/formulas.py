"""Rates as formulas: arithmetic in a fixed grammar. No text ever reaches Python's own parser.

::

    comparison = sum [ relation sum [ relation sum ] ]
    relation   = "<" | "<=" | ">" | ">=" | "==" | "!="
    sum        = product { ("+" | "-") product }
    product    = signed { ("*" | "/" | "%") signed }
    signed     = ("+" | "-") signed | atom [ ("^" | "**") signed ]
    atom       = number | name | 'any name' | function "(" comparison { "," comparison } ")"
               | "(" comparison ")"

All arithmetic is in floats, so no formula takes longer than its length. NaN marks the states in
which a step has no value, and only `if` can discard it.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...core.support import validation
from ...core.support.backend import Array

MOST_CHARACTERS = 500
MOST_NESTING = 30  # of brackets, signs and powers
LONGEST_NAME = 8  # in tokens: how far to look for a named rate such as k-1 inside a formula
SAFE_NUMERATOR = 1e100  # divided by an overflow, at most this gives 0 to 200 digits

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
COMPARISONS: dict[str, Callable[..., Array]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
UNARY: dict[str, Callable[..., Array]] = {
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
}
ARGUMENTS = dict.fromkeys(UNARY, 1) | {"pow": 2, "if": 3, "min": None, "max": None}
OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "pow": np.power,
    "negative": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    **COMPARISONS,
    **UNARY,
}
SPELLINGS = {"**": "^", "×": "*", "·": "*", "⋅": "*", "÷": "/", "−": "-", "–": "-"}
SPELLINGS |= {"≤": "<=", "≥": ">=", "≠": "!="}
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<name>[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*)"
    r"|(?P<quoted>'[^']+')"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)


class Step(NamedTuple):
    """An operation on its operands. Each is a number, a name or another step."""

    operation: str
    operands: tuple[Node, ...]


Node = float | str | Step


class Formula:
    """A parsed formula. `names` are the named rates and variables that it uses.

    `rates` and `variables` are the names that it may use. A text that is exactly the name of a
    rate means that rate, whatever it looks like. In a model `of_species`, their names are given
    among the `rates`, as they too can be any text.
    """

    def __init__(
        self,
        text: str,
        rates: Collection[str],
        variables: Collection[str] = (),
        of_species: bool = False,
    ) -> None:
        self.text = text
        if text in rates:
            self.root: Node = text
            self.names, self.length = {text}, 1
            return
        parser = _Parser(text, rates, variables, of_species)
        self.root, self.names, self.length = parser.whole(), parser.used, len(parser.tokens)

    def evaluate(self, rates: Mapping[str, float], variables: Mapping[str, Array]) -> Array:
        """The finite value for every combination of the variables, whose arrays broadcast."""
        values = {name: rates[name] if name in rates else variables[name] for name in self.names}
        with np.errstate(all="ignore"):
            result = np.asarray(self._value(values, ""))
            if not np.isfinite(result).all():
                # Go through the first bad state alone, where the step at fault raises.
                shape = np.broadcast_shapes(*map(np.shape, values.values()))
                first = np.unravel_index(
                    np.isfinite(np.broadcast_to(result, shape)).argmin(), shape
                )
                point = {name: np.broadcast_to(values[name], shape)[first] for name in values}
                where = describe({name: point[name] for name in sorted(point) if name not in rates})
                self._value(point, where)
                raise ValueError(f"the formula {self.text!r} is too large for a number{where}")
        return result

    def evaluate_or_nan(self, rates: Mapping[str, float], variables: Mapping[str, Array]) -> Array:
        """As `evaluate`, but NaN or infinite where that would raise."""
        with np.errstate(all="ignore"):
            return np.asarray(_value_or_nan(self.root, {**rates, **variables}))

    def _value(self, values: Mapping[str, Array], where: str) -> Array:
        try:
            return _value(self.root, values)
        except ArithmeticError as error:
            guard = "; if(condition, value, otherwise) can leave that state out" if where else ""
            raise ValueError(f"the formula {self.text!r} {error}{where}{guard}") from None


def describe(point: Mapping[str, Any]) -> str:
    """The end of a message that names the values of the variables."""
    values = ", ".join(f"{name} = {value:g}" for name, value in point.items())
    return f" at {values}" if values else ""


def _value(node: Node, values: Mapping[str, Array]) -> Array:
    if not isinstance(node, Step):
        return values[node] if isinstance(node, str) else node
    if node.operation == "if":
        condition = _value(node.operands[0], values)
        if not np.ndim(condition):
            return _value(node.operands[1 if condition else 2], values)
        branches = [_value_or_nan(branch, values) for branch in node.operands[1:]]
        return np.where(np.isnan(condition), np.nan, np.where(condition, *branches))
    operands = [_value(operand, values) for operand in node.operands]
    result = OPERATIONS[node.operation](*operands) * 1.0
    if all(map(_finite, (result, *operands))):
        return result
    for cause, undefined in _faults(node.operation, operands, result):
        if result.ndim:
            result = np.where(undefined, np.nan, result)
        elif undefined:
            raise ArithmeticError(cause)
    return result


def _value_or_nan(node: Node, values: Mapping[str, Array]) -> Array:
    try:
        return _value(node, values)
    except ArithmeticError:
        return np.nan


def _finite(value: Array) -> bool:
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())


def _faults(operation: str, operands: list[Array], result: Array) -> list[tuple[str, Array]]:
    """Why, and where, a step has no value.

    An overflow is kept as infinity through the steps that cannot bring it back into range, so
    that 1 / (1 + exp(1000)) is 0 and min(1, exp(1000)) is 1.
    """
    first, last = operands[0], operands[-1]
    overflow = reduce(np.logical_or, map(np.isinf, operands))
    faults = []
    if operation in ("/", "%"):
        faults.append(("divides by zero", last == 0))
    if operation == "pow":
        faults.append(("divides by zero", (first == 0) & (last < 0)))
    if operation in ("log", "ln", "log10", "log2"):
        faults.append(("takes the logarithm of a number that is not positive", first <= 0))
    if operation in ("sqrt", "pow"):
        faults.append(("takes a root of a negative number", np.isnan(result) & (first < 0)))
    if operation == "/":
        overflow = overflow & (np.abs(first) > SAFE_NUMERATOR)
    elif operation in COMPARISONS:
        overflow = np.isinf(first) & np.isinf(last)
    elif operation in ("+", "-", "negative", "min", "max"):
        overflow = False
    unknown = reduce(np.logical_or, map(np.isnan, (result, *operands)))
    return [*faults, ("is too large for a number", overflow | unknown)]


class _Parser:
    """Recursive descent, with methods named as in the grammar."""

    def __init__(
        self, text: str, rates: Collection[str], variables: Collection[str], of_species: bool
    ) -> None:
        # SBML has long names, so with species the limit counts each as one.
        length = len(TOKEN.findall(text)) if of_species else len(text)
        if length > MOST_CHARACTERS:
            parts = "names, numbers and signs" if of_species else "characters"
            raise ValueError(
                f"the formula has {length:,} {parts}, and the limit is {MOST_CHARACTERS}"
            )
        self.text, self.rates, self.variables = text, rates, variables
        self.kind = "rate or species" if of_species else "rate"
        self.tokens = list(TOKEN.finditer(text))
        self.words = [SPELLINGS.get(token[0], token[0]) for token in self.tokens] + [""]
        self.position = self.depth = self.chains = 0
        self.used: set[str] = set()

    def whole(self) -> Node:
        self._refuse_hidden_names()
        node = self.comparison()
        self._expect("")
        return node

    def comparison(self) -> Node:
        node = self.sum()
        if not (operation := self._take(*COMPARISONS)):
            return node
        chains, middle = self.chains, self.sum()
        node = Step(operation, (node, middle))
        if operation := self._take(*COMPARISONS):
            # The middle is worked out twice, so nested chains would double the work at each level.
            if self.chains > chains:
                raise self._error("a chain such as 0 < x < 5 cannot stand in the middle of another")
            node, self.chains = Step("*", (node, Step(operation, (middle, self.sum())))), chains + 1
        return node

    def sum(self) -> Node:
        node = self.product()
        while operation := self._take("+", "-"):
            node = Step(operation, (node, self.product()))
        return node

    def product(self) -> Node:
        node = self.signed()
        while operation := self._take("*", "/", "%"):
            node = Step(operation, (node, self.signed()))
        return node

    def signed(self) -> Node:
        if self.depth > MOST_NESTING:
            raise self._error(f"it is nested too deeply; the limit is {MOST_NESTING} levels")
        self.depth += 1
        if sign := self._take("+", "-"):
            node = self.signed() if sign == "+" else Step("negative", (self.signed(),))
        else:
            node = self.atom()
            if self._take("^"):
                node = Step("pow", (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self._take("("):
            node = self.comparison()
            self._expect(")")
            return node
        word = self.words[self.position]
        kind = self.tokens[self.position].lastgroup if word else "symbol"
        if kind == "symbol":
            raise self._unexpected("a number or a name is missing")
        self.position += 1
        if kind == "number":
            if math.isinf(number := float(word.replace("−", "-"))):
                raise self._error(f"{word} is too large for a number")
            return number
        if word in ARGUMENTS and self._take("("):
            return self._call(word)
        return self._name(word.strip("'"))

    def _call(self, function: str) -> Node:
        operands = [self.comparison()]
        while self._take(","):
            operands.append(self.comparison())
        self._expect(")")
        if len(operands) != (ARGUMENTS[function] or max(len(operands), 2)):
            count = ARGUMENTS[function] or "2 or more"
            raise self._error(f"{function} takes {count} argument(s), not {len(operands)}")
        if ARGUMENTS[function]:
            return Step(function, tuple(operands))
        return reduce(lambda so_far, operand: Step(function, (so_far, operand)), operands)

    def _name(self, name: str) -> Node:
        if name in self.rates or name in self.variables:
            self.used.add(name)
            return name
        if name in CONSTANTS:
            return CONSTANTS[name]
        following = self.words[self.position]
        if following == "(":
            hint = validation.suggestion(name, ARGUMENTS)
            raise self._error(f"unknown rate or function {name!r}; {hint}")
        if name in ARGUMENTS:
            hint = f"the function needs brackets, as in {name}(2)"
        elif (following == "." and self.kind == "rate") or name == "math":
            hint = "a formula is arithmetic, not Python: it has exp(x), but no attributes"
        elif name in ("x", "y", "z", "i") and self.kind == "rate":
            hint = (
                "x, y and z are the states of a reaction's first, second and third cell, and i is "
                f"its place, so there is no {name} here"
            )
        elif name == "t":
            hint = "a file has no time; for rates that change, give evolve a function of it"
        else:
            # The whole text may be a misspelt name with spaces in it.
            spaced = all(token.lastgroup != "symbol" for token in self.tokens)
            name = self.text if spaced else name
            hint = validation.suggestion(name, self.rates) if self.rates else "give it in [rates]"
        if name == self.text:
            raise ValueError(f"unknown {self.kind} {name!r}; {hint}")
        raise self._error(f"unknown {self.kind} {name!r}; {hint}")

    def _refuse_hidden_names(self) -> None:
        """With rates named k and k-1, nobody can tell what 2*k-1 means."""
        for position, first in enumerate(self.tokens):
            for last in self.tokens[position + 1 : position + LONGEST_NAME]:
                if (name := self.text[first.start() : last.end()]) in self.rates:
                    raise self._error(
                        f"{name} is the name of a {self.kind}; inside a formula, write it as "
                        f"'{name}'. If arithmetic is meant, space it differently"
                    )

    def _take(self, *words: str) -> str:
        word = self.words[self.position]
        if word not in words:
            return ""
        self.position += 1
        return word

    def _expect(self, word: str) -> None:
        found = self.words[self.position]
        if found != word:
            raise self._unexpected(
                "a bracket is left open" if not found else "an operator is missing, such as *,"
            )
        self.position += 1

    def _unexpected(self, missing: str) -> ValueError:
        word, before = self.words[self.position], self.words[self.position - 1]
        after = self.words[self.position + 1] if word else ""
        if not word:
            problem = f"{missing} at the end"
        elif word == "," and before[-1:].isdigit() and after[:1].isdigit():
            problem = "it has a decimal comma; write it with a point, as in 0.5"
        elif word in SUPERSCRIPTS:
            problem = "write a power with ^, as in x^2"
        elif word == "=":
            problem = "write == to compare"
        elif word in ("and", "or", "not", "&", "|", "if", "?"):
            problem = "a comparison is 1 or 0, so multiply for 'and', or use if(condition, a, b)"
        elif word == ")" and not self.depth:
            problem = "a bracket is closed that was not opened"
        elif word in COMPARISONS and missing.startswith("an operator"):
            problem = "at most two comparisons can be chained"
        elif self.tokens[self.position].lastgroup == "symbol" and word not in (*OPERATIONS, *"()^"):
            problem = f"{word!r} has no meaning here; a formula is arithmetic, not Python"
        else:
            problem = f"{missing} before {word!r}"
        return self._error(problem)

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"in the formula {self.text!r}, {problem}")
