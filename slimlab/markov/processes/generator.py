"""The generator of a system: an operator that also holds the jumps which it is made of.

A solver that splits the operator, or lists its states, reads the jumps and never needs the cores.
Any arithmetic gives a plain operator, which has none.
"""

import itertools
import math
from collections.abc import Sequence
from contextvars import ContextVar

from ...core.generator import JumpTable, generator_train
from ...core.slim import SlimOperator
from ...core.trains.tensor_train import TTOperator
from .events import Event

FORMED_AT_ONCE = 64  # states of a cell; the blocks of a larger one wait until they are needed
# A solver that asks for hundreds of generators needs only their jumps.
defers_cores: ContextVar[bool] = ContextVar("defers_cores", default=False)


class Generator(TTOperator):
    """What `ReactionSystem.generator` returns. `generator_of` makes one of the right class."""

    _title = "TTOperator"

    def __init__(
        self,
        table: JumpTable,
        compression: str,
        weights: Sequence[float] | None,
        until: Event | None,
    ) -> None:
        self.table = table
        self.compression = compression
        self.weights = weights  # of each reaction's gain, if it is tilted
        self.until = until  # the event at which probability leaves the system
        self._sizes, self._names = table.sizes, table.names
        largest_term = max((math.prod(rate.sizes) for rate in table.rates), default=0)
        is_small = max(table.sizes) <= FORMED_AT_ONCE and largest_term <= FORMED_AT_ONCE**2
        if is_small and table.width <= 3 and not defers_cores.get():
            self._form()

    def _deferred(self) -> TTOperator:
        A = generator_train(self.table, self.compression, self.weights)
        if (event := self.until) is None:
            return A
        return event.outside() @ A @ event.outside() - self.draining_rate * event.inside()

    @property
    def is_altered(self) -> bool:
        """Whether `tilt` or `until` has made it more than the sum of its jumps."""
        return self.weights is not None or self.until is not None

    @property
    def draining_rate(self) -> float:
        """Of the event's own states. It must exceed the rate of escape, but much more is stiff.

        No escape is quicker than the rate at which any one state outside the event is left.
        """
        if self.until is None:
            return 0.0
        masks, cells, rates = self.until.masks, self.until.cells, []
        for level, cell in itertools.product(range(3), cells[:1] + cells[-1:]):
            state = [min(level, size - 1) for size in self.table.sizes]
            if all(mask[entry] for mask, entry in zip(masks, state, strict=True)):
                state[cell] = int(masks[cell].argmin())
            rates.append(sum(j.rate.one([state[c] for c in j.cells]) for j in self.table.jumps))
        return 2 * float(min((rate for rate in rates if rate > 0), default=1.0))


class SlimGenerator(Generator, SlimOperator):
    """One that has SLIM blocks too."""

    _title = "SlimOperator"


def generator_of(
    table: JumpTable,
    compression: str = "exact",
    *,
    weights: Sequence[float] | None = None,
    until: Event | None = None,
) -> Generator:
    kind = SlimGenerator if until is None and table.width < 3 else Generator
    return kind(table, compression, weights, until)


def jump_table_of(operator: TTOperator) -> JumpTable | None:
    """The jumps whose sum the operator is; None for an altered generator or any other operator."""
    return operator.table if isinstance(operator, Generator) and not operator.is_altered else None
