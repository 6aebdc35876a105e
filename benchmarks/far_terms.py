"""Terms beyond neighbours: the time to build their trains, and to solve such processes.

The last column compares the marginals with those of 20,000 simulated runs, whose noise is 0.005.
"""

from functools import partial

import numpy as np
from timing import seconds

import slimlab as sl

X, Z, RUNS = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), 20_000


def epidemic(columns, width, cyclic=False):
    text = sl.model_text("epidemic on a strip").replace("width = 3", f"width = {width}")
    text = text.replace("states =", f"cyclic = {str(cyclic).lower()}\nstates =")
    system = sl.ReactionSystem.from_text(text, cells=columns * width)
    return system, system.start


def ribosomes(codons, size):
    free = dict.fromkeys(range(size), 0)
    reactions = [
        sl.Reaction(free | {0: +1}, lambda *cells: 0.5 * (not any(cells)), at=0),
        sl.Reaction({0: -1, 1: +1, size: 0}, lambda here, there, ahead: 1.0 * (not ahead)),
        sl.Reaction((-1, +1), 1.0, at=range(codons - size, codons - 1)),
        sl.Reaction(-1, 0.5, at=-1),
    ]
    return sl.ReactionSystem([2] * codons, reactions), [0] * codons


def seir(people):
    reactions = [
        sl.Reaction({0: -1, 1: 1, 2: 0, 3: 0}, lambda s, e, i, r: 2 * s * i / (s + e + i + r), 0),
        sl.Reaction({1: -1, 2: +1}, lambda e, i: e, 0),
        sl.Reaction({2: -1, 3: +1}, lambda i, r: i / 2, 0),
    ]
    return sl.ReactionSystem([people + 1] * 4, reactions), [people - 1, 0, 1, 0]


def operators():
    field = [{i: 0.5 * Z} for i in range(1000)]
    three = [{i: X, i + k: X} for k in (1, 4, 7) for i in range(1000 - k)]
    strengths = np.random.default_rng(0).normal(size=len(three))
    yield "distances 1, 4 and 7", 1000, three + field
    random = [term | {min(term): J * X} for term, J in zip(three, strengths, strict=True)]
    yield "the same with random strengths", 1000, random + field
    for cells in 100, 1000:
        yield "all pairs", cells, [{i: Z, j: Z} for j in range(cells) for i in range(j)]


PROCESSES = {
    "an epidemic on 12 x 3 cells": (partial(epidemic, 12, 3), 8),
    "on 8 x 4 cells": (partial(epidemic, 8, 4), 8),
    "on a closed strip of 12 x 2": (partial(epidemic, 12, 2, True), 8),
    "ribosomes on 6 of 80 codons": (partial(ribosomes, 80, 6), 20),
    "the same, later": (partial(ribosomes, 80, 6), 40),
    "SEIR with 100 people": (partial(seir, 100), 10),
}

if __name__ == "__main__":
    for title, cells, terms in operators():
        time, H = seconds(partial(sl.from_terms, [2] * cells, terms))
        print(f"{title:32} {cells:5} cells {time:6.2f} s   rank {max(H.ranks)}", flush=True)
    for title, (make, end) in PROCESSES.items():
        system, start = make()
        A, p0 = system.generator(), system.point_mass(start)
        time, run = seconds(partial(sl.evolve, A, p0, t_end=end))
        pairs = zip(
            run.marginals[-1], sl.gillespie(system, start, [end], RUNS).marginals[0], strict=True
        )
        apart = max(abs(ours - theirs).max() for ours, theirs in pairs)
        print(
            f"{title:32} t = {end:2} {time:6.2f} s   {run.method:9} "
            f"{'passed' if run.converged else 'FLAGGED'}   {apart:.3f}",
            flush=True,
        )
