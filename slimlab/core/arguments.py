"""Checks that all solvers make of their arguments."""

import math

from ..markov.processes.reactions import ReactionSystem
from ..markov.questions.sums import summed
from .support import markup, validation
from .trains.tensor_train import TT, TTOperator

RANK_LIMIT = 128  # where rank adaptation gives up, if no rank is given


def square_operator(name: str, operator: TTOperator) -> None:
    if isinstance(operator, ReactionSystem):
        raise TypeError(f"{name} must be a TTOperator: pass system.generator(), not the system")
    validation.instance(name, operator, TTOperator)
    if not operator._sizes and any(shape[1] != shape[2] for shape in operator._shapes):
        raise ValueError(f"{name} must be square in every cell")


def matching_tensor(name: str, tensor: TT, operator: TTOperator) -> None:
    validation.instance(name, tensor, TT)
    if tensor.shape != operator.shape:
        raise ValueError(
            f"{name} has the shape ({markup.runs(tensor.shape)}), "
            f"but the operator acts on ({markup.runs(operator.shape)})"
        )


def accuracy(value: float) -> float:
    if (checked := validation.positive("accuracy", value)) >= 1:
        raise ValueError(
            f"accuracy is an error in probability, such as 0.02, and must be below 1, not {value}"
        )
    return checked


def looks_like_a_distribution(p: TT) -> bool:
    """Of any positive total, and with no more negative than a rough solution has."""
    return 0 < p.sum() < math.inf and min(table.min() for table in summed(p).marginals()) > -0.05


def distribution(name: str, p: TT) -> None:
    if not looks_like_a_distribution(p):
        raise ValueError(f"{name} must be a distribution, such as system.point_mass(state)")
