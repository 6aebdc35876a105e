"""Remarks for when the size of the cells, and not the reactions, shapes an answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...processes.jumps import JumpTable
from ...support.backend import Array, Floats

NOTICEABLE = 0.01  # of the probability; half the default accuracy


class Caps:
    """The states of each cell from which a reaction would take it past its last state."""

    def __init__(self, table: JumpTable | None) -> None:
        self.masks: list[tuple[str, Floats]] = []
        if table is None:
            return
        self.offsets = np.cumsum([0, *table.sizes[:-1]])
        for placement in table.placements:
            if placement.rates is placement.propensities:  # a leak blocks nothing
                continue
            states = {
                sizes: list(_capped(rates, placement.change))
                for sizes, rates in placement.propensities.items()
            }
            if not any(states.values()):
                continue
            mask, wrapped = np.zeros(sum(table.sizes)), table.sizes * 2
            for start in placement.starts:
                for offset, capped in states[wrapped[start : start + len(placement.change)]]:
                    mask[self.offsets[(start + offset) % len(table.sizes)] + capped] = 1
            self.masks.append((placement.name, mask))

    def remarks(self, marginals: Floats) -> tuple[str, ...]:
        """`marginals` has those of all cells one after another, each at its largest."""
        found = [
            (np.add.reduceat(mask * marginals, self.offsets), name) for name, mask in self.masks
        ]
        shares, name = max(found, key=lambda entry: entry[0].max(), default=(np.zeros(1), ""))
        if not shares.max() > NOTICEABLE:
            return ()
        cell, share = shares.argmax(), min(shares.max(), 1)
        return (
            f"Cell {cell} is full with a probability of up to {share:.0%}, "
            f"and {name!r} is then blocked. If that is not meant, give the cells more states.",
        )


def _capped(rates: Floats, change: Sequence[int]) -> Iterator[tuple[int, Array]]:
    for axis, (step, size) in enumerate(zip(change, rates.shape, strict=True)):
        fires = np.moveaxis(rates, axis, 0).reshape(size, -1).any(axis=1)
        states = np.flatnonzero(fires & (np.arange(size) + step >= size))
        if size > 2 and len(states):  # a cell of two states is taken or free, and holds no count
            yield axis, states


def leak_remarks(lost: float) -> tuple[str, ...]:
    if not lost > NOTICEABLE:
        return ()
    return (
        f"{lost:.0%} of the probability has leaked out. Marginals and means describe the rest.",
    )
