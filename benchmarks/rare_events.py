"""Rare events and long waits, beside a compiled simulator that could not finish them.

    pip install numba && python benchmarks/rare_events.py

We measure the simulator's speed, and extrapolate its cost in its favour. For a probability
P to 5 %, it needs 400 / P independent states, and we grant it one in each unit of time. For a mean
wait to 3 %, it needs 1,111 runs of that length, and we let it look for the event at no cost.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from compiled_gillespie import simulator
from scipy.stats import poisson
from timing import seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.processes import system_of
from helpers.rare import all_in, pattern_on_the_road, wait_for_zero

import slimlab as sl

SAMPLES, RUNS = 1 / 0.05**2, 1 / 0.03**2


def model(d, rules, start):
    return {"d": d, "n": 2, "cyclic": False, "rules": rules, "start": start}


def road(d, entry, leave):
    rules = [[[0], [1], entry, [0]], [[1, 0], [0, 1], 1.0, None], [[1], [0], leave, [d - 1]]]
    return model(d, rules, [0] * d)


def epidemic(d, rate):
    rules = [[[1], [0], 1.0, None], [[1, 0], [1, 1], rate, None], [[0, 1], [1, 1], rate, None]]
    return model(d, rules, [1] * d)


def switches(d, on):
    return model(d, [[[0], [1], on, None], [[1], [0], 1.0, None]], [1] * d)


def seconds_of_simulation(process, duration):
    """For each unit of the process's time, in runs of this duration."""
    simulate, runs = simulator(process), int(2e5 / duration)
    return seconds(lambda: simulate([duration], runs))[0] / (runs * duration)


def show(name, value, exact, result, own, theirs):
    error = "no closed form" if exact is None else f"{abs(value / exact - 1):.0e}"
    flag = "" if result.converged else " (flagged)"
    times = f"{own:.1f} s | {theirs:.0e} s | {theirs / own:.0e} ×"
    print(f"| {name}{flag} | {value:.3g} | {error} | {times} |")


def pattern(name, d, entry, leave, event):
    process, watch = road(d, entry, leave), partial(sl.probability, event=event)
    own, steady = seconds(lambda: sl.stationary(system_of(process).generator(), watch=watch))
    theirs = SAMPLES / steady.watched * seconds_of_simulation(process, 1e4)
    show(name, steady.watched, pattern_on_the_road(d, entry, leave, event), steady, own, theirs)


def first_car(name, d, end):
    process, watch = road(d, 1.0, 0.0), partial(sl.probability, event={-1: 1})
    system = system_of(process)
    start = system.point_mass(process["start"])
    own, run = seconds(lambda: sl.evolve(system.generator(), start, t_end=end, watch=watch))
    theirs = SAMPLES / run.watched[-1] * seconds_of_simulation(process, end)
    show(name, run.watched[-1], poisson.sf(d - 1, end), run, own, theirs)


def wait(name, process, event, exact=None):
    own, found = seconds(lambda: sl.first_passage(system_of(process), process["start"], event))
    theirs = RUNS * found.mean * seconds_of_simulation(process, 1e3)
    show(name, found.mean, exact, found, own, theirs)


if __name__ == "__main__":
    print(
        "| Question | Answer | True error | Time | Simulation | Ahead |\n|---|---|---|---|---|---|"
    )
    pattern("A road of 30 cells is full", 30, 1, 1, all_in(range(30), 1))
    pattern("The last 25 of 50 cells are full", 50, 0.4, 0.9, all_in(range(25, 50), 1))
    first_car("A car has crossed 30 cells at t = 4.5", 30, 4.5)
    counts, everywhere = np.arange(1, 61), all_in(range(60), 0)
    exact = wait_for_zero(0.33 * (60 - counts), counts, 60)
    wait("The wait until 60 switches are all off", switches(60, 0.33), everywhere, exact)
    wait("The wait for a jam of 10 cars on 60 cells", road(60, 0.3, 1), all_in(range(50, 60), 1))
    wait("The wait for an epidemic on 60 cells to end", epidemic(60, 2.15), everywhere)
