"""How long a result's picture, a scan and a fit take: python benchmarks/showing.py

The times are CPU seconds. A notebook asks a result for its text and for its HTML, so both count.
The first picture also imports matplotlib. Each picture is to take under a second.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from timing import seconds

import slimlab as sl


def road(cells, alpha=0.3, beta=0.6):
    ends = [sl.Reaction(+1, alpha, at=0), sl.Reaction(-1, beta, at=-1)]
    return sl.ReactionSystem([2] * cells, [*ends, sl.Reaction((-1, +1), 1.0)])


def species(count, size, level):
    """Each is made by the one before it, and decays."""
    source = sl.Reaction(+1, float(level), at=0)
    made = sl.Reaction((0, +1), np.outer(np.arange(size), np.ones(size)))
    return sl.ReactionSystem([size] * count, [source, made, sl.Reaction(-1, np.arange(size))])


def run_of(system, start=None, **options):
    return sl.evolve(
        system.generator(), system.point_mass(start or [0] * len(system.sizes)), **options
    )


def loaded(x):
    with tempfile.TemporaryDirectory() as folder:
        sl.save(x, Path(folder, "x"))
        return sl.load(Path(folder, "x"))


def results():
    jam = [1] * 500 + [0] * 500
    yield "The first picture: a run on 2 cells", run_of(road(2), t_end=5)
    yield "A run on 2 cells", run_of(road(2), t_end=5)
    yield "A run on 1,000 cells", (long := run_of(road(1000), jam, t_end=2))
    yield "The same, from a file", loaded(long)
    yield "A run of 2,000 steps", run_of(road(8), tau=0.01, steps=2000)
    yield "Two cells of 1,000 states", run_of(species(2, 1000, 200), t_end=2)
    yield "Four cells of 40 states", run_of(species(4, 40, 6), t_end=3)
    yield "A stationary state on 1,000 cells", sl.stationary(road(1000).generator())
    yield "A ground state on 100 cells", sl.ground_state(sl.models.oscillators(100, 2))
    yield "A wait", sl.first_passage(road(8), [0] * 8, {-1: 1}, np.linspace(0, 30, 100))
    yield (
        "1,000 simulated runs on 1,000 cells",
        sl.gillespie(road(1000), jam, np.linspace(0, 2, 41)),
    )
    yield "A system of 1,000 cells", road(1000)


def steady(alpha, beta):
    return sl.stationary(road(30, alpha, beta).generator())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sl.ConvergenceWarning)
    print("| Call | Time |\n|---|---|")
    for title, x in results():
        print(
            f"| {title} | {seconds(lambda x=x: (repr(x), x._repr_html_()))[0]:.2f} s |", flush=True
        )
    rates = np.linspace(0.1, 0.9, 9)
    time, points = seconds(
        lambda: sl.scan(steady, grid={"alpha": rates, "beta": rates}, progress=False)
    )
    print(
        f"| A 9 x 9 scan of 30 cells, {sum(p.ok for p in points)} points passing | {time:.1f} s |"
    )
    print(f"| Its picture | {seconds(points._repr_html_)[0]:.2f} s |")
    snapshots = sl.sample(steady(0.3, 0.6).value, 1000)
    time, _ = seconds(lambda: [sl.log_likelihood(p.result.value, snapshots) for p in points])
    print(f"| log_likelihood of 1,000 snapshots there, for each point | {time / 81:.3f} s |")
