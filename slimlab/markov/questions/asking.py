"""Questions about events and totals, and whether a train can answer them.

A solver leaves two things on its train: the `_noise`, below which it has checked no probability,
and sometimes a `_coarser` solution. A smaller probability counts if that solution confirms it.
"""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

import numpy as np

from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.trains.tensor_train import TT
from ..processes.events import Event, EventLike
from .sums import (
    MOST_NEGATIVE,
    Distribution,
    Weight,
    is_watched,
    read_distribution,
    summed,
    warn,
    weight,
    weights_of_totals,
)

CONFIRMED = 0.25  # relative; the most by which the coarser solution may differ
MOST_NOISE = 1e-3  # an entry of a total that is larger is never set to 0
LARGEST_TOTAL = 2**24
# To see what an error would do, it also has each probability scaled, and then shifted, by these.
disturbance: ContextVar[tuple[float, float]] = ContextVar("disturbance", default=(1.0, 0.0))


def probability(p: TT, event: EventLike) -> float:
    """The probability that some cells are in some states.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    event : dict
        For each of some cells, its state or a list of states. `{3: 1, -1: [0, 2]}` means that
        cell 3 is in state 1, and the last cell in state 0 or 2. If the system has names for
        its cells or states, they may stand for the numbers.

    Returns
    -------
    float
        If it may be lost in the noise of `p`, there is a `ConvergenceWarning`.

    Examples
    --------
    >>> import slimlab as sl
    >>> coins = sl.TT.from_vectors([[1, 1]] * 1000)
    >>> round(sl.probability(coins, {0: 1, 500: 1, -1: 0}), 6)
    0.125
    """
    sums, checked = read_distribution(p), Event(event, p.shape, p._names)
    found = sums.weight(checked)
    if is_watched.get():
        scale, shift = disturbance.get()
        return scale * abs(found.value) + shift
    _warn_if_lost(p, sums, checked, found, "this probability")
    return min(max(found.value, 0.0), 1.0)


def given(p: TT, event: EventLike) -> TT:
    """The distribution under the condition that an event holds.

    Parameters
    ----------
    p : TT
        A distribution. For a wave function, pass `probabilities(psi)`.
    event : dict
        As for `probability`. If its probability is zero, that is a `ValueError`.

    Returns
    -------
    TT
        On the same cells, with the sum 1. If the probability of the event may be lost in the noise
        of `p`, there is a `ConvergenceWarning`.

    Examples
    --------
    >>> import slimlab as sl
    >>> p = sl.TT.from_dense([[3, 1], [1, 3]])
    >>> sl.means(sl.given(p, {0: 1})).round(6).tolist()
    [1.0, 0.75]
    """
    sums, checked = read_distribution(p), Event(event, p.shape, p._names)
    found = sums.weight(checked)
    if not found.mantissa or found.rounding >= 1 or (found.mantissa < 0 and not is_watched.get()):
        remark = f", or one that is lost in the noise of p. {sums.against_noise}"
        raise ValueError("the condition has the probability zero" + remark * bool(sums.noise))
    if abs(found.value) < disturbance.get()[1]:
        raise ValueError("the condition is lost in the noise")
    if not is_watched.get():
        _warn_if_lost(p, sums, checked, found, "this conditional distribution")
    result = sums.restricted(checked)._named(p._names)
    result._noise = found.conditional(p._noise)
    if p._coarser is not None and (coarser := summed(p._coarser)).weight(checked).mantissa:
        result._coarser = coarser.restricted(checked)
    return result


def total(p: TT, values: Array | None = None, cells: Iterable[int | str] | None = None) -> Floats:
    """The distribution of a sum over cells, such as the number of particles.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    values : list of int, optional
        The whole number, from 0 on, that each state stands for; by default its index. It may also
        be one such list for each of the `cells`.
    cells : list of int or str, optional
        The cells to add up; by default all.

    Returns
    -------
    array
        Entry k is the probability that the values add up to k. An entry that may be lost in the
        noise of `p` is 0. If those add up to a few per cent, there is a `ConvergenceWarning`.

    Examples
    --------
    >>> import slimlab as sl
    >>> sl.total(sl.TT.from_vectors([[1, 1]] * 5), cells=[0, 1, -1]).tolist()
    [0.125, 0.375, 0.375, 0.125]
    """
    sums, by_cell = read_distribution(p), _values_by_cell(values, cells, p)
    found = sums.totals(by_cell)
    if is_watched.get():
        scale, shift = disturbance.get()
        return np.asarray(scale * np.abs(found) + shift)
    is_lost = found <= min(max(sums.noise, -found.min()), MOST_NOISE)
    if p._coarser is not None:
        is_lost &= ~(np.abs(weights_of_totals(p._coarser, by_cell) - found) <= CONFIRMED * found)
    if (lost := float(np.abs(found[is_lost]).sum())) > MOST_NEGATIVE:
        warn(
            f"Do not trust this total: entries that add up to {lost:.0%} are negative or lost in "
            "the noise of p. Compute p with a higher rank, or with none given."
        )
    found[is_lost] = 0
    return found / (found.sum() or 1.0)


def _warn_if_lost(p: TT, sums: Distribution, event: Event, found: Weight, what: str) -> None:
    noise = sums.noise
    is_lost = found.mantissa < 0 or found.rounding > CONFIRMED
    if noise and found.value < noise and not is_lost:
        is_lost = p._coarser is None or not _confirms(weight(p._coarser, event), found)
    elif not noise:  # no solver has checked the train, but negative entries show its noise
        is_lost |= found.negative > 1
    if is_lost:
        checked = f", which is checked only down to about {noise:.0e}" if noise else ""
        warn(
            f"Do not trust {what}: the event's probability of {found.value:.2g} may be lost in "
            f"the noise of p{checked}. {sums.against_noise}"
        )


def _confirms(other: Weight, found: Weight) -> bool:
    return abs(other.over(found) - 1) <= CONFIRMED if found.mantissa else not other.mantissa


def _values_by_cell(values: Any, cells: Any, p: TT) -> list[Array]:
    """For every cell; those that do not count get zeros."""
    sizes = p.shape
    chosen = list(range(len(sizes))) if cells is None else validation.members("cells", cells)
    chosen = [p._names.cell_number("each of cells", cell, len(sizes)) for cell in chosen]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"cells names cell {max(chosen, key=chosen.count)} twice")
    rows: list[Any]
    if values is None:
        rows = [range(sizes[cell]) for cell in chosen]
    elif not (rows := validation.listed("values", values)) or not np.ndim(rows[0]):
        rows = [rows] * len(chosen)
    if len(rows) != len(chosen):
        raise ValueError(f"values has {len(rows)} lists, but {len(chosen)} cells are added up")
    by_cell, largest = [np.zeros(size, np.int64) for size in sizes], 0.0
    for cell, row in zip(chosen, rows, strict=True):
        numbers = validation.real_array("values", validation.listed("values", row))
        if numbers.shape != (sizes[cell],):
            raise ValueError(
                f"values must give one number for each state, and cell {cell} has {sizes[cell]}"
            )
        if (numbers < 0).any() or (numbers % 1).any():
            raise ValueError(f"values must be whole numbers from 0 on, not {numbers.tolist()}")
        if (largest := largest + numbers.max()) > LARGEST_TOTAL:
            raise validation.TooLarge(
                f"the total is too large: it has an entry for every whole number up to its "
                f"largest value, and the limit is {LARGEST_TOTAL:,}. Give values in a larger unit"
            )
        by_cell[cell] = numbers.astype(np.int64)
    return by_cell
