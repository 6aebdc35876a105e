"""Whether numbers under `states` are names, or sizes typed under the wrong key."""

from itertools import pairwise
from typing import Any

from . import start
from .rules import States

LARGE = 16  # few states are named by a higher number
MOST_QUOTED = 8  # entries of the list in the message


def require_names(model: dict[str, Any]) -> None:
    """Read as names, `states = [2, 200]` would silently give every cell two states."""
    given = model.get("states")
    if not isinstance(given, list) or not given or any(type(n) is not int for n in given):
        return
    if not _look_like_sizes(given, model.get("cells", len(given))) or _used_as_names(given, model):
        return
    shown, more = given[:MOST_QUOTED], ", ..." * (len(given) > MOST_QUOTED)
    numbers, names = (", ".join(form.format(n) for n in shown) + more for form in ("{}", '"{}"'))
    once = ", and list each once" if len(set(given)) < len(given) else ""
    raise ValueError(
        f"states = [{numbers}] looks like one size for each cell, but a list under 'states' holds "
        f"names. For cells that count, write sizes = [{numbers}] in place of 'cells' and 'states'. "
        f"If the numbers are names, put them in quotes{once}: states = [{names}]"
    )


def _look_like_sizes(numbers: list[int], cells: Any) -> bool:
    """In doubt they are names, as files with such names must go on opening."""
    low, high, one_a_cell = min(numbers), max(numbers), cells == len(numbers)
    if low < 1:
        return False
    if len(set(numbers)) < len(numbers):
        return True
    steps = {b - a for a, b in pairwise(sorted(numbers))}
    if steps == {1}:  # 2, 3, 4
        return False
    if len(steps) == 1 and len(numbers) > 2:  # 2, 4, 6 are levels; 10, 20, 30 may be either
        return one_a_cell and low > 2 and high > LARGE
    return one_a_cell + (low > 1) + (high > LARGE) >= 2


def _used_as_names(numbers: list[int], model: dict[str, Any]) -> bool:
    """Whether a rule or the start can be read with these names."""
    states, entries = States(list(dict.fromkeys(numbers))), model.get("reactions")
    for entry in entries if isinstance(entries, list) else ():
        try:
            if isinstance(entry, dict) and "rule" in entry and states.rule(str(entry["rule"])):
                return True
        except ValueError:
            continue
    return "start" in model and start.holds_only(model["start"], states)
