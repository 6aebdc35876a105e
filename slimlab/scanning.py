"""One computation at many parameter values."""

import contextlib
import inspect
import itertools
import math
import multiprocessing
import pickle
import sys
import traceback
import uuid
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from .core.results import doubts
from .core.support import validation
from .core.support.display import Shown
from .core.support.interruption import checkpoint
from .core.support.progress import report, with_progress

MOST_SPARE_BYTES = 10_000_000  # a second pickle goes with every call, so a large one is left out
MOST_POINTS = 10**6  # of a grid


@dataclass(frozen=True)
class Point:
    """One parameter value of a `scan`, with its result or the exception that it raised.

    Attributes
    ----------
    parameter : object
        The value that the function was called with. On a grid, it is a dict of the arguments.
    result : object
        What it returned, or None.
    error : Exception or None
        What it raised.
    """

    parameter: Any
    result: Any = None
    error: BaseException | None = None
    _doubt: str = field(default="", repr=False, compare=False)  # a verdict that failed in the call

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


class Scan(list[Point], Shown):
    """The list that `scan` returns. In a notebook it shows its figure."""

    _function_name, _argument_name = "result", "parameter"  # for titles, if it has no others


@with_progress("the points of the scan")
def scan(
    function: Callable[..., Any],
    values: Iterable[Any] | None = None,
    executor: Executor | None = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    progress: bool = True,
) -> list[Point]:
    """Call a function on each of many values, or on each point of a grid.

    A call that fails leaves its error in its point. An interrupt ends the scan, and the points
    not reached hold it as their error.

    Parameters
    ----------
    function : function
        It takes one value, or the names of the `grid` as keywords.
    values : list
        The values, unless a `grid` is given.
    executor : concurrent.futures.Executor or a Dask client, optional
        Where the calls run; by default here, one after another. A `ProcessPoolExecutor` uses more
        cores, and also takes lambdas and a notebook's functions, on every platform. A script
        must make it under `if __name__ == "__main__":`, or `scan` may raise a `RuntimeError`.
    grid : dict, optional
        The values of each argument. All their combinations are run, and the last changes fastest.
    progress : bool
        Show how many points are done. The solvers that the function calls then show nothing.

    Returns
    -------
    list of Point
        One for each value, in order, with `parameter`, `result`, `error` and `ok`.
        `plot`, `to_csv` and `to_frame` take this list, or any part of it.

    Examples
    --------
    >>> import slimlab as sl
    >>> def rank(d):
    ...     return max(sl.models.ising(d).ranks)
    >>> [point.result for point in sl.scan(rank, [3, 30], progress=False)]
    [4, 4]
    >>> points = sl.scan(pow, grid={"base": [2, 3], "exp": [1, 2]}, progress=False)
    >>> points[1].parameter, [point.result for point in points]
    ({'base': 2, 'exp': 2}, [2, 4, 3, 9])
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    if (values is None) == (grid is None):
        raise TypeError("give scan either a list of values or a grid, and not both")
    values = validation.members("values", values) if grid is None else _combinations(function, grid)
    task = _Task(function, by_name=grid is not None)
    points: dict[int, Point] = {}
    interrupt = None
    try:
        report(0, len(values), "{}/{}")
        with contextlib.closing(_calls(task, values, executor)) as calls:
            for index, call in calls:
                checkpoint()
                try:
                    result, doubt = call()
                    points[index] = Point(values[index], result, _doubt=doubt)
                except Exception as error:
                    points[index] = Point(values[index], error=error)
                report(len(points), len(values), "{}/{}")
    except KeyboardInterrupt as error:
        interrupt = error
    done = Scan(points.get(i) or Point(value, error=interrupt) for i, value in enumerate(values))
    if signature := _signature(function):
        done._argument_name = next(iter(signature.parameters), done._argument_name)
    if (name := getattr(function, "__name__", "")).isidentifier():
        done._function_name = name
    return done


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function, follow_wrapped=False)
    except TypeError, ValueError:  # a built-in function need not tell it
        return None


def _combinations(function: Callable[..., Any], grid: Any) -> list[dict[str, Any]]:
    """A wrong name is refused here, as otherwise every point would fail of it."""
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(key, str) for key in grid):
        raise TypeError(
            'grid must be a dict from names of arguments to values, such as {"alpha": [0.1, 0.2]}'
        )
    axes = [validation.members(f"grid[{name!r}]", values) for name, values in grid.items()]
    if signature := _signature(function):
        kinds = {name: parameter.kind for name, parameter in signature.parameters.items()}
        if inspect.Parameter.VAR_KEYWORD not in kinds.values():
            for name in grid:
                validation.choice("argument of the function", name, list(kinds))
        try:
            signature.bind(**grid)
        except TypeError as error:
            raise TypeError(f"the grid does not fit the function: {error}") from None
    if not all(axes):
        raise ValueError(f"grid[{list(grid)[axes.index([])]!r}] has no values")
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise ValueError(f"the grid has {count:,} points, and the limit is {MOST_POINTS:,}")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


@dataclass(frozen=True)
class _Task:
    """The call at one point, wherever it runs. It also gives the first verdict that failed."""

    function: Callable[..., Any]
    by_name: bool

    def __call__(self, value: Any) -> tuple[Any, str]:
        noted: list[str] = []
        token = doubts.set(noted)
        try:
            result = self.function(**value) if self.by_name else self.function(value)
        finally:
            doubts.reset(token)
        return result, next(iter(noted), "")

    def __repr__(self) -> str:
        return repr(self.function)


def _calls(
    function: Callable[[Any], Any], values: list[Any], executor: Any
) -> Generator[tuple[int, Callable[[], Any]]]:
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
                # A worker that is still importing an unguarded script must not run the rest of it.
                if getattr(multiprocessing.current_process(), "_inheriting", False):
                    raise
                future = Future()
                future.set_exception(error)
            futures[future] = index
        for future in _as_completed(futures):
            if pool:
                pool.require_workers(future)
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
        self._greeting: Future[Any] | None = None  # a first call, which cannot kill a worker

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

    def require_workers(self, done: Future[Any]) -> None:
        """A worker that dies in a call fails its points. If none can start, the scan fails."""
        if self._greeting is None or not hasattr(sys.modules["__main__"], "__file__"):
            return
        errors = (None if f.cancelled() else f.exception() for f in (done, self._greeting))
        if all(isinstance(error, BrokenProcessPool) for error in errors):
            raise RuntimeError(
                "the worker processes ended before their first call. Each of them imports this "
                "script, so put the part that makes the pool under: if __name__ == '__main__':"
            ) from done.exception()

    def submit(self, value: Any) -> Future[Any]:
        self._greeting = self._greeting or self.executor.submit(int)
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
