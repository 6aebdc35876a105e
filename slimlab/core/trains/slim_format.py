"""The SLIM decomposition of Section 3: a sum of one-cell and neighbour terms as one train.

::

                      | I 0 0 0 |         | I |
    [ S L I M ]  (x)  | M 0 0 0 |  ...    | M |
                      | S L I 0 |         | S |
                      | 0 0 0 J |         | L |

A chain has neither the last row nor the last column.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array, Floats
from ..support.sharing import map_shared
from . import terms
from .compression import compress_exactly
from .core_ops import Cores
from .tensor_train import TT, TTOperator
from .terms import Placed, Term
from .train import Train, unchecked


class SlimTrain(Train):
    """A train that stores its blocks, and forms its cores only when they are asked for.

    `S[i]` acts on cell i. Bond i is the sum over k of `L[i][k]` on cell i times `M[i][k]` on the
    next cell. The blocks are read-only NumPy arrays, and equal ones are stored once.
    """

    def __init__(self, single: Sequence[Floats], pairs: Sequence[Term], cyclic: bool) -> None:
        self.S, self._pairs, self.cyclic = tuple(single), tuple(pairs), cyclic
        self.L = tuple(map_shared(lambda pair: np.moveaxis(pair[0][0], -1, 0), pairs))
        self.M = tuple(map_shared(lambda pair: pair[1][..., 0], pairs))
        for block in self._distinct_blocks():
            block.flags.writeable = False
        closing = len(self.L[-1]) if cyclic else 0
        self.closes = closing > 0  # a ring whose closing bond is empty is a chain
        ranks = [1, *(2 + len(block) + closing for block in self.L[: len(single) - 1]), 1]
        self._shapes = [(ranks[i], *block.shape, ranks[i + 1]) for i, block in enumerate(single)]
        self._formed: dict[str, Cores] = {}

    def _distinct_blocks(self) -> Iterable[Floats]:
        return {id(block): block for block in (*self.S, *self.L, *self.M)}.values()

    @property
    def cores(self) -> Cores:
        """The cores, as arrays of tensorly's current backend. They are formed at the first call.

        Returns
        -------
        list of array
            One a cell. Equal cores are one object.
        """
        backend = bk.get_backend()
        if backend not in self._formed:
            placed = [Placed(*entry) for entry in enumerate(self._pairs)]
            self._formed[backend] = terms.assemble(self.S, placed)
        return self._formed[backend]

    @property
    def storage(self) -> int:
        """How many numbers the distinct blocks hold.

        Returns
        -------
        int

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.models.ising(10).storage, sl.models.ising(1000).storage
        (6, 6)
        """
        return sum(block.size for block in self._distinct_blocks())

    def __mul__(self, other: "float | Self") -> Self:
        if isinstance(other, Train):
            return super().__mul__(other)
        scale = validation.finite("the factor", other)
        single = map_shared(lambda block: block * scale, self.S)
        pairs = map_shared(lambda pair: (pair[0], pair[1] * scale), self._pairs)
        return type(self)(single, pairs, self.cyclic)

    __rmul__ = __mul__

    def __add__(self, other: Self) -> Self:
        """The sum of two SLIM trains is one too, so that I - τ A keeps the fast solvers."""
        if not isinstance(other, SlimTrain):
            return super().__add__(other)
        self._require_match(other)
        pairs = map_shared(_add_pairs, self._pairs, other._pairs)
        closing = max(self._pairs, other._pairs, key=len)[len(pairs) :]
        single = map_shared(np.add, self.S, other.S)
        return type(self)(single, [*pairs, *closing], self.cyclic or other.cyclic)


def _add_pairs(first: Term, second: Term) -> Term:
    modes = [core.shape[1:-1] for core in first]
    return terms.compress(terms.add([first, second], modes), compress_exactly)


class SlimTT(SlimTrain, TT):
    """A tensor in SLIM form: a `TT` that keeps its blocks. `slim` makes one from vectors.

    Attributes
    ----------
    S : tuple of array
        `S[i]`, of shape (n,), is the term on cell i.
    L, M : tuple of array
        Bond i is the sum over k of `L[i][k]` on cell i times `M[i][k]` on the next cell.
    cyclic : bool
        Whether a last bond joins cell d - 1 to cell 0.
    closes : bool
        Whether there is such a bond, and it is not zero.
    """


class SlimOperator(SlimTrain, TTOperator):
    """An operator in SLIM form: a `TTOperator` that keeps its blocks, for the solvers to work on.

    `slim`, `identity` and `ReactionSystem.generator` make one. Sums and multiples keep the form.

    Attributes
    ----------
    S : tuple of array
        `S[i]`, of shape (n, n), acts on cell i.
    L, M : tuple of array
        Bond i is the sum over k of `L[i][k]` on cell i times `M[i][k]` on the next cell.
    cyclic : bool
        Whether a last bond joins cell d - 1 to cell 0.
    closes : bool
        Whether there is such a bond, and it is not zero.

    Examples
    --------
    >>> import slimlab as sl
    >>> A = sl.models.co_oxidation(5).generator()
    >>> A.S[0].shape, A.L[0].shape, max(A.ranks)
    ((3, 3), (7, 3, 3), 16)
    """


def from_blocks(
    single: Sequence[Floats], left: Sequence[Floats], right: Sequence[Floats], cyclic: bool
) -> Any:
    """The inverse of reading `S`, `L` and `M`."""
    pairs = map_shared(lambda a, b: (np.moveaxis(a, 0, -1)[None], b[..., None]), left, right)
    return (SlimTT if single[0].ndim == 1 else SlimOperator)(single, pairs, cyclic)


def from_terms(
    single: Sequence[Floats], pairs: Sequence[Term], triples: Sequence[Term], cyclic: bool
) -> Any:
    kinds: tuple[Any, Any] = (SlimTT, TT) if single[0].ndim == 1 else (SlimOperator, TTOperator)
    if not triples:
        return kinds[0](single, pairs, cyclic)
    placed = [Placed(*entry) for group in (pairs, triples) for entry in enumerate(group)]
    return unchecked(kinds[1], terms.assemble(single, placed))


def identity(sizes: Sequence[int]) -> TTOperator:
    """The identity operator, in SLIM form.

    Parameters
    ----------
    sizes : list of int
        The number of states of each cell.
    """
    sizes = [validation.integer("each of sizes", n, 1) for n in validation.listed("sizes", sizes)]
    single = [np.eye(size) * (cell == 0) for cell, size in enumerate(sizes)]
    operator: TTOperator = slim(single, [None] * (len(sizes) - 1))
    return operator


def windows(cells: int, width: int, cyclic: bool) -> int:
    """How many runs of `width` adjacent cells there are."""
    if cyclic and cells < 3:
        raise ValueError(f"a ring (cyclic=True) needs at least 3 cells, not {cells}")
    return cells if cyclic else max(cells - width + 1, 0)


def slim(
    single: Sequence[Array],
    pair: Sequence[Array],
    cyclic: bool = False,
    *,
    triple: Sequence[Array] | None = None,
) -> Any:
    """The sum of terms on one cell and on neighbouring cells, as a `TT` or a `TTOperator`.

    Parameters
    ----------
    single : list of array
        For each cell a vector (n,), which gives a tensor, or a matrix (n, n), for an operator.
    pair : list of array
        The term on cells i and i + 1. For a tensor it is a matrix (n, n'). For an operator it is
        the matrix (n n', n n') that `np.kron(A, B)` gives, or the array (n, n, n', n') that
        `np.multiply.outer(A, B)` gives. Do not reshape one into the other: their legs are in
        different orders.
        A ring has d pairs, and the last joins cell d - 1 to cell 0. `None` is no coupling.
    cyclic : bool
        Whether the cells form a ring, of three cells or more.
    triple : list of array, optional
        The same for cells i, i + 1 and i + 2. The result is then a plain train, without blocks.

    Returns
    -------
    TT or TTOperator
        It keeps its blocks as `S`, `L` and `M`.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> sl.slim([-X] * 4, [-np.kron(Z, Z)] * 3).ranks
    (1, 3, 3, 3, 1)
    """
    blocks = _shared_arrays("single", single)
    if not blocks:
        raise ValueError("single must hold a term for at least one cell")
    legs = np.ndim(blocks[0])
    for cell, block in enumerate(blocks):
        if legs not in (1, 2) or np.ndim(block) != legs or block.shape != (len(block) or 1,) * legs:
            raise ValueError(
                "single must hold vectors only or square matrices only, "
                f"but single[{cell}] has shape {np.shape(block)}"
            )
    pairs = _factored("pair", pair, 2, blocks, cyclic)
    triples = [] if triple is None else _factored("triple", triple, 3, blocks, cyclic)
    return from_terms(blocks, pairs, triples, bool(cyclic))


def _shared_arrays(name: str, values: Any) -> list[Any]:
    """Checked copies, in which equal arrays are one object."""
    given = validation.listed(name, values)
    by_identity: dict[int, Floats | None] = {id(None): None}
    by_content: dict[object, Floats] = {}
    for position, value in enumerate(given):
        if id(value) not in by_identity:
            array = validation.real_array(f"{name}[{position}]", value)
            by_identity[id(value)] = by_content.setdefault((array.shape, array.tobytes()), array)
    return [by_identity[id(value)] for value in given]


def _factored(name: str, values: Any, width: int, single: list[Floats], cyclic: bool) -> list[Term]:
    arrays, cells = _shared_arrays(name, values), len(single)
    expected = windows(cells, width, cyclic)
    if len(arrays) != expected:
        raise ValueError(
            f"{name} must have {expected} entries on a {'ring' if cyclic else 'chain'} "
            f"of {cells} cells, not {len(arrays)}"
        )
    made: dict[object, Term] = {}
    result = []
    for start, array in enumerate(arrays):
        modes = tuple(single[(start + offset) % cells].shape for offset in range(width))
        key = (id(array), modes)
        if key not in made:
            made[key] = (
                terms.add([], modes)
                if array is None
                else terms.from_dense(_legs_by_cell(f"{name}[{start}]", array, modes), modes)
            )
        result.append(made[key])
    return result


def _legs_by_cell(name: str, array: Floats, modes: Sequence[tuple[int, ...]]) -> Floats:
    """A term with the legs of each cell side by side. `np.kron` has all rows before all columns."""
    shape, sizes = tuple(size for mode in modes for size in mode), [mode[0] for mode in modes]
    if array.shape == shape:
        return array
    if len(modes[0]) == 1:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    matrix = (math.prod(sizes),) * 2
    if array.shape != matrix:
        raise ValueError(
            f"{name} must have shape {matrix}, as from np.kron, or {shape}, as from "
            f"np.multiply.outer, not {array.shape}"
        )
    order = [leg for cell in range(len(sizes)) for leg in (cell, cell + len(sizes))]
    return array.reshape(sizes * 2).transpose(order)
