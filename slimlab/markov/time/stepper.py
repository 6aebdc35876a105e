"""What a stepper offers. It knows nothing of errors or of costs."""

from typing import NamedTuple, Protocol

import numpy as np

from ...core.support.backend import Floats
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT
from ..questions.sums import summed
from .truncation import Ranks


class State(NamedTuple):
    """A train in a stepper's own basis: cores * 2**exponent."""

    cores: Cores
    exponent: int = 0
    mirrored: bool = False  # the cores run from the last cell to the first
    truncated: float = 0.0  # by the step that led here

    @property
    def rank(self) -> int:
        return int(max(core.shape[-1] for core in self.cores))


class Summary(NamedTuple):
    marginals: Floats  # of all cells, one after another
    total: float


def summary_of(p: TT) -> Summary:
    return Summary(np.concatenate(summed(p).marginals()), p.sum())


class Stepper(Protocol):
    name: str
    order: float  # with which the error falls in practice, at the steps that are taken
    first_rank: int
    most_rank: int  # where the search ends, if no rank is given
    scales: tuple[float, float]  # the least and the largest useful multiple of `usual_step`
    can_discount: bool  # whether it heeds `Ranks.discounted`
    hidden_error: float  # what two ranks can share in their marginals, per unit of joint error

    @property
    def wider(self) -> Stepper | None:
        """The same by wider windows, if its error can level off at long steps."""

    def usual_step(self, time: float) -> float:
        """A step that is likely to do at this time."""

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        """Up to this step the error grows with its order. `peaks` are the highest marginals yet."""

    def encode(self, p: TT) -> State: ...

    def step(self, state: State, time: float, tau: float, ranks: Ranks) -> State:
        """From `time` to `time + tau`."""

    def decode(self, state: State) -> TT: ...

    def summary(self, state: State) -> Summary: ...
