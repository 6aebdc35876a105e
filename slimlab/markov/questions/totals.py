"""The totals over a lattice that a process is likely to conserve, or nearly so."""

import numpy as np

from ...core.generator import Jump, JumpTable
from ...core.support.backend import Array
from ...core.trains.tensor_train import TTOperator
from ..processes.events import diagonal_operator


def likely_totals(sizes: tuple[int, ...], cell: int) -> list[Array]:
    """For each total, what each state of this cell adds to it."""
    number, kinds = np.arange(sizes[cell]), np.eye(3, sizes[cell], dtype=int)
    totals = [number, number * (cell % 2)]
    if max(sizes) > 2:  # the states may be kinds of particles, perhaps of opposite charge
        totals += [*kinds, kinds[1] - kinds[2]]
    return totals


def conserved_totals(table: JumpTable) -> list[list[Array]]:
    """Those that no jump changes and the others do not imply, each as its values cell by cell."""
    by_cell = [likely_totals(table.sizes, cell) for cell in range(len(table.sizes))]
    found, known = [], [np.ones(sum(table.sizes))]
    for total in map(list, zip(*by_cell, strict=True)):
        is_new = np.linalg.matrix_rank([*known, np.concatenate(total)]) > len(known)
        if is_new and all(_conserves(jump, total) for jump in table.jumps):
            found.append([values - values.min() for values in total])
            known.append(np.concatenate(total))
    return found


def _conserves(jump: Jump, total: list[Array]) -> bool:
    parts = zip(jump.cells, np.nonzero(jump.rates), jump.change, strict=True)
    changes = (total[c].take(k + step, mode="clip") - total[c][k] for c, k, step in parts)
    return not np.any(sum(changes))


def squared_distance(total: list[Array], value: int) -> TTOperator:
    """The diagonal operator (total - value)². Its bonds carry the powers 0, 1 and 2 of the sum."""
    cores = []
    for values in total:
        v, one = values - value / len(total), np.ones(len(values))
        powers = [[one, v, v**2], [0 * one, one, 2 * v], [0 * one, 0 * one, one]]
        cores.append(np.array(powers).transpose(0, 2, 1))
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][..., 2:]
    return diagonal_operator(cores)
