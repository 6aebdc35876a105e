"""Default `evolve` against a compiled Gillespie simulator (it needs numba).

python benchmarks/textbook.py [--speed] [PART OF NAME ...]

With --speed the true errors of the further models, and the runs at accuracy=0.003, are left out.
"""

import statistics
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from compiled_gillespie import simulator
from more_processes import MORE
from timing import best_of, seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.processes import TEXTBOOK, measured_run

RUNS, REFERENCE_RUNS = 10_000, 300_000  # good to about 0.01 and 0.003


def error(run, expected):
    return np.abs(np.array(run.marginals[5::5]) - expected).sum(axis=-1).max() / 2


def measure(model, with_errors):
    simulate, times = simulator(model), model["t_end"] * np.arange(1, 5) / 4
    ours, run = best_of(3, partial(measured_run, model))
    theirs = best_of(3, partial(simulate, times, RUNS))[0]
    cells = [
        f"{ours:.2f} s",
        f"{theirs / ours:.2f} ×",
        f"{run.error:.4f}" + " flagged" * (not run.converged),
    ]
    if with_errors:
        expected = model.get("marginals") or simulate(times, REFERENCE_RUNS)
        taken, fine = seconds(partial(measured_run, model, accuracy=0.003))
        cells += [
            f"{error(run, expected):.4f}",
            f"{error(fine, expected):.4f} in {taken:.1f} s" + " flagged" * (not fine.converged),
        ]
    return theirs / ours, cells


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [word for word in sys.argv[1:] if word != "--speed"] or [""]
    print("| Model | slimlab | Speed against Gillespie | Estimate | True error | At 0.003 |")
    print("|---|---|---|---|---|---|")
    speeds = {}
    for source, models in ("textbook", TEXTBOOK), ("further", MORE):
        for name in (name for name in models if any(part in name for part in parts)):
            speed, cells = measure(models[name], "--speed" not in sys.argv)
            kind = "rings" if models[name]["cyclic"] else "chains"
            for group in f"{source} {kind}", f"all {kind}":
                speeds.setdefault(group, []).append(speed)
            print("| " + " | ".join([name, *cells]) + " |", flush=True)
    for group, found in sorted(speeds.items()):
        print(f"{group}: {statistics.geometric_mean(found):.2f} × in the geometric mean")
