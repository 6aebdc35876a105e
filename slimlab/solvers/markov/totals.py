"""The totals over a lattice that a process is likely to conserve, or nearly so."""

import numpy as np

from ...support.backend import Array


def likely_totals(sizes: tuple[int, ...], cell: int) -> list[Array]:
    """For each total, what each state of this cell adds to it."""
    number, kinds = np.arange(sizes[cell]), np.eye(3, sizes[cell], dtype=int)
    totals = [number, number * (cell % 2)]
    if max(sizes) > 2:  # the states may be kinds of particles, perhaps of opposite charge
        totals += [*kinds, kinds[1] - kinds[2]]
    return totals
