"""This tree against an earlier one: python benchmarks/release.py PATH [PART OF NAME ...]

PATH is a checkout of that release. Each call runs in a process of its own, the two trees in turn.
"""

import os
import subprocess
import sys
from pathlib import Path

PATIENCE = 150  # seconds
PROGRAM = """
import time, warnings, slimlab as sl
from slimlab.models import co_oxidation, signal_cascade, toll_station
warnings.simplefilter("ignore")
def evolve(system, state, *arguments, **options):
    start = system.point_mass([state] * len(system.sizes))
    return sl.evolve(system.generator(), start, *arguments, **options)
began = time.process_time()
result = {call}
print(time.process_time() - began, result.converged)
"""
CASES = {  # the call, how often to repeat it, and the speed-up that is the target
    "Toll, paper's method": ("evolve(toll_station(), 5, 0.1, 300, 10, 'implicit_euler')", 3, 1),
    "Toll, rank 10": ("evolve(toll_station(), 5, 0.1, 300, 10)", 3, 1),
    "Cascade, rank 6": ("evolve(signal_cascade(), 0, 2, 150, 6)", 3, 1),
    "Toll, no rank": ("evolve(toll_station(), 5, 0.1, 300)", 3, 3),
    "CO in time, rank 14": ("evolve(co_oxidation(), 0, t_end=1e-3, rank=14)", 1, 4),
    "Cascade, stationary": ("sl.stationary(signal_cascade().generator())", 1, 10),
}


def timed(tree, call):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", PROGRAM.format(call=call)]
    try:
        output = subprocess.check_output(command, cwd=tree, env=environment, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return PATIENCE, "stopped"
    taken, converged = output.split()
    return float(taken), "" if converged == b"True" else "flagged"


if __name__ == "__main__":
    trees = Path(sys.argv[1]), Path(__file__).parent.parent
    print("| Case | Release | Now | Speed-up | Target |\n|---|---|---|---|---|")
    for name, (call, count, target) in CASES.items():
        if any(part in name for part in sys.argv[2:] or [""]):
            turns = [[timed(tree, call) for tree in trees] for _ in range(count)]
            then, now = map(min, zip(*turns, strict=True))
            times = " | ".join(f"{taken:.3g} s {note}".strip() for taken, note in (then, now))
            print(f"| {name} | {times} | {then[0] / now[0]:.2f} × | ≥ {target} × |", flush=True)
