"""Advice as a value: a sentence for programs, which also tells a panel which control to move."""

from enum import Enum


class Move(Enum):
    """An argument of a solver or a model, and whether to raise (+1) or to lower (-1) it."""

    DEFAULT_METHOD = "method", 0
    HIGHER_RANK = "rank", +1
    SHORTER_STEP = "tau", -1
    LESS_ACCURACY = "accuracy", +1
    LOOSER_TOL = "tol", +1
    MORE_SWEEPS = "max_sweeps", +1
    EARLIER_END = "t_end", -1
    MORE_STATES = "n", +1

    def __init__(self, argument: str, direction: int) -> None:
        self.argument, self.direction = argument, direction


class Remedy(str):
    """The text of a check's remedy or of a remark, with the `moves` that it advises.

    `cause` is what is worth saying to a reader who has controls and no arguments.
    """

    moves: tuple[Move, ...]
    cause: str

    def __new__(cls, text: str, *moves: Move, cause: str = "") -> "Remedy":
        remedy = super().__new__(cls, text)
        remedy.moves, remedy.cause = moves, cause
        return remedy


FOR_RESIDUAL = Remedy(
    "Raise rank (or give none, to have it found), or loosen tol.", Move.HIGHER_RANK, Move.LOOSER_TOL
)
FOR_EIGENVALUE = Remedy(
    "Raise rank (or give none, to have it found) or max_sweeps, or loosen tol.",
    *(Move.HIGHER_RANK, Move.MORE_SWEEPS, Move.LOOSER_TOL),
)
