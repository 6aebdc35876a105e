"""The checks of the pieces of splitting. Each compares with the same step on the full tensor."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from ...core.support.backend import Array
from .generator_checks import random_blocks, sum_of_products
from .trial import (
    RESHAPE,
    Trial,
    array,
    as_train,
    as_unit,
    close,
    compare,
    left_orthonormal,
    require,
    several,
    truncated,
    vector,
    within_rank,
)

GATE_TOLERANCE = 1e-4  # a gate may be made of small Euler steps
NO_CUT = 100  # a rank above any that the trials can reach


def _exact_gate(L: Array, M: Array, tau: float) -> Array:
    return expm(tau * sum_of_products(L, M)).reshape((L.shape[1], M.shape[1]) * 2)


def gate(trial: Trial) -> None:
    (n, m), (_, (L, *_), (M, *_)) = trial.sizes[:2], random_blocks(trial)
    K, one = sum_of_products(L, M), np.eye(n * m)
    tau = round(1.5 / float(np.linalg.norm(K, 2)), 3)
    found = trial.call(L=L, M=M, tau=tau)
    found = array(found, "The gate", "(x, y, x', y')", (n, m, n, m)).reshape(K.shape)
    expected, by_cell = expm(tau * K), np.einsum("kab,kcd->abcd", L, M).reshape(n * n, -1)
    slips = {
        "That is one Euler step of the length τ. Take many short ones.": one + tau * K,
        "The gate does not depend on τ. The short steps must add up to τ.": expm(K),
        "Time runs backwards: a short step is I + hK, with a plus.": expm(-tau * K),
        "Rows and columns are swapped: the two 'to' legs come first.": expected.T,
        "The two cells are swapped: L acts on the left one.": expm(tau * sum_of_products(M, L)),
        "`np.exp` works entry by entry. The gate is a power of a matrix.": np.exp(tau * K),
        "`**` works entry by entry. Use `np.linalg.matrix_power`.": np.diag(
            np.exp(tau * K.diagonal())
        ),
        "The identity is missing: a short step is I + hK.": 0 * K,
    }
    if n == m:
        text = "K is grouped by cell, as in `compress`. Here its row is both 'to' legs, (x, y)."
        slips[text] = expm(tau * by_cell)
    otherwise = (
        "The gate is nearly right, but not to four digits. Take about a million short steps."
        if close(found, expected, 0.1)
        else "The gate is not exp(τK). K is the sum of all products, with the row (x, y) and the "
        "column (x', y'), and the short steps must add up to τ."
    )
    compare(found, expected, slips, otherwise, GATE_TOLERANCE)


def apply_gate(trial: Trial) -> None:
    (n, m), (r, k, s) = trial.sizes[:2], np.resize(trial.ranks, 3).tolist()
    G, left, right = trial.normal(n, m, n, m), trial.normal(r, n, k), trial.normal(k, m, s)
    found = trial.call(G=G, left=left, right=right)
    found = array(found, "The pair", "(r, x, y, r')", (r, n, m, s))
    joined = np.tensordot(left, right, 1)

    def acted(matrix: Array) -> Array:
        return (matrix.reshape(n * m, -1) @ joined.reshape(r, n * m, s)).reshape(joined.shape)

    slips = {
        "The gate is not applied: you return the two cores joined.": joined,
        "The gate is transposed. The cores meet its last two legs, the 'from' legs.": acted(
            G.transpose(2, 3, 0, 1)
        ),
        "The gate's legs are (to, to, from, from), not (to, from, to, from).": acted(
            G.transpose(0, 2, 1, 3)
        ),
        "The two cells are swapped in the result.": acted(G).swapaxes(1, 2),
    }
    otherwise = "The numbers are wrong. Give each line of the diagram one letter."
    compare(found, acted(G), slips, otherwise)


def split_pair(trial: Trial) -> None:
    (n, m), (r, _, s) = trial.sizes[:2], np.resize(trial.ranks, 3).tolist()
    whole = trial.graded(r * n, m * s, np.geomspace(3, 3e-6, min(r * n, m * s)))
    for rank in (NO_CUT, 2, 1):
        cores = trial.call(pair=whole.reshape(r, n, m, s), rank=rank)
        first, second = several(cores, 2, "the two cores, left and right")
        left = array(first, "The left core", "(r, n, keep)", (r, n, None))
        keep = left.shape[2]
        right = array(second, "The right core", "(keep, m, r')", (keep, m, s))
        require(keep <= rank, f"The bond has the rank {keep}, though at most {rank} was asked for.")
        require(
            keep >= min(rank, *whole.shape),
            f"You keep {keep} of {min(whole.shape)} singular values, at the rank {rank}. "
            "Drop only those that the rank has no room for.",
        )
        expected = truncated(whole, [r * n], rank)
        found = np.tensordot(left, right, 1).ravel()
        U, values, Vt = np.linalg.svd(whole, full_matrices=False)
        lost = (U[:, :keep] @ Vt[:keep]).ravel()
        twice = ((U * values**2)[:, :keep] @ Vt[:keep]).ravel()
        slips = {
            "The singular values are lost. They scale the rows of `Vt`.": lost,
            "The singular values are in both cores. Only the right one gets them.": twice,
            "You keep the smallest singular values. NumPy lists the largest first.": (
                (U * values)[:, -keep:] @ Vt[-keep:]
            ).ravel(),
        }
        otherwise = (
            "The pair has been rescaled. Leave the singular values as they are."
            if close(as_unit(found, like=found), as_unit(expected, like=found))
            else f"The cores multiply out to another pair. The matrix is (r·n, m·r'). {RESHAPE}"
        )
        compare(found, expected, slips, otherwise)
        require(
            left_orthonormal(left),
            "The product is right, but the left core is not left-orthonormal. It is `U` alone: "
            "the singular values go to the right, where the next gate acts.",
        )


def _after(
    gates: Sequence[Array], bonds: Sequence[int], full: Array, sizes: Sequence[int], rank: int
) -> Array:
    """The full tensor after the gates of these bonds, each followed by the best cut of its bond."""
    for i in bonds:
        width = sizes[i] * sizes[i + 1]
        acted = gates[i].reshape(width, width) @ full.reshape(math.prod(sizes[:i]), width, -1)
        full = truncated(acted, [math.prod(sizes[: i + 1])], rank)
    return full


def gate_pass(trial: Trial) -> None:
    sizes, cores = trial.sizes, trial.train()
    gates = [trial.normal(*sizes[i : i + 2] * 2) for i in range(len(sizes) - 1)]
    bonds, full = range(len(gates)), vector(cores)

    def passed(rank: int) -> Array:
        train = as_train(trial.call(gates=gates, cores=cores, rank=rank), sizes)
        within_rank([train], rank)
        return vector(train)

    wrong_bonds = {
        "You return the train as it was. Store both new cores after each gate.": bonds[:0],
        "The last gate is missing. There is one for each bond.": bonds[:-1],
        "The first gate is missing. There is one for each bond.": bonds[1:],
        "Every second gate is missing. There is one for each bond.": bonds[::2],
        "The gates act in the wrong order. Go from left to right.": bonds[::-1],
    }
    slips = {text: _after(gates, some, full, sizes, NO_CUT) for text, some in wrong_bonds.items()}
    otherwise = (
        "Even with nothing cut, this is not the train after all the gates. Gate i acts on the "
        "cores i and i + 1 as the gate before has left them, and replaces both."
    )
    compare(passed(NO_CUT), _after(gates, bonds, full, sizes, NO_CUT), slips, otherwise)
    for rank in (2, 1):
        require(
            close(passed(rank), _after(gates, bonds, full, sizes, rank)),
            f"Right while nothing is cut, but at rank {rank} the cuts are not the best ones. Begin "
            "with `orthogonalise`, and cut each bond to `rank` straight after its gate.",
        )


def strang_steps(trial: Trial) -> None:
    (_, L, M), p, sizes = random_blocks(trial), trial.train(), trial.sizes
    tau = round(
        1 / max(float(np.linalg.norm(K, 2)) for K in map(sum_of_products, L, M, strict=True)), 3
    )
    there, back = [*range(len(L))], [*reversed(range(len(L)))]

    def returned(steps: int, rank: int) -> list[list[Array]]:
        states = trial.call(L=L, M=M, p=p, tau=tau, steps=steps, rank=rank)
        listed = several(states, steps, "a list with the train after each step")
        return [as_train(state, sizes) for state in listed]

    def run(gates: Sequence[Array], bonds: list[int]) -> list[Array]:
        return [_after(gates, bonds * (k + 1), vector(p), sizes, NO_CUT) for k in range(3)]

    found = [vector(train) for train in returned(3, NO_CUT)]
    halves, wholes = (
        [_exact_gate(*term, t) for term in zip(L, M, strict=True)] for t in (tau / 2, tau)
    )
    expected = run(halves, there + back)
    slips = {
        "Each bond acts twice in a step, so each gate is for τ / 2.": run(wholes, there + back),
        "The way back is missing.": run(halves, there),
        "That is one pass with whole gates, which has order 1. Go there and back.": run(
            wholes, there
        ),
        "Both passes go from left to right. Mirror the train for the second.": run(
            halves, there * 2
        ),
        "Every step starts from the first p. Each result is the next p.": expected[:1] * 3,
        "The list holds the train before each step, not after it.": [vector(p), *expected[:2]],
        "Every entry of the list is the last train.": expected[-1:] * 3,
    }
    otherwise = (
        "The steps are not a pass there and a pass back. For the way back, reverse the list of "
        "gates, swap the two cells within each gate, and mirror the train before and after."
    )
    if not close(found, run(halves, back + there), GATE_TOLERANCE):  # which is just as good
        compare(found, expected, slips, otherwise, GATE_TOLERANCE)
    within_rank(returned(2, 2), 2)
