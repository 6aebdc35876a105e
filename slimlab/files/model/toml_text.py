"""From bytes to TOML's tables, with advice where the text is not TOML."""

import codecs
import re
import tomllib
from typing import Any

from .limits import MOST_BYTES
from .typos import advice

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


def parse(text: str) -> tuple[dict[str, Any], str]:
    """The tables, and the text that gave them: with plain spaces, and if need be plain quotes."""
    text, failure = text.translate(SPACES), ""
    for attempt in (text, text.translate(QUOTES)):
        try:
            return tomllib.loads(attempt), attempt
        except (ValueError, RecursionError) as error:
            failure = str(error)
    raise ValueError(advice(attempt, failure))
