"""Tensor trains and tensor-train operators."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
from tensorly.cp_tensor import CPTensor
from tensorly.tt_matrix import TTMatrix
from tensorly.tt_tensor import TTTensor

from ..support import backend as bk
from ..support import markup, validation
from ..support.backend import Array
from . import core_ops
from .core_ops import Cores
from .train import Train, unchecked


class TT(Train):
    """A tensor as a train of cores.

    ::

        (0)--r--(1)--r--(2)-- ... --(d-1)
         |n      |n      |n           |n

    Trains take `x + y`, `x - y`, `2.0 * x`, `x / 2`, and `x * y` entry by entry. `x[2, 0, 1]` is
    one entry. No method changes the train that it is called on.

    Parameters
    ----------
    cores : list of array, or tensorly's TTTensor or CPTensor
        One a cell, of shape (r, n, r'). The first and the last rank are 1. They are copied.
        A CP tensor gives diagonal cores, whose ranks are its own.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> x = sl.TT([np.ones((1, 2, 3)), np.ones((3, 4, 1))])
    >>> x.shape, x.ranks, x[1, 2]
    ((2, 4), (1, 3, 1), 3.0)
    """

    _legs = 3

    def __init__(self, cores: Iterable[Array]) -> None:
        super().__init__(_diagonal_cores(cores) if isinstance(cores, CPTensor) else cores)

    @staticmethod
    def _plain_kind() -> Any:
        return TT

    @staticmethod
    def from_dense(tensor: Array, tol: float = 1e-14, rank: int | None = None) -> TT:
        """Cut a full tensor into a train, by TT-SVD.

        Parameters
        ----------
        tensor : array
            One axis a cell.
        tol : float
            The relative error accepted in the result, in the Frobenius norm.
        rank : int, optional
            The largest rank of the result. It holds even where `tol` is then missed.

        Returns
        -------
        TT

        Examples
        --------
        >>> import numpy as np
        >>> import slimlab as sl
        >>> sl.TT.from_dense(np.arange(27).reshape(3, 3, 3)).ranks
        (1, 2, 2, 1)
        """
        dense = validation.real_array("tensor", tensor)
        if not dense.ndim or not dense.size:
            raise ValueError(f"tensor must have entries along one axis or more: {dense.shape}")
        tol, rank = validation.non_negative("tol", tol), validation.optional_rank(rank)
        block = bk.asarray(dense.reshape(1, -1, 1))
        return unchecked(TT, core_ops.decompose(block, dense.shape, tol, rank))

    @staticmethod
    def from_vectors(vectors: Iterable[Array]) -> TT:
        """The tensor product of one vector a cell, such as a distribution of independent cells.

        Parameters
        ----------
        vectors : list of array
            One vector a cell.

        Returns
        -------
        TT
            A train of rank 1.
        """
        factors = [validation.real_array("vectors", vector) for vector in vectors]
        if any(factor.ndim != 1 for factor in factors):
            raise ValueError("vectors must hold one vector for each cell")
        return TT(factor[None, :, None] for factor in factors)

    def to_dense(self) -> Array:
        """The full tensor. More than 2^28 entries are refused.

        Returns
        -------
        array
            One axis a cell.
        """
        validation.fits_in_memory("the dense tensor", self.dense_size)
        return _multiplied_out(self.cores).reshape(self.shape)

    def to_tensorly(self) -> TTTensor:
        """The same cores in tensorly's type."""
        return TTTensor(list(self.cores))

    def __getitem__(self, index: int | Sequence[int]) -> float:
        """One entry: `x[2, 0, 1]`."""
        state = self._state(index)
        return core_ops.product(core[:, k, :] for core, k in zip(self.cores, state, strict=True))

    def _state(self, index: int | Sequence[int]) -> list[int]:
        entries = [index] if isinstance(index, numbers.Integral) else index
        return validation.state("index", entries, self.shape)


def weighted_factors(tensor: CPTensor) -> list[Array]:
    """One matrix a cell, with a column for each term. The first takes the weights."""
    weights, factors = tensor
    first, *rest = map(bk.tracked, factors)
    return [first * bk.tracked(weights), *rest]


def _diagonal_cores(tensor: CPTensor) -> Cores:
    cores = [each[None] * bk.eye(tensor.rank)[:, None] for each in weighted_factors(tensor)]
    cores[0] = cores[0].sum(0)[None]
    cores[-1] = cores[-1].sum(2)[:, :, None]
    return cores


def certain(sizes: Sequence[int], state: Sequence[int]) -> TT:
    """The distribution that is certain of one state."""
    return TT.from_vectors([np.eye(1, n, k)[0] for n, k in zip(sizes, state, strict=True)])


def wave_function(cores: Sequence[Array]) -> TT:
    """As `unchecked`, for a tensor that gives a warning if it is read as a distribution."""
    psi = unchecked(TT, cores)
    psi._is_wave_function = True
    return psi


class TTOperator(Train):
    """A matrix as a train of cores.

    Operators take the arithmetic of a `TT`, and `A @ x` and `A @ B`.
    `A[row_state, column_state]` is one entry.

    Parameters
    ----------
    cores : list of array, or tensorly's TTMatrix
        One a cell, of shape (r, row, column, r'). The first and the last rank are 1.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> flip = np.array([[0, 1], [1, 0]]).reshape(1, 2, 2, 1)
    >>> x = sl.TT.from_vectors([[1, 0], [1, 0]])
    >>> (sl.TTOperator([flip, flip]) @ x)[1, 1]
    1.0
    """

    _legs = 4

    @staticmethod
    def _plain_kind() -> Any:
        return TTOperator

    @staticmethod
    def from_dense(
        matrix: Array, sizes: Sequence[int], tol: float = 1e-14, rank: int | None = None
    ) -> TTOperator:
        """Cut a full square matrix into a train, by TT-SVD.

        Parameters
        ----------
        matrix : array
            Its rows and columns have the first cell slowest, as `np.kron` has it.
        sizes : list of int
            The number of states of each cell.
        tol : float
            The relative error accepted in the result, in the Frobenius norm.
        rank : int, optional
            The largest rank of the result. It holds even where `tol` is then missed.

        Returns
        -------
        TTOperator

        Examples
        --------
        >>> import numpy as np
        >>> import slimlab as sl
        >>> sl.TTOperator.from_dense(np.kron(np.eye(2), np.ones((3, 3))), [2, 3]).ranks
        (1, 1, 1)
        """
        sizes = [validation.integer("each size", n, 1) for n in validation.listed("sizes", sizes)]
        if hasattr(matrix, "toarray"):  # SciPy's sparse matrices
            validation.fits_in_memory("the dense matrix", math.prod(matrix.shape))
            matrix = matrix.toarray()
        dense, shape = validation.real_array("matrix", matrix), (math.prod(sizes),) * 2
        if not sizes or dense.shape != shape:
            raise ValueError(
                f"for the sizes ({markup.runs(sizes)}), matrix must have the shape {shape}, "
                f"not {dense.shape}"
            )
        legs = [leg for cell in range(len(sizes)) for leg in (cell, cell + len(sizes))]
        paired = dense.reshape(sizes * 2).transpose(legs).reshape([n * n for n in sizes])
        cores = zip(TT.from_dense(paired, tol, rank).cores, sizes, strict=True)
        return unchecked(TTOperator, [core.reshape(len(core), n, n, -1) for core, n in cores])

    @property
    def T(self) -> TTOperator:
        """The transpose."""
        return unchecked(TTOperator, [bk.permute(core, 0, 2, 1, 3) for core in self.cores])

    def to_dense(self) -> Array:
        """The full matrix. More than 2^28 entries are refused.

        Returns
        -------
        array
            Its rows and columns have the first cell slowest, as `np.kron` has it.
        """
        validation.fits_in_memory("the dense matrix", self.dense_size)
        modes = [shape[1:3] for shape in self._shapes if shape[1:3] != (1, 1)]
        full = _multiplied_out(self._flat()).reshape([size for mode in modes for size in mode])
        legs = range(2 * len(modes))
        return bk.permute(full, *legs[::2], *legs[1::2]).reshape(math.prod(self.shape), -1)

    def to_tensorly(self) -> TTMatrix:
        """The same cores in tensorly's type."""
        return TTMatrix(list(self.cores))

    def __getitem__(self, index: tuple[Sequence[int], Sequence[int]]) -> float:
        """One entry: `A[row_state, column_state]`."""
        rows = validation.state("the row index", index[0], self.shape)
        cols = validation.state("the column index", index[1], [shape[2] for shape in self._shapes])
        return core_ops.product(
            core[:, row, col, :] for core, row, col in zip(self.cores, rows, cols, strict=True)
        )

    @overload
    def __matmul__(self, other: TT) -> TT: ...
    @overload
    def __matmul__(self, other: TTOperator) -> TTOperator: ...
    def __matmul__(self, other: Train) -> Train:
        if not isinstance(other, Train):
            raise TypeError(f"an operator acts on a TT or a TTOperator, not {type(other).__name__}")
        inputs = tuple(shape[2] for shape in self._shapes)
        if inputs != other.shape:
            raise ValueError(
                f"the operator acts on shape ({markup.runs(inputs)}), "
                f"not on ({markup.runs(other.shape)})"
            )
        cores = []
        for mine, theirs in zip(self.cores, other.cores, strict=True):
            p, m, n, q = mine.shape
            a, b = theirs.shape[0], theirs.shape[-1]
            left = bk.permute(mine, 0, 1, 3, 2).reshape(-1, n)  # (p m q) n
            right = bk.permute(theirs.reshape(a, n, -1), 1, 0, 2).reshape(n, -1)  # n (a k b)
            joined = (left @ right).reshape(p, m, q, a, -1, b)
            joined = bk.permute(joined, 0, 3, 1, 4, 2, 5)  # p a m k q b
            cores.append(joined.reshape(p * a, m, *theirs.shape[2:-1], q * b))
        result = unchecked(TT, cores) if isinstance(other, TT) else unchecked(TTOperator, cores)
        result._is_wave_function = other._is_wave_function
        return result._named(self._names or other._names) if inputs == self.shape else result


def _multiplied_out(cores: Cores) -> Array:
    """All entries. The halves meet in the middle, so no step is much larger than the result."""
    middle = len(cores) // 2
    if not middle:
        return cores[0] * 1.0
    return core_ops.merge([core_ops.merge(cores[:middle]), core_ops.merge(cores[middle:])])


def square_operator(name: str, operator: TTOperator) -> None:
    if hasattr(operator, "generator"):
        raise TypeError(f"{name} must be a TTOperator: pass system.generator(), not the system")
    validation.instance(name, operator, TTOperator)
    if not operator._sizes and any(shape[1] != shape[2] for shape in operator._shapes):
        raise ValueError(f"{name} must be square in every cell")


def matching_tensor(name: str, tensor: TT, operator: TTOperator) -> None:
    validation.instance(name, tensor, TT)
    if tensor.shape != operator.shape:
        raise ValueError(
            f"{name} has the shape ({markup.runs(tensor.shape)}), "
            f"but the operator acts on ({markup.runs(operator.shape)})"
        )
