"""The squared entries of a wave function, without paying for the squared ranks."""

from collections.abc import Sequence

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array
from . import core_ops
from .core_ops import Cores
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
    (first, *rest), _ = core_ops.right_orthogonalize(psi.cores)
    if not (norm := bk.norm(first)):
        raise ValueError("psi is zero everywhere, so it gives no distribution")
    p = SquaredTT(unchecked(TT, [first / norm, *rest]))
    p._noise = psi._noise
    return p
