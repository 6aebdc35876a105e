"""ALS, with which the paper solves its linear systems (Sections 4.1 and 4.3), and AMEn.

ALS improves one core at a time, with all others fixed and orthonormal: solve for a core, QR, move
on. AMEn also truncates each bond and widens it along the residual, and so finds the ranks.
The local problem is a projection of A x = b (a Galerkin method), which can stall if A is
indefinite. `environments.py` forms it, and `local_solvers.py` solves it.

`SweepLoop` is the loop of every alternating solver. `Sweep` gives it orthonormal frames, and
`LinearUpdate` the local solve. `converge` repeats the passes, and `solve` puts it all together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from .environments import (
    Direction,
    OverlapEnvironment,
    Projection,
    identity_directions,
    operator_directions,
)
from .local_solvers import LocalSolver
from .residual import ResidualNorm
from .results import Solution, Verdict, residual_check
from .support import backend as bk
from .support import validation
from .support.backend import ROUNDING, Array
from .support.interruption import checkpoint
from .support.progress import report_pass, with_progress
from .support.threads import one_blas_thread
from .trains import core_ops
from .trains.core_ops import Cores, absorb, columns, left_orthogonal
from .trains.tensor_train import TT, TTOperator, matching_tensor, square_operator
from .trains.train import unchecked

RANK_LIMIT = 128  # where rank adaptation gives up, if no rank is given
MOST_STALLED_PASSES = 4


@dataclass(frozen=True)
class Truncation:
    """How a sweep may change the ranks."""

    cutoff: float  # relative error that each bond may leave
    rank: int | None = None  # most singular values to keep
    enrich: int = 0  # directions of the residual to add after that (AMEn)


class SweepLoop(ABC):
    """A train under improvement, always about to be swept from its cell 0 to its last.

    After each pass the train is mirrored, which turns the way back into the way forward.
    The cores to either side of a cell are its *frames*: the basis of its local problem.
    """

    cores: Cores
    tests: Cores  # the frames that the equations are projected on; in ALS, the cores themselves
    operator: Projection
    target: Cores | None = None
    exponent = 0  # the train is cores * 2**exponent
    mirrored = False
    discarded = 0.0  # relative truncation error of the last pass

    def aim_at(self, target: Sequence[Array], exponent: int = 0) -> None:
        """Make target * 2**exponent the right-hand side b."""
        self.target = core_ops.mirror(target) if self.mirrored else list(target)
        self.overlap = Projection(identity_directions(len(target)), self.tests, self.target)
        # The train is held in the units of b, so that neither can overflow.
        self.cores[0] = self.cores[0] * 2.0 ** max(-200, min(self.exponent - exponent, 200))
        self.exponent = exponent

    def local_target(self, cell: int) -> Array:
        assert self.target is not None
        return self.overlap.apply(cell, self.target[cell])

    def current(self) -> Cores:
        """The train in the order of its cells, less its factor 2**exponent."""
        return core_ops.mirror(self.cores) if self.mirrored else list(self.cores)

    def run(
        self,
        update: Callable[[Any, int], Array],
        truncation: Truncation | None = None,
        after_cell: Callable[[int], None] | None = None,
    ) -> None:
        """One pass over all cells: half a sweep. Without `truncation` the ranks stay (ALS)."""
        last, self.discarded = len(self.cores) - 1, 0.0
        report_pass(max(core.shape[0] for core in self.cores))
        for cell in range(last + 1):
            checkpoint()
            self.cores[cell] = update(self, cell)
            if after_cell is not None:
                after_cell(last - cell if self.mirrored else cell)
            if cell < last:
                self._move_on(cell, update, truncation)
                self._advance(cell)
        self._turn()

    @abstractmethod
    def _move_on(self, cell: int, update: Any, truncation: Any) -> None:
        """Make this core a frame, and pass its weight to the next."""

    def _advance(self, cell: int) -> None:
        """Take the new frame into the environments."""
        self.operator.advance(cell, self.tests[cell], self.cores[cell])
        if self.target is not None:
            self.overlap.advance(cell, self.tests[cell], self.target[cell])

    def _mirror(self) -> None:
        are_one = self.tests is self.cores
        self.cores, self.mirrored = core_ops.mirror(self.cores), not self.mirrored
        self.tests = self.cores if are_one else core_ops.mirror(self.tests)

    def _turn(self) -> None:
        self._mirror()
        self.operator.turn()
        if self.target is not None:
            self.target = core_ops.mirror(self.target)
            self.overlap.turn()


class Update(Protocol):
    """Solves (shift + scale A) x = b in the frames of one cell."""

    shift: float
    scale: float

    def __call__(self, sweep: Sweep, cell: int) -> Array: ...


class Sweep(SweepLoop):
    """Its frames have orthonormal columns. A right-hand side must be orthogonalised too."""

    def __init__(self, directions: Sequence[Direction], guess: Sequence[Array]) -> None:
        self.cores, self.exponent = core_ops.right_orthogonalize(guess)
        self.tests = self.cores
        self.operator = Projection(directions, self.tests, self.cores, dual=True)
        self._residual: _ResidualTrain | None = None

    def aim_at(self, target: Sequence[Array], exponent: int = 0) -> None:
        super().aim_at(target, exponent)
        if self._residual is not None:
            self._residual.aim_at(self)

    def value(self) -> Cores:
        return core_ops.spread_scale(self.current(), self.exponent)

    def run(
        self,
        update: Callable[[Sweep, int], Array],
        truncation: Truncation | None = None,
        after_cell: Callable[[int], None] | None = None,
    ) -> None:
        if not (truncation and truncation.enrich):
            self._residual = None
        elif self._residual is None or self._residual.rank != truncation.enrich:
            self._residual = _ResidualTrain(self, truncation.enrich)
        super().run(update, truncation, after_cell)

    def _move_on(self, cell: int, update: Update, truncation: Truncation | None) -> None:
        cores = self.cores
        r, n, _ = cores[cell].shape
        basis, weight, extra = columns(cores[cell]), None, []
        if truncation is not None:
            basis, weight, error = core_ops.truncate(basis, truncation.cutoff, truncation.rank)
            self.discarded = (self.discarded**2 + error**2) ** 0.5
            cores[cell] = (basis @ weight).reshape(r, n, -1)
            # Further columns widen the frame. They enter the train with weight zero.
            if self._residual is not None:
                extra.append(self._residual.directions(self, cell, update))
            extra += self._further_directions(cell, basis, truncation)
        frame, carry = bk.qr(bk.concatenate([basis, *extra], axis=1) if extra else basis)
        carry = carry[:, : basis.shape[1]]
        cores[cell] = frame.reshape(r, n, -1)
        cores[cell + 1] = absorb(carry if weight is None else carry @ weight, cores[cell + 1])

    def _further_directions(self, cell: int, basis: Array, truncation: Truncation) -> list[Array]:
        """Columns that a subclass wants in the frame, beside those of `basis`."""
        return []

    def _advance(self, cell: int) -> None:
        super()._advance(cell)
        if self._residual is not None:
            self._residual.advance(self, cell)

    def _turn(self) -> None:
        super()._turn()
        if self._residual is not None:
            self._residual.turn()


class _ResidualTrain:
    """AMEn's second train z, which follows b - (shift + scale A) x at a low rank."""

    def __init__(self, sweep: Sweep, rank: int) -> None:
        self.rank = rank
        self.cores, _ = core_ops.right_orthogonalize(
            core_ops.resized(core_ops.resized(sweep.cores, 1), rank)
        )
        self._identity = identity_directions(len(self.cores))
        self.operator = Projection(sweep.operator.directions, self.cores, sweep.cores)
        self.solution = Projection(self._identity, self.cores, sweep.cores)
        self.aim_at(sweep)

    def aim_at(self, sweep: Sweep) -> None:
        b = sweep.target
        self.target = None if b is None else Projection(self._identity, self.cores, b)

    def directions(self, sweep: Sweep, cell: int, update: Update) -> Array:
        """Update z's core, and return the residual between x's left and z's right frames."""
        core = sweep.cores[cell]

        def residual(
            operator: Projection, overlap: OverlapEnvironment, target: Projection | None
        ) -> Array:
            result = -update.scale * operator.left[cell].apply(self.operator.right[cell], core)
            result = result - update.shift * overlap.apply(self.solution.right[cell], core)
            if target is not None and self.target is not None and sweep.target is not None:
                result = result + target.left[cell].apply(
                    self.target.right[cell], sweep.target[cell]
                )
            return columns(result)

        frame, _ = bk.qr(residual(self.operator, self.solution.left[cell], self.target))
        self.cores[cell] = frame.reshape(-1, core.shape[1], frame.shape[1])
        own_frames = OverlapEnvironment(bk.eye(core.shape[0]))
        return residual(sweep.operator, own_frames, self.target and sweep.overlap)

    def advance(self, sweep: Sweep, cell: int) -> None:
        self.operator.advance(cell, self.cores[cell], sweep.cores[cell])
        self.solution.advance(cell, self.cores[cell], sweep.cores[cell])
        if self.target is not None and sweep.target is not None:
            self.target.advance(cell, self.cores[cell], sweep.target[cell])

    def turn(self) -> None:
        self.cores = core_ops.mirror(self.cores)
        for projection in (self.operator, self.solution, self.target):
            if projection is not None:
                projection.turn()


class LinearUpdate(LocalSolver):
    """The step of ALS: project the system on the frames of one cell, and solve it there."""

    def __call__(self, sweep: SweepLoop, cell: int) -> Array:
        left, right = sweep.operator.left[cell], sweep.operator.right[cell]
        local, factors = partial(left.apply, right), partial(left.factors, right)
        return self.solve(local, factors, sweep.local_target(cell), sweep.cores[cell])


def starting_cores(cores: Cores, rank: int | None) -> Cores:
    """The nearest train of exactly this rank; without one, a small train to grow from."""
    return core_ops.resized(core_ops.rounded(cores, ROUNDING, rank or 4), rank or 4)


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
    while len(history) < passes and stalled < MOST_STALLED_PASSES:
        before = max(core.shape[2] for core in sweep.cores)
        truncation = Truncation(cutoff, RANK_LIMIT, enrich=max(4, before // 3 // 4 * 4))
        sweep.run(update, None if rank else truncation, after_cell)
        # In the direction of that pass, the train is left-orthogonal.
        along = measure if sweep.mirrored else measure.mirrored
        x, b = core_ops.mirror(sweep.cores), core_ops.mirror(sweep.target)
        error = along(x, b, update.shift, update.scale) / size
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


@with_progress("the solution of the linear system")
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
    progress: bool | None = None,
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
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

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
    square_operator("A", A)
    matching_tensor("b", b, A)
    if guess is not None:
        matching_tensor("guess", guess, A)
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
    value = unchecked(TT, core_ops.spread_scale(cores, exponent))._named(b._names or A._names)
    verdict = Verdict((residual_check(min(history), tol),))
    verdict._warn_if_failed()
    return Solution(value, min(history), tuple(history), verdict)
