"""What a panel has solved and drawn. All panels of a kernel share one budget for it."""

import dis
import gc
import sys
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

BUDGET = 200e6  # bytes
LARGEST_COMPARED = 10**6  # entries of a dict or an array; a larger one is known by its identity


class Entry(NamedTuple):
    value: Any
    size: int
    is_cheap: bool  # to make again, so it is the first to go


_entries: OrderedDict[tuple[Memory, Hashable], Entry] = OrderedDict()  # the least recent first
_lock = threading.Lock()


class Memory:
    """It forgets everything when a variable or a function that `functions` use is defined anew."""

    def __init__(self, *functions: Any) -> None:
        self._functions, self._closed = functions, False
        self._inputs: list[Hashable] = []
        self._edition = 0

    def edition(self) -> int:
        """A part of each key, so that work which is under way cannot pass for the new code's."""
        if (inputs := list(_inputs_of(self._functions, set()))) != self._inputs:
            self._inputs, self._edition = inputs, self._edition + 1
            self._clear()
        return self._edition

    def get(self, key: Hashable) -> Any:
        with _lock:
            if (self, key) not in _entries:
                return None
            _entries.move_to_end((self, key))
            return _entries[self, key].value

    def put(self, key: Hashable, value: Any, size: int | None = None, cheap: bool = False) -> None:
        size = size_of(value) if size is None else size
        with _lock:
            _entries.pop((self, key), None)
            if self._closed or size > BUDGET:
                return
            _entries[self, key] = Entry(value, size, cheap)
            _trim([key for key in _entries if _entries[key].is_cheap], BUDGET / 2)
            _trim(sorted(_entries, key=lambda key: not _entries[key].is_cheap), BUDGET)

    def _clear(self) -> None:
        with _lock:
            for key in [key for key in _entries if key[0] is self]:
                del _entries[key]

    def close(self) -> None:
        self._closed, self._functions, self._inputs = True, (), []
        self._clear()


def _trim(keys: list[tuple[Memory, Hashable]], most: float) -> None:
    """Drop the first of these entries until the others fit."""
    excess = sum(_entries[key].size for key in keys) - most
    for key in keys:
        if excess > 0:
            excess -= _entries.pop(key).size


def size_of(value: Any) -> int:
    """The bytes of all that a value holds, but for modules, classes and a function's globals."""
    seen, waiting, total = set(), [value], 0
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, type | ModuleType | Memory):
            continue
        seen.add(id(part))
        total += sys.getsizeof(part, 0)  # of an array, this counts the data that it owns
        if isinstance(part, np.ndarray):
            waiting += [part.base, *(part.flat if part.dtype == object else ())]
        elif isinstance(part, FunctionType):
            waiting += part.__closure__ or ()
        elif hasattr(type(part), "__dlpack__"):  # an array of another backend
            total += part.nbytes
        else:
            waiting += gc.get_referents(part)
    return total


class _Same:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def as_key(value: Any, digits: int = 10, depth: int = 4) -> Hashable:
    """A float is rounded, because it comes back from the browser with its last digits changed."""
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if value == value else "NaN"
    if isinstance(value, tuple):
        return tuple(as_key(part, digits, depth) for part in value)
    if isinstance(value, dict) and depth and len(value) <= LARGEST_COMPARED:
        return frozenset((k, as_key(part, digits, depth - 1)) for k, part in list(value.items()))
    if isinstance(value, np.ndarray) and value.size <= LARGEST_COMPARED:
        return value.shape, hash(value.tobytes())
    return value if isinstance(value, int | str | None) else _Same(value)


def _global_names(code: CodeType) -> Iterator[str]:
    """Those that the code reads, and does not set itself."""
    uses = [(step.opname, step.argval) for step in dis.get_instructions(code) if step.argrepr]
    own = [name for use, name in uses if use == "STORE_GLOBAL"]
    yield from (name for use, name in uses if use == "LOAD_GLOBAL" and name not in own)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _inputs_of(values: Any, seen: set[int]) -> Iterator[Hashable]:
    """These values and the global variables that they use, outside of installed packages."""
    for value in values:
        if id(value) in seen and callable(value):
            continue
        seen.add(id(value))
        yield as_key(value, 17)
        if hasattr(type(value), "_inputs_of_a_panel"):
            yield from _inputs_of(value._inputs_of_a_panel(), seen)
        function = getattr(value, "__wrapped__", value) if callable(value) else None
        function = getattr(function, "func", function)  # of a partial
        if isinstance(function, FunctionType) and not function.__globals__.get("__package__"):
            names = _global_names(function.__code__)
            yield from _inputs_of([function.__globals__.get(name) for name in names], seen)
