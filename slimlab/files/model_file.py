"""Reaction systems from TOML text. Nothing in a file is evaluated as code."""

import warnings
from collections.abc import Mapping
from itertools import product
from os import PathLike
from typing import Any

from ..markov.processes.reactions import Reaction
from ..markov.processes.system import ReactionSystem
from .model import cells as model_cells
from .model import limits, named_rates, start, values
from .model.entries import EntryReader
from .model.names_or_sizes import require_names
from .model.toml_text import decode, is_code_page, parse

KEYS = ("cells", "states", "sizes", "cyclic", "start", "reactions", "rates")


def read_file(path: str | PathLike[str], **overrides: Any) -> ReactionSystem:
    with open(path, "rb") as file:
        return read_text(file.read(limits.MOST_BYTES + 1), **overrides)


def read_text(
    text: str | bytes,
    *,
    cells: int | None = None,
    rates: Mapping[str, float] | None = None,
    encoding: str | None = None,
) -> ReactionSystem:
    if not isinstance(text, str | bytes):
        raise TypeError(f"text must be a string, not {type(text).__name__}")
    model, _ = parse(decode(text, encoding) if isinstance(text, bytes) else decode(text.encode()))
    _require_keys(model)
    sizes, states = model_cells.read(model, cells)
    named = named_rates.read(model.get("rates", {}), rates or {}, len(sizes))
    cyclic = values.flag("cyclic", model.get("cyclic", False))
    unsure = [name for name in (*states.names, *named.every) if not name.isascii()]
    if unsure and isinstance(text, bytes) and not encoding and is_code_page(text):
        warnings.warn(
            f"the model is not UTF-8, and was read as Windows-1252; if {unsure[0]!r} looks wrong, "
            "save it as UTF-8 or pass encoding=",
            UnicodeWarning,
            stacklevel=2,
        )
    return ReactionSystem(
        sizes,
        _reactions(model["reactions"], EntryReader(states, named.every, sizes, cyclic)),
        cyclic,
        state_names=None if states.counting else states.names,
        rates=named.free,
        start=start.read(model["start"], states, sizes) if "start" in model else None,
    )


def _require_keys(model: dict[str, Any]) -> None:
    values.table("the model", model, KEYS)
    for key in ("reactions",) if "sizes" in model else ("cells", "states", "reactions"):
        if key in model:
            continue
        wanted = (key,) if key == "reactions" else (key, "sizes")
        for section, name in product(("rates", "start"), wanted):
            if isinstance(model.get(section), dict) and name in model[section]:
                raise ValueError(
                    f"{name!r} stands under [{section}]; move the [{section}] section to the end"
                )
        if key == "reactions":
            raise ValueError(f"the model has no {key!r}")
        require_names(model)
        raise ValueError(f"the model has no {key!r}; it needs 'cells' and 'states', or 'sizes'")


def _reactions(entries: Any, reader: EntryReader) -> list[Reaction]:
    if not isinstance(entries, list):
        raise ValueError('reactions must be a list, such as [{ rule = "A -> B", rate = 1 }]')
    most = min(limits.MOST_REACTIONS, limits.MOST_PLACED // reader.cells)
    if len(entries) > most:
        raise ValueError(f"too many reactions: for {reader.cells:,} cells the limit is {most:,}")
    reactions = []
    for number, entry in enumerate(entries, 1):
        # A named rate may be negative for use in formulas. Used as it is, the name is at fault.
        rate = entry.get("rate") if isinstance(entry, dict) else None
        if isinstance(rate, str) and (value := reader.rates.get(values.clean(rate), 0)) < 0:
            raise ValueError(f"the rate {rate!r} must not be negative, but is {value:g}")
        try:
            reactions += reader.reactions(entry)
        except (TypeError, ValueError) as error:
            raise ValueError(f"reaction {number}{_label(entry)}: {error}") from None
    if not reader.plain:
        limits.require_small_generator(reactions, reader.sizes)
    return reactions


def _label(entry: Any) -> str:
    """What the user knows an entry by."""
    given = entry if isinstance(entry, dict) else {}
    labels = [repr(given[key]) for key in ("name", "rule") if key in given]
    labels += [f"change = {given['change']}"] if "change" in given else []
    return f" ({', '.join(labels)})" if labels else ""
