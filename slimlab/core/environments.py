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
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .slim import SlimOperator, from_blocks
from .support import backend as bk
from .support.backend import Array, Floats
from .trains.core_ops import absorb, columns, flip, kron_sum, map_shared
from .trains.tensor_train import TTOperator
from .trains.train import unchecked


class OverlapEnvironment:
    """The identity operator: it carries a core of one train into the frames of another."""

    def __init__(self, matrix: Array) -> None:
        self.overlap = matrix  # a a'

    def advance(
        self, bra: Array, ket: Array, site: None = None, dual: bool = False
    ) -> OverlapEnvironment:
        return OverlapEnvironment(columns(bra).T @ columns(absorb(self.overlap, ket)))

    def apply(self, right: OverlapEnvironment, core: Array) -> Array:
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

    def advance(self, bra: Array, ket: Array, site: Array, dual: bool = False) -> DenseEnvironment:
        channels = columns(bra).T @ self._opened(ket)  # b (q b')
        return DenseEnvironment(channels.reshape(bra.shape[2], -1, ket.shape[2]), site)

    def apply(self, right: DenseEnvironment, core: Array) -> Array:
        b = right.channels.shape[0]
        result = self._opened(core) @ right.channels.reshape(b, -1).T  # (a m) b
        return result.reshape(self.channels.shape[0], -1, b)

    def factors(self, right: DenseEnvironment) -> tuple[Array, Array]:
        a, p, _ = self.channels.shape
        m, q, _, n = self.site.shape
        half = bk.permute(self.channels, 0, 2, 1).reshape(-1, p)  # (a a') p
        half = half @ bk.permute(self.site, 2, 1, 0, 3).reshape(p, -1)  # (a a') (q m n)
        half = bk.permute(half.reshape(a, a, q, m, n), 2, 0, 3, 1, 4)  # q a m a' n
        return half.reshape(q, a * m, a * n), bk.permute(right.channels, 1, 0, 2)


class SlimSite(NamedTuple):
    """The blocks of one cell, named for the direction of travel."""

    incoming: Array  # S / 2, then the M of the bond behind
    outgoing: Array  # the other S / 2, then the L of the bond ahead
    closing: Array | None  # on the two end cells of a ring, their half of the closing bond


class SlimEnvironment:
    """A SLIM operator, through its blocks: no product with a zero or an identity block.

    With the same frames in bra and ket, the local operator is B_left (x) I + I (x) B_right,
    where B is `own`, plus one term for each channel that closes a ring.
    """

    def __init__(
        self, done: Array, edge: Array, ring: Array | None, overlap: Array | None, site: SlimSite
    ) -> None:
        self.done = done  # a a': the terms that lie wholly on this side
        self.ring = ring  # k a a': this side's half of the closing bond
        self.overlap = overlap  # a a', or None for the identity
        self.site = site
        unit = _unit(done.shape[0], bk.get_backend()) if overlap is None else overlap
        self.edge = bk.concatenate([unit[None], edge], axis=0)  # k a a': pairs with `incoming`
        (k, n, _), a = site.incoming.shape, done.shape[1]
        # B as one matrix saves calls; in factors it saves arithmetic when n is large.
        self._formed: Array = self._form() if a * n <= max(128, k * (a + n)) else None

    def _form(self) -> Array:
        unit = _unit(self.site.incoming.shape[1], bk.get_backend())[None]
        return kron_sum(
            bk.concatenate([self.done[None], self.edge], axis=0),
            bk.concatenate([unit, self.site.incoming], axis=0),
        )

    def own(self, core: Array) -> Array:
        """Apply B: all terms on this side and on the cell that it faces."""
        if self._formed is not None:
            return (self._formed @ columns(core)).reshape(-1, *core.shape[1:])
        acted = self.site.incoming[:, None] @ core  # k a' m b'
        return absorb(self.done, core) + _contract(self.edge, acted)

    @cached_property
    def _ring_facing_left(self) -> Array:
        k, a, a2 = self.ring.shape  # type: ignore[union-attr]
        return bk.permute(self.ring, 0, 2, 1).reshape(-1).reshape(k, a2, a)  # a copy in that order

    @cached_property
    def _ring_in_a_row(self) -> Array:
        return bk.permute(self.ring, 1, 0, 2).reshape(len(self.done), -1)  # a (k a')

    def _through(self, core: Array) -> Array:
        return core if self.overlap is None else absorb(self.overlap, core)

    def _ring_part(self, core: Array) -> Array:
        k, a, _ = self.ring.shape  # type: ignore[union-attr]
        part = absorb(columns(self.ring), core).reshape(k, a, *core.shape[1:])  # k a n b'
        return part if self.site.closing is None else self.site.closing[:, None] @ part

    def advance(
        self, bra: Array, ket: Array, site: SlimSite, dual: bool = False
    ) -> SlimEnvironment:
        test, through = columns(bra).T, self._through(ket)
        ring = None
        if self.ring is not None:
            ring = test @ self._ring_part(ket).reshape(len(self.ring), -1, ket.shape[2])
        outgoing = _sandwich(bra, self.site.outgoing, through)
        return SlimEnvironment(
            done=test @ columns(self.own(ket)) + outgoing[0],
            edge=outgoing[1:],
            ring=ring,
            overlap=None if dual else test @ columns(through),
            site=site,
        )

    def apply(self, right: SlimEnvironment, core: Array) -> Array:
        left_part = self.own(core)
        if right.overlap is not None:
            left_part = left_part @ right.overlap.T
        result = left_part + flip(right.own(flip(self._through(core))))
        if right.ring is not None:
            opened = columns(core) @ right._ring_facing_left  # k (a' n) b
            if self.site.closing is not None:
                opened = self.site.closing[:, None] @ opened.reshape(
                    len(opened), *core.shape[:2], -1
                )
            result = result + absorb(self._ring_in_a_row, opened.reshape(-1, *result.shape[1:]))
        return result

    def factors(self, right: SlimEnvironment) -> tuple[Array, Array]:
        a, n, b = self.done.shape[0], self.site.incoming.shape[1], right.done.shape[0]
        units = [_unit(size, bk.get_backend())[None] for size in (a, n, b)]
        on_cell = bk.concatenate([units[1], right.site.incoming], axis=0)
        formed = self._form() if self._formed is None else self._formed
        lefts = [formed[None], _krons(units[0], on_cell)]
        rights = [units[2], right.done[None], right.edge]
        if right.ring is not None:
            closing = units[1] if self.site.closing is None else self.site.closing
            lefts.append(_krons(self.ring, closing))
            rights.append(right.ring)
        return bk.concatenate(lefts, axis=0), bk.concatenate(rights, axis=0)


@lru_cache(maxsize=64)
def _unit(size: int, backend: str) -> Array:
    return bk.eye(size)


def _krons(first: Array, second: Array) -> Array:
    """The stack of first[k] (x) second[k]."""
    size = first.shape[1] * second.shape[1]
    return (first[:, :, None, :, None] * second[:, None, :, None, :]).reshape(-1, size, size)


def _contract(matrices: Array, cores: Array) -> Array:
    """The sum over k of matrices[k], multiplied into the left leg of cores[k]."""
    wide = bk.permute(matrices, 1, 0, 2).reshape(matrices.shape[1], -1)  # a (k a')
    return absorb(wide, cores.reshape(-1, *cores.shape[2:]))


def _sandwich(bra: Array, blocks: Array, ket: Array) -> Array:
    """Each block between two cores: k b b'."""
    (a, n, b), b2, k = bra.shape, ket.shape[2], blocks.shape[0]
    if k < a:
        return columns(bra).T @ (blocks[:, None] @ ket).reshape(k, a * n, b2)
    # A copy, as NumPy takes a slower routine for a matrix times its own transpose.
    paired = (bra.reshape(a, -1).T @ (1.0 * ket).reshape(a, -1)).reshape(n, b, n, b2)  # m b n b'
    paired = bk.permute(paired, 0, 2, 1, 3).reshape(n * n, -1)  # (m n) (b b')
    return (blocks.reshape(k, n * n) @ paired).reshape(k, b, b2)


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
