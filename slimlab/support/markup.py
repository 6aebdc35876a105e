"""Text and HTML for notebook displays. All text is escaped here."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby


def power_of_ten(exponent: int) -> str:
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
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
    return power if mantissa == 1 else f"{mantissa}·{power}"


def runs(values: Iterable[int], most: int = 12) -> str:
    """A long list in short: 1, 30, 30, 30, 1 becomes '1, 30 (×3), 1'."""
    groups = [(value, len(list(group))) for value, group in groupby(values)]
    parts = [f"{value} (×{length})" if length > 1 else str(value) for value, length in groups]
    if len(parts) > most:
        parts = [*parts[: most // 2], "…", *parts[-most // 2 :]]
    return ", ".join(parts)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
