"""Checks of the arguments that only master equations have."""

import math

from ..core.support import validation
from ..core.trains.tensor_train import TT
from .questions.sums import summed


def accuracy(value: float) -> float:
    if (checked := validation.positive("accuracy", value)) >= 1:
        raise ValueError(
            f"accuracy is an error in probability, such as 0.02, and must be below 1, not {value}"
        )
    return checked


def looks_like_a_distribution(p: TT) -> bool:
    """Of any positive total, and with no more negative than a rough solution has."""
    return (
        0 < p.sum() < math.inf
        and min(float(table.min()) for table in summed(p).marginals()) > -0.05
    )


def distribution(name: str, p: TT) -> None:
    if not looks_like_a_distribution(p):
        raise ValueError(f"{name} must be a distribution, such as system.point_mass(state)")
