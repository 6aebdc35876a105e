"""Reactions laid out on their cells, as plain tables of rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TTOperator

Sizes = tuple[int, ...]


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
    """All jumps of a system. Unlike the reactions it holds no function, so it can be pickled."""

    sizes: Sizes
    placements: Sequence[Placement]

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


def jump_table_of(operator: TTOperator) -> JumpTable | None:
    """The jumps that a generator was built from; None for any other operator."""
    return operator._origin if isinstance(operator._origin, JumpTable) else None


def stays_inside(change: Sequence[int], sizes: Sizes) -> Array:
    """For each state of the cells, whether the change leads to a state that exists."""
    inside = np.ones(sizes, dtype=bool)
    for states, step, size in zip(np.indices(sizes, sparse=True), change, sizes, strict=True):
        inside &= (states + step >= 0) & (states + step < size)
    return inside
