"""What a time scheme offers."""

import math
from typing import NamedTuple, Protocol

from ...core.support.backend import Floats
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT
from .truncation import Ranks


class State(NamedTuple):
    """A train in a scheme's own basis: cores * 2**exponent."""

    cores: Cores
    exponent: int = 0
    mirrored: bool = False  # the cores run from the last cell to the first
    cut_to: Ranks | None = None  # for bonds that are cut only in decoding; None keeps them whole


class Step(NamedTuple):
    state: State
    error: float  # the residual or the truncation error, whichever the scheme reports


class Summary(NamedTuple):
    marginals: Floats  # of all cells, one after another
    total: float


class Recorded(Protocol):
    """What a record needs of the maker of its states."""

    name: str

    def decode(self, state: State) -> TT: ...
    def summary(self, state: State) -> Summary: ...


class Scheme(Recorded, Protocol):
    def encode(self, p: TT) -> State: ...
    def step(self, state: State, tau: float, ranks: Ranks) -> Step: ...


class AdaptiveScheme(Scheme, Protocol):
    """A scheme whose steps may be chosen for it."""

    order: float  # with which the error falls in practice, at the steps that are taken
    first_rank: int
    most_rank: int  # where the search ends, if no rank is given
    can_discount: bool  # whether it heeds `Ranks.discounted`
    rival: "AdaptiveScheme | None"  # shows an error that shorter steps would not
    least_scale: float  # the range of its steps, against the first
    most_growth: float

    def first_step(self, time: float) -> float:
        """A step that is likely to do at this time; the control scales it."""

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        """Up to this step the error grows with its order. `peaks` are the highest marginals yet."""

    def seconds_per_step(self, rank: int) -> float:
        """Roughly, on one core. It is counted and not timed, so equal calls make equal choices."""

    def seconds_per_step_size(self) -> float:
        """The same for what is set up once for each size of step."""


class StiffSteps:
    """Steps that grow with the time, for a scheme that damps whatever is faster than its step."""

    most_growth = 1.0
    fastest: float

    def first_step(self, time: float) -> float:
        return max(time / 2, 1 / (self.fastest or 1e-300))

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        return math.inf
