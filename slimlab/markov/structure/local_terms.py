"""An operator as a sum of small sparse matrices, each on a few cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...core.generator import Jump, JumpTable
from ...core.rates import stays_inside
from ...core.slim import SlimOperator
from ...core.support.backend import ROUNDING, Array, Floats
from ...core.trains.core_ops import map_shared
from ...core.trains.tensor_train import TTOperator
from ..processes.generator import jump_table_of

LARGEST_WINDOW = 2**20  # states


class Entries(NamedTuple):
    """A sparse matrix whose repeated entries add up. SciPy's take longer to make than to use."""

    rows: Array
    cols: Array
    values: Floats

    @staticmethod
    def joined(parts: Iterable[Entries]) -> Entries:
        nothing = Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return Entries(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def spread(self, cells: Sequence[int], sizes: Sequence[int], weight: float = 1.0) -> Entries:
        """The same matrix on `cells` of a larger system, with the identity on the others."""
        others = tuple([cell for cell in range(len(sizes)) if cell not in cells])
        own, rest = _offsets(tuple(cells), tuple(sizes)), _offsets(others, tuple(sizes))
        rows, cols = ((own[index, None] + rest).ravel() for index in (self.rows, self.cols))
        return Entries(rows, cols, np.repeat(weight * self.values, len(rest)))

    def dense(self, size: int) -> Floats:
        summed = np.bincount(self.rows * size + self.cols, self.values, size * size)
        return summed.astype(float).reshape(size, size)

    def sparse(self, size: int) -> scipy.sparse.csr_array:
        matrix = scipy.sparse.csr_array((self.values, (self.rows, self.cols)), (size, size))
        matrix.eliminate_zeros()
        return matrix


@lru_cache(maxsize=64)
def _offsets(cells: tuple[int, ...], sizes: tuple[int, ...]) -> Array:
    """The index in the whole system of each state of `cells`, with all other cells in state 0."""
    offsets = np.zeros(1, int)
    for cell in cells:
        offsets = (offsets[:, None] + math.prod(sizes[cell + 1 :]) * np.arange(sizes[cell])).ravel()
    return offsets


class Term(NamedTuple):
    start: int
    offsets: tuple[int, ...]  # of its cells from the first
    entries: Entries  # equal terms share one object

    @property
    def width(self) -> int:
        return self.offsets[-1] + 1


@dataclass(frozen=True)
class LocalTerms:
    sizes: tuple[int, ...]
    terms: list[Term]

    @cached_property
    def width(self) -> int:
        return max((term.width for term in self.terms), default=1)

    @cached_property
    def cyclic(self) -> bool:
        return any(term.start + term.width > len(self.sizes) for term in self.terms)

    @property
    def conserving(self) -> bool:
        """Whether each term conserves probability by itself."""
        distinct = {id(term.entries): term.entries for term in self.terms}.values()
        return all(
            (abs(np.bincount(cols, values)) <= ROUNDING * np.bincount(cols, abs(values))).all()
            for _, cols, values in distinct
        )

    def renewal_rate(self) -> float:
        """How quickly one-cell terms blur any total: the mean over the cells of the slowest link.

        It is 0 unless they link each state of every cell to the next, so if a sum may be conserved.
        """
        links = [np.zeros(size - 1) for size in self.sizes]
        for start, offsets, (rows, cols, values) in self.terms:
            if len(offsets) == 1:
                adjacent = np.abs(rows - cols) == 1
                np.add.at(links[start], np.minimum(rows, cols)[adjacent], values[adjacent])
        slowest = [link.min() for link in links if len(link)]
        return float(np.mean(slowest)) if min(slowest, default=0) > 0 else 0.0

    def cells(self, term: Term) -> list[int]:
        return [(term.start + offset) % len(self.sizes) for offset in term.offsets]


def local_terms(operator: TTOperator) -> LocalTerms | None:
    """From the jumps or the SLIM blocks; None for an operator that is only cores.

    None also if a rate has too many states to tabulate.
    """
    if (table := jump_table_of(operator)) is not None:
        if not all(rate.can_be_tabulated for rate in table.rates):
            return None
        terms = _from_jumps(table)
    elif isinstance(operator, SlimOperator):
        singles = map_shared(nonzero_entries, operator.S)
        bonds = map_shared(_bond, operator.L, operator.M)
        terms = [Term(cell, (0,), entries) for cell, entries in enumerate(singles)]
        terms += [Term(cell, (0, 1), entries) for cell, entries in enumerate(bonds)]
    else:
        return None
    return LocalTerms(operator.shape, [term for term in terms if len(term.entries.values)])


def terms_for_automata(operator: TTOperator) -> LocalTerms | None:
    """None also if a few adjacent cells have too many states to hold at once."""
    table = jump_table_of(operator)
    width = max(table.width, 2) if table else 2
    if table and table.cyclic and width > 3:  # the window carries the first cells round the ring
        width = 2 * width - 1
    largest = math.prod(sorted(operator.shape)[-width:])
    return local_terms(operator) if largest <= LARGEST_WINDOW else None


def nonzero_entries(matrix: Floats) -> Entries:
    rows, cols = np.nonzero(matrix)
    return Entries(rows, cols, matrix[rows, cols])


def _bond(left: Floats, right: Floats) -> Entries:
    used_left, used_right = (np.nonzero(blocks.any(axis=0)) for blocks in (left, right))
    products = nonzero_entries(left[:, left.any(axis=0)].T @ right[:, right.any(axis=0)])
    rows, cols = (
        first[products.rows] * right.shape[1] + second[products.cols]
        for first, second in zip(used_left, used_right, strict=True)
    )
    return Entries(rows, cols, products.values)


def _from_jumps(table: JumpTable) -> list[Term]:
    wrapped, terms = table.sizes * 2, []
    made: dict[object, Entries] = {}
    for (start, offsets), indices in table.by_place.items():
        key = (tuple([wrapped[start + k] for k in offsets]), *indices)
        if key not in made:
            made[key] = Entries.joined(_gain_and_loss(table.jump(k, start)) for k in indices)
        terms.append(Term(start, offsets, made[key]))
    return terms


def _gain_and_loss(jump: Jump) -> Entries:
    sizes, states = jump.rate.sizes, np.nonzero(jump.rate.table)
    targets = np.add(states, np.array(jump.change)[:, None])
    inside = stays_inside(jump.change, sizes)[states]  # else it leaks
    sources, rates = np.ravel_multi_index(states, sizes), jump.rate.table[states]
    gain = Entries(np.ravel_multi_index(targets[:, inside], sizes), sources[inside], rates[inside])
    return Entries.joined([gain, Entries(sources, sources, -rates)])
