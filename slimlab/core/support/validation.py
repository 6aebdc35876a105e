"""Argument checks whose errors name the argument."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np

from .backend import Array, Floats, has_gradient, to_numpy, tracked

MAX_DENSE_ENTRIES = 2**28  # 2 GiB of float64


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if minimum is not None and int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def optional_rank(rank: Any) -> int | None:
    return None if rank is None else integer("rank", rank, 1)


def finite(name: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return number


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def real_array(name: str, value: Any) -> Floats:
    """A finite float64 copy, so that later changes to `value` change nothing here."""
    try:
        array = to_numpy(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise TypeError(f"{name} is complex; slimlab works with real numbers only")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return np.array(array, dtype=np.float64)


def tracked_array(name: str, value: Any) -> Array:
    """As `real_array`, but a tensor that carries a gradient keeps it."""
    array = real_array(name, value)
    return tracked(value.real) if has_gradient(value) else array


def multiplier(name: str, value: Any) -> Any:
    """As `finite`, but a tensor that carries a gradient keeps it."""
    number = finite(name, value)
    return tracked(value) if has_gradient(value) else number


def members(name: str, value: Any) -> list[Any]:
    """Of any collection, such as a set, or the keys of a dict."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a list, not {type(value).__name__}")
    return list(value)


def listed(name: str, value: Any) -> list[Any]:
    """Entries whose places matter. A dict would give only its keys, and a set has no order."""
    if isinstance(value, Mapping) or (isinstance(value, set | frozenset) and len(value) > 1):
        raise TypeError(
            f"{name} must be a list with all its entries in order, not a {type(value).__name__}"
        )
    return members(name, value)


def labels(name: str, value: Any) -> list[Any]:
    """Names in order. They may be the keys of a dict, but not the values of a numbered one."""
    is_keyed_by_name = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
    return list(value) if is_keyed_by_name else listed(name, value)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")


def suggestion(word: Any, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or the choices."""
    options = list(known)
    folded = {option.casefold(): option for option in options}
    nearest = get_close_matches(str(word).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {folded[nearest[0]]!r}?"
    return "choose from " + (", ".join(map(repr, options[:12])) or "(none defined)")


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if value not in options:
        raise ValueError(f"unknown {name} {value!r}; {suggestion(value, options)}")
    return str(value)


def cell_index(name: str, value: Any, cells: int) -> int:
    """A cell number in 0 .. cells - 1; negative numbers count from the end."""
    index = integer(name, value)
    if not -cells <= index < cells:
        raise ValueError(f"{name} = {index} is not one of the cells 0 to {cells - 1}")
    return index % cells


def state(name: str, value: Any, sizes: Sequence[int]) -> list[int]:
    entries = [integer(f"each entry of {name}", entry) for entry in listed(name, value)]
    if len(entries) != len(sizes):
        raise ValueError(f"{name} has {len(entries)} entries, but there are {len(sizes)} cells")
    for cell, (entry, size) in enumerate(zip(entries, sizes, strict=True)):
        if not 0 <= entry < size:
            raise ValueError(
                f"{name}[{cell}] = {entry} is outside the state space: "
                f"that cell has the states 0 to {size - 1}"
            )
    return entries


def time_points(value: Any) -> Floats:
    times = np.atleast_1d(real_array("times", value))
    if times.ndim != 1 or not times.size or times[0] < 0 or (np.diff(times) < 0).any():
        raise ValueError("times must be a list of non-negative numbers in rising order")
    return times


class TooLarge(ValueError):
    """A request would take too much memory or time."""


def largest_cell(sizes: Sequence[int]) -> str:
    return f"cell {np.argmax(sizes)} has {max(sizes):,} states"


@contextmanager
def enough_memory(sizes: Sequence[int]) -> Iterator[None]:
    """For a machine or an account that has less memory than our limits assume."""
    try:
        yield
    except MemoryError as error:
        raise TooLarge(
            f"the system is too large for the memory that is free: {largest_cell(sizes)}. "
            f"Give the cells fewer states, or use gillespie(). ({error})"
        ) from None


def fits_in_memory(what: str, entries: int, limit: int = MAX_DENSE_ENTRIES) -> None:
    if entries > limit:
        raise TooLarge(
            f"{what} is too large: it would have about 10^{math.log10(entries):.0f} entries, "
            f"and the limit is {limit:,}"
        )
