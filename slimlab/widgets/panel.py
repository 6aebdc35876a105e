"""Controls and a function, as a live picture with a table and a verdict."""

import base64
import io
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from ..plots.canvas import WIDTH, Picture
from ..solvers.results import Check, Verdict
from ..support import validation
from ..support.atomic import replacing
from . import status
from .worker import Job, Worker

STYLE = f"<style>{Path(__file__).with_name('panel.css').read_text(encoding='utf-8')}</style>"
_open_panels: dict[tuple[str, ...], "Panel"] = {}


def agreement(name: str, difference: float, limit: float) -> Verdict:
    """A verdict on the difference from an independent answer, for a panel to show."""
    remedy = "The two answers disagree; try a higher rank or a shorter step."
    return Verdict((Check(f"difference from {name}", float(difference), limit, remedy),))


def unused_path(stem: str, suffix: str) -> Path:
    paths = (Path(f"{stem}-{number}{suffix}") for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


class Panel:
    """A live panel. It starts when displayed, and replaces an older one of the same functions.

    Parameters
    ----------
    compute
        Called with the values of `controls`, off the kernel's thread. It returns a dict, or yields
        one after another. Verdicts in it are shown, as is a text under "note"; "done" may give the
        share of the work that is done.
    draw
        Called as `draw(figure, result, **views)`, where `result` has the dict's entries as
        attributes. It may return a `plots.Table`, or a list of them, to stand beside the picture.
    views
        Controls that only change the drawing.
    height
        Of the picture, in pixels at its least width.
    """

    def __init__(
        self,
        compute: Callable[..., Any],
        draw: Callable[..., Any],
        controls: Mapping[str, Any],
        views: Mapping[str, Any] | None = None,
        *,
        height: int = 370,
        reset: str = "Reset",
    ) -> None:
        self.controls, self.views = dict(controls), dict(views or {})
        self._compute, self._draw, self._height = compute, draw, height
        self._key = tuple(getattr(f, "__name__", repr(f)) for f in (compute, draw))
        self._defaults, self._quiet = self.values, False
        self._worker = Worker(self._paint, self._report)
        self._picture: Picture | None = None

        size = {"width": "100%", "height": "auto"}
        self.image = widgets.Image(value=Picture.blank(height), format="png", layout=size)
        self.table, self.status = widgets.HTML(), widgets.HTML(status.line("busy", "Starting…"))
        self.table.add_class("slimlab-tables")
        self._grid = widgets.GridBox().add_class("slimlab-controls")
        self._stop_button = self._button("Stop", self.stop)
        buttons = [
            self._button(reset, self.reset),
            self._stop_button,
            self._button("Save figure", self._save),
        ]
        frame = widgets.Box([self.image], layout={"flex": f"1 1 {WIDTH}px"})
        self._rows = [
            self._grid,
            widgets.HBox([frame, self.table]).add_class("slimlab-body"),
            widgets.HBox([self.status, *buttons]).add_class("slimlab-footer"),
            widgets.HTML(STYLE, layout={"display": "none"}),
        ]
        self.widget = widgets.VBox(self._rows).add_class("slimlab-panel")
        self._connect()
        if (older := _open_panels.get(self._key)) is not None:
            self._succeed(older)
        _open_panels[self._key] = self

    def _succeed(self, older: "Panel") -> None:
        older.close()

    @staticmethod
    def _button(label: str, action: Callable[[], object]) -> Any:
        button = widgets.Button(description=label, layout={"width": "auto", "flex": "none"})
        button.on_click(lambda _: action())
        return button

    def _connect(self) -> None:
        for control in self.controls.values():
            control.observe(self._restart, "value")
        for view in self.views.values():
            view.observe(self._redraw, "value")
        self._grid.children = [*self.controls.values(), *self.views.values()]

    @property
    def values(self) -> dict[str, Any]:
        return {name: widget.value for name, widget in (self.controls | self.views).items()}

    @property
    def result(self) -> SimpleNamespace:
        """What the panel has computed so far. `wait()` gives the finished result."""
        job = self._shown()
        if job.error is not None:
            raise job.error
        return SimpleNamespace(**job.result or {})

    def _started(self) -> Job:
        if self._worker.job is None:
            self._worker.submit(Job(self._task(), asked_for=False))
        assert self._worker.job is not None
        return self._worker.job

    def _shown(self) -> Job:
        """The newest job, once it has a picture or an error. An older one may never get either."""
        while not (job := self._started()).seen.wait(0.02) or job is not self._worker.job:
            pass
        return job

    def _task(self) -> Callable[[], Any]:
        return partial(self._compute, **{name: w.value for name, w in self.controls.items()})

    def _restart(self, change: Any = None) -> None:
        # A logarithmic slider comes back from the browser with its last digits changed.
        echo = change and isinstance(change.new, float) and math.isclose(change.new, change.old)
        if not self._quiet and not echo:
            self._worker.submit(Job(self._task()))

    def _redraw(self, _: object = None) -> None:
        if not self._quiet:
            self._worker.redraw()

    def _paint(self, job: Job) -> None:
        views = {name: view.value for name, view in self.views.items()}
        result = SimpleNamespace(**job.result or {})
        picture = Picture(lambda figure: self._draw(figure, result, **views), self._height)
        self.image.value, self.table.value = picture.png, picture.tables_html
        self._picture = picture

    def _report(self, job: Job) -> None:
        self.status.value = status.describe(job)
        self._stop_button.disabled = job.finished

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def set(self, **values: Any) -> "Panel":
        """Move several controls at once."""
        known = self.controls | self.views
        for name, value in values.items():
            widget = known[validation.choice("control", name, list(known))]
            if hasattr(widget, "min"):
                ends = [
                    widget.base**end if hasattr(widget, "base") else end
                    for end in (widget.min, widget.max)
                ]
                if not ends[0] - 1e-9 * abs(ends[0]) <= value <= ends[1] + 1e-9 * abs(ends[1]):
                    raise ValueError(
                        f"{name} must lie between {ends[0]:g} and {ends[1]:g}, not {value}"
                    )
        with self._quietly():
            for name, value in values.items():
                known[name].value = value
        if values.keys() <= self.views.keys() and values and self._worker.job:
            self._redraw()
        else:
            self._restart()
        return self

    def reset(self) -> "Panel":
        return self.set(**self._defaults)

    def wait(self, timeout: float | None = None) -> SimpleNamespace:
        """Wait for the finished result. Raises what the computation or the drawing raised."""
        self._started()
        if not self._worker.idle.wait(timeout):
            raise TimeoutError(f"the panel is still computing after {timeout} s")
        return self.result

    def stop(self) -> None:
        """End the computation, and keep what it has found."""
        self._worker.stop()

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """The picture as it stands, in the format of the path's ending, such as .png or .pdf."""
        self._shown()
        if self._picture is None:
            raise ValueError("there is no picture to save yet")
        buffer = io.BytesIO()
        self._picture.save(buffer, Path(path).suffix[1:] or "png")
        with replacing(path) as file:
            file.write(buffer.getvalue())

    def _save(self) -> None:
        self._saving(self.save_figure, unused_path(self._key[1].strip("<>"), ".png"))

    def _saving(self, write: Callable[[Path], object], path: Path) -> None:
        try:
            write(path)
            self.status.value = status.line("busy", f"Saved as {path}, beside this notebook.")
        except (OSError, ValueError) as error:
            self.status.value = status.line("error", f"✗ Cannot save: {error}")

    def close(self) -> None:
        self.stop()
        self._worker.idle.wait(5)
        self._quiet, self._picture = True, None  # its controls now do nothing
        for widget in (self.widget, self._grid, *self._rows, self.image, self.table, self.status):
            widget.close()
        if _open_panels.get(self._key) is self:
            del _open_panels[self._key]

    def _ipython_display_(self) -> None:
        # Tests and rendering want the finished picture, and any error. A reader wants no waiting.
        if os.environ.get("SLIMLAB_WAIT"):
            self.wait()
        self._started().seen.wait(3)
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        bundle = {
            "application/vnd.jupyter.widget-view+json": view,
            "image/png": base64.b64encode(self.image.value).decode(),  # for GitHub
            "text/plain": "<live panel>",
        }
        display(bundle, raw=True, metadata={"image/png": {"width": WIDTH}})
