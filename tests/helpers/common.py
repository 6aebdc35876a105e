"""Models and independent answers that several test files use."""

import importlib
import json
import os
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import slimlab as sl
from slimlab.markov.structure import listing

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"


def skip_unless_required(reason):
    if os.environ.get("SLIMLAB_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def optional(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        skip_unless_required(f"{module} is not installed")


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


@contextmanager
def as_if_large():
    """Small systems have exact answers to test by, and would else be solved exactly."""
    with mock.patch.object(listing, "MOST_CODES", 0):
        yield


def random_train(random, sizes, rank, legs=1):
    ranks = [1, *[rank] * (len(sizes) - 1), 1]
    cores = [random.normal(size=(ranks[i], *[n] * legs, ranks[i + 1])) for i, n in enumerate(sizes)]
    return sl.TT(cores) if legs == 1 else sl.TTOperator(cores)


def random_system(random, sizes, cyclic=False, widths=(1, 2), leak=False, connected=False):
    """Other reactions at every place, and none at some."""
    d, reactions = len(sizes), []
    for width in widths:
        for start in range(d if cyclic else d - width + 1):
            shape = [sizes[(start + k) % d] for k in range(width)]
            for _ in range(random.integers(3)):
                rates = random.random(shape) * (random.random(shape) < 0.7)
                reactions.append(sl.Reaction(random.integers(-2, 3, width), rates, at=[start]))
    if connected:
        reactions += [sl.Reaction(+1, 0.4), sl.Reaction(-1, 0.7)]
    return sl.ReactionSystem(sizes, reactions, cyclic, leak=leak)


def exclusion_process(d, alpha=1.0, beta=1.0):
    reactions = [
        sl.Reaction(+1, alpha, at=[0]),
        sl.Reaction((-1, +1), 1.0, name="hop"),
        sl.Reaction(-1, beta, at=[-1]),
    ]
    return sl.ReactionSystem([2] * d, reactions)


def glauber_ring(d, gamma):
    spin = (1, -1)

    def flip_from(state):
        return lambda a, b, c: (b == state) * (1 - gamma / 2 * spin[b] * (spin[a] + spin[c])) / 2

    reactions = [sl.Reaction((0, +1, 0), flip_from(0)), sl.Reaction((0, -1, 0), flip_from(1))]
    return sl.ReactionSystem([2] * d, reactions, cyclic=True)


def transverse_ising(d, g=1.0):
    x, z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    return sl.slim([-g * x] * d, [-np.multiply.outer(z, z)] * (d - 1))


def kron(*factors):
    return reduce(np.kron, factors)


def dense_marginals(p):
    return [p.sum(axis=tuple(set(range(p.ndim)) - {i})) / p.sum() for i in range(p.ndim)]


def total_variation(first, second):
    return max(np.abs(np.subtract(a, b)).sum() / 2 for a, b in zip(first, second, strict=True))
