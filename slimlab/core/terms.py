"""The train of any sum of products: the paper's canonical format, with the cells in any places.

The terms are read as paths through a graph. A path begins at the node IDLE, takes one step at each
cell on which its term acts, and ends at DONE. Between its steps it waits at a node, and the cells
that it passes get the identity, as in the J blocks of a SLIM ring. So each node that is waited at
across a bond is one index of that bond. Gaussian elimination then drops the dependent indices.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .compression import NOISE, Term, factor
from .support import backend as bk
from .support import validation
from .support.backend import Array, Floats
from .support.interruption import checkpoint
from .trains.core_ops import Cores, map_shared

DONE, IDLE = 0, 1
MOST_SCALED = 4  # factors of a product whose scales are multiplied; more might overflow a float
SAME = 1e-15  # the relative difference up to which two blocks count as one
MOST_ENTRIES = 2**26  # of the matrix that is eliminated at one bond
LARGEST_REMEMBERED = 2**17  # entries of such a matrix

type Split = Callable[[Floats], tuple[Floats, Floats]]
type Mode = tuple[int, ...]  # the shape of a block on one cell


class Crossing(NamedTuple):
    """The steps at one cell, with those that only pass it. Nodes count from 0 on each bond."""

    sources: Array
    targets: Array
    kinds: Array  # places in `blocks`
    weights: Floats
    blocks: list[Array]
    ranks: tuple[int, int]


class TermGraph:
    """Collects terms, and gives the cores of their sum."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.modes, self._nodes = modes, 2
        # For each cell, four numbers a step: its source, its target, its block and its weight.
        self._steps: list[list[float]] = [[] for _ in modes]
        self._blocks: list[Array] = []
        self._numbers: dict[object, int] = {}  # of the blocks, by their contents
        self._seen: list[dict[int, tuple[int, float]]] = [{}, {}]  # by their identities
        self._held: list[Array] = []  # so that no identity is used again
        self._endings: dict[object, int] = {}

    def _number(self, block: Array, scaled: bool) -> tuple[int, float]:
        """The block as a known one times a scale, so that all multiples of X share their nodes."""
        if (seen := self._seen[scaled].get(id(block))) is None:
            unit, scale, key = block, 1.0, object()
            if not bk.has_gradient(block):
                largest = block.flat[np.abs(block).argmax()]
                if scaled and largest:
                    unit, scale = block / largest + 0.0, float(largest)
                # Multiples of one block differ by rounding, which the shorter floats hide.
                key = unit.shape, unit.astype(np.float32 if scaled else float).tobytes()
                known = self._blocks[self._numbers[key]] if key in self._numbers else unit
                if (abs(known - unit) > SAME * abs(unit)).any():
                    key = unit.shape, unit.tobytes()
            if key not in self._numbers:
                self._numbers[key] = len(self._blocks)
                self._blocks.append(unit)
            seen = self._seen[scaled][id(block)] = self._numbers[key], scale
            self._held.append(block)
        return seen

    def add_product(self, factors: Sequence[tuple[int, Array]]) -> None:
        """Its cells are in rising order. Products that end alike share their last nodes."""
        factors = factors or [(0, _unit(self.modes[0]))]
        node, weight, scaled = DONE, 1.0, len(factors) <= MOST_SCALED
        for cell, block in factors[:0:-1]:
            number, scale = self._number(block, scaled)
            weight *= scale
            ending = self._endings.setdefault((cell, number, node), self._nodes)
            if ending == self._nodes:
                self._steps[cell] += self._nodes, node, number, 1.0
                self._nodes += 1
            node = ending
        number, scale = self._number(factors[0][1], scaled)
        self._steps[factors[0][0]] += IDLE, node, number, weight * scale

    def add_train(self, cells: Sequence[int], term: Term) -> None:
        """A term that is a short train of its own, on cells in rising order."""
        if not all(core.size for core in term):
            return
        sources: Sequence[int] = [IDLE]
        for cell, core in zip(cells, term, strict=True):
            targets: Sequence[int] = [DONE]
            if cell != cells[-1]:
                targets = range(self._nodes, self._nodes + core.shape[-1])
                self._nodes += len(targets)
            if id(core) not in self._endings:
                self._held.append(core)
                self._endings[id(core)] = len(self._blocks)
                self._blocks += [row[..., k] for row in core for k in range(core.shape[-1])]
            pairs = ((source, target) for source in sources for target in targets)
            numbered = enumerate(pairs, self._endings[id(core)])
            for number, pair in numbered:
                self._steps[cell] += *pair, number, 1.0
            sources = targets

    def _crossings(self) -> Iterator[Crossing]:
        units = {mode: _unit(mode) for mode in set(self.modes)}
        last = max((c for c, steps in enumerate(self._steps) if IDLE in steps[::4]), default=-1)
        waiting = np.array([IDLE])
        for cell, steps in enumerate(self._steps):
            checkpoint()
            table = np.array(steps, float).reshape(-1, 4)
            sources, targets, numbers = table[:, :3].T.astype(int)
            stays = ~np.isin(waiting, sources)
            stays[waiting == IDLE] = cell < last
            passing = waiting[stays]
            ahead, targets = np.unique(np.concatenate([passing, targets]), return_inverse=True)
            numbers, kinds = np.unique(numbers, return_inverse=True)
            yield Crossing(
                waiting.searchsorted(np.concatenate([passing, sources])),
                targets,
                np.concatenate([np.zeros(len(passing), int), kinds + 1]),
                np.concatenate([np.ones(len(passing)), table[:, 3]]),
                [units[self.modes[cell]], *(self._blocks[number] for number in numbers)],
                (len(waiting), len(ahead)),
            )
            waiting = ahead

    def plain_cores(self) -> Cores:
        """With one index for each node. No value decides anything, so gradients pass through."""
        if not any(self._steps):
            return self._zero()
        cores = []
        for at, mode in zip(self._crossings(), self.modes, strict=True):
            _require_room(at.ranks[0] * at.ranks[1] * max(math.prod(mode), len(at.blocks)), at)
            shares = bk.asarray(_shares(np.eye(at.ranks[0]), at))
            blocks = bk.concatenate([bk.tracked(b).reshape(1, -1) for b in at.blocks], axis=0)
            cores.append((blocks.T @ shares).reshape(at.ranks[0], *mode, at.ranks[1]))
        return cores

    def cores(self, entrywise: bool = False) -> Cores:
        """At the least ranks; or nearly so, if each entry must keep its own relative accuracy."""
        if any(map(bk.has_gradient, self._blocks)):
            return self.plain_cores()
        by_columns = _remembering(_merged_columns if entrywise else _independent_columns)
        by_rows = _remembering(_multiples if entrywise else factor)
        # From the left. `mixing` tells how much of each node there is in each index of the bond.
        mixing, cores, supports = np.ones((1, 1)), [], []
        for at in self._crossings():
            blocks = np.array([block.ravel() for block in at.blocks])
            supports.append(blocks.any(axis=0))
            _require_room(len(mixing) * max(int(supports[-1].sum()), len(blocks)) * at.ranks[1], at)
            entries, sizes = blocks[:, supports[-1]].T, at._replace(weights=abs(at.weights))
            core = _cleaned(
                entries @ _shares(mixing, at), abs(entries) @ _shares(abs(mixing), sizes)
            )
            if not core.any():
                return self._zero()
            frame, mixing = by_columns(core.reshape(-1, at.ranks[1]))
            cores.append(frame.reshape(len(core), -1, len(mixing)))
        # From the right, to drop the indices whose futures are dependent.
        shared: dict[object, Floats] = {}
        for cell in reversed(range(len(cores))):
            checkpoint()
            rows = _cleaned(cores[cell] @ mixing, abs(cores[cell]) @ abs(mixing))
            rows = rows.reshape(len(rows), -1)
            if not rows.any():
                return self._zero()
            rank, mode = mixing.shape[1], self.modes[cell]
            mixing, picked = by_rows(rows) if cell else (mixing, rows)
            if (key := (mode, rank, supports[cell].tobytes(), picked.tobytes())) not in shared:
                validation.fits_in_memory("a core", len(picked) * math.prod(mode) * rank)
                core = np.zeros((len(picked), math.prod(mode), rank))
                core[:, supports[cell]] = picked.reshape(len(picked), -1, rank)
                shared[key] = core.reshape(len(picked), *mode, rank)
            cores[cell] = shared[key]
        return map_shared(bk.asarray, cores)

    def _zero(self) -> Cores:
        return [bk.zeros(1, *mode, 1) for mode in self.modes]


def _cleaned(sums: Floats, magnitudes: Floats) -> Floats:
    """What is left where terms cancel is rounding, and would count as one more direction."""
    return np.where(abs(sums) > NOISE * magnitudes, sums, 0.0)


def _remembering(split: Split) -> Split:
    """Along a uniform chain, the same matrices come again and again."""
    made: dict[object, tuple[Floats, Floats]] = {}

    def remembered(matrix: Floats) -> tuple[Floats, Floats]:
        if matrix.size > LARGEST_REMEMBERED:
            return split(matrix)
        if (key := (matrix.shape, matrix.tobytes())) not in made:
            made[key] = split(matrix)
        return made[key]

    return remembered


def _independent_columns(matrix: Floats) -> tuple[Floats, Floats]:
    """matrix = frame @ rows. The rows are copies, so that no rounding builds up along the train."""
    frame, rows = factor(matrix)
    if len(rows) == matrix.shape[1]:
        return matrix, np.eye(len(rows))
    scales = 2.0 ** np.frexp(abs(rows).max(axis=1))[1]
    return frame * scales, rows / scales[:, None]


def _merged_columns(matrix: Floats) -> tuple[Floats, Floats]:
    multiples, columns = _multiples(matrix.T)
    return columns.T, multiples.T


def _multiples(matrix: Floats) -> tuple[Floats, Floats]:
    """As `factor`, but a row is dropped only if it is a multiple of another one.

    Nothing is subtracted, so a slow rate cannot be lost in the difference of two fast ones.
    """
    scales = matrix[np.arange(len(matrix)), abs(matrix).argmax(axis=1)]
    left, picked, columns = np.flatnonzero(scales), [], []
    units = matrix[left] / scales[left, None]
    while len(left):
        alike = (abs(units - units[0]) <= NOISE * abs(units[0])).all(axis=1)
        picked.append(left[alike][abs(scales[left[alike]]).argmax()])
        columns.append(np.zeros(len(matrix)))
        columns[-1][left[alike]] = scales[left[alike]] / scales[picked[-1]]
        left, units = left[~alike], units[~alike]
    return np.column_stack(columns), matrix[picked]


def _unit(mode: Mode) -> Floats:
    return np.eye(mode[0]) if len(mode) == 2 else np.ones(mode)


def _shares(mixing: Floats, at: Crossing) -> Floats:
    """How much of each block leads from each row of `mixing` to each node."""
    shares = np.zeros((len(mixing), len(at.blocks), at.ranks[1]))
    np.add.at(shares, (slice(None), at.kinds, at.targets), mixing[:, at.sources] * at.weights)
    return shares


def _require_room(entries: int, at: Crossing) -> None:
    if entries > MOST_ENTRIES:
        raise validation.TooLarge(
            f"the train is too large to form: {max(at.ranks):,} terms cross one bond beside a cell "
            f"of {len(at.blocks[0]):,} states. Put cells that interact nearer to each other, or "
            "give them fewer states"
        )
