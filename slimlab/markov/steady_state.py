"""The stationary distribution of a generator."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.residual import ResidualNorm
from ..core.results import ESTIMATED_ERROR, Check, Solution, Verdict
from ..core.support import backend as bk
from ..core.support import validation
from ..core.support.interruption import stage
from ..core.support.threads import one_blas_thread
from ..core.trains import core_ops
from ..core.trains.tensor_train import TT, TTOperator, certain, matching_tensor, square_operator
from ..core.trains.train import unchecked
from . import arguments, remedies
from .listed import ListedTT
from .long_run.inverse_iteration import InverseIteration
from .long_run.listed_limits import SMALL_CELL, ListedLimit, ListedLimits
from .processes.generator import jump_table_of
from .questions.distance import marginal_distance
from .questions.sums import summed
from .results import CHANGE_WITH_RANK, JOINT_ERROR, with_joint_error
from .structure.boundaries import Caps
from .structure.local_terms import LocalTerms, terms_for_automata
from .structure.rates import rates_of
from .structure.reachability import Classes, by_draining, classify, only_end
from .time.limit import Limit, long_run, watched_again
from .time.record import Goal
from .time.truncation import cut_to_rank
from .waiting import WIDE_CELL, announce_a_wait, require_cells_for_a_train
from .watching import Watch, Watched, vouch, watched_check

# Seconds on one core: of the sweeps, for a cell and for each entry of its blocks; and of a list.
CELL_SECONDS, ENTRY_SECONDS, STIFF_FACTOR = 0.02, 2.5e-4, 10.0
FROM_A_START, MOST_SECONDS = 3.0, 90.0
SAME_STATE = 0.1  # two starts that end this close have found the same state
ROUGH_RANK = 12  # for an answer that is flagged in any case
UNPROVEN = "That this is the only stationary state could not be proved."


class _Answer(NamedTuple):
    p: TT
    error: float = 0.0
    history: tuple[float, ...] = (0.0,)
    checks: tuple[Check, ...] = ()
    remarks: tuple[str, ...] = ()
    joint_error: float | None = None
    is_absorbing: bool = False
    watched: Watched = Watched(0.0)


@stage("the stationary state")
def stationary(
    A: TTOperator,
    rank: int | None = None,
    tol: float = 1e-3,
    *,
    start: TT | None = None,
    accuracy: float = 0.02,
    watch: Callable[[TT], Any] | None = None,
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
    watch : function, optional
        Gives a number or an array for a distribution, as `lambda p: sl.probability(p, event)` does.
        The solver refines until its relative error is within `accuracy` too.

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
    square_operator("A", A)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    accuracy = arguments.accuracy(accuracy)
    if start is not None:
        matching_tensor("start", start, A)
        arguments.distribution("start", start)
    with one_blas_thread(), validation.enough_memory(A.shape):
        watched = None if watch is None else Watch(watch, A.shape)
        problem = _Problem(A, rank=rank, tol=tol, accuracy=accuracy, watch=watched)
        solution = problem.solution(problem.answer(start))
    solution.verdict._warn_if_failed()
    return solution


def steady_state(
    A: TTOperator, rank: int | None, accuracy: float, start: TT | None = None
) -> Solution:
    """`stationary` with its usual `tol`, for checked arguments. It gives no warning."""
    problem = _Problem(A, rank=rank, tol=1e-3, accuracy=accuracy, watch=None)
    return problem.solution(problem.answer(start))


class _Problem:
    def __init__(
        self, A: TTOperator, *, rank: int | None, tol: float, accuracy: float, watch: Watch | None
    ) -> None:
        self.A, self.rank, self.tol, self.accuracy, self.rates = A, rank, tol, accuracy, rates_of(A)
        if not self.rates.conserving:
            raise ValueError(
                "A must be a generator: no negative rate, and columns that sum to zero (no leak); "
                "for any other leading eigenvector, use leading_mode()"
            )
        self.lists, self.watch = ListedLimits(A, min(accuracy, tol), watch), watch
        self.remedy = remedies.FOR_STATIONARY
        seconds = sum(CELL_SECONDS + ENTRY_SECONDS * size**2 for size in A.shape)
        self.sweep_seconds = seconds * STIFF_FACTOR**self.rates.far_apart
        self.list_seconds = min(self.sweep_seconds, MOST_SECONDS)

    @cached_property
    def terms(self) -> LocalTerms | None:
        return terms_for_automata(self.A)

    def answer(self, start: TT | None) -> _Answer:
        count, classes = self._classes()
        if start is not None and classes.several is not False:
            return self._one_of_several(start)
        uniqueness = Check("number of stationary states", count, 1, remedies.SEVERAL_STATES)
        if classes.several:
            rough = self._rough()._replace(checks=(uniqueness,), watched=Watched(math.nan))
            return rough._replace(error=math.nan, joint_error=None)
        if classes.member is None:
            return self._by_sweeps(second_start=True)
        answer = self._only_state(classes.member, classes.is_absorbing)
        return answer._replace(checks=(uniqueness, *answer.checks))

    def _one_of_several(self, start: TT) -> _Answer:
        answer = self._listed(self.lists.limit(start, max(self.list_seconds, FROM_A_START)))
        if answer is None and self.terms:
            end = only_end(self.terms, [table > 1e-14 for table in summed(start).marginals()])
            answer = None if end is None else self._only_state(end, is_absorbing=True)
        if answer is not None:
            return answer._replace(checks=(self._standing_still(0.0),))
        joint = math.inf if self.rank else self.accuracy
        goal = Goal(self.accuracy, rank=self.rank, joint_accuracy=joint)
        limit, watched = long_run(self.A, start, goal, 2 * self.tol), Watched(0.0)
        if self.watch:
            limit, watched = watched_again(self.A, start, replace(goal, watch=self.watch), limit)
        return self._from(limit)._replace(watched=watched)

    def _standing_still(self, change: float) -> Check:
        return Check("change with time", change, self.accuracy / 2, remedies.STILL_MOVING)

    def _classes(self) -> tuple[int, Classes]:
        """Also how many closed classes there are at least."""
        if (closed := self.lists.closed) is not None:
            member = list(map(int, np.unravel_index(closed[0][0], self.A.shape)))
            return len(closed), Classes(len(closed) > 1, member, len(closed[0]) == 1)
        table = jump_table_of(self.A)
        if table and max(self.A.shape) > SMALL_CELL and (classes := by_draining(table)):
            return 1, classes
        classes = Classes(None) if self.terms is None else classify(self.terms)
        return 2 if classes.several else 1, classes

    def _rough(self) -> _Answer:
        """One of several stationary states, for an answer that is flagged in any case."""
        uniform = TT.from_vectors([np.full(size, 1 / size) for size in self.A.shape])
        if max(self.A.shape) > SMALL_CELL:
            middle = certain(self.A.shape, [size // 2 for size in self.A.shape])
            return self._listed(self.lists.limit(middle, FROM_A_START)) or _Answer(middle)
        goal = Goal(SAME_STATE, rank=min(self.rank or ROUGH_RANK, ROUGH_RANK))
        return self._from(long_run(self.A, uniform, goal))

    def _only_state(self, member: list[int], is_absorbing: bool) -> _Answer:
        if is_absorbing:
            return _Answer(certain(self.A.shape, member), joint_error=0.0, is_absorbing=True)
        # A rank that is too low for the exact answer is honoured where that costs little.
        if core_ops.rank_binds(self.A.shape, self.rank) and max(self.A.shape) <= SMALL_CELL:
            return self._by_sweeps(second_start=False)
        if answer := self._listed(self.lists.only_state(member, self.list_seconds)):
            return answer
        answer = self._by_sweeps(second_start=False)
        errors = answer.joint_error or 0, answer.watched.error
        if Verdict(answer.checks).ok and max(errors) <= self.accuracy:
            return answer
        # A list is slower than the sweeps here, but stiff rates cannot upset it.
        return self._listed(self.lists.only_state(member, MOST_SECONDS)) or answer

    def _listed(self, limit: ListedLimit | None) -> _Answer | None:
        if limit is None:
            return None
        p, error, watched = limit
        if self.rank is None or max(p.ranks) <= self.rank:
            return _Answer(p, error, joint_error=error, watched=Watched(watched))
        cut, joint, change = cut_to_rank(p, self.rank, self.watch)
        return _Answer(cut, error, joint_error=error + joint, watched=Watched(watched + change, p))

    def _from(self, limit: Limit) -> _Answer:
        checks = (self._standing_still(limit.changes[-1]),)
        return _Answer(limit.p, limit.error, limit.changes, checks, joint_error=limit.joint_error)

    def _by_sweeps(self, second_start: bool) -> _Answer:
        require_cells_for_a_train(self.A.shape)
        if max(self.A.shape) > WIDE_CELL:
            announce_a_wait(self.sweep_seconds, self.A.shape)
        iteration = InverseIteration(self.A, self.tol, self.remedy)
        level, estimates = iteration.converge(self.rank, self.accuracy, self.watch)
        error, joint_error, history, twin, watched = estimates
        checks = [Check(CHANGE_WITH_RANK, history[-1], self.tol, self.remedy), *level.checks]
        if second_start and Verdict(tuple(checks)).ok:
            # Nothing is known of the closed classes, so we go on from the least likely states.
            tables = summed(level.p).marginals()
            unlikely = certain(self.A.shape, [int(table.argmin()) for table in tables])
            other = long_run(self.A, unlikely, Goal(SAME_STATE / 2, rank=ROUGH_RANK))
            if other.error < SAME_STATE:
                checks.append(
                    Check(
                        "change with start",
                        marginal_distance(other.p, level.p),
                        SAME_STATE,
                        remedies.SEVERAL_STATES,
                    )
                )
        return _Answer(
            iteration.trimmed(level, self.watch),
            error,
            history,
            tuple(checks),
            (UNPROVEN,) * second_start,
            joint_error,
            watched=Watched(watched, twin),
        )

    def _normalized(self, answer: _Answer) -> tuple[TT, float]:
        """The distribution with the sum 1, and its residual."""
        p, unit = answer.p, 1 / (self.rates.fastest or 1.0)
        if answer.is_absorbing:
            return p, 0.0
        if isinstance(p, ListedTT):
            # Its cores need not hold the digits that are wrong.
            tol = max(1e-15, answer.error / 100)
            p = ListedTT(p.shape, p._codes, p._values / p.sum(), tol, p._error)
            return p, unit * self.lists.residual(p)
        joint_error = 1.0 if answer.joint_error is None else answer.joint_error
        p = vouch(unchecked(TT, core_ops.summing_to_one(p.cores)), joint_error, answer.watched.twin)
        cores, _ = core_ops.left_orthogonalize(p.cores)
        return p, ResidualNorm(self.A)(cores, None, 0.0, unit) / bk.norm(cores[-1])

    def solution(self, answer: _Answer) -> Solution:
        p, residual = self._normalized(answer)
        checks = [
            *answer.checks,
            Check("drift of total probability", abs(p.sum() - 1), 1e-9, self.remedy),
        ]
        if not math.isnan(answer.error):
            checks.insert(0, Check(ESTIMATED_ERROR, answer.error, self.accuracy, self.remedy))
        watched, watched_error = None, None
        if self.watch:
            watched, watched_error = self.watch(p)[()], answer.watched.error
            checks.append(watched_check(watched_error, self.accuracy))
        blocked = Caps(jump_table_of(self.A)).remarks([(p, np.concatenate(summed(p).marginals()))])
        verdict = Verdict(tuple(checks), answer.remarks + blocked)
        if answer.joint_error is not None:
            joint = Check(JOINT_ERROR, answer.joint_error, self.accuracy, remedies.FOR_JOINT_ERROR)
            verdict = with_joint_error(verdict, joint, binding=self.rank is None)
        return Solution(
            p,
            residual,
            answer.history,
            verdict,
            joint_error=answer.joint_error,
            watched=watched,
            watched_error=watched_error,
        )
