"""Random lattices on a train, against their exact solutions: does a wrong result ever pass?

python benchmarks/random_processes.py [COUNT [FIRST SEED]]

One in five is stiff, and one in four is given a rank.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.common import as_if_large, dense_marginals, total_variation
from helpers.processes import random_process
from helpers.questions import error_against_dense

import slimlab as sl

ACCURACY = 0.02


def measure(seed):
    """Whether it passed, and its true and its estimated error."""
    stiff, rank = seed % 5 == 0, 3 + seed % 7 if seed % 4 == 0 else None
    cells = {2: 9, 3: 6} if stiff else {2: 15, 3: 9, 4: 7, 6: 5}
    system, start, end = random_process(seed, cells, stiff=stiff)
    with as_if_large():
        run = sl.evolve(system.generator(), system.point_mass(start), end / 8, 8, rank)
    exact = sl.exact_evolution(system, start, run.times)
    error = max(map(total_variation, run.marginals, map(dense_marginals, exact), strict=True))
    if rank is not None:
        return run.converged, error, run.error
    return (
        run.converged,
        max(error, error_against_dense(run.states[-1], exact[-1])),
        run.joint_error,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, first = map(int, [*sys.argv[1:], *("300", "1000")[len(sys.argv) - 1 :]])
    passed, true, estimated = np.array([measure(first + seed) for seed in range(count)]).T
    wrong = first + np.flatnonzero((passed > 0) & (true > ACCURACY))
    print(f"{count} models: {count - passed.sum():.0f} flagged, {len(wrong)} wrong", *wrong)
    print(f"The largest error that passed: {true[passed > 0].max():.4f}")
    ratios = (estimated / true.clip(min=1e-12))[(passed > 0) & (true > 0.002)]
    print(f"Estimate over true error: median {np.median(ratios):.1f}, least {ratios.min():.2f}")
