"""One computation at many parameter values."""

import contextlib
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..support import validation


@dataclass(frozen=True)
class Point:
    """One parameter value of a `scan`, with its result or the exception that it raised.

    Attributes
    ----------
    parameter : object
        The value that the function was called with.
    result : object
        What it returned, or None.
    error : Exception or None
        What it raised.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.scan(abs, [-2], progress=False)
    [Point(parameter=-2, result=2, error=None)]
    """

    parameter: Any
    result: Any = None
    error: BaseException | None = None

    @property
    def ok(self) -> bool:
        """Whether the call raised nothing and, if the result has a verdict, passed it.

        Returns
        -------
        bool

        Examples
        --------
        >>> import slimlab as sl
        >>> [point.ok for point in sl.scan(lambda x: 1 / x, [1, 0], progress=False)]
        [True, False]
        """
        return self.error is None and bool(getattr(self.result, "converged", True))


def scan(
    function: Callable[[Any], Any],
    values: Iterable[Any],
    executor: Executor | None = None,
    *,
    progress: bool = True,
) -> list[Point]:
    """Call a function on each of many values.

    A call that fails leaves its error in its point. An interrupt ends the scan, and the points
    not reached hold it as their error.

    Parameters
    ----------
    function : function
        It takes one value.
    values : list
        The values.
    executor : concurrent.futures.Executor or a Dask client, optional
        Where the calls run; by default here, one after another.
    progress : bool
        Show a progress bar.

    Returns
    -------
    list of Point
        One for each value, in order, with `parameter`, `result`, `error` and `ok`.

    Examples
    --------
    >>> import slimlab as sl
    >>> def rank(d):
    ...     return max(sl.models.ising(d).ranks)
    >>> [point.result for point in sl.scan(rank, [3, 30], progress=False)]
    [4, 4]
    """
    from tqdm.auto import tqdm  # imported late, as in a notebook it loads ipywidgets

    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    values = validation.listed("values", values)
    points: dict[int, Point] = {}
    interrupt = None
    try:
        with contextlib.closing(_calls(function, values, executor)) as calls:
            for index, call in tqdm(calls, total=len(values), disable=not progress):
                try:
                    points[index] = Point(values[index], call())
                except Exception as error:
                    points[index] = Point(values[index], error=error)
    except KeyboardInterrupt as error:
        interrupt = error
    return [points.get(i) or Point(value, error=interrupt) for i, value in enumerate(values)]


def _calls(
    function: Callable[[Any], Any], values: list[Any], executor: Any
) -> Generator[tuple[int, Callable[[], Any]], None, None]:
    """Each point's index, and a call that gives its result, in the order that they are ready."""
    if executor is None:
        yield from ((index, partial(function, value)) for index, value in enumerate(values))
        return
    if hasattr(executor, "get_executor"):  # a Dask client's own futures are of another kind
        executor = executor.get_executor(pure=False)
    futures = {}
    try:
        for index, value in enumerate(values):
            try:
                future = executor.submit(function, value)
            except Exception as error:
                future = Future()
                future.set_exception(error)
            futures[future] = index
        yield from ((futures[future], future.result) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
