"""For each cell, the basis in which a symmetric operator is most nearly diagonal.

It follows from the operator alone, so a search that starts from its states does not depend on the
basis in which the operator was typed.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..core.support import backend as bk
from ..core.support.backend import ROUNDING, Floats
from ..core.support.interruption import checkpoint
from ..core.trains.core_ops import absorb, columns, map_shared, split_scale
from ..core.trains.tensor_train import TTOperator

MIXTURES = 3  # of a cell's couplings, whose eigenvectors are tried
TIE_BREAK = 1e-10  # the weight of the cell's own term, for states that no coupling tells apart


def natural_bases(H: TTOperator) -> list[Floats]:
    """The vectors are columns, in rising order of the energy that the cell has by itself."""
    random = np.random.default_rng(0)
    return [_most_diagonal(own, couplings, random) for own, couplings in _terms_by_cell(H)]


def _most_diagonal(own: Floats, couplings: Floats, random: np.random.Generator) -> Floats:
    """Matrices that commute have the eigenvectors of a random mixture of them in common."""
    mixtures = np.tensordot(random.standard_normal((MIXTURES, len(couplings))), couplings, 1)
    trials = [own, own + mixtures[0], *(m + TIE_BREAK * own for m in (couplings[0], *mixtures))]
    best, most = own, -1.0
    for trial in trials:
        checkpoint()
        basis = np.linalg.eigh(trial)[1]
        levels, coupled = (((terms @ basis) * basis).sum(axis=-2) for terms in (own, couplings))
        if (weight := (levels**2).sum() + (coupled**2).sum()) > most:
            best, most = basis[:, np.argsort(levels)], weight
    return best


def _terms_by_cell(H: TTOperator) -> Iterator[tuple[Floats, Floats]]:
    """H is own (x) I plus a sum of coupling (x) an orthonormal operator on all the other cells.

    The strongest coupling comes first. Only the symmetric parts without their traces are given, as
    nothing else tells two real states of the cell apart.
    """
    cores = map_shared(bk.to_numpy, H.cores)
    after = _sides([core.transpose(3, 1, 2, 0) for core in cores[::-1]])[::-1]
    for left, core, right in zip(_sides(cores), cores, after, strict=True):
        n = core.shape[1]
        terms = (absorb(left, core) @ right.T).transpose(0, 3, 1, 2).reshape(-1, n, n)
        terms = terms + terms.transpose(0, 2, 1)
        terms -= np.einsum("knn->k", terms)[:, None, None] / n * np.eye(n)
        terms, _ = split_scale(terms)
        rows = terms[1:].reshape(-1, n * n)
        _, values, directions = bk.svd(rows)
        count = max(int((values > ROUNDING).sum()), 1)
        yield terms[0], (values[:count, None] * directions[:count]).reshape(count, n, n)


def _sides(cores: Sequence[Floats]) -> list[Floats]:
    """What lies before each cell, up to a factor, in an orthonormal basis that begins with I."""
    sides = [np.array([[1.0], [0.0]])]
    for core in cores[:-1]:
        opened, n = absorb(sides[-1], core), core.shape[1]
        mean = np.einsum("nnb->b", opened[0]) / n
        opened[0] -= np.eye(n)[:, :, None] * mean
        rest = bk.triangular_factor(columns(opened)) / math.sqrt(n)
        sides.append(split_scale(np.vstack([mean, rest]))[0])
    return sides
