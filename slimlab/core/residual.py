"""The true norm of (shift + scale A) x - b, such as the paper's ε of a time step (Section 4.3).

For a SLIM operator it is found without forming A x.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from .environments import mirrored_operator
from .slim import SlimOperator
from .support import backend as bk
from .support.backend import Array, Floats
from .support.interruption import checkpoint
from .trains import core_ops
from .trains.core_ops import Cores, absorb, columns, kron_sum, map_shared
from .trains.tensor_train import TT, TTOperator
from .trains.train import unchecked

SURVIVES_SQUARING = 1e-4  # a residual this large, against its largest term, keeps eight digits


class TwoCellOperator:
    """The sum over k of first[k] (x) second[k]; kept as one matrix if that is cheaper to apply."""

    def __init__(self, first: Floats, second: Floats) -> None:
        (count, m, _), n = first.shape, second.shape[1]
        self._matrix = None
        if m * n <= 16 * count:
            self._matrix = kron_sum(bk.asarray(first), bk.asarray(second))
        else:
            self._first = bk.asarray(first.transpose(1, 0, 2).reshape(m * count, m))  # (m k) m'
            self._second = bk.asarray(second[:, None])

    def apply(self, left: Array, right: Array) -> Array:
        """Act on two cores (a m r) and (r n b), giving a matrix (a m) x (n b)."""
        (a, m, r), (_, n, b) = left.shape, right.shape
        if self._matrix is not None:
            joined = (columns(left) @ right.reshape(r, n * b)).reshape(a, m * n, b)
            return (self._matrix @ joined).reshape(a * m, n * b)
        inner = len(self._second) * r
        opened = (self._first @ left).reshape(a * m, inner)  # (a m) (k r)
        return opened @ (self._second @ right).reshape(inner, n * b)


class ResidualNorm:
    """For one operator. Tiny residuals come out right too."""

    def __init__(self, operator: TTOperator) -> None:
        self.operator = operator
        self._was_large = False  # the last residual; the next is likely to be the same
        if isinstance(operator, SlimOperator):
            self._pairs = map_shared(TwoCellOperator, operator.L[: len(operator.S) - 1], operator.M)
            self._single = map_shared(bk.asarray, operator.S)
            self._largest_entry = max(
                map_shared(bk.largest, operator.S) + map_shared(_bound, operator.L, operator.M)
            )

    @cached_property
    def mirrored(self) -> ResidualNorm:
        """For trains that are read from their other end."""
        return ResidualNorm(mirrored_operator(self.operator))

    def __call__(self, x: Cores, b: Cores | None, shift: float, scale: float) -> float:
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
        first = scale * (self._single[0] @ x[0]) + shift * x[0]
        least = SURVIVES_SQUARING * bk.norm(x[-1]) * (abs(shift) + abs(scale) * self._largest_entry)
        if self._was_large and (residual := self._by_gram_matrices(x, rest, first, scale)) > least:
            return residual
        residual = self._by_orthogonal_steps(x, rest, first, scale)
        self._was_large = residual > least and bk.get_backend() == "numpy"
        return residual

    # Both ways give |(shift + scale A_chain) x + rest|, without forming A x and its rank 30 r.
    # Up to a cell, the sum has r open columns from the finished terms of A x, and some from `rest`.
    # They carry its part `inside` the frames of x, where the next bond's term will land.
    # `first` is the first core with the terms that act on it alone.

    def _by_orthogonal_steps(self, x: Cores, rest: Cores, first: Array, scale: float) -> float:
        """Of the part outside the frames, only lengths and angles matter: a triangular factor."""
        inside, outside = [first, rest[0]], None
        for cell, pair in enumerate(self._pairs):
            checkpoint()
            frame, following = columns(x[cell]), (x[cell + 1], rest[cell + 1])
            r, width = frame.shape[1], following[0].shape[2]
            own, other = (
                absorb(columns(a), core) for a, core in zip(inside, following, strict=True)
            )
            own = own + pair.apply(scale * x[cell], x[cell + 1]).reshape(own.shape)
            wide = bk.concatenate([own, other], axis=2)  # (a m) n columns
            kept = absorb(frame.T, wide)
            lost = [columns(wide - absorb(frame, kept))]
            if outside is not None:
                halves = absorb(outside[:, :r], following[0]), absorb(outside[:, r:], following[1])
                lost.append(columns(bk.concatenate(halves, axis=2)))
            outside = bk.triangular_factor(bk.concatenate(lost, axis=0))
            acted = scale * (self._single[cell + 1] @ x[cell + 1])
            inside = [kept[:, :, :width] + acted, kept[:, :, width:]]
        assert outside is not None
        return math.hypot(bk.norm(inside[0] + inside[1]), bk.norm(outside.sum(1)))

    def _by_gram_matrices(self, x: Cores, rest: Cores, first: Array, scale: float) -> float:
        """Twice as quick, in NumPy only. Of `gram`, only the symmetric part has to be right."""
        inside = columns(np.concatenate([first, rest[0]], axis=2))
        gram = np.dot(inside.T, inside)
        for cell, pair in enumerate(self._pairs):
            checkpoint()
            frame, core, other = columns(x[cell]), x[cell + 1], rest[cell + 1]
            (r, n, width), count = core.shape, len(gram)
            both = np.zeros((count, n, width + other.shape[2]))
            both[:r, :, :width], both[r:, :, width:] = core, other
            wide = both.reshape(count, -1)
            acted = (self._single[cell + 1] @ core).reshape(r, -1)
            new = pair.apply(x[cell], core)  # the terms that end at this cell, less their scale
            new = blas.dgemm(1.0, acted.T, frame.T, 1.0, new.T, overwrite_c=True).T
            seen = np.dot(scale * np.concatenate([inside, frame], axis=1).T, new).reshape(-1, width)
            new, both = new.reshape(-1, width), columns(both)
            gram = np.dot(both.T, np.dot(gram, wide).reshape(both.shape))
            gram[:, :width] += 2 * np.dot(both.T, seen[: count * n])
            gram[:width, :width] += scale**2 * np.dot(new.T, new)
            inside = np.dot(np.dot(frame.T, inside), wide).reshape(r * n, -1)
            inside[:, :width] += seen[count * n :]
        return math.sqrt(max(gram.sum(), 0))


def _bound(first: Floats, second: Floats) -> float:
    """On the entries of a bond's term."""
    return float((np.abs(first).max(axis=(1, 2)) * np.abs(second).max(axis=(1, 2))).max(initial=0))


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
