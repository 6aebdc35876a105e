"""The ranks of a run under control: where they begin, and how they rise."""

import math
from dataclasses import replace

from ...core.als import RANK_LIMIT
from .record import Goal
from .scheme import AdaptiveScheme
from .truncation import Ranks

LEAST_RANK = 6
# Between the ranks of the main run and its companion. The error falls two to five times on the way.
RANK_RATIO, CUTOFF_RATIO = 1.5, 4.0
RANK_POWER = 4.0  # with which the error is expected to fall
MOST_RISE = 2.25  # of the rank, at once
CUTOFF_FALL, LEAST_CUTOFF_FALL = 3.0, 1.3  # the second where the cap on the rank was reached
FIRST_CUTOFF, FIRST_DISCOUNTED_CUTOFF, LEAST_CUTOFF = 0.1, 3e-3, 1e-5  # shares of the accuracy


class RankChoice:
    """`main` is for the main run, and `other` for the companion that measures its error."""

    def __init__(self, scheme: AdaptiveScheme, goal: Goal, *, discounted: bool) -> None:
        self._limit = goal.rank or min(goal.most_rank, scheme.most_rank)
        first = min(scheme.first_rank, self._limit)
        if goal.watch is not None:  # a cutoff would drop a tail from all runs alike
            self.main = Ranks(goal.rank or first, goal.rank or first, 0.0, discounted)
        elif goal.tol is not None:
            self.main = Ranks(first, goal.rank or RANK_LIMIT, goal.tol, discounted)
        elif goal.rank is not None:
            self.main = Ranks(goal.rank, goal.rank, None, discounted)
        else:
            share = FIRST_DISCOUNTED_CUTOFF if discounted else FIRST_CUTOFF
            self.main = Ranks(min(first, LEAST_RANK), first, share * goal.accuracy, discounted)
        self._given, self._can_discount = goal.rank, scheme.can_discount and not goal.watch
        # A given rank may be far too low, and then a still lower one can agree with it.
        # A higher one costs more, but blames no lower rank's error.
        self.other_is_higher = goal.rank is not None and (goal.rank <= 3 or not discounted)

    @property
    def other(self) -> Ranks:
        least, most, cutoff = self.main.least, self.main.most, self.main.cutoff
        if self.other_is_higher:
            least, most = (max(math.ceil(RANK_RATIO * rank), rank + 3) for rank in (least, most))
            return replace(self.main, least=least, most=most)
        least, most = round(least / RANK_RATIO), round(most / RANK_RATIO)
        return replace(self.main, least=least, most=most, cutoff=cutoff and CUTOFF_RATIO * cutoff)

    @property
    def may_give_up_totals(self) -> bool:
        """Whether a discounted norm is still left to try, should the given rank be too low."""
        return self._given is not None and self._can_discount and not self.main.discounted

    def rise(self, goal: Goal, reached: int, room: float) -> bool:
        """So that the error falls by about the factor `room`. False if the ranks may not rise."""
        old = self.main
        if goal.watch is not None:
            rank = min(math.ceil(RANK_RATIO * old.most), self._limit)
            self.main = replace(old, least=rank, most=rank)
        elif goal.tol is not None:
            self.main = replace(old, least=min(math.ceil(RANK_RATIO * old.least), self._limit))
        elif reached < self._limit and old.cutoff and old.cutoff > LEAST_CUTOFF * goal.accuracy:
            factor = min(max(RANK_RATIO, (room or 1e-9) ** (-1 / RANK_POWER)), MOST_RISE)
            most = min(max(math.ceil(factor * reached), old.most), self._limit)
            fall = LEAST_CUTOFF_FALL if reached == old.most else CUTOFF_FALL
            self.main = replace(old, most=most, cutoff=old.cutoff / fall)
        return self.main != old

    def recheck(self) -> bool:
        """What is left to try when a given rank seems too low. False if nothing is."""
        if self._given is None:
            return False
        if self.may_give_up_totals:  # to save the marginals
            self.main, self.other_is_higher = replace(self.main, discounted=True), self._given <= 3
        elif not self.other_is_higher:  # the lower companion may be to blame
            self.other_is_higher = True
        else:
            return False
        return True
