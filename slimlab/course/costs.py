"""The stopwatch and the caches of the lesson on CO oxidation.

`surface(d, **rates)` is the lesson's own function, which builds a ring whose first state is empty.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.results import Verdict
from ..markov.exact import exact_evolution
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run
from ..markov.simulation import Simulation, gillespie
from ..plots.comparisons import Chart
from ..widgets.status import agreement

Surface = Callable[..., ReactionSystem]
RUNS, JUMPS = 300, 1000  # of the simulation, and in each of its runs
LISTED = range(3, 7)  # the rings that are timed with the full matrix


def timed[T](function: Callable[..., T], /, *arguments: Any, **options: Any) -> tuple[T, float]:
    """The function's result, and the seconds that it took in this thread."""
    began = time.thread_time()
    return function(*arguments, **options), time.thread_time() - began


@lru_cache(maxsize=256)
def remembered(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """The function's result, which is computed only once for the same arguments."""
    return function(*arguments, **options)


class Stopwatch:
    """It runs from the moment when it is made."""

    def __init__(self) -> None:
        self._began = time.thread_time()

    def beside_a_simulation(
        self, surface: Surface, rates: Mapping[str, float], run: Run, jumps: Sequence[float]
    ) -> dict[str, Any]:
        """A panel's entries: the beginning of a simulation, a verdict, and a note on both costs.

        `jumps` holds how many jumps one history has made by each of the run's times.
        """
        solving, d = time.thread_time() - self._began, len(run.states[0].shape)
        reach = float(f"{np.interp(JUMPS, jumps, run.times):.1g}")  # rounded, to be found again
        simulation, seconds = _simulation(surface, d, reach, **rates)
        whole = seconds * max(1, jumps[-1] * RUNS / max(simulation.events, 1))
        note = (
            f"Solved and drawn in {solving:.1f} s. {RUNS} runs to the end would take about "
            f"{math.ceil(float(f'{whole:.2g}')):,} s."
        )
        result = {"simulation": simulation, "note": note, "subjects": {"check": "the run"}}
        return result | {"check": _coverages_agree(run, simulation)}


@lru_cache(maxsize=8)
def _simulation(surface: Surface, d: int, end: float, **rates: float) -> tuple[Simulation, float]:
    times = np.geomspace(min(1e-10, end), end, 12)
    return timed(gillespie, surface(d, **rates), [0] * d, times, runs=RUNS)


def _coverages_agree(run: Run, simulation: Simulation) -> Verdict | None:
    """The two have different times, so the circles are compared with the lines as drawn."""
    times, ours = run.times[1:], np.mean(run.marginals, axis=1)[1:]
    shared = (simulation.times >= times[0]) & (simulation.times <= times[-1])
    if not shared.any():
        return None
    difference = noise = 0.0
    for state, curve in enumerate(ours.T):
        shares = (simulation.samples[shared] == state).mean(axis=2)  # (time, run)
        line = np.interp(np.log(simulation.times[shared]), np.log(times), curve)
        difference = np.maximum(difference, np.abs(line - shares.mean(axis=1)).max())
        noise = max(noise, shares.std(axis=1).max() / math.sqrt(RUNS))
    return agreement("the simulation", difference, round(run.parameters["accuracy"] + 4 * noise, 3))


@lru_cache(maxsize=len(LISTED))
def _seconds_with_all_states(surface: Surface, d: int) -> float:
    return timed(exact_evolution, surface(d, ad_co=1e10), [0] * d, [1e-3])[1]


def cost_charts(
    surface: Surface, d: int, seconds: Mapping[int, float], stored: Mapping[int, int]
) -> list[Chart]:
    """The train's `seconds` and numbers `stored` for each size, beside those of all states."""
    listed = [_seconds_with_all_states(surface, size) for size in LISTED]
    further, sizes = np.arange(3), np.arange(LISTED[0], d + 1)
    times = {
        "train": (list(seconds), list(seconds.values())),
        "all states": (LISTED, listed),
        "extended": (LISTED[-1] + further, listed[-1] * 27**further),
    }
    numbers = {"train": (list(stored), list(stored.values())), "all states": (sizes, 3.0**sizes)}
    return [
        Chart("Time to solve", "sites d", "seconds", times, log="y"),
        Chart("Numbers stored", "sites d", "count", numbers, log="y"),
    ]
