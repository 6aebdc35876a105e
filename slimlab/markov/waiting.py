"""What the user is told when large cells make a solver slow."""

import warnings
from collections.abc import Sequence

from ..core.results import levels_to_the_user
from ..core.support.interruption import watcher
from ..core.support.validation import TooLarge, largest_cell

WIDE_CELL = 100  # states; beyond it a train may need hours
LARGEST_CELL = 4096  # for a train, whose work grows with the cube of it
LONG, MOST_SECONDS = 60.0, 3600.0  # the first is announced, and the second refused


def advice_on_size(sizes: Sequence[int]) -> str:
    return f"{largest_cell(sizes)}. Use fewer molecules or species, or gillespie()"


def require_cells_for_a_train(sizes: Sequence[int]) -> None:
    if max(sizes) > LARGEST_CELL:
        raise TooLarge(
            f"the states are too many to list, and the limit for a train is {LARGEST_CELL:,} "
            f"states a cell, but {advice_on_size(sizes)}"
        )


def announce_a_wait(seconds: float, sizes: Sequence[int]) -> bool:
    """Whether it did. A panel shows its own progress, and can be stopped."""
    if seconds <= LONG or watcher.get() is not None:
        return False
    message = f"This may take {seconds / 60:.0f} min or more: {advice_on_size(sizes)}."
    warnings.warn(message, stacklevel=levels_to_the_user())
    return True
