"""Buttons that set some of a panel's controls, such as the move that a prediction asks for."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .controls import button

Values = Mapping[str, Any]  # by the names of the controls
Moves = Mapping[str, Values]  # by the labels of their buttons


def move_buttons(
    moves: Moves | None, check: Callable[[Values], None], press: Callable[[Values], None]
) -> list[Any]:
    """`check` raises for values that the controls cannot take, before any button is made."""
    moves = {} if moves is None else moves
    if not isinstance(moves, Mapping) or not all(
        isinstance(label, str) and isinstance(values, Mapping) for label, values in moves.items()
    ):
        raise TypeError('moves must map labels to values, as in {"Double d": {"d": 40}}')
    for values in moves.values():
        check(values)
    return [
        button(label, partial(press, values)).add_class("slimlab-move")
        for label, values in moves.items()
    ]
