"""What the single plots share: the distributions in any result, their labels, and the axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
lazy from matplotlib import pyplot  # a panel must do without it

from ..core.results import Judged, Solution
from ..core.support import validation
from ..core.support.backend import Floats
from ..core.support.names import Names
from ..core.trains.tensor_train import TT
from ..core.trains.wave_functions import probabilities
from ..markov.questions.sums import summed
from ..markov.results import Run
from ..markov.simulation import Simulation
from .canvas import PlacedAxes, literal, make_room_for_names
from .run_charts import end_of, nearest

MOST_NAMED_TICKS = 12


@dataclass(frozen=True)
class Cells:
    """The distribution of each cell: at each of the `times`, or just once if there are none."""

    sizes: tuple[int, ...]
    names: Names
    at: Callable[[int], Sequence[Floats]]  # the marginals at the time with this index
    times: Floats | None = None
    end: float = 0.0  # of the time axis, which an unfinished run has not reached

    def label(self, cell: int) -> str:
        return self.names.cells[cell] if self.names.cells else f"cell {cell}"

    def index_of(self, time: Any) -> int:
        """Of the nearest recorded time; by default the last."""
        if time is None:
            return -1
        if self.times is None:
            raise ValueError("only a run or a simulation has times; leave time out")
        time, first, last = validation.finite("time", time), self.times[0], self.times[-1]
        if not first - 1e-9 * last <= time <= last * (1 + 1e-9):
            raise ValueError(
                f"time = {time:g} is outside the recorded times, from {first:g} to {last:g}"
            )
        return nearest(self.times, time)

    def when(self, index: int) -> str:
        """The end of a title."""
        return "" if self.times is None else f" at t = {self.times[index]:.4g}"


def cells_of(x: Any) -> Cells:
    """A wave function gives its probabilities."""
    if isinstance(x, Simulation):
        return Cells(x.sizes, x._names, x._marginals_at, x.times, float(x.times[-1]) or 1.0)
    if isinstance(x, Run):
        run, last = x, x.states[-1]

        def at(index: int) -> Sequence[Floats]:
            return run._marginals[index] if run._marginals else _marginals(run.states[index])

        return Cells(last.shape, last._names, at, x.times, end_of(x))
    p = x.value if isinstance(x, Solution) else x
    if not isinstance(p, TT):
        raise TypeError(
            "x must be a distribution, or a run, a solution or a simulation that holds one, "
            f"not a {kind_of(x)}"
        )
    tables = _marginals(p)
    return Cells(p.shape, p._names, lambda index: tables)


def _marginals(p: TT) -> list[Floats]:
    sums = summed(p)
    return (summed(probabilities(p)) if sums.looks_like_a_wave_function() else sums).marginals()


def kind_of(x: Any) -> str:
    return getattr(x, "_title", None) or type(x).__name__


def doubt(x: Any) -> str:
    """The end of a title, so that a plot of a failed result is not taken for right."""
    return " (in doubt)" if isinstance(x, Judged) and not x.converged else ""


def axes_for(ax: Any) -> Axes:
    """The user's axes. Without any, pyplot's current ones if they are empty, or a new figure's."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
        return ax
    current = pyplot.gca() if pyplot.get_fignums() else None
    if current is not None and not (current.has_data() or isinstance(current, PlacedAxes)):
        return current
    return pyplot.figure(layout="constrained").add_subplot()


def name_ticks(axes: Axes, letter: str, names: Sequence[str] | None) -> None:
    """Names in place of the numbers 0, 1, ... along an axis; of many, only some."""
    if not names:
        return
    places = range(0, len(names), -(-len(names) // MOST_NAMED_TICKS))
    labels = [literal(names[place]) for place in places]
    getattr(axes, f"set_{letter}ticks")(places, labels)
    make_room_for_names(axes, letter)
