"""Lattice processes as lists of rules: [before, after, rate, first cells or None]."""

import numpy as np

import slimlab as sl

from .common import reference

TEXTBOOK, WHOLE = reference("textbook")["models"], reference("whole")["models"]


def system_of(model):
    n, tables = model["n"], {}
    for before, after, rate, at in model["rules"]:
        key = tuple(np.subtract(after, before).tolist()), at and tuple(at)
        tables.setdefault(key, np.zeros((n,) * len(before)))[tuple(before)] += rate
    reactions = [sl.Reaction(change, table, at) for (change, at), table in tables.items()]
    return sl.ReactionSystem([n] * model["d"], reactions, model["cyclic"])


def measured_run(model, **options):
    system = system_of(model)
    A, p0 = system.generator(), system.point_mass(model["start"])
    return sl.evolve(A, p0, tau=model["t_end"] / 20, steps=20, **options)


def random_process(seed, cells, *, stiff=False):
    """The same few rules on all cells, with a start and a duration. `cells` maps n to d."""
    random = np.random.default_rng(seed)
    n = int(random.choice(list(cells)))
    d, rules = cells[n], []
    for index in range(random.integers(2, 4 + 2 * n)):
        width = random.choice([1, 2, 2, 2, 3] if n < 4 and seed % 3 == 0 else [1, 2, 2])
        before, after = random.integers(n, size=(2, width)).tolist()
        fast = stiff and (index == 0 or random.random() < 0.2)
        rate = 10 ** (random.uniform(-1.3, 0.7) + fast * random.uniform(2.5, 6))
        at = [int(random.integers(d - width + 1))] if random.random() < 0.15 else None
        rules.append([before, before[::-1] if random.random() < 0.3 else after, rate, at])
    seeded = np.where(np.arange(d) == d // 2, *random.integers(n, size=2))
    start = random.integers(n, size=d) if random.random() < 0.5 else seeded
    model = {"d": d, "n": n, "rules": rules, "cyclic": random.random() < 0.4}
    return system_of(model), start.tolist(), 10 ** random.uniform(0, 1.5)
