"""Gillespie's direct method in numba, for the rule lists of `tests/helpers/processes.py`.

After a jump it renews only the rates nearby, and finds the next jump by a scan over the cells.
"""

import numba
import numpy as np


def simulator(model):
    """A function of (times, runs): the marginals [time, cell, state], and each run's last state."""
    d, n = model["d"], model["n"]
    width, jumps = max(len(rule[0]) for rule in model["rules"]), {}
    for before, after, rate, at in model["rules"]:
        for cell in at or range(d if model["cyclic"] else d - len(before) + 1):
            for rest in np.ndindex((n,) * (width - len(before))):
                code = np.ravel_multi_index((*before, *rest), (n,) * width)
                jumps.setdefault((cell, int(code)), []).append((rate, (*after, *rest)))
    shape = (d, n**width, max(map(len, jumps.values())))
    rates, targets = np.zeros(shape), np.zeros((*shape, width), np.int64)
    for place, listed in jumps.items():
        rates[place][: len(listed)], targets[place][: len(listed)] = zip(*listed, strict=True)
    tables = rates, targets, rates.sum(axis=2), n, np.array(model["start"])
    _simulate(*tables, np.ones(1), 1)  # compiles
    return lambda times, runs: _simulate(*tables, np.array(times, float), runs)


@numba.njit
def _simulate(rates, targets, totals, n, start, times, runs):
    np.random.seed(1)
    d, width = len(start), targets.shape[3]
    seen, weights, codes = np.zeros((len(times), d, n)), np.zeros(d), np.zeros(d, np.int64)
    ends = np.zeros((runs, d), np.int8)
    for run in range(runs):
        state, clock, recorded, first, stale = start.copy(), 0.0, 0, 0, d
        while recorded < len(times):
            for offset in range(stale):
                cell, code = (first + offset) % d, 0
                for k in range(width):
                    code = code * n + state[(cell + k) % d]
                codes[cell], weights[cell] = code, totals[cell, code]
            total = weights.sum()
            clock = clock - np.log(1 - np.random.random()) / total if total > 0 else np.inf
            while recorded < len(times) and times[recorded] < clock:
                for cell in range(d):
                    seen[recorded, cell, state[cell]] += 1
                    ends[run, cell] = state[cell]
                recorded += 1
            left, cell, jump = np.random.random() * total, 0, 0
            while cell < d - 1 and left >= weights[cell]:
                left -= weights[cell]
                cell += 1
            if weights[cell] > 0:
                own = rates[cell, codes[cell]]
                while jump < len(own) - 1 and own[jump + 1] > 0 and left >= own[jump]:
                    left -= own[jump]
                    jump += 1
                for k in range(width):
                    state[(cell + k) % d] = targets[cell, codes[cell], jump, k]
            first, stale = cell - width + 1 + d, 2 * width - 1
    return seen / runs, ends
