"""The stationary distribution of a generator."""

import math
from typing import NamedTuple

import numpy as np

from ..processes.exact import MOST_STATES_DENSE, closed_classes, stationary_vector
from ..processes.jumps import jump_table_of
from ..processes.sums import SummedTrain
from ..support import backend as bk
from ..support import validation
from ..support.threads import one_blas_thread
from ..trains import core_ops
from ..trains.tensor_train import TT, TTOperator, unchecked
from . import arguments
from .markov.boundaries import Caps
from .markov.inverse_iteration import InverseIteration
from .markov.local_terms import local_terms, whole_matrix
from .markov.rates import rates_of
from .markov.reachability import Classes, classify
from .markov.stationarity import variation
from .results import (
    CHANGE_WITH_RANK,
    ESTIMATED_ERROR,
    JOINT_ERROR,
    JOINT_REMEDY,
    Check,
    Solution,
    Verdict,
    with_joint_error,
)
from .sweep.residual import ResidualNorm
from .time.limit import long_run
from .time.record import Goal

MOST_STATES_TO_LIST = 20_000  # five times as many in one or two cells, where few jumps leave each
MOST_STATES_TO_SOLVE = 1024  # exactly; in one or two cells, any number that can be listed
SAME_STATE = 0.1  # two starts that end this close have found the same state
ROUGH_RANK = 12  # for an answer that is flagged in any case
SEVERAL = (
    "The system has several stationary states, or one that takes too long to leave; "
    "give the start that you mean, as start=."
)
UNPROVEN = "That this is the only stationary state could not be proved."


class _Answer(NamedTuple):
    p: TT
    error: float = 0.0
    history: tuple[float, ...] = (0.0,)
    checks: tuple[Check, ...] = ()
    remarks: tuple[str, ...] = ()
    joint_error: float | None = None


def stationary(
    A: TTOperator,
    rank: int | None = None,
    tol: float = 1e-3,
    *,
    start: TT | None = None,
    accuracy: float = 0.02,
) -> Solution:
    """The distribution p with A p = 0: where a process ends up.

    Parameters
    ----------
    A : TTOperator
        A generator with no leak, such as `system.generator()`.
    rank : int, optional
        The highest TT rank.
    tol : float
        The rank is raised until the joint distributions of neighbouring cells change by no more
        than this relative amount. Fluxes need that.
    start : TT, optional
        Where the process begins. It matters only if there are several stationary states; without
        it, such a system fails its verdict.
    accuracy : float
        The largest total variation of any cell's marginal that is accepted. With no `rank`, it also
        holds for a total, a pattern on adjacent cells and a pair of far cells.

    Returns
    -------
    Solution
        Its `history` has the changes that `tol` bounds, and its `residual` is
        |A p| / (|p| * the fastest rate). If a check fails, there is one `ConvergenceWarning`.

    Examples
    --------
    Dimers land until no two neighbours are free. In the bulk they cover 1 - exp(-2) of the cells.

    >>> import slimlab as sl
    >>> landing = sl.Reaction((+1, +1), [[1, 0], [0, 0]])
    >>> system = sl.ReactionSystem([2] * 20, [landing])
    >>> jammed = sl.stationary(system.generator(), start=system.point_mass([0] * 20))
    >>> round(float(sl.means(jammed.value)[10]), 2)
    0.86
    """
    arguments.square_operator("A", A)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    accuracy = arguments.accuracy(accuracy)
    if start is not None:
        arguments.matching_tensor("start", start, A)
        arguments.distribution("start", start)
    with one_blas_thread():
        problem = _Problem(A, rank=rank, tol=tol, accuracy=accuracy)
        solution = problem.solution(problem.answer(start))
    solution.verdict._warn_if_failed()
    return solution


class _Problem:
    def __init__(self, A: TTOperator, *, rank: int | None, tol: float, accuracy: float) -> None:
        self.A, self.rank, self.tol, self.accuracy, self.rates = A, rank, tol, accuracy, rates_of(A)
        if not self.rates.conserving:
            raise ValueError(
                "A must be a generator: no negative rate, and columns that sum to zero (no leak)"
            )
        self.terms = local_terms(A)
        most_states = MOST_STATES_TO_LIST * (5 if len(A.shape) <= 2 else 1)
        self.matrix = whole_matrix(A, self.terms, most_states)
        self.remedy = "Raise rank, or loosen tol; near a phase transition, check with gillespie()."

    def answer(self, start: TT | None) -> _Answer:
        if self.matrix is not None:
            closed = closed_classes(self.matrix > 0)
            state = np.unravel_index(closed[0][0], self.A.shape)
            count, classes = (
                len(closed),
                Classes(len(closed) > 1, list(state) if len(closed[0]) == 1 else None),
            )
        else:
            classes = Classes(None) if self.terms is None else classify(self.terms)
            count = 2 if classes.several else 1  # at least
        if start is not None and classes.several is not False:
            joint = math.inf if self.rank else self.accuracy
            goal = Goal(self.accuracy, rank=self.rank, joint_accuracy=joint)
            return self._from(start, goal, 2 * self.tol)
        uniqueness = Check("number of stationary states", count, 1, SEVERAL)
        if classes.several:
            uniform = TT.from_vectors([np.full(size, 1 / size) for size in self.A.shape])
            rough = self._from(
                uniform, Goal(SAME_STATE, rank=min(self.rank or ROUGH_RANK, ROUGH_RANK))
            )
            return _Answer(rough.p, math.nan, rough.history, (uniqueness,))
        if classes.absorbing is not None:
            answer = _Answer(
                TT.from_vectors(map(_certain, self.A.shape, classes.absorbing)), joint_error=0.0
            )
        elif self._fits(MOST_STATES_TO_SOLVE):
            answer = self._exactly(closed[0])
        else:
            answer = self._by_sweeps(second_start=classes.several is None)
            # Elimination is slower than most sweeps at this size, but stiff rates cannot upset it.
            passed = Verdict(answer.checks).ok and (answer.joint_error or 0) <= self.accuracy
            if self._fits(MOST_STATES_DENSE) and not passed:
                answer = self._exactly(closed[0])
        return (
            answer
            if classes.several is None
            else answer._replace(checks=(uniqueness, *answer.checks))
        )

    def _fits(self, most_states: int) -> bool:
        shape, rank = self.A.shape, self.rank
        if self.matrix is None:
            return False
        binds = rank is not None and max(core_ops.largest_ranks(shape, rank + 1)) > rank
        return not binds and (len(shape) <= 2 or math.prod(shape) <= most_states)

    def _exactly(self, states: bk.Array) -> _Answer:
        assert self.matrix is not None
        p = stationary_vector(self.matrix, states).reshape(self.A.shape)
        return _Answer(TT.from_dense(p, tol=1e-15), joint_error=0.0)

    def _from(self, start: TT, goal: Goal, final_accuracy: float = 1.0) -> _Answer:
        limit = long_run(self.A, start, goal, final_accuracy)
        remedy = "The process is still on the move; use evolve() to follow it."
        moving = Check("change with time", limit.changes[-1], self.accuracy / 2, remedy)
        return _Answer(
            limit.p, limit.error, limit.changes, (moving,), joint_error=limit.joint_error
        )

    def _by_sweeps(self, second_start: bool) -> _Answer:
        iteration = InverseIteration(self.A, self.tol, self.remedy)
        level, (error, joint_error, history) = iteration.converge(self.rank, self.accuracy)
        checks = [Check(CHANGE_WITH_RANK, history[-1], self.tol, self.remedy), *level.checks]
        if second_start and Verdict(tuple(checks)).ok:
            # Nothing is known of the closed classes, so we go on from the least likely states.
            tables = SummedTrain(level.p).marginals()
            unlikely = TT.from_vectors([_certain(len(t), int(t.argmin())) for t in tables])
            other = long_run(self.A, unlikely, Goal(SAME_STATE / 2, rank=ROUGH_RANK))
            if other.error < SAME_STATE:
                checks.append(
                    Check("change with start", variation(other.p, level.p), SAME_STATE, SEVERAL)
                )
        return _Answer(
            iteration.trimmed(level),
            error,
            history,
            tuple(checks),
            (UNPROVEN,) * second_start,
            joint_error,
        )

    def solution(self, answer: _Answer) -> Solution:
        p = unchecked(TT, core_ops.summing_to_one(answer.p.cores))
        checks = [
            *answer.checks,
            Check("drift of total probability", abs(p.sum() - 1), 1e-9, self.remedy),
        ]
        if not math.isnan(answer.error):
            checks.insert(0, Check(ESTIMATED_ERROR, answer.error, self.accuracy, self.remedy))
        marginals = np.concatenate(SummedTrain(p).marginals())
        verdict = Verdict(
            tuple(checks), answer.remarks + Caps(jump_table_of(self.A)).remarks(marginals)
        )
        if answer.joint_error is not None:
            joint = Check(JOINT_ERROR, answer.joint_error, self.accuracy, JOINT_REMEDY)
            verdict = with_joint_error(verdict, joint, binding=self.rank is None)
        cores, _ = core_ops.left_orthogonalize(p.cores)
        residual = ResidualNorm(self.A)(cores, None, 0.0, 1 / (self.rates.fastest or 1.0))
        return Solution(
            p,
            residual / bk.norm(cores[-1]),
            answer.history,
            verdict,
            joint_error=answer.joint_error,
        )


def _certain(size: int, state: int) -> bk.Floats:
    return np.eye(1, size, state)[0]
