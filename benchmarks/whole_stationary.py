"""Stationary states, judged as whole distributions: python benchmarks/whole_stationary.py [words]

The true error is the largest total variation of a total, a pattern or a far pair. It is measured
against a closed form, a sparse solve, or a long simulation (which needs numba, and has a noise of
about 0.005). Words choose the models whose names hold one of them.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
from more_processes import rules
from timing import seconds

import slimlab as sl

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.common import exclusion_process, glauber_ring
from helpers.processes import TEXTBOOK, system_of
from helpers.questions import error_against_dense, error_against_draws
from helpers.steady_states import error_against_train, exclusion_state, glauber_state, sparse_state

DRAWS = 400_000
NOISE = ("0 1", 0.02), ("1 0", 0.02)


@numba.njit
def _wander(state, cells, changes, strides, chances, trials):
    """Tries a random jump again and again, which leaves the stationary state as it is."""
    np.random.seed(0)
    draws = np.empty((DRAWS, len(state)), np.int8)
    for draw in range(-DRAWS // 10, DRAWS):
        for _ in range(trials):
            luck = np.random.random() * len(cells)
            jump, entry = int(luck), 0
            for k in range(3):
                entry += state[cells[jump, k]] * strides[jump, k]
            if luck - jump < chances[jump, entry]:
                for k in range(3):
                    state[cells[jump, k]] += changes[jump, k]
        draws[max(draw, 0)] = state
    return draws


def simulated(system, trials=1000):
    jumps = system._jumps
    cells, changes, strides = np.zeros((3, len(jumps), 3), int)
    chances = np.zeros((len(jumps), max(jump.rate.table.size for jump in jumps)))
    for row, (_, own, rate) in enumerate(jumps):
        change, rates = rate.change, rate.table
        cells[row, : len(own)], changes[row, : len(own)] = own, change
        strides[row, : len(own)] = system.sizes[0] ** np.arange(len(own))[::-1]
        chances[row, : rates.size] = rates.ravel()
    start = np.zeros(len(system.sizes), int)
    return _wander(start, cells, changes, strides, chances / chances.max(), trials)


def lattice(d, n, *entries, cyclic=False):
    return system_of({"d": d, "n": n, "rules": rules(*entries), "cyclic": cyclic})


def models():
    """Each has a name, a system, and what finds its answer."""
    for d in 20, 40, 100:
        for ends in (1, 1), (0.3, 0.3), (0.3, 0.4):
            exact = exclusion_state(d, *ends)
            yield f"exclusion {ends}, {d}", exclusion_process(d, *ends), lambda _, p=exact: p
    for d, gamma in (20, 0.8), (20, 0.98), (60, 0.95):
        exact = glauber_state(d, gamma)
        yield f"Glauber ring {gamma}, {d}", glauber_ring(d, gamma), lambda _, p=exact: p
    for d, answer in (20, sparse_state), (50, simulated):
        chain = partial(lattice, d, 2)
        contact = ("10 11 =", 1.5), ("1 0", 1)
        yield f"contact with a source, {d}", chain(*contact, ("0 1", 1, 0)), answer
        yield f"contact ring, {d}", chain(*contact, ("0 1", 0.02), cyclic=True), answer
        yield f"noisy voters, {d}", chain(("10 11 =", 1), ("10 00 =", 1), *NOISE), answer
        yield f"annihilation, {d}", chain(("10 01 =", 1), ("11 00", 2), ("0 1", 0.05)), answer
        ends = ("0 1", 1, 0), ("1 0", 1, d - 1)
        yield f"mixing between reservoirs, {d}", chain(("10 01 =", 1), *ends), answer
        rods = ("000 010", 2), ("1 0", 1), ("100 010", 1)
        yield f"hard rods, ring, {d}", chain(*rods, cyclic=True), answer
    drift = ("10 01", 1), ("0 1", 0.05), ("11 10", 0.1)
    yield "drifting ring, 20", lattice(20, 2, *drift, cyclic=True), sparse_state
    lanes = ("10 01", 1), ("02 20", 1), ("12 21", 0.5)
    ends = ("0 1", 0.5, 0), ("2 0", 0.5, 0), ("0 2", 0.5, 19), ("1 0", 0.5, 19)
    yield "two lanes, 20", lattice(20, 3, *lanes, *ends), simulated
    species = ("10 01 =", 1), ("20 02 =", 1), ("12 00 =", 2), ("0 1", 1, 0), ("0 2", 1, 19)
    yield "reaction front, 20", lattice(20, 3, *species, ("1 0", 0.01), ("2 0", 0.01)), simulated
    epidemic = ("10 11 =", 2.5), ("1 2", 1), ("2 0", 0.4), ("0 1", 0.02)
    yield "waning immunity, 26", lattice(26, 3, *epidemic), simulated
    for name in "tandem queues", "motors with binding", "catalyst, mild ring":
        yield name, system_of(TEXTBOOK[name]), simulated
    catalyst = ("0 2", 0.82), ("2 0", 0.05), ("00 11", 1), ("11 00", 0.001), ("21 00 =", 5)
    hops = ("10 01 =", 0.1), ("20 02 =", 0.1)
    yield "catalyst, mild chain", lattice(34, 3, *catalyst, *hops), partial(simulated, trials=8000)
    yield "CO oxidation, 8", sl.models.co_oxidation(8, 1e8), sl.exact_stationary


def true_errors(p, answer):
    """Of the questions; and of the whole vector, where that is known."""
    if isinstance(answer, sl.TT):
        if len(p.shape) > 20:
            return error_against_train(p, answer), np.nan
        exact = answer.to_dense() / answer.sum()
        return error_against_train(p, answer), np.abs(p.to_dense() - exact).sum() / 2
    if answer.dtype == np.int8:
        return error_against_draws(p, answer.astype(int)), np.nan
    return error_against_dense(p, answer), np.abs(p.to_dense() - answer).sum() / 2


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Model | Passes | Time | Rank | Estimate | True error | Whole vector |")
    print("|---" * 7 + "|")
    for name, system, answer in models():
        if any(word in name for word in sys.argv[1:] or [""]):
            taken, steady = seconds(partial(sl.stationary, system.generator()))
            errors = (
                getattr(steady, "joint_error", np.nan),
                *true_errors(steady.value, answer(system)),
            )
            cells = [name, "yes" if steady.converged else "NO", f"{taken:.1f} s"]
            cells += [str(max(steady.value.ranks)), *(f"{error:.1e}" for error in errors)]
            print("| " + " | ".join(cells).replace("nan", "") + " |", flush=True)
