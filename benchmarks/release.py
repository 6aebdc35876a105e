"""This tree against an earlier one.

python benchmarks/release.py PATH [--textbook | --fine] [PART OF NAME ...]

PATH is a checkout of that release. Each call runs in a process of its own, the two trees at once.
Unix only.
With a flag the calls are the default `evolve` on the textbook processes; --fine asks for 0.002.
"""

import os
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from more_processes import HARDER, MORE

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.processes import TEXTBOOK, WHOLE

PATIENCE = 30  # CPU seconds
PROGRAM = """
import resource, sys, time, warnings, slimlab as sl
resource.setrlimit(resource.RLIMIT_CPU, ({patience}, {patience}))
sys.path.insert(0, "tests")
from helpers.processes import measured_run
from slimlab.models import co_oxidation, signal_cascade, toll_station
warnings.simplefilter("ignore")
def evolve(system, state, *arguments, **options):
    start = system.point_mass([state] * len(system.sizes))
    return sl.evolve(system.generator(), start, *arguments, **options)
evolve(toll_station(4), 5, 0.1, 2, 2)  # the first call loads what is imported late
began = time.process_time()
result = {call}
print(time.process_time() - began, result.converged)
"""
CASES = {
    "Toll, paper's method": "evolve(toll_station(), 5, 0.1, 300, 10, 'implicit_euler')",
    "Toll, rank 10": "evolve(toll_station(), 5, 0.1, 300, 10)",
    "Cascade, rank 6": "evolve(signal_cascade(), 0, 2, 150, 6)",
    "Toll, no rank": "evolve(toll_station(), 5, 0.1, 300)",
    "CO in time, rank 14": "evolve(co_oxidation(), 0, t_end=1e-3, rank=14)",
    "Cascade, stationary": "sl.stationary(signal_cascade().generator())",
}


def timed(tree, call):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(tree)}
    command = [sys.executable, "-c", PROGRAM.format(call=call, patience=PATIENCE)]
    try:
        output = subprocess.check_output(command, cwd=tree, env=environment)
    except subprocess.CalledProcessError as error:
        if error.returncode > 0:
            raise
        return PATIENCE, "stopped"
    taken, converged = output.split()
    return float(taken), "" if converged == b"True" else "flagged"


if __name__ == "__main__":
    trees, cases, ratios = (Path(sys.argv[1]).resolve(), Path(__file__).parent.parent), CASES, []
    parts = [word for word in sys.argv[2:] if not word.startswith("--")]
    if len(parts) < len(sys.argv[2:]):
        accuracy, models = 0.002 if "--fine" in sys.argv else 0.02, WHOLE | TEXTBOOK | MORE | HARDER
        cases = {name: f"measured_run({m!r}, accuracy={accuracy})" for name, m in models.items()}
    print("| Case | Release | Now | Ratio |\n|---|---|---|---|")
    for name, call in cases.items():
        if any(part in name for part in parts or [""]):
            with ThreadPoolExecutor() as pool:
                then, now = pool.map(timed, trees, [call] * 2)
            ratios.append(now[0] / then[0])
            times = " | ".join(f"{taken:.3g} s {note}".strip() for taken, note in (then, now))
            print(f"| {name} | {times} | {ratios[-1]:.2f} × |", flush=True)
    mean = statistics.geometric_mean(ratios)
    print(f"{mean:.2f} × in the geometric mean, and at most {max(ratios):.2f} ×")
