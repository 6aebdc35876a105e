"""Remarks for when the size of the cells, and not the reactions, shapes an answer."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.generator import JumpTable, window_sizes
from ...core.rates import Rate
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ..questions.sums import Distribution, summed
from ..remedies import cell_is_full

NOTICEABLE = 0.01  # of the probability; half the default accuracy
DRAWS = 10_000  # to estimate that probability for a rate without a table


class _Cap(NamedTuple):
    """One reaction in one place, which would take one of its cells past its last state."""

    name: str
    cell: int
    cells: tuple[int, ...]
    rate: Rate
    blocked: Array | None  # for each state of the cells, whether that jump has a rate
    full: Array  # the states of the one cell in which that can be

    def share(self, sums: Distribution) -> float:
        if self.blocked is not None:
            return float(sums.joint(self.cells)[self.blocked].sum())
        states = sums.draws(DRAWS, np.random.default_rng(0))[0].T[list(self.cells)]
        return float(_is_blocked(self.rate, self.cells.index(self.cell), states).mean())


class Caps:
    """Finds the jump that is blocked with the largest probability."""

    def __init__(self, table: JumpTable | None) -> None:
        self._caps = [] if table is None else list(_caps(table))
        self._names = None if table is None else table.names.cells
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
        species = f" ({self._names[cap.cell]!r})" if self._names else ""
        finding = (
            f"Cell {cap.cell}{species} is full with a probability of up to {min(share, 1):.0%}, "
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
                share = cap.share(sums)
            if share > found[0]:
                found = float(share), index
        return found


def _caps(table: JumpTable) -> Iterator[_Cap]:
    for place in table.placements:
        least = 2 if place.of_species else 3  # on a lattice, a cell of two states is taken or free
        found = {sizes: list(_blocked(rate, least)) for sizes, rate in place.rates.items()}
        starts = place.starts if any(found.values()) else ()
        shapes = window_sizes(table.sizes, place.offsets, starts)
        for start, sizes in zip(starts, shapes, strict=True):
            cells = tuple((start + offset) % len(table.sizes) for offset in place.offsets)
            for axis, blocked, full in found[sizes]:
                yield _Cap(place.name, cells[axis], cells, place.rates[sizes], blocked, full)


def _is_blocked(rate: Rate, axis: int, states: Array) -> Array:
    after = states + np.array(rate.change)[:, None]
    blocked = (after >= 0).all(axis=0) & (after[axis] >= rate.sizes[axis])
    blocked[blocked] = rate.unblocked(states[:, blocked], strict=False) > 0
    return blocked


def _blocked(rate: Rate, least: int) -> Iterator[tuple[int, Array | None, Array]]:
    """In the cells that have at `least` so many states.

    A jump that would also take from an empty cell could not happen in larger cells either.
    """
    if rate.leaks:  # which blocks nothing
        return
    if not rate.is_small:
        for axis, (size, step) in enumerate(zip(rate.sizes, rate.change, strict=True)):
            if size >= least and step > 0:
                yield axis, None, np.arange(max(size - step, 0), size)
        return
    rates, change = np.broadcast_to(rate.propensities, rate.sizes), rate.change
    before: Array = np.indices(rates.shape, sparse=True)
    after = [states + step for states, step in zip(before, change, strict=True)]
    possible = rates > 0
    for states in after:
        possible &= states >= 0
    for axis, size in enumerate(rates.shape):
        blocked = possible & (after[axis] >= size)
        if size >= least and blocked.any():
            others = tuple(other for other in range(rates.ndim) if other != axis)
            yield axis, blocked, np.flatnonzero(blocked.any(axis=others))


def leak_remarks(lost: float) -> tuple[str, ...]:
    if not lost > NOTICEABLE:
        return ()
    return (
        f"{lost:.0%} of the probability has leaked out. Marginals and means describe the rest.",
    )
