"""Live panels for notebooks, their controls, and the course's exercises."""

from importlib import import_module
from typing import Any

from .controls import choice, log_slider, slider, spins, steps, switch
from .model_panel import ModelPanel
from .panel import Panel
from .simulation_check import simulation_agreement
from .status import agreement

__all__ = [
    "ModelPanel",
    "Panel",
    "Workbench",
    "agreement",
    "check",
    "choice",
    "log_slider",
    "simulation_agreement",
    "slider",
    "spins",
    "steps",
    "switch",
]

# The course builds on this package, so these are imported only when they are asked for.
_IN_THE_COURSE = {"check": "exercises", "Workbench": "pieces.workbench"}


def __getattr__(name: str) -> Any:
    if name in _IN_THE_COURSE:
        return getattr(import_module(f"slimlab.course.{_IN_THE_COURSE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
