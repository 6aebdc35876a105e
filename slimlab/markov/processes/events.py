"""Events: each of some cells is in one of some states."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.support import backend as bk
from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.support.names import Names
from ...core.trains.tensor_train import TTOperator
from ...core.trains.train import unchecked

EventLike = Mapping[Any, int | str | Iterable[int | str]]


class Event:
    """A checked event. `masks` has, for every cell, a 1 for each state that the event allows."""

    def __init__(self, event: Any, sizes: Sequence[int], names: Names) -> None:
        if not isinstance(event, Mapping):
            raise TypeError(
                "an event is a dict from cells to states, such as {3: 1, 4: [0, 2]}, "
                f"not a {type(event).__name__}"
            )
        self.sizes, named = tuple(sizes), dict[int, Any]()
        self.masks: list[Floats] = [np.ones(size) for size in sizes]
        for key, states in event.items():
            cell = names.cell_number("the event's cell", key, len(sizes))
            if cell in named:
                raise ValueError(f"the event names cell {cell} twice, as {named[cell]} and {key}")
            is_one = isinstance(states, str) or not np.iterable(states)
            named[cell], self.masks[cell] = key, np.zeros(sizes[cell])
            for state in [states] if is_one else states:
                self.masks[cell][self._state(cell, state, names.states)] = 1
        self.cells = [cell for cell in sorted(named) if not self.masks[cell].all()]

    def _state(self, cell: int, state: Any, names: Sequence[str] | None) -> int:
        if isinstance(state, str):
            if not names:
                raise TypeError(
                    f"the event's state of cell {cell} must be a whole number, not {state!r}: "
                    "these states have no names"
                )
            state = names.index(validation.choice("state", state, names))
        number = validation.integer(f"the event's state of cell {cell}", state)
        if not 0 <= number < self.sizes[cell]:
            raise ValueError(
                f"the event names the state {number} of cell {cell}, "
                f"but that cell has the states 0 to {self.sizes[cell] - 1}"
            )
        return number

    def holds(self, codes: Array) -> Array:
        """For states that are given by their indices in the dense tensor."""
        inside = np.ones(len(codes), bool)
        for cell in self.cells:
            states = codes // math.prod(self.sizes[cell + 1 :]) % self.sizes[cell]
            inside &= self.masks[cell][states] > 0
        return inside

    def inside(self) -> TTOperator:
        """The operator that keeps the states of the event, and makes all others zero."""
        return diagonal_operator([mask[None, :, None] for mask in self.masks])

    def outside(self) -> TTOperator:
        """The opposite. Its bonds tell whether some cell so far has missed the event."""
        if not self.cells:
            return 0.0 * self.inside()
        first, last = self.cells[0], self.cells[-1]
        cores = [mask[None, :, None] for mask in self.masks]
        for cell in range(first, last + 1):
            mask = self.masks[cell]
            core = np.array([[mask, 1 - mask], [0 * mask, 1 + 0 * mask]]).transpose(0, 2, 1)
            cores[cell] = core[: 1 if cell == first else 2, :, int(cell == last) :]
        return diagonal_operator(cores)


def diagonal_operator(cores: Sequence[Floats]) -> TTOperator:
    """With the entries of a tensor, given by its cores, on the diagonal."""
    spread = (core[:, :, None] * np.eye(core.shape[1])[:, :, None] for core in cores)
    return unchecked(TTOperator, [bk.asarray(core) for core in spread])
