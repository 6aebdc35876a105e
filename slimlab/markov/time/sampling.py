"""An operator that changes in time: where it switches, and how quickly it changes in between.

Only calls can tell that. Each operator is reduced to a few numbers, its *signature*, and the time
is halved wherever the signature is far from a straight line.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache

import numpy as np

from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.support.validation import TooLarge
from ...core.trains.tensor_train import TT, TTOperator, matching_tensor, square_operator
from ..processes.generator import defers_cores, jump_table_of
from .record import Grid

FIRST_SAMPLES, MOST_SAMPLES = 100, 20_000  # a pulse between two of the first can go unseen
# Shares of the range of a rate:
BEND = 0.02  # a departure from a straight line that is worth a closer look
STRETCH = 0.5  # the change within one step of the coarse run
type Signature = dict[Hashable, float]


class Drive:
    """`switches` are the times at which it jumps, and `extremes` the operators at its limits."""

    def __init__(self, function: Callable[[float], TTOperator], p0: TT, grid: Grid) -> None:
        self._function, self._p0, self._samples = function, p0, dict[float, Signature]()
        self._recorded, self.switches = grid.ends, list[float]()
        # Off the round times, at which a periodic rate might look constant.
        count = max(FIRST_SAMPLES, min(len(grid.ends), MOST_SAMPLES // 10))
        shares = (np.arange(count) + np.random.default_rng(0).uniform(0.3, 0.7, count)) / count
        for time in [0.0, *(grid.duration * shares).tolist(), grid.duration]:
            self._sample(time)

    def at(self, time: float) -> TTOperator:
        checkpoint()
        token = defers_cores.set(True)
        try:
            A = self._function(time)
        except Exception as error:
            error.add_note(f"The function A raised this at the time {time:g}.")
            raise
        finally:
            defers_cores.reset(token)
        square_operator(f"A({time:g})", A)
        matching_tensor("p0", self._p0, A)
        return A

    def _sample(self, time: float) -> Signature:
        if len(self._samples) >= MOST_SAMPLES:
            raise TooLarge(
                f"A changes too often to follow with {MOST_SAMPLES:,} calls. Take an earlier end, "
                "and see that A gives the same operator whenever it gets the same time"
            )
        self._samples[time] = signature(self.at(time))
        return self._samples[time]

    def _table(self) -> tuple[Floats, Floats]:
        """The times in order, and each number that changes, scaled to lie between 0 and 1."""
        times = sorted(self._samples)
        keys = list(dict.fromkeys(key for sample in self._samples.values() for key in sample))
        table = np.array([[self._samples[t].get(key, 0.0) for key in keys] for t in times])
        ranges = np.ptp(table, axis=0)
        changes = ranges > 1e-11 * np.abs(table).max(axis=0)
        return np.array(times), (table - table.min(axis=0))[:, changes] / ranges[changes]

    def extremes(self) -> list[TTOperator]:
        times, table = self._table()
        rows = Counter([*table.argmax(axis=0).tolist(), *table.argmin(axis=0).tolist(), 0])
        return [self.at(float(times[row])) for row, _ in rows.most_common(16)]

    def resolve(self, shortest: float) -> None:
        """Find every bend, and every switch to within the time `shortest`."""
        times = np.array(sorted(self._samples))
        gaps, is_first = list(zip(times[:-1].tolist(), times[1:].tolist(), strict=True)), True
        shortest = max(shortest, 1e-13 * times[-1])
        while gaps and times[-1]:
            for early, late in gaps:
                self._sample((early + late) / 2)
            (times, table), halves = self._table(), []
            for early, late in gaps:
                first, inner, last = table[times.searchsorted([early, (early + late) / 2, late])]
                if (np.abs(2 * inner - first - last) <= 2 * BEND).all():
                    continue
                if late - early <= shortest and not is_first:
                    self.switches.append(self._on_a_record(early, late))
                    continue
                middle = (early + late) / 2
                halves += [(early, middle)] * bool((np.abs(inner - first) > BEND / 4).any())
                halves += [(middle, late)] * bool((np.abs(last - inner) > BEND / 4).any())
            gaps, is_first = halves, False
        self.switches = sorted(set(self.switches))

    def _on_a_record(self, early: float, late: float) -> float:
        """A time between the two, and a recorded one if there is one."""
        inside = [t for t in (0.0, *self._recorded.tolist()) if early <= t <= late]
        return inside[0] if inside else (early + late) / 2

    def _change(self) -> tuple[Floats, Floats]:
        """The times, and how much the rates have changed until each, apart from their switches."""
        times, table = self._table()
        changes = np.abs(np.diff(table, axis=0)).max(axis=1, initial=0)
        for offset in -2, -1, 0:  # a switch is known only to lie near a sample
            changes[(times.searchsorted(self.switches) + offset).clip(0, len(changes) - 1)] = 0
        return times, np.append(0.0, changes.cumsum())

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether it is constant from each switch to the next."""
        return not self._change()[1][-1]

    def fitted(self, grid: Grid) -> Grid:
        """With no switch inside an interval, and no interval over which a rate changes by much."""
        if not grid.duration:
            return grid
        times, change = self._change()
        grid = grid.cut_at(np.array(self.switches))
        starts = np.append(0.0, grid.ends[:-1])
        amounts = np.interp(grid.ends, times, change) - np.interp(starts, times, change)
        cuts = [
            np.linspace(starts[k], grid.ends[k], math.ceil(amounts[k] / STRETCH) + 1)[1:-1]
            for k in np.flatnonzero(amounts > STRETCH)
        ]
        grid = grid.cut_at(np.concatenate([[], *cuts]))
        middles = grid.ends - grid.lengths / 2
        stretches = np.interp(middles, times, change) // STRETCH
        return grid._replace(stretches=stretches + np.searchsorted(self.switches, middles))


def signature(A: TTOperator) -> Signature:
    """Random sums of the rates of each reaction, or else of all entries."""
    found: Signature = {}
    if (table := jump_table_of(A)) is not None:
        for index, place in enumerate(table.placements):
            starts = place.starts if isinstance(place.starts, range) else tuple(place.starts)
            for sizes, rate in place.rates.items():
                rates = rate.table.ravel() if rate.is_small else rate.values
                key = index, place.change, place.offsets, starts, sizes, rate.leaks
                found[key] = float(rates @ _weights(len(rates), 0))
        return found
    for draw in range(4):
        row = np.ones(1)
        for cell, core in enumerate(map(bk.to_numpy, A.cores)):
            left, right = (_weights(core.shape[1], 8 * cell + 2 * draw + side) for side in (0, 1))
            row = row @ (left / (left @ right) @ (right @ core))
        found[draw] = float(row[0])
    return found


@lru_cache(maxsize=1024)
def _weights(count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(1, 2, count)
