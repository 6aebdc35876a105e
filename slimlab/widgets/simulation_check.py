"""The verdict on a run that is drawn beside a simulation."""

import math

import numpy as np

from ..core.results import Verdict
from ..core.support import validation
from ..markov.results import Run
from ..markov.simulation import Simulation
from .status import agreement


def simulation_agreement(run: Run, simulation: Simulation) -> Verdict:
    """A verdict on the difference between a run and a simulation, for a panel to show.

    It compares the marginals of every cell, at each time that both have recorded. Their total
    variation may be as large as the run's accuracy plus the simulation's noise.

    Parameters
    ----------
    run
        From `evolve`.
    simulation
        From `gillespie`, for the same system and start.

    Returns
    -------
    Verdict
        Put it in the dict that the panel's function returns.

    Examples
    --------
    >>> import slimlab as sl
    >>> from slimlab.widgets import simulation_agreement
    >>> system = sl.ReactionSystem([4], [sl.Reaction(+1, 1.0)])
    >>> run = sl.evolve(system.generator(), system.point_mass([0]), tau=0.5, t_end=2)
    >>> simulation_agreement(run, sl.gillespie(system, [0], [1, 2], runs=500)).ok
    True
    """
    validation.instance("run", run, Run)
    validation.instance("simulation", simulation, Simulation)
    if (sizes := tuple(simulation.sizes)) != tuple(run.states[0].shape):
        raise ValueError("the run and the simulation are of systems with different cells")
    shared = np.argwhere(np.isclose(run.times[:, None], simulation.times, rtol=1e-9, atol=0))
    if not len(shared):
        raise ValueError("the run has recorded none of the simulation's times")
    ours, theirs, starts = run.marginals, simulation.marginals, np.cumsum([0, *sizes[:-1]])
    difference = width = 0.0
    for step, index in shared:
        p, q = np.concatenate(ours[step]), np.concatenate(theirs[index])
        difference = np.maximum(difference, np.add.reduceat(np.abs(p - q), starts).max() / 2)
        width = max(width, np.add.reduceat(np.sqrt(q), starts).max())  # wider ones are noisier
    noise = (1.5 + width / 2) / math.sqrt(simulation.samples.shape[1])
    return agreement("the simulation", difference, round(run.parameters["accuracy"] + noise, 3))
