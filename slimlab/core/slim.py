"""The SLIM decomposition (Section 3.1): a sum of one-cell and neighbour terms as one train.

::

                      | I 0 0 0 |         | I |
    [ S L I M ]  (x)  | M 0 0 0 |  ...    | M |
                      | S L I 0 |         | S |
                      | 0 0 0 J |         | L |

A chain has neither the last row nor the last column. The two theorems of Appendix B show that this
train is the sum, and count its storage.

A *term* on a few adjacent cells is a short train of its own; for two cells, that is [L] (x) [M].
This file goes from terms to cores (`assemble`), then to the trains that keep their blocks, and ends
in `slim` and `identity`.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from .compression import Term, compress, compress_exactly, term_from_dense
from .support import backend as bk
from .support import validation
from .support.backend import Array, Floats
from .terms import TermGraph
from .trains.core_ops import Cores, map_shared
from .trains.tensor_train import TT, TTOperator
from .trains.train import Train, unchecked

Modes = tuple[tuple[int, ...], ...]  # the shape of a block on each of a term's cells


def sum_of_terms(terms: Sequence[Term], modes: Sequence[tuple[int, ...]]) -> Term:
    """The sum of terms on the same two or more cells. Their ranks add up."""
    result = []
    for position, mode in enumerate(modes):
        first, last = position == 0, position == len(modes) - 1
        parts = [term[position] for term in terms]
        rows = 1 if first else sum(part.shape[0] for part in parts)
        cols = 1 if last else sum(part.shape[-1] for part in parts)
        core = np.zeros((rows, *mode, cols))
        row = col = 0
        for part in parts:
            core[row : row + part.shape[0], ..., col : col + part.shape[-1]] = part
            row += 0 if first else part.shape[0]
            col += 0 if last else part.shape[-1]
        result.append(core)
    return tuple(result)


class Placed(NamedTuple):
    """A term and the first of its cells. On a ring it may run on past the last cell."""

    start: int
    term: Term


def assemble(single: Sequence[Floats], placed: Sequence[Placed]) -> Cores:
    """The cores of the sum of all one-cell and longer terms. Equal cores are stored once."""
    cells = len(single)
    bonds = _channels(cells, placed)
    built: dict[object, bk.Array] = {}
    cores = []
    for cell, block in enumerate(single):
        keys = [key for key in bonds[cell] | bonds[cell + 1] if isinstance(key, int)]
        roles = tuple(
            (id(placed[key].term), min((cell - placed[key].start) % cells, len(placed[key].term)))
            for key in keys
        )
        signature = (id(block), cell == 0, cell == cells - 1, roles)
        if signature not in built:
            built[signature] = bk.asarray(_core(cell, single, placed, keys, bonds))
        cores.append(built[signature])
    return cores


def _core(
    cell: int,
    single: Sequence[Floats],
    placed: Sequence[Placed],
    keys: Sequence[int],
    bonds: Sequence[dict[object, int]],
) -> Floats:
    block, cells = single[cell], len(single)
    rows, cols = _slices(bonds[cell]), _slices(bonds[cell + 1])
    unit = np.eye(len(block)) if block.ndim == 2 else np.ones(len(block))
    core = np.zeros((sum(bonds[cell].values()), *block.shape, sum(bonds[cell + 1].values())))
    core[rows["idle"], ..., cols["done"]] = block[None, ..., None]
    for channel in ("idle", "done"):
        if channel in rows and channel in cols:
            core[rows[channel], ..., cols[channel]] = unit[None, ..., None]
    for key in keys:
        start, term = placed[key]
        closes = start + len(term) > cells
        part = _closing_core(cells, placed[key], cell, unit) if closes else term[cell - start]
        row = rows[key] if key in rows else rows["idle"]
        core[row, ..., cols[key] if key in cols else cols["done"]] = part
    return core


def _channels(cells: int, placed: Sequence[Placed]) -> list[dict[object, int]]:
    """For each bond, the width of every channel through it, in the paper's order.

    'done' carries the terms that are complete and 'idle' those not yet begun. Between them lie the
    terms that straddle the bond; after them, those that close the ring.
    """
    bonds: list[dict[object, int]] = [{"done": 1} for _ in range(cells - 1)]
    closing = []
    for key, (start, term) in enumerate(placed):
        if start + len(term) > cells:
            closing.append(key)
            continue
        for offset, core in enumerate(term[:-1]):
            bonds[start + offset][key] = core.shape[-1]
    for bond, channels in enumerate(bonds):
        channels["idle"] = 1
        for key in closing:
            channels[key] = _closing_core(cells, placed[key], bond, None).shape[-1]
    return [{"idle": 1}, *bonds, {"done": 1}]


def _closing_core(cells: int, placed: Placed, cell: int, unit: Floats | None) -> Floats:
    """What a term that closes the ring puts on a cell: its index goes the long way round."""
    start, term = placed
    head = cells - start  # this many of its cores lie at the end of the train
    width = term[head].shape[0]
    offset = (cell - start) % cells
    if offset >= len(term):  # the paper's J
        return np.einsum("ab,...->a...b", np.eye(width), 1.0 if unit is None else unit)
    core = term[offset]
    if offset == head:  # cell 0 takes the index in ...
        opened = np.moveaxis(core, 0, -2)
        return opened.reshape(1, *core.shape[1:-1], width * core.shape[-1])
    if offset == head - 1:  # ... and the last cell gives it back
        closed = np.moveaxis(core, -1, 0)
        return closed.reshape(width * core.shape[0], *core.shape[1:-1], 1)
    passing = np.einsum("ab,c...e->ac...be", np.eye(width), core)
    return passing.reshape(width * core.shape[0], *core.shape[1:-1], width * core.shape[-1])


def _slices(widths: dict[object, int]) -> dict[object, slice]:
    ends = np.cumsum(list(widths.values()))
    return {key: slice(end - widths[key], end) for key, end in zip(widths, ends, strict=True)}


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
            known = next(iter(self._formed.values()), None)  # they may have other ranks than these
            self._formed[backend] = (
                map_shared(bk.asarray, known) if known else assemble(self.S, placed)
            )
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

    def _has_gradient(self) -> bool:
        return any(map(bk.has_gradient, self._formed.get("pytorch", ())))

    def __mul__(self, other: float | Self) -> Self:
        if isinstance(other, Train) or bk.has_gradient(other) or self._has_gradient():
            return super().__mul__(other)
        scale = validation.finite("the factor", other)
        single = map_shared(lambda block: block * scale, self.S)
        pairs = map_shared(lambda pair: (pair[0], pair[1] * scale), self._pairs)
        return from_neighbours(single, pairs, (), self.cyclic)

    __rmul__ = __mul__

    def __add__(self, other: Self) -> Self:
        """The sum of two SLIM trains is one too, so that I - τ A keeps the fast solvers."""
        if not isinstance(other, SlimTrain) or self._has_gradient() or other._has_gradient():
            return super().__add__(other)
        self._require_match(other)
        pairs = map_shared(_add_pairs, self._pairs, other._pairs)
        closing = max(self._pairs, other._pairs, key=len)[len(pairs) :]
        single = map_shared(np.add, self.S, other.S)
        return from_neighbours(single, [*pairs, *closing], (), self.cyclic or other.cyclic)


def _add_pairs(first: Term, second: Term) -> Term:
    modes = [core.shape[1:-1] for core in first]
    return compress(sum_of_terms([first, second], modes), compress_exactly)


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
    return from_neighbours(single, pairs, (), cyclic)


def from_neighbours(
    single: Sequence[Floats], pairs: Sequence[Term], triples: Sequence[Term], cyclic: bool
) -> Any:
    kinds: tuple[Any, Any] = (SlimTT, TT) if single[0].ndim == 1 else (SlimOperator, TTOperator)
    if not triples:
        return kinds[0](single, pairs, cyclic)
    placed = [Placed(*entry) for group in (pairs, triples) for entry in enumerate(group)]
    return unchecked(kinds[1], assemble(single, placed))


def windows(cells: int, width: int, cyclic: bool) -> int:
    """How many runs of `width` adjacent cells there are."""
    if cyclic and cells < 3:
        raise ValueError(f"a ring (cyclic=True) needs at least 3 cells, not {cells}")
    return cells if cyclic else max(cells - width + 1, 0)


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
    """The terms on `width` cells. Equal ones are one object."""
    given, cells = validation.listed(name, values), len(single)
    expected = windows(cells, width, cyclic)
    if len(given) != expected:
        raise ValueError(
            f"{name} must have {expected} entries on a {'ring' if cyclic else 'chain'} "
            f"of {cells} cells, not {len(given)}"
        )
    made: dict[object, Term] = {}

    def term(what: str, value: Any, modes: Modes) -> Term:
        if (products := _as_products(what, value, modes)) is not None:
            key: object = (
                modes,
                len(products),
                *(block.tobytes() for blocks in products for block in blocks),
            )
            terms = [tuple(block[None, ..., None] for block in blocks) for blocks in products]
            return made.setdefault(key, sum_of_terms(terms, modes))
        array = _legs_by_cell(what, validation.real_array(what, value), modes)
        if (key := (modes, array.tobytes())) not in made:
            made[key] = term_from_dense(array, modes)
        return made[key]

    by_identity: dict[object, Term] = {}
    result = []
    for start, value in enumerate(given):
        modes = tuple(single[(start + offset) % cells].shape for offset in range(width))
        if (id(value), modes) not in by_identity:
            by_identity[id(value), modes] = term(f"{name}[{start}]", value, modes)
        result.append(by_identity[id(value), modes])
    return result


def _as_products(name: str, value: Any, modes: Modes) -> list[list[Floats]] | None:
    """The blocks of a term in the paper's form, [(L, M), ...]; None if it is an array."""
    if value is None:
        return []
    if not isinstance(value, list | tuple):
        return None
    if not all(isinstance(item, list | tuple) and len(item) == len(modes) for item in value):
        if isinstance(value, tuple) and [getattr(item, "shape", 0) for item in value] == [*modes]:
            raise ValueError(
                f"{name} is a bare tuple of arrays. For their product, put it in a list: [(L, M)]. "
                "For the rows of one array, pass np.array(rows)"
            )
        return None
    products = [[validation.real_array(name, block) for block in item] for item in value]
    shapes = {tuple(block.shape for block in blocks) for blocks in products}
    legs = tuple(size for mode in modes for size in mode)
    fits_an_array = legs[:2] == (len(value), len(modes)) and shapes == {(legs[2:],) * len(modes)}
    if shapes <= {modes} and not fits_an_array:
        return products
    if shapes != {modes}:
        if fits_an_array or not any(block.ndim for blocks in products for block in blocks):
            return None
        raise ValueError(
            f"each product in {name} must have blocks of the shapes {modes}, not "
            f"{min(shapes - {modes})}; or {name} must be one array of the shape {legs}"
        )
    # Two products of 2 x 2 blocks have the shape of an array, so the brackets must tell.
    brackets = {type(item) for item in value}
    if isinstance(value, list) and all(issubclass(kind, tuple) for kind in brackets):
        return products
    if brackets | {type(block) for item in value for block in item} == {type(value)}:
        return None
    raise ValueError(
        f"{name} could be a sum of products or one array of the shape {legs}. For the products, "
        "write a list of tuples, such as [(L1, M1), (L2, M2)]. For the array, pass np.array(...)"
    )


def _legs_by_cell(name: str, array: Array, modes: Sequence[tuple[int, ...]]) -> Array:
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
    return bk.permute(array.reshape(sizes * 2), *order)


def slim(
    single: Sequence[Array],
    pair: Sequence[Any],
    cyclic: bool = False,
    *,
    triple: Sequence[Any] | None = None,
) -> Any:
    """The sum of terms on one cell and on neighbouring cells, as a `TT` or a `TTOperator`.

    Parameters
    ----------
    single : list of array
        For each cell a vector (n,), which gives a tensor, or a matrix (n, n), for an operator.
    pair : list
        The term on cells i and i + 1. In the paper's form it is a list of tuples `(L, M)`, whose
        products are added up; each block is shaped like the cell's entry in `single`.
        It may also be one array. For a tensor that is a matrix (n, n'). For an operator it is
        the matrix (n n', n n') that `np.kron(A, B)` gives, or the array (n, n, n', n') that
        `np.multiply.outer(A, B)` gives. Do not reshape one into the other: their legs are in
        different orders.
        A ring has d pairs, and the last joins cell d - 1 to cell 0. `None` is no coupling.
    cyclic : bool
        Whether the cells form a ring, of three cells or more.
    triple : list, optional
        The same for cells i, i + 1 and i + 2. The result is then a plain train, without blocks.

    Returns
    -------
    TT or TTOperator
        It keeps its blocks as `S`, `L` and `M`. If a term carries a PyTorch gradient, so do the
        cores, whose ranks may then be higher.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> sl.slim([-X] * 4, [-np.kron(Z, Z)] * 3).ranks
    (1, 3, 3, 3, 1)
    >>> sl.slim([-X] * 4, [[(-Z, Z), (X, X)]] * 3).ranks
    (1, 4, 4, 4, 1)
    """
    single, pair = validation.listed("single", single), validation.listed("pair", pair)
    triple = None if triple is None else validation.listed("triple", triple)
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
    train = from_neighbours(blocks, pairs, triples, bool(cyclic))
    if any(map(_holds_gradient, (single, pair, triple))):
        graph = TermGraph([block.shape for block in blocks])
        for cell, (value, block) in enumerate(zip(single, blocks, strict=True)):
            graph.add_product([(cell, value if bk.has_gradient(value) else block)])
        for values, terms in (pair, pairs), (triple or [], triples):
            for start, (value, term) in enumerate(zip(values, terms, strict=True)):
                cells = [(start + offset) % len(blocks) for offset in range(len(term))]
                for factors in _tracked_products(value, term):
                    graph.add_product(sorted(zip(cells, factors, strict=True), key=itemgetter(0)))
        train._adopt(graph.plain_cores())
        if isinstance(train, SlimTrain):
            train._formed[train._backend] = train._cores
    return train


def _holds_gradient(value: Any) -> bool:
    if bk.get_backend() == "pytorch" and isinstance(value, list | tuple):
        return any(map(_holds_gradient, value))
    return bk.has_gradient(value)


def _tracked_products(value: Any, term: Term) -> Iterator[list[Array]]:
    """A term as products. One with a gradient is cut up without a look at its values."""
    modes = [core.shape[1:-1] for core in term]
    if bk.has_gradient(value):
        array = _legs_by_cell("a term", value, modes).reshape(*modes[0], -1)
        units = (np.eye(math.prod(mode)).reshape(-1, *mode) for mode in modes[1:])
        for index, others in enumerate(itertools.product(*units)):
            yield [array[..., index], *others]
    elif _holds_gradient(value):
        for factors in value:
            yield [validation.tracked_array("a term", each) for each in factors]
    else:
        for path in np.ndindex(*(len(core) for core in term), 1):
            yield [core[path[k], ..., path[k + 1]] for k, core in enumerate(term)]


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
