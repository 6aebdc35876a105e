"""Checks on single values, with messages in the words of a model file."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from ...core.support import validation


def clean(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def table(what: str, value: Any, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f'{what} must be a table, such as {{ rule = "A -> B", rate = 1 }}')
    for key in value:
        validation.choice(f"key in {what}:", key, list(keys))
    return value


def whole(name: str, value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return validation.integer(name, value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, without quotes, not {value!r}") from None


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, without quotes, not {value!r}")
    return value


def number(name: str, value: Any) -> float:
    try:
        return validation.finite(name, value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a number") from None
    except TypeError:
        raise ValueError(f"{name} must be a number, not {value!r}") from None


def is_whole(text: str) -> bool:
    """Whether a name or a key is written as a whole number, of a sane length."""
    return bool(re.fullmatch(r"[-+]?[0-9]{1,18}", text))
