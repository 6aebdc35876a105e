"""The default solvers on small reaction networks, beside the exact ones.

python benchmarks/networks.py [PART OF NAME ...]

Each call runs in a process of its own, so that its peak of memory can be told.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from timing import seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import networks

import slimlab as sl

IN_TIME = {
    "birth and death": networks.birth_and_death,
    "immigration": networks.immigration,
    "enzyme": networks.enzyme,
    "stiff catalyst": networks.catalyst,
    "epidemic": networks.epidemic,
    "gene": networks.gene,
    "repressilator": networks.repressilator,
    "outbreak": networks.outbreak,
}
STATIONARY = {
    "toggle switch": networks.toggle,
    "toggle switch, 600 states": partial(networks.toggle, 600),
    "gene": networks.gene,
    "gene, fast promoter": partial(networks.gene, 1e6),
    "repressilator": networks.repressilator,
}


def measured(network, stationary, exact):
    system, start, end = network()

    def solve():
        if exact:
            return (
                sl.exact_stationary(system)
                if stationary
                else sl.exact_evolution(system, start, [end])
            )
        A = system.generator()
        return sl.stationary(A) if stationary else sl.evolve(A, system.point_mass(start), t_end=end)

    taken, result = seconds(solve)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    if exact:
        return taken, result.reshape(system.sizes)
    assert result.converged
    p = result.value if stationary else result.states[-1]
    return taken, megabytes, result.joint_error, p.to_dense()


if __name__ == "__main__":
    print(
        "| Network | Default | Exact solver | Share of the limit | Memory | `joint_error`, true |"
    )
    print("|---|---|---|---|---|---|")
    for stationary, group in enumerate((IN_TIME, STATIONARY)):
        for name, network in group.items():
            if not any(part in name for part in sys.argv[1:] or [""]):
                continue
            context = multiprocessing.get_context("spawn")
            with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
                call = partial(measured, network, stationary)
                (ours, megabytes, error, p), (theirs, right) = pool.map(call, (False, True))
            print(
                f"| {name}{', stationary' * stationary} | {ours:.2f} s | {theirs:.2f} s "
                f"| {ours / (1.5 * theirs + 0.5):.2f} | {megabytes:.0f} MB "
                f"| {error:.0e}, {abs(p - right).sum() / 2:.0e} |",
                flush=True,
            )
