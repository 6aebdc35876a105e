"""Our own numerical parts against plainer ones: python benchmarks/hand_written.py"""

import warnings
from unittest import mock

import numpy as np
from scipy.sparse import linalg
from timing import seconds

import slimlab as sl
from slimlab.core import local_solvers
from slimlab.core.residual import ResidualNorm
from slimlab.ground import dmrg
from slimlab.markov.time.fixed import Audit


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


def scipy_lanczos(tol):
    def lowest(apply, guess):
        values, vectors = linalg.eigsh(
            flat(apply, guess.shape),
            1,
            which="SA",
            v0=guess.ravel(),
            tol=tol,
            ncv=dmrg.LANCZOS_STEPS,
        )
        return values, vectors[:, 0]

    return lowest


def papers_run():
    """60 steps, without the estimate of the error, which has none of these parts."""
    system = sl.models.toll_station()
    with mock.patch.object(Audit, "update"):
        sl.evolve(system.generator(), system.point_mass([5] * 20), 0.1, 60, 10, "implicit_euler")


def catalyst(k_ad_co):
    return lambda: sl.stationary(sl.models.co_oxidation(20, k_ad_co=k_ad_co).generator())


def spin_chain():
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    return sl.ground_state(sl.slim([-x] * 60, [-np.multiply.outer(z, z)] * 59))


EIGSH = [scipy_lanczos(tol) for tol in (1e-3, 1e-5, 1e-7)]  # the quickest one counts
CASES = [
    ("_by_gram_matrices", "the paper's toll run", papers_run, [ResidualNorm._by_orthogonal_steps]),
    ("gmres", "the same", papers_run, [scipy_gmres]),
    ("gmres", "stationary CO, k = 10^4", catalyst(1e4), [scipy_gmres]),
    ("gmres", "stationary CO, k = 10^8", catalyst(1e8), [scipy_gmres]),
    ("lanczos", "oscillators", lambda: sl.ground_state(sl.models.oscillators()), EIGSH),
    ("lanczos", "critical Ising chain of 60", spin_chain, EIGSH),
]


def owner(name):
    return {"gmres": local_solvers, "lanczos": dmrg}.get(name, ResidualNorm)


def time_with(name, solver, call):
    with mock.patch.object(owner(name), name, solver):
        taken, result = seconds(call)
    return taken if name != "lanczos" or result.converged else np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Method | In | Ours | Plainer | Ratio |\n|---|---|---|---|---|")
    for name, case, call, replacements in CASES:
        solvers = getattr(owner(name), name), *replacements
        # In turns, so that a slow spell of the machine hits all alike.
        turns = [[time_with(name, solver, call) for solver in solvers] for _ in range(5)]
        ours, *others = np.min(turns, axis=0)
        theirs = min(others)
        print(f"| {name} | {case} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.2f} × |")
