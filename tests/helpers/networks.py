"""Reaction networks of a few species. Each function gives a system, a start and an end time."""

import slimlab as sl

R = sl.Reaction


def birth_and_death():
    """Case 7 of the SBML stochastic test suite, which counts the dead."""
    reactions = [R(+1, lambda x: 0.1 * x, at=0), R((-1, +1), lambda x, dead: 0.11 * x)]
    return sl.ReactionSystem([250, 900], reactions), [100, 0], 50.0


def immigration():
    """Case 25 of the same suite."""
    reactions = [R(+1, 10.0, at=0), R((-1, +1), lambda x, dead: 0.1 * x)]
    return sl.ReactionSystem([170, 540], reactions), [0, 0], 50.0


def enzyme():
    """Substrate, free enzyme, bound enzyme and product, at the rates of cmepy's example."""
    reactions = [
        R((-1, -1, +1), lambda s, free, bound: 0.01 * s * free, at=0),
        R((+1, +1, -1), lambda s, free, bound: 35.0 * bound, at=0),
        R((+1, -1, +1), lambda free, bound, made: 30.0 * bound, at=1),
    ]
    return sl.ReactionSystem([51, 11, 11, 51], reactions), [50, 10, 0, 0], 10.0


def catalyst():
    """A short-lived species uses up a third, at the rates of cmepy's example."""
    reactions = [
        R((-1, +1), lambda a, b: a, at=0),
        R(-1, lambda b: 1000.0 * b, at=1),
        R((0, -1), lambda b, d: 100.0 * b * d, at=1),
    ]
    return sl.ReactionSystem([51, 8, 81], reactions), [50, 0, 80], 0.5


def epidemic():
    """The susceptible, the exposed and the infectious, at the rates of tt-cme's example."""
    reactions = [
        R((-1, +1, 0), lambda s, e, i: 0.1 * s * i),
        R((-1, +1), lambda e, i: 0.5 * e, at=1),
        R((+1, 0, -1), lambda s, e, i: i),
        R(-1, lambda count: 0.01 * count),
        R(+1, 0.4, at=0),
    ]
    return sl.ReactionSystem([128, 64, 64], reactions), [50, 4, 0], 8.0


def toggle(size=151):
    """Two genes that repress each other, at the rates of cmepy's example."""
    reactions = [
        R((1, 0), lambda u, v: 16 / (1 + v)),
        R((0, 1), lambda u, v: 50 / (1 + u**2.5)),
        R(-1, lambda count: count),
    ]
    return sl.ReactionSystem([size, size], reactions), [0, 0], 100.0


def gene(switching=1.0, proteins=500):
    """A promoter, its mRNA and its protein."""
    reactions = [
        R(+1, switching, at=0),
        R(-1, switching, at=0),
        R((0, +1), lambda on, m: 10.0 * on, at=0),
        R(-1, lambda m: m, at=1),
        R((0, +1), lambda m, p: 2.0 * m, at=1),
        R(-1, lambda p: 0.1 * p, at=2),
    ]
    return sl.ReactionSystem([2, 40, proteins], reactions), [0, 0, 0], 50.0


def repressilator():
    reactions = [R((0, +1), lambda a, b: 25 / (1 + (a / 5) ** 3)), R(-1, lambda count: count)]
    return sl.ReactionSystem([80] * 3, reactions, cyclic=True), [20, 0, 0], 10.0


def outbreak(people=300):
    """The susceptible and the infectious; one person infects two at first."""
    reactions = [R((-1, +1), lambda s, i: 2 * s * i / people), R(-1, lambda i: i, at=1)]
    return sl.ReactionSystem([people + 1] * 2, reactions), [people - 1, 1], 30.0


def polling(stations):
    """One server goes round a ring of stations, and serves a job wherever one waits."""
    return sl.ReactionSystem.from_text(f"""
        cells = {stations}
        cyclic = true
        states = ["idle", "job", "idle seen", "job seen", "served"]
        start = {{ all = "idle", first = "idle seen" }}
        reactions = [
          {{ rule = "idle -> job", rate = "1 / d" }},
          {{ rule = "idle seen -> job seen", rate = "1 / d" }},
          {{ rule = "job seen -> served", rate = 200 }},
          {{ rule = "idle seen + idle -> idle + idle seen", rate = 200 }},
          {{ rule = "idle seen + job -> idle + job seen", rate = 200 }},
          {{ rule = "served + idle -> idle + idle seen", rate = 1 }},
          {{ rule = "served + job -> idle + job seen", rate = 1 }},
        ]""")
