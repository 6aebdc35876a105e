"""A first look at an SBML text, for what libsbml would misread or crash on."""

import re
from xml.parsers import expat

MOST_NESTING = 100  # of elements
MOST_IN_MATH = 2_000  # elements

WHOLE, REAL = r"\s*[-+]?[0-9]+\s*", r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*"
NUMBERS = {
    "real": REAL,
    "integer": WHOLE,
    "rational": f"{WHOLE}<sep/>{WHOLE}",
    "e-notation": f"{REAL}<sep/>{WHOLE}",
}


class Screening:
    def __init__(self) -> None:
        self._parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = self._doctype, self._text
        parser.StartElementHandler, parser.EndElementHandler = self._begin, self._end
        self._depth = self._in_math = 0
        self._number: dict[str, str] | None = None  # the attributes of an open <cn>
        self._digits: list[str] = []

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ValueError(f"the model is not valid XML: {error}") from None

    def _doctype(self, *_: object) -> None:
        """Its entities could read another file, or fill the memory."""
        raise ValueError("SBML has no <!DOCTYPE>, and slimlab reads none; is this an SBML file?")

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if not self._depth:
            _require_core_sbml(name, attributes)
        self._depth += 1
        self._in_math += bool(self._in_math or name == "math")
        if self._depth > MOST_NESTING or self._in_math > MOST_IN_MATH:
            raise ValueError(
                f"line {self._parser.CurrentLineNumber}: the limits are {MOST_NESTING} nested "
                f"elements, and {MOST_IN_MATH:,} elements in one formula"
            )
        self._text(f"<{name}/>")
        if name == "cn" and self._in_math:
            self._number, self._digits = attributes, []

    def _text(self, text: str) -> None:
        if self._number is not None:
            self._digits.append(text)

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        self._depth -= 1
        self._in_math *= name != "math"
        if name == "cn" and self._number is not None:
            # libsbml stops at the first character that does not fit, and so reads 0,5 as 0.
            kind, digits = self._number.get("type", "real"), "".join(self._digits).strip()
            fits = len(digits) < 500 and re.fullmatch(NUMBERS.get(kind, REAL), digits)
            if not fits or self._number.get("base", "10") != "10":
                raise ValueError(
                    f"line {self._parser.CurrentLineNumber}: {digits[:40]!r} is no {kind} number "
                    "in base 10"
                )
            self._number = None


def _require_core_sbml(root: str, attributes: dict[str, str]) -> None:
    if root != "sbml":
        raise ValueError(f"this is XML, but not SBML: it begins with <{root}>, not <sbml>")
    for key, value in attributes.items():
        if key.endswith(":required") and value.strip() in ("true", "1"):
            raise ValueError(
                f"the model needs the SBML package {key.partition(':')[0]!r}, and slimlab reads "
                "only core SBML; export the model without it"
            )
