"""How soon the long panels show something, the whole range, and all.

python benchmarks/pictures.py [--beside PATH_OF_A_RELEASE] [PART OF NAME ...]

Each panel runs in a new process, from its own checkout's notebook, with its drawing but no browser.
A release's notebook also runs on the present library, which shows the gain for the same request.
The times are CPU seconds from a move, which other programs disturb least, and the best of three.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
# The notebook, the panel, settings that both checkouts get, and how much sooner it is to finish.
CASES = {
    "cascade": ("06_signal_cascade", "panel", {}, 1.3),
    "cascade, τ = 2": ("06_signal_cascade", "panel", {"tau": 2, "rank": 6}, 1.3),
    "toll, paper's method": ("08_toll_station", "panel", {}, 2),
    "toll, default method": ("08_toll_station", "panel", {"method": "auto"}, 2),
    "CO in time": ("07_co_oxidation", "panel", {"ad_co": 1e8}, 3),
    "CO turnover": ("07_co_oxidation", "curve", {}, 3),
}
STAGES = ("first picture", "whole range", "solved", "finished")
ROUNDS = 3


def stages_reached(result):
    """A picture is *solved* when only the simulation that checks it is still to come."""
    if hasattr(result, "exact"):
        spans = len(result.exact) > 5 and np.isclose(max(result.exact), 1e10)
        return spans, len(result.points) >= 8
    solved = np.isclose(result.run.times[-1], result.run.parameters["t_end"])
    return solved or hasattr(result, "preview"), solved


def measure(root, case):
    notebook, name, settings, _ = CASES[case]
    namespace, marks = {}, {}
    path = Path(root, "notebooks", f"{notebook}.ipynb")
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code" and name not in namespace:
            exec("".join(cell["source"]), namespace)
    panel = namespace[name]
    draw, drawn = panel._draw, []

    def noting(figure, result, **views):
        drawn.append(stages_reached(result))
        return draw(figure, result, **views)

    def timing(job):
        paint(job)  # a picture counts once it has been rendered
        for stage, reached in zip(STAGES, (True, *drawn[-1]), strict=False):
            if reached:
                marks.setdefault(stage, time.process_time() - began)

    panel.set(d=3).result  # noqa: B018 (fonts and late imports are loaded before the move)
    panel.stop()
    panel.wait()
    paint, panel._worker._draw, panel._draw = panel._worker._draw, timing, noting
    began = time.process_time()
    panel.set(d=20, **settings).wait()
    return {**marks, "finished": time.process_time() - began}


def in_a_process(library, course, case):
    environment = os.environ | {"PYTHONPATH": str(library), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", __file__, "--measure", str(course), case]
    *_, last_line = subprocess.check_output(command, env=environment).splitlines()  # cells print
    return json.loads(last_line)


def best_in_turns(pairs, case):
    rounds = [[in_a_process(*pair, case) for pair in pairs] for _ in range(ROUNDS)]
    return [min(runs, key=lambda run: run["finished"]) for runs in zip(*rounds, strict=True)]


def print_table(cases, release):
    headings = ["Panel", *STAGES, *(["Speed-up", "Target", "Same request"] if release else [])]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    pairs = [(ROOT, ROOT), *([(release, release), (ROOT, release)] if release else [])]
    for case in cases:
        new, *others = best_in_turns(pairs, case)
        row = [f"{new[stage]:.1f} s" for stage in STAGES]
        if release:
            old, same = others
            row = [f"{old[stage]:.1f} → {time}" for stage, time in zip(STAGES, row, strict=True)]
            gain, equal = (old["finished"] / run["finished"] for run in (new, same))
            row += [f"{gain:.2f} ×", f"{CASES[case][-1]} ×", f"{equal:.2f} ×"]
        print(f"| {case} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--beside", type=lambda path: Path(path).resolve())
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("parts", nargs="*", default=[""])
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(*given.measure)))
    elif given.beside and not (given.beside / "slimlab").is_dir():
        sys.exit(f"{given.beside} is no checkout of slimlab")
    else:
        print_table([c for c in CASES if any(part in c for part in given.parts)], given.beside)
