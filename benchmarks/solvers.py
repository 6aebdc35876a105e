"""Accuracy, speed and scaling of the solvers, as one table: python benchmarks/solvers.py [--quick]

Peers run in this process, where they are importable. With --quick, a peer's long run is 10 steps,
scaled up.
"""

import subprocess
import sys
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import peers
from timing import best_of, seconds

import slimlab as sl
from slimlab.core.als import Sweep
from slimlab.markov.long_run.dual_sweep import MarginalSweep

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers.common import exclusion_process, reference

ROUNDS = 3  # of each scaling case; the best counts
PAPERS_RUN = """
import resource, sys, warnings, slimlab as sl
warnings.simplefilter("ignore")
system = sl.models.toll_station()
sl.evolve(system.generator(), system.point_mass([5] * 20), 0.1, 300, 10, "implicit_euler")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def row(case, accuracy="", ours=None, peer=None, target=""):
    times = [f"{value:.3g} s" if value else "" for value in (ours, peer)]
    ratio = f"{peer / ours:.3g} ×" if ours and peer else ""
    print("| " + " | ".join([case, accuracy, *times, ratio, target]) + " |", flush=True)


def evolution(system, state, *arguments):
    return sl.evolve(system.generator(), system.point_mass([state] * len(system.sizes)), *arguments)


def time_evolution(peer_times):
    toll, cascade = sl.models.toll_station, sl.models.signal_cascade
    for case, data, build, arguments, target in [
        (
            "Toll printed, paper's method",
            "toll_printed",
            toll,
            (0.1, 300, 10, "implicit_euler"),
            40,
        ),
        (
            "Toll even, paper's method",
            "toll_even",
            lambda: toll(positions="even"),
            (0.1, 300, 10, "implicit_euler"),
            40,
        ),
        ("Toll printed, default", "toll_printed", toll, (0.1, 300, 10), 40),
        ("Toll even, default", "toll_even", lambda: toll(positions="even"), (0.1, 300, 10), 40),
        ("Cascade, default", "cascade", cascade, (2.0, 150, 6), 25),
    ]:
        expected = reference(data)
        taken, run = best_of(2, partial(evolution, build(), expected["start"], *arguments))
        steps = [round(time / arguments[0]) for time in expected["times"]]
        means = np.abs(run.means[steps] - expected["means"]).max()
        variation = (
            np.abs(np.array(run.marginals)[steps] - expected["marginals"]).sum(axis=-1).max() / 2
        )
        accuracy = f"total {run.total_probability[-1]:.9g}, means {means:.3f}, TV {variation:.4f}"
        accuracy += f", ε ≤ {run.residuals.max():.3f}" if len(run.residuals) else ""
        row(case, accuracy, taken, peer_times[data.split("_")[0]], f"≥ {target} ×")


def stationary_states(ten_steps):
    known = {(r["d"], r["log10_k_ad_co"]): r["tof"] for r in reference("co_oxidation")}

    def turnover(d, exponent):
        system = sl.models.co_oxidation(d, 10**exponent)
        taken, solution = seconds(lambda: sl.stationary(system.generator()))
        found = sl.fluxes(system, solution.value)["CO2 formation"]
        error = np.abs(found / (known.get((min(d, 20), exponent)) or known[8, exponent]) - 1).max()
        return taken, error, solution

    small = [turnover(*key) for key in known if key[0] < 20]
    accuracy = f"turnover {max(error for _, error, _ in small):.0e}"
    row("CO rings of 6 and 8, worst of 14", accuracy, max(taken for taken, *_ in small))
    for exponent in (4, 6, 8, 8.5, 8.7, 9, 9.5, 10):
        taken, error, solution = turnover(20, exponent)
        accuracy = f"turnover {error:.0e}, rank {max(solution.value.ranks)}"
        accuracy += "" if solution.converged else ", NOT converged"
        compared = (None, "") if 8 < exponent < 9 else (ten_steps, "≥ 1 ×")
        row(f"CO ring of 20, k = 10^{exponent}", accuracy, taken, *compared)
    for d, exponent in (60, 8), (60, 9.5), (100, 8), (100, 9.5):
        taken, error, solution = turnover(d, exponent)
        accuracy = f"turnover {error:.0e}, rank {max(solution.value.ranks)}"
        accuracy += "" if solution.converged else ", NOT converged"
        row(f"CO ring of {d}, k = 10^{exponent}", accuracy, taken, target="within 2 %")
    system = exclusion_process(50)
    taken, solution = seconds(lambda: sl.stationary(system.generator()))
    error = np.abs(sl.fluxes(system, solution.value)["hop"][:-1] - 52 / 202).max()
    row("Exclusion process, d = 50", f"current {error:.0e}", taken)


def other_peers():
    H, energy = sl.models.oscillators(), reference("oscillators")[-1]["energy"]
    taken, solution = best_of(3, lambda: sl.ground_state(H))
    peer = peers.tenpy_ground_state(H, energy, 1e-6)
    row(
        "Oscillators; peer TeNPy",
        f"energy {abs(solution.eigenvalue / energy - 1):.0e}",
        taken,
        peer,
        "> 1 ×",
    )
    system = sl.models.toll_station()
    M, b = (
        sl.identity(system.sizes) - 0.1 * system.generator(),
        system.point_mass([5] * 20),
    )
    taken, solution = seconds(lambda: sl.solve(M, b, tol=1e-5))
    peer, residual = peers.torchtt_solve(M, b, 1e-5)
    accuracy = f"residual {solution.residual:.0e}" + (f", peer {residual:.0e}" if peer else "")
    row("One toll step by AMEn; peer torchTT", accuracy, taken, peer)


def counting(sweep):
    return mock.patch.object(sweep, "run", autospec=True, side_effect=sweep.run)


def per_step(call):
    """Seconds for each half-sweep (or, without sweeps, for the call), and the peak of memory."""
    with counting(Sweep) as plain, counting(MarginalSweep) as marginal:
        taken, result = best_of(ROUNDS, call)
    state = result.states[-1] if isinstance(result, sl.Run) else result.value
    assert all(np.isfinite(core).all() for core in state.cores)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([taken / max((plain.call_count + marginal.call_count) / ROUNDS, 1), peak])


def scaling():
    toll = partial(sl.models.toll_station, positions="even")
    for case, d, call in [
        (
            "Toll, paper's method",
            20,
            lambda d: evolution(toll(d), 5, 0.1, 20, 10, "implicit_euler"),
        ),
        ("Toll, default", 20, lambda d: evolution(toll(d), 5, 0.1, 20, 10)),
        ("Cascade", 20, lambda d: evolution(sl.models.signal_cascade(d), 0, 2.0, 20, 6)),
        (
            "CO, rank 9",
            20,
            lambda d: sl.stationary(sl.models.co_oxidation(d).generator(), 9, 1e-12),
        ),
        ("Oscillators", 20, lambda d: sl.ground_state(sl.models.oscillators(d))),
        (
            "Exclusion, rank 9",
            50,
            lambda d: sl.stationary(exclusion_process(d).generator(), 9, 1e-12),
        ),
    ]:
        time, memory = per_step(partial(call, 10 * d)) / per_step(partial(call, d))
        row(
            f"{case}: d = {10 * d} against {d}",
            f"time {time:.1f} ×, memory {memory:.1f} ×",
            target="≤ 13 ×",
        )
    small, large = (best_of(5, partial(sl.models.oscillators, d))[0] for d in (1000, 10_000))
    row("`slim`: d = 10,000 against 1,000", f"time {large / small:.1f} ×", large, target="≤ 15 ×")
    small, large = (
        best_of(5, lambda d=d: sl.models.co_oxidation(d).generator())[0] for d in (1000, 10_000)
    )
    row("`generator`: the same", f"time {large / small:.1f} ×", large, target="≤ 15 ×")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # First, as a child's peak memory starts from its parent's.
    megabytes = float(subprocess.check_output([sys.executable, "-c", PAPERS_RUN]))
    found = peers.installed("scikit_tt")
    peer = peers.scikit_tt_run if found else peers.dense_local_run
    steps = 10 if "--quick" in sys.argv else 300
    peer_times = {model: peer(model, steps) * 300 / steps for model in ("toll", "cascade")}
    print(f"Peer: {'scikit_tt' if found else 'dense local solves'}, timed over {steps} steps.\n")
    print("| Case | Result | slimlab | Peer | Ratio | Target |\n|---|---|---|---|---|---|")
    time_evolution(peer_times)
    row("Paper's run, whole process", f"{megabytes:.0f} MB", target="< 500 MB")
    stationary_states(peer_times["toll"] / 30)
    other_peers()
    scaling()
