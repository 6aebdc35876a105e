"""Linear systems: ALS at a fixed rank, AMEn to a tolerance."""

from collections.abc import Callable

from ..support import backend as bk
from ..support import validation
from ..trains import core_ops
from ..trains.tensor_train import TT, TTOperator, unchecked
from . import arguments
from .results import Solution, Verdict
from .sweep.alternating import Sweep
from .sweep.convergence import converge, residual_check, starting_cores
from .sweep.local import LinearUpdate
from .sweep.projection import operator_directions
from .sweep.residual import ResidualNorm


def solve(
    A: TTOperator,
    b: TT,
    rank: int | None = None,
    tol: float = 1e-8,
    *,
    guess: TT | None = None,
    max_sweeps: int = 30,
    callback: Callable[[int, TT], object] | None = None,
) -> Solution:
    """Solve A x = b, until |A x - b| <= tol |b|.

    With a `rank`, this is ALS at that rank. Without one it is AMEn, which finds the ranks.
    `history` has the residual after each half-sweep. `callback(cell, x)` is called after each
    core's update.
    """
    arguments.square_operator("A", A)
    arguments.matching_tensor("b", b, A)
    if guess is not None:
        arguments.matching_tensor("guess", guess, A)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    passes = 2 * validation.integer("max_sweeps", max_sweeps, 1)
    target, exponent = core_ops.right_orthogonalize(b.cores)
    if (size := bk.norm(target[0])) == 0:
        return Solution(0.0 * b, 0.0, (0.0,), Verdict((residual_check(0.0, tol),)))

    sweep = Sweep(operator_directions(A), starting_cores((guess or b).cores, rank))
    sweep.aim_at(target, exponent)
    update = LinearUpdate(shift=0.0, scale=1.0, goal=tol / 100)

    def report(cell: int) -> None:
        if callback is not None:
            callback(cell, unchecked(TT, sweep.value()))

    cores, history = converge(
        sweep,
        update,
        ResidualNorm(A),
        size=size,
        rank=rank,
        tol=tol,
        passes=passes,
        after_cell=report,
    )
    value = unchecked(TT, core_ops.spread_scale(cores, exponent))
    verdict = Verdict((residual_check(min(history), tol),))
    verdict._warn_if_failed()
    return Solution(value, min(history), tuple(history), verdict)
