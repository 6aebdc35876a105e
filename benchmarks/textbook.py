"""Default `evolve` against a compiled Gillespie simulator (it needs numba).

python benchmarks/textbook.py [--fine] [PART OF NAME ...]

With --fine both sides aim at an error of 0.002. A group's name selects all of its models.
"""

import resource
import statistics
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from compiled_gillespie import simulator
from more_processes import HARDER, MORE
from timing import best_of, seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.processes import TEXTBOOK, WHOLE, measured_run
from helpers.questions import error_against_draws

import slimlab as sl

RUNS, FINE_RUNS, REFERENCE_RUNS = 10_000, 250_000, 400_000  # good to 0.01, 0.002, 0.002
GROUPS = {
    "textbook": TEXTBOOK,
    "further": MORE,
    "harder": {name: WHOLE[name] for name in WHOLE if name not in TEXTBOOK} | HARDER,
}


def impossible_share(p, reference):
    """Of draws whose total of states the simulation never met, where it is conserved."""
    totals = set(reference.sum(axis=1).tolist())
    if len(totals) > 1:
        return ""
    return f"{np.mean(sl.sample(p, 4000).sum(axis=1) != totals.pop()):.1%}"


def timed(call):
    """The best of three, where that is quick."""
    first = seconds(call)
    return best_of(3, call) if first[0] < 2 else first


def measure(model, fine):
    simulate, times = simulator(model), model["t_end"] * np.arange(1, 5) / 4
    ours, run = timed(partial(measured_run, model, accuracy=0.002 if fine else 0.02))
    theirs, _ = timed(partial(simulate, times, FINE_RUNS if fine else RUNS))
    marginals, ends = simulate(times, REFERENCE_RUNS)
    error = np.abs(np.array(run.marginals[5::5]) - marginals).sum(axis=-1).max() / 2
    return theirs / ours, [
        f"{ours:.2f} s" + " flagged" * (not run.converged),
        f"{theirs / ours:.2f} ×",
        str(max(max(state.ranks) for state in run.states)),
        f"{run.error:.3f}, {error:.3f}",
        f"{run.joint_error:.3f}, {error_against_draws(run.states[-1], ends):.3f}",
        impossible_share(run.states[-1], ends),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [word for word in sys.argv[1:] if word != "--fine"] or [""]
    print("| Model | Time | Speed | Rank | `error`, true | `joint_error`, true | Impossible |")
    print("|---" * 7 + "|")
    speeds = {}
    for source, models in GROUPS.items():
        for name in (name for name in models if any(part in f"{source} {name}" for part in parts)):
            speed, cells = measure(models[name], "--fine" in sys.argv)
            kind = "rings" if models[name]["cyclic"] else "chains"
            for group in f"{source} {kind}", f"{source}, all":
                speeds.setdefault(group, []).append(speed)
            print("| " + " | ".join([name, *cells]) + " |", flush=True)
    for group, found in sorted(speeds.items()):
        print(f"{group}: {statistics.geometric_mean(found):.2f} × in the geometric mean")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
