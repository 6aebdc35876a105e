"""Algorithm 2 (Section 4.2): the generator of a master equation, in SLIM form.

Its input is a `JumpTable`: for each reaction, the net change and the propensity in each state of
its cells. A reaction adds (G - I) diag(a) to the generator, where G shifts the state and a is the
propensity. Those on one cell add up to S. Those on two cells give L and M, which Algorithm 1 then
compresses. Reactions on three cells go beyond the paper, and are treated alike.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .compression import Compression, Term, compress, compress_by_svd, compress_exactly
from .slim import from_terms, sum_of_terms, term_from_dense, windows
from .support import validation
from .support.backend import Array, Floats
from .support.interruption import checkpoint
from .support.names import Names
from .trains.tensor_train import TTOperator

Sizes = tuple[int, ...]
COMPRESSIONS = {"exact": compress_exactly, "svd": compress_by_svd, "none": None}


class Jump(NamedTuple):
    """One reaction in one place. Its rates have one axis for each of its cells."""

    reaction: int
    cells: tuple[int, ...]
    change: tuple[int, ...]
    rates: Floats


class Placement(NamedTuple):
    """One reaction in all its places. The tables are keyed by the sizes of its cells."""

    name: str
    change: tuple[int, ...]
    starts: Sequence[int]
    propensities: dict[Sizes, Floats]  # as given
    rates: dict[Sizes, Floats]  # without the jumps that are blocked


@dataclass(frozen=True, eq=False)
class JumpTable:
    """A system as tables. Unlike its reactions it holds no function, so it can be pickled."""

    sizes: Sizes
    cyclic: bool
    names: Names
    placements: Sequence[Placement]

    @property
    def width(self) -> int:
        """The number of cells of the widest reaction that fits."""
        widths = (len(place.change) for place in self.placements)
        return min(max(widths, default=1), len(self.sizes))

    def scaled(self, factor: float) -> JumpTable:
        """With every rate multiplied by the factor."""
        if factor == 1:
            return self
        placements = []
        for place in self.placements:
            given = {sizes: factor * rates for sizes, rates in place.propensities.items()}
            kept = {sizes: factor * rates for sizes, rates in place.rates.items()}
            leaks = place.rates is place.propensities
            placements.append(place._replace(propensities=given, rates=given if leaks else kept))
        return replace(self, placements=placements)

    def jump(self, reaction: int, start: int) -> Jump:
        placement = self.placements[reaction]
        cells = tuple((start + k) % len(self.sizes) for k in range(len(placement.change)))
        rates = placement.rates[tuple(self.sizes[cell] for cell in cells)]
        return Jump(reaction, cells, placement.change, rates)

    @cached_property
    def by_place(self) -> dict[tuple[int, int], list[int]]:
        """For a first cell and a width, the reactions there that change a state."""
        reactions: dict[tuple[int, int], list[int]] = {}
        for index, placement in enumerate(self.placements):
            for start in placement.starts if any(placement.change) else ():
                reactions.setdefault((start, len(placement.change)), []).append(index)
        return reactions

    @cached_property
    def jumps(self) -> list[Jump]:
        placements = enumerate(self.placements)
        return [self.jump(index, start) for index, place in placements for start in place.starts]


def stays_inside(change: Sequence[int], sizes: Sizes) -> Array:
    """For each state of the cells, whether the change leads to a state that exists."""
    inside = np.ones(sizes, dtype=bool)
    for states, step, size in zip(np.indices(sizes, sparse=True), change, sizes, strict=True):
        inside &= (states + step >= 0) & (states + step < size)
    return inside


def slim_generator(
    table: JumpTable, compression: str, weights: Sequence[float] | None
) -> TTOperator:
    """Each reaction's gain is multiplied by its weight. Equal blocks are made once."""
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
            jumps = [jump for jump in jumps if any(jump.change) or weights[jump.reaction] != 1]
            made[key] = (
                _one_cell_block(jumps, weights, sizes[0])
                if width == 1
                else _neighbour_term(jumps, weights, sizes, COMPRESSIONS[compression])
            )
        return made[key]

    _require_room(table.sizes, range(count), 1)
    with validation.enough_memory(table.sizes):
        single, pairs, triples = (
            [block(width, start) for start in range(windows(count, width, table.cyclic))]
            if width <= max(table.width, 2)
            else []
            for width in (1, 2, 3)
        )
        operator: TTOperator = from_terms(single, pairs, triples, table.cyclic)
    return operator


def _one_cell_block(jumps: Sequence[Jump], weights: Sequence[float], size: int) -> Floats:
    """S, the sum of (G - I) diag(a). Only diagonals are written: a cell may be very large."""
    matrix, states = np.zeros((size, size)), np.arange(size)
    for jump in jumps:
        sources = states[stays_inside(jump.change, (size,))]
        gain = weights[jump.reaction] * jump.rates[sources]
        matrix[sources + jump.change[0], sources] += gain
        matrix[states, states] -= jump.rates
    return matrix


def _neighbour_term(
    jumps: Sequence[Jump], weights: Sequence[float], sizes: Sizes, method: Compression | None
) -> Term:
    """[L] (x) [M]: factor each propensity, line up all gains and losses, and compress."""
    modes = [(size,) for size in sizes]
    factored = [term_from_dense(jump.rates, modes, entrywise=True) for jump in jumps]
    if jumps:
        bonds = 2 * np.sum([[core.shape[-1] for core in factors] for factors in factored], axis=0)
        _require_room(sizes, jumps[0].cells, max(int(bonds[:-1].prod()), 1))
    parts = [
        part
        for factors, jump in zip(factored, jumps, strict=True)
        for part in _gain_and_loss(factors, jump, weights[jump.reaction])
    ]
    term = sum_of_terms(parts, [(size, size) for size in sizes])
    return term if method is None else compress(term, method)


def _gain_and_loss(factors: Term, jump: Jump, weight: float) -> tuple[Term, Term]:
    """G diag(a) and -diag(a), where G shifts the state and a is the propensity, in `factors`."""

    def shifted(factor: Floats, step: int) -> Floats:
        return np.eye(factor.shape[1], k=-step)[None, :, :, None] * factor[:, None]

    gain = [shifted(*entry) for entry in zip(factors, jump.change, strict=True)]
    loss = [shifted(factor, 0) for factor in factors]
    return (weight * gain[0], *gain[1:]), (-loss[0], *loss[1:])


def _require_room(sizes: Sequence[int], cells: Sequence[int], blocks: int) -> None:
    size, cell = max(zip(sizes, cells, strict=True))
    if blocks * size**2 > validation.MAX_DENSE_ENTRIES:
        most = math.isqrt(validation.MAX_DENSE_ENTRIES // blocks)
        raise validation.TooLarge(
            f"the generator is too large to form as a train: cell {cell} has {size:,} states, and "
            f"the limit is about {most:,}. Give it fewer states. The default methods of evolve and "
            "stationary need no such train for a few cells"
        )
