"""Array calls on tensorly's current backend, and the places where its backends differ.

Everything is real and in float64. Models are set up in NumPy and cross over in `asarray`.
The hottest calls go straight to LAPACK on NumPy arrays: on a core, a wrapper can take longer than
the arithmetic.
"""

import contextlib
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg
import tensorly as tl
from numpy.typing import NDArray
from scipy.linalg import lapack

type Array = Any  # an array of whichever backend is current
type Floats = NDArray[np.float64]

ROUNDING = 1e-14  # the relative error of a sum of floats, against the magnitudes of its terms

get_backend = tl.get_backend


def _detached(array: Array) -> Array:
    return array.detach() if hasattr(array, "detach") else array


def to_numpy(array: Array) -> NDArray[Any]:
    """A NumPy view of an array of any backend, current or not."""
    if hasattr(array, "detach"):
        array = array.detach().cpu()
    return np.asarray(array)


def asarray(array: Array) -> Array:
    # Going through NumPy keeps PyTorch from rounding lists to float32.
    host = np.asarray(to_numpy(array), dtype=np.float64)
    return host if get_backend() == "numpy" else tl.tensor(np.array(host, order="C"))


def has_gradient(value: Any) -> bool:
    """Whether PyTorch is the backend, and records what is computed from the value."""
    if not getattr(value, "requires_grad", False) or get_backend() != "pytorch":
        return False
    return bool(sys.modules["torch"].is_grad_enabled())


def without_gradients() -> Any:
    """A context in which nothing is recorded."""
    is_torch = get_backend() == "pytorch"
    return sys.modules["torch"].no_grad() if is_torch else contextlib.nullcontext()


def tracked(array: Array) -> Array:
    """As `asarray`, but a gradient passes through."""
    return array.double().clone() if has_gradient(array) else asarray(array)


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    join = np.concatenate if type(arrays[0]) is np.ndarray else tl.concatenate
    return join(arrays, axis=axis)


def eye(size: int) -> Array:
    return asarray(np.eye(size))


def zeros(*shape: int) -> Array:
    return asarray(np.zeros(shape))


def ones(*shape: int) -> Array:
    return asarray(np.ones(shape))


def permute(array: Array, *axes: int) -> Array:
    return array.transpose(axes) if type(array) is np.ndarray else tl.transpose(array, axes)


def inner(first: Array, second: Array) -> float:
    if type(first) is np.ndarray:
        return float(np.vdot(first, second))
    return float(_detached(first.reshape(-1) @ second.reshape(-1)))


def norm(array: Array) -> float:
    return float(inner(array, array) ** 0.5)


def largest(array: Array) -> float:
    """The largest magnitude; `tl.norm(array, inf)` is wrong on NumPy and JAX."""
    return float(abs(_detached(array)).max())


def qr(matrix: Array) -> tuple[Array, Array]:
    """matrix = frame @ weight, with orthonormal columns in `frame`."""
    if type(matrix) is np.ndarray and matrix.shape[0] >= matrix.shape[1]:
        packed, factors, _, _ = lapack.dgeqrf(matrix)
        frame = lapack.dorgqr(packed, factors, overwrite_a=True)[0]
        return np.ascontiguousarray(frame), frame.T @ matrix
    frame, weight = np.linalg.qr(matrix) if type(matrix) is np.ndarray else tl.qr(matrix)
    return frame, weight


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    if type(matrix) is not np.ndarray or not matrix.size:
        left, values, right = tl.backend.current_backend().svd(matrix, full_matrices=False)
        return left, values, right
    left, values, right, failed = lapack.dgesdd(matrix, full_matrices=False)
    if failed:  # LAPACK's fast driver now and then gives up on a matrix that the slow one can do
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def eigh(matrix: Array) -> tuple[Array, Array]:
    small = type(matrix) is np.ndarray and len(matrix) < 32
    values, vectors = lapack.dsyev(matrix)[:2] if small else tl.eigh(matrix)
    return values, vectors


def solve(matrix: Array, vector: Array) -> Array:
    """Solve a linear system; a singular one gets its least-squares solution."""
    try:
        if type(matrix) is np.ndarray:
            factors, pivots, _ = lapack.dgetrf(matrix)
            solution = lapack.dgetrs(factors, pivots, vector)[0]
        else:
            solution = tl.solve(matrix, vector)
        if np.isfinite(largest(solution)):  # only PyTorch raises
            return solution
    except RuntimeError:
        pass
    return asarray(np.linalg.lstsq(to_numpy(matrix), to_numpy(vector), rcond=None)[0])


def triangular_factor(matrix: Array) -> Array:
    """The R of a QR decomposition."""
    if type(matrix) is not np.ndarray or matrix.shape[0] < matrix.shape[1]:
        return qr(matrix)[1]
    width = matrix.shape[1]
    packed = lapack.dgeqrt(min(width, 4 if width < 64 else 32), matrix)[0]
    return packed[:width] * _upper_triangle(width)


@lru_cache(maxsize=8)
def _upper_triangle(size: int) -> Floats:
    return np.triu(np.ones((size, size)))
