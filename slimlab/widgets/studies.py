"""What `explore` computes for a model, with an independent answer as a check."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.support import backend as bk
from ..core.trains.tensor_train import TT, TTOperator
from ..ground.search import ground_state
from ..markov.evolution import iter_evolve
from ..markov.processes.generator import Generator
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run
from ..markov.simulation import Simulation, gillespie
from ..markov.time.problem import BY_RESIDUAL
from ..markov.time.reference import digest, shelf
from .simulation_check import simulation_agreement
from .sources import called
from .status import agreement

MOST_STEPS = 10_000  # each is kept, and drawn
MOST_JUMPS, MOST_TIMES = 10_000, 50  # of a simulated run, and at which it is recorded
RUNS, FEWER_RUNS, MANY_CELLS = 1000, 200, 100
MOST_STATES = 1024  # of a Hamiltonian that is checked against its full matrix

Results = Iterator[dict[str, Any]]


def require_model(model: Any) -> None:
    if isinstance(model, Generator):
        raise TypeError("explore needs the ReactionSystem itself; leave out .generator()")
    if not isinstance(model, ReactionSystem | TTOperator | TT):
        what = "nothing; is its `return` missing?" if model is None else f"a {type(model).__name__}"
        raise TypeError(
            f"the function must return a ReactionSystem or a Hamiltonian, but returned {what}"
        )


def start_of(system: ReactionSystem, start: Any) -> list[int] | TT:
    count = len(system.sizes)
    if callable(start):
        if (start := called(start, "the function for the start", system)) is None:
            raise TypeError("the function for the start returned nothing; is its `return` missing?")
    elif start is None and (start := system.start) is None:
        state = repr(system.state_names[0]) if system.state_names else 0
        raise ValueError(
            f"the model has no start; give explore one state for all cells, as in start={state}, "
            "a list of states, or a function of the system"
        )
    if isinstance(start, list | tuple | np.ndarray) and len(start) != count:
        raise ValueError(
            f"start lists {len(start)} cells, but the system has {count}; to follow a slider, give "
            "one state for all cells, or a function of the system"
        )
    return system._start([start] * count if np.isscalar(start) else start)


def follow(system: ReactionSystem, start: Any, t_end: float, tau: float, **options: Any) -> Results:
    start = start_of(system, start)
    if tau > 0 and t_end / tau > MOST_STEPS:
        raise ValueError(
            f"τ = {tau:g} needs {t_end / tau:,.0f} steps to reach t = {t_end:g}, and a panel takes "
            f"at most {MOST_STEPS:,}; choose a longer step"
        )
    A, p0 = system.generator(), start if isinstance(start, TT) else system.point_mass(start)
    result = {"system": system, "A": A, "simulation": None, "subjects": {"check": "the run"}}
    is_slow = options["method"] in BY_RESIDUAL and options["rank"] is None
    hint = {"note": "This method is much quicker if you give it a rank."} if is_slow else {}
    for run in iter_evolve(A, p0, tau, t_end=t_end, **options):
        result["run"] = run
        yield result | hint
    if system.leak:
        yield result | {"note": "There is no simulation, because the system leaks probability."}
        return
    yield result | {"note": "The run is done, and is now being checked against a simulation."}
    if (simulation := _simulated(system, start, run, digest(A, p0))) is None:
        note = f"There is no simulation, because a run would take over {MOST_JUMPS:,} jumps."
        yield result | {"note": note}
    else:
        yield result | {"simulation": simulation, "check": simulation_agreement(run, simulation)}


def _simulated(system: ReactionSystem, start: Any, run: Run, model: Any) -> Simulation | None:
    """The panel keeps it, as a new rank or method needs no new one."""
    times = run.times[:: -math.ceil((len(run.times) - 1) / MOST_TIMES)][::-1]
    key, memory = (model, times.tobytes()), shelf.get() if model else None
    if memory and (kept := memory.get(key)):
        return kept[0]
    runs = RUNS if len(system.sizes) <= MANY_CELLS else FEWER_RUNS
    try:
        simulation = gillespie(system, start, times, runs, max_events=MOST_JUMPS)
    except ValueError:
        simulation = None
    if memory:
        memory.put(key, [simulation])
    return simulation


def find_ground(H: TTOperator | TT, rank: int | None) -> Results:
    """A tensor gives the energy of each state, which is a diagonal Hamiltonian."""
    operator = H
    if isinstance(H, TT):
        cores = map(bk.to_numpy, H.cores)
        operator = TTOperator(np.einsum("aib,ij->aijb", c, np.eye(c.shape[1])) for c in cores)
    assert isinstance(operator, TTOperator)
    result: dict[str, Any] = {"H": H, "ground": None, "exact": None}
    yield result
    result["ground"] = ground = ground_state(operator, rank)
    if math.prod(H.shape) <= MOST_STATES:
        yield result
        levels = np.linalg.eigvalsh(bk.to_numpy(operator.to_dense()))
        difference = abs(ground.eigenvalue - levels[0]) / (np.abs(levels).max() or 1)
        result["exact"], result["subjects"] = float(levels[0]), {"check": "the ground state"}
        result["check"] = agreement("the full matrix", difference, 1e-6, relative=True)
    yield result
