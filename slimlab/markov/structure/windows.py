"""A window of adjacent cells that passes along a train, and the terms that it holds.

A ring is passed as a chain on which its first few cells, the *carried* ones, come again at the end.
They travel with the window and come out at the far end, and the pass back returns them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.support.backend import Array, Floats
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import Cores, mirror
from .local_terms import Entries, LocalTerms, Term

Share = Callable[[Term, int], float]  # of a term, in the window that starts at a given cell


@dataclass(frozen=True, eq=False)
class Window:
    sizes: tuple[int, ...]
    entries: Entries

    @property
    def mirrored_states(self) -> Array:
        """The window's states in the order that the mirrored train has them in."""
        return np.arange(np.prod(self.sizes)).reshape(self.sizes).T.ravel()


class Cover:
    """All windows of one width. Equal ones are one object."""

    def __init__(self, terms: LocalTerms, width: int, carried: int) -> None:
        self.width, self.carried, self.sizes = width, carried, terms.sizes + terms.sizes[:carried]
        self.starts = range(len(self.sizes) - width + 1)
        self.terms_at: list[list[Term]] = [[] for _ in self.sizes]
        for term in terms.terms:
            self.terms_at[term.start].append(term)
            if term.start + term.width <= carried:
                again = term.start + len(terms.sizes)
                self.terms_at[again].append(term._replace(start=again))
        self._made: dict[object, Window] = {}

    def windows(self, share: Share | None = None) -> list[Window]:
        return [self.part(start, self.width, share) for start in self.starts]

    def part(self, start: int, count: int, share: Share | None = None) -> Window:
        """These `count` cells, with the terms that lie within them."""
        sizes = self.sizes[start : start + count]
        parts = [
            (term.entries, tuple([offset + k for k in term.offsets]), weight)
            for offset in range(count)
            for term in self.terms_at[start + offset]
            if offset + term.width <= count and (weight := share(term, start) if share else 1)
        ]
        key = (sizes, *((id(entries), *rest) for entries, *rest in parts))
        if key not in self._made:
            spread = (entries.spread(own, sizes, weight) for entries, own, weight in parts)
            self._made[key] = Window(sizes, Entries.joined(spread))
        return self._made[key]

    def even_share(self, term: Term, start: int) -> float:
        first, last = max(term.start + term.width - self.width, 0), min(term.start, self.starts[-1])
        twice = term.start % (len(self.sizes) - self.carried) + term.width <= self.carried
        return 1 / (last - first + 1) / (1 + twice)


class Factors(NamedTuple):
    """A gate on two large cells: the sum over k of first[k] (x) second[k]."""

    first: Floats  # k m' m, each transposed; or k m, their diagonals
    second: Floats

    def apply(self, left: Floats, right: Floats) -> tuple[Floats, ...]:
        """Each factor on the last leg of its cell's matrix."""
        return tuple(
            matrix @ factors if factors.ndim == 3 else matrix * factors[:, None]
            for matrix, factors in zip((left, right), self, strict=True)
        )


class Pass(NamedTuple):
    gates: Sequence[Any]  # for each window: Factors, or a matrix
    width: int
    carried: int = 0
    undo: Floats | None = None  # on the carried cells, which the first and the last gate both hold
    first: Floats | None = None  # on the first cell, before the gates
    last: Floats | None = None  # on the last cell, after them


def pass_along(cores: Cores, plan: Pass, cutter: Any) -> Cores:
    """Apply the gates from left to right, and mirror the train for the way back.

    The window has the legs (bond, carried cells, its own cells, bond). After each gate,
    the cutter splits off its first cell.
    """
    checkpoint()
    count, gates, reach = len(cores), plan.gates, max(plan.width, 2)
    sizes = tuple(core.shape[1] for core in (*cores, *cores[: plan.carried]))
    window = (cores[0] if plan.first is None else plan.first @ cores[0])[:, None]
    taken, total, done = 1, len(sizes), []
    for cell, n in enumerate(sizes[:-1]):
        gate = gates[cell] if cell < len(gates) else None
        if isinstance(gate, Factors):
            core, rest = cutter.cut_product(window[:, 0], cores[cell + 1], gate)
            window = rest[:, None]
            done.append(core)
            continue
        while taken < cell + reach and taken < total:
            a, carried, own, b = window.shape
            if taken < count:
                window = np.dot(window.reshape(-1, b), cores[taken].reshape(b, -1))
                window = window.reshape(a, carried, own * sizes[taken], -1)
            else:
                window = window.reshape(a, sizes[taken], -1, own).transpose(0, 2, 3, 1)
                window = window.reshape(a, -1, own * sizes[taken], 1)
            taken += 1
        if gate is not None:
            window = gate @ window
        a, carried, _, b = window.shape
        if cell < plan.carried:
            window = window.reshape(a, carried * n, -1)
            if cell == plan.carried - 1 and plan.undo is not None:
                window = plan.undo @ window
            window = window.reshape(a, carried * n, -1, b)
            continue
        if carried > 1:
            window = window.reshape(a, carried, n, -1).transpose(0, 2, 1, 3)
        behind = sizes[max(taken - count, 0) : plan.carried] + sizes[cell + 1 : taken]
        known = cores[cell + 1] if reach == 2 and not plan.carried else None
        core, rest = cutter.cut(window.reshape(a * n, -1), n, behind, known)
        window = rest.reshape(len(rest), carried, -1, b)
        done.append(core)
    last = window.reshape(len(window), -1, 1)
    alone = gates[0] if count == 1 and gates else plan.last
    return mirror([*done, last if alone is None else alone @ last])
