"""Processes whose whole stationary distribution is known, and random stiff ones."""

import numpy as np
import scipy.sparse.linalg

import slimlab as sl

from .processes import random_process
from .questions import answer_of_train, questions


def exclusion_state(d, alpha=1.0, beta=1.0):
    """The matrix product of Derrida, Evans, Hakim and Pasquier, as a train that is not scaled."""
    size = d // 2 + 1
    empty, full = np.eye(size) + np.eye(size, k=-1), np.eye(size) + np.eye(size, k=1)
    empty[0, 0], full[0, 0], full[0, 1] = 1 / alpha, 1 / beta, (alpha + beta - 1) / (alpha * beta)
    core = np.stack([empty, full], axis=1)
    return sl.TT([core[:1], *[core] * (d - 2), core[:, :, :1]])


def glauber_state(d, gamma):
    """The Boltzmann weights of a ring. A bond holds the first spin and the latest one."""
    weights, same = np.exp(np.arctanh(gamma) / 2 * np.array([[1, -1], [-1, 1]])), np.eye(2)
    first = np.einsum("fs,sl->sfl", same, same).reshape(1, 2, 4)
    middle = np.einsum("fg,ks,sl->fksgl", same, weights, same).reshape(4, 2, 4)
    last = np.einsum("ks,sf->fks", weights, weights).reshape(4, 2, 1)
    return sl.TT([first, *[middle] * (d - 2), last])


def sparse_state(system):
    """For more states than elimination takes. The rates must be mild."""
    A = sl.sparse_generator(system)
    uniform = np.full(A.shape[0], 1 / A.shape[0])
    bordered = scipy.sparse.linalg.LinearOperator(A.shape, lambda p: uniform * p.sum() - A @ p)
    p, failed = scipy.sparse.linalg.gcrotmk(bordered, uniform, uniform, rtol=1e-7, m=10)
    assert not failed
    return p.reshape(system.sizes)


def error_against_train(p, exact):
    return max(
        np.abs(answer_of_train(p, values) - answer_of_train(exact, values)).sum() / 2
        for values in questions(len(p.shape), p.shape[0])
    )


def random_stiff_system(seed, cells):
    """Slow flips in every cell leave it one stationary state."""
    stiff, random = random_process(seed, cells, stiff=True)[0], np.random.default_rng(seed)
    flips = [sl.Reaction(step, 10 ** random.uniform(-1, 0)) for step in (1, -1)]
    return sl.ReactionSystem(stiff.sizes, [*stiff.reactions, *flips], cyclic=stiff.cyclic)
