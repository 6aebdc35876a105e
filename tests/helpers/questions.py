"""Questions that span many cells, asked in another way than the solvers ask them.

Each is a table `values[cell, state]` of whole numbers, and asks for the distribution of their sum.
"""

import numpy as np


def questions(d, n, seed=1):
    """Totals over random parts, counts of each state, patterns on adjacent cells, and far pairs."""
    random, cells, states = np.random.default_rng(seed), np.arange(d), np.arange(n)
    parts = [cells >= 0, cells < d // 2, cells >= d // 3, cells % 3 == 0, random.random(d) < 0.5]
    parts += [(low <= cells) & (cells <= high) for low, high in np.sort(random.choice(d, (4, 2)))]
    found = [np.outer(part, states) for part in parts]
    found += [np.outer(part, 1 * (states == state)) for part in parts[:2] for state in states[:4]]
    width = min(4 if n < 4 else 2, d)
    groups = [(first + np.arange(width)) % d for first in range(0, d, max(d // 10, 1))]
    groups += [random.choice(d, 2, replace=False) for _ in range(6)]
    for group in groups:
        found.append(np.zeros((d, n), int))
        found[-1][group] = np.outer(n ** np.arange(len(group)), states)
    return found


def answer_of_train(p, values):
    table = np.ones((1, 1))  # the sum so far, and the bond
    for core, own in zip(p.cores, values, strict=True):
        longer = np.zeros((len(table) + max(own), core.shape[2]))
        for state, value in enumerate(own):
            longer[value : value + len(table)] += table @ core[:, state]
        table = longer / np.abs(longer).max()
    return table[:, 0] / table.sum()


def answer_of_draws(draws, values, weights=None):
    sums = sum(own[draws[:, cell]] for cell, own in enumerate(values) if own.any())
    counts = np.bincount(sums, weights, minlength=values.max(axis=1).sum() + 1)
    return counts / counts.sum()


def error_against_draws(p, draws, weights=None):
    """The largest total variation of any answer."""
    return max(
        np.abs(answer_of_train(p, values) - answer_of_draws(draws, values, weights)).sum() / 2
        for values in questions(len(p.shape), p.shape[0])
    )


def error_against_dense(p, exact):
    states = np.indices(exact.shape, np.int8).reshape(exact.ndim, -1).T
    return error_against_draws(p, states, exact.ravel())
