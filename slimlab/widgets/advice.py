"""A solver's remedies as advice that this panel's controls can follow."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..core.results import Move, Remedy
from .controls import label_of
from .ranges import can_move

WORDING = {
    Move.HIGHER_RANK: "a higher",
    Move.SHORTER_STEP: "a shorter",
    Move.LESS_ACCURACY: "a larger number for",
    Move.MORE_SWEEPS: "more",
}
PLAIN_WORDING = {+1: "a larger", -1: "a smaller"}
DEFAULT_METHOD = "auto"


def joined(words: Iterable[str], conjunction: str) -> str:
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def cause_of(remedy: str) -> str:
    """Nothing is known of a plain string, so all of it is shown."""
    return remedy.cause if isinstance(remedy, Remedy) else remedy


class Adviser:
    """Knows a control by its key, which is the name of the argument that it sets."""

    def __init__(self, controls: Mapping[str, Any], has_editor: bool = False) -> None:
        self._controls, self._has_editor = controls, has_editor

    def advice(self, remedies: Iterable[str]) -> str:
        """Such as "a higher “rank” or a shorter “step τ”"; empty if no control can help."""
        advised = {move for each in remedies if isinstance(each, Remedy) for move in each.moves}
        ways = [way for move in Move if move in advised and (way := self._way(move))]
        return joined(ways, "or") if ways else ""

    def remark(self, remark: str) -> str:
        advice = self.advice([remark])
        return cause_of(remark) + (f" If that is not meant, try {advice}." if advice else "")

    def _way(self, move: Move) -> str:
        if (control := self._controls.get(move.argument)) is None:
            in_the_text = move is Move.MORE_STATES and self._has_editor
            return "more states in the model's text" if in_the_text else ""
        label = f"“{label_of(move.argument, control)}”"
        if move is Move.DEFAULT_METHOD:
            options = getattr(control, "_options_values", ())
            if DEFAULT_METHOD not in options or control.value == DEFAULT_METHOD:
                return ""
            return f"“{control._options_labels[options.index(DEFAULT_METHOD)]}” as the {label}"
        if not can_move(control, move.direction):
            return ""
        return f"{WORDING.get(move) or PLAIN_WORDING[move.direction]} {label}"
