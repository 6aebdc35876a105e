"""Remarks for when the size of the cells, and not the reactions, shapes an answer."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.generator import JumpTable
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ..questions.sums import summed
from ..remedies import cell_is_full

NOTICEABLE = 0.01  # of the probability; half the default accuracy


class _Cap(NamedTuple):
    """One reaction in one place, which would take one of its cells past its last state."""

    name: str
    cell: int
    cells: tuple[int, ...]
    blocked: Array  # for each state of the cells, whether that jump has a rate
    full: Array  # the states of the one cell in which that can be


class Caps:
    """Finds the jump that is blocked with the largest probability."""

    def __init__(self, table: JumpTable | None) -> None:
        self._caps = [] if table is None else list(_caps(table))
        self._known: dict[int, tuple[TT, float, int]] = {}  # by state: its worst share and cap
        if table is not None and self._caps:
            offsets = np.cumsum([0, *table.sizes])
            self._full = np.concatenate([offsets[cap.cell] + cap.full for cap in self._caps])
            self._starts = np.cumsum([0, *(len(cap.full) for cap in self._caps[:-1])])

    def remarks(self, states: Iterable[tuple[TT, Floats]]) -> tuple[str, ...]:
        """Each state comes with the marginals of all cells, one after another."""
        share, worst = NOTICEABLE, None
        for p, marginals in states if self._caps else ():
            if id(p) not in self._known:
                self._known[id(p)] = p, *self._worst(p, marginals, share)
            if self._known[id(p)][1] > share:
                _, share, worst = self._known[id(p)]
        if worst is None:
            return ()
        cap = self._caps[worst]
        finding = (
            f"Cell {cap.cell} is full with a probability of up to {min(share, 1):.0%}, "
            f"and {cap.name!r} is then blocked."
        )
        return (cell_is_full(finding),)

    def _worst(self, p: TT, marginals: Floats, least: float) -> tuple[float, int]:
        """A cell's marginal bounds the share, so few joint distributions are needed, or none."""
        bounds, found, sums = np.add.reduceat(marginals[self._full], self._starts), (0.0, 0), None
        for index in np.argsort(-bounds, kind="stable").tolist():
            cap, share = self._caps[index], bounds[index]
            if not share > max(least, found[0]):
                break
            if len(cap.cells) > 1:
                sums = sums or summed(p)
                share = sums.joint(cap.cells)[cap.blocked].sum()
            if share > found[0]:
                found = float(share), index
        return found


def _caps(table: JumpTable) -> Iterator[_Cap]:
    wrapped, count = table.sizes * 2, len(table.sizes)
    for name, change, starts, given, rates in table.placements:
        if rates is given:  # a leak blocks nothing
            continue
        found = {sizes: list(_blocked(given[sizes], change)) for sizes in given}
        for start in starts if any(found.values()) else ():
            cells = tuple((start + offset) % count for offset in range(len(change)))
            for axis, blocked, full in found[wrapped[start : start + len(change)]]:
                yield _Cap(name, cells[axis], cells, blocked, full)


def _blocked(rates: Floats, change: Sequence[int]) -> Iterator[tuple[int, Array, Array]]:
    """A jump that would also take from an empty cell could not happen in larger cells either."""
    before: Array = np.indices(rates.shape, sparse=True)
    after = [states + step for states, step in zip(before, change, strict=True)]
    possible = rates > 0
    for states in after:
        possible &= states >= 0
    for axis, size in enumerate(rates.shape):
        blocked = possible & (after[axis] >= size)
        if size > 2 and blocked.any():  # a cell of two states is taken or free, and holds no count
            others = tuple(other for other in range(rates.ndim) if other != axis)
            yield axis, blocked, np.flatnonzero(blocked.any(axis=others))


def leak_remarks(lost: float) -> tuple[str, ...]:
    if not lost > NOTICEABLE:
        return ()
    return (
        f"{lost:.0%} of the probability has leaked out. Marginals and means describe the rest.",
    )
