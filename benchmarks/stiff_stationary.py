"""Random stiff stationary problems: python benchmarks/stiff_stationary.py [first seed] [count]

They are small enough for an exact answer, so the exact solution that would stand in for failed
sweeps is switched off. The error is the largest total variation of a total, a pattern or a pair.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

from timing import seconds

import slimlab as sl
from slimlab.markov.structure import listing

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.questions import error_against_dense
from helpers.steady_states import random_stiff_system

CELLS = {2: 12, 3: 7}  # for each number of states; both exceed what is solved exactly at once
ACCURACY = 0.02

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    listing.MOST_CODES = 0
    first, count = map(int, [*sys.argv[1:], *["7000", "120"][len(sys.argv) - 1 :]])
    flagged, wrong, underrated, total = [], [], [], 0.0
    for seed in range(first, first + count):
        system = random_stiff_system(seed, CELLS)
        taken, steady = seconds(partial(sl.stationary, system.generator(), accuracy=ACCURACY))
        error, total = error_against_dense(steady.value, sl.exact_stationary(system)), total + taken
        if not steady.converged:
            flagged.append(seed)
        elif not error <= ACCURACY:
            wrong.append(seed)
        elif error > 2 * getattr(steady, "joint_error", 1) + 1e-4:
            underrated.append(seed)
    print(f"{count} problems in {total:.0f} s")
    for name, seeds in [
        ("Flagged", flagged),
        ("Passing wrongly", wrong),
        ("Passing with an estimate that is more than twice too low", underrated),
    ]:
        print(f"{name}: {len(seeds)}", *seeds)
