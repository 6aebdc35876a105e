"""An operator or a tensor, seen through the cores to the left and right of one cell.

An *environment* is the contraction of all cells to one side of a cell. Two of them make the local
problem::

        .--a      m      b--.        bra: the frames that we test with
        |         |         |
      left ---- (site) ---- right
        |         |         |
        '--a'     n      b'-'        ket: the train that the operator acts on

A right environment is a left one of the mirrored train, so each kind is written once. All have

- `advance(bra, ket, site, dual)`: take in the cell that it faces, and face the next one. With
  `dual`, the overlap of bra and ket is known to be the identity;
- `apply(right, core)`: the local operator between this one and `right`, applied to a core.

Those of an operator also have `factors(right)`: that local operator as a sum of Kronecker
products (a matrix on a and m) (x) (a matrix on b), as two stacks of matrices.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support import backend as bk
from ..support.backend import Array, Floats
from ..support.sharing import map_shared
from ..trains.core_ops import absorb, columns, flip
from ..trains.slim_format import SlimOperator, from_blocks
from ..trains.tensor_train import TTOperator
from ..trains.train import unchecked
from .slim_environment import SlimEnvironment, SlimSite


class OverlapEnvironment:
    """The identity operator: it carries a core of one train into the frames of another."""

    def __init__(self, matrix: Array) -> None:
        self.overlap = matrix  # a a'

    def advance(
        self, bra: Array, ket: Array, site: None = None, dual: bool = False
    ) -> "OverlapEnvironment":
        return OverlapEnvironment(columns(bra).T @ columns(absorb(self.overlap, ket)))

    def apply(self, right: "OverlapEnvironment", core: Array) -> Array:
        return absorb(self.overlap, core) @ right.overlap.T


class DenseEnvironment:
    """Any TT operator, through its full cores."""

    def __init__(self, channels: Array, site: Array) -> None:
        self.channels = channels  # a p a'
        self.site = site  # m q p n

    def _opened(self, ket: Array) -> Array:
        (a, p, _), (m, q, _, n) = self.channels.shape, self.site.shape
        partial = absorb(columns(self.channels), ket).reshape(a, p * n, -1)  # a (p n) b'
        return (self.site.reshape(m * q, p * n) @ partial).reshape(a * m, -1)  # (a m) (q b')

    def advance(
        self, bra: Array, ket: Array, site: Array, dual: bool = False
    ) -> "DenseEnvironment":
        channels = columns(bra).T @ self._opened(ket)  # b (q b')
        return DenseEnvironment(channels.reshape(bra.shape[2], -1, ket.shape[2]), site)

    def apply(self, right: "DenseEnvironment", core: Array) -> Array:
        b = right.channels.shape[0]
        result = self._opened(core) @ right.channels.reshape(b, -1).T  # (a m) b
        return result.reshape(self.channels.shape[0], -1, b)

    def factors(self, right: "DenseEnvironment") -> tuple[Array, Array]:
        a, p, _ = self.channels.shape
        m, q, _, n = self.site.shape
        half = bk.permute(self.channels, 0, 2, 1).reshape(-1, p)  # (a a') p
        half = half @ bk.permute(self.site, 2, 1, 0, 3).reshape(p, -1)  # (a a') (q m n)
        half = bk.permute(half.reshape(a, a, q, m, n), 2, 0, 3, 1, 4)  # q a m a' n
        return half.reshape(q, a * m, a * n), bk.permute(right.channels, 1, 0, 2)


class Direction(NamedTuple):
    """What a sweep meets from one end: the empty environment, then each cell's site."""

    start: Any
    sites: list[Any]


def identity_directions(cells: int) -> tuple[Direction, Direction]:
    direction = Direction(OverlapEnvironment(bk.ones(1, 1)), [None] * cells)
    return direction, direction


def mirrored_operator(operator: TTOperator) -> TTOperator:
    """The operator on the cells in reverse order."""
    if not isinstance(operator, SlimOperator):
        return unchecked(TTOperator, [bk.permute(c, 3, 1, 2, 0) for c in reversed(operator.cores)])
    bonds = len(operator.S) - 1
    left, right = ((*side[:bonds][::-1], *side[bonds:]) for side in (operator.M, operator.L))
    mirrored: TTOperator = from_blocks(operator.S[::-1], left, right, operator.cyclic)
    return mirrored


def operator_directions(operator: TTOperator) -> tuple[Direction, Direction]:
    """The operator from the left and from the right."""
    return _direction(operator), _direction(mirrored_operator(operator))


def _direction(operator: TTOperator) -> Direction:
    if not isinstance(operator, SlimOperator):
        cores = [bk.permute(core, 1, 3, 0, 2) for core in operator.cores]
        return Direction(DenseEnvironment(bk.ones(1, 1, 1), cores[0]), cores)
    last, closes = len(operator.S) - 1, operator.closes
    ends = {0: bk.asarray(operator.M[-1]), last: bk.asarray(operator.L[-1])} if closes else {}

    def stack(single: Floats, bond: Floats | None) -> Array:
        halves = single[None] / 2
        return bk.asarray(halves if bond is None else np.concatenate([halves, bond]))

    incoming = map_shared(stack, operator.S, [None, *operator.M[:last]])
    outgoing = map_shared(stack, operator.S, [*operator.L[:last], None])
    sites = [SlimSite(incoming[cell], outgoing[cell], ends.get(cell)) for cell in range(last + 1)]
    ring = bk.ones(len(operator.L[-1]), 1, 1) if closes else None
    return Direction(
        SlimEnvironment(bk.zeros(1, 1), bk.zeros(0, 1, 1), ring, None, sites[0]), sites
    )


class Projection:
    """The left and the right environment of every cell, kept current as a sweep moves along."""

    def __init__(
        self,
        directions: Sequence[Direction],
        bra: Sequence[Array],
        ket: Sequence[Array],
        *,
        dual: bool = False,
    ) -> None:
        """Start at cell 0, which takes all the right environments."""
        self._dual = dual
        self._ahead, self._behind = directions[1], directions[0]
        self.left = [self._ahead.start] * len(bra)
        self.right = [self._behind.start] * len(bra)
        for cell in range(len(bra) - 1):
            self.advance(cell, flip(bra[-1 - cell]), flip(ket[-1 - cell]))
        self.turn()

    def advance(self, cell: int, bra: Array, ket: Array) -> None:
        site = self._ahead.sites[cell + 1]
        self.left[cell + 1] = self.left[cell].advance(bra, ket, site, self._dual)

    def apply(self, cell: int, core: Array) -> Array:
        return self.left[cell].apply(self.right[cell], core)

    def turn(self) -> None:
        self.left, self.right = self.right[::-1], self.left[::-1]
        self._ahead, self._behind = self._behind, self._ahead

    @property
    def directions(self) -> tuple[Direction, Direction]:
        return self._ahead, self._behind
