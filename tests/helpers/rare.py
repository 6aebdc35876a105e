"""Processes with rare events, and closed forms for them."""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse
from scipy.special import gammaln

import slimlab as sl


def road(d, entry=1.0, leave=1.0):
    """The open exclusion process."""
    reactions = [
        sl.Reaction(+1, entry, at=0, name="entry"),
        sl.Reaction((-1, +1), 1.0, name="hop"),
        sl.Reaction(-1, leave, at=-1, name="exit"),
    ]
    return sl.ReactionSystem([2] * d, reactions, state_names=["empty", "car"])


def contact(d, infection, cyclic=False):
    reactions = [
        sl.Reaction(-1, 1.0, name="recovery"),
        sl.Reaction((0, +1), [[0, 0], [infection, 0]], name="infection"),
        sl.Reaction((+1, 0), [[0, infection], [0, 0]], name="infection"),
    ]
    return sl.ReactionSystem([2] * d, reactions, cyclic)


def front(d):
    """Cell k is reached after k jumps of the rate 1."""
    return sl.ReactionSystem([2] * d, [sl.Reaction((0, +1), [[0, 0], [1, 0]])])


def switches(d, on):
    return sl.ReactionSystem([2] * d, [sl.Reaction(+1, on, name="on"), sl.Reaction(-1, 1.0)])


def all_in(cells, state):
    return dict.fromkeys(cells, state)


def pattern_on_the_road(d, entry, leave, event):
    """By the matrix product of Derrida, Evans, Hakim and Pasquier, in exact fractions."""
    size, alpha, beta = d // 2 + 2, Fraction(str(entry)), Fraction(str(leave))
    full = (np.eye(size, dtype=int) + np.eye(size, k=1, dtype=int)).astype(object)
    empty = full.T.copy()
    empty[0, 0], full[0, 0], full[0, 1] = 1 / alpha, 1 / beta, (alpha + beta - 1) / (alpha * beta)

    def weight(states):
        row = np.eye(1, size, dtype=int)[0].astype(object)
        for cell in range(d):
            row = row @ ((empty, full)[states[cell]] if cell in states else empty + full)
        return row[0]

    return float(weight(event) / weight({}))


def current_on_the_road(d, share):
    """A tilt and its eigenvalue for all rates 1, by Lazarescu and Mallick's series (2011).

    Their parameter is this `share` of its radius of convergence, with either sign.
    """
    k = np.arange(1, 2000)
    n, common = k * (d + 1), gammaln(2 * k + 1) - gammaln(k + 1) - np.log(2 * k)
    tilt = common + gammaln(2 * n + 1) - gammaln(n + 1) - gammaln(n + k + 1)
    value = common + gammaln(2 * n - 1) - gammaln(n) - gammaln(n + k)
    powers = k * (tilt[-2] - tilt[-1] + math.log(abs(share)))
    return tuple(float(-(np.sign(share) ** k) @ np.exp(terms + powers)) for terms in (tilt, value))


def wait_for_zero(births, deaths, start):
    """Of a count with these rates in the states 1, 2, and so on."""
    steps = [0.0]
    for birth, death in zip(births[::-1], deaths[::-1], strict=True):
        steps.append((1 + birth * steps[-1]) / death)
    return sum(steps[::-1][:start])


def inside(sizes, event):
    states = np.indices(sizes).reshape(len(sizes), -1)
    return np.all([np.isin(states[cell], allowed) for cell, allowed in event.items()], axis=0)


def sparse_operator(system, tilt=None, until=None):
    """On the states outside the event, from the plain generators of single reactions."""
    B = sl.sparse_generator(system)
    for name, s in (tilt or {}).items():
        named = [reaction for reaction in system.reactions if reaction.name == name]
        part = sl.sparse_generator(sl.ReactionSystem(system.sizes, named, system.cyclic))
        B = B + math.expm1(s) * (part - scipy.sparse.diags_array(part.diagonal()))
    kept = ~inside(system.sizes, until) if until else np.ones(B.shape[0], bool)
    return B[kept][:, kept], kept
