"""Runs a panel's computation off the kernel's thread, and times it. The newest request wins."""

import contextvars
import math
import numbers
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import tensorly as tl

from ..core.support.interruption import Interrupted, stages, watcher
from ..markov.results import Run
from ..markov.time.reference import shelf
from .lifetime import a_cell_runs
from .memory import Memory

QUIET, STALLED = 1.0, 4.0  # seconds: before time is mentioned, and of a step that counts as slow
WAY_OUT = "“Stop” keeps what has been found."
NO_ESTIMATE = f"This part does not report its progress. {WAY_OUT}"

FIRST_PICTURE_AFTER = 0.06  # seconds: long enough for a first step or two
# Between pictures of one run. The pause grows with the run, as each adds less to what is on show.
LEAST_PAUSE, LONGEST_PAUSE = 0.4, 4.0
TURN = 0.02  # between looks at what another thread has done
TICK = 0.5  # between reports of the progress
REST = 1.0  # after a finished picture, before the panel works ahead


def first_of[T](kind: type[T], result: Mapping[str, Any]) -> T | None:
    return next((entry for entry in result.values() if isinstance(entry, kind)), None)


def _share_done(result: Mapping[str, Any]) -> float | None:
    if isinstance(done := result.get("done"), numbers.Real):
        return float(done)
    if (run := first_of(Run, result)) is None or not (taken := len(run.times) - 1):
        return None
    if steps := run.parameters.get("steps"):
        return taken / int(steps)
    # Steps that the solver chooses stay as they are, or double after every second one.
    (before, now), end = run.times[-2:], run.parameters.get("t_end") or run.times[-1]
    to_come = min((end - now) / (now - before), 2 * math.log2(end / now) + 4)
    return float(taken / (taken + to_come))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.0f} hours"


class Forecast:
    """Its clock stands still while the panel waits for another."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._done: float | None = None
        self._first: tuple[float, float] | None = None  # seconds, and the share done by then
        self._steps: int | None = None  # of a run that has not taken one yet
        self._counts_steps = False  # of a run, which other work may follow
        self._advanced = 0.0

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def leave_out(self, seconds: float) -> None:
        self._began += seconds

    def note(self, result: Mapping[str, Any]) -> None:
        done, run = _share_done(result), first_of(Run, result)
        self._steps = run.parameters.get("steps") if run and done is None else None
        self._counts_steps = run is not None and "done" not in result and (done or 0) < 1
        if done and (self._first is None or done < self._first[1]):
            self._first = self._elapsed, done
        self._done, self._advanced = done, self._elapsed

    def subject(self, stage: str) -> str:
        """What the forecast speaks of. A stage that lasts only a moment is not named."""
        if stage and self._elapsed - self._advanced > QUIET:
            return stage
        return "the time steps" if self._counts_steps else ""

    def __str__(self) -> str:
        elapsed, done = self._elapsed, self._done
        stalled = elapsed - self._advanced
        if elapsed < QUIET:
            return ""
        if self._steps and stalled > STALLED / 2:
            return (
                f"The first of {self._steps:,} steps has taken {_duration(stalled)}. "
                f"At that pace, there are {_duration(stalled * self._steps)} to go."
            )
        if self._first is None or done is None or not 0 < done < 1:
            return f"{_duration(elapsed)} so far." + f" {NO_ESTIMATE}" * (elapsed > STALLED)
        # The first step includes setting up, so it counts only while there is no other.
        since, before = self._first if done > self._first[1] else (0.0, 0.0)
        left = (self._advanced - since) * (1 - done) / (done - before) - stalled
        if stalled > max(STALLED, left):
            return f"{done:.0%}. This step is slow: {_duration(stalled)} so far. {WAY_OUT}"
        return f"{done:.0%}, about {_duration(left)} to go."


@dataclass(eq=False)
class Job:
    start: Callable[[], Any]
    settings: Mapping[str, str]  # each control's label and reading, when it was asked for
    asked_for: bool = True  # by a control, not by the panel's first display
    key: Hashable = None  # in the panel's memory, if it has one
    likely_next: list[Job] = field(default_factory=list)  # to work ahead on
    ahead: bool = False  # nobody has asked for it yet
    backend: str = field(default_factory=tl.get_backend)
    began: float = field(default_factory=time.monotonic)
    forecast: Forecast = field(default_factory=Forecast)
    result: Mapping[str, Any] | None = None
    error: Exception | None = None
    drawing_failed: bool = False
    stopped: bool = False
    finished: bool = False
    complete: bool = False  # the function came to its end
    waiting: bool = False  # for another panel
    stage: str = ""  # the library's call that it was last seen in
    stale: bool = False  # the picture does not show `result`
    seen: threading.Event = field(default_factory=threading.Event)  # a picture or an error is up

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        """First pictures, the newest request, panels from the top down, and last the work ahead."""
        return not self.ahead, not self.seen.is_set(), self.began if self.asked_for else -self.began


_running: set[Job] = set()


def _must_give_way(ahead: Job) -> bool:
    if a_cell_runs.is_set() or time.monotonic() < ahead.began + REST:
        return True
    return any(other.urgency > ahead.urgency for other in _running.copy())


def start_thread(name: str, target: Callable[..., None], *arguments: Any) -> None:
    """In the caller's context, which tells Jupyter the cell that the thread's output belongs to."""
    run = contextvars.copy_context().run
    threading.Thread(target=run, args=(target, *arguments), name=name, daemon=True).start()


class Worker:
    """One thread, which lives only while there is work.

    It draws too, at the library's checkpoints, so a picture never shows a half-changed result.
    A second thread reports the progress, which thus goes on where no checkpoint comes.

    With a `memory`, it keeps finished results and works ahead. `prepare` then draws a picture
    without showing it.
    """

    def __init__(
        self,
        draw: Callable[[Job], None],
        report: Callable[[Job], None],
        prepare: Callable[[Job], object],
        memory: Memory | None,
    ) -> None:
        self._draw, self._report, self._prepare, self._memory = draw, report, prepare, memory
        self.job: Job | None = None
        self._ahead: Job | None = None
        self._has_thread = False
        self.idle = threading.Event()  # the newest job is finished and on show
        self.idle.set()
        self._lock = threading.Lock()
        self._reporting = threading.Lock()  # so that no report of progress follows the verdict
        self._redraw = False
        self._next_picture = 0.0

    def submit(self, job: Job) -> None:
        with self._lock:
            if (begun := self._ahead) is not None and begun.key == job.key:
                begun.settings, begun.likely_next = job.settings, job.likely_next
                begun.began, begun.asked_for, begun.ahead = job.began, True, False
                job, self._next_picture = begun, 0.0
            self.job = job
            self._ahead = None
            self._wake()
        with self._reporting:
            if job is begun and not job.finished:
                self._report(job)

    def _recall(self, job: Job) -> Mapping[str, Any] | None:
        return self._memory.get(job.key) if self._memory else None

    def redraw(self) -> None:
        with self._lock:
            self._redraw = True
            self._wake()

    def stop(self) -> None:
        with self._lock:
            self._ahead = None
            if self.job is not None:
                self.job.stopped |= not self.job.finished
                self.job.likely_next = []

    def wait(self, timeout: float | None) -> None:
        with self._stopping_at_an_interrupt():
            if not self.idle.wait(timeout):
                raise TimeoutError(f"the panel is still computing after {timeout} s")

    def wait_for_a_picture(self) -> Job | None:
        """The newest job, once it has a picture or an error. An older one may never get either."""
        with self._stopping_at_an_interrupt():
            while (job := self.job) and (not job.seen.wait(TURN) or job is not self.job):
                pass
        return job

    @contextmanager
    def _stopping_at_an_interrupt(self) -> Iterator[None]:
        """Jupyter's interrupt reaches only a cell that runs, such as one that waits for a panel."""
        try:
            yield
        except KeyboardInterrupt:
            self.stop()
            raise

    def close(self) -> None:
        """Let go of the job and its result. The thread ends at its next checkpoint."""
        with self._lock:
            self.job = self._ahead = None
        self.idle.wait(5)

    def _wake(self) -> None:
        if self.job is not None:
            self.idle.clear()
            if not self._has_thread:
                self._has_thread = True
                start_thread("slimlab panel", self._work)

    def _work(self) -> None:
        while True:
            with self._lock:
                job = self.job
                if job is None or (job.finished and job.seen.is_set() and not self._redraw):
                    self.idle.set()
                    job = self._ahead = job and self._next_after(job)
                    if job is None:
                        self._has_thread = False
                        return
            # Otherwise this thread would follow a later change of the global backend, mid-run.
            tl.set_backend(job.backend, local_threadsafe=True)
            if not job.finished and (result := self._recall(job)) is not None:
                job.result, job.stale, job.complete, job.finished = result, True, True, True
            if is_new := not job.finished:
                self._compute(job)
            if job is self._ahead and job.complete:
                self._draw_ahead(job)
            with self._lock:
                self._ahead, is_wanted = None, job is self.job
            if is_wanted:
                self._show(job)
            job.seen.set()
            # Only now, as a drawing may form the cores of a train, which adds to its size.
            if self._memory and is_new and job.complete:
                self._memory.put(job.key, job.result)

    def _next_after(self, job: Job) -> Job | None:
        while job.complete and job.error is None and job.likely_next:
            if self._recall(following := job.likely_next.pop(0)) is None:
                following.ahead, following.asked_for = True, False
                following.began = time.monotonic()
                return following
        return None

    def _draw_ahead(self, job: Job) -> None:
        def give_up_if_needed_elsewhere() -> None:
            if job is not self.job and (job is not self._ahead or self._redraw):
                raise Interrupted

        token = watcher.set(give_up_if_needed_elsewhere)
        with suppress(Interrupted, Exception):  # an error shows when the picture is asked for
            self._prepare(job)
        watcher.reset(token)

    def _compute(self, job: Job) -> None:
        self._next_picture, ended = job.began + FIRST_PICTURE_AFTER, threading.Event()
        under_way: list[str] = []
        stages.set(under_way)
        shelf.set(self._memory)
        start_thread("slimlab progress", self._tick, under_way, ended)
        token = watcher.set(lambda: self._checkpoint(job))
        _running.add(job)
        try:
            while job is self._ahead and _must_give_way(job):
                self._serve_the_page()
                time.sleep(TURN)
                job.forecast.leave_out(TURN)
            self._checkpoint(job)
            if not job.ahead:
                self._report(job)
            outcome = job.start()
            for result in outcome if isinstance(outcome, Iterator) else [outcome]:
                if not isinstance(result, Mapping):
                    raise TypeError("a panel's function must return or yield a dict")
                job.result, job.stale = dict(result), True
                job.forecast.note(result)
                self._checkpoint(job)
            if job.result is None:
                raise ValueError("the panel's function yielded no result")
            job.complete = True
        except Interrupted:
            pass
        except SystemExit:
            job.error = RuntimeError("the panel's function called exit()")
        except Exception as error:
            job.error = error
        finally:
            _running.discard(job)
            watcher.reset(token)
            with self._reporting:
                job.finished = True
                ended.set()

    def _tick(self, under_way: list[str], ended: threading.Event) -> None:
        """It speaks for the newest job, which may have to wait for the end of an older one."""
        while not ended.wait(TICK):
            with self._reporting:
                if not ended.is_set() and (job := self.job) is not None and not job.finished:
                    job.stage = next(iter(under_way), "")  # one solver may use another
                    self._report(job)

    def _checkpoint(self, job: Job) -> None:
        if job.ahead and self._may_work_ahead(job):
            return
        self._stop_or_draw(job)
        # Threads that compute side by side fight for the interpreter, so panels take turns.
        while job.seen.is_set() and any(other.urgency > job.urgency for other in _running.copy()):
            job.waiting = True
            time.sleep(TURN)
            job.forecast.leave_out(TURN)
            self._stop_or_draw(job)
        job.waiting = False

    def _may_work_ahead(self, job: Job) -> bool:
        """Work that must give way begins again later. In a pause it might hold a lock."""
        self._serve_the_page()
        with self._lock:
            if job is self._ahead and self.job is not None and _must_give_way(job):
                self.job.likely_next.insert(0, Job(job.start, job.settings, key=job.key))
                self._ahead = None
            return job is self._ahead

    def _serve_the_page(self) -> None:
        """During the work ahead, the finished picture may have to be drawn anew."""
        if self._redraw and (shown := self.job) is not None and shown.finished:
            self._show(shown)
            with self._lock:
                if shown is self.job and not self._redraw:
                    self.idle.set()

    def _stop_or_draw(self, job: Job) -> None:
        if job is not self.job or job.stopped or job.error:
            raise Interrupted
        now = time.monotonic()
        if job.result is not None and (self._redraw or (job.stale and now >= self._next_picture)):
            self._show(job)
            drawn = time.monotonic()
            pause = min(max(LEAST_PAUSE, 1.5 * (drawn - job.began)), LONGEST_PAUSE)
            # A slow drawing gets a sixth of the time at most.
            self._next_picture = drawn + max(pause, 5 * (drawn - now))

    def _show(self, job: Job) -> None:
        def give_up_if_outdated() -> None:
            # A first picture is always finished, or dragging a slider would show none.
            if job is not self.job and job.seen.is_set():
                raise Interrupted

        wanted, self._redraw = job.stale or self._redraw, False
        token = watcher.set(give_up_if_outdated)
        try:
            if wanted and job.result is not None:
                job.stale = False
                self._draw(job)
                if job.drawing_failed and job.finished and job.complete:  # under another view
                    job.error, job.drawing_failed = None, False
        except Interrupted:
            return
        except Exception as error:
            if job.error is None:
                job.error, job.drawing_failed = error, True
        finally:
            watcher.reset(token)
        with self._reporting:
            self._report(job)
        job.seen.set()
