"""How large a model file may be. benchmarks/model_files.py times files at these limits."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...processes.reactions import Reaction

MOST_BYTES = 1_000_000
MOST_CELLS = 100_000
MOST_REACTIONS = 2_000
MOST_PLACED = 2_000_000  # reactions times cells
MOST_STATES = {1: 4096, 2: 128, 3: 16}  # a cell, by the number of cells of the widest reaction
MOST_STATES_IN_ALL = 40_000  # so small a system is solved as a whole, whatever its reactions
MOST_TABLES = 20_000  # of rates: one for each direction of a reaction, and each place if it uses i
MOST_RATES = 2**24  # in all tables together: 128 MiB
MOST_OPERATIONS = 10**8  # of all formulas in all their states and places
TOKEN_COST = 400  # reading one number, name or sign of a formula takes as long as this many of them
MOST_GENERATOR_ENTRIES = 2**26  # 512 MiB
PLAIN_STATES = 64  # files of plain rules on up to this many states are never held to the last limit


def require_states(states: int, cells: int, width: int) -> None:
    if states > MOST_STATES[width] and (cells > width or states**cells > MOST_STATES_IN_ALL):
        raise ValueError(
            f"too many states: {states:,}, and with a reaction on {width} cells the limit is "
            f"{MOST_STATES[width]}"
        )


class Budget:
    """Counts the work of reading before it is done, so that a refusal is quick."""

    def __init__(self) -> None:
        self.tables = self.rates = self.operations = 0

    def spend(self, *, tables: int = 0, rates: int = 0, operations: int = 0) -> None:
        self.tables += tables
        self.rates += rates
        self.operations += operations
        for spent, limit, what in (
            (self.tables, MOST_TABLES, "tables of rates (a formula with i needs one a place)"),
            (self.rates, MOST_RATES, "rates (one for each state of a reaction's cells)"),
            (self.operations, MOST_OPERATIONS, "operations to work out the formulas"),
        ):
            if spent > limit:
                raise ValueError(
                    f"the model needs more than the limit of {limit:,} {what}; "
                    "use fewer cells, states or reactions, or shorter formulas"
                )


def require_small_generator(reactions: Sequence[Reaction], states: int, cells: int) -> None:
    """Estimate the generator's blocks: one for all plain places, and one for each other place."""
    entries = 0
    for width in MOST_STATES:
        everywhere, local = 0, Counter[int]()
        for reaction in (reaction for reaction in reactions if len(reaction.change) == width):
            terms = 2 * _rank(np.asarray(reaction.propensity))  # gains and losses
            if reaction.at is None:
                everywhere += terms
            else:
                local.update({cell % cells: terms for cell in reaction.at})
        for extra in (0, *local.values()):
            terms = everywhere + extra
            entries += states**2 * {1: 1, 2: 2 * terms, 3: terms**2}[width]
    if entries > MOST_GENERATOR_ENTRIES:
        raise ValueError(
            f"the generator would hold about {entries:.0e} numbers, and the limit is "
            f"{MOST_GENERATOR_ENTRIES:,}; use fewer states or reactions, or fewer places with "
            "rates of their own"
        )


def _rank(rates: np.ndarray) -> int:
    """How many products of one-cell factors a table of rates takes."""
    if rates.ndim == 1 or np.count_nonzero(rates) <= 1:
        return 1
    cuts = (rates.reshape(len(rates) ** before, -1) for before in range(1, rates.ndim))
    return max(int(np.linalg.matrix_rank(matrix)) for matrix in cuts)
