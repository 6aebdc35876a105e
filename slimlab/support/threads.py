"""One BLAS thread while a solver runs.

The matrices are small, so more threads gain nothing, and two kernels with a pool each slow one
another down five times or more.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[Any] = []  # one for each solver at work; the first knows the user's setting


@cache
def _pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the process's, so the last solver to end puts it back. Also a decorator."""
    with _lock:
        _limits.append(None if _limits else _pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
