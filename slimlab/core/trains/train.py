"""What tensors and operators in the TT format share: cores, ranks, arithmetic and rounding."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..support import backend as bk
from ..support import markup, validation
from ..support.backend import Array, Floats
from ..support.names import Names
from . import core_ops
from .core_ops import Cores

# What a deferred train lacks until it is formed. The capitals are the blocks of a SLIM train.
FORMED = {"_cores", "_backend", "_shapes", "_pairs", "_formed", "cyclic", "closes", "S", "L", "M"}


class Train:
    """What tensors and operators share. No method changes the train that it is called on."""

    _legs: ClassVar[int]  # 3 for a tensor's cores, 4 for an operator's
    _title: ClassVar[str | None] = None  # what users know it as, if not as its class
    _sizes: tuple[int, ...] = ()  # of the cells; set only by a train that defers its cores
    _is_wave_function = False  # its entries are amplitudes; linear operations hand this on
    _noise = 0.0  # of a solver's distribution: it has not checked smaller probabilities
    _marginal_error = 0.0  # of the same, as its solver has estimated it
    _coarser: Any = None  # a less accurate solution, which may confirm some of those
    _names = Names()  # of the cells and states, if it stems from a system
    __array_ufunc__ = None  # makes `np.float64(2) * x` come to __rmul__

    def __init__(self, cores: Iterable[Array]) -> None:
        checked = [
            validation.tracked_array(f"cores[{cell}]", core)
            for cell, core in enumerate(validation.members("cores", cores))
        ]
        if not checked:
            raise ValueError("cores must hold at least one core")
        rank = 1
        for cell, core in enumerate(checked):
            if core.ndim != self._legs or 0 in core.shape:
                raise ValueError(
                    f"cores[{cell}] must have {self._legs} non-empty axes, "
                    f"but has shape {core.shape}"
                )
            if core.shape[0] != rank:
                raise ValueError(
                    f"cores[{cell}] has shape {core.shape}, but its first rank must be {rank}"
                )
            rank = core.shape[-1]
        if rank != 1:
            raise ValueError(f"the last of the cores must end in rank 1, not {rank}")
        self._adopt([bk.tracked(core) for core in checked])

    @staticmethod
    def _plain_kind() -> Any:
        """`TT` or `TTOperator`: the class of this kind of train that holds only cores."""
        raise NotImplementedError

    def _adopt(self, cores: Cores) -> None:
        self._cores, self._backend = cores, bk.get_backend()
        self._shapes = [tuple(core.shape) for core in cores]

    def _deferred(self) -> Train:
        """What a train with `_sizes` stands for. It is formed when more is first asked for."""
        raise NotImplementedError

    def _form(self) -> None:
        vars(self).update(vars(self._deferred()), _names=self._names)

    def _named(self, names: Names) -> Self:
        """For a train that the library has just made. One that has names keeps them."""
        self._names = self._names or names
        return self

    if not TYPE_CHECKING:  # or mypy would let every misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            if name in FORMED and self._sizes and "_shapes" not in vars(self):
                self._form()
            return object.__getattribute__(self, name)

    @property
    def cores(self) -> Cores:
        """The cores, as arrays of tensorly's current backend.

        Returns
        -------
        list of array
            One a cell, of shape (r, n, r') or, for an operator, (r, row, column, r').
        """
        if self._backend == bk.get_backend():
            return self._cores
        return [bk.asarray(core) for core in self._cores]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each cell; for an operator, of the tensors that it returns."""
        return self._sizes or tuple(shape[1] for shape in self._shapes)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The TT ranks: the sizes of the legs between the cores.

        Returns
        -------
        tuple of int
            d + 1 numbers, which begin and end with 1.

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.models.ising(4).ranks
        (1, 4, 4, 4, 1)
        """
        return (1, *(shape[-1] for shape in self._shapes))

    @property
    def storage(self) -> int:
        """How many numbers are stored."""
        return sum(math.prod(shape) for shape in self._shapes)

    @property
    def dense_size(self) -> int:
        """How many numbers the full format would take."""
        return math.prod(math.prod(shape[1:-1]) for shape in self._shapes)

    def to_dense(self) -> Array:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """NumPy gets the full array; only with `dtype=object` does it hold the train itself."""
        if dtype is not None and np.dtype(dtype) == object:
            holder = np.empty((), object)
            holder[()] = self
            return holder
        if copy is False:
            raise ValueError("a train holds no full array, so that cannot be had without a copy")
        return np.asarray(bk.to_numpy(self.to_dense()), dtype)

    def _flat(self) -> Cores:
        return [core.reshape(core.shape[0], -1, core.shape[-1]) for core in self.cores]

    def _like(self, flat: Cores) -> Self:
        """A plain train with these cores, and the cell sizes of this one."""
        cores = [
            core.reshape(core.shape[0], *shape[1:-1], core.shape[-1])
            for core, shape in zip(flat, self._shapes, strict=True)
        ]
        result: Self = unchecked(self._plain_kind(), cores)
        result._is_wave_function = self._is_wave_function
        result._noise, result._coarser = self._noise, self._coarser
        result._marginal_error = self._marginal_error
        return result._named(self._names)

    def _require_match(self, other: Train) -> None:
        validation.instance("the other train", other, self._plain_kind())
        if [shape[1:-1] for shape in self._shapes] != [shape[1:-1] for shape in other._shapes]:
            raise ValueError(
                f"the shapes differ: ({markup.runs(self.shape)}) and ({markup.runs(other.shape)})"
            )

    def __add__(self, other: Self) -> Self:
        self._require_match(other)
        return self._like(core_ops.add(self._flat(), other._flat()))._named(other._names)

    def __sub__(self, other: Self) -> Self:
        self._require_match(other)
        return self + -other

    def __neg__(self) -> Self:
        return self * -1.0

    def __mul__(self, other: float | Self) -> Self:
        """Scale by a number, or multiply entry by entry with another train."""
        if not isinstance(other, Train):
            first, *rest = self._flat()
            return self._like([first * validation.multiplier("the factor", other), *rest])
        self._require_match(other)
        products = [
            (a[:, None, :, :, None] * b[None, :, :, None, :]).reshape(
                a.shape[0] * b.shape[0], a.shape[1], -1
            )
            for a, b in zip(self._flat(), other._flat(), strict=True)
        ]
        product = self._like(products)
        product._is_wave_function = False
        return product._named(other._names)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / validation.multiplier("the divisor", divisor))

    def dot(self, other: Self) -> float:
        """The sum of the products of all entries.

        Parameters
        ----------
        other : TT or TTOperator
            A train of the same kind and shape.
        """
        self._require_match(other)
        return core_ops.to_float(*core_ops.scaled_dot(self._flat(), other._flat()))

    def norm(self) -> float:
        """The Frobenius norm: the root of the sum of all squared entries."""
        if not self._has_gradient():
            return core_ops.to_float(*core_ops.scaled_norm(self._flat()))
        # A QR step has no gradient where the ranks are higher than needed, as in most sums.
        square, exponent = core_ops.scaled_dot(self._flat(), self._flat())
        return core_ops.to_float((abs(square) * 2.0 ** (exponent % 2)) ** 0.5, exponent // 2)

    def _has_gradient(self) -> bool:
        return any(map(bk.has_gradient, self.cores))

    def sum(self) -> float:
        """The sum of all entries: for a distribution, the total probability."""
        return core_ops.product(core.sum(1) for core in self._flat())

    def round(self, tol: float = 1e-10, rank: int | None = None) -> Self:
        """Lower the ranks, by a truncated SVD at every bond.

        Parameters
        ----------
        tol : float
            The relative error accepted in the result, in the Frobenius norm.
        rank : int, optional
            The largest rank of the result. It holds even where `tol` is then missed.

        Returns
        -------
        TT or TTOperator

        Examples
        --------
        >>> import slimlab as sl
        >>> x = sl.TT.from_vectors([[1, 2]] * 3)
        >>> (x + x).ranks, (x + x).round().ranks
        ((1, 2, 2, 1), (1, 1, 1, 1))
        """
        tol, rank = validation.non_negative("tol", tol), validation.optional_rank(rank)
        with bk.without_gradients():  # that of a cut is wrong or NaN where singular values meet
            return self._like(core_ops.rounded(self._flat(), tol, rank))

    def orthogonalize(self, center: int = -1) -> Self:
        """The same train, with orthonormal cores to the left and to the right of `center`.

        Parameters
        ----------
        center : int
            The cell whose core takes the norm. If no float can hold the norm, the cores share
            it and are orthonormal up to a factor.
        """
        center = validation.cell_index("center", center, len(self._shapes))
        with bk.without_gradients():
            cores, exponent = core_ops.centered(self._flat(), center)
        if abs(exponent) > core_ops.LARGEST_EXPONENT:
            return self._like(core_ops.spread_scale(cores, exponent))
        cores[center] = cores[center] * 2.0**exponent
        return self._like(cores)

    def singular_values(self, bond: int) -> Floats:
        """The singular values of the cut between the cells `bond` and `bond + 1`.

        They show what rank the cut needs. For a wave function of norm 1 they are the Schmidt
        coefficients, and their squares give the entanglement entropy.

        Parameters
        ----------
        bond : int
            From 0 to d - 2. Negative numbers count from the last bond.

        Returns
        -------
        array
            In falling order; at most as many as the rank of the bond. Their squares add up to
            the squared norm.

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.TT.from_dense([[3, 0], [0, 4]]).singular_values(0).round(6).tolist()
        [4.0, 3.0]
        """
        flat = self._flat()
        bond, bonds = validation.integer("bond", bond), len(flat) - 1
        if not -bonds <= bond < bonds:
            known = f"the bonds are 0 to {bonds - 1}" if bonds else "one cell has no bond"
            raise ValueError(f"bond = {bond} does not exist: {known}")
        cores, exponent = core_ops.centered(flat, bond % bonds)
        values = bk.to_numpy(bk.svd(core_ops.columns(cores[bond % bonds]))[1])
        return np.array([core_ops.to_float(value, exponent) for value in values])

    def _can_be_formed(self) -> bool:
        try:
            return bool(self._shapes)
        except validation.TooLarge:
            return False

    def __repr__(self) -> str:
        ranks = f"ranks {markup.runs(self.ranks)}" if self._can_be_formed() else "no cores"
        return f"<{self._title or type(self).__name__}: sizes {markup.runs(self.shape)}; {ranks}>"

    def _repr_html_(self) -> str | None:
        if not self._can_be_formed():
            return None
        rows = [
            ("cell sizes", markup.runs(self.shape)),
            ("ranks", markup.runs(self.ranks)),
            ("numbers stored", markup.count(self.storage)),
            ("in the full format", markup.count(self.dense_size)),
        ]
        title = self._title or type(self).__name__
        return markup.table((title, f"{len(self._shapes)} cells"), rows)


def unchecked[Kind: Train](kind: type[Kind], cores: Sequence[Array]) -> Kind:
    """Wrap cores that the library made itself, with no check and no copy."""
    train = kind.__new__(kind)
    train._adopt(list(cores))
    return train
