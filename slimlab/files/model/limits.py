"""How large a model file may be. benchmarks/model_files.py times files at these limits."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...markov.policy import NETWORK_CELLS
from ...markov.processes.reactions import Reaction

MOST_BYTES = 1_000_000
MOST_CELLS = 100_000
MOST_SPECIES = 1_000
MOST_IN_A_REACTION = 30  # species that it changes or reads; NumPy's arrays have only so many axes
MOST_REACTIONS = 2_000
MOST_PLACED = 2_000_000  # reactions times cells
FEW_CELLS = NETWORK_CELLS  # solved on a list of their states, without the generator's blocks
MOST_STATES_OF_FEW = 65_536  # a cell
MOST_STATES = {1: 4096, 2: 128, 3: 16}  # a cell among more, by the width of its widest reaction
MOST_TABLES = 20_000  # of rates: one for each direction of a reaction, and each place if it uses i
MOST_RATES = 2**24  # in all tables together: 128 MiB
MOST_OPERATIONS = 10**8  # of all formulas in all their states and places
TOKEN_COST = 400  # reading one number, name or sign of a formula takes as long as this many of them
MOST_GENERATOR_ENTRIES = 2**26  # 512 MiB
PLAIN_STATES = 64  # files of plain rules on up to this many states are never held to the last limit


def require_cells(count: int) -> None:
    if not 1 <= count <= MOST_CELLS:
        raise ValueError(f"cells must be between 1 and the limit of {MOST_CELLS:,}, not {count}")


def require_states(sizes: Sequence[int], width: int = 1, among: Iterable[int] = ()) -> None:
    """Of the cells `among`, or else of all, for a reaction on `width` cells."""
    few = len(sizes) <= FEW_CELLS
    limit = MOST_STATES_OF_FEW if few else MOST_STATES[width]
    cell = max(among or range(len(sizes)), key=sizes.__getitem__)
    if sizes[cell] <= limit:
        return
    reason = f"with a reaction on {width} cells " if width > 1 else ""
    other_way = f", or at most {FEW_CELLS} cells, which may have {MOST_STATES_OF_FEW:,} each"
    raise ValueError(
        f"too many states: cell {cell} has {sizes[cell]:,}, and {reason}the limit is {limit:,}; "
        f"use fewer states{'' if few else other_way}"
    )


class Budget:
    """Counts the work of reading before it is done, so that a refusal is quick."""

    def __init__(self) -> None:
        self.tables = self.rates = self.operations = 0

    def spend(self, *, tables: int = 0, rates: int = 0, operations: int = 0, on: str = "") -> None:
        """`on` describes the cells that it is spent on."""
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
                    f"the model needs more than the limit of {limit:,} {what}{on}; "
                    "use fewer cells, states or reactions, or shorter formulas"
                )


def require_small_generator(reactions: Sequence[Reaction], sizes: tuple[int, ...]) -> None:
    """Estimate the generator's blocks. Places with the same sizes and reactions share theirs."""
    if len(sizes) <= FEW_CELLS:
        return
    terms = [2 * _rank(np.asarray(each.propensity)) for each in reactions]  # gains and losses
    entries, wrapped = 0, sizes + sizes[:2]
    for width in MOST_STATES:
        everywhere, local = 0, defaultdict[int, list[int]](list)
        for index, reaction in enumerate(reactions):
            if len(reaction.change) == width:
                everywhere += terms[index] if reaction.at is None else 0
                for cell in reaction.at or ():
                    local[cell % len(sizes)].append(index)
        blocks = {(wrapped[k : k + width], tuple(local.get(k, ()))) for k in range(len(sizes))}
        for shape, own in blocks:
            rank = everywhere + sum(terms[index] for index in own)
            squares = [size**2 for size in shape]
            entries += {1: squares[0], 2: rank * sum(squares), 3: rank**2 * max(squares)}[width]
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
    cuts = (rates.reshape(math.prod(rates.shape[:k]), -1) for k in range(1, rates.ndim))
    return max(int(np.linalg.matrix_rank(matrix)) for matrix in cuts)
