"""The panel of `explore`: the model's controls, the solver's, and a watch on the model's file."""

import math
import threading
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..core.support import validation
from ..core.trains.train import Train
from ..markov.processes.system import ReactionSystem
from ..markov.time.problem import METHODS
from ..plots import explored
from .control_grid import Values
from .controls import choice, slider, steps
from .lifetime import dispose
from .memory import as_key
from .model_controls import slider_around
from .panel import Panel
from .sources import FunctionSource, Source, TextSource, control_for, path_in, read_model
from .status import Adviser
from .studies import find_ground, follow, require_model, start_of
from .worker import start_thread

LOOK_EVERY = 0.3  # seconds, at the model's file
FEWEST_STEPS = 30  # with the step that a panel opens on
AUTO = "auto"
RANKS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64
METHOD_LABELS = {
    AUTO: "default",
    "implicit_euler": "paper's (Euler)",
    "crank_nicolson": "Crank–Nicolson",
    "splitting": "splitting",
    "sdirk": "SDIRK",
}
LABELS = {"t_end": "until t", "tau": "step τ"}


def _round_numbers(low: float, high: float) -> list[float]:
    """1, 2 and 5 in each decade."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    every = (float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5))
    return [number for number in every if low <= number <= high * (1 + 1e-9)]


def _usual_step(t_end: float) -> float:
    return _round_numbers(t_end / FEWEST_STEPS / 10, t_end / FEWEST_STEPS)[-1]


def _usual_end(system: ReactionSystem) -> float:
    """Long enough for a typical reaction to happen ten times."""
    rates = [float(np.median(rate.values)) for rate in system._table.rates if len(rate.values)]
    return float(f"{10 / np.median(rates or [1]):.1g}")


def _solver_value(name: str, value: Any) -> Any:
    """Checked, and as its control holds it."""
    if name == "method":
        return validation.choice(name, value, METHODS)
    if name == "rank":
        return AUTO if value is None or value == AUTO else validation.integer(name, value, 1)
    return validation.positive(name, value)


class Setup:
    """The controls for one version of a model, and the function of their values.

    It builds the model once, so that a mistake shows before there is a panel.
    """

    def __init__(self, source: Source, keywords: Mapping[str, Any]) -> None:
        self.source, self.controls, self.fixed = source, dict(source.controls), dict(source.fixed)
        self.keys: dict[str, str] = {}  # of the solver's controls, by the solver's arguments
        self.open_ended: set[str] = set()  # sliders that take any value from code
        self._given = {k: v for k, v in keywords.items() if k not in source.taken and k != "moves"}
        values = {name: control.value for name, control in self.controls.items()}
        require_model(model := source.build(values))
        self.is_process = isinstance(model, ReactionSystem)
        if self.is_process:
            self._add_start_and_end(model)
            start_of(model, self.value("start"))
            self._add_step()
        self._add("rank", AUTO, lambda rank: steps("rank", rank, _with([*RANKS, AUTO], rank)))
        if self.is_process:
            self._add("method", AUTO, _method_menu)
            self._add("accuracy", 0.02, None)
        if self._given:
            raise TypeError(
                f"{next(iter(self._given))} is for a reaction system, not a Hamiltonian"
            )

    def value(self, key: str, values: Values | None = None) -> Any:
        if key in self.controls:
            return self.controls[key].value if values is None else values[key]
        return self.fixed.get(key)

    def _add_start_and_end(self, system: ReactionSystem) -> None:
        if (start := self._given.pop("start", None)) is not None:
            (self.controls if hasattr(start, "observe") else self.fixed)["start"] = start
        if "t_end" not in self.source.taken:
            end = self.source.stated.get("t_end") or _usual_end(system)
            is_given = self._given.get("t_end") is not None
            self._add("t_end", end, None if is_given else partial(slider_around, "until t"))

    def _add_step(self) -> None:
        end = validation.positive("t_end", self.value("t_end"))
        reach = 100 if "t_end" in self.controls else 1
        options = _round_numbers(end / 1000, reach * end / 2)
        self._add("tau", _usual_step(end), lambda tau: steps("step τ", tau, _with(options, tau)))

    def _add(self, name: str, default: Any, make: Callable[[Any], Any] | None) -> None:
        """A single value is what the control opens on, or stays fixed if none is to be made."""
        key = self.keys[name] = f"solver {name}" if name in self.source.taken else name
        given = self._given.pop(name, None)
        whole_range = isinstance(given, tuple) and name == "rank"
        control = control_for(name, given, None if whole_range else default, LABELS.get(name, ""))
        if control is not None:
            self.controls[key] = control
            return
        value = _solver_value(name, default if given is None else given)
        if make is None:
            self.fixed[key] = value
            return
        self.controls[key] = make(value)
        self.open_ended |= {name} & {"tau", "rank"}

    def _inputs_of_a_panel(self) -> list[Any]:
        """The panel forgets its results when one of these, or what it uses, changes."""
        return [self.source.function, *self.fixed.values()]

    def __call__(self, /, **values: Any) -> Any:
        require_model(model := self.source.build(values))
        if isinstance(model, ReactionSystem) != self.is_process:
            raise TypeError("the function must return the same kind of model for all settings")
        options = {"t_end": self.value("t_end", values)} if self.is_process else {}
        options |= {name: self.value(key, values) for name, key in self.keys.items()}
        options["rank"] = None if options["rank"] == AUTO else options["rank"]
        if self.is_process:
            return follow(model, self.value("start", values), **options)
        return find_ground(model, **options)


def _with(options: Any, value: Any) -> list[Any]:
    return sorted({*options, value}, key=lambda option: math.inf if option == AUTO else option)


def _method_menu(method: str) -> Any:
    menu = choice("method", {METHOD_LABELS.get(name, name): name for name in METHODS})
    menu.value = method
    return menu


class Explorer(Panel):
    """What `slimlab.explore` returns."""

    def __init__(self, model: Any, keywords: Mapping[str, Any]) -> None:
        self._keywords, self._path = keywords, path_in(model)
        self._trouble: Exception | None = None  # with the file as it is now
        self._turn = threading.RLock()  # the watch on the file changes controls too
        self._ended = threading.Event()
        self._text = read_model(self._path) if self._path else model
        self._setup = setup = Setup(self._source_of(self._text), keywords)
        self._end = setup.value("t_end")  # as it was when the step was last set
        super().__init__(
            setup,
            explored.process if setup.is_process else explored.ground,
            setup.controls,
            {"time": slider("time shown, %", 100, 0, 100, 2)} if self._has_times() else {},
            moves=None if "moves" in setup.source.taken else keywords.get("moves"),
            remember=True,
        )
        if self._path:
            start_thread("slimlab file", self._watch)

    def _has_times(self) -> bool:
        return self._setup.is_process and "time" not in self._setup.controls

    def _source_of(self, model: Any) -> Source:
        if isinstance(model, str):
            return TextSource(model, self._keywords)
        if isinstance(model, ReactionSystem | Train):
            return FunctionSource(_constant(model), self._keywords)
        if callable(model):
            return FunctionSource(model, self._keywords)
        raise TypeError(
            "explore takes a function that returns a model, a model file or its text, "
            f"not a {type(model).__name__}"
        )

    def _watch(self) -> None:
        while not self._ended.wait(LOOK_EVERY):
            self._catch_up()

    def _catch_up(self) -> None:
        with self._turn:
            if self._read_again() and self._worker.job is not None:
                self._restart()
                if self._trouble is None and self._path:
                    self._footer.notify(f"{self._path.name} has changed, and was read again.")

    def _read_again(self) -> bool:
        """Whether the file has changed. The controls stay as they are while it has a mistake."""
        if self._path is None or self._closed:
            return False
        try:
            text = read_model(self._path)
        except (OSError, ValueError) as error:
            is_new, self._text, self._trouble = self._text is not None, None, error
            return is_new
        if text == self._text:
            return False
        self._text, self._trouble = text, None
        try:
            self._take_up(Setup(self._source_of(text), self._keywords))
        except (TypeError, ValueError) as error:
            error.add_note(f"Mend {self._path.name}, and save it.")
            self._trouble = error
        return True

    def _take_up(self, new: Setup) -> None:
        """A control stays where the reader has put it, unless the file has a new value for it."""
        old, defaults = self._setup, {}
        for name, control in new.controls.items():
            stated_as = "t_end" if name == "tau" else name
            is_same = old.source.stated.get(stated_as) == new.source.stated.get(stated_as)
            if name in old.controls and (is_same or control is old.controls[name]):
                new.controls[name] = old.controls[name]
                dispose(control, sparing=[old.controls[name]])
            else:
                defaults[name] = control.value
        self._setup, self._end = new, new.value("t_end")
        self._grid.replace(new.controls, defaults)
        dispose(*old.controls.values(), sparing=new.controls.values())

    def _start(self) -> None:
        self._catch_up()
        super()._start()

    def _after(self, move: Values) -> Values:
        """The step goes along with a new end time, unless the reader has chosen it."""
        setup = self._setup
        if "tau" not in setup.open_ended or (key := setup.keys["tau"]) in move:
            return move
        end = move.get("t_end", setup.value("t_end"))
        if (
            end == self._end
            or min(end, self._end) <= 0
            or setup.value(key) != _usual_step(self._end)
        ):
            return move
        return {**move, key: _usual_step(end)}

    def _is_for_the_solver(self, name: str) -> bool:
        return name != "t_end" and name in self._setup.keys.values()

    def _check_move(self, values: Values) -> None:
        self._grid.check(self._admitted(values))

    def _admitted(self, values: Values) -> dict[str, Any]:
        """Any step or rank can be set from code. Its slider then gets a stop for it."""
        values = dict(values)
        for name in self._setup.open_ended:
            if (key := self._setup.keys[name]) in values:
                control, values[key] = self.controls[key], _solver_value(name, values[key])
                if values[key] not in control.options:
                    with self._grid.quietly(), control.hold_sync():
                        before = control.value
                        control.options = _with(control.options, values[key])
                        control.value = before
        return values

    def set(self, **values: Any) -> Panel:
        """As `Panel.set`. The sliders `tau` and `rank` take any value.

        Parameters
        ----------
        **values
            By the names of the controls and views.
        """
        with self._turn:
            self._require_open()
            self._catch_up()
            self._check_move(values)
            values = self._admitted(self._after(values))
            self._end = values.get("t_end", self._setup.value("t_end"))
            return super().set(**values)

    def _follow(self, only_a_view: bool) -> None:
        with self._turn:
            self._grid.assign(self._admitted(self._after({})))
            self._end = self._setup.value("t_end")
            super()._follow(only_a_view)

    def _task(self, values: Values) -> Callable[[], Any]:
        return partial(_raise, self._trouble) if self._trouble else partial(self._setup, **values)

    def _key(self, values: Values) -> Hashable:
        return self._setup.source.text, as_key(self._trouble), super()._key(values)

    def _adviser(self) -> Adviser:
        keys = self._setup.keys
        solver = {name: self.controls[key] for name, key in keys.items() if key in self.controls}
        return Adviser(self.controls | solver, has_editor=bool(self._setup.source.text))

    def close(self) -> None:
        """As `Panel.close`, and end the watch on the model's file."""
        self._ended.set()
        with self._turn:
            super().close()


def _constant(value: Any) -> Callable[[], Any]:
    def the_model() -> Any:
        return value

    return the_model


def _raise(error: Exception) -> None:
    raise error
