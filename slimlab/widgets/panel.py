"""Controls and a function, as a live picture with tables and a verdict."""

import io
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from html import escape
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ipywidgets as widgets
import traitlets
from IPython.display import display

from ..plots.picture import titles, traces
from ..plots.tables import Table
from ..support import validation
from ..support.atomic import replacing
from . import lifetime, status
from .controls import check_value, label_of, reading
from .easel import Easel, Shown
from .still import Still
from .worker import Job, Worker

STYLE = f"<style>{Path(__file__).with_name('panel.css').read_text(encoding='utf-8')}</style>"


def unused_path(stem: str, suffix: str) -> Path:
    paths = (Path(f"{stem}-{number}{suffix}") for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


def is_echo(change: Any) -> bool:
    """A logarithmic slider comes back from the browser with its last digits changed."""
    from_log_slider = change is not None and isinstance(change.owner, widgets.FloatLogSlider)
    return from_log_slider and math.isclose(change.new, change.old)


def _checked(kind: str, controls: Mapping[str, Any]) -> dict[str, Any]:
    for name, control in (controls := dict(controls)).items():
        if not isinstance(control, widgets.Widget) or not control.has_trait("value"):
            raise TypeError(
                f"{kind}[{name!r}] must be a widget with a value, such as "
                f"slider({name!r}, 1, 0, 5), not {type(control).__name__}"
            )
    return controls


class Panel:
    """A live panel. It starts when displayed, and is closed when its cell runs again.

    Parameters
    ----------
    compute
        Called with the values of `controls`, off the kernel's thread. It returns a dict, or yields
        one after another. Verdicts and tables in it are shown, as is a text under "note".
        "done" may give the share of the work that is done, and "subjects" may say what each
        verdict judges, as in `{"steady": "the stationary state"}`.
    draw
        Called as `draw(figure, result, **views)`, where `result` has the dict's entries as
        attributes. It draws on that matplotlib `Figure`, not with pyplot, and may return a
        `plots.Table`, or a list of them, to stand beside the picture.
    controls
        Widgets, by the names of `compute`'s arguments. The verdict's advice can point to those
        named as the solvers' options are: rank, tau, method, accuracy, tol and max_sweeps.
    views
        Controls that only change the drawing.
    height
        Of the picture, in pixels at a width of 720. It grows with the room that it has.
    reset
        The label of the button that brings back the first values.

    Examples
    --------
    >>> from slimlab.widgets import Panel, slider
    >>> def powers(n):
    ...     return {"values": [k**n for k in range(4)]}
    >>> def draw(figure, result):
    ...     figure.add_subplot().plot(result.values)
    >>> panel = Panel(powers, draw, {"n": slider("power n", 2, 1, 5)})
    >>> panel.wait().values
    [0, 1, 4, 9]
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
        self.controls, self.views = _checked("controls", controls), _checked("views", views or {})
        if both := self.controls.keys() & self.views.keys():
            raise ValueError(f"{both.pop()!r} names both a control and a view")
        self._compute, self._draw = compute, draw
        self._defaults, self._quiet, self._closed = self.values, False, False
        self._refusal = ""  # of some input; it stands in the verdict's place until the next run
        self._worker = Worker(self._paint, self._report)
        self._easel = Easel(round(validation.positive("height", height)))
        self._still = Still(self._easel.screen)

        self.image, self.table = self._easel.image, self._easel.table
        self.status = widgets.HTML(status.line("busy", "Starting…"))
        self._notice = widgets.HTML().add_class("slimlab-notice")
        self._grid = widgets.GridBox().add_class("slimlab-controls")
        self._stop_button = self._button("Stop", self.stop)
        self._keep_button = self._button("Keep for comparison", self._keep)
        self._forget_button = self._button("Clear", self.forget)
        self._keep_button.disabled = self._forget_button.disabled = True
        buttons = [
            self._keep_button,
            self._forget_button,
            self._button(reset, self.reset),
            self._stop_button,
            self._button("Save figure", self._save),
        ]
        footer = [self.status, widgets.Box(buttons).add_class("slimlab-buttons"), self._notice]
        rows = [
            self._grid,
            self._easel.widget,
            widgets.Box(footer).add_class("slimlab-footer"),
            widgets.HTML(STYLE, layout={"display": "none"}),
        ]
        self.widget = widgets.VBox(rows).add_class("slimlab-panel")
        self._connect()
        self._easel.screen.observe(self._redraw, ["room", "enlarged"])
        for older in lifetime.register(self, (compute, draw)):
            self._succeed(older)

    def _succeed(self, older: object) -> None:
        """Take over what should outlast a rerun from a panel that this one replaces."""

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
        """The value of each control and view, by its name.

        Examples
        --------
        >>> from slimlab.widgets import Panel, slider
        >>> Panel(dict, lambda figure, result: None, {"k": slider("k", 1, 0, 5)}).values
        {'k': 1}
        """
        return {name: widget.value for name, widget in (self.controls | self.views).items()}

    @property
    def result(self) -> SimpleNamespace:
        """What the panel has computed so far. `wait()` gives the finished result.

        Examples
        --------
        >>> from slimlab.widgets import Panel, slider
        >>> Panel(dict, lambda figure, result: None, {"k": slider("k", 1, 0, 5)}).result.k
        1
        """
        job = self._seen()
        if job.error is not None:
            raise job.error
        return SimpleNamespace(**job.result or {})

    def _require_open(self) -> None:
        if self._closed:
            raise ValueError("this panel was closed, or replaced when its cell ran again")

    def _started(self) -> Job:
        self._require_open()
        if self._worker.job is None:
            self._worker.submit(Job(self._task(), self._settings(), asked_for=False))
        assert self._worker.job is not None
        return self._worker.job

    def _seen(self) -> Job:
        """The newest job, once it has a picture or an error. An older one may never get either."""
        while not (job := self._started()).seen.wait(0.02) or job is not self._worker.job:
            pass
        return job

    def _shown(self) -> Shown:
        self._seen()
        if self._easel.shown is None:
            raise ValueError("there is no picture yet")
        return self._easel.shown

    def _task(self) -> Callable[[], Any]:
        return partial(self._compute, **{name: w.value for name, w in self.controls.items()})

    def _settings(self) -> dict[str, str]:
        return _readings(self.controls)

    def _restart(self, change: Any = None) -> None:
        if self._quiet or is_echo(change):
            return
        self._notice.value = self._refusal = ""
        self._worker.submit(Job(self._task(), self._settings()))

    def _redraw(self, _: object = None) -> None:
        if not self._quiet:
            self._worker.redraw()

    def _paint(self, job: Job) -> None:
        views = {name: view.value for name, view in self.views.items()}
        entries = job.result or {}
        self._easel.paint(
            lambda figure: self._draw(figure, SimpleNamespace(**entries), **views),
            {**job.settings, **_readings(self.views)},
            [entry for entry in entries.values() if isinstance(entry, Table)],
        )

    def _report(self, job: Job) -> None:
        line = status.describe(job, self.controls)
        self.status.value = self._refusal or line
        self._stop_button.disabled = job.finished
        shown = self._easel.shown
        self._keep_button.disabled = shown is None or not traces(shown.picture)
        if shown and job.finished and job.result is not None and job.error is None:
            shown.final = job.complete
            self._still.take(shown, line)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def set(self, **values: Any) -> "Panel":
        """Move several controls at once. If one value is refused, none moves.

        Parameters
        ----------
        **values
            By the names of the controls and views.

        Returns
        -------
        Panel
            This one, so that `wait()` can follow.

        Examples
        --------
        >>> from slimlab.widgets import Panel, slider
        >>> panel = Panel(dict, lambda figure, result: None, {"k": slider("k", 1, 0, 5)})
        >>> panel.set(k=3).wait().k
        3
        """
        self._require_open()
        known, before = self.controls | self.views, self.values
        for name, value in values.items():
            check_value(name, known[validation.choice("control", name, list(known))], value)
        with self._quietly():
            try:
                for name, value in values.items():
                    known[name].value = value
            except traitlets.TraitError as error:
                for moved in itertools.takewhile(name.__ne__, values):
                    known[moved].value = before[moved]
                raise _RefusedValue(f"{name} cannot be {value!r}: {error}") from None
        if values.keys() <= self.views.keys() and values and self._worker.job:
            self._redraw()
        else:
            self._restart()
        return self

    def reset(self) -> "Panel":
        """Bring back the values that the panel opened with.

        Returns
        -------
        Panel
            This one.

        Examples
        --------
        >>> from slimlab.widgets import Panel, slider
        >>> panel = Panel(dict, lambda figure, result: None, {"k": slider("k", 1, 0, 5)})
        >>> panel.set(k=3).reset().wait().k
        1
        """
        return self.set(**self._defaults)

    def wait(self, timeout: float | None = None) -> SimpleNamespace:
        """Wait for the finished result. Raises what the computation or the drawing raised.

        While a cell waits, the panel's sliders and buttons may not answer.

        Parameters
        ----------
        timeout
            In seconds, after which this raises `TimeoutError`, and the panel computes on.

        Returns
        -------
        types.SimpleNamespace
            The entries of the last dict, as attributes.

        Examples
        --------
        >>> from slimlab.widgets import Panel
        >>> Panel(lambda: {"answer": 42}, lambda figure, result: None, {}).wait(60).answer
        42
        """
        self._started()
        if not self._worker.idle.wait(timeout):
            raise TimeoutError(f"the panel is still computing after {timeout} s")
        return self.result

    def stop(self) -> None:
        """End the computation, and keep what it has found.

        Examples
        --------
        >>> import itertools
        >>> from slimlab.widgets import Panel
        >>> panel = Panel(lambda: itertools.repeat({"k": 1}), lambda figure, result: None, {})
        >>> panel.result.k, panel.stop(), panel.wait().k
        (1, None, 1)
        """
        self._worker.stop()

    def keep(self) -> "Panel":
        """Keep the curves on show, to be drawn faintly under the next results.

        A key names the settings in which they differ. The last three are kept.

        Returns
        -------
        Panel
            This one.

        Examples
        --------
        >>> from slimlab.widgets import Panel, slider
        >>> def draw(figure, result):
        ...     figure.add_subplot().plot([0, result.k])
        >>> panel = Panel(dict, draw, {"k": slider("k", 1, 0, 5)})
        >>> panel.keep().set(k=2).wait().k
        2
        """
        self._shown()
        self._keep()
        return self

    def _keep(self) -> None:
        self._easel.keep()
        self._forget_button.disabled = False
        self._redraw()

    def forget(self) -> "Panel":
        """Clear the curves that were kept for comparison.

        Returns
        -------
        Panel
            This one.

        Examples
        --------
        >>> from slimlab.widgets import Panel
        >>> panel = Panel(dict, lambda figure, result: figure.add_subplot().plot([0, 1]), {})
        >>> panel.keep().forget() is panel
        True
        """
        self._easel.kept, self._forget_button.disabled = [], True
        self._redraw()
        return self

    def enlarge(self, plot: int | str | None) -> "Panel":
        """Let one plot fill the picture, as a click on it does.

        Parameters
        ----------
        plot
            Its number from 0, or its title. None brings back all the plots.

        Returns
        -------
        Panel
            This one.

        Examples
        --------
        >>> from slimlab.widgets import Panel
        >>> panel = Panel(dict, lambda figure, result: figure.subplots(2, 2), {})
        >>> panel.enlarge(3).wait()
        namespace()
        """
        if plot is not None:
            known = titles(self._shown().picture)
            if isinstance(plot, str):
                plot = known.index(validation.choice("plot", plot, known))
            if not validation.integer("plot", plot, 0) < len(known):
                raise ValueError(f"there is no plot {plot}; the picture has {len(known)}")
        self._easel.screen.enlarged = plot
        return self

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """Write the picture as it stands.

        Parameters
        ----------
        path
            Its ending gives the format, such as .png, .pdf or .svg.

        Examples
        --------
        >>> from slimlab.widgets import Panel
        >>> panel = Panel(dict, lambda figure, result: figure.add_subplot().plot([0, 1]), {})
        >>> panel.save_figure("line.pdf")
        """
        buffer = io.BytesIO()
        self._shown().picture.save(buffer, Path(path).suffix[1:] or "png")
        with replacing(path) as file:
            file.write(buffer.getvalue())

    def _save(self) -> None:
        stem = re.sub(r"\W", "", getattr(self._draw, "__name__", "figure"))
        self._saving(self.save_figure, unused_path(stem, ".png"))

    def _saving(self, write: Callable[[Path], object], path: Path, remark: str = "") -> None:
        try:
            write(path)
            text = f"Saved as {path}, beside this notebook.{remark}"
        except (OSError, ValueError) as error:
            text = f"✗ Cannot save: {error}"
        self._notify(text)

    def _notify(self, text: str) -> None:
        self._notice.value = text and f'<div role="status">{escape(text)}</div>'

    def close(self) -> None:
        """Stop the panel, take it off the page, and free its result. Its controls stay usable.

        Examples
        --------
        >>> from slimlab.widgets import Panel
        >>> Panel(dict, lambda figure, result: None, {}).close()
        """
        if self._closed:
            return
        self._closed = self._quiet = True
        lifetime.forget(self)
        self._worker.close()
        for watched, observer in (self.controls, self._restart), (self.views, self._redraw):
            for control in watched.values():
                control.unobserve(observer, "value")
        lifetime.dispose(self.widget, sparing=self._grid.children)
        # IPython's Out holds on to every panel that a cell has shown.
        self._easel.clear()
        self._still.clear()
        del self._compute, self._draw

    def _ipython_display_(self) -> None:
        # Tests and rendering want the finished picture, and any error. A reader wants no waiting.
        if os.environ.get("SLIMLAB_WAIT"):
            self.wait()
        self._started()
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        display({"application/vnd.jupyter.widget-view+json": view, "text/plain": ""}, raw=True)
        self._still.show()


class _RefusedValue(ValueError, traitlets.TraitError):
    """A ValueError like any other refusal, which programs may still catch as ipywidgets' error."""


def _readings(controls: Mapping[str, Any]) -> dict[str, str]:
    labels = [label_of(name, control) for name, control in controls.items()]
    return {
        label if labels.count(label) == 1 else name: reading(control)
        for label, (name, control) in zip(labels, controls.items(), strict=True)
    }
