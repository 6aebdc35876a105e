"""How well a distribution explains observed states of the whole lattice."""

import math
from typing import Any

import numpy as np

from ...core.support import validation
from ...core.support.backend import Array, Floats
from ...core.support.threads import one_blas_thread
from ...core.trains.tensor_train import TT
from .sums import Distribution, is_watched, read_distribution, summed, warn

MATTERS = 0.01  # of the log-likelihood; a smaller change of it is not worth a warning
# It names no number, so that Python shows it only once in a scan or a fit.
LOST = (
    "Do not trust this log-likelihood: some snapshots are so unlikely that their probabilities are "
    "lost in the noise of p. Far from the best fit that does no harm. Near it, give evolve or "
    "stationary this question as watch=, or a smaller accuracy."
)


@one_blas_thread()
def log_likelihood(p: TT, snapshots: Any) -> float:
    """The sum of the natural logarithms of the probabilities of observed states.

    It adds up logarithms cell by cell, so it does not underflow on any number of cells.

    Parameters
    ----------
    p : TT
        A distribution. It is divided by its sum. For a wave function, pass `probabilities(psi)`.
    snapshots : array, or list of list
        One row for each observed state of the lattice, with the state of each cell by number or by
        name. `sample` gives such rows.

    Returns
    -------
    float
        It is minus infinity if a snapshot has the probability zero. If the noise of `p` may change
        it by over 1 %, there is one `ConvergenceWarning`. An entry that noise has made negative
        counts by its magnitude, and gives that warning too.

    Examples
    --------
    >>> import slimlab as sl
    >>> coins = sl.TT.from_vectors([[1, 1]] * 2000)
    >>> round(sl.log_likelihood(coins, [[0] * 2000, [1] * 2000]), 1)
    -2772.6
    """
    sums = read_distribution(p)
    states = _checked(snapshots, p)
    logs, is_negative = sums.log_weights(states)
    if not is_watched.get() and (is_negative.any() or _is_noise(p, sums, states, logs)):
        warn(LOST)
    return float(logs.sum())


def _is_noise(p: TT, sums: Distribution, states: Array, logs: Floats) -> bool:
    """On a long lattice every state is rarer than the noise, so its size alone tells nothing.

    Such values count if a rougher version of p confirms them.
    """
    if not sums.noise or not (is_rare := logs < math.log(sums.noise)).any():
        return False
    rare, limit = logs[is_rare].sum(), MATTERS * abs(logs.sum())
    if math.isinf(rare):
        return True
    others = sums.rougher() if p._coarser is None else [summed(p._coarser)]
    return bool(abs(rare) > limit) and not any(
        abs(other.log_weights(states[is_rare])[0].sum() - rare) <= limit for other in others
    )


def _checked(snapshots: Any, p: TT) -> Array:
    """As state numbers, with a row for each snapshot."""
    sizes = np.array(p.shape)
    try:
        table = np.asarray(snapshots)
    except ValueError:
        raise ValueError(f"each row of snapshots must have all {len(sizes)} cells") from None
    if table.ndim != 2 or table.shape[1] != len(sizes) or not len(table):
        hint = "; for one snapshot, write [snapshot]" * (table.shape == sizes.shape)
        raise ValueError(
            f"snapshots must have one row for each observed state and {len(sizes)} columns, one "
            f"for each cell, not the shape {table.shape}{hint}"
        )
    names, columns = p._names.cells, list(getattr(snapshots, "columns", ()))
    if names and set(columns) == set(names):  # a DataFrame, in whatever order
        table = table[:, [columns.index(name) for name in names]]
    if table.dtype.kind in "OU":
        # NumPy would have made text of the numbers among names.
        entries = np.array(snapshots, object) if table.dtype.kind == "U" else table
        table = np.array([[_number(entry, p) for entry in row] for row in entries])
    numbers = validation.real_array("snapshots", table)
    if (is_wrong := (numbers < 0) | (numbers >= sizes) | (numbers % 1 != 0)).any():
        row, cell = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"snapshots[{row}] has the state {numbers[row, cell]:g} in cell {cell}, "
            f"but that cell has the states 0 to {sizes[cell] - 1}"
        )
    return numbers.astype(np.int64)


def _number(state: Any, p: TT) -> Any:
    if not isinstance(state, str):
        return state
    if not (names := p._names.states):
        raise TypeError(f"snapshots must hold numbers, not {state!r}: these states have no names")
    return names.index(validation.choice("state", state, names))
