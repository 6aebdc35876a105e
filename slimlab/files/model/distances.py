"""The entries of a file whose cells lie on a strip, or at given `distances`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.compression import RATE_ACCURACY
from ...core.support.backend import Array, Floats
from ...markov.processes.lattice import Lattice
from ...markov.processes.reactions import Reaction
from . import limits
from .cells import States
from .formulas import Formula
from .reactions import STATE_VARIABLES, EntryReader, Jump, Shape, shared_tables
from .toml_text import as_whole, is_whole

MOST_DISTANCES = 16


class LatticeReader(EntryReader):
    """A reaction's *keys* have a row for each cell: its distance, or a pair of distances."""

    def __init__(self, states: States, rates: Mapping[str, float], lattice: Lattice) -> None:
        super().__init__(states, rates, lattice.sizes, lattice.cyclic)
        self.lattice = lattice
        self._keys: Array | None = None  # of the entry that is being read

    def reactions(self, entry: Any) -> list[Reaction]:
        if isinstance(entry, dict) and isinstance(change := entry.get("change"), dict):
            if "distances" in entry or not all(map(is_whole, change)):
                raise ValueError(
                    "a table as 'change' maps distances to steps, as in { 0 = -1, 1 = 1, 6 = 0 }, "
                    "and needs no 'distances'"
                )
            entry = entry | {"change": list(change.values()), "distances": list(map(int, change))}
        is_far = isinstance(entry, dict) and "distances" in entry
        self._keys = _keys(entry["distances"]) if is_far else None
        self.widest = MOST_DISTANCES if is_far else EntryReader.widest
        return super().reactions(entry)

    def _placed(self, jump: Jump, at: Any, mirror: bool) -> list[Reaction]:
        count, keys = len(jump.change), self._keys
        if keys is None and self.lattice.width == 1:
            return super()._placed(jump, at, mirror)
        if keys is not None and len(keys) != count:
            raise ValueError(f"it is on {count} cells, but has {len(keys)} distances")
        formula, self.plain = self._formula(jump.rate, count), False
        probe = Reaction(
            jump.change if keys is None else _change(keys, jump), 0, at, name=jump.name
        )
        wanted = {place for _, places in self.lattice.fits(probe) for place in places}
        along = np.outer(range(count), (1, 0))
        directions = [keys] if keys is not None else [along, along[:, ::-1]][: 1 + (count > 1)]
        found = []
        for own in directions:
            there = list(self._tabulated(jump, formula, own, wanted))
            found += [Reaction(_change(own, jump), *each, name=jump.name) for each in there]
            image = own.min(axis=0) + own.max(axis=0) - own
            if mirror and not _is_own_image(jump, formula, own, image, [t for t, _ in there]):
                back = self._tabulated(jump, formula, image, wanted)
                found += [Reaction(_change(image, jump), *each, name=jump.name) for each in back]
        if wanted and not found:
            raise ValueError("it can never happen: its cells have too few states")
        if keys is not None and keys.shape[1] == 2 and np.ptp(keys[:, 1]) >= self.lattice.width:
            raise ValueError(f"it reaches across more than the width of {self.lattice.width}")
        return found

    def _tabulated(
        self, jump: Jump, formula: Formula, keys: Array, wanted: set[int]
    ) -> Iterator[tuple[Floats, Sequence[int]]]:
        """Each distinct table of rates, with its places."""
        for distances, places in self.lattice.fits(
            Reaction(_change(keys, jump), 0, name=jump.name)
        ):
            groups = defaultdict[Shape, list[int]](list)
            for place in filter(wanted.__contains__, places):
                groups[tuple(self.sizes[(place + k) % self.cells] for k in distances)].append(place)
            for shape, own in groups.items():
                if jump.fits(shape):
                    cells = [(own[0] + k) % self.cells for k in distances]
                    self._pay(jump, formula, cells, own, [shape])
                    some = own if "i" in formula.names - self.rates.keys() else [0]
                    yield from shared_tables(self._tables(jump, formula, shape, some), own)


def _keys(given: Any) -> Array:
    rows = [x if isinstance(x, list) else [x] for x in given] if isinstance(given, list) else []
    if {len(row) for row in rows} not in ({1}, {2}):
        raise ValueError(
            "distances must list how far each cell is from the reaction's place, as in [0, 1, 6], "
            "or on a strip as pairs [along, across], as in [[0, 0], [1, 1]]"
        )
    keys = [tuple(as_whole("each distance", number) for number in row) for row in rows]
    if len(set(keys)) < len(keys):
        raise ValueError("distances names one cell twice")
    if max(abs(number) for key in keys for number in key) > limits.MOST_CELLS:
        raise ValueError(f"a distance is longer than the limit of {limits.MOST_CELLS:,} cells")
    return np.array(keys)


def _change(keys: Array, jump: Jump) -> dict[Any, int]:
    distances = (tuple(key) if len(key) == 2 else key[0] for key in keys.tolist())
    return dict(zip(distances, jump.change, strict=True))


def _is_own_image(
    jump: Jump, formula: Formula, keys: Array, image: Array, tables: list[Floats]
) -> bool:
    """Such a reaction counts once."""
    if sorted(own := keys.tolist()) != sorted(image.tolist()):
        return False
    order = [own.index(key) for key in image.tolist()]
    reads = [name in formula.names for name in STATE_VARIABLES] + [False] * len(order)
    alike: list[Sequence[int]] = [jump.change, jump.before or reads[: len(order)]]
    if any([each[k] for k in order] != list(each) for each in alike):
        return False
    pairs = ((table, table.transpose(order)) for table in tables)
    return all(np.allclose(a, b, RATE_ACCURACY, 0) for a, b in pairs if a.shape == b.shape)
