"""Text and HTML for notebook displays. All text is escaped here."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape
from itertools import groupby

RAISED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
EXPONENTIAL = re.compile(r"(?<![\w.])(\d(?:\.\d+)?)e([+-]\d+)\b")  # as Python prints a float
LOOKALIKES = str.maketrans(
    {"×": "x", "·": "*", "–": "-", "−": "-", "∞": "inf", "↑": "^", "↓": "v", "✓": "+", "✗": "x"}
)


def plain(text: str) -> str:
    """The nearest ASCII, for a repr. Printing anything else can raise on a Windows code page."""

    def spelled(letter: str) -> str:
        name = unicodedata.name(letter, "")
        if name.startswith("GREEK"):
            return name.split()[-1].lower()
        return "" if unicodedata.combining(letter) else ascii(letter)[1:-1]

    text = unicodedata.normalize("NFKD", re.sub(f"([{RAISED}]+)", r"^\1", text))
    return "".join(x if x.isascii() else spelled(x) for x in text.translate(LOOKALIKES))


class _Typeset(str):
    """Text that is ASCII wherever it is printed, and keeps its finer form for `pretty`."""

    fine: str


def _typeset(text: str) -> str:
    typeset = _Typeset(plain(text))
    typeset.fine = text
    return typeset


def pretty(entry: object) -> str:
    """Anything as text for HTML or a plot; a `count` with its raised digits."""
    return entry.fine if isinstance(entry, _Typeset) else str(entry)


def power_of_ten(exponent: int) -> str:
    raised = str(exponent).translate(str.maketrans("-0123456789", RAISED))
    return {-1: "0.1", 0: "1", 1: "10"}.get(exponent, "10" + raised)


def count(number: int) -> str:
    """A count of any size, even one that no float can hold."""
    if number < 10**7:
        return f"{number:,}"
    exponent = math.floor(math.log10(number))
    mantissa = round(number / 10**exponent, 1)
    if mantissa >= 10:
        mantissa, exponent = 1, exponent + 1
    power = power_of_ten(exponent)
    return _typeset(power if mantissa == 1 else f"{mantissa}·{power}")


def numbers_in(text: str) -> str:
    """The text with its numbers in one form: 2.5e-07 as 2.5·10⁻⁷, and 3% as 3 %."""

    def raised(number: re.Match[str]) -> str:
        mantissa, exponent = number[1], int(number[2])
        if abs(exponent) <= 3:
            return f"{Decimal(number[0]):f}"
        return f"{mantissa}·" * (mantissa != "1") + power_of_ten(exponent)

    return re.sub(r"(?<=\d) ?%", "\N{NO-BREAK SPACE}%", EXPONENTIAL.sub(raised, text))


def within(value: float, relative_error: float, most: int = 8) -> str:
    """Its last digit is the first that the error may change."""
    if not (value and math.isfinite(value)):
        return f"{value:g}"
    error = abs(value) * (max(relative_error, 1e-16) if relative_error < 1 else 1)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error) + 0.5) + 1
    text = f"{value:.{min(max(digits, 1), most) - 1}e}"
    return f"{Decimal(text):f}" if 1e-4 <= abs(value) < 1e7 else text


def runs(values: Iterable[int], most: int = 12) -> str:
    """A long list in short: 1, 30, 30, 30, 1 becomes '1, 30 (x3), 1'."""
    groups = [(value, len(list(group))) for value, group in groupby(values)]
    parts = [f"{value} (×{length})" if length > 1 else str(value) for value, length in groups]
    if len(parts) > most:
        parts = [*parts[: most // 2], "…", *parts[-most // 2 :]]
    return _typeset(", ".join(parts))


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(pretty(x))}</{tag}>" for x in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
