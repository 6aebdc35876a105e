"""Splitting on cells of two states, joined in small groups.

On such cells the calls of a truncation cost more than its arithmetic. Groups need fewer of them,
as the bonds inside a group are cut only when a state is recorded.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ...core.trains.train import unchecked
from ..structure.local_terms import Entries, LocalTerms, Term
from ..structure.rates import Rates
from .splitting import Gates, Splitting
from .stepper import State, Summary
from .truncation import Cutter, Ranks

GROUP_CELLS = 3, 2  # on a chain, and on a ring, where a group travels with the window
RING_ORDER = 2.0
LEAST_CELLS = 8
LAST_CUTOFF = 0.5  # of that of a step; no comparison measures what this drops


def in_groups(stepper: Splitting) -> Splitting:
    """The same on groups, where that is quicker. It cannot keep to a given rank."""
    terms = stepper.gates.terms
    if stepper.gates.overlapping and max(terms.sizes) == 2 and len(terms.sizes) >= LEAST_CELLS:
        return GroupedSplitting(terms, stepper.rates)
    return stepper


class GroupedSplitting(Splitting):
    """A state has a core for each group, and a window holds two groups."""

    def __init__(self, terms: LocalTerms, rates: Rates) -> None:
        count, on_ring = GROUP_CELLS[terms.cyclic], terms.cyclic
        self._groups = [terms.sizes[k : k + count] for k in range(0, len(terms.sizes), count)]
        super().__init__(Gates(_joined(terms, count), 2, int(on_ring), overlapping=True), rates)
        self.order = RING_ORDER if on_ring else self.order
        self._sources, self._targets = _to_marginals(self._groups)

    def encode(self, p: TT) -> State:
        cores, joined = map(bk.to_numpy, p.cores), []
        for sizes in self._groups:
            core = next(cores)
            for _ in sizes[1:]:
                core = np.tensordot(core, next(cores), 1)
            joined.append(bk.asarray(core.reshape(len(core), math.prod(sizes), -1)))
        return super().encode(unchecked(TT, joined))

    def decode(self, state: State, ranks: Ranks | None = None) -> TT:
        cutter, cores, rest = None, [], np.ones((1, 1))
        if ranks is not None and ranks.cutoff is not None:
            most = 2 ** max(GROUP_CELLS) * ranks.most  # so only the cutoff binds
            ranks = replace(ranks, most=most, cutoff=LAST_CUTOFF * ranks.cutoff)
            cutter = Cutter(ranks, sum(map(len, self._groups)))
        way = -1 if state.mirrored else 1
        for sizes, core in zip(self._groups[::way], state.cores, strict=True):
            legs = core.reshape(len(core), *sizes, -1)
            legs = legs.transpose(0, *range(1, len(sizes) + 1)[::way], -1)
            rest, sizes = rest.dot(legs.reshape(len(core), -1)), sizes[::way]
            for cell, n in enumerate(sizes):
                rows = rest.reshape(len(rest) * n, -1)
                core, rest = (
                    cutter.cut(rows, n, sizes[cell + 1 :], None) if cutter else _uncut(rows, n)
                )
                cores.append(core)
        cores[-1] = cores[-1] @ rest
        return super().decode(state._replace(cores=cores))

    def summary(self, state: State) -> Summary:
        joint, total = super().summary(state)
        return Summary(np.bincount(self._targets, joint[self._sources]).astype(float), total)


def _uncut(rows: Floats, n: int) -> tuple[Floats, Floats]:
    """As a cut that drops nothing: the identity goes to the shorter side."""
    core, rest = (
        (np.eye(len(rows)), rows) if len(rows) < rows.shape[1] else (rows, np.eye(rows.shape[1]))
    )
    return core.reshape(-1, n, len(rest)), rest


def _to_marginals(groups: list[tuple[int, ...]]) -> tuple[Array, Array]:
    """Which entries of the groups' distributions add to which entries of the cells' marginals."""
    sources, targets, source, target = [], [], 0, 0
    for sizes in groups:
        joint = np.arange(math.prod(sizes))
        for n, own in zip(sizes, np.unravel_index(joint, sizes), strict=True):
            sources.append(source + joint)
            targets.append(target + own)
            target += n
        source += len(joint)
    return np.concatenate(sources), np.concatenate(targets)


def _joined(terms: LocalTerms, count: int) -> LocalTerms:
    """The same terms on groups of `count` cells. The last group may have fewer."""
    groups = [range(len(terms.sizes))[k : k + count] for k in range(0, len(terms.sizes), count)]
    made: dict[object, Entries] = {}
    joined = []
    for term in terms.terms:
        touched = list(dict.fromkeys(cell // count for cell in terms.cells(term)))
        sizes = tuple(terms.sizes[cell] for group in touched for cell in groups[group])
        own = range(term.start % count, term.start % count + term.width)
        if (key := (id(term.entries), own, sizes)) not in made:
            made[key] = term.entries.spread(own, sizes)
        joined.append(Term(touched[0], len(touched), made[key]))
    return LocalTerms(tuple(math.prod(terms.sizes[k] for k in group) for group in groups), joined)
