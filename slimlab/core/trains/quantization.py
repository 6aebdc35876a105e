"""The quantised format (QTT): a cell of size 2^q becomes q cells of size 2, high bit first."""

from collections.abc import Sequence

from ..support import backend as bk
from ..support import validation
from . import core_ops
from .tensor_train import TT, TTOperator
from .train import Train, unchecked


def _bits(size: int) -> int:
    if size < 2 or size & (size - 1):
        raise ValueError(f"QTT needs cell sizes that are powers of two, from 2 on, not {size}")
    return size.bit_length() - 1


def _same_kind[Folded: (TT, TTOperator)](x: Folded, cores: core_ops.Cores) -> Folded:
    result = unchecked(TT, cores) if isinstance(x, TT) else unchecked(TTOperator, cores)
    result._is_wave_function = x._is_wave_function
    return result


def to_qtt[Folded: (TT, TTOperator)](x: Folded, tol: float = 1e-14) -> Folded:
    """Fold each cell of size 2^q into q cells of size 2, high bit first.

    Parameters
    ----------
    x : TT or TTOperator
        Its cell sizes are powers of two. An operator is square.
    tol : float
        The relative error accepted in each core.

    Returns
    -------
    TT or TTOperator

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> sl.to_qtt(sl.TT.from_vectors([np.arange(16)])).ranks
    (1, 2, 2, 2, 1)
    """
    validation.instance("x", x, Train)
    tol = validation.non_negative("tol", tol)
    cores = []
    for core in map(bk.asarray, x.cores):  # with no gradient, as an SVD follows
        bits = _bits(core.shape[1])
        if core.ndim == 3:
            cores += core_ops.decompose(core, [2] * bits, tol, None)
            continue
        if core.shape[1] != core.shape[2]:
            raise ValueError("x must be square in every cell")
        # Put each bit of the row next to the same bit of the column.
        order = [axis for bit in range(1, bits + 1) for axis in (bit, bit + bits)]
        paired = bk.permute(
            core.reshape(-1, *[2] * (2 * bits), core.shape[-1]), 0, *order, 2 * bits + 1
        )
        pieces = core_ops.decompose(paired, [4] * bits, tol, None)
        cores += [piece.reshape(piece.shape[0], 2, 2, -1) for piece in pieces]
    return _same_kind(x, cores)


def from_qtt[Folded: (TT, TTOperator)](x: Folded, shape: Sequence[int]) -> Folded:
    """Unfold cells of size 2 into larger ones: the inverse of `to_qtt`.

    Parameters
    ----------
    x : TT or TTOperator
        All its cells have size 2.
    shape : list of int
        The cell sizes of the result, each a power of two.
    """
    validation.instance("x", x, Train)
    sizes = [
        validation.integer("each entry of shape", n) for n in validation.listed("shape", shape)
    ]
    if x.shape != (2,) * sum(map(_bits, sizes)):
        raise ValueError(
            f"shape needs {sum(map(_bits, sizes))} cells of size 2, but x has {len(x.shape)} cells "
            f"of sizes up to {max(x.shape)}"
        )
    flat, cores = x._flat(), []
    for size in sizes:
        bits = _bits(size)
        core, flat = core_ops.merge(flat[:bits]), flat[bits:]
        if isinstance(x, TTOperator):
            rows, cols = range(1, 2 * bits, 2), range(2, 2 * bits + 1, 2)
            core = core.reshape(-1, *[2] * (2 * bits), core.shape[-1])
            core = bk.permute(core, 0, *rows, *cols, 2 * bits + 1).reshape(
                core.shape[0], size, size, -1
            )
        cores.append(core)
    return _same_kind(x, cores)
