"""Further processes of the textbook's kind."""


def rules(*entries):
    """Each is "10 01", a rate and perhaps first cells. A closing "=" adds the mirror image."""
    result = []
    for text, rate, *at in entries:
        before, after = ([int(digit) for digit in side] for side in text.split()[:2])
        for way in (1, -1)[: 1 + text.endswith("=")]:
            result.append([before[::way], after[::way], rate, at or None])
    return result


def model(n, start, t_end, *entries, cyclic=False):
    start = [int(digit) for digit in start]
    return {
        "d": len(start),
        "n": n,
        "rules": rules(*entries),
        "start": start,
        "t_end": t_end,
        "cyclic": cyclic,
    }


def hops(n, rate):
    return [(f"{x}{y} {x - 1}{y + 1}", rate(x)) for x in range(1, n) for y in range(n - 1)]


MORE = {
    "coagulation": model(2, "1" * 30, 20, ("10 01 =", 1), ("11 01 =", 1)),
    "branching walkers": model(
        2, "0" * 15 + "1" + "0" * 15, 15, ("10 01 =", 0.5), ("10 11 =", 0.6), ("11 00", 1)
    ),
    "East model": model(2, "1" + "0" * 23, 60, ("10 11", 0.4), ("11 10", 0.6)),
    "trimer adsorption": model(2, "0" * 36, 10, ("000 111", 1), ("10 01 =", 0.2)),
    "epidemic, waning immunity": model(
        3, "1" * 4 + "0" * 22, 15, ("10 11 =", 2.5), ("1 2", 1), ("2 0", 0.4)
    ),
    "predators and prey": model(3, "012" * 8, 12, ("10 11 =", 1), ("21 22 =", 1.5), ("2 0", 0.6)),
    "two lanes of traffic": model(
        3,
        "0" * 24,
        40,
        ("10 01", 1),
        ("02 20", 1),
        ("12 21", 0.5),
        ("0 1", 0.5, 0),
        ("2 0", 0.5, 0),
        ("0 2", 0.5, 23),
        ("1 0", 0.5, 23),
    ),
    "reaction front": model(
        3, "1" * 15 + "2" * 15, 25, ("10 01 =", 1), ("20 02 =", 1), ("12 00 =", 2)
    ),
    "zero-range drain": model(
        7,
        "3" * 16,
        20,
        *hops(7, lambda x: 1 + 1 / x),
        *((f"{x} {x - 1}", 1, 15) for x in range(1, 7)),
    ),
    "pipe with losses": model(
        8,
        "0" * 14,
        20,
        *hops(8, lambda x: x),
        *((f"{x} {x + 1}", 1.5, 0) for x in range(7)),
        *((f"{x} {x - 1}", 0.15 * x) for x in range(1, 8)),
    ),
    "noisy voters, ring": model(
        2,
        "1" * 12 + "0" * 12,
        25,
        ("10 11 =", 0.5),
        ("01 00 =", 0.5),
        ("0 1", 0.02),
        ("1 0", 0.01),
        cyclic=True,
    ),
    "traffic jam, ring": model(2, "1" * 8 + "0" * 16, 20, ("10 01", 1), cyclic=True),
    "pair contact, ring": model(2, "1" * 22, 15, ("110 111 =", 0.45), ("11 00", 0.15), cyclic=True),
    "rock, paper, scissors, ring": model(
        3,
        "0" * 6 + "1" * 6 + "2" * 6,
        8,
        ("01 00 =", 1),
        ("12 11 =", 1),
        ("20 22 =", 1),
        cyclic=True,
    ),
    "poisoning, ring": model(
        3, "0" * 20, 15, ("0 2", 0.45), ("00 11", 0.55), ("21 00 =", 3), cyclic=True
    ),
}

# Long lattices, and sums that have many values or are several.
HARDER = {
    "closed queues": model(5, "4" + "0" * 11, 10, *hops(5, lambda x: 1), cyclic=True),
    "closed queues, crowded": model(4, "30" * 5, 6, *hops(4, lambda x: 1), cyclic=True),
    "tagged particle": model(3, "10" * 5 + "20" + "10" * 5, 8, ("10 01 =", 1), ("20 02 =", 1)),
    "two species": model(
        3, "1" * 8 + "0" * 8 + "2" * 8, 12, ("10 01", 1), ("02 20", 1), ("12 21", 0.5)
    ),
    "second class, ring": model(
        3, "1" * 5 + "2" + "0" * 10, 8, ("10 01", 1), ("20 02", 1), ("12 21", 1), cyclic=True
    ),
    "step, 100 cells": model(2, "1" * 50 + "0" * 50, 30, ("10 01", 1)),
    "dilute gas, 100 cells": model(2, "0000100000" * 10, 15, ("10 01 =", 1)),
    "contact, 100 cells": model(2, "1" * 100, 15, ("10 11 =", 1.65), ("1 0", 1)),
}
