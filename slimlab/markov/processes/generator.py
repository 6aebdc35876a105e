"""Algorithm 2: the generator of a table of jumps, in SLIM form."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.support import validation
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.trains import terms
from ...core.trains.compression import compress_by_svd, compress_exactly
from ...core.trains.slim_format import SlimOperator, from_terms, windows
from ...core.trains.tensor_train import TTOperator
from ...core.trains.terms import Term
from .events import Event
from .jumps import Jump, JumpTable, stays_inside

COMPRESSIONS = {"exact": compress_exactly, "svd": compress_by_svd, "none": None}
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
    return _deferred(table, table, partial(_formed, table, cyclic, compression, None))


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
    A = _formed(table, cyclic, compression, weights)
    if event is None:
        return A
    return event.outside() @ A @ event.outside() - origin.draining_rate * event.inside()


def _has_large_triple(table: JumpTable) -> bool:
    shapes = (sizes for place in table.placements for sizes in place.rates)
    return any(math.prod(sizes) > FORMED_AT_ONCE**2 for sizes in shapes)


def _formed(
    table: JumpTable, cyclic: bool, compression: str, weights: Sequence[float] | None
) -> TTOperator:
    weights = weights or [1.0] * len(table.placements)
    count, wrapped = len(table.sizes), table.sizes * 2
    everywhere: dict[int, tuple[int, ...]] = defaultdict(tuple)
    local: dict[tuple[int, int], tuple[int, ...]] = defaultdict(tuple)
    for index, place in enumerate(table.placements):
        if isinstance(place.starts, range):
            everywhere[len(place.change)] += (index,)
            continue
        for start in place.starts:
            local[len(place.change), start] += (index,)
    made: dict[object, Any] = {}

    def block(width: int, start: int) -> Any:
        sizes = wrapped[start : start + width]
        key = (sizes, everywhere[width] + local.get((width, start), ()))
        if key not in made:
            checkpoint()
            jumps = [table.jump(index, start) for index in key[1]]
            made[key] = _block(jumps, weights, sizes, COMPRESSIONS[compression])
        return made[key]

    has_triples = any(len(place.change) == 3 for place in table.placements)
    _require_room(table.sizes, range(count), 1)
    with validation.enough_memory(table.sizes):
        single, pairs, triples = (
            [block(width, start) for start in range(windows(count, width, cyclic))]
            if width < 3 or has_triples
            else []
            for width in (1, 2, 3)
        )
        operator: TTOperator = from_terms(single, pairs, triples, cyclic)
    return operator


def _require_room(sizes: Sequence[int], cells: Sequence[int], blocks: int) -> None:
    size, cell = max(zip(sizes, cells, strict=True))
    if blocks * size**2 > validation.MAX_DENSE_ENTRIES:
        most = math.isqrt(validation.MAX_DENSE_ENTRIES // blocks)
        raise validation.TooLarge(
            f"the generator is too large to form as a train: cell {cell} has {size:,} states, and "
            f"the limit is about {most:,}. Give it fewer states. The default methods of evolve and "
            "stationary need no such train for a few cells"
        )


def _block(
    jumps: Sequence[Jump],
    weights: Sequence[float],
    sizes: tuple[int, ...],
    method: terms.Compression | None,
) -> Floats | Term:
    """The sum of all reactions on the same cells: a matrix S, or a term."""
    jumps = [jump for jump in jumps if any(jump.change) or weights[jump.reaction] != 1]
    if len(sizes) == 1:
        # Only diagonals are written, as one cell may have thousands of states.
        matrix, states = np.zeros(sizes * 2), np.arange(sizes[0])
        for jump in jumps:
            sources = states[stays_inside(jump.change, sizes)]
            gain = weights[jump.reaction] * jump.rates[sources]
            matrix[sources + jump.change[0], sources] += gain
            matrix[states, states] -= jump.rates
        return matrix
    modes = [(size,) for size in sizes]
    factored = [terms.from_dense(jump.rates, modes, entrywise=True) for jump in jumps]
    if jumps:
        bonds = 2 * np.sum([[core.shape[-1] for core in factors] for factors in factored], axis=0)
        _require_room(sizes, jumps[0].cells, max(int(bonds[:-1].prod()), 1))
    parts = [
        part
        for factors, jump in zip(factored, jumps, strict=True)
        for part in _gain_and_loss(factors, jump, weights[jump.reaction])
    ]
    term = terms.add(parts, [(size, size) for size in sizes])
    return term if method is None else terms.compress(term, method)


def _gain_and_loss(factors: Term, jump: Jump, weight: float) -> tuple[Term, Term]:
    """G diag(a) and -diag(a), where G shifts the state and a is the propensity, in `factors`."""

    def shifted(factor: Floats, step: int) -> Floats:
        return np.eye(factor.shape[1], k=-step)[None, :, :, None] * factor[:, None]

    gain = [shifted(*entry) for entry in zip(factors, jump.change, strict=True)]
    loss = [shifted(factor, 0) for factor in factors]
    return (weight * gain[0], *gain[1:]), (-loss[0], *loss[1:])
