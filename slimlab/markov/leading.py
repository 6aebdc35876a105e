"""The leading eigenvalue of an operator with no negative entry off its diagonal."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..core.residual import ResidualNorm
from ..core.results import ESTIMATED_ERROR, Check, Solution, Verdict
from ..core.slim import SlimOperator
from ..core.support import backend as bk
from ..core.support import validation
from ..core.support.progress import with_progress
from ..core.support.threads import one_blas_thread
from ..core.trains import core_ops
from ..core.trains.tensor_train import TT, TTOperator, certain, square_operator
from . import arguments, costs, remedies
from .listed import ListedTT
from .lists.escape import FACTORIZATIONS, leader
from .lists.state_list import StateList, most_states
from .long_run.modes import Mode, ModeSearch
from .long_run.two_sided import is_hopeless, ladder_for, sweep_forecast
from .policy import Forecast, Work, checked, honours_rank, solved
from .processes.generator import Generator, generator_of
from .questions.distance import joint_distance, marginal_distance
from .questions.sums import summed
from .refinement import RankPair, Trial, refine
from .steady_state import steady_state
from .structure.listing import moves_of
from .structure.rates import in_ordinary_time, rates_of
from .structure.reachability import Ways, conserved_totals
from .time.truncation import cut_to_rank
from .watching import note_error

EIGENVALUE_ERROR = "error of eigenvalue"
NEARLY_ZERO = 1e-8  # of the fastest rate; unless it is a rate of escape, less need not be relative
LOST = 1e-13  # of the fastest rate; a smaller eigenvalue is rounding
FOR_THE_VECTOR = 2  # rises in rank that are tried once the eigenvalue is right
NEVER = (
    "From some states the event never comes, so the long-run rate is 0. "
    "For the wait from one start, use first_passage()."
)
OTHER_SECTOR = (
    "The reactions conserve a total, and this is the leading mode among all its values. "
    "A sweep may miss the best of them."
)


@with_progress("the leading mode")
def leading_mode(
    B: TTOperator,
    rank: int | None = None,
    tol: float = 5e-4,
    *,
    accuracy: float = 0.02,
    progress: bool | None = None,
) -> Solution:
    """The eigenvalue with the largest real part, and its right eigenvector.

    Parameters
    ----------
    B : TTOperator
        With no negative entry off its diagonal, such as `system.generator(tilt=...)` or
        `system.generator(until=...)`. That eigenvalue is then real, and its vector is not negative.
    rank : int, optional
        The highest TT rank. Without it, the solver finds one that meets `tol`.
    tol : float
        The largest relative error of the eigenvalue that is accepted.
    accuracy : float
        The same for the total variation of the vector's marginals. If only they miss it, as under
        a strong tilt, the verdict passes with a remark.
    progress : bool, optional
        By default, a notebook or a terminal shows the progress after three seconds. True shows it
        at once, and False never.

    Returns
    -------
    Solution
        With the `eigenvalue`, and its relative change at each rise in rank as `history`.
        The `value` has the sum 1. With `until`, it is the distribution after a long wait.

    Examples
    --------
    Cars enter a road of 12 cells. The slope of the eigenvalue at no tilt is their mean current.

    >>> import slimlab as sl
    >>> moves = [sl.Reaction(+1, 1.0, at=0), sl.Reaction((-1, +1), 1.0)]
    >>> road = sl.ReactionSystem([2] * 12, [*moves, sl.Reaction(-1, 1.0, at=-1, name="exit")])
    >>> round(sl.leading_mode(road.generator(tilt={"exit": 1e-4})).eigenvalue / 1e-4, 3)
    0.28
    """
    square_operator("B", B)
    rank, tol = validation.optional_rank(rank), validation.positive("tol", tol)
    accuracy = arguments.accuracy(accuracy)
    with one_blas_thread(), validation.enough_memory(B.shape):
        solution = _Problem(B, rank, tol, accuracy).solution()
    solution.value._named(B._names)
    solution.verdict._warn_if_failed()
    return solution


class _Problem:
    def __init__(self, B: TTOperator, rank: int | None, tol: float, accuracy: float) -> None:
        B, self.unit = in_ordinary_time(B)
        self.B, self.rank, self.tol, self.accuracy, self.rates = B, rank, tol, accuracy, rates_of(B)
        if not self.rates.keeps_signs:
            raise ValueError(
                "B must have no negative entry off its diagonal; "
                "for the lowest eigenvalue of a symmetric operator, use ground_state()"
            )
        self.origin = B if isinstance(B, Generator) and B.is_altered else None
        self.event = self.origin.until if self.origin else None
        if self.event and not self.event.cells:
            raise ValueError("every state is in the event, so nothing waits for it")
        self.fastest = self.rates.fastest or 1.0
        self.least = 0.0 if self.event else NEARLY_ZERO * self.fastest

    def solution(self) -> Solution:
        # A long product of plain cores could hide a small loss from the survey of the rates.
        if self.rates.conserving and isinstance(self.B, Generator | SlimOperator):
            return self._stationary(self.B)
        by_list = None if honours_rank(self.B.shape, self.rank) else self._by_list()
        found: Solution = solved(self.B.shape, complete=by_list, train=self._by_train())
        return replace(found, eigenvalue=self.unit * (found.eigenvalue or 0.0))

    def _by_train(self) -> Work[Solution]:
        yield sweep_forecast(self.B, self.rates)
        if stuck := self._never_arriving():
            return stuck
        search = ModeSearch(self.B, self.rates, self.tol)
        if self.rates.markov and search.bound >= 0:
            return self._absorbed(search.lasting)
        solution = yield from self._by_sweeps(search)
        return (yield from checked(solution, solution.converged))

    def _by_list(self) -> Work[Solution | None]:
        moves = moves_of(self.B, conserving=False, drains=False)
        if moves is None or moves.box > most_states(moves):
            return None
        yield Forecast(FACTORIZATIONS * costs.least_factoring(moves.box))
        codes = np.arange(moves.box)
        matrix = StateList(moves, codes).matrix
        yield Forecast(FACTORIZATIONS * costs.factoring(matrix).once)
        is_outside = ~self.event.holds(codes) if self.event else codes >= 0
        value, vector, error = leader(matrix, is_outside, conserving=moves.conserving)
        whole = ListedTT(self.B.shape, codes[is_outside], vector, 1e-15)
        moved = matrix[is_outside][:, is_outside] @ vector
        residual = bk.norm(moved - value * vector) / bk.norm(vector) / self.fastest
        p: TT = whole
        joint = error
        if self.rank is not None and max(whole.ranks) > self.rank:
            p, change, _ = cut_to_rank(whole, self.rank)
            note_error(p, error, joint := error + change, whole)
        verdict = self._verdict(value, error, error)
        return Solution(p, residual, (error,), verdict, value, joint_error=joint)

    def _never_arriving(self) -> Solution | None:
        """From a dead end nothing is lost, so with no tilt the leading eigenvalue is 0."""
        if not (self.origin and self.event):
            return None
        A = generator_of(self.origin.table)
        if (state := Ways(A, self.event).dead_end) is None:
            return None
        self.least = NEARLY_ZERO * self.fastest
        if self.origin.weights or not rates_of(A).conserving:
            return None
        return self._stationary(A, certain(A.shape, state), NEVER)

    def _stationary(self, A: TTOperator, start: TT | None = None, *remarks: str) -> Solution:
        """The eigenvalue is 0 in any case, so a failed check is about the vector alone."""
        steady = steady_state(A, self.rank, self.accuracy, start)
        verdict = self._verdict(0.0, 0.0, (steady.error or 0.0) if steady.converged else math.inf)
        verdict = replace(verdict, remarks=(*remarks, *verdict.remarks))
        return replace(steady, eigenvalue=0.0, verdict=verdict)

    def _absorbed(self, state: tuple[int, ...]) -> Solution:
        """If B adds no probability, then a state that nothing leaves is a leading mode."""
        remark = "The leading mode is a state that the process never leaves."
        verdict = Verdict(self._verdict(0.0, 0.0, 0.0).checks, (remark,))
        return Solution(certain(self.B.shape, state), 0.0, (0.0,), verdict, 0.0, joint_error=0.0)

    def _by_sweeps(self, search: ModeSearch) -> Work[Solution]:
        at_rank, history = cache(search.at_rank), list[float]()

        def attempt(pair: RankPair) -> Work[Trial[tuple[Mode, Mode, float, float]]]:
            yield sweep_forecast(self.B, self.rates, pair.rank)
            (new, old), factor = pair.answers(at_rank), pair.factor
            change = max(factor * abs(new.eigenvalue - old.eigenvalue), new.spread)
            history.append(change / (max(abs(new.eigenvalue), self.least) or 1e-300))
            negative = -min(table.min() for table in summed(new.p).marginals())
            error = max(factor * marginal_distance(new.p, old.p), negative)
            joint = max(factor * joint_distance(new.p, old.p), error)
            tries = sum(change <= self.tol for change in history)
            # The lowest two ranks may agree by chance.
            is_right = history[-1] <= self.tol / (1 if len(history) > 1 else 5)
            is_final = (
                (is_right and (joint <= self.accuracy or tries > FOR_THE_VECTOR))
                or (self._is_lost(new.eigenvalue) and new.spread < LOST * self.fastest)
                or (new.is_astray and is_hopeless(self.B, pair, self.rank))
            )
            return Trial((new, old, error, joint), is_final)

        new, old, error, joint = yield from refine(attempt, ladder_for(self.B, self.rank))
        verdict = self._verdict(new.eigenvalue, history[-1], error)
        if self.origin and conserved_totals(self.origin.table):
            verdict = replace(verdict, remarks=(*verdict.remarks, OTHER_SECTOR))
        cores, _ = core_ops.left_orthogonalize(new.p.cores)
        residual = ResidualNorm(self.B)(cores, None, -new.eigenvalue, 1.0) / bk.norm(cores[-1])
        p, joint = note_error(new.p, error, joint, old.p), min(joint, 1.0)
        return Solution(
            p, residual / self.fastest, tuple(history), verdict, new.eigenvalue, joint_error=joint
        )

    def _is_lost(self, value: float) -> bool:
        return not self.least and abs(value) < LOST * self.fastest

    def _verdict(self, value: float, value_error: float, vector_error: float) -> Verdict:
        remedy = remedies.FOR_LONG_WAIT if self._is_lost(value) else remedies.FOR_TWO_SIDED_MODE
        checks, remarks = [Check(EIGENVALUE_ERROR, value_error, self.tol, remedy)], []
        if vector_error <= self.accuracy:
            checks.append(Check(ESTIMATED_ERROR, vector_error, self.accuracy, remedy))
        else:
            size = min(1.0, vector_error)
            remarks.append(f"The marginals of the eigenvector may be off by {size:.2g}.")
        if self.event and not value and not self.least:
            remarks.append(NEVER)
        if abs(value) < self.least and value_error:
            error = self.tol * self.least * self.unit
            remarks.append(f"The eigenvalue is so near 0 that it may be off by {error:.0e}.")
        return Verdict(tuple(checks), tuple(remarks))
