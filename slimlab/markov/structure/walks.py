"""The possible jumps of a process without their rates, and random walks along them."""

import math
import random
from collections.abc import Sequence

import numpy as np

from ...core.support.backend import Array
from .local_terms import Entries, LocalTerms, Term

WALK = 10  # random jumps for each state of each cell, to get near a closed class


def jumps_only(terms: LocalTerms) -> LocalTerms:
    """Each jump once, sorted by the state that it leaves."""
    made: dict[int, Entries] = {}
    for term in terms.terms:
        if id(term.entries) not in made:
            size = math.prod(terms.sizes[cell] for cell in terms.cells(term))
            matrix = term.entries.sparse(size).tocsc().tocoo()
            keep = (matrix.row != matrix.col) & (matrix.data > 0)
            rows, cols = matrix.row[keep].astype(int), matrix.col[keep].astype(int)
            made[id(term.entries)] = Entries(rows, cols, np.ones(len(rows)))
    return LocalTerms(terms.sizes, [t._replace(entries=made[id(t.entries)]) for t in terms.terms])


def is_stuck(jumps: LocalTerms, state: Sequence[int]) -> bool:
    return not any(len(_targets(jumps, term, state)) for term in jumps.terms)


def _targets(jumps: LocalTerms, term: Term, state: Sequence[int]) -> Array:
    index = 0
    for cell in jumps.cells(term):
        index = index * jumps.sizes[cell] + state[cell]
    first, end = term.entries.cols.searchsorted((index, index + 1))
    return term.entries.rows[first:end]


def walk(jumps: LocalTerms, start: Sequence[int], seed: int = 0) -> list[int]:
    state, chance = list(start), random.Random(seed)
    for _ in range(WALK * sum(jumps.sizes)):
        for cell, entry in one_jump(jumps, state, chance).items():
            state[cell] = entry
    return state


def one_jump(jumps: LocalTerms, state: Sequence[int], chance: random.Random) -> dict[int, int]:
    """The new states of some cells after a jump at a random place; empty if there is none."""
    term, changed = chance.choice(jumps.terms), {}
    if targets := _targets(jumps, term, state).tolist():
        index = chance.choice(targets)
        for cell in reversed(jumps.cells(term)):
            index, changed[cell] = divmod(index, jumps.sizes[cell])
    return changed
