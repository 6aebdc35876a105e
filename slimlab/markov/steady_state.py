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
from ..core.support.backend import Array
from ..core.support.progress import with_progress
from ..core.support.threads import one_blas_thread
from ..core.trains import core_ops
from ..core.trains.tensor_train import TT, TTOperator, certain, matching_tensor, square_operator
from ..core.trains.train import unchecked
from . import arguments, costs, remedies
from .listed import ListedTT
from .lists.balance import closed_classes
from .lists.settling import Needs, Settled, from_start, in_closed_class
from .lists.state_list import SMALL_BOX, StateList, listed_start, most_states
from .long_run.inverse_iteration import InverseIteration
from .policy import (
    LONG,
    SMALL_CELL,
    Forecast,
    Work,
    checked,
    finish,
    honours_rank,
    require_cells_for_a_train,
    require_narrow_strip,
    solved,
    within,
)
from .processes.generator import jump_table_of
from .questions.distance import marginal_distance
from .questions.sums import summed
from .results import CHANGE_WITH_RANK, JOINT_ERROR, with_joint_error
from .structure.boundaries import Caps
from .structure.listing import moves_of
from .structure.local_terms import LocalTerms, terms_for_automata
from .structure.rates import in_ordinary_time, rates_of
from .structure.reachability import Classes, by_draining, classify, only_end
from .time.limit import Limit, long_run, watched_again
from .time.record import Goal
from .time.truncation import cut_to_rank
from .watching import Watch, Watched, note_error, noted_errors, watched_check

RAREST = 1e-40  # the probability down to which a list keeps its digits for a watched quantity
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


@with_progress("the stationary state")
def stationary(
    A: TTOperator,
    rank: int | None = None,
    tol: float = 1e-3,
    *,
    start: TT | None = None,
    accuracy: float = 0.02,
    watch: Callable[[TT], Any] | None = None,
    progress: bool | None = None,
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
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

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
        watched = None if watch is None else Watch(watch, A.shape, A._names)
        A, _ = in_ordinary_time(A)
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
        self.moves, self.watch = moves_of(A, conserving=True), watch
        self.needs = Needs(min(accuracy, tol) / 100, RAREST if watch else math.inf)
        self.remedy = remedies.FOR_STATIONARY
        self._closed: Array | None = None  # the states of a closed class, if all have been listed

    @cached_property
    def terms(self) -> LocalTerms | None:
        return terms_for_automata(self.A)

    def answer(self, start: TT | None) -> _Answer:
        if start is not None and self._conserves_molecules():
            return self._one_of_several(start)
        count, classes = self._classes()
        if start is not None and classes.several is not False:
            return self._one_of_several(start)
        uniqueness = Check("number of stationary states", count, 1, remedies.SEVERAL_STATES)
        if classes.several:
            rough = self._rough()._replace(checks=(uniqueness,), watched=Watched(math.nan))
            return rough._replace(error=math.nan, joint_error=None)
        if classes.member is None:
            return solved(self.A.shape, train=self._by_sweeps(second_start=True))
        answer = self._only_state(classes.member, classes.is_absorbing)
        return answer._replace(checks=(uniqueness, *answer.checks))

    def _one_of_several(self, start: TT) -> _Answer:
        by_list = self._listed(self._from_start(start), self._standing_still(0.0))
        answer = solved(self.A.shape, complete=by_list, train=self._by_waiting(start))
        error, joint_error = noted_errors(start)  # which decide how likely each end is
        joint_error = max(answer.joint_error or 0.0, joint_error)
        return answer._replace(error=max(answer.error, error), joint_error=joint_error)

    def _from_start(self, start: TT) -> Work[Settled | None]:
        if self.moves is None or (entries := (yield from listed_start(self.moves, start))) is None:
            return None
        return (yield from from_start(self.moves, entries, self.needs))

    def _by_waiting(self, start: TT) -> Work[_Answer]:
        """Follow the process until nothing changes, unless it can end in only one state."""
        yield Forecast(costs.sweeps(self.A.shape, 0, self.rates.far_apart))
        possible = [table > 1e-14 for table in summed(start).marginals()]
        if self.terms and (end := only_end(self.terms, possible)) is not None:
            return self._only_state(end, True)._replace(checks=(self._standing_still(0.0),))
        joint = math.inf if self.rank else self.accuracy
        goal = Goal(self.accuracy, rank=self.rank, joint_accuracy=joint)
        limit, watched = (yield from long_run(self.A, start, goal, 2 * self.tol)), Watched(0.0)
        if self.watch:
            limit, watched = watched_again(self.A, start, replace(goal, watch=self.watch), limit)
        return (yield from self._checked(self._from(limit)._replace(watched=watched)))

    def _standing_still(self, change: float) -> Check:
        return Check("change with time", change, self.accuracy / 2, remedies.STILL_MOVING)

    def _conserves_molecules(self) -> bool:
        """Then there are several closed classes, which would take long to list in large cells."""
        table, sizes = jump_table_of(self.A), np.array(self.A.shape)
        if table is None or self.moves is None or sizes.max() <= SMALL_CELL or not table.jumps:
            return False
        changes = np.zeros((len(table.jumps), len(sizes)))
        for row, jump in zip(changes, table.jumps, strict=True):
            row[list(jump.cells)] = jump.change
        return bool(np.linalg.matrix_rank(changes[:, sizes > 1]) < (sizes > 1).sum())

    def _classes(self) -> tuple[int, Classes]:
        """Also how many closed classes there are at least."""
        table, moves = jump_table_of(self.A), self.moves
        is_large, is_small = max(self.A.shape) > SMALL_CELL, moves and moves.box <= SMALL_BOX
        if table and is_large and not is_small and (classes := by_draining(table)):
            return 1, classes
        # The automata below are quick on small cells.
        if moves and (is_small or (is_large and moves.box <= most_states(moves))):
            self._closed, *others = closed_classes(
                StateList(moves, np.arange(moves.box)).matrix > 0
            )
            member = list(map(int, np.unravel_index(self._closed[0], self.A.shape)))
            return 1 + len(others), Classes(bool(others), member, len(self._closed) == 1)
        classes = Classes(None) if self.terms is None else classify(self.terms)
        return 2 if classes.several else 1, classes

    def _rough(self) -> _Answer:
        """One of several stationary states, for an answer that is flagged in any case."""
        uniform = TT.from_vectors([np.full(size, 1 / size) for size in self.A.shape])
        if max(self.A.shape) > SMALL_CELL:
            middle = certain(self.A.shape, [size // 2 for size in self.A.shape])
            by_list = self._listed(self._from_start(middle))
            return finish(within(LONG / 10, by_list)) or _Answer(middle)
        goal = Goal(SAME_STATE, rank=min(self.rank or ROUGH_RANK, ROUGH_RANK))
        return self._from(finish(long_run(self.A, uniform, goal)))

    def _only_state(self, member: list[int], is_absorbing: bool) -> _Answer:
        if is_absorbing:
            return _Answer(certain(self.A.shape, member), joint_error=0.0, is_absorbing=True)
        by_sweeps = self._by_sweeps(second_start=False)
        if self.moves is None or honours_rank(self.A.shape, self.rank):
            return solved(self.A.shape, train=by_sweeps)
        code = int(np.ravel_multi_index(member, self.A.shape))
        lists = in_closed_class(self.moves, code, self._closed, self.needs)
        ways = {kind: self._listed(way) for kind, way in lists.items()}
        return solved(self.A.shape, train=by_sweeps, **ways)

    def _listed(self, way: Work[Settled | None], *checks: Check) -> Work[_Answer | None]:
        if (settled := (yield from way)) is None:
            return None
        codes, values, error = settled
        p, watched = ListedTT(self.A.shape, codes, values, 1e-15, error), 0.0
        if self.watch:
            watched = self.watch.error_on_a_list(p, codes[:0] if error else None)
        answer = _Answer(p, error, checks=checks, joint_error=error, watched=Watched(watched))
        if self.rank is None or max(p.ranks) <= self.rank:
            return answer
        cut, joint, change = cut_to_rank(p, self.rank, self.watch)
        return answer._replace(
            p=cut, joint_error=error + joint, watched=Watched(watched + change, p)
        )

    def _checked(self, answer: _Answer) -> Work[_Answer]:
        errors = answer.joint_error or 0, answer.watched.error
        return checked(answer, Verdict(answer.checks).ok and max(errors) <= self.accuracy)

    def _from(self, limit: Limit) -> _Answer:
        checks = (self._standing_still(limit.changes[-1]),)
        return _Answer(limit.p, limit.error, limit.changes, checks, joint_error=limit.joint_error)

    def _by_sweeps(self, second_start: bool) -> Work[_Answer]:
        require_cells_for_a_train(self.A.shape)
        yield Forecast(costs.sweeps(self.A.shape, 0))
        require_narrow_strip(self.A.shape, self.A._names.width, self.rank)
        iteration = InverseIteration(self.A, self.tol, self.remedy)
        level, estimates = yield from iteration.converge(self.rank, self.accuracy, self.watch)
        error, joint_error, history, coarser, watched = estimates
        checks = [Check(CHANGE_WITH_RANK, history[-1], self.tol, self.remedy), *level.checks]
        if second_start and Verdict(tuple(checks)).ok:
            # Nothing is known of the closed classes, so we go on from the least likely states.
            tables = summed(level.p).marginals()
            unlikely = certain(self.A.shape, [int(table.argmin()) for table in tables])
            other = finish(long_run(self.A, unlikely, Goal(SAME_STATE / 2, rank=ROUGH_RANK)))
            if other.error < SAME_STATE:
                checks.append(
                    Check(
                        "change with start",
                        marginal_distance(other.p, level.p),
                        SAME_STATE,
                        remedies.SEVERAL_STATES,
                    )
                )
        answer = _Answer(
            iteration.trimmed(level, self.watch),
            error,
            history,
            tuple(checks),
            (UNPROVEN,) * second_start,
            joint_error,
            watched=Watched(watched, coarser),
        )
        return (yield from self._checked(answer))

    def _normalized(self, answer: _Answer) -> tuple[TT, float]:
        """The distribution with the sum 1, and its residual."""
        p, unit = answer.p, 1 / (self.rates.fastest or 1.0)
        if answer.is_absorbing:
            return p, 0.0
        if isinstance(p, ListedTT):
            # Its cores need not hold the digits that are wrong.
            tol = max(1e-15, answer.error / 100)
            p = ListedTT(p.shape, p._codes, p._values / p.sum(), tol, p._error)
            assert self.moves is not None
            states = StateList(self.moves, p._codes)
            return p, unit * bk.norm(states.matrix @ states.padded(p._values)) / bk.norm(p._values)
        joint_error = 1.0 if answer.joint_error is None else answer.joint_error
        p = unchecked(TT, core_ops.summing_to_one(p.cores))
        note_error(
            p,
            1.0 if math.isnan(answer.error) else answer.error,
            joint_error,
            answer.watched.coarser,
        )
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
            watched = self.watch(p)[()]
            checks.append(watched_check(watched, answer.watched.error, self.accuracy))
            watched_error = checks[-1].value
        blocked = Caps(jump_table_of(self.A)).remarks([(p, np.concatenate(summed(p).marginals()))])
        verdict = Verdict(tuple(checks), answer.remarks + blocked)
        if answer.joint_error is not None:
            joint = Check(JOINT_ERROR, answer.joint_error, self.accuracy, remedies.FOR_JOINT_ERROR)
            verdict = with_joint_error(verdict, joint, binding=self.rank is None)
        return Solution(
            p._named(self.A._names),
            residual,
            answer.history,
            verdict,
            joint_error=answer.joint_error,
            watched=watched,
            watched_error=watched_error,
        )
