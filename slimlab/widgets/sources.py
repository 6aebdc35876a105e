"""Where `explore` gets a model from: a function or a text, with controls for its values."""

import inspect
import numbers
import os
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..core.support import validation
from ..files.gallery import TITLES
from ..files.model import editing
from ..files.model.limits import MOST_BYTES
from ..files.model.toml_text import decode
from ..markov.processes.system import ReactionSystem
from .controls import choice, fine_step, slider
from .model_controls import MOST_SLIDERS, cells_slider, slider_around

# The keywords that `explore` itself takes.
OWN = "start", "t_end", "tau", "rank", "method", "accuracy", "moves"


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def control_for(name: str, given: Any, default: Any, label: str = "") -> Any:
    """The widget that a keyword of `explore` asks for; None if its value stays fixed."""
    if isinstance(given, widgets.Widget):
        return given
    if isinstance(given, list | range):
        if not given:
            raise ValueError(f"the menu for {name} is empty")
        labels = [getattr(option, "__name__", None) or str(option) for option in given]
        menu = choice(label or name, list(zip(labels, given, strict=True)))
        same = (k for k, x in enumerate(given) if x is default or (np.isscalar(x) and x == default))
        menu.index = next(same, 0) if np.ndim(default) == 0 else 0
        return menu
    if not isinstance(given, tuple):
        return None
    if len(given) not in (2, 3) or not all(map(_is_number, given)) or not given[0] < given[1]:
        raise ValueError(
            f"{name}={given!r} is no range; write (low, high) or (low, high, step) for a slider, "
            "a list for a menu, or ipywidgets.fixed(value) to pass the value as it is"
        )
    low, high, *step = (validation.finite(f"the range of {name}", number) for number in given)
    is_whole = all(isinstance(x, numbers.Integral) for x in given) and not isinstance(
        default, float
    )
    value = float(min(max(default, low), high) if _is_number(default) else (low + high) / 2)
    if not is_whole:
        return slider(label or name, value, low, high, *step or [fine_step(value, low, high)])
    whole = slider(label or name, value - (value - low) % (step or [1])[0], low, high)
    whole.step = int(validation.positive(f"the step of {name}", (step or [1])[0]))
    return whole


class Source:
    """`controls` and `fixed` together give the values for `build`."""

    def __init__(self) -> None:
        self.controls: dict[str, Any] = {}
        self.fixed: dict[str, Any] = {}
        self.taken: set[str] = set()  # the keywords that are the model's
        self.stated: dict[str, Any] = {}  # the values in a text
        self.text = ""
        self.function: Any = None

    def _add(self, name: str, given: Any, default: Any, label: str = "") -> None:
        if (control := control_for(name, given, default, label)) is not None:
            self.controls[name] = control
        else:
            self.fixed[name] = given.value if isinstance(given, widgets.fixed) else given

    def build(self, values: Mapping[str, Any]) -> Any:
        raise NotImplementedError

    def _values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self.fixed | {name: values[name] for name in self.controls}


def _refuse_unknown(keywords: Mapping[str, Any], known: list[str], owner: str) -> None:
    for name in keywords:
        if name not in (*known, *OWN):
            hint = validation.suggestion(name, list(dict.fromkeys([*known, *OWN])))
            raise TypeError(f"{name!r} is no keyword of explore, and no {owner}; {hint}")


class FunctionSource(Source):
    def __init__(self, function: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__()
        self.function, self._name = function, getattr(function, "__name__", "the function")
        every = inspect.signature(function).parameters.values()
        named = {
            p.name: p.default for p in every if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
        if not any(p.kind is p.VAR_KEYWORD for p in every):
            _refuse_unknown(keywords, list(named), f"argument of {self._name}")
        for name, default in named.items():
            if default is inspect.Parameter.empty and name not in keywords:
                raise TypeError(
                    f"{self._name} has no default for {name!r}; give explore a range, as in "
                    f"{name}=(2, 10), or one value"
                )
        for name, given in keywords.items():
            if name in named or name not in OWN:
                self.taken.add(name)
                is_a_state = name == "start" and isinstance(given, list | tuple)
                self._add(name, widgets.fixed(given) if is_a_state else given, named.get(name))

    def build(self, values: Mapping[str, Any]) -> Any:
        call = ", ".join(f"{name}={values[name]!r:.30}" for name in self.controls)
        return called(self.function, f"{self._name}({call})", **self._values(values))


def called(function: Callable[..., Any], call: str, /, *arguments: Any, **keywords: Any) -> Any:
    """An error gets a note on where it came from, because a panel shows no traceback."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        code = getattr(function, "__code__", None)
        own = (n for frame, n in traceback.walk_tb(error.__traceback__) if frame.f_code is code)
        line = None if "slimlab." in str(getattr(function, "__module__", "")) else next(own, None)
        error.add_note(f"This came from {call}{f', in line {line}' if line else ''}.")
        raise


class TextSource(Source):
    """A rate that is called like another control has the key "rate NAME"."""

    def __init__(self, text: str, keywords: Mapping[str, Any]) -> None:
        super().__init__()
        has_species = editing.names_species(text)
        self._sizes = keywords.get("sizes") if has_species else None
        system = ReactionSystem.from_text(text, sizes=self._sizes)
        self.text, self._system = text, system
        own = ["sizes"] * has_species
        self._rates = {f"rate {k}" if k in ("d", *own, *OWN) else k: k for k in system.rates}
        self.stated = {} if editing.has_sizes(text) else {"d": len(system.sizes)}
        self.stated |= {key: float(system.rates[name]) for key, name in self._rates.items()}
        _refuse_unknown(keywords, [*self.stated, *own], "named rate of the model")
        self.taken = keywords.keys() & {*self.stated, *own}
        for count, (key, value) in enumerate(self.stated.items()):
            label = self._rates.get(key, "cells d")
            if key in keywords:
                given = keywords[key]
                if key == "d" and system.width > 1 and isinstance(given, tuple) and len(given) == 2:
                    given = (*given, system.width)  # whole columns
                self._add(key, given, value, label)
            elif key == "d":
                self.controls[key] = cells_slider(system, 3 if system.cyclic else 2)
            elif count <= MOST_SLIDERS:
                self.controls[key] = slider_around(label, value)
        self.stated["t_end"] = editing.end_time(text)

    def build(self, values: Mapping[str, Any]) -> ReactionSystem:
        rates, text, start = self._values(values), self.text, self._system.start
        cells = rates.pop("d", len(self._system.sizes))
        if cells != len(self._system.sizes):
            start = start and editing.resized_start(text, start, validation.integer("d", cells, 1))
            text = editing.with_values(text, cells=cells, start=start)
        rates = {self._rates[key]: value for key, value in rates.items()}
        return ReactionSystem.from_text(text, rates=rates, sizes=self._sizes)


def path_in(model: Any) -> Path | None:
    """None if it is a model's text, or no string at all."""
    if isinstance(model, str) and not os.path.isfile(model):
        if model in TITLES:
            raise ValueError(f"for a model that comes with slimlab, give sl.model_text({model!r})")
        if not model.strip() or "\n" in model or ("=" in model and not model.endswith(".toml")):
            return None
    return Path(model).absolute() if isinstance(model, str | os.PathLike) else None


def read_model(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            return decode(file.read(MOST_BYTES + 1))
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no model file {path.name!r} in {path.parent}") from None
