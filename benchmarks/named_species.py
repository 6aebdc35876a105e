"""Networks that are typed with named species: the time to read them and to solve them.

The last column compares the means with 2,000 simulated runs, in standard errors.
"""

import re
from functools import partial

from timing import seconds

import slimlab as sl

RUNS = 2000

# J. Goutsias, J. Chem. Phys. 122, 184102 (2005)
GOUTSIAS = """
sizes = { M = 60, D = 100, RNA = 16, DNA = 3, "DNA.D" = 3, "DNA.2D" = 3 }
start = { M = 2, D = 6, DNA = 2 }
reactions = [
  { rule = "RNA -> RNA + M", rate = 0.043 },
  { rule = "M ->", rate = 0.0007 },
  { rule = "DNA.D -> RNA + DNA.D", rate = 0.0715 },
  { rule = "RNA ->", rate = 0.0039 },
  { rule = "DNA + D <-> DNA.D", rate = [0.0199, 0.4791] },
  { rule = "DNA.D + D <-> DNA.2D", rate = [0.000199, 0.8765e-11] },
  { rule = "2 M <-> D", rate = [0.083, 0.5] },
]"""
MAPK_STEP = """
sizes = { K = 51, E1 = 11, "K:E1" = 11, Kp = 51, E2 = 11, "Kp:E2" = 11 }
start = { K = 50, E1 = 10, E2 = 10 }
reactions = [
  { rule = "K + E1 <-> K:E1", rate = [0.05, 1] },
  { rule = "K:E1 -> Kp + E1", rate = 1 },
  { rule = "Kp + E2 <-> Kp:E2", rate = [0.05, 1] },
  { rule = "Kp:E2 -> K + E2", rate = 0.5 },
]"""
KINASES = sl.model_text("kinase cycle")
BACKWARDS = re.sub(
    r"(?<=sizes = { ).*(?= })", lambda found: ", ".join(found[0].split(", ")[::-1]), KINASES
)
HUNDRED = sl.model_text("SEIR epidemic").replace("41", "101").replace("39", "99")
NETWORKS = {
    "The kinase cycle of nine species": (KINASES, 40),
    "The same, in reverse order": (BACKWARDS, 40),
    "A MAPK step": (MAPK_STEP, 20),
    "Goutsias's gene network": (GOUTSIAS, 100),
    "An SEIR epidemic of 100 people": (HUNDRED, 20),
}


def solved(text, end):
    system = sl.ReactionSystem.from_text(text)
    return system, sl.evolve(system.generator(), system.point_mass(system.start), t_end=end)


if __name__ == "__main__":
    print("| Network | Until t | Reading and `evolve` | From Gillespie |\n|---|---|---|---|")
    for name, (text, end) in NETWORKS.items():
        taken, (system, run) = seconds(partial(solved, text, end))
        assert run.converged
        means = sl.gillespie(system, system.start, [end], RUNS).means[-1]
        errors = abs(run.means[-1] - means) / (sl.variances(run.states[-1]) / RUNS) ** 0.5
        print(f"| {name} | {end} | {taken:.2f} s | {errors.max():.1f} |", flush=True)
