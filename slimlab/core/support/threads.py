"""One BLAS thread while a solver runs.

The matrices are small, so more threads gain nothing, and two kernels with a pool each slow one
another down five times or more. PyTorch records no gradients meanwhile, as those of an iteration
that runs partly in NumPy would be wrong.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController

from .backend import without_gradients

_lock = threading.Lock()
_solvers: list[int] = []  # the thread of each one at work
_shared_sizes: dict[Any, int] = {}  # the user's, of the pools that serve all threads


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _serves_all_threads(pool: Any) -> bool:
    return pool.internal_api != "mkl" and getattr(pool, "threading_layer", "") != "openmp"


def _resize(pool: Any, size: int) -> None:
    # From 3.8 on, threadpoolctl gives OpenBLAS to the first thread that resizes it, and ignores
    # all others. But the solver that ends last need not be the one that began first.
    getattr(pool, "_real_set_num_threads", pool.set_num_threads)(size)


def _restore(sizes: dict[Any, int]) -> None:
    while sizes:
        _resize(*sizes.popitem())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A setting of the whole process is put back by the last solver to end. Also a decorator."""
    own_sizes: dict[Any, int] = {}
    with _lock:
        _solvers.append(thread := threading.get_ident())
        for pool in _pools():
            if (size := pool.get_num_threads() or 1) > 1:
                (_shared_sizes if _serves_all_threads(pool) else own_sizes)[pool] = size
                _resize(pool, 1)
    try:
        with without_gradients():
            yield
    finally:
        with _lock:
            _solvers.remove(thread)
            _restore(own_sizes)
            if not _solvers:
                _restore(_shared_sizes)


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.Lock()
    _solvers[:] = [thread for thread in _solvers if thread == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
