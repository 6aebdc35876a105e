"""What the checks of the pieces share: random inputs, full tensors, and ways to name a slip."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.support.backend import Array

TOLERANCE = 1e-8  # relative; far above rounding errors, and far below any slip
RESHAPE = "A reshape only groups neighbouring legs; to change their order, transpose."
Cores = list[Array]


class Slip(Exception):
    """Its text tells the student what is wrong."""


@dataclass(frozen=True)
class Shape:
    """The states of each cell, and the ranks of the bonds between them."""

    sizes: tuple[int, ...]
    ranks: tuple[int, ...]


# With all legs equally long, swapped legs give wrong numbers, which show what was swapped.
EVEN = Shape((3, 3, 3, 3), (3, 3, 3))
UNEVEN = Shape((4, 3, 2, 5), (2, 5, 3))
SHORT = Shape((4, 2), (3,))  # a rank higher than the last cell can use
# More cells than an array can have legs: whoever forms the full tensor fails, and at no cost.
LONG = Shape((3, 2, *[1] * 66, 2, 3), (3,) * 69)


def close(found: Any, expected: Any, tolerance: float = TOLERANCE) -> bool:
    if np.shape(found) != np.shape(expected):
        return False
    error = np.linalg.norm(np.subtract(found, expected))
    return bool(error <= tolerance * np.linalg.norm(expected))


def require(holds: Any, slip: str) -> None:
    if not holds:
        raise Slip(slip)


def compare(
    found: Any,
    expected: Any,
    slips: Mapping[str, Any],
    otherwise: str,
    tolerance: float = TOLERANCE,
) -> None:
    """`slips` maps the words for a likely slip to the result that it gives."""
    if not close(found, expected, tolerance):
        matching = (text for text, wrong in slips.items() if close(found, wrong, tolerance))
        raise Slip(next(matching, otherwise))


def _unchanged(now: Any, before: Any) -> bool:
    if isinstance(before, list | tuple):
        return len(now) == len(before) and all(map(_unchanged, now, before, strict=True))
    return np.array_equal(now, before)


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, list) and len(value) < 6 and all(hasattr(v, "shape") for v in value):
        return f"arrays of shapes {', '.join(str(array.shape) for array in value)}"
    return f"a list of {len(value)}" if isinstance(value, list) else str(value)


class Trial:
    """One round of a check: the student's function, and random inputs of one shape."""

    def __init__(self, function: Callable[..., Any], shape: Shape, seed: int) -> None:
        self._function, self.sizes, self.ranks = function, shape.sizes, shape.ranks
        self.random = np.random.default_rng(seed)  # the same code always gets the same feedback
        self.inputs = ""  # of the last call, in words

    def call(self, **arguments: Any) -> Any:
        """By position, so that the student may rename the parameters."""
        self.inputs = "; ".join(f"{name}: {_describe(value)}" for name, value in arguments.items())
        given = copy.deepcopy(list(arguments.values()))
        result = self._function(*given)
        require(result is not None, "Your function returns nothing: is its `return` missing?")
        for (name, before), now in zip(arguments.items(), given, strict=True):
            require(
                _unchanged(now, before),
                f"Your function changes its argument `{name}`, which the caller still needs. "
                "Work on a `.copy()`, and write `a = a * b` in place of `a *= b`.",
            )
        return result

    def normal(self, *shape: int) -> Array:
        return self.random.normal(size=shape)

    def graded(self, rows: int, columns: int, values: Any) -> Array:
        """A random matrix with these singular values."""
        U, V = (np.linalg.qr(self.normal(size, len(values)))[0] for size in (rows, columns))
        return (U * values) @ V.T

    def train(self, legs: int = 1, ranks: Sequence[int] | None = None) -> Cores:
        bonds = [1, *(ranks or self.ranks), 1]
        return [self.normal(bonds[i], *[n] * legs, bonds[i + 1]) for i, n in enumerate(self.sizes)]


def array(value: Any, what: str, legs: str, shape: Sequence[int | None]) -> Array:
    """`value` as an array, if it has this shape. None stands for any length."""
    try:
        found = np.asarray(value, dtype=float)
    except TypeError, ValueError:
        raise Slip(f"{what} should be one array of numbers, with the legs {legs}.") from None
    fits = found.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, found.shape, strict=True)
    )
    wanted = str(tuple(shape)).replace("None", "any")
    swapped = " Are legs swapped?" if found.ndim == len(shape) > 1 else ""
    require(fits, f"{what} has the shape {found.shape}; its legs {legs} need {wanted}.{swapped}")
    require(np.isfinite(found).all(), f"{what} holds nan or inf.")
    return found


def several(value: Any, count: int, what: str) -> Sequence[Any]:
    require(isinstance(value, list | tuple), f"Return {what}, not this {type(value).__name__}.")
    require(len(value) == count, f"Return {what}: {count} here, but you return {len(value)}.")
    return value


def as_train(value: Any, sizes: Sequence[int], legs: int = 1) -> Cores:
    names = "(r, n, r')" if legs == 1 else "(r, row, column, r')"
    listed = several(value, len(sizes), "a list with one core for each cell")
    cores = [
        array(core, f"Core {i}", names, (None, *[sizes[i]] * legs, None))
        for i, core in enumerate(listed)
    ]
    require(len(cores[0]) == 1, f"The first core must begin with rank 1, not {len(cores[0])}.")
    last = cores[-1].shape[-1]
    require(last == 1, f"The last core must end with rank 1, not {last}.")
    for i in range(len(cores) - 1):
        ends, begins = cores[i].shape[-1], len(cores[i + 1])
        require(
            ends == begins,
            f"Core {i} ends with rank {ends}, but core {i + 1} begins with rank {begins}. "
            "What you do to a bond must be done to the cores on both of its sides.",
        )
    return cores


def within_rank(trains: Sequence[Cores], rank: int) -> None:
    highest = max(len(core) for train in trains for core in train)
    require(highest <= rank, f"A bond has the rank {highest}, though at most {rank} was asked for.")


def as_unit(full: Array, like: Array) -> Array:
    """Scaled to the norm 1, with the sign that brings it nearer to `like`."""
    return np.sign(like @ full) * full / np.linalg.norm(full)


def columns(cores: Cores) -> Array:
    """The cores multiplied out, as a matrix: (all their states, last rank)."""
    product = np.ones((1, 1))
    for core in cores:
        product = np.tensordot(product, core, 1).reshape(-1, core.shape[-1])
    return product


def vector(cores: Cores) -> Array:
    return columns(cores).ravel()


def matrix(cores: Cores) -> Array:
    """An operator's cores multiplied out."""
    product = np.ones((1, 1, 1))
    for core in cores:
        grown = np.einsum("xya,auvb->xuyvb", product, core)
        product = grown.reshape(len(product) * core.shape[1], -1, core.shape[-1])
    return product[:, :, 0]


def truncated(full: Array, cuts: Sequence[int], rank: int) -> Array:
    """The entries after the best cut at each bond in turn. `cuts` has their numbers of rows."""
    for rows in cuts:
        U, s, Vt = np.linalg.svd(full.reshape(rows, -1), full_matrices=False)
        full = (U * s)[:, :rank] @ Vt[:rank]
    return full.ravel()


def left_orthonormal(core: Array) -> bool:
    return close(np.einsum("axb,axc->bc", core, core), np.eye(core.shape[2]))


def right_orthonormal(core: Array) -> bool:
    return left_orthonormal(core.T)
