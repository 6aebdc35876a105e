"""Splitting: time steps by *gates*, the exact propagators of a window of adjacent cells.

A pass applies one gate after another along the train, and truncates each bond behind it. It runs in
NumPy. There are two ways to make the gates of a pass add up to exp(τ A):

- *Shared*: each term is divided among the windows that hold it. Every gate is then a Markov
  process. A pass and the one back are of second order.
- *Overlapping*: a gate first takes back what the gate before did to the cells that they have in
  common, and then runs its whole window (Haah, Hastings, Kothari and Low, 2018). It misses only
  chains of terms that reach across a whole window, so with four cells a pass is of third order.
  That pays for cells of two or three states, with terms on two cells.

Going back in time magnifies whatever decays fast. *Bounded* overlapping gates take a propagator E
back by the first terms of the series of its inverse in I - E. That undoes the slow processes and
leaves the fast ones settled, so a step may be far longer than those take.
"""

import math
from functools import lru_cache, partial

import numpy as np
import scipy.linalg

from ...core.als import RANK_LIMIT
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.trains import core_ops
from ...core.trains.core_ops import map_shared
from ...core.trains.tensor_train import TT
from ...core.trains.train import unchecked
from ..lists.exponentials import Uniformized
from ..structure.local_terms import Entries, LocalTerms, Term
from ..structure.rates import Rates
from ..structure.windows import Cover, Factors, Pass, Window, pass_along
from .stepper import State, Summary, summary_of
from .truncation import Cutter, Ranks, prepared

# Limits on numbers of states. Each is where that way of applying a gate stops being the cheapest.
SMALL_GATE = 144  # of a gate that is a plain matrix in any case
STIFF_WINDOW = 648  # of a window for stiff rates, on a chain
LARGEST_GATE = 1024  # of any plain matrix
LARGEST_RING = 4096  # of any window with the carried cells
# The width and the carried cells of overlapping windows, by a cell's states and whether on a ring.
# Wider windows allow longer steps, but cost more than that saves.
OVERLAPPING = {(2, False): (5, 0), (3, False): (4, 0), (2, True): (4, 2)}
FACTOR_CUTOFF = 1e-6  # relative; far below what the time step costs
INVERSE_TERMS = 5  # fewer spoil the slow processes, and more magnify truncation errors
# The length of a pass, in jumps at the fastest rate:
FIRST_OVERLAPPING, FIRST_SHARED = 1.15, 1.8
MOST_OVERLAPPING = 6.0  # longer ones blew up on nearly every model
# Beyond this a short-lived state is gone before the next gate sees it, and the error levels off.
TRUSTED, TRUSTED_IN_CASCADE = 1.8, 6.0
# At long steps the error falls more slowly than the order of the gates says. On random models:
SHARED_ORDER, STIFF_ORDER, CASCADE_ORDER = 1.7, 1.4, 2.0
OVERLAPPING_ORDER, OVERLAPPING_RING_ORDER = 2.6, 2.35
WIDE_ORDER = 3.1  # of overlapping windows of five cells
# Where far terms close a ring, the carried cells use up so much of the rank that two low ranks err
# alike. On closed strips, the marginals were off by up to this many times the joint estimate.
FAR_RING_ERROR = 2.2
RARELY = 0.01  # a state that is left this often in the whole run does not set the pace


class Splitting:
    """A step is a pass there and back. At a high order on a chain, one way is enough."""

    name, first_rank, most_rank = "splitting", 24, RANK_LIMIT
    can_discount = True
    wider: Splitting | None = None

    def __init__(self, gates: Gates, rates: Rates, *, both_ways: bool = False) -> None:
        self.gates, self.rates, on_ring = gates, rates, gates.cover.carried > 0
        self.hidden_error = FAR_RING_ERROR * (on_ring and gates.terms.width > 3)
        self.order = SHARED_ORDER if gates.driver is None else CASCADE_ORDER
        self.passes, self.scales = 2, (1 / 64, math.inf)
        if gates.overlapping and not gates.bounded:
            self.order = OVERLAPPING_RING_ORDER if on_ring else OVERLAPPING_ORDER
            if gates.cover.width > 4:
                self.order = WIDE_ORDER
            self.scales = 1 / 64, MOST_OVERLAPPING / FIRST_OVERLAPPING
            self.passes = 2 if both_ways or on_ring else 1

    def with_gates(self, gates: Gates) -> Splitting:
        return Splitting(gates, self.rates, both_ways=self.passes == 2)

    def usual_step(self, time: float) -> float:
        jumps = FIRST_OVERLAPPING if self.gates.overlapping else FIRST_SHARED
        return self.passes * jumps / (self.rates.fastest or 1e-300)

    def trusted_step(self, peaks: Floats, duration: float) -> float:
        if self.gates.overlapping:  # their error may blow up, but it never levels off
            return math.inf
        exits, fastest = self.rates.exits, self.rates.fastest
        if exits is not None:
            fastest = exits[peaks * exits * duration > RARELY].max(initial=0)
        jumps = TRUSTED if self.gates.driver is None else TRUSTED_IN_CASCADE
        return self.passes * jumps / float(fastest or 1e-300)

    def encode(self, p: TT) -> State:
        cores = [bk.to_numpy(core) for core in p.cores]
        mirrored = self.gates.driver == 1  # a cascade does best from its source
        return State(*prepared(core_ops.mirror(cores) if mirrored else cores), mirrored)

    def decode(self, state: State) -> TT:
        return _train(state)

    def summary(self, state: State) -> Summary:
        total = float(state.cores[0][0, :, 0].sum())
        if self.gates.conserving:  # then index 0 of each bond sums over the cells on both sides
            tables = [core[0, :, 0] for core in state.cores]
            tables[0] = tables[0] / total
            tables = tables[::-1] if state.mirrored else tables
        else:
            tables = [summary_of(_train(state._replace(exponent=0))).marginals]
        return Summary(np.concatenate(tables), core_ops.to_float(total, state.exponent))

    def step(self, state: State, time: float, tau: float, ranks: Ranks) -> State:
        cutter = Cutter(ranks, len(state.cores), on_ring=self.gates.cover.carried > 0)
        for _ in range(self.passes):
            first, *rest = state.cores
            shift = math.frexp(first[0, :, 0].sum())[1]  # a leak may take the total far down
            plan = self.gates.one_pass(tau / self.passes, state.mirrored)
            cores = pass_along([first * 2.0**-shift, *rest], plan, cutter)
            state = State(cores, state.exponent + shift, not state.mirrored)
        return state._replace(truncated=math.sqrt(cutter.dropped))


def _train(state: State) -> TT:
    if abs(state.exponent) < core_ops.LARGEST_EXPONENT:  # which saves a product for each core
        cores = [state.cores[0] * 2.0**state.exponent, *state.cores[1:]]
    else:
        cores = core_ops.spread_scale(state.cores, state.exponent)
    cores = core_ops.mirror(cores) if state.mirrored else cores
    return unchecked(TT, [bk.asarray(core) for core in cores])


class StiffSplitting(Splitting):
    """With bounded gates, for fast processes that settle within a few cells."""

    def __init__(self, gates: Gates, rates: Rates, wider: Gates | None = None) -> None:
        super().__init__(gates, rates, both_ways=True)
        self.order, self.scales = STIFF_ORDER, (1 / 24, 1.0)
        if wider is not None:
            self.wider = StiffSplitting(wider, rates)

    def usual_step(self, time: float) -> float:
        return max(time / 2, 1 / (self.rates.fastest or 1e-300))


class Gates:
    """The gates of one cover, for any step."""

    def __init__(
        self,
        terms: LocalTerms,
        width: int,
        carried: int,
        *,
        bounded: bool = False,
    ) -> None:
        self.cover, self.bounded = Cover(terms, width, carried), bounded
        self.terms, self.conserving = terms, terms.conserving
        self.overlapping = width > max(terms.width, 2)
        self.windows = self.cover.windows(None if self.overlapping else self.cover.even_share)
        self.driver: int | None = None
        self.one_pass = lru_cache(maxsize=64 if bounded else 12)(self._pass)
        self._driven = lru_cache(maxsize=1)(self._driven_passes)
        self._exponentials = lru_cache(maxsize=1)(
            lambda tau: map_shared(partial(self._forward, tau=tau), self.windows)
        )

    @staticmethod
    def for_mild_rates(terms: LocalTerms, *, fixed_steps: bool = False) -> Gates | None:
        """The best cover, or None if the cells are too large for any.

        With `fixed_steps` the gates are stable at any step, and may be slow to form.
        """
        wide = OVERLAPPING.get((max(terms.sizes), terms.cyclic))
        if wide and not fixed_steps and terms.width == 2 and _fits(terms, *wide, math.inf):
            return Gates(terms, *wide)
        least = min(max(terms.width, 2), len(terms.sizes))
        if terms.cyclic:
            shape = least, least - 1
            return Gates(terms, *shape) if _fits(terms, *shape, LARGEST_RING) else None
        largest = LARGEST_RING if fixed_steps else LARGEST_GATE
        if least > 2 and not _fits(terms, least, 0, largest):
            return None
        gates = Gates(terms, least, 0)
        if gates.cover.width == 2 and not _fits(terms, 2, 0, SMALL_GATE):
            gates._find_driver()
        return gates if gates.driver is not None or _fits(terms, least, 0, largest) else None

    @staticmethod
    def for_stiff_rates(terms: LocalTerms) -> tuple[Gates, Gates] | None:
        """Bounded gates, and those of windows one cell wider, to check them by."""
        width = max(terms.width, 2) + (2 if max(terms.sizes) == 2 else 1)
        carried = (width - 2) * terms.cyclic
        shapes = (width, carried), (width + 1, carried + terms.cyclic)
        if not _fits(terms, *shapes[1], LARGEST_RING if terms.cyclic else STIFF_WINDOW):
            return None
        return Gates(terms, *shapes[0], bounded=True), Gates(terms, *shapes[1], bounded=True)

    def like(self, terms: LocalTerms) -> Gates | None:
        """For the terms of another time: the same windows, if those hold them."""
        if (
            self.driver is None
            and terms.width <= self.terms.width
            and terms.cyclic <= self.terms.cyclic
        ):
            return Gates(terms, self.cover.width, self.cover.carried, bounded=self.bounded)
        return None if self.bounded else Gates.for_mild_rates(terms)

    def _find_driver(self) -> None:
        """In a cascade each cell drives the next, and a gate is then a short sum of products.

        For that, a cell's own term goes wholly with the bond that drives the cell.
        """

        def share(driver: int, term: Term, start: int) -> float:
            return float(term.width > 1 or term.start != start + driver)

        for driver in (0, 1):
            windows = self.cover.windows(partial(share, driver))
            if all(_is_driven(window, driver) for window in set(windows)):
                self.windows, self.driver = windows, driver
                return

    def _pass(self, tau: float, mirrored: bool) -> Pass:
        """From the first cell, or from the last for a `mirrored` train."""
        if self.driver is not None:
            return self._driven(tau)[mirrored]
        gates, undo, carried = self._exponentials(tau), None, self.cover.carried
        if self.overlapping:
            gates = self._taking_back(gates, tau, int(mirrored))
        if self.overlapping and carried:
            undo = self._backward(twice := self.cover.part(0, carried), tau)
            undo = _mirrored(undo, twice) if mirrored else undo
        if mirrored:
            gates = map_shared(_mirrored, gates, self.windows)[::-1]
        return Pass(gates, self.cover.width, carried, undo)

    def _taking_back(self, gates: list[Floats], tau: float, first: int) -> list[Floats]:
        """`first` is the first cell of the overlap: 0 on the way there, and 1 on the way back."""
        cover, opening = self.cover, self.cover.starts[-first]  # no gate comes before that one
        parts = [
            cover.part(k + first, 0 if k == opening else cover.width - 1) for k in cover.starts
        ]

        def after(gate: Floats, undo: Floats) -> Floats:
            if first:
                return (gate.reshape(-1, len(undo)) @ undo).reshape(gate.shape)
            return (undo.T @ gate.reshape(len(gate), len(undo), -1)).reshape(gate.shape)

        return map_shared(after, gates, map_shared(partial(self._backward, tau=tau), parts))

    def _driven_passes(self, tau: float) -> tuple[Pass, Pass]:
        driver = self.driver or 0
        pairs = map_shared(lambda window: _factors(window, driver, tau), self.windows)
        gates = [pair[0] for pair in pairs], [pair[1] for pair in pairs[::-1]]
        # No bond drives the cell at the source, so its own term acts before and after the gates.
        own = [term.entries for term in self.cover.terms_at[-driver] if term.width == 1]
        source = self._forward(Window((self.cover.sizes[-driver],), Entries.joined(own)), tau)
        passes = Pass(gates[driver], 2, first=source), Pass(gates[1 - driver], 2, last=source)
        return passes[driver], passes[1 - driver]

    def _forward(self, window: Window, tau: float) -> Floats:
        checkpoint()
        size = math.prod(window.sizes)
        generator = window.entries.dense(size)
        if self.bounded and self.conserving:
            return Uniformized(generator, np.eye(size)).matrix(tau)
        return np.asarray(scipy.linalg.expm(tau * generator))

    def _backward(self, window: Window, tau: float) -> Floats:
        if not self.bounded:
            return self._forward(window, -tau)
        result = identity = np.eye(math.prod(window.sizes))
        change = identity - self._forward(window, tau)
        for _ in range(INVERSE_TERMS):
            result = identity + change @ result
        return result


def _fits(terms: LocalTerms, width: int, carried: int, most_states: float) -> bool:
    count, span, wrapped = len(terms.sizes), width + carried, terms.sizes * 3
    if span > count + (carried > 0) or (terms.cyclic and carried < terms.width - 1):
        return False
    starts = range(count if terms.cyclic else count - width + 1)
    return max(math.prod(wrapped[start : start + span]) for start in starts) <= most_states


def _mirrored(gate: Floats, window: Window) -> Floats:
    return gate[np.ix_(window.mirrored_states, window.mirrored_states)]


def _is_driven(window: Window, driver: int) -> bool:
    """Whether no jump changes the driver, which is cell 0 or cell 1 of the two."""
    after, before = (np.unravel_index(k, window.sizes)[driver] for k in window.entries[:2])
    return bool((after == before).all())


def _factors(window: Window, driver: int, tau: float) -> tuple[Factors, Factors]:
    """The other cell has a propagator for each state of the driver; an SVD joins them."""
    checkpoint()
    m, n = window.sizes[driver], window.sizes[1 - driver]
    after, before = (np.unravel_index(k, window.sizes) for k in window.entries[:2])
    stack = np.zeros((m, n, n))
    np.add.at(stack, (after[driver], after[1 - driver], before[1 - driver]), window.entries.values)
    propagators = scipy.linalg.expm(tau * stack).reshape(m, -1)
    # The first factor is the mean, so that the others, and what is cut, carry no probability.
    mean = propagators.mean(axis=0)
    departures = propagators - mean
    squares, vectors = np.linalg.eigh(departures @ departures.T)
    leading = vectors.T[squares > FACTOR_CUTOFF**2 * (mean @ mean)]
    driving = np.vstack([np.ones(m), leading])
    driven = np.vstack([mean, leading @ departures]).reshape(-1, n, n).transpose(0, 2, 1).copy()
    pair = Factors(driving, driven), Factors(driven, driving)
    return pair[driver], pair[1 - driver]
