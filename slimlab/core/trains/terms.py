"""Terms on a few adjacent cells, and the train that is their sum.

A term is a short train of its own, of NumPy cores of shape (r, n, r') or (r, n, n, r').
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..support import backend as bk
from ..support.backend import Floats
from .compression import factor
from .core_ops import Cores

Term = tuple[Floats, ...]
Compression = Callable[[Floats, Floats], tuple[Floats, Floats]]


def from_dense(array: Floats, modes: Sequence[tuple[int, ...]], entrywise: bool = False) -> Term:
    """Cut an array into cores, given the axes that belong to each cell."""
    cores = []
    rest = array.reshape(1, -1)
    for position, mode in enumerate(modes[:-1]):
        rank, later = len(rest), math.prod(math.prod(mode) for mode in modes[position + 1 :])
        core, rest = factor(rest.reshape(rank * math.prod(mode), later), entrywise)
        cores.append(core.reshape(rank, *mode, len(rest)))
    return (*cores, rest.reshape(len(rest), *modes[-1], 1))


def add(terms: Sequence[Term], modes: Sequence[tuple[int, ...]]) -> Term:
    """The sum of terms on the same two or more cells. Their ranks add up."""
    result = []
    for position, mode in enumerate(modes):
        first, last = position == 0, position == len(modes) - 1
        parts = [term[position] for term in terms]
        rows = 1 if first else sum(part.shape[0] for part in parts)
        cols = 1 if last else sum(part.shape[-1] for part in parts)
        core = np.zeros((rows, *mode, cols))
        row = col = 0
        for part in parts:
            core[row : row + part.shape[0], ..., col : col + part.shape[-1]] = part
            row += 0 if first else part.shape[0]
            col += 0 if last else part.shape[-1]
        result.append(core)
    return tuple(result)


def compress(term: Term, method: Compression) -> Term:
    cores = list(term)
    for bond in range(len(cores) - 1):
        left, right = cores[bond : bond + 2]
        new_left, new_right = method(
            left.reshape(math.prod(left.shape[:-1]), len(right)),
            right.reshape(len(right), math.prod(right.shape[1:])),
        )
        cores[bond] = new_left.reshape(*left.shape[:-1], len(new_right))
        cores[bond + 1] = new_right.reshape(len(new_right), *right.shape[1:])
    return tuple(cores)


class Placed(NamedTuple):
    """A term and the first of its cells. On a ring it may run on past the last cell."""

    start: int
    term: Term


def _channels(cells: int, placed: Sequence[Placed]) -> list[dict[object, int]]:
    """For each bond, the width of every channel through it, in the paper's order.

    'done' carries the terms that are complete and 'idle' those not yet begun. Between them lie the
    terms that straddle the bond; after them, those that close the ring.
    """
    bonds: list[dict[object, int]] = [{"done": 1} for _ in range(cells - 1)]
    closing = []
    for key, (start, term) in enumerate(placed):
        if start + len(term) > cells:
            closing.append(key)
            continue
        for offset, core in enumerate(term[:-1]):
            bonds[start + offset][key] = core.shape[-1]
    for bond, channels in enumerate(bonds):
        channels["idle"] = 1
        for key in closing:
            channels[key] = _closing_core(cells, placed[key], bond, None).shape[-1]
    return [{"idle": 1}, *bonds, {"done": 1}]


def _closing_core(cells: int, placed: Placed, cell: int, unit: Floats | None) -> Floats:
    """What a term that closes the ring puts on a cell: its index goes the long way round."""
    start, term = placed
    head = cells - start  # this many of its cores lie at the end of the train
    width = term[head].shape[0]
    offset = (cell - start) % cells
    if offset >= len(term):  # the paper's J
        return np.einsum("ab,...->a...b", np.eye(width), 1.0 if unit is None else unit)
    core = term[offset]
    if offset == head:  # cell 0 takes the index in ...
        opened = np.moveaxis(core, 0, -2)
        return opened.reshape(1, *core.shape[1:-1], width * core.shape[-1])
    if offset == head - 1:  # ... and the last cell gives it back
        closed = np.moveaxis(core, -1, 0)
        return closed.reshape(width * core.shape[0], *core.shape[1:-1], 1)
    passing = np.einsum("ab,c...e->ac...be", np.eye(width), core)
    return passing.reshape(width * core.shape[0], *core.shape[1:-1], width * core.shape[-1])


def assemble(single: Sequence[Floats], placed: Sequence[Placed]) -> Cores:
    """The cores of the sum of all one-cell and longer terms. Equal cores are stored once."""
    cells = len(single)
    bonds = _channels(cells, placed)
    built: dict[object, bk.Array] = {}
    cores = []
    for cell, block in enumerate(single):
        keys = [key for key in bonds[cell] | bonds[cell + 1] if isinstance(key, int)]
        roles = tuple(
            (id(placed[key].term), min((cell - placed[key].start) % cells, len(placed[key].term)))
            for key in keys
        )
        signature = (id(block), cell == 0, cell == cells - 1, roles)
        if signature not in built:
            built[signature] = bk.asarray(_core(cell, single, placed, keys, bonds))
        cores.append(built[signature])
    return cores


def _core(
    cell: int,
    single: Sequence[Floats],
    placed: Sequence[Placed],
    keys: Sequence[int],
    bonds: Sequence[dict[object, int]],
) -> Floats:
    block, cells = single[cell], len(single)
    rows, cols = _slices(bonds[cell]), _slices(bonds[cell + 1])
    unit = np.eye(len(block)) if block.ndim == 2 else np.ones(len(block))
    core = np.zeros((sum(bonds[cell].values()), *block.shape, sum(bonds[cell + 1].values())))
    core[rows["idle"], ..., cols["done"]] = block[None, ..., None]
    for channel in ("idle", "done"):
        if channel in rows and channel in cols:
            core[rows[channel], ..., cols[channel]] = unit[None, ..., None]
    for key in keys:
        start, term = placed[key]
        closes = start + len(term) > cells
        part = _closing_core(cells, placed[key], cell, unit) if closes else term[cell - start]
        row = rows[key] if key in rows else rows["idle"]
        core[row, ..., cols[key] if key in cols else cols["done"]] = part
    return core


def _slices(widths: dict[object, int]) -> dict[object, slice]:
    ends = np.cumsum(list(widths.values()))
    return {key: slice(end - widths[key], end) for key, end in zip(widths, ends, strict=True)}
