"""The environment of a SLIM operator, which is why a sweep on one is quick.

`projection.py` says what an environment is, and names the legs.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

from ..support import backend as bk
from ..support.backend import Array
from ..trains.core_ops import absorb, columns, flip
from .kronecker import kron_sum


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
    def _facing_left(self) -> Array:
        """B, to multiply a core's unfolding a (n b) from the right."""
        a, n, a2 = len(self.done), self.site.incoming.shape[1], self.done.shape[1]
        return bk.permute(self._formed.reshape(a, n, a2, n), 3, 2, 1, 0).reshape(n * a2, n * a)

    @cached_property
    def _ring_facing_left(self) -> Array:
        k, a, a2 = self.ring.shape  # type: ignore[union-attr]
        return bk.permute(self.ring, 0, 2, 1).reshape(-1).reshape(k, a2, a)  # a copy in that order

    @cached_property
    def _ring_in_a_row(self) -> Array:
        return bk.permute(self.ring, 1, 0, 2).reshape(len(self.done), -1)  # a (k a')

    def _own_from_the_right(self, core: Array) -> Array:
        if self._formed is None:
            return flip(self.own(flip(core)))
        return (core.reshape(len(core), -1) @ self._facing_left).reshape(*core.shape[:2], -1)

    def _through(self, core: Array) -> Array:
        return core if self.overlap is None else absorb(self.overlap, core)

    def _ring_part(self, core: Array) -> Array:
        k, a, _ = self.ring.shape  # type: ignore[union-attr]
        part = absorb(columns(self.ring), core).reshape(k, a, *core.shape[1:])  # k a n b'
        return part if self.site.closing is None else self.site.closing[:, None] @ part

    def advance(
        self, bra: Array, ket: Array, site: SlimSite, dual: bool = False
    ) -> "SlimEnvironment":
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

    def apply(self, right: "SlimEnvironment", core: Array) -> Array:
        left_part = self.own(core)
        if right.overlap is not None:
            left_part = left_part @ right.overlap.T
        result = left_part + right._own_from_the_right(self._through(core))
        if right.ring is not None:
            opened = columns(core) @ right._ring_facing_left  # k (a' n) b
            if self.site.closing is not None:
                opened = self.site.closing[:, None] @ opened.reshape(
                    len(opened), *core.shape[:2], -1
                )
            result = result + absorb(self._ring_in_a_row, opened.reshape(-1, *result.shape[1:]))
        return result

    def factors(self, right: "SlimEnvironment") -> tuple[Array, Array]:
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
