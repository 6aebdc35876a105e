"""The checks of the pieces of ALS. Each compares with the same step on full matrices."""

import math
from itertools import permutations

import numpy as np

from ...core.support.backend import Array
from .generator_checks import random_blocks, slim_matrix
from .trial import (
    Cores,
    Slip,
    Trial,
    array,
    as_train,
    as_unit,
    close,
    columns,
    compare,
    left_orthonormal,
    matrix,
    require,
    right_orthonormal,
    several,
    vector,
)

ROW_AND_COLUMN = "The operator's row and column legs are swapped"


def _extend(trial: Trial, side: str) -> None:
    n, ranks = trial.sizes[0], np.resize(trial.ranks, 3).tolist()
    others = [len(set(trial.sizes)) - 1 + rank for rank in ranks]  # even shapes stay even
    y, B, x = (
        trial.normal(r, *[n] * legs, s) for r, s, legs in zip(ranks, others, (1, 2, 1), strict=True)
    )
    from_left, from_right = "abc,aid,bije,cjf->def", "def,aid,bije,cjf->abc"
    rule, reverse = (from_left, from_right) if side == "left" else (from_right, from_left)
    block = trial.normal(*(ranks if side == "left" else others))
    expected = np.einsum(rule, block, y, B, x)
    found = trial.call(**{side: block}, y=y, B=B, x=x)
    found = array(found, "The result", "(y's rank, B's rank, x's rank)", expected.shape)
    flipped = np.einsum(rule, block, y, B.swapaxes(1, 2), x)
    slips = {f"{ROW_AND_COLUMN}: y meets the row, and x the column.": flipped}
    for order in list(permutations(range(3)))[1:]:
        legs = ", ".join("yBx"[k] for k in order)
        text = f"The legs of the result are swapped: they come as {legs}, and should be y, B, x."
        slips[text] = expected.transpose(order)
    if ranks == others:
        text = f"You contract the wrong side: `{side}` meets the {side} rank leg of each core."
        slips[text] = np.einsum(reverse, block, y, B, x)
        slips["You use x twice. The top layer is y."] = np.einsum(rule, block, x, B, x)
    otherwise = (
        "The numbers are wrong. Give each line of the diagram one letter; a letter is summed when "
        "it is missing after the arrow."
    )
    compare(found, expected, slips, otherwise)


def extend_left(trial: Trial) -> None:
    _extend(trial, "left")


def extend_right(trial: Trial) -> None:
    _extend(trial, "right")


def solve_core(trial: Trial) -> None:
    n, (r, R, s) = trial.sizes[0], np.resize(trial.ranks, 3).tolist()
    left, B, right = trial.normal(r, R, r), trial.normal(R, n, n, R), trial.normal(s, R, s)
    left_b, b, right_b = trial.normal(r, 1, s), trial.normal(s, n, r), trial.normal(s, 1, r)
    found = trial.call(left=left, B=B, right=right, left_b=left_b, b=b, right_b=right_b)
    found = array(found, "The core", "(r, n, r')", (r, n, s))

    def local(core: Array) -> Array:
        pairs = np.ndindex(R, R)
        return sum(np.kron(np.kron(left[:, k], core[k, :, :, q]), right[:, q]) for k, q in pairs)

    system, solve = local(B), np.linalg.solve
    target = np.kron(np.kron(left_b[:, 0], np.eye(n)), right_b[:, 0]) @ b.ravel()
    transposed, flipped = solve(system.T, target), solve(local(B.swapaxes(1, 2)), target)
    slips = {
        "The local matrix is transposed. Its rows are the upper legs p, i, u.": transposed,
        f"{ROW_AND_COLUMN}: i is the row, and j the column.": flipped,
        "You multiply by the local matrix. Solve with it.": system @ target,
    }
    otherwise = (
        "The core does not solve the local system. Before the reshape, the matrix needs all row "
        "legs first and then all column legs, (p, i, u, s, j, w), and the target (p, i, u)."
    )
    compare(found.ravel(), solve(system, target), slips, otherwise)


def _projected_half_sweep(system: Array, b: Array, guess: Cores) -> Cores:
    """ALS with each frame Q written out, and made orthonormal as a whole."""
    left, cores = np.ones((1, 1)), []
    for i, core in enumerate(guess):
        behind = [later.T for later in guess[:i:-1]]
        sizes = [later.shape[1] for later in behind]
        right = columns(behind).reshape(*sizes, -1).T.reshape(core.shape[2], -1).T
        right, grown = np.linalg.qr(right)[0], np.kron(left, np.eye(core.shape[1]))
        frame = np.kron(grown, right)
        g = np.linalg.solve(frame.T @ system @ frame, frame.T @ b).reshape(grown.shape[1], -1)
        kept = np.linalg.qr(g)[0] if behind else g @ right.T
        cores.append(kept.reshape(left.shape[1], core.shape[1], -1))
        left = grown @ kept
    return cores


def _well_posed_operator(trial: Trial) -> Cores:
    """The identity plus a smaller train, so that every local system can be solved."""
    cores = trial.train(legs=2)
    cores[0] *= 0.7 / np.linalg.norm(matrix(cores), 2)
    padded = [np.pad(core, ((1, 0), (0, 0), (0, 0), (1, 0))) for core in cores]
    for core in padded:
        core[0, :, :, 0] = np.eye(core.shape[1])
    padded[0] = padded[0].sum(axis=0, keepdims=True)
    padded[-1] = padded[-1].sum(axis=3, keepdims=True)
    for i in range(len(padded) - 1):  # or one channel could pass for the identity's train
        turn = np.linalg.qr(trial.normal(*[len(padded[i + 1])] * 2))[0]
        padded[i], padded[i + 1] = padded[i] @ turn, np.tensordot(turn.T, padded[i + 1], 1)
    return padded


def _left_behind_orthonormal(cores: Cores) -> None:
    if all(map(left_orthonormal, cores)):
        return
    turned = [core.reshape(core.shape[2], -1).T.reshape(core.shape) for core in cores]
    require(
        not all(map(left_orthonormal, turned)),
        "There is a `.T` too many. On this side `Q` is (r·n, r') already, so only reshape it.",
    )
    require(
        not all(map(right_orthonormal, cores)),
        "That is the wrong side. Take the QR of the new core as (r·n, r'), not as (r, n·r').",
    )
    raise Slip(
        "The cores that you leave behind are not left-orthonormal. Keep the Q of a QR of the new "
        "core, laid out as (r·n, r')."
    )


def half_sweep(trial: Trial) -> None:
    B, b = _well_posed_operator(trial), trial.train()
    guess = trial.train(ranks=[2] * len(trial.ranks))
    cores = as_train(trial.call(B=B, b=b, guess=guess), trial.sizes)
    require(not close(vector(cores), vector(guess)), "You return the guess. Store each new core.")
    _left_behind_orthonormal(cores[:-1])
    expected = vector(_projected_half_sweep(matrix(B), vector(b), guess))
    unit = as_unit(expected, like=vector(cores))
    slips = {"The result has lost its size. The last core keeps its R: take no QR there.": unit}
    otherwise = (
        "This is not the result of a half-sweep. Extend both left blocks with the new core, after "
        "its QR. The blocks for B have x above and below; those for b have x above and b below, "
        "with `eye` between. At cell i, the right blocks hold the cores from i + 1 on."
    )
    compare(vector(cores), expected, slips, otherwise)
    # The same frames from nearly parallel rows. A QR loses six digits here, and a solve twelve.
    guess[1] = np.tensordot([[1, 0], [1, 1e-6]], guess[1], 1)
    require(
        close(vector(trial.call(B=B, b=b, guess=guess)), expected),
        "Right for a tame guess, but rounding errors spoil it for one with nearly parallel rows. "
        "Begin with `orthogonalise`.",
    )


def implicit_euler(trial: Trial) -> None:
    (S, L, M), p, sizes, steps = random_blocks(trial), trial.train(), trial.sizes, 3
    A, one = slim_matrix(S, L, M), np.eye(math.prod(sizes))
    tau = round(0.5 / float(np.linalg.norm(A, 2)), 3)
    # At full ranks one half-sweep is exact, so this part tests only the system and the steps.
    full = [min(math.prod(sizes[:k]), math.prod(sizes[k:])) for k in range(1, len(sizes))]
    guess = trial.train(ranks=full)
    found = trial.call(S=S, L=L, M=M, p=p, guess=guess, tau=tau, steps=steps)
    states = several(found, steps, "a list with the train after each step")
    trains = [as_train(state, sizes) for state in states]
    require(
        [len(core) for core in trains[-1][1:]] == full,
        "The result does not have the ranks of the guess. In `half_sweep(B, b, guess)`, the "
        "distribution before the step is b; the guess is the latest result.",
    )

    def run(system: Array, start: Cores = p) -> list[Array]:
        step = np.linalg.inv(system)
        return [np.linalg.matrix_power(step, k + 1) @ vector(start) for k in range(steps)]

    B, pairs = one - tau * A, slim_matrix([0 * block for block in S], L, M)
    cells = B + tau * pairs
    ones = [np.ones_like(block) / len(S) - tau * block for block in S]
    wrong_systems = {
        "Time runs backwards: B is I - τA, with a minus.": one + tau * A,
        "Each of the d cells adds its own identity. Give each only I / d.": B + (len(S) - 1) * one,
        "In NumPy, `1 / d - block` adds to every entry. The identity is `np.eye(n)`.": (
            slim_matrix(ones, [-tau * stack for stack in L], M)
        ),
        "The two-cell terms need their factor -τ too.": cells + pairs,
        "The two-cell terms need -τ, with the minus.": cells + tau * pairs,
        "L and M both have -τ, so their product has τ². Give it to one.": cells + tau**2 * pairs,
        "Each half-sweep takes a step of its own. Keep p fixed until the step is done.": B @ B,
    }
    slips = {text: run(system) for text, system in wrong_systems.items()}
    slips["Every step starts from the first p. Each result is the next p."] = run(B)[:1] * steps
    slips["You never use p. It is the right-hand side b of each half-sweep."] = run(B @ B, guess)
    otherwise = "The steps do not solve (I - τA) p_new = p. Look at the blocks of B first."
    compare([vector(train) for train in trains], run(B), slips, otherwise)

    rough = trial.train(ranks=[1] * len(full))
    found = trial.call(S=S, L=L, M=M, p=p, guess=rough, tau=tau, steps=2)
    first, second = (as_train(state, sizes) for state in several(found, 2, "one train a step"))
    _sweeps_enough(B, vector(p), rough, first, second)


def _sweeps_enough(B: Array, p: Array, guess: Cores, first: Cores, second: Cores) -> None:
    """At a low rank each half-sweep counts. More than two a step are welcome."""
    for b, start, found in (p, guess, first), (vector(first), first, second):
        once = _projected_half_sweep(B, b, start)
        settled = close(vector(once), vector(_projected_half_sweep(B, b, once)))
        require(
            settled or not close(vector(found), vector(once)),
            "Right at full rank, but at a low rank a step gives the result of one half-sweep. "
            "Take two, the second from the result of the first.",
        )
    # Where ALS settles at once, it does not matter where it starts.
    afresh, onward = guess, first
    for _ in range(2):
        afresh, onward = (_projected_half_sweep(B, vector(first), x) for x in (afresh, onward))
    require(
        close(vector(afresh), vector(onward)) or not close(vector(second), vector(afresh)),
        "Every step starts from the first guess. The latest result is a far better one.",
    )
