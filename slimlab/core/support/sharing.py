"""A homogeneous system holds one block many times. What is made from it should be made once."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Result = TypeVar("Result")


def map_shared(function: Callable[..., Result], *columns: Iterable[Any]) -> list[Result]:
    """As `map`, but arguments that are the same objects get the same object back."""
    made: dict[tuple[int, ...], tuple[Result, tuple[Any, ...]]] = {}
    results = []
    for arguments in zip(*columns, strict=False):
        key = tuple(map(id, arguments))
        if key not in made:
            made[key] = function(*arguments), arguments  # held, so that no id is used again
        results.append(made[key][0])
    return results
