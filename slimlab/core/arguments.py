"""Checks that all solvers make of their arguments."""

from .support import markup, validation
from .trains.tensor_train import TT, TTOperator

RANK_LIMIT = 128  # where rank adaptation gives up, if no rank is given


def square_operator(name: str, operator: TTOperator) -> None:
    if hasattr(operator, "generator"):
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
