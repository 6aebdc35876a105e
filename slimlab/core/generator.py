"""Algorithm 2 (Section 4.2): the generator of a master equation, in SLIM form.

Its input is a `JumpTable`: for each reaction, the net change and the propensity in each state of
its cells. A reaction adds (G - I) diag(a) to the generator, where G shifts the state and a is the
propensity. Those on one cell add up to S. Those on two cells give L and M, which Algorithm 1 then
compresses. Reactions on three cells go beyond the paper, and are treated alike. Those on any other
cells go through `terms.py`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .compression import Compression, Term, compress, compress_by_svd, compress_exactly
from .rates import Rate, Sizes, stays_inside
from .slim import from_neighbours, sum_of_terms, windows
from .support import validation
from .support.backend import Floats
from .support.interruption import checkpoint
from .support.names import Names
from .terms import TermGraph
from .trains.tensor_train import TTOperator
from .trains.train import unchecked

COMPRESSIONS = {"exact": compress_exactly, "svd": compress_by_svd, "none": None}


class Jump(NamedTuple):
    """One reaction in one place."""

    reaction: int
    cells: tuple[int, ...]
    rate: Rate

    @property
    def change(self) -> tuple[int, ...]:
        return self.rate.change


class Placement(NamedTuple):
    """One reaction in all its places. On a strip, it has one for each direction."""

    reaction: int
    name: str
    change: tuple[int, ...]
    offsets: tuple[int, ...]  # of its cells from the first, in rising order
    starts: Sequence[int]  # its first cells
    rates: dict[Sizes, Rate]  # by the sizes of its cells
    anchor: int = 0  # the offset of what the user calls its place
    of_species: bool = False  # whether even a cell of two states holds a count


@dataclass(frozen=True, eq=False)
class JumpTable:
    """A system as tables. It holds a user's function only where a table would be too large."""

    sizes: Sizes
    cyclic: bool
    names: Names
    placements: Sequence[Placement]

    @cached_property
    def width(self) -> int:
        """How many cells the widest reaction that fits spans."""
        return max((place.offsets[-1] + 1 for place in self.placements if place.starts), default=1)

    @cached_property
    def rates(self) -> list[Rate]:
        return [rate for place in self.placements for rate in place.rates.values()]

    def scaled(self, factor: float) -> JumpTable:
        """With every rate multiplied by the factor."""
        if factor == 1:
            return self
        placements = [
            place._replace(
                rates={sizes: rate.scaled(factor) for sizes, rate in place.rates.items()}
            )
            for place in self.placements
        ]
        return replace(self, placements=placements)

    def jump(self, index: int, start: int) -> Jump:
        placement = self.placements[index]
        cells = tuple([(start + k) % len(self.sizes) for k in placement.offsets])
        rate = placement.rates[tuple([self.sizes[cell] for cell in cells])]
        return Jump(placement.reaction, cells, rate)

    @cached_property
    def by_place(self) -> dict[tuple[int, tuple[int, ...]], list[int]]:
        """For a first cell and offsets, the placements there that change a state."""
        found: dict[tuple[int, tuple[int, ...]], list[int]] = {}
        for index, placement in enumerate(self.placements):
            for start in placement.starts if any(placement.change) else ():
                found.setdefault((start, placement.offsets), []).append(index)
        return found

    @cached_property
    def jumps(self) -> list[Jump]:
        placements = enumerate(self.placements)
        return [self.jump(index, start) for index, place in placements for start in place.starts]


def window_sizes(sizes: Sizes, offsets: Sequence[int], starts: Sequence[int]) -> Iterator[Sizes]:
    """For each start, the sizes of the cells at these offsets."""
    wrapped = sizes * 2
    return zip(*([wrapped[start + k] for start in starts] for k in offsets), strict=True)


def generator_train(
    table: JumpTable, compression: str, weights: Sequence[float] | None
) -> TTOperator:
    """Each reaction's gain is multiplied by its weight."""
    weights = weights or [1.0] * (1 + max((p.reaction for p in table.placements), default=0))
    _require_room(table.sizes, range(len(table.sizes)), 1)
    placed = [place.offsets for place in table.placements if place.starts]
    are_adjacent = all(offsets[-1] < len(offsets) <= 3 for offsets in placed)
    with validation.enough_memory(table.sizes):
        return (_of_neighbours if are_adjacent else _of_any_cells)(table, compression, weights)


def _of_neighbours(table: JumpTable, compression: str, weights: Sequence[float]) -> TTOperator:
    """Equal blocks are made once."""
    count, wrapped = len(table.sizes), table.sizes * 2
    everywhere: dict[int, tuple[int, ...]] = defaultdict(tuple)
    local: dict[tuple[int, int], tuple[int, ...]] = defaultdict(tuple)
    for index, place in enumerate(table.placements):
        if place.starts == range(windows(count, len(place.change), table.cyclic)) and place.starts:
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

    single, pairs, triples = (
        [block(width, start) for start in range(windows(count, width, table.cyclic))]
        if width <= max(table.width, 2)
        else []
        for width in (1, 2, 3)
    )
    operator: TTOperator = from_neighbours(single, pairs, triples, table.cyclic)
    return operator


def _of_any_cells(table: JumpTable, compression: str, weights: Sequence[float]) -> TTOperator:
    graph = TermGraph([(size, size) for size in table.sizes])
    jumps = [jump for jump in table.jumps if any(jump.change) or weights[jump.reaction] != 1]
    made: dict[object, tuple[Term, Term]] = {}
    for jump in jumps:
        turn = jump.cells.index(min(jump.cells))  # on a ring, its cells may pass the last one
        if (key := (jump.rate, turn)) not in made:
            checkpoint()
            rate = jump.rate.turned(turn)
            for cell, core in zip(sorted(jump.cells), rate.factors, strict=True):
                _require_room([core.shape[1]], [cell], 4 * len(core) * core.shape[2] or 1)
            made[key] = _gain_and_loss(rate, weights[jump.reaction])
        for term in made[key]:
            graph.add_train(sorted(jump.cells), term)
    cores = graph.plain_cores() if compression == "none" else graph.cores(compression == "exact")
    return unchecked(TTOperator, cores)


def _one_cell_block(jumps: Sequence[Jump], weights: Sequence[float], size: int) -> Floats:
    """S, the sum of (G - I) diag(a). Only diagonals are written: a cell may be very large."""
    matrix, states = np.zeros((size, size)), np.arange(size)
    for jump in jumps:
        sources = states[stays_inside(jump.change, (size,))]
        gain = weights[jump.reaction] * jump.rate.table[sources]
        matrix[sources + jump.change[0], sources] += gain
        matrix[states, states] -= jump.rate.table
    return matrix


def _neighbour_term(
    jumps: Sequence[Jump], weights: Sequence[float], sizes: Sizes, method: Compression | None
) -> Term:
    """[L] (x) [M]: factor each propensity, line up all gains and losses, and compress."""
    factored = [jump.rate.factors for jump in jumps]
    if jumps:
        bonds = 2 * np.sum([[core.shape[-1] for core in factors] for factors in factored], axis=0)
        _require_room(sizes, jumps[0].cells, max(int(bonds[:-1].prod()), 1))
    parts = [part for jump in jumps for part in _gain_and_loss(jump.rate, weights[jump.reaction])]
    term = sum_of_terms(parts, [(size, size) for size in sizes])
    return term if method is None else compress(term, method)


def _gain_and_loss(rate: Rate, weight: float) -> tuple[Term, Term]:
    """G diag(a) and -diag(a), where G shifts the state and a is the propensity."""

    def shifted(factor: Floats, step: int) -> Floats:
        return np.eye(factor.shape[1], k=-step)[None, :, :, None] * factor[:, None]

    gain = [shifted(*entry) for entry in zip(rate.factors, rate.change, strict=True)]
    loss = [shifted(factor, 0) for factor in rate.factors]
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
