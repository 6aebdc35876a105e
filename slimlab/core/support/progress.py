"""The progress of a long call, as one line in a terminal or a notebook.

A solver only notes how far it has come. A second thread shows that, so the clock goes on even
during one long factorisation.
"""

import contextlib
import contextvars
import functools
import inspect
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

lazy from IPython.display import display

from .interruption import stage, watcher

DELAY, TICK = 3.0, 0.5  # seconds: until progress shows unasked, and between its updates
BAR = 20  # letters
TELLING = 0.05  # the share that must be done before the rest is estimated


class _Terminal:
    def __init__(self) -> None:
        self._stream, self._width = sys.stderr, 0

    def show(self, words: str, share: float | None, is_last: bool = False) -> None:
        room = shutil.get_terminal_size().columns - 1
        line = words[:room]
        if share is not None and (length := min(BAR, room - len(words) - 3)) >= BAR // 4:
            line += f" [{'#' * int(length * share):-<{length}}]"
        # The cursor goes back, so that a warning or a print takes the line's place.
        self._write(line.ljust(self._width) + ("\n" if is_last else "\r"))
        self._width = 0 if is_last else len(line)

    def erase(self) -> None:
        if self._width:
            self._write(" " * self._width + "\r")
        self._width = 0

    def _write(self, text: str) -> None:
        # A program may have no stderr, or a closed one. That must not cost the result.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            self._stream.write(text)
            self._stream.flush()


class _Notebook:
    """An output that is updated in place. nbgrader gives no point to a cell that uses stderr."""

    def __init__(self, shell: Any) -> None:
        self._handle: Any = None
        # Consoles need plain text. But nbval would compare it, and it depends on the machine.
        request = getattr(shell, "parent_header", None) or {}
        self._has_reader = request.get("content", {}).get("allow_stdin", False)

    def show(self, words: str, share: float | None, is_last: bool = False) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        bar = "" if is_last and share is None else f"<progress{value}></progress> "
        self._publish(f'<div class="slimlab-progress">{bar}{escape(words)}</div>', words)

    def erase(self) -> None:
        if self._handle is not None:
            self._publish("", "")

    def _publish(self, html: str, words: str) -> None:

        data = {"text/html": html} | ({"text/plain": words} if self._has_reader else {})
        if self._handle is None:
            self._handle = display(data, raw=True, display_id=True)
        else:
            self._handle.update(data, raw=True)


def _screen(is_asked_for: bool) -> _Terminal | _Notebook | None:
    """Unasked, nothing goes into a log file, or comes from threads and processes side by side."""
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    if not is_asked_for and (is_child or threading.current_thread() is not threading.main_thread()):
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not is_child:
        return _Notebook(shell)
    with contextlib.suppress(AttributeError, ValueError):
        if is_asked_for or sys.stderr.isatty():
            return _Terminal()
    return None


class Progress:
    """With `shown` True it shows at once and stays. With None it shows after `DELAY`, and goes.

    Only the outermost call shows it, and none does in a panel, which has its own.
    """

    def __init__(self, name: str, shown: bool | None) -> None:
        self.name, self.place = name, ""
        self.share: float | None = None
        self.passes = self.rank = 0
        outer = _current.get()
        is_covered = watcher.get() is not None or (outer is not None and outer._covers)
        is_wanted = outer is None if shown is None else shown
        self._screen = _screen(bool(shown)) if is_wanted and not is_covered else None
        self._covers: bool = is_covered or self._screen is not None
        self._stays, self._seconds, self._next = bool(shown), 0.0, 0.0 if shown else DELAY

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The clock runs only within this, so a run that the user has paused is quiet."""
        token, began, ended = _current.set(self), time.monotonic(), threading.Event()

        def tick() -> None:
            while not ended.wait(TICK):
                self._show(self._seconds + time.monotonic() - began)

        # The copy tells a notebook which cell the thread's output belongs to.
        ticker = threading.Thread(target=contextvars.copy_context().run, args=[tick], daemon=True)
        try:
            if self._screen is not None:
                self._show(self._seconds)
                with contextlib.suppress(RuntimeError):  # the account may allow no more threads
                    ticker.start()
            yield
        except BaseException:
            self._stays &= self.share is not None  # as after a wrong argument, nothing was done
            raise
        finally:
            _current.reset(token)
            ended.set()
            if ticker.is_alive():
                ticker.join()
            self._seconds += time.monotonic() - began

    def following[Result](self, results: Iterator[Result]) -> Iterator[Result]:
        """The same results, with the progress shown while each is computed. None ends them."""
        with contextlib.closing(self):
            while True:
                with self.running():
                    if (result := next(results, None)) is None:
                        return
                if isinstance(self._screen, _Terminal) and not self._stays:
                    self._screen.erase()  # the user's own code runs next, and may print
                    self._next = min(self._next, DELAY)
                yield result

    def close(self) -> None:
        if self._screen is not None and self._stays:
            self._screen.show(self._words(self._seconds, is_last=True), self.share, is_last=True)
        elif self._screen is not None:
            self._screen.erase()

    def _show(self, seconds: float) -> None:
        if self._screen is not None and seconds >= self._next:
            self._next = seconds + TICK / 2
            self._screen.show(self._words(seconds), self.share)

    def _words(self, seconds: float, is_last: bool = False) -> str:
        share, parts = self.share, [self.place] * bool(self.place)
        if share is not None:
            parts.insert(0, f"{int(100 * share + 1e-6)}%")
        elif self.passes:
            parts.append(f"sweep {(self.passes + 1) // 2}, rank {self.rank}")
        parts.append(_duration(seconds))
        if share is not None and TELLING <= share < 1 and seconds >= DELAY and not is_last:
            parts.append(f"about {_duration(seconds * (1 - share) / share + 1)} left")
        subject = self.name.capitalize() if is_last else f"Computing {self.name}"
        return f"{subject}: {', '.join(parts)}"


_current: contextvars.ContextVar[Progress | None] = contextvars.ContextVar("progress", default=None)


def _duration(seconds: float) -> str:
    return f"{int(seconds)} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def report(done: float, total: float, place: str = "t = {:.3g} of {:.3g}") -> None:
    """Note how much of the present call is done. `place` puts the two numbers into words."""
    if (progress := _current.get()) is not None:
        progress.share = min(done / total, 1.0) if total else 1.0
        progress.place = place.format(min(done, total), total)


def report_pass(rank: int) -> None:
    """Note the start of half a sweep, for the solvers that cannot know how many they need."""
    if (progress := _current.get()) is not None:
        progress.passes, progress.rank = progress.passes + 1, rank


def with_progress[**Arguments, Result](
    name: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """As `stage`, for a call with the keyword `progress`, which this decorator takes care of."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        default = inspect.signature(function).parameters["progress"].default

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            shown: Any = keywords.get("progress", default)
            progress = Progress(name, shown)
            with stage(name), contextlib.closing(progress), progress.running():
                return function(*arguments, **keywords)

        return call

    return decorate
