"""One reaction: what it changes, and its rate in each state."""

import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...core.support import markup, validation
from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint

MAX_WIDTH = 3
RATES_AT_ONCE = 2**14


class Reaction:
    """A jump that changes the states of one, two or three adjacent cells.

    Parameters
    ----------
    change : int or list of int
        What the jump adds to the state of each of its cells, such as (-1, +1).
    propensity : float, array or function
        Its rate in each state of those cells: one number for all, an array with one axis a cell,
        or a function that takes one state a cell.
    at : int or list of int, optional
        The cells where it happens (for several cells, the first of them). By default, all.
    name : str, optional
        What tables and error messages call it.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.Reaction(-1, lambda count: 0.1 * count, name="decay")
    <Reaction 'decay' at all cells>
    >>> sl.Reaction((-1, +1), 2.0, at=[0, 1], name="hop")
    <Reaction 'hop' at [0, 1]>
    """

    def __init__(
        self,
        change: int | Sequence[int],
        propensity: Array | Callable[..., float],
        at: int | Iterable[int] | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self.change = _whole_numbers("change", change, validation.listed)
        if not 1 <= len(self.change) <= MAX_WIDTH:
            raise ValueError(f"change must have 1 to {MAX_WIDTH} entries, not {len(self.change)}")
        self.at = None if at is None else _whole_numbers("at", at, validation.members)
        self.name = str(name or "change " + ", ".join(f"{step:+d}" for step in self.change))
        self.propensity = propensity if callable(propensity) else self._checked(propensity)

    def _checked(self, values: Any) -> Floats:
        what = f"the propensity of reaction {self.name!r}"
        rates = validation.real_array(what, values)
        if rates.ndim not in (0, len(self.change)):
            raise ValueError(
                f"{what} has shape {rates.shape}, but needs one axis for each entry of change"
            )
        if (rates < 0).any():
            state = np.unravel_index(rates.argmin(), rates.shape)
            raise ValueError(f"{what} must not be negative, but is {rates.min():g}{_in(state)}")
        return rates

    def _rate(self, function: Callable[..., float], state: tuple[int, ...]) -> float:
        what = f"the propensity of reaction {self.name!r}"
        try:
            value = function(*state)
        except Exception as error:
            if not _takes(function, state):
                raise TypeError(
                    f"{what} must take {len(state)} argument(s), the state of each of its cells "
                    f"({error}). It gets no time: for rates that change, step through time with "
                    "a new system for each step, as the manual shows"
                ) from None
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{what} failed{_in(state)}: {type(error).__name__}: {error}") from error
        if isinstance(value, float | int) and math.isfinite(value):
            return value
        if np.ndim(value):
            raise ValueError(f"{what} must return one number, but gives several{_in(state)}")
        return float(validation.real_array(what + _in(state), value))

    def _tabulated(self, function: Callable[..., float], sizes: tuple[int, ...]) -> Floats:
        """Checking each rate takes ten times as long, so that is done only where one is odd."""
        rates, states = np.empty(math.prod(sizes)), itertools.product(*map(range, sizes))
        for first in range(0, len(rates), RATES_AT_ONCE):
            checkpoint()
            some = list(itertools.islice(states, RATES_AT_ONCE))
            try:
                values = np.array(list(itertools.starmap(function, some)))
                is_plain = values.ndim == 1 and values.dtype.kind in "biuf"
            except Exception:
                is_plain = False
            if not (is_plain and np.isfinite(values).all()):
                values = np.array([self._rate(function, state) for state in some], float)
            rates[first : first + len(some)] = values
        return rates.reshape(sizes)

    def _rates(self, sizes: tuple[int, ...]) -> Floats:
        if callable(self.propensity):
            return self._checked(self._tabulated(self.propensity, sizes))
        if self.propensity.shape not in ((), sizes):
            raise ValueError(
                f"the propensity of reaction {self.name!r} has shape {self.propensity.shape}, "
                f"but its cells have the sizes {sizes}"
            )
        return np.broadcast_to(self.propensity, sizes)

    def __repr__(self) -> str:
        places = "all cells" if self.at is None else list(self.at)
        return markup.plain(f"<Reaction {self.name!r} at {places}>")


def _in(state: Sequence[Any]) -> str:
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


def _whole_numbers(name: str, value: Any, read: Callable[[str, Any], list[Any]]) -> tuple[int, ...]:
    entries = [value] if isinstance(value, numbers.Number) else read(name, value)
    return tuple(validation.integer(f"each entry of {name}", entry) for entry in entries)
