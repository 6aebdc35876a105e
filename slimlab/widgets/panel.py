"""Controls and a function, as a live picture with tables and a verdict."""

import io
import os
import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ipywidgets as widgets
import tensorly as tl
from IPython.display import display

from ..core.support import validation
from ..files.storage import replacing
from ..plots.picture import Picture, titles, traces
from ..plots.tables import Table
from . import lifetime, status
from .control_grid import ControlGrid, Moves, Values, move_buttons, readings
from .memory import Memory, as_key
from .picture_area import PictureArea, Shown
from .saving import SavedOutput, SavedSettings
from .status import Adviser, Footer
from .worker import Job, Worker

STYLE = f"<style>{Path(__file__).with_name('panel.css').read_text(encoding='utf-8')}</style>"
SOLVER_OPTIONS = {"method", "tau", "rank", "accuracy", "tol", "max_sweeps"}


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
        named as the solvers' options are: rank, tau, method, accuracy, tol, max_sweeps and
        t_end, and to n, the number of states of a cell.
    views
        Controls that only change the drawing. A slider among them gets a Play button.
    height
        Of the picture, in pixels at a width of 720. It grows with the room that it has.
    reset
        The label of the button that brings back the first values.
    moves
        Buttons that set some controls, by their labels, as in `{"Double d": {"d": 40}}`.
    remember
        Keep finished results, so that going back to earlier settings needs no second wait, and
        work ahead on the `moves`. Only for a function that gives the same result each time.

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
    >>> panel.keep().set(n=3).wait().values
    [0, 1, 8, 27]
    >>> panel.save_figure("squares_and_cubes.pdf")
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
        moves: Moves | None = None,
        remember: bool = False,
    ) -> None:
        self._grid = ControlGrid(controls, views or {}, self._follow, self._is_for_the_solver)
        buttons = move_buttons(moves, self._check_move, self._press)
        self._compute, self._draw, self._closed = compute, draw, False
        self._refusal = ""  # of some input; it stands in the verdict's place until the next run
        self._moves, self._works_ahead = list((moves or {}).values()), False
        self._memory = memory = Memory(compute, draw) if remember else None
        self._worker = Worker(self._paint, self._report, self._picture, memory)
        height = round(validation.positive("height", height))
        self._picture_area = area = PictureArea(height, memory)
        self._saved_output = SavedOutput(area.screen)
        self._footer = Footer(
            reset,
            keep=self._keep,
            forget=self.forget,
            reset=self.reset,
            stop=self.stop,
            save=self._save,
        )
        self.image, self.table, self.status = area.image, area.table, self._footer.status
        grid = self._grid.lay_out(area.painted)
        suggested = widgets.Box(buttons).add_class("slimlab-moves")
        actions = widgets.Box([suggested, self._footer.buttons]).add_class("slimlab-actions")
        style = widgets.HTML(STYLE, layout={"display": "none"})
        rows = [grid, actions, area.widget, self._footer.widget, style]
        self.widget = area.screen.panel = widgets.VBox(rows).add_class("slimlab-panel")
        area.screen.observe(self._redraw, ["room", "enlarged"])
        self._covered = bool((cell := lifetime.running_cell()) and cell.metadata.get("covered"))
        if self._covered:
            area.cover()
        for older in lifetime.register(self, (compute, draw)):
            self._take_over(older)
        self._saved_settings = SavedSettings(
            self._grid, area.screen, lifetime.number_in_its_cell(self)
        )
        if self._saved_settings.restore():
            self._footer.notify(f"Your last settings are back. “{reset}” gives the defaults.")

    def _is_for_the_solver(self, name: str) -> bool:
        return name in SOLVER_OPTIONS

    def _check_move(self, values: Values) -> None:
        self._grid.check(values)

    def _take_over(self, older: object) -> None:
        """Take over what should outlast a rerun from a panel that this one replaces."""

    @property
    def controls(self) -> dict[str, Any]:
        """The widgets that set the function's arguments, by their names."""
        return self._grid.controls

    @property
    def views(self) -> dict[str, Any]:
        """The widgets that set the drawing's arguments, by their names."""
        return self._grid.views

    @property
    def values(self) -> dict[str, Any]:
        """The value of each control and view, by its name."""
        return self._grid.values

    @property
    def result(self) -> SimpleNamespace:
        """What the panel has computed so far. `wait()` gives the finished result."""
        job = self._seen()
        if job.error is not None:
            raise job.error
        return SimpleNamespace(**job.result or {})

    def _require_open(self) -> None:
        if self._closed:
            raise ValueError("this panel was closed, or replaced when its cell ran again")

    def _start(self) -> None:
        self._require_open()
        if self._worker.job is None:
            self._submit(asked_for=False)

    def _seen(self) -> Job:
        self._start()
        job = self._worker.wait_for_a_picture()
        self._require_open()
        assert job is not None
        return job

    def _shown(self) -> Shown:
        self._seen()
        if self._picture_area.shown is None:
            raise ValueError("there is no picture yet")
        return self._picture_area.shown

    def _task(self, values: Values) -> Callable[[], Any]:
        return partial(self._compute, **values)

    def _key(self, values: Values) -> Hashable:
        """Equal for two tasks that give the same result."""
        return as_key(dict(values))

    def _can_work_ahead(self, move: Values) -> bool:
        return not move.keys().isdisjoint(self.controls)

    def _after(self, move: Values) -> Values:
        """The move, with any other control that goes along with it."""
        return move

    def _submit(self, asked_for: bool = True) -> None:
        edition = self._memory and (self._memory.edition(), tl.get_backend())

        def job_after(move: Values) -> Job:
            values = {name: move.get(name, each.value) for name, each in self.controls.items()}
            key = edition and (edition, self._key(values))
            return Job(self._task(values), self._settings(), asked_for, key)

        job = job_after({})
        if self._works_ahead:
            moves = filter(self._can_work_ahead, self._moves)
            job.likely_next = [job_after(self._after(move)) for move in moves]
        self._worker.submit(job)

    def _settings(self) -> dict[str, str]:
        return readings(self.controls)

    def _follow(self, only_a_view: bool) -> None:
        if only_a_view:
            self._redraw()
        else:
            self._restart()
        self._remember()

    def _press(self, values: Values) -> None:
        try:
            self.set(**values)._remember()
        except ValueError as error:
            self._footer.notify(f"✗ {error}")

    def _remember(self) -> None:
        """`set` does not call this: a rerun would then begin where later cells have left off."""
        self._saved_settings.store(self._grid.all)

    def _restart(self) -> None:
        self._footer.notice.value = self._refusal = ""
        self._submit()

    def _redraw(self, _: object = None) -> None:
        self._worker.redraw()

    def _adviser(self) -> Adviser:
        return Adviser(self.controls)

    def _picture(self, job: Job) -> Picture:
        views = {name: view.value for name, view in self.views.items()}
        return self._picture_area.picture(
            lambda figure: self._draw(figure, SimpleNamespace(**job.result or {}), **views),
            {**job.settings, **readings(self.views)},
            (job.key, as_key(views)) if job.complete else None,
        )

    def _paint(self, job: Job) -> None:
        settings = {**job.settings, **readings(self.views)}
        tables = [entry for entry in (job.result or {}).values() if isinstance(entry, Table)]
        self._picture_area.paint(self._picture(job), settings, tables)

    def _report(self, job: Job) -> None:
        line = status.describe(job, self._adviser())
        self.status.value = self._refusal or line
        self._footer.stop.disabled = job.finished
        shown = self._picture_area.shown
        self._footer.keep.disabled = shown is None or not traces(shown.picture)
        if shown and job.finished and job.result is not None and job.error is None:
            shown.final = job.complete
            self._saved_output.take(shown, line)

    def set(self, **values: Any) -> Panel:
        """Move several controls at once. If one value is refused, none moves.

        Parameters
        ----------
        **values
            By the names of the controls and views.

        Returns
        -------
        Panel
            This one, so that `wait()` can follow.
        """
        self._require_open()
        self._grid.assign(values)
        if values.keys() <= self.views.keys() and values and self._worker.job:
            self._redraw()
        else:
            self._restart()
        return self

    def reset(self) -> Panel:
        """Bring back the values that the controls were made with.

        Returns
        -------
        Panel
            This one.
        """
        self.set(**self._grid.defaults)._remember()
        return self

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
        """
        self._start()
        self._worker.wait(timeout)
        return self.result

    def stop(self) -> None:
        """End the computation, and keep what it has found."""
        self._worker.stop()

    def keep(self) -> Panel:
        """Keep the curves on show, to be drawn faintly under the next results.

        A key names the settings in which they differ. The last three are kept.

        Returns
        -------
        Panel
            This one.
        """
        self._shown()
        self._keep()
        return self

    def _keep(self) -> None:
        self._picture_area.keep()
        self._footer.forget.disabled = False
        self._redraw()

    def forget(self) -> Panel:
        """Clear the curves that were kept for comparison.

        Returns
        -------
        Panel
            This one.
        """
        self._picture_area.kept, self._footer.forget.disabled = [], True
        self._redraw()
        return self

    def enlarge(self, plot: int | str | None) -> Panel:
        """Let one plot fill the picture, as a click on it does.

        Parameters
        ----------
        plot
            Its number from 0, or its title. None brings back all the plots.

        Returns
        -------
        Panel
            This one.
        """
        if plot is not None:
            known = titles(self._shown().picture)
            if isinstance(plot, str):
                plot = known.index(validation.choice("plot", plot, known))
            if not validation.integer("plot", plot, 0) < len(known):
                raise ValueError(f"there is no plot {plot}; the picture has {len(known)}")
        self._picture_area.screen.enlarged = plot
        return self

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """Write the picture as it stands.

        Parameters
        ----------
        path
            Its ending gives the format, such as .png, .pdf or .svg.
        """
        buffer = io.BytesIO()
        self._shown().picture.save(buffer, Path(path).suffix[1:] or "png")
        with replacing(path) as file:
            file.write(buffer.getvalue())

    def _save(self) -> None:
        def write(path: Path) -> str:
            self.save_figure(path)
            job = self._seen()
            if job.result is None or job.drawing_failed or self._refusal:
                return " ⚠ It is the picture of earlier settings."
            return "" if job.complete else status.UNFINISHED

        stem = re.sub(r"\W", "", getattr(self._draw, "__name__", "figure"))
        self._footer.save(write, f"{stem}.png")

    def close(self) -> None:
        """Stop the panel, take it off the page, and free its result. Its controls stay usable."""
        if self._closed:
            return
        self._closed = True
        self._grid.close()
        lifetime.forget(self)
        if self._memory:
            self._memory.close()
        self._worker.close()
        lifetime.dispose(self.widget, sparing=self._grid.all.values())
        # IPython's Out holds on to every panel that a cell has shown.
        self._picture_area.clear()
        self._saved_output.clear()
        del self._compute, self._draw

    def _ipython_display_(self) -> None:
        # Tests and rendering want the finished picture, and any error. A reader wants no waiting.
        if os.environ.get("SLIMLAB_WAIT"):
            self.wait()
        else:
            self._works_ahead = self._memory is not None  # now that its buttons can be pressed
        self._start()
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        display({"application/vnd.jupyter.widget-view+json": view, "text/plain": ""}, raw=True)
        if not self._covered:  # the saved picture would show until the widget has loaded
            self._saved_output.show()
