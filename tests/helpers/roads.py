"""The open road, on which cars hop to the right, and a gene: models with few lines."""

import slimlab as sl


def road(cells, alpha=0.3, beta=0.5, **names):
    moves = [
        sl.Reaction(+1, alpha, at=0, name="enter"),
        sl.Reaction((-1, +1), 1.0, name="hop"),
        sl.Reaction(-1, beta, at=-1, name="exit"),
    ]
    return sl.ReactionSystem([2] * cells, moves, **names)


def gene(**names):
    made = [sl.Reaction(+1, 2.0, at=0), sl.Reaction((0, +1), lambda mrna, protein: 1.0 * mrna)]
    return sl.ReactionSystem([15, 60], [*made, sl.Reaction(-1, lambda count: count)], **names)


def run_of(system, **options):
    start = system.point_mass([0] * len(system.sizes))
    return sl.evolve(system.generator(), start, **(options or {"tau": 0.5, "steps": 4}))
