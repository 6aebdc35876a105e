"""Sweeping a linear system until its residual is small or stalls."""

from collections.abc import Callable

from .. import arguments, remedies
from ..results import Check
from ..support.backend import Array
from ..trains import core_ops
from ..trains.core_ops import Cores
from .alternating import Sweep
from .local import LinearUpdate
from .loop import Truncation
from .residual import ResidualNorm

PATIENCE = 4  # passes without progress before we stop


def residual_check(value: float, limit: float) -> Check:
    return Check("residual", value, limit, remedies.FOR_RESIDUAL)


def starting_cores(cores: Cores, rank: int | None) -> Cores:
    """The nearest train of exactly this rank; without one, a small train to grow from."""
    return core_ops.resized(core_ops.rounded(cores, 1e-14, rank or 4), rank or 4)


def left_orthogonal(cores: list[Array]) -> Cores:
    """For trains whose norm is an ordinary float."""
    result, exponent = core_ops.left_orthogonalize(cores)
    return [*result[:-1], result[-1] * 2.0**exponent]


def converge(
    sweep: Sweep,
    update: LinearUpdate,
    measure: ResidualNorm,
    *,
    size: float,
    rank: int | None,
    tol: float,
    passes: int,
    after_cell: Callable[[int], None] | None = None,
) -> tuple[Cores, list[float]]:
    """Sweep until residual / size meets `tol` or stalls. Returns the best train and the history."""
    assert sweep.target is not None
    target = core_ops.mirror(sweep.target) if sweep.mirrored else sweep.target
    history: list[float] = []
    best, stalled = sweep.current(), 0
    cutoff = tol / (2 * len(best) ** 0.5)
    while len(history) < passes and stalled < PATIENCE:
        before = max(core.shape[2] for core in sweep.cores)
        truncation = Truncation(cutoff, arguments.RANK_LIMIT, enrich=max(4, before // 3 // 4 * 4))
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
            cutoff = max(cutoff / 10, 1e-16)  # A magnifies what is cut off by its condition number
        stalled = 0 if grew or error < 0.95 * record else stalled + 1
    if not rank and history[-1] <= tol:
        # Shed the directions that AMEn added on spec, if the answer does without them.
        trimmed = left_orthogonal(core_ops.rounded(best, cutoff, None))
        if (error := measure(trimmed, target, update.shift, update.scale) / size) <= tol:
            return trimmed, [*history[:-1], error]
    return best, history
