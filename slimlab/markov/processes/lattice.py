"""Where a reaction fits on a chain, a ring or a strip.

The cells of a strip are numbered across it, one column after another. So a neighbour across is the
next cell, and a neighbour along lies `width` cells further.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...core.generator import Placement, window_sizes
from ...core.rates import Sizes
from ...core.slim import windows
from ...core.support import validation
from .reactions import Reaction


class Stencil(NamedTuple):
    """The cells of a reaction in one direction."""

    distances: list[int]  # in cells, from its place
    rows: range  # across the strip, in which its place may lie


@dataclass(frozen=True)
class Lattice:
    sizes: Sizes
    cyclic: bool
    width: int

    def __post_init__(self) -> None:
        columns, rest = divmod(len(self.sizes), self.width)
        if rest:
            raise ValueError(
                f"a strip of width {self.width} needs a multiple of {self.width} cells, "
                f"not {len(self.sizes)}"
            )
        if self.cyclic and self.width > 1 and columns < 3:
            raise ValueError(f"a strip with cyclic=True needs at least 3 columns, not {columns}")
        windows(columns, 1, self.cyclic)  # refuses a ring that is too short

    def fits(self, reaction: Reaction) -> list[tuple[list[int], Sequence[int]]]:
        """For each direction of a reaction, the distances of its cells, and its places."""
        count, stencils = len(self.sizes), self._stencils(reaction)
        places = [self._places(stencil) for stencil in stencils]
        if reaction.at is not None:
            what = f"reaction {reaction.name!r}: at"
            wanted = sorted({validation.cell_index(what, cell, count) for cell in reaction.at})
            lookups = (own if isinstance(own, range) else set(own) for own in places)
            places = [[cell for cell in wanted if cell in own] for own in lookups]
            if unfit := set(wanted).difference(*places):
                raise ValueError(f"{what} = {max(unfit)} {self._misfit(reaction, max(unfit))}")
        return [(each.distances, own) for each, own in zip(stencils, places, strict=True)]

    def placements(self, index: int, reaction: Reaction, leaks: bool) -> Iterator[Placement]:
        """One for each direction, with its cells in the order in which they lie."""
        count = len(self.sizes)
        for distances, own in self.fits(reaction):
            first = self._first(reaction, distances)
            reach = [(each - first) % count if self.cyclic else each - first for each in distances]
            offsets = tuple(sorted(reach))
            is_all = isinstance(own, range) and (self.cyclic or not first)
            starts = own if is_all else sorted((place + first) % count for place in own)
            order = [offsets.index(each) for each in reach]
            shapes = set(window_sizes(self.sizes, offsets, starts))
            rates = {sizes: reaction._rate(sizes, order, leaks) for sizes in shapes}
            change = tuple(step for _, step in sorted(zip(reach, reaction._steps, strict=True)))
            yield Placement(
                index, reaction.name, change, offsets, starts, rates, -first, reaction._of_species
            )

    def _stencils(self, reaction: Reaction) -> list[Stencil]:
        change, width, count = reaction.change, self.width, len(reaction.change)
        if not isinstance(change, dict):
            along = Stencil([k * width for k in range(count)], range(width))
            across = Stencil(list(range(count)), range(width - count + 1))
            return [along, across] if 1 < count <= width else [along]
        pairs = [key for key in change if isinstance(key, tuple)]
        if not pairs:
            return [Stencil([key for key in change if isinstance(key, int)], range(width))]
        sideways = [0, *(across for _, across in pairs)]
        if not (rows := range(-min(sideways), width - max(sideways))):
            return []
        return [Stencil([along * width + across for along, across in pairs], rows)]

    def _places(self, stencil: Stencil) -> Sequence[int]:
        count, (distances, rows) = len(self.sizes), stencil
        low, high = (0, 0) if self.cyclic else (min(0, *distances), max(0, *distances))
        places = range(-low, count - high)
        if len(rows) == self.width:
            return places
        return [place for place in places if place % self.width in rows]

    def _first(self, reaction: Reaction, distances: list[int]) -> int:
        """The distance of the first cell. On a ring, that is the one after the widest gap."""
        count = len(self.sizes)
        if not self.cyclic or len(distances) == 1:
            return min(distances)
        if len({each % count for each in distances}) < len(distances):
            raise ValueError(
                f"reaction {reaction.name!r} names one cell twice, as the ring has only "
                f"{count} cells"
            )
        return min(distances, key=lambda first: max((each - first) % count for each in distances))

    def _misfit(self, reaction: Reaction, place: int) -> str:
        last = len(self.sizes) - 1
        if self.width > 1:
            return f"puts one of its cells outside the strip of width {self.width}"
        if not isinstance(reaction.change, dict):
            return (
                f"is the first of {len(reaction.change)} cells, but the chain ends with cell {last}"
            )
        cells = (place + k for each in self._stencils(reaction) for k in each.distances)
        outside = next((cell for cell in cells if not 0 <= cell <= last), None)
        if outside is None:
            return "needs a strip, but the system has no width"
        return f"needs cell {outside}, but the chain has the cells 0 to {last}"
