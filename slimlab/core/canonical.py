"""The paper's canonical format, a sum of products, as a user writes it."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tensorly.cp_tensor import CPTensor

from .support import validation
from .support.backend import Array
from .terms import TermGraph
from .trains.tensor_train import TT, TTOperator, weighted_factors
from .trains.train import unchecked

DICTS = dict, Mapping  # the first is far quicker to test


def from_terms(sizes: Sequence[int], terms: Iterable[Mapping[int, Array]] | CPTensor) -> Any:
    """The train of a sum of products on any cells, exactly and at the least ranks.

    Parameters
    ----------
    sizes : list of int
        The number of states of each cell.
    terms : list of dict, or tensorly's CPTensor
        Each term maps cells to its factors. Square matrices give an operator, and a cell that is
        left out has the identity. Vectors give a tensor, and such a cell has a vector of ones.
        Negative cell numbers count from the end.

    Returns
    -------
    TT or TTOperator
        If a factor carries a PyTorch gradient, so do the cores. The ranks may then be higher, as
        terms that cancel now would not cancel after a small change.

    Examples
    --------
    >>> import numpy as np
    >>> import slimlab as sl
    >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> sl.from_terms([2] * 8, [{0: X, 7: X}, {3: 0.5 * Z}]).ranks
    (1, 2, 2, 2, 2, 2, 2, 2, 1)
    >>> pairs = [{i: Z, j: Z} for j in range(8) for i in range(j)]
    >>> max(sl.from_terms([2] * 8, pairs).ranks)
    3
    """
    sizes = [validation.integer("each of sizes", n, 1) for n in validation.listed("sizes", sizes)]
    if not sizes:
        raise ValueError("sizes must list at least one cell")
    if isinstance(terms, CPTensor):
        factors = weighted_factors(terms)
        if len(factors) != len(sizes):
            raise ValueError(f"the CP tensor has {len(factors)} cells, but sizes has {len(sizes)}")
        terms = [dict(enumerate(each[:, k] for each in factors)) for k in range(terms.rank)]
    if isinstance(terms, Mapping):
        raise TypeError("terms must be a list of dicts; put a single term in a list")
    reader = _Reader(sizes)
    products = itertools.starmap(reader.product, enumerate(validation.members("terms", terms)))
    first = []  # until one tells whether they hold vectors or matrices
    while not reader.legs and (product := next(products, None)) is not None:
        first.append(product)
    graph = TermGraph([(size,) * (reader.legs or 2) for size in sizes])
    for product in itertools.chain(first, products):
        graph.add_product(product)
    return unchecked(TT if reader.legs == 1 else TTOperator, graph.cores())


class _Reader:
    """Checks each factor once, however many terms share it."""

    def __init__(self, sizes: list[int]) -> None:
        self.sizes, self.legs = sizes, 0
        self._checked: dict[int, tuple[Array, Any]] = {}  # by the identity of what was given

    def product(self, index: int, term: Any) -> list[tuple[int, Array]]:
        if not isinstance(term, DICTS):
            raise TypeError(
                f"terms[{index}] must be a dict from cells to factors, such as {{0: X, 7: X}}, "
                f"not a {type(term).__name__}"
            )
        factors, count = {}, len(self.sizes)
        for cell, value in term.items():
            if not (type(cell) is int and 0 <= cell < count):
                cell = validation.cell_index(f"terms[{index}]: cell", cell, count)
            if cell in factors:
                raise ValueError(
                    f"terms[{index}] names cell {cell} twice: give the product of its factors"
                )
            known = self._checked.get(id(value))
            if known is None or len(known[0]) != self.sizes[cell]:
                factor = self._factor(f"terms[{index}][{cell}]", value, self.sizes[cell])
                known = self._checked[id(value)] = factor, value
            factors[cell] = known[0]
        return sorted(factors.items())

    def _factor(self, name: str, value: Any, size: int) -> Array:
        array = validation.tracked_array(name, value)
        if not array.ndim:
            raise ValueError(f"{name} is a number; multiply it into a factor, as in {{3: 0.5 * Z}}")
        if self.legs and array.ndim == 3 - self.legs:
            raise ValueError(f"terms must hold vectors only or matrices only, but {name} differs")
        self.legs = self.legs or min(array.ndim, 2)
        if array.shape != (shape := (size,) * self.legs):
            raise ValueError(
                f"{name} must have the shape {shape}, as that cell has {size} states, "
                f"not {tuple(array.shape)}"
            )
        return array
