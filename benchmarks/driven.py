"""A road whose entry changes in time, beside one whose entry is constant at its mean.

python benchmarks/driven.py
"""

import math
import sys
from pathlib import Path

from timing import best_of

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.rare import road

import slimlab as sl

ENTRIES = {
    "a sine of period 20": lambda t: 0.5 + 0.4 * math.sin(t * math.pi / 10),
    "a sine of period 6": lambda t: 0.5 + 0.4 * math.sin(t),
    "a light of period 13": lambda t: 1.0 * (t % 13 < 6.5),
}


def timed(A, cells, **times):
    start = road(cells).point_mass([0] * cells)
    taken, run = best_of(2, lambda: sl.evolve(A, start, t_end=60, **times))
    assert run.converged
    return taken


if __name__ == "__main__":
    print("| Cells | Entry | Constant | Driven | Ratio |\n|---|---|---|---|---|")
    for cells, times in (20, {}), (30, {"tau": 1}):
        constant = timed(road(cells, 0.5).generator(), cells, **times)
        for name, entry in ENTRIES.items():
            driven = timed(lambda t, f=entry, d=cells: road(d, f(t)).generator(), cells, **times)
            cells_of_row = cells, name, f"{constant:.2f} s", f"{driven:.2f} s"
            print("|", *(f"{cell} |" for cell in cells_of_row), f"{driven / constant:.1f} × |")
