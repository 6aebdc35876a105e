"""Reaction systems from TOML text. Nothing in a file is evaluated as code."""

import codecs
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..processes.reactions import MAX_WIDTH, Reaction, ReactionSystem
from ..support import validation

MOST_BYTES = 1_000_000
MOST_CELLS = 100_000
MOST_STATES = 64
MOST_STATES_WITH_TRIPLES = 16
MOST_REACTIONS = 2_000
MOST_PLACED = 2_000_000  # reactions times cells
ARROW = re.compile(r"-+>|=>|[–—−]>|[→⟶⇒➔]")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of a space or a quotation mark.
SPACES = {ord(c): " " for c in "\u00a0\u2002\u2003\u2009\u202f\u3000"} | dict.fromkeys(
    map(ord, "\u200b\ufeff\x1a")
)
QUOTES = str.maketrans("“”„‘’", '"""\'\'')


def read_file(path: str | PathLike[str], **overrides: Any) -> ReactionSystem:
    with open(path, "rb") as file:
        return read_text(file.read(MOST_BYTES + 1), **overrides)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Go by the byte-order mark, then by zero bytes (UTF-16), then UTF-8, then Windows-1252."""
    if len(data) > MOST_BYTES:
        raise ValueError(f"the model is too large: the limit is {MOST_BYTES:,} bytes")
    marked = [name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)]
    if encoding or marked:
        candidates = [encoding or marked[0]]
    elif b"\0" in data:
        candidates = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", "cp1252"]
    for candidate in candidates:
        try:
            text = data.decode(candidate)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}") from None
        return re.sub(r"\r+\n?", "\n", text).removeprefix("\ufeff")
    raise ValueError(f"the model is not text in {' or '.join(candidates)}; save it as UTF-8")


def _is_code_page(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="replace").encode() != data


def read_text(
    text: str | bytes,
    *,
    cells: int | None = None,
    rates: Mapping[str, float] | None = None,
    encoding: str | None = None,
) -> ReactionSystem:
    if not isinstance(text, str | bytes):
        raise TypeError(f"text must be a string, not {type(text).__name__}")
    model = _parse(decode(text, encoding) if isinstance(text, bytes) else decode(text.encode()))
    model = _known_keys("the model", model, ("cells", "states", "cyclic", "reactions", "rates"))
    named = _named_rates(model.get("rates", {}), rates or {})
    for key in ("cells", "states", "reactions"):
        if key not in model:
            raise ValueError(f"the model has no {key!r}")
    count = _whole("cells", model["cells"] if cells is None else cells)
    if not 1 <= count <= MOST_CELLS:
        raise ValueError(f"cells must be between 1 and the limit of {MOST_CELLS:,}, not {count}")
    states, entries = _states(model["states"]), model["reactions"]
    if not isinstance(entries, list):
        raise ValueError('reactions must be a list, such as [{ rule = "A -> B", rate = 1 }]')
    if len(entries) > min(MOST_REACTIONS, MOST_PLACED // count):
        raise ValueError(
            f"too many reactions: for {count:,} cells the limit is "
            f"{min(MOST_REACTIONS, MOST_PLACED // count):,}"
        )
    unsure = [name for name in (*states, *named) if not name.isascii()]
    if unsure and isinstance(text, bytes) and not encoding and _is_code_page(text):
        warnings.warn(
            f"the model is not UTF-8, and was read as Windows-1252; if {unsure[0]!r} looks wrong, "
            "save it as UTF-8 or pass encoding=",
            UnicodeWarning,
            stacklevel=2,
        )
    cyclic, reactions = _flag("cyclic", model.get("cyclic", False)), []
    for number, entry in enumerate(entries, 1):
        try:
            reactions += _reactions(entry, states, named, count)
        except (TypeError, ValueError) as error:
            rule = f" ({entry['rule']!r})" if isinstance(entry, dict) and "rule" in entry else ""
            raise ValueError(f"reaction {number}{rule}: {error}") from None
    return ReactionSystem([len(states)] * count, reactions, cyclic, state_names=states, rates=named)


def _parse(text: str) -> dict[str, Any]:
    text, failure = text.translate(SPACES), ""
    for attempt in (text, text.translate(QUOTES)):
        try:
            return tomllib.loads(attempt)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            failure = str(error)
    found, lines = re.search(r"line (\d+)", failure), text.split("\n")
    if not found:
        raise ValueError(
            f"the model is not valid TOML: {failure}; is a bracket or quote left open?"
        )
    line = lines[int(found[1]) - 1].strip()[:120]
    hint = failure.split(" (at ")[0]
    if comma := re.search(r"=\s*[-+]?\d+,\d+", line):
        number = comma[0].lstrip("= \t")
        hint = f"{number} has a decimal comma; write it with a point, as in 0.5"
    raise ValueError(f"line {found[1]} ({line}): {hint}")


def _clean(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def _known_keys(what: str, table: Any, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f'{what} must be a table, such as {{ rule = "A -> B", rate = 1 }}')
    for key in table:
        validation.choice(f"key in {what}:", key, list(keys))
    return table


def _whole(name: str, value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return validation.integer(name, value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, without quotes, not {value!r}") from None


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, without quotes, not {value!r}")
    return value


def _number(name: str, value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\S*\s*", value):
        raise ValueError(f"{name} {value!r} has a decimal comma; write it with a point, unquoted")
    try:
        return validation.non_negative(name, value)
    except (TypeError, OverflowError):
        raise ValueError(f"{name} must be a number, without quotes, not {value!r}") from None


def _named_rates(table: Any, overrides: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(table, dict):
        raise ValueError("rates must be a [rates] section of lines such as adsorption = 1e8")
    for key, value in table.items():
        if key in ("states", "reactions", "cyclic") and isinstance(value, list | bool):
            raise ValueError(f"{key!r} stands under [rates]; move the [rates] section to the end")
    named = {_clean(name): _number(f"the rate {name!r}", value) for name, value in table.items()}
    for name, value in overrides.items():
        named[validation.choice("rate", name, list(named))] = _number(f"the rate {name!r}", value)
    return named


def _states(listed: Any) -> list[str]:
    if not isinstance(listed, list) or not listed or any(type(s) not in (str, int) for s in listed):
        raise ValueError('states must be a list of names, such as ["*", "O", "CO"]')
    if len(listed) > MOST_STATES:
        raise ValueError(f"too many states: {len(listed):,}, and the limit is {MOST_STATES}")
    states = [_clean(str(name)) for name in listed]
    for name in states:
        if not name or ARROW.search(name) or " + " in name:
            raise ValueError(
                f"the state name {name!r} must not be empty, or hold an arrow or ' + '"
            )
        if states.count(name) > 1:
            raise ValueError(f"the state {name!r} is listed twice")
    return states


def _side(text: str, states: list[str]) -> list[int]:
    """The states on one side of a rule. Names such as Na+ may hold a plus sign themselves."""
    names = "|".join(map(re.escape, sorted(states, key=len, reverse=True)))
    found, rest = [], _clean(text)
    while match := re.match(rf"({names}) ?(?:\+ ?(?=.)|$)", rest):
        found.append(states.index(match[1]))
        if not (rest := rest[match.end() :]) or len(found) > MAX_WIDTH:
            return found
    word = rest.split("+")[0].strip()
    if not word or word in states:
        raise ValueError("a state is missing beside a '+' or the arrow")
    raise ValueError(f"unknown state {word!r}; {validation.suggestion(word, states)}")


def _reactions(
    entry: Any, states: list[str], named: dict[str, float], cells: int
) -> list[Reaction]:
    entry = _known_keys("a reaction", entry, ("rule", "rate", "mirror", "at", "name"))
    for key in ("rule", "rate"):
        if key not in entry:
            raise ValueError(f"it has no {key!r}")
    sides = ARROW.split(str(entry["rule"]))
    if len(sides) != 2 or sides[0].endswith("<"):
        raise ValueError(
            "a rule needs exactly one arrow, -> or →; write a way back as its own rule"
        )
    before, after = (_side(side, states) for side in sides)
    if max(len(before), len(after)) > min(MAX_WIDTH, cells):
        raise ValueError(
            f"the rule is on too many cells; at most {min(MAX_WIDTH, cells)} can react"
        )
    if len(before) != len(after):
        raise ValueError(
            f"the sides are unequal: {len(before)} cells on the left, {len(after)} on the right"
        )
    if len(before) == 3 and len(states) > MOST_STATES_WITH_TRIPLES:
        raise ValueError(f"with three cells, the limit is {MOST_STATES_WITH_TRIPLES} states")
    rate = entry["rate"]
    if isinstance(rate, str) and not re.match(r"\s*\d+,\d", rate):
        rate = named[validation.choice("rate", _clean(rate), list(named))]
    rate = _number("the rate", rate)
    name = entry.get("name") or " -> ".join(
        " + ".join(states[state] for state in side) for side in (before, after)
    )
    moves = {(tuple(before), tuple(after)): None}
    if _flag("mirror", entry.get("mirror", False)):
        moves[tuple(before[::-1]), tuple(after[::-1])] = None  # a symmetric rule counts once
    reactions = []
    for source, target in moves:
        propensity = np.zeros((len(states),) * len(source))
        propensity[source] = rate
        change = np.subtract(target, source).tolist()
        reactions.append(Reaction(change, propensity, entry.get("at"), name=name))
    return reactions
