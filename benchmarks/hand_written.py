"""Our own numerical parts against plainer ones: python benchmarks/hand_written.py"""

import warnings
from unittest import mock

import numpy as np
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits
from timing import seconds

import slimlab as sl
from slimlab.core import local_solvers
from slimlab.core.implicit_euler import implicit_euler
from slimlab.core.residual import ResidualNorm


def flat(apply, shape):
    size = int(np.prod(shape))
    return linalg.LinearOperator(
        (size, size), lambda x: apply(x.reshape(shape)).ravel(), dtype=float
    )


def scipy_gmres(apply, inverse, target, guess, *, goal, reduction, steps=local_solvers.GMRES_STEPS):
    step, failed = linalg.gmres(
        flat(lambda core: inverse(apply(core).ravel()), guess.shape),
        inverse((target - apply(guess)).ravel()),
        rtol=reduction,
        atol=goal,
        restart=steps,
        maxiter=1,
    )
    return guess + step.reshape(guess.shape), not failed


def papers_run():
    """60 steps, without the estimate of the error, which has none of these parts."""
    system = sl.models.toll_station()
    with threadpool_limits(1):
        list(implicit_euler(system.generator(), system.point_mass([5] * 20), [0.1] * 60, 10, 0.0))


def catalyst(k_ad_co):
    return lambda: sl.stationary(sl.models.co_oxidation(20, k_ad_co=k_ad_co).generator())


CASES = [
    ("_by_gram_matrices", "the paper's toll run", papers_run, ResidualNorm._by_orthogonal_steps),
    ("gmres", "the same", papers_run, scipy_gmres),
    ("gmres", "stationary CO, k = 10^4", catalyst(1e4), scipy_gmres),
    ("gmres", "stationary CO, k = 10^8", catalyst(1e8), scipy_gmres),
]


def owner(name):
    return local_solvers if name == "gmres" else ResidualNorm


def time_with(name, solver, call):
    with mock.patch.object(owner(name), name, solver):
        return seconds(call)[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Method | In | Ours | Plainer | Ratio |\n|---|---|---|---|---|")
    for name, case, call, replacement in CASES:
        solvers = getattr(owner(name), name), replacement
        # In turns, so that a slow spell of the machine hits all alike.
        turns = [[time_with(name, solver, call) for solver in solvers] for _ in range(5)]
        ours, theirs = np.min(turns, axis=0)
        print(f"| {name} | {case} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.2f} × |")
