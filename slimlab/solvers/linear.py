"""Linear systems: ALS at a fixed rank, AMEn to a tolerance."""

from collections.abc import Callable

from ..support import backend as bk
from ..support import validation
from ..support.backend import Array
from ..trains import cores as chain
from ..trains.cores import Cores
from ..trains.tensor_train import TT, TTOperator, unchecked
from . import arguments
from .results import Check, Solution, Verdict
from .sweep.alternating import Sweep, Truncation
from .sweep.local import LinearUpdate
from .sweep.projection import operator_directions
from .sweep.residual import ResidualNorm

PATIENCE = 4  # passes without progress before we stop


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
    target, exponent = chain.right_orthogonalize(b.cores)
    if (size := bk.norm(target[0])) == 0:
        return Solution(0.0 * b, 0.0, (0.0,), Verdict((residual_check(0.0, tol),)))

    sweep = Sweep(operator_directions(A), starting_cores((guess or b).cores, rank))
    sweep.aim_at(target, exponent)
    update = LinearUpdate(0.0, 1.0, tol / 100)

    def report(cell: int) -> None:
        if callback is not None:
            callback(cell, unchecked(TT, sweep.value()))

    cores, history = converge(sweep, update, ResidualNorm(A), size, rank, tol, passes, report)
    value = unchecked(TT, chain.spread_scale(cores, exponent))
    verdict = Verdict((residual_check(min(history), tol),))
    verdict._warn_if_failed()
    return Solution(value, min(history), tuple(history), verdict)


def residual_check(value: float, limit: float) -> Check:
    remedy = "Raise rank (or give none, to have it found), or loosen tol."
    return Check("residual", value, limit, remedy)


def starting_cores(cores: Cores, rank: int | None) -> Cores:
    """The nearest train of exactly this rank; without one, a small train to grow from."""
    return chain.resized(chain.rounded(cores, 1e-14, rank or 4), rank or 4)


def left_orthogonal(cores: list[Array]) -> Cores:
    """For trains whose norm is an ordinary float."""
    result, exponent = chain.left_orthogonalize(cores)
    return [*result[:-1], result[-1] * 2.0**exponent]


def converge(
    sweep: Sweep,
    update: LinearUpdate,
    measure: ResidualNorm,
    size: float,
    rank: int | None,
    tol: float,
    passes: int,
    after_cell: Callable[[int], None] | None = None,
) -> tuple[Cores, list[float]]:
    """Sweep until residual / size meets `tol` or stalls. Returns the best train and the history."""
    assert sweep.target is not None
    target = chain.mirror(sweep.target) if sweep.mirrored else sweep.target
    history: list[float] = []
    best, stalled = sweep.current(), 0
    cut = tol / (2 * len(best) ** 0.5)
    while len(history) < passes and stalled < PATIENCE:
        before = max(core.shape[2] for core in sweep.cores)
        truncation = Truncation(cut, arguments.RANK_LIMIT, max(4, before // 3 // 4 * 4))
        sweep.run(update, None if rank else truncation, after_cell)
        error = measure.of_sweep(sweep, update.shift, update.scale) / size
        record = min(history, default=float("inf"))
        history.append(error)
        if error < record:
            best = sweep.current()
        if error <= tol:
            break
        grew = max(core.shape[2] for core in sweep.cores) > before
        if not grew and error > record / 2:
            cut = max(cut / 10, 1e-16)  # A magnifies what is cut off by its condition number
        stalled = 0 if grew or error < 0.95 * record else stalled + 1
    if not rank and history[-1] <= tol:
        # Shed the directions that AMEn added on spec, if the answer does without them.
        lean = left_orthogonal(chain.rounded(best, cut, None))
        if (error := measure(lean, target, update.shift, update.scale) / size) <= tol:
            return lean, [*history[:-1], error]
    return best, history
