"""Wave functions of any norm: their expectation values, and their squared entries."""

from collections.abc import Mapping, Sequence

from ..support import backend as bk
from ..support import validation
from ..support.backend import ROUNDING, Array
from . import core_ops
from .core_ops import Cores, absorb, columns, split_scale
from .tensor_train import TT
from .train import unchecked


class SquaredTT(TT):
    """The train `psi * psi`, which stores `psi`, and forms its cores only when they are asked for.

    `psi` has norm 1, and all its cores but the first have orthonormal rows.
    """

    def __init__(self, psi: TT) -> None:
        self._psi = psi
        self._shapes = [(left**2, size, right**2) for left, size, right in psi._shapes]
        self._formed: TT | None = None

    @property
    def cores(self) -> Cores:
        if self._formed is None:
            entries = sum(left * size * right for left, size, right in self._shapes)
            validation.fits_in_memory("the square of psi (round psi to a lower rank)", entries)
            self._formed = self._psi * self._psi
        return self._formed.cores

    @property
    def storage(self) -> int:
        return self._psi.storage

    def sum(self) -> float:
        return self._psi.dot(self._psi)

    def to_dense(self) -> Array:
        return self._psi.to_dense() ** 2

    def __getitem__(self, index: int | Sequence[int]) -> float:
        return self._psi[index] ** 2


def probabilities(psi: TT) -> TT:
    """The distribution of a wave function: its squared entries, divided by their sum.

    Parameters
    ----------
    psi : TT
        A wave function of any norm, such as `ground_state(H).value`.

    Returns
    -------
    TT
        Its ranks are the squares of those of `psi`. `means`, `sample` and the other functions of
        a distribution work on `psi` itself, so they stay quick and exact at any rank.

    Examples
    --------
    >>> import slimlab as sl
    >>> psi = sl.TT.from_vectors([[3, -4], [1, 1]])
    >>> sl.means(sl.probabilities(psi)).round(2).tolist()
    [0.64, 0.5]
    """
    validation.instance("psi", psi, TT)
    with bk.without_gradients():
        (first, *rest), _ = core_ops.right_orthogonalize(psi.cores)
    if not (norm := bk.norm(first)):
        raise ValueError("psi is zero everywhere, so it gives no distribution")
    p = SquaredTT(unchecked(TT, [first / norm, *rest]))
    p._noise = psi._noise
    return p._named(psi._names)


def unit_cores(name: str, psi: TT) -> Cores:
    """The cores of psi / |psi|. All but the first have orthonormal rows."""
    validation.instance(name, psi, TT)
    if isinstance(psi, SquaredTT):
        raise TypeError(
            f"{name} is a distribution from probabilities(), which has no signs: "
            "pass the wave function itself"
        )
    first, *rest = psi.cores
    # A leading unit core takes the weight of the rest, so that psi - psi is seen to cancel.
    unit = bk.eye(first.shape[2])[None]
    (weight, *frames), _ = core_ops.right_orthogonalize([unit, *rest])
    first, _ = split_scale(first)
    weighted = first @ weight[0]
    if bk.largest(weighted) <= ROUNDING * bk.largest(abs(first) @ abs(weight[0])):
        raise ValueError(f"{name} is zero everywhere, so it is no wave function")
    weighted, _ = split_scale(weighted)
    return [weighted / bk.norm(weighted), *frames]


def expectation(psi: TT, matrices: Mapping[int, Array]) -> float:
    """The expectation value of a product of one-cell matrices, <psi, M psi> / <psi, psi>.

    Parameters
    ----------
    psi : TT
        A wave function of any norm, such as `ground_state(H).value`; not its `probabilities`.
    matrices : dict
        A real square matrix for each cell that M acts on. Negative cell numbers count from the
        end. All other cells have the identity.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> psi = sl.TT.from_vectors([[3, 4], [1, 0], [1, -1]])
    >>> round(sl.expectation(psi, {0: Z}), 6), round(sl.expectation(psi, {0: X, -1: X}), 6)
    (-0.28, -0.96)
    """
    cores = unit_cores("psi", psi)
    factors = _by_cell(matrices, psi.shape)
    if not factors:
        return 1.0
    environment, exponent = bk.ones(1, 1), 0
    for cell, core in enumerate(cores[: max(factors) + 1]):
        ket = absorb(environment, core)
        if cell in factors:
            matrix, shift = split_scale(factors[cell])
            ket, exponent = matrix @ ket, exponent + shift
        environment, shift = split_scale(columns(core).T @ columns(ket))
        exponent += shift
    # The cores that remain are orthonormal, so they close the environment by its trace.
    return core_ops.to_float(float(bk.to_numpy(environment).trace()), exponent)


def _by_cell(matrices: Mapping[int, Array], sizes: Sequence[int]) -> dict[int, Array]:
    if not isinstance(matrices, Mapping):
        raise TypeError(
            "matrices must be a dict from cells to matrices, such as {2: X, 5: X}, "
            f"not {type(matrices).__name__}"
        )
    factors, keys = {}, dict[int, int]()
    for key, value in matrices.items():
        cell = validation.cell_index("cell", key, len(sizes))
        if cell in keys:
            raise ValueError(
                f"cell {cell} is named twice, as {keys[cell]} and {key}: "
                "give the product of its matrices"
            )
        matrix, size = validation.real_array(f"matrices[{key}]", value), sizes[cell]
        if matrix.shape != (size, size):
            raise ValueError(
                f"matrices[{key}] must have the shape ({size}, {size}), "
                f"as that cell has {size} states, not {matrix.shape}"
            )
        factors[cell], keys[cell] = bk.asarray(matrix), key
    return factors
