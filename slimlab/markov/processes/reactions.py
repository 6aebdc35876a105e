"""One reaction: what it changes, and its rate in each state."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.rates import Rate, Sizes
from ...core.support import markup, validation
from ...core.support.backend import Array, Floats
from .propensities import CheckedFunction, in_state

MAX_WIDTH = 3  # of a change that is a list
# States of a reaction's cells up to which its rates are tabulated at once, for a list and a dict.
TABLE_OF_LIST, TABLE_OF_DICT = 2**25, 2**16

type Distance = int | tuple[int, int]


class Reaction:
    """A jump that changes the states of some cells.

    Parameters
    ----------
    change : int, list of int, or dict
        What the jump adds to the state of each of its cells. A list such as (-1, +1) is for up to
        three adjacent cells. A dict maps distances from the reaction's place to steps, and a cell
        that is only read has the step 0. On a strip, a distance may be a pair (along, across).
    propensity : float, array or function
        Its rate in each state of those cells: one number for all, an array with one axis a cell,
        or a function that takes one state a cell. Both follow the order of `change`.
    at : int or list of int, optional
        The places where it happens; by default, all where it fits. The place of a list is its
        first cell. With `at=0`, the keys of a dict are simply cell numbers.
    name : str, optional
        What tables and error messages call it.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.Reaction(-1, lambda count: 0.1 * count, name="decay")
    <Reaction 'decay' at all cells>
    >>> sl.Reaction((-1, +1), 2.0, at=[0, 1], name="hop")
    <Reaction 'hop' at [0, 1]>
    >>> sl.Reaction({0: -1, 1: +1, 9: 0}, lambda here, there, ahead: 1.0 * (not ahead))
    <Reaction 'change 0: -1, 1: +1, 9: +0' at all cells>
    """

    _of_species = False  # true for those of a model file with named species

    def __init__(
        self,
        change: int | Sequence[int] | Mapping[Any, int],
        propensity: Array | Callable[..., float],
        at: int | Iterable[int] | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self.change: tuple[int, ...] | dict[Distance, int]
        if isinstance(change, Mapping):
            self._steps = _whole_numbers("change", list(change.values()), validation.listed)
            self.change = dict(zip(_distances(change), self._steps, strict=True))
            is_short = len(change) <= MAX_WIDTH or not any(self._steps)
            words = [f"{key}: {step:+d}" for key, step in self.change.items() if step or is_short]
        else:
            self.change = self._steps = _whole_numbers("change", change, validation.listed)
            if not 1 <= len(self.change) <= MAX_WIDTH:
                raise ValueError(
                    f"change must have 1 to {MAX_WIDTH} entries, not {len(self.change)}; for more "
                    "cells, give a dict from distances to steps, such as {0: -1, 1: +1, 9: 0}"
                )
            words = [f"{step:+d}" for step in self.change]
        self.at = None if at is None else _whole_numbers("at", at, validation.members)
        self.name = str(name or "change " + ", ".join(words))
        self.propensity = propensity if callable(propensity) else self._checked(propensity)

    def _checked(self, values: Any) -> Floats:
        what = f"the propensity of reaction {self.name!r}"
        rates = validation.real_array(what, values)
        if rates.ndim not in (0, len(self.change)):
            raise ValueError(
                f"{what} has shape {rates.shape}, but needs one axis for each entry of change"
            )
        if (rates < 0).any():
            state = in_state(np.unravel_index(rates.argmin(), rates.shape))
            raise ValueError(f"{what} must not be negative, but is {rates.min():g}{state}")
        return rates

    def _rate(self, sizes: Sizes, order: Sequence[int], leaks: bool) -> Rate:
        """On cells of these sizes, among which entry k of `change` has the place `order[k]`."""
        entries, is_dict = np.argsort(order).tolist(), isinstance(self.change, dict)
        change = tuple(self._steps[entry] for entry in entries)
        most = TABLE_OF_DICT if is_dict else TABLE_OF_LIST
        given: Floats | CheckedFunction
        if callable(self.propensity):
            lowest = [max(-step, 0) * (is_dict and not leaks) for step in change]
            given = CheckedFunction(self.name, self.propensity, order, sizes, lowest)
            if math.prod(given.shape) <= most:
                given = given.table()
            else:
                given.keep(change, sizes)
        else:
            shape, own = self.propensity.shape, tuple(sizes[place] for place in order)
            if any(n not in (size, is_dict) for n, size in zip(shape, own, strict=False)):
                raise ValueError(
                    f"the propensity of reaction {self.name!r} has shape {shape}, "
                    f"but its cells have the sizes {own}"
                )
            given = self.propensity.reshape(shape or (1,) * len(sizes)).transpose(entries)
        return Rate(change, sizes, given, leaks, is_small=math.prod(sizes) <= most)

    def __repr__(self) -> str:
        places = "all cells" if self.at is None else list(self.at)
        return markup.plain(f"<Reaction {self.name!r} at {places}>")


def _distances(change: Mapping[Any, int]) -> list[Distance]:
    if not change:
        raise ValueError("change must name at least one cell")
    what = "each key of change, a distance from the reaction's place,"
    if all(isinstance(key, tuple) and len(key) == 2 for key in change):
        return [(validation.integer(what, a), validation.integer(what, b)) for a, b in change]
    return [validation.integer(what, key) for key in change]


def _whole_numbers(name: str, value: Any, read: Callable[[str, Any], list[Any]]) -> tuple[int, ...]:
    entries = [value] if isinstance(value, numbers.Number) else read(name, value)
    return tuple(validation.integer(f"each entry of {name}", entry) for entry in entries)
