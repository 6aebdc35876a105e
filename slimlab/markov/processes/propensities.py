"""A user's function as a propensity: the cells that it reads, its values, and its mistakes."""

import dis
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np

from ...core.rates import Sizes, surveyed_states
from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint

RATES_AT_ONCE = 2**14
WITNESSES = 3  # states in which a function that is kept must go on giving the same rates


@dataclass(frozen=True)
class OnArrays:
    """A propensity that takes arrays of floats, as a formula does. That is many times quicker."""

    function: Callable[..., Any]
    reads: Sequence[int]  # the places of the arguments that it uses

    def __call__(self, *states: Any) -> Any:
        return self.function(*states)


class CheckedFunction:
    """`order` has, for each argument, the place of its cell among `sizes`.

    Below the states `lowest` the jump cannot happen, and the function need not be defined.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        order: Sequence[int],
        sizes: Sizes,
        lowest: Sequence[int],
    ) -> None:
        self.name, self._function, self._order = name, function, list(order)
        read = {order[place] for place in _arguments_read(function, len(order))}
        self.shape = tuple(size if cell in read else 1 for cell, size in enumerate(sizes))
        self._lowest = [low if cell in read else 0 for cell, low in enumerate(lowest)]
        self._what = f"the propensity of reaction {name!r}"
        self._witnesses: list[tuple[tuple[int, ...], float]] = []

    def keep(self, change: Sequence[int], sizes: Sizes) -> None:
        """For a function that is asked later: try it now, and note what it gives."""
        states = surveyed_states(change, sizes)[:, :200]
        states = states[:, (states >= np.array(self._lowest)[:, None]).all(axis=0)]
        rates = self.at(states, strict=False)
        if not rates.any():
            self.at(states[:, :1])  # if it fails everywhere, this says why
        if not isinstance(self._function, OnArrays):
            chosen = states[self._order][:, np.flatnonzero(rates)[:WITNESSES]].T.tolist()
            self._witnesses = [(tuple(state), self._one(tuple(state))) for state in chosen]

    def at(self, states: Array, *, strict: bool = True) -> Floats:
        self._require_unchanged()
        arguments = states[self._order]
        rows = zip(*arguments.tolist(), strict=True) if self._is_plain else arguments.T
        return self._many(list(rows) if self._is_plain else rows, strict)

    def table(self) -> Floats:
        self._require_unchanged()
        ranges = [range(self._lowest[cell], self.shape[cell]) for cell in self._order]
        shape, states = tuple(map(len, ranges)), itertools.product(*ranges)
        rates = np.empty(math.prod(shape))
        for first in range(0, len(rates), RATES_AT_ONCE):
            checkpoint()
            last = min(first + RATES_AT_ONCE, len(rates))
            if self._is_plain:
                some: Any = list(itertools.islice(states, RATES_AT_ONCE))
            else:
                some = np.transpose(np.unravel_index(np.arange(first, last), shape))
                some += [each.start for each in ranges]
            rates[first:last] = self._many(some, strict=True)
        table = np.zeros(self.shape)
        part = rates.reshape(shape).transpose(np.argsort(self._order).tolist())
        table[tuple(slice(low, None) for low in self._lowest)] = part
        return table

    @property
    def _is_plain(self) -> bool:
        return not isinstance(self._function, OnArrays)

    def _many(self, states: Any, strict: bool) -> Floats:
        """Checking each rate takes ten times as long, so that is done only where one is odd."""
        try:
            with np.errstate(all="ignore"):
                if self._is_plain:
                    rates = np.array(list(itertools.starmap(self._function, states)))
                else:
                    rates = self._function(*states.T.astype(float)) + np.zeros(len(states))
            is_sound = rates.ndim == 1 and rates.dtype.kind in "biuf"
            if is_sound and (np.isfinite(rates) & (rates >= 0)).all():
                return np.asarray(rates, float)
        except Exception:  # the loop below finds the state, and reports it
            pass
        rates = np.zeros(len(states))
        for place, state in enumerate(states):
            try:
                rates[place] = self._one(tuple(map(int, state)))
            except ValueError:
                if strict:
                    raise
        return np.asarray(rates)

    def _one(self, state: tuple[int, ...]) -> float:
        try:
            value = self._function(*state)
        except Exception as error:
            if not _takes(self._function, state):
                raise TypeError(
                    f"{self._what} must take {len(state)} argument(s), the state of each of its "
                    f"cells ({error}). It gets no time: for rates that change, give evolve a "
                    "function that makes the generator for each time"
                ) from None
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(
                f"{self._what} failed{in_state(state)}: {type(error).__name__}: {error}"
            ) from error
        if not (isinstance(value, float | int) and math.isfinite(value)):
            if np.ndim(value):
                raise ValueError(
                    f"{self._what} must return one number, but gives several{in_state(state)}"
                )
            value = validation.real_array(self._what + in_state(state), value)
        if value < 0:
            raise ValueError(
                f"{self._what} must not be negative, but is {value:g}{in_state(state)}"
            )
        return float(value)

    def _require_unchanged(self) -> None:
        if any(self._one(state) != rate for state, rate in self._witnesses):
            raise ValueError(
                f"{self._what} has changed since its system was made. It has too many states to "
                "tabulate, so it is called only now. Make the system again, or fix the function's "
                "variables as default arguments, as in lambda x, y, k=k: k * x * y"
            )


def _arguments_read(function: Callable[..., Any], count: int) -> Iterable[int]:
    """All, but for those that a plain function's code never mentions."""
    if isinstance(function, OnArrays):
        return function.reads
    if not isinstance(function, FunctionType):
        return range(count)
    code = function.__code__
    if code.co_argcount < count or {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return range(count)
    mentioned = set(code.co_cellvars)
    for step in dis.get_instructions(code):
        if step.opcode in dis.haslocal:
            mentioned.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return [place for place in range(count) if code.co_varnames[place] in mentioned]


def in_state(state: Sequence[Any]) -> str:
    """The end of a message that names a state of a reaction's cells."""
    numbers = ", ".join(map(str, state))
    return f" in the state {numbers if len(state) == 1 else f'({numbers})'}" if state else ""


def _takes(function: Callable[..., float], arguments: tuple[int, ...]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in function need not tell its signature
        pass
    return True
