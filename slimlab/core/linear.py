"""Linear systems: ALS at a fixed rank, AMEn to a tolerance."""

from collections.abc import Callable

from . import arguments
from .results import Solution, Verdict
from .support import backend as bk
from .support import validation
from .support.interruption import stage
from .support.threads import one_blas_thread
from .sweep.alternating import Sweep
from .sweep.convergence import converge, residual_check, starting_cores
from .sweep.local import LinearUpdate
from .sweep.projection import operator_directions
from .sweep.residual import ResidualNorm
from .trains import core_ops
from .trains.tensor_train import TT, TTOperator
from .trains.train import unchecked


@stage("the solution of the linear system")
@one_blas_thread()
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
    """Solve A x = b: by ALS at a given rank, or by AMEn, which finds the ranks.

    Parameters
    ----------
    A : TTOperator
        Square. Build I - τ A with `identity`, which keeps the SLIM blocks and so the speed.
    b : TT
    rank : int, optional
        The TT rank of x. Without it, the ranks grow until the residual meets `tol`.
    tol : float
        The relative residual |A x - b| / |b| to reach.
    guess : TT, optional
        Where to start; b by default.
    max_sweeps : int
        Each goes along the train and back.
    callback : callable, optional
        Called as `callback(cell, x)` after each core's update.

    Returns
    -------
    Solution
        Its `history` has the residual after each half-sweep.

    Examples
    --------
    One implicit Euler step keeps the total probability.

    >>> import slimlab as sl
    >>> system = sl.models.toll_station(d=6, n=4)
    >>> M = sl.identity(system.sizes) - 0.1 * system.generator()
    >>> step = sl.solve(M, system.point_mass([2] * 6))
    >>> step.converged, round(step.value.sum(), 6)
    (True, 1.0)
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
    verdict._warn_if_failed(wrappers=1)
    return Solution(value, min(history), tuple(history), verdict)
