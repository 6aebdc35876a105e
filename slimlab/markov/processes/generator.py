"""The generator of a system, with what it was built from."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ...core.generator import JumpTable, slim_generator
from ...core.slim import SlimOperator
from ...core.trains.tensor_train import TTOperator
from .events import Event

FORMED_AT_ONCE = 64  # states of a cell; the blocks of a larger one wait until they are needed


class Altered(NamedTuple):
    """What a generator with `tilt` or `until` was built from."""

    table: JumpTable
    cyclic: bool
    weights: Sequence[float] | None  # of each reaction's gain
    until: Event | None

    @property
    def draining_rate(self) -> float:
        """Of the event's own states. It must exceed the rate of escape, but much more is stiff.

        No escape is quicker than the rate at which any one state outside the event is left.
        """
        assert self.until is not None
        masks, cells, rates = self.until.masks, self.until.cells, []
        for level, cell in itertools.product(range(3), cells[:1] + cells[-1:]):
            state = [min(level, size - 1) for size in self.table.sizes]
            if all(mask[entry] for mask, entry in zip(masks, state, strict=True)):
                state[cell] = int(masks[cell].argmin())
            rates.append(sum(j.rates[tuple(state[c] for c in j.cells)] for j in self.table.jumps))
        return 2 * float(min((rate for rate in rates if rate > 0), default=1.0))


def generator_of(table: JumpTable, cyclic: bool, compression: str) -> TTOperator:
    return _deferred(table, table, partial(slim_generator, table, cyclic, compression, None))


def altered_generator(origin: Altered, compression: str = "exact") -> TTOperator:
    return _deferred(origin.table, origin, partial(_formed_altered, origin, compression))


def _deferred(
    table: JumpTable, origin: JumpTable | Altered, form: Callable[[], TTOperator]
) -> TTOperator:
    """A solver that lists the states reads only the origin, and never needs the blocks."""
    if max(table.sizes) <= FORMED_AT_ONCE and not _has_large_triple(table):
        operator = form()
    else:
        is_plain = any(len(place.change) == 3 for place in table.placements)
        is_plain |= isinstance(origin, Altered) and origin.until is not None
        operator = object.__new__(TTOperator if is_plain else SlimOperator)
        operator._defer(table.sizes, form)
    operator._origin = origin
    return operator


def _formed_altered(origin: Altered, compression: str) -> TTOperator:
    table, cyclic, weights, event = origin
    A = slim_generator(table, cyclic, compression, weights)
    if event is None:
        return A
    return event.outside() @ A @ event.outside() - origin.draining_rate * event.inside()


def _has_large_triple(table: JumpTable) -> bool:
    shapes = (sizes for place in table.placements for sizes in place.rates)
    return any(math.prod(sizes) > FORMED_AT_ONCE**2 for sizes in shapes)


def jump_table_of(operator: TTOperator) -> JumpTable | None:
    """The jumps that a generator was built from; None for any other operator."""
    return operator._origin if isinstance(operator._origin, JumpTable) else None
