"""Gillespie's direct method, for many runs at once. No tensor train is involved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support import validation
from ..support.backend import Array, Floats
from ..support.interruption import checkpoint
from ..trains.tensor_train import TT
from .reactions import ReactionSystem
from .sums import draw, read_distribution

FORECAST_EVERY = 2000  # jumps of a run: enough to tell its pace, and well under a second
FORECAST_MARGIN = 20  # the early pace may not last, so only a forecast far over the limit counts


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The runs that `gillespie` has simulated.

    Attributes
    ----------
    times : array
        When the runs were recorded.
    samples : array
        `samples[time, run, cell]` is a state.
    sizes : tuple of int
        The number of states of each cell.
    events : int
        The number of jumps in all runs together.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.gillespie(sl.models.toll_station(3), [5, 5, 5], [1, 2], runs=10).samples.shape
    (2, 10, 3)
    """

    times: Floats
    samples: Array
    sizes: tuple[int, ...]
    events: int

    @property
    def means(self) -> Floats:
        """The mean state of each cell, over the runs.

        Returns
        -------
        array
            Of shape (times, cells).

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.gillespie(sl.models.toll_station(2), [5, 3], [0]).means.tolist()
        [[5.0, 3.0]]
        """
        return np.asarray(self.samples.mean(axis=1))

    @property
    def mean_errors(self) -> Floats:
        """One standard error of each of `means`.

        Returns
        -------
        array
            Of shape (times, cells).

        Examples
        --------
        >>> import slimlab as sl
        >>> decay = sl.ReactionSystem([2], [sl.Reaction(-1, 1.0)])
        >>> sl.gillespie(decay, [1], [0.7], runs=2500).mean_errors.round(3).tolist()
        [[0.01]]
        """
        return np.asarray(self.samples.std(axis=1, ddof=1) / np.sqrt(self.samples.shape[1]))

    @property
    def marginals(self) -> list[list[Floats]]:
        """The share of the runs in each state.

        Returns
        -------
        list of list of array
            `marginals[time][cell]` is a distribution.

        Examples
        --------
        >>> import slimlab as sl
        >>> sl.gillespie(sl.models.toll_station(2, 3), [2, 0], [0]).marginals[0][0].tolist()
        [0.0, 0.0, 1.0]
        """
        return [
            [
                np.bincount(states, minlength=n) / len(states)
                for states, n in zip(table.T, self.sizes, strict=True)
            ]
            for table in self.samples
        ]

    @property
    def marginal_errors(self) -> list[list[Floats]]:
        """One standard error of each of `marginals`.

        Returns
        -------
        list of list of array
            `marginal_errors[time][cell]` has one entry a state.

        Examples
        --------
        >>> import slimlab as sl
        >>> decay = sl.ReactionSystem([2], [sl.Reaction(-1, 1.0)])
        >>> sl.gillespie(decay, [1], [0.7], runs=2500).marginal_errors[0][0].round(3).tolist()
        [0.01, 0.01]
        """
        runs = self.samples.shape[1]
        return [[np.sqrt(p * (1 - p) / runs) for p in tables] for tables in self.marginals]

    def __repr__(self) -> str:
        return f"<Simulation: {self.samples.shape[1]:,} runs, {self.events:,} events>"


class _Table:
    """All jumps side by side, grouped by their first cell and padded to a common shape."""

    def __init__(self, system: ReactionSystem) -> None:
        count = len(system.sizes)
        groups: list[list[int]] = [[] for _ in range(count)]
        for index, jump in enumerate(system._jumps):
            groups[jump.cells[0]].append(index)
        shape = (count, max(1, *map(len, groups)))
        self.width = max((len(jump.cells) for jump in system._jumps), default=1)
        self.windows = (np.arange(count)[:, None] + np.arange(self.width)) % count
        self.strides = np.zeros((count, self.width, shape[1]))
        self.changes = np.zeros((*shape, self.width), dtype=np.int32)
        self.offsets = np.zeros(shape, dtype=np.int64)  # the padding points at a rate of 0
        tables, known, end = [np.zeros(1)], {}, 1
        for cell, group in enumerate(groups):
            for slot, jump in enumerate(system._jumps[index] for index in group):
                if id(jump.rates) not in known:
                    known[id(jump.rates)], end = end, end + jump.rates.size
                    tables.append(jump.rates.ravel())
                self.offsets[cell, slot] = known[id(jump.rates)]
                for position, step in enumerate(jump.change):
                    self.strides[cell, position, slot] = np.prod(jump.rates.shape[position + 1 :])
                    self.changes[cell, slot, position] = step
        self.strides, self.values = self.strides.astype(np.int64), np.concatenate(tables)

    def rates(self, states: Array, runs: Array, cells: Array) -> Floats:
        """The rates of the jumps that begin at `cells`: one cell, or one for each of `runs`."""
        index = self.offsets[cells]
        for position in range(self.width):
            local = states[runs, self.windows[cells, position]]
            index = index + local[..., None] * self.strides[cells, position]
        return np.asarray(self.values[index])


def gillespie(
    system: ReactionSystem,
    start: Sequence[int | str] | TT,
    times: Array,
    runs: int = 1000,
    seed: int = 0,
    *,
    max_events: int = 200_000,
) -> Simulation:
    """Simulate independent runs, jump by jump, and record each at the given times.

    Parameters
    ----------
    system : ReactionSystem
        Of any size, without `leak`.
    start : list of int or str, or TT
        The state of each cell at time 0, or a distribution from which each run draws its own.
    times : list of float
        In rising order.
    runs : int
        How many runs; at least 2.
    seed : int
        The same seed gives the same runs.
    max_events : int
        If one run needs more jumps, a `ValueError` is raised as soon as that can be told.

    Returns
    -------
    Simulation
        With `samples`, `means`, `marginals` and their standard errors.

    Examples
    --------
    >>> import slimlab as sl
    >>> decay = sl.ReactionSystem([2], [sl.Reaction(-1, 1.0)])
    >>> sl.gillespie(decay, [1], times=[0, 1], runs=5000).means.round(1).tolist()
    [[1.0], [0.4]]
    """
    validation.instance("system", system, ReactionSystem)
    if system.leak:
        raise ValueError("a system with leak=True cannot be simulated: its runs have nowhere to go")
    first, times = system._start(start), validation.time_points(times)
    runs, max_events = (
        validation.integer("runs", runs, 2),
        validation.integer("max_events", max_events, 1),
    )
    count, table, random = len(system.sizes), _Table(system), np.random.default_rng(seed)
    validation.fits_in_memory("the record of all runs", len(times) * runs * count)
    if isinstance(first, TT):
        # With a stream of its own, a point mass gives the very runs that its state gives.
        states = read_distribution(first).sample(runs, random.spawn(1)[0]).astype(np.int32)
    else:
        states = np.tile(np.array(first, dtype=np.int32), (runs, 1))
    samples = np.empty((len(times), runs, count), dtype=np.int32)
    active, clock, recorded = np.arange(runs), np.zeros(runs), np.zeros(runs, dtype=np.int64)
    totals = np.column_stack(
        [table.rates(states, active, cell).sum(axis=1) for cell in range(count)]
    )
    stops, nearby = np.append(times, np.inf), np.arange(1 - table.width, table.width)
    events = turn = 0
    while True:
        checkpoint()
        weights = totals[active]
        with np.errstate(divide="ignore"):
            clock[active] += random.standard_exponential(len(active)) / weights.sum(axis=1)
        due = active
        while len(due := due[stops[recorded[due]] < clock[due]]):
            samples[recorded[due], due] = states[due]
            recorded[due] += 1
        going = recorded[active] < len(times)
        active, turn = active[going], turn + 1
        if not len(active):
            return Simulation(times, samples, system.sizes, events)
        if turn % FORECAST_EVERY == 0 or turn > max_events:
            _require_feasible(turn, float(np.median(clock[active])) / times[-1], max_events)
        cells = draw(weights[going], random)
        slots = draw(table.rates(states, active, cells), random)
        for position in range(table.width):
            states[active, table.windows[cells, position]] += table.changes[cells, slots, position]
        touched = (cells[:, None] + nearby) % count
        totals[active[:, None], touched] = table.rates(states, active[:, None], touched).sum(axis=2)
        events += len(active)


def _require_feasible(events: int, share_done: float, max_events: int) -> None:
    if events > max_events or events > FORECAST_MARGIN * max_events * share_done:
        raise ValueError(
            f"each run would take about {events / share_done:.0e} jumps, more than max_events = "
            f"{max_events:,}; choose earlier times, or raise max_events"
        )
