"""Gillespie's direct method, for many runs at once. No tensor train is involved."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.generator import Jump
from ..core.rates import Rate
from ..core.support import validation
from ..core.support.backend import Array, Floats
from ..core.support.display import Shown
from ..core.support.interruption import checkpoint
from ..core.support.names import Names
from ..core.support.progress import report, with_progress
from ..core.trains.tensor_train import TT
from .processes.system import ReactionSystem
from .questions.sums import read_distribution

MANY_RUNS = 150  # from here on, running sums are quicker row by row
FORECAST_EVERY = 2000  # jumps of a run: enough to tell its pace, and well under a second
REPORT_EVERY = 16  # jumps of a run
FORECAST_MARGIN = 20  # the early pace may not last, so only a forecast far over the limit counts


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Shown):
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
    _names: Names = field(default_factory=Names)

    @property
    def means(self) -> Floats:
        """The mean state of each cell, over the runs.

        Returns
        -------
        array
            Of shape (times, cells).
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
        """
        return [self._marginals_at(index) for index in range(len(self.times))]

    def _marginals_at(self, index: int) -> list[Floats]:
        ends, table = np.cumsum([0, *self.sizes]), self.samples[index]
        shares = np.bincount((table + ends[:-1]).ravel(), minlength=ends[-1]) / len(table)
        return [shares[first:last] for first, last in itertools.pairwise(ends.tolist())]

    @property
    def marginal_errors(self) -> list[list[Floats]]:
        """One standard error of each of `marginals`.

        Returns
        -------
        list of list of array
            `marginal_errors[time][cell]` has one entry a state.
        """
        runs = self.samples.shape[1]
        return [[np.sqrt(p * (1 - p) / runs) for p in tables] for tables in self.marginals]

    def __repr__(self) -> str:
        return f"<Simulation: {self.samples.shape[1]:,} runs, {self.events:,} events>"


class _Table:
    """All jumps side by side, grouped by their first cell and padded to a common number of slots.

    The runs are the last axis of what is looked up, as NumPy is quick only along a long axis.
    """

    def __init__(self, system: ReactionSystem) -> None:
        count = len(system.sizes)
        groups: list[list[Jump]] = [[] for _ in range(count)]
        for jump in system._jumps:
            groups[jump.cells[0]].append(jump)
        reads = [list(dict.fromkeys(c for jump in group for c in jump.cells)) for group in groups]
        self.affected, width = _affected(groups, reads), max(1, *map(len, reads))
        for own in reads:  # padded with other cells, so that none is written twice
            own += [cell for cell in range(width) if cell not in own][: width - len(own)]
        self.reads = np.array(reads).T.copy()  # position, cell
        self.around = self.reads[:, self.affected]  # position, affected group, cell
        shape = (max(1, *map(len, groups)), count)  # slot, cell
        self.strides = np.zeros((width, *shape), dtype=np.intp)
        self.changes = np.zeros((width, *shape), dtype=np.intp)
        self.offsets = np.zeros(shape, dtype=np.intp)  # the padding points at a rate of 0
        self.asked: list[tuple[int, int, list[int], Rate]] = []  # the jumps without a table
        tables, known, end = [np.zeros(1)], {}, 1
        for cell, group in enumerate(groups):
            for slot, (_, cells, rate) in enumerate(group):
                positions = [reads[cell].index(each) for each in cells]
                if not rate.is_small:
                    self.asked.append((slot, cell, positions, rate))
                elif rate not in known:
                    known[rate], end = end, end + rate.table.size
                    tables.append(rate.table.ravel())
                self.offsets[slot, cell] = known.get(rate, 0)
                for axis, position in enumerate(positions):
                    stride = math.prod(rate.sizes[axis + 1 :]) if rate.is_small else 0
                    self.strides[position, slot, cell] = stride
                    self.changes[position, slot, cell] = rate.change[axis]
        self.values = np.concatenate(tables)

    def rates(self, cells: Array, states: Array) -> Floats:
        """Slot by slot, of the jumps at `cells`. `states[k]` is that of the k-th cell read."""
        index = self.offsets.take(cells, axis=1)
        for strides, state in zip(self.strides, states, strict=True):
            index += strides.take(cells, axis=1) * state
        rates = self.values.take(index)
        for slot, cell, positions, rate in self.asked:
            if (here := cells == cell).any():
                rates[slot][here] = rate.at(states[:, here][positions])
        return np.asarray(rates)


def _affected(groups: list[list[Jump]], reads: list[list[int]]) -> Array:
    """For each group, a column of those whose rates its jumps may change, padded by repeats."""
    readers: list[list[int]] = [[] for _ in groups]
    for group, cells in enumerate(reads):
        for cell in cells:
            readers[cell].append(group)
    columns = []
    for own, jumps in enumerate(groups):
        changed = (itertools.compress(jump.cells, jump.change) for jump in jumps)
        columns.append([*{own}.union(*(readers[c] for cells in changed for c in cells))])
    most = max(map(len, columns))
    return np.array([column + column[:1] * (most - len(column)) for column in columns]).T.copy()


class _Runs:
    """The runs that are still going, with the sum of the rates at each of their cells."""

    def __init__(self, table: _Table, states: Array) -> None:
        self.table, self.states = table, states.astype(np.intp, order="C")
        self.totals = np.empty(states.shape[::-1])  # cell, run
        for cell, window in enumerate(table.reads.T):
            cells = np.full(len(states), cell)
            self.totals[cell] = table.rates(cells, self.states.T[window]).sum(axis=0)
        self._runs = np.arange(len(states))

    def keep(self, going: Array) -> None:
        self.states, self.totals = self.states[going], self.totals.compress(going, axis=1)
        self._runs = self._runs[: len(self.states)]

    def jump(self, cells: Array, chances: Floats) -> None:
        """In each run, the jump at this cell that a uniform random number picks."""
        table, states, firsts = self.table, self.states.reshape(-1), self._runs * len(self.totals)
        places = table.reads.take(cells, axis=1) + firsts
        window = states.take(places)
        slots = _picked(_ladder(table.rates(cells, window)), chances)
        changes = table.changes.reshape(len(window), -1)
        states[places] = window + changes.take(slots * len(self.totals) + cells, axis=1)
        affected = table.affected.take(cells, axis=1)
        rates = table.rates(affected, states.take(table.around.take(cells, axis=2) + firsts))
        self.totals.reshape(-1)[affected * len(cells) + self._runs] = rates.sum(axis=0)


def _ladder(rates: Floats) -> Floats:
    """The running sums down each column."""
    if rates.shape[1] < MANY_RUNS:
        return rates.cumsum(axis=0)
    ladder = rates.copy()
    for lower, upper in itertools.pairwise(ladder):
        upper += lower
    return ladder


def _picked(ladder: Floats, chances: Floats) -> Array:
    """In each column, the row that a uniform random number picks."""
    return (ladder[:-1] <= chances * ladder[-1]).sum(axis=0)


@with_progress("the simulated runs")
def gillespie(
    system: ReactionSystem,
    start: Sequence[int | str] | TT,
    times: Array,
    runs: int = 1000,
    seed: int = 0,
    *,
    max_events: int = 200_000,
    progress: bool | None = None,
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
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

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
    batch, stops = _Runs(table, states), np.append(times, np.inf)
    numbers, clock, recorded = np.arange(runs), np.zeros(runs), np.zeros(runs, dtype=np.intp)
    events = turn = 0
    while True:
        checkpoint()
        ladder = _ladder(batch.totals)
        with np.errstate(divide="ignore"):
            clock += random.standard_exponential(len(clock)) / ladder[-1]
        while len(due := (stops.take(recorded) < clock).nonzero()[0]):
            samples[recorded[due], numbers[due]] = batch.states[due]
            recorded[due] += 1
        if recorded.max() == len(times):
            going = recorded < len(times)
            if not going.any():
                report(times[-1], times[-1])
                return Simulation(times, samples, system.sizes, events, system._names)
            batch.keep(going)
            numbers, clock = numbers[going], clock[going]
            recorded, ladder = recorded[going], ladder[:, going]
        turn, events = turn + 1, events + len(clock)
        if turn % REPORT_EVERY == 0:
            report(clock.min(), times[-1])
        if turn % FORECAST_EVERY == 0 or turn > max_events:
            _require_feasible(turn, float(np.median(clock)) / times[-1], max_events)
        chances = random.random((2, len(clock)))
        batch.jump(_picked(ladder, chances[0]), chances[1])


def _require_feasible(events: int, share_done: float, max_events: int) -> None:
    if events > max_events or events > FORECAST_MARGIN * max_events * share_done:
        raise ValueError(
            f"each run would take about {events / share_done:.0e} jumps, more than max_events = "
            f"{max_events:,}; choose earlier times, or raise max_events"
        )
