"""Live panels for notebooks, their controls, and the course's exercises."""

from ..course.exercises import check
from ..course.pieces.workbench import Workbench
from .controls import choice, log_slider, slider, spins, steps, switch
from .model_panel import ModelPanel
from .panel import Panel
from .verdicts import agreement

__all__ = [
    "ModelPanel",
    "Panel",
    "Workbench",
    "agreement",
    "check",
    "choice",
    "log_slider",
    "slider",
    "spins",
    "steps",
    "switch",
]
