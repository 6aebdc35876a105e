"""What to try when a check of a master equation's solver fails."""

from ..core.results import Move, Remedy


def because(cause: str, advice: str, *moves: Move) -> Remedy:
    return Remedy(f"{cause}; {advice}.", *moves, cause=f"{cause}.")


def cell_is_full(finding: str) -> Remedy:
    text = f"{finding} If that is not meant, give the cells more states."
    return Remedy(text, Move.MORE_STATES, cause=finding)


RAISE_RANK = Remedy("Raise the rank, or give none.", Move.HIGHER_RANK)
RAISE_RANK_FOR_STEPS = because("Shorter steps did not help", "raise the rank", Move.HIGHER_RANK)
FOR_STATIONARY = Remedy(
    "Raise rank, or loosen tol; near a phase transition, check with gillespie().",
    *(Move.HIGHER_RANK, Move.LOOSER_TOL),
)
FOR_GIVEN_STEPS = Remedy(
    "Use the default method, or a higher rank and a shorter tau.",
    *(Move.DEFAULT_METHOD, Move.HIGHER_RANK, Move.SHORTER_STEP),
)
FOR_JOINT_ERROR_OF_GIVEN_STEPS = Remedy(
    "Use the default method, or a shorter tau.", Move.DEFAULT_METHOD, Move.SHORTER_STEP
)
_BEYOND_REACH = "Questions that span many cells need more than the solver can hold."
FOR_JOINT_ERROR = Remedy(
    f"{_BEYOND_REACH} If you need only single cells, give a rank; else check with gillespie().",
    Move.LESS_ACCURACY,
    cause=_BEYOND_REACH,
)
_TOO_RARE = "The watched quantity is too small for the solver to resolve, or it is zero."
FOR_WATCHED = Remedy(
    f"{_TOO_RARE} Watch a likelier event, or ask for less accuracy; if you gave a rank, raise it.",
    *(Move.HIGHER_RANK, Move.LESS_ACCURACY),
    cause=_TOO_RARE,
)
FOR_NOT_FINITE = because(
    "The watched quantity is infinite or NaN",
    "if it is a logarithm or a ratio, watch the probabilities in it",
)
FOR_TWO_SIDED = because(
    "The ranks grow too high",
    "give a higher rank, ask for less accuracy, or simulate with gillespie()",
    *(Move.HIGHER_RANK, Move.LESS_ACCURACY),
)
FOR_TWO_SIDED_MODE = because(
    "The ranks grow too high",
    "give a higher rank, or loosen tol",
    Move.HIGHER_RANK,
    Move.LOOSER_TOL,
)
FOR_LONG_WAIT = because(
    "The event is so rare, if it comes at all, that its rate is lost in rounding",
    "solve for fewer cells or a likelier event, and extrapolate",
)
FOR_TRAP = because(
    "The process may enter states that it hardly ever leaves, and they may add much to the mean",
    "solve for fewer cells, or add those states to the event",
)
FOR_START = because(
    "The start came from a solver, and has this error already",
    "compute it with the accuracy that you need here",
)
FOR_WATCHED_START = because(
    "The watched quantity may hang on the noise that an earlier solver left in the start",
    "give that solver the same watch, or make one run of the two",
)
STILL_MOVING = because("The process is still on the move", "use evolve() to follow it")
SEVERAL_STATES = because(
    "The system has several stationary states, or one that takes too long to leave",
    "give the start that you mean, as start=",
)
