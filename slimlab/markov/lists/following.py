"""The master equation in time, on a list of states that follows the probability.

If few states can be reached, all are listed once. Otherwise the list is made anew as the
probability moves (a finite state projection). What reaches its rim in a step is the error of that
step. If that is too much, the list grows and the step is taken again.
"""

import math

import numpy as np

from ...core.support.backend import Array, Floats
from ...core.support.validation import TooLarge
from .. import costs
from ..policy import Forecast
from .exponentials import NEGLIGIBLE, Apply, Exponentials
from .moves import Moves
from .state_list import StateList, grown, most_states

PARTS = 16  # a step is at most this part of the run, so that the list need not hold the whole path
FIRST_JUMPS = 10.0  # at the fastest rate, in the first step
LIFETIME = 6.0  # of a list, in steps
MARGIN, LEAST_MARGIN = 1e-11, 1e-60  # a list grows until its flows are this far below the tolerance
HORIZON = 1 / 3  # of a step; the margin makes up for flows that fade too soon
LONG_RUN = 6.0  # times the patience
TRIAL = 12.0  # a list may prove itself for this part of another way's time
RENEW = 1e-2  # of the tolerance; the next step is then likely to exceed it
GROWTH, LEAST_GROWTH = 3.0, 2000  # the most, at once: a factor, and a number of states


class MovingList:
    """The distribution at `time` has the `values` on `codes`, within `error` of their sum."""

    def __init__(
        self,
        moves: Moves,
        start: tuple[Array, Floats],
        lengths: Floats,
        reachable: Array | None,
        *,
        tolerances: tuple[float, float],
        patience: float,
        parts: int = PARTS,
    ) -> None:
        """`lengths` are the intervals to come, and `tolerances` bound the error of one step.

        With all `reachable` states, the list stays as it is. In a long run, the second tolerance
        takes the place of the first, little by little.
        `patience` is the number of seconds that it is worth to keep every digit of every state.
        """
        self.moves, self.patience, (self.tolerance, self._loosest) = moves, patience, tolerances
        self._parts = parts
        self.time = self.error = self.spent = 0.0
        self.done, self._lengths, self._left = 0, lengths.tolist(), float(lengths[:1].sum())
        self._duration, self._longest, self._margin = float(lengths.sum()), math.inf, MARGIN
        # What is set up for one step serves the next, if that is as long or twice as long.
        is_new = ~np.isin(
            (lengths[:-1] / np.maximum(lengths[1:], lengths[:-1] / 3 + 1e-300)).round(12), (0.5, 1)
        )
        self._breaks = np.append(np.flatnonzero(is_new) + 1, [len(lengths), len(lengths) + 1])
        self._made_at, self._was_capped, self._has_dropped = 0.0, True, False
        self.codes: Array = start[0] if len(start[0]) else np.zeros(1, np.int64)
        self.values: Floats = start[1] if len(start[0]) else np.zeros(1)
        if not (self.values.any() and self._duration):  # nothing will happen
            self._list(self.codes)
            return
        if reachable is not None:
            self._list(reachable)
            return
        self._drop_rare_states()
        self._list(self.codes)
        self._longest = FIRST_JUMPS / self._ways.fastest

    def _list(self, codes: Array) -> None:
        self._states = StateList(self.moves, codes)
        self._ways = Exponentials(self._states.matrix)
        self.codes, self.values = codes, self._states.spread(self.codes, self.values)
        self.spent += self._listing_seconds

    @property
    def is_complete(self) -> bool:
        """Whether the list holds all states that can be reached."""
        return not len(self._states.rim)

    @property
    def rim(self) -> Array | None:
        """The states just beyond the list; None if no state at all has been left out."""
        return None if self.is_complete and not self._has_dropped else self._states.rim

    @property
    def rounding(self) -> float:
        """What the series of the steps have left out, beside `error`."""
        return (self.done + 1) * min(self.tolerance, NEGLIGIBLE)

    @property
    def seconds_to_come(self) -> float:
        """If the list stays as long as it is."""
        steps = self._steps_to_come()
        _, seconds = self._best_way(max(self._duration - self.time, 1e-300) / steps)
        return steps * (seconds + (not self.is_complete) * self._listing_seconds / LIFETIME)

    def forecast(self) -> Forecast:
        """An open list will grow, and more so in more cells.

        That is only a guess, so it counts no more than the work so far bears out.
        """
        seconds = self.seconds_to_come
        if self.is_complete or not seconds:
            return Forecast(seconds)
        ahead = self._duration / max(self.time, self._duration / self._parts)
        guess = min(ahead ** ((len(self.moves.sizes) - 2) / 3), self.moves.box / len(self.codes))
        least = GROWTH if self._was_capped else 1
        return Forecast(seconds, growth=max(min(guess, TRIAL * self.spent / seconds), least))

    @property
    def _listing_seconds(self) -> float:
        return costs.listing(self._states.matrix.nnz)

    def _steps_to_come(self) -> float:
        steps, rest = len(self._lengths) - self.done, 1 - self.time / (self._duration or 1)
        return max(steps, 1 if self.is_complete else self._parts * rest + 1)

    def _best_way(self, tau: float) -> tuple[Apply, float]:
        """Also its seconds for each step."""
        steps = self._steps_to_come()
        alike = self._breaks[self._breaks.searchsorted(self.done, "right")] - self.done
        shared = max(float(alike), 1) if self.is_complete else min(steps, LIFETIME)
        apply, seconds = self._ways.best(tau, shared, self.patience * shared / steps)
        return apply, seconds / shared

    def advance(self) -> None:
        """Try one step. `done` counts the intervals that are finished."""
        longest = (
            self._longest if self.is_complete else min(self._longest, self._duration / self._parts)
        )
        tau = self._left / max(math.ceil(self._left / longest - 1e-9), 1)
        size, count = float(np.abs(self.values).sum()), len(self.codes)
        if not (tau and size):
            return self._pass(tau)
        apply, seconds = self._best_way(tau)
        after, error = apply(self._states.padded(self.values / size), tau, self.tolerance)
        self.spent += seconds
        if math.isinf(error):
            self._longest = tau / 2
            return None
        arrived = np.abs(after[count:])
        lost, allowed = float(arrived.sum()), max(self.tolerance, error)
        if lost > allowed and self._made_at < self.time:
            return self._renew(tau)
        if lost > allowed:
            if not self._was_capped:
                self._margin = max(self._margin**1.5, LEAST_MARGIN)
            return self._grow(self.codes, (self._states.rim, arrived), tau)
        self._accept(size * after[:count], size, error + lost)
        self._longest = max(self._longest, min(2 * tau, self.time))
        self._pass(tau)
        if lost > allowed * RENEW and self.done < len(self._lengths):
            self._renew(tau)
        return None

    def _accept(self, values: Floats, size: float, error: float) -> None:
        if self.moves.conserving and error and (self.values >= 0).all():
            values = values.clip(min=0)
            values *= size / values.sum()
        # Where probability leaks, an old error is a larger share of what remains.
        self.error = (self.error + error) * size / (float(np.abs(values).sum()) or size)
        self.values = values

    def _pass(self, tau: float) -> None:
        self.time, self._left = self.time + tau, self._left - tau
        if self._left <= 1e-9 * tau:
            self.done += 1
            self._left = sum(self._lengths[self.done : self.done + 1])

    def _drop_rare_states(self) -> Array:
        """Returns which of them are kept."""
        shares = np.abs(self.values) / np.abs(self.values).sum()
        kept: Array = shares > self.tolerance / len(shares)
        self.error += float(shares[~kept].sum())
        self._has_dropped |= not kept.all()
        self.codes, self.values = self.codes[kept], self.values[kept]
        return kept

    def _renew(self, tau: float) -> None:
        """Drop the states that the probability has left, and list those that it is heading for."""
        if self.spent + self.seconds_to_come > LONG_RUN * self.patience:
            self.tolerance = min(100 * self.tolerance, self._loosest)
        kept = self._drop_rare_states()
        shares = self._states.spread(self.codes, np.abs(self.values) / np.abs(self.values).sum())
        others = np.concatenate([self._states.codes[~kept], self._states.rim])
        flows = tau * (self._states.matrix @ self._states.padded(shares))
        flows = np.abs(np.concatenate([flows[: len(kept)][~kept], flows[len(kept) :]]))
        self._margin = min(self._margin**0.95, MARGIN)
        self._grow(self.codes, (others, flows), tau)

    def _grow(self, listed: Array, inflow: tuple[Array, Floats], tau: float) -> None:
        limit = most_states(self.moves)
        if len(listed) >= limit:
            raise TooLarge(
                f"at t = {self.time:.3g} more states carry probability than the limit of {limit:,}"
            )
        most = min(int(GROWTH * len(listed)) + LEAST_GROWTH, limit)
        floor = self.tolerance * self._margin
        self._list(grown(self.moves, listed, inflow, floor=floor, most=most, horizon=HORIZON * tau))
        self._made_at, self._was_capped = self.time, len(self.codes) == most
