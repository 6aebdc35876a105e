"""From bytes to TOML's tables and single values, with advice in the words of a model file."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from typing import Any

from ...core.support import validation
from .limits import MOST_BYTES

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

LONGEST_QUOTE = 120  # characters of the user's line in a message
LONGEST_LINE = 5000  # characters looked at on either side of the error
STRING = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'""")
# A value, and then with no comma between them another value, or the next key.
NO_COMMA = re.compile(
    r"""(?:"_*"|[\]}])\s*["{]|(?:"_*"|[\]}]|\d|true|false)\s+\w+\s*=(?!=)|\[[-\d\s,]*\d\s+-?\d"""
)
FLAGS = {"true": "true", "yes": "true", "false": "false", "no": "false"}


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


def is_code_page(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="replace").encode() != data


def as_text(source: str | bytes, encoding: str | None = None) -> str:
    """With plain spaces and plain ends of lines."""
    text = decode(source, encoding) if isinstance(source, bytes) else decode(source.encode())
    return text.translate(SPACES)


def parse(source: str | bytes, encoding: str | None = None) -> tuple[dict[str, Any], str]:
    """The tables, and the text that gave them: with plain spaces, and if need be plain quotes."""
    text, failure = as_text(source, encoding), ""
    for attempt in (text, text.translate(QUOTES)):
        try:
            return tomllib.loads(attempt), attempt
        except (ValueError, RecursionError) as error:
            failure = str(error)
    raise ValueError(_advice(attempt, failure))


def _advice(text: str, failure: str) -> str:
    """The message for a text that tomllib has refused with the words `failure`."""
    lines = text.split("\n")
    found = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", failure)
    if not found:
        return f"the model is not valid TOML: {failure}"
    reason = failure[: found.start()]
    number, column = map(int, found.groups()) if found[1] else (len(lines), len(lines[-1]) + 1)
    line, column = lines[number - 1], column - 1
    before = next((k for k in range(number - 1, 0, -1) if _masked(lines[k - 1]).strip()), number)
    code, begins_line = _masked(lines[before - 1]), not line[:column].strip()
    hint: str | None
    if (begins_line or not found[1]) and code.count("{") > code.count("}"):
        number, hint = before, "a } is missing at the end of this line"
    elif begins_line and line[column:].startswith(("{", '"')) and "array" in reason:
        number, hint = before, "a comma is missing at the end of this line"
    else:
        begin = max(column - LONGEST_LINE, 0)
        hint = _hint(line[begin : column + LONGEST_LINE], column - begin, reason)
    if not hint and not found[1]:
        return f"the model is not valid TOML: {failure}; is a bracket or quote left open?"
    return f"line {number} ({lines[number - 1].strip()[:LONGEST_QUOTE]}): {hint or reason}"


def _masked(line: str) -> str:
    """The line without its comment, and with every string blanked out at its own length."""
    line = line[: 2 * LONGEST_LINE]
    return STRING.sub(lambda found: '"' + "_" * (len(found[0]) - 2) + '"', line).split("#")[0]


def _hint(line: str, column: int, reason: str) -> str | None:
    code = _masked(line)
    if line.lstrip().startswith(("```", "~~~")):
        return (
            "this is a Markdown code fence; delete it, and its twin at the other end of the model"
        )
    if code.count('"') % 2:
        return "a quote is left open"
    if "overwrite" in reason or "twice" in reason or "Duplicate" in reason:
        return "this key is given twice; keep one of them"
    if comma := re.search(r"=\s*([-+]?\d+,\d+)", code):
        return f"{comma[1]} has a decimal comma; write it with a point, as in 0.5"
    if any(gap.start() <= column <= gap.end() for gap in NO_COMMA.finditer(code)):
        return f"a comma is missing before {line[column:].strip()[:20]!r}"
    if "Expected '='" in reason:
        return _key_hint(line, code, column)
    in_list = reason in ("Invalid value", "Unclosed array") and not code[:column].strip(" \t[")
    if in_list and re.match(r"\s*(\w+\s*=|\[\w+\])", code):
        return "a ] is missing before this line, to close the list above it"
    if "key" in reason or ("statement" in reason and "=" not in code[:column]):
        return _key_hint(line, code, column)
    return _value_hint(line, code, column)


def _key_hint(line: str, code: str, column: int) -> str | None:
    if code[column:].startswith(":"):
        return "write = in place of the colon"
    begin = max(code.rfind(mark, 0, column) for mark in "{,") + 1
    if key := re.match(r"\s*([^=\"{}\[\],]+?)\s*=(?!>)", code[begin:]):
        return f'a name with spaces or special letters needs quotes: "{key[1]}"'
    if not begin and re.search("->|→|=>", line):
        return 'a reaction is an entry of reactions = [ ], as in { rule = "A -> B", rate = 1 }'
    return None


def _value_hint(line: str, code: str, column: int) -> str | None:
    begin = end = max(code.rfind(mark, 0, column) for mark in "=[,") + 1
    depth = 0
    while end < len(code) and (depth > 0 or code[end] not in ",]}"):
        depth += (code[end] == "(") - (code[end] == ")")
        end += 1
    value = line[begin:end].strip()[:LONGEST_QUOTE]
    if not begin or '"' in code[begin:end]:
        return None
    if not value:
        return "a value is missing" if code.strip() else None
    if value.casefold() in FLAGS:
        return f"write {FLAGS[value.casefold()]}, in small letters"
    if number := re.fullmatch(r"([-+]?)(?=\.?\d)0*(\d*)(\.?)(\d*)([eE][-+]?\d+)?", value):
        sign, whole, point, fraction, power = number.groups("")
        meant = f"{sign}{whole or 0}{point and '.' + (fraction or '0')}{power}"
        if point and not (number[0].lstrip("+-")[0].isdigit() and fraction):
            return f"a number needs a digit on both sides of its point: write {meant}"
        return f"a number takes no extra zeros in front: write {meant}"
    return f'a name, a rule or a formula needs quotes: write "{value}"'


def clean_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def as_table(what: str, value: Any, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f'{what} must be a table, such as {{ rule = "A -> B", rate = 1 }}')
    for key in value:
        validation.choice(f"key in {what}:", key, list(keys))
    return value


def as_whole(name: str, value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return validation.integer(name, value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, without quotes, not {value!r}") from None


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, without quotes, not {value!r}")
    return value


def as_number(name: str, value: Any) -> float:
    try:
        return validation.finite(name, value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a number") from None
    except TypeError:
        raise ValueError(f"{name} must be a number, not {value!r}") from None


def is_whole(text: str) -> bool:
    """Whether a name or a key is written as a whole number, of a sane length."""
    return bool(re.fullmatch(r"[-+]?[0-9]{1,18}", text))
