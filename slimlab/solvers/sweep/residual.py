"""The true norm of (shift + scale A) x - b."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...support import backend as bk
from ...support.backend import Array
from ...support.interruption import checkpoint
from ...support.sharing import map_shared
from ...trains import core_ops
from ...trains.core_ops import Cores, absorb, columns
from ...trains.slim_format import SlimOperator
from ...trains.tensor_train import TT, TTOperator, unchecked
from .alternating import Sweep
from .projection import mirrored_operator
from .two_cell import TwoCellOperator

ROUGH = 2e-3  # relative to x; squaring then still leaves ten digits


class ResidualNorm:
    """For one operator. Tiny residuals come out right too, by orthogonal steps."""

    def __init__(self, operator: TTOperator) -> None:
        self.operator = operator
        self.rough = False  # whether the last residual was large enough to survive squaring
        if isinstance(operator, SlimOperator):
            self._pairs = map_shared(TwoCellOperator, operator.L[: len(operator.S) - 1], operator.M)
            self._single = [bk.asarray(block) for block in operator.S]

    @cached_property
    def _mirrored(self) -> "ResidualNorm":
        return ResidualNorm(mirrored_operator(self.operator))

    def of_sweep(self, sweep: Sweep, shift: float, scale: float) -> float:
        """For a sweep's train and target, as its last pass has left them."""
        assert sweep.target is not None
        measure = self if sweep.mirrored else self._mirrored
        return measure(core_ops.mirror(sweep.cores), core_ops.mirror(sweep.target), shift, scale)

    def __call__(
        self, x: Sequence[Array], b: Sequence[Array] | None, shift: float, scale: float
    ) -> float:
        """`x` must be left-orthogonal, and `b` orthogonalised towards either end."""
        rest = None if b is None else [-b[0], *b[1:]]
        if not isinstance(self.operator, SlimOperator) or len(x) == 1:
            train = unchecked(TT, x)
            image = scale * (self.operator @ train)
            image = image + shift * train if shift else image
            return (image if rest is None else image + unchecked(TT, rest)).norm()
        if self.operator.closes:
            closing = _closing_bond(self.operator, x, scale)
            rest = closing if rest is None else core_ops.add(closing, rest)
        rest = rest or [bk.zeros(1, core.shape[1], 1) for core in x]
        residual, size = self._along_the_chain(x, rest, shift, scale), bk.norm(x[-1])
        was_rough, self.rough = self.rough, residual > ROUGH * size
        if was_rough and not self.rough:
            residual = self._along_the_chain(x, rest, shift, scale)
        return residual

    def _along_the_chain(
        self, x: Sequence[Array], rest: Cores, shift: float, scale: float
    ) -> float:
        """|(shift + scale A_chain) x + rest|, without forming A x and its rank 30 r.

        Up to a cell, the sum has r open columns from the finished terms of A x, and some from
        `rest`. We carry their part `inside` the frames of x, where the next bond term will land.
        Of the part outside, only lengths and angles matter: the triangular factor `outside`.
        """
        inside = [scale * (self._single[0] @ x[0]) + shift * x[0], rest[0]]
        outside = None
        for cell, pair in enumerate(self._pairs):
            checkpoint()
            frame, following = columns(x[cell]), (x[cell + 1], rest[cell + 1])
            r = frame.shape[1]
            own, other = (
                absorb(columns(a), core) for a, core in zip(inside, following, strict=True)
            )
            own = own + scale * pair.apply(x[cell], x[cell + 1]).dense().reshape(own.shape)
            wide = bk.concatenate([own, other], axis=2)  # (a m) n columns
            kept = absorb(frame.T, wide)
            carried: list[Array] = []
            if outside is not None:
                halves = absorb(outside[:, :r], following[0]), absorb(outside[:, r:], following[1])
                carried = [columns(bk.concatenate(halves, axis=2))]
            if self.rough:  # by Gram matrices, which is several times quicker than QR
                grams = [part.T @ part for part in (columns(kept), columns(wide), *carried)]
                outside = _root(sum(grams[1:]) - grams[0])
            else:
                lost = [columns(wide - absorb(frame, kept)), *carried]
                outside = bk.triangular_factor(bk.concatenate(lost, axis=0))
            width = own.shape[2]
            acted = scale * (self._single[cell + 1] @ x[cell + 1])
            inside = [kept[:, :, :width] + acted, kept[:, :, width:]]
        assert outside is not None
        return float((bk.norm(inside[0] + inside[1]) ** 2 + bk.norm(outside.sum(1)) ** 2) ** 0.5)


def _root(gram: Array) -> Array:
    """R with R.T @ R = gram, which may be singular."""
    packed, pivots, rank, _ = lapack.dpstrf(bk.to_numpy(gram))
    return bk.asarray(np.triu(packed[: max(rank, 1)])[:, pivots.argsort()])


def _closing_bond(operator: SlimOperator, x: Sequence[Array], scale: float) -> Cores:
    """The term that joins the last cell to the first, applied to x."""
    first = bk.asarray(scale * operator.M[-1])[:, None] @ x[0]  # k 1 n b
    last = bk.asarray(operator.L[-1])[:, None] @ x[-1]  # k a n 1
    k = first.shape[0]
    unit = bk.eye(k)[:, None, None, :, None]
    middle = [
        (unit * core[None, :, :, None, :]).reshape(k * core.shape[0], core.shape[1], -1)
        for core in x[1:-1]
    ]
    n = x[0].shape[1]
    return [
        bk.permute(first, 1, 2, 0, 3).reshape(1, n, -1),
        *middle,
        last.reshape(-1, *x[-1].shape[1:]),
    ]
