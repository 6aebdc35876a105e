"""A panel for a model file that the reader edits or uploads."""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any

from ..core.results import Solution
from ..core.support import validation
from ..files.csv_export import run_to_csv
from ..files.model.editing import END_TIME, as_toml
from ..files.model.sbml import is_xml
from ..files.storage import FilePath
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run
from . import status
from .control_grid import Moves, Values
from .lifetime import dispose
from .memory import as_key
from .model_controls import DIGITS, ModelControls
from .model_editor import Drafts, ModelEditor
from .panel import Panel
from .status import Adviser
from .worker import first_of


class ModelPanel(Panel):
    """A `Panel` with an editor, and controls for the number of cells, the start and each rate.

    The controls write their values into the text. Edits outlast a rerun of the panel's cell.
    A model with `sizes` has no control for the number of cells. SBML is translated into TOML.

    Parameters
    ----------
    compute
        Called with the `system`, its `start`, and the values of `controls`. It returns or yields
        dicts, as for a `Panel`. "Export CSV" writes the first `Run` and `Solution` in them.
        While the model is unchanged, `system` is the same object, so a cache can know it again.
    draw
        Called as `draw(figure, result, **views)`.
    models
        The texts of model files, by their titles in the menu.
    controls
        Those that every model has, by the names of `compute`'s arguments.
    views
        Controls that only change the drawing.
    start_by_cell
        If true, `start` has a state number for each cell, from the text or from clicks. Otherwise
        it is the name of the one state that all cells start in, from a menu.
    t_end
        If given, each model gets a slider for `compute`'s argument `t_end`. It opens on the number
        in the model's comment `# until t = 20`, or else on this one.
    drafts
        A folder in which edited models are kept as files. Without it they end with the kernel.
    height
        Of the picture, in pixels at a width of 720.
    moves
        As for a `Panel`. The key "model" first opens the model with that title.
    remember
        As for a `Panel`.

    Examples
    --------
    >>> from slimlab.widgets import ModelPanel
    >>> text = '''
    ... cells = 4
    ... states = ["on", "off"]
    ... reactions = [{ rule = "on -> off", rate = "k" }]
    ... rates = { k = 2 }
    ... '''
    >>> def compute(system, start):
    ...     return {"rates": dict(system.rates)}
    >>> panel = ModelPanel(compute, lambda figure, result: None, {"decay": text}, {})
    >>> panel.set(**{"rate k": 5}).wait().rates
    {'k': 5.0}
    >>> panel.close()
    """

    def __init__(
        self,
        compute: Callable[..., Any],
        draw: Callable[..., Any],
        models: Mapping[str, str],
        controls: Mapping[str, Any],
        views: Mapping[str, Any] | None = None,
        *,
        start_by_cell: bool = False,
        t_end: float | None = None,
        drafts: FilePath | None = None,
        height: int = 320,
        moves: Moves | None = None,
        remember: bool = False,
    ) -> None:
        if not models:
            raise ValueError("models must hold at least one title and its text")
        if t_end is not None and "t_end" in controls:
            raise ValueError("t_end= makes a slider of its own; take 't_end' out of the controls")
        self._start_by_cell = start_by_cell
        self._t_end = None if t_end is None else validation.positive("t_end", t_end)
        self._drafts = Drafts(models, drafts)
        self._shared = dict(controls)  # those that every model has
        self._model: ModelControls | None = None
        self._text = ""  # the last text that could be read, with the controls' values
        self._text_error: Exception | None = None  # why the editor's text cannot be read
        self._values_error: ValueError | None = None  # why the controls' values make no model
        self._system = lru_cache(maxsize=1)(_read_with_rates)
        super().__init__(
            compute, draw, controls, views, height=height, moves=moves, remember=remember
        )
        self._editor = editor = ModelEditor(
            self._drafts,
            self._saved_settings.recall("model"),
            self._footer,
            read=self._read,
            refuse=self._refuse,
            export=self._export,
        )
        self.menu, self.upload, self.editor = editor.menu, editor.upload, editor.text
        self.widget.children = [editor.widget, *self.widget.children]
        trouble, greeting = self._drafts.trouble, self._footer.notice.value
        with self._grid.quietly():
            self._read()
        self._footer.notice.value = greeting
        if trouble:
            self._footer.notify(trouble)

    def _take_over(self, older: object) -> None:
        if isinstance(older, ModelPanel):
            self._drafts.inherit(older._drafts)

    def _check_move(self, values: Values) -> None:
        """The model's own controls come and go, so their values are checked at the click."""
        if "model" in values:
            validation.choice("model", values["model"], list(self._drafts.given))
        self._grid.check({name: values[name] for name in values.keys() & self._grid.all.keys()})

    def _press(self, values: Values) -> None:
        values = dict(values)
        self.menu.value = values.pop("model", self.menu.value)
        super()._press(values)

    def _remember(self) -> None:
        """The model's own controls are kept in its text."""
        self._saved_settings.store(self._shared | self.views, model=self.menu.value)

    def _adviser(self) -> Adviser:
        return Adviser(self.controls, has_editor=True)

    def _refuse(self, error: Exception) -> None:
        self.stop()
        self.status.value = self._refusal = status.error_line(error)
        self._editor.show_mistake(error)
        self._redraw()  # in case a report was under way

    def _read(self) -> None:
        text = self.editor.value
        try:
            if is_xml(text):
                self._editor.write(text := as_toml(text))
            if text != self._text or self._model is None:
                self._make_controls(text)
                self._text, self._values_error = text, None
        except (ImportError, ValueError) as error:
            self._text_error = error
            self._refuse(error)
        else:
            self._text_error, self._editor.mistake.value = None, ""
            if not self._grid.quiet:
                super()._restart()
        finally:
            self._editor.keep_draft()
        if not self._grid.quiet:
            self._remember()
        # A change could not be written into a text that cannot be read, and would be lost.
        for control in self._own_controls():
            control.disabled = self._text_error is not None

    def _own_controls(self) -> list[Any]:
        return [control for name, control in self.controls.items() if name not in self._shared]

    def _make_controls(self, text: str) -> None:
        older = self._model.widgets if self._model else {}
        with self._grid.quietly():
            self._model = model = ModelControls(text, self._start_by_cell, self._t_end, older)
        self._grid.replace(model.widgets | self._shared, model.defaults)
        dispose(*older.values(), sparing=model.widgets.values())

    def _follow(self, only_a_view: bool) -> None:
        if only_a_view or self._model is None or self._text_error is None:
            return super()._follow(only_a_view)
        self._take_in_controls(self._model)  # the refusal of the text stays in view

    def _take_in_controls(self, model: ModelControls) -> None:
        with self._grid.quietly():
            model.fit_start()
        try:
            self._text, self._values_error = model.text(), None
        except ValueError as error:
            self._values_error = error

    def _restart(self) -> None:
        if self._model is not None:
            self._take_in_controls(self._model)
        super()._restart()
        if self._text_error is None:
            self._editor.mistake.value = ""  # of an upload
            self._editor.write(self._text)
            if self._drafts.folder is not None:
                self._editor.keep_draft()

    def _settings(self) -> dict[str, str]:
        return {"model": str(self.menu.value), **super()._settings()}

    def close(self) -> None:
        """As `Panel.close`, and close the controls that were made for the model."""
        super().close()
        dispose(*self._own_controls())
        self._system.cache_clear()

    def _key(self, values: Values) -> Hashable:
        own = {name: value for name, value in values.items() if name not in self._shared}
        shared = {name: values[name] for name in self._shared}
        error = self._text_error or self._values_error
        return END_TIME.sub("", self._text), as_key(own, DIGITS), as_key(shared), as_key(error)

    def _can_work_ahead(self, move: Values) -> bool:
        """Only where the move leaves the model as it is."""
        same_model = move.get("model", self.menu.value) == self.menu.value
        return same_model and move.keys() <= {"model", "t_end", *self._shared, *self.views}

    def _task(self, values: Values) -> Callable[[], Any]:
        error, text = self._text_error or self._values_error, self._text
        rates = self._model.rates if self._model else {}
        used = {"cells", *(f"rate {name}" for name in rates)}
        values = {name: value for name, value in values.items() if name not in used}

        def task() -> Any:
            if error is not None:
                raise error
            return self._compute(self._system(text, tuple(rates.items())), **values)

        return task

    def _export(self) -> None:
        """Write the first `Run` and `Solution`, and say if they are not to be relied on."""
        job = None if self._refusal else self._worker.job
        result = (job and job.result) or {}
        run, steady = first_of(Run, result), first_of(Solution, result)
        if job is None or (run is None and steady is None):
            return self._footer.notify("✗ There are no numbers for these settings yet.")
        names = ReactionSystem.from_text(self._text).state_names
        doubts = "" if job.complete else status.UNFINISHED
        if not all(part.converged for part in (run, steady) if part is not None):
            doubts += " ⚠ These numbers failed a check."

        def write(path: FilePath) -> str:
            run_to_csv(run, steady, path, state_names=names)
            return doubts

        self._footer.save(write, "results.csv")


def _read_with_rates(text: str, rates: tuple[tuple[str, float], ...]) -> ReactionSystem:
    return ReactionSystem.from_text(text, rates=dict(rates))
