"""Our Krylov solvers against SciPy's, in the calls that use them: python benchmarks/krylov.py"""

import warnings
from unittest import mock

import numpy as np
from scipy.sparse import linalg
from timing import seconds

import slimlab as sl
from slimlab.core.sweep import krylov


def flat(apply, shape):
    size = int(np.prod(shape))
    return linalg.LinearOperator(
        (size, size), lambda x: apply(x.reshape(shape)).ravel(), dtype=float
    )


def scipy_bicgstab(apply, target, guess, goal):
    x, failed = linalg.bicgstab(
        flat(apply, guess.shape),
        target.ravel(),
        guess.ravel(),
        rtol=goal,
        maxiter=krylov.BICGSTAB_STEPS,
    )
    return x.reshape(guess.shape), not failed


def scipy_gmres(apply, inverse, target, guess, *, goal, reduction):
    step, failed = linalg.gmres(
        flat(lambda core: inverse(apply(core).ravel()), guess.shape),
        inverse((target - apply(guess)).ravel()),
        rtol=reduction,
        atol=goal * np.linalg.norm(guess),
        restart=krylov.GMRES_STEPS,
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
            ncv=krylov.LANCZOS_STEPS,
        )
        return values, vectors[:, 0]

    return lowest


def papers_run():
    system = sl.models.toll_station()
    sl.evolve(system.generator(), system.point_mass([5] * 20), 0.1, 100, 10, "implicit_euler")


def catalyst(k_ad_co):
    return lambda: sl.stationary(sl.models.co_oxidation(20, k_ad_co=k_ad_co).generator())


def spin_chain():
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    return sl.ground_state(sl.slim([-x] * 60, [-np.multiply.outer(z, z)] * 59))


EIGSH = [scipy_lanczos(tol) for tol in (1e-3, 1e-5, 1e-7)]  # the quickest one counts
CASES = [
    ("bicgstab", "100 steps of the paper's toll run", papers_run, [scipy_bicgstab]),
    ("gmres", "stationary CO, k = 10^4", catalyst(1e4), [scipy_gmres]),
    ("gmres", "stationary CO, k = 10^8", catalyst(1e8), [scipy_gmres]),
    ("lanczos", "oscillators", lambda: sl.ground_state(sl.models.oscillators()), EIGSH),
    ("lanczos", "critical Ising chain of 60", spin_chain, EIGSH),
]


def time_with(name, solver, call):
    with mock.patch.object(krylov, name, solver):
        taken, result = seconds(call)
    return taken if name != "lanczos" or result.converged else np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Method | In | Ours | SciPy's | Ratio |\n|---|---|---|---|---|")
    for name, case, call, replacements in CASES:
        solvers = getattr(krylov, name), *replacements
        # In turns, so that a slow spell of the machine hits all alike.
        turns = [[time_with(name, solver, call) for solver in solvers] for _ in range(7)]
        ours, *others = np.min(turns, axis=0)
        theirs = min(others)
        print(f"| {name} | {case} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.2f} × |")
