"""One computation at many parameter values."""

import contextlib
import pickle
import sys
import traceback
import uuid
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from .core.support import validation
from .core.support.interruption import checkpoint, stage
from .markov.progress import progress_bar

MOST_SPARE_BYTES = 10_000_000  # a second pickle goes with every call, so a large one is left out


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


@stage("the points of the scan")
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
        Where the calls run; by default here, one after another. A `ProcessPoolExecutor` uses more
        cores, and also takes lambdas and a notebook's functions, on every platform.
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
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    values = validation.members("values", values)
    points: dict[int, Point] = {}
    interrupt = None
    try:
        with (
            contextlib.closing(_calls(function, values, executor)) as calls,
            progress_bar(len(values), progress) as report,
        ):
            for index, call in calls:
                checkpoint()
                try:
                    points[index] = Point(values[index], call())
                except Exception as error:
                    points[index] = Point(values[index], error=error)
                report(len(points))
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
        executor = executor.get_executor()
    pool = _ProcessPool(executor, function) if isinstance(executor, ProcessPoolExecutor) else None
    futures = {}
    try:
        for index, value in enumerate(values):
            try:
                future = (
                    pool.submit(value)
                    if pool
                    else executor.submit(_call, function, value, uuid.uuid4().hex)
                )
            except Exception as error:
                future = Future()
                future.set_exception(error)
            futures[future] = index
        for future in _as_completed(futures):
            yield futures[future], partial(pool.result, future) if pool else future.result
    finally:
        for future in futures:
            future.cancel()


def _as_completed(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """A panel can redraw or stop while this waits."""
    ready: SimpleQueue[Future[Any]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ready.put)
    remaining = len(futures)
    while remaining:
        try:
            future = ready.get(timeout=0.1)
        except Empty:
            checkpoint()
        else:
            remaining -= 1
            yield future


def _call(function: Callable[[Any], Any], value: Any, label: str) -> Any:
    """Dask merges calls with equal arguments, even random ones. A label tells each call apart."""
    return function(value)


class _ProcessPool:
    """Sends calls to processes that may not be able to import the function.

    pickle sends a function's name, which a spawned process cannot look up in a notebook, and a
    forked one finds as it was at the fork. cloudpickle sends the code, with the globals that it
    uses. Both are sent, and the process takes the first that it can load.
    """

    def __init__(self, executor: ProcessPoolExecutor, function: Callable[[Any], Any]) -> None:
        # A script's processes, and those with an initializer, have globals of their own to use.
        own_globals = hasattr(sys.modules["__main__"], "__file__") or getattr(
            executor, "_initializer", None
        )
        self.picklers = (pickle, cloudpickle) if own_globals else (cloudpickle, pickle)
        self.executor, self.function = executor, function

    def _packed(self, thing: Any) -> list[bytes]:
        versions, failure = [], None
        for pickler in self.picklers:
            try:
                versions.append(pickler.dumps(thing))
            except Exception as error:
                failure = error
        if not versions:
            raise TypeError(f"{thing!r} cannot be sent to another process: {failure}")
        return [versions[0], *(spare for spare in versions[1:] if len(spare) < MOST_SPARE_BYTES)]

    @cached_property
    def _packed_function(self) -> list[bytes]:
        return self._packed(self.function)

    def submit(self, value: Any) -> Future[Any]:
        return self.executor.submit(_call_packed, self._packed_function, self._packed(value))

    @staticmethod
    def result(future: Future[Any]) -> Any:
        reply, remote_traceback = future.result()
        outcome = pickle.loads(reply)
        if remote_traceback is None:
            return outcome
        outcome.add_note(f"In the worker process:\n{remote_traceback}")
        raise outcome


def _unpacked(versions: list[bytes]) -> Any:
    for version in versions[:-1]:
        with contextlib.suppress(Exception):
            return pickle.loads(version)
    return pickle.loads(versions[-1])


def _call_packed(function: list[bytes], value: list[bytes]) -> tuple[bytes, str | None]:
    """Runs in a worker. Returns the pickled result, or the pickled error and its traceback."""
    try:
        outcome, trace = _unpacked(function)(_unpacked(value)), None
    except Exception as error:
        outcome, trace = error, traceback.format_exc()
    try:
        return pickle.dumps(outcome), trace
    except Exception:  # it holds a lambda, or an instance of a notebook's class
        return cloudpickle.dumps(outcome), trace
