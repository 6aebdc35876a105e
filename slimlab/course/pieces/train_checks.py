"""The checks of the pieces that work on one train. Each compares with the full tensor."""

import math

import numpy as np

from ...core.support.backend import Array
from .trial import (
    RESHAPE,
    TOLERANCE,
    Cores,
    Slip,
    Trial,
    array,
    as_train,
    as_unit,
    close,
    compare,
    left_orthonormal,
    require,
    right_orthonormal,
    truncated,
    vector,
    within_rank,
)


def entry(trial: Trial) -> None:
    cores = trial.train()
    for _ in range(3):
        state = tuple(int(trial.random.integers(n)) for n in trial.sizes)
        found = trial.call(cores=cores, state=state)
        require(
            np.shape(found) != (1,),
            "An entry is one number, but you return a row of length 1. Take it out with `[0]`.",
        )
        require(
            np.ndim(found) == 0,
            f"An entry is one number, but you return the shape {np.shape(found)}. Multiply the "
            "matrices with `@`, not `*`, and take the number out of the last row.",
        )
        picked = [core[:, [x]] for core, x in zip(cores, state, strict=True)]
        shifted = [core[:, [x - 1]] for core, x in zip(cores, state, strict=True)]
        slips = {"States count from 0, so the state x picks the slice x.": vector(shifted)[0]}
        if len(set(trial.ranks)) == 1:
            turned = vector([picked[0], *(core.T for core in picked[1:-1]), picked[-1]])
            slips["The two rank legs are swapped: the row meets a core's first leg."] = turned[0]
        otherwise = "The number is wrong. The state picks along the middle leg of (r, n, r')."
        compare(found, vector(picked)[0], slips, otherwise)


def _fading_train(trial: Trial, ratio: float = 0.1) -> Cores:
    """Its singular values fall quickly, so a wrong cut is far worse than a right one."""
    cores = trial.train(ranks=[4] * len(trial.ranks))
    for i, n in enumerate(trial.sizes):
        fading = ratio ** np.arange(cores[i].shape[2])
        cores[i] = cores[i] * fading if n > 1 else np.eye(4)[:, None]
    return cores


def _same_tensor_when_uncut(cores: Cores, full: Array) -> None:
    found = vector(cores)
    if close(found, full):
        return
    require(
        not close(found, full, 0.1),
        "The train is only nearly the tensor, though the rank has room for all of it. Drop a "
        "singular value only if `rank` leaves no room for it, however small it is.",
    )
    require(
        not close(np.linalg.norm(found), np.linalg.norm(full)),
        f"With nothing cut, the norm is right but the entries are not: legs are swapped. {RESHAPE}",
    )
    raise Slip(
        "Even with nothing cut, the train is another tensor. Did the singular values get lost, or "
        "used twice? Pass on `s[:, None] * Vt`, which scales the rows of `Vt`.",
    )


def _cut_well(cores: Cores, full: Array, rank: int, advice: str) -> None:
    """Any cores will do that are as close as TT-SVD comes, from the left or from the right."""
    within_rank([cores], rank)
    sizes = [core.shape[1] for core in cores]
    cuts = sorted({math.prod(sizes[:k]) for k in range(1, len(sizes))})
    errors = [np.linalg.norm(truncated(full, order, rank) - full) for order in (cuts, cuts[::-1])]
    if close(vector(cores), full, max(errors) / np.linalg.norm(full) + TOLERANCE):
        return
    require(
        all(map(left_orthonormal, cores[:-1])),
        "The singular values stay behind in the core. The core is `U` alone; they must travel on "
        "with `Vt`, or the next cut cannot tell what matters.",
    )
    raise Slip(f"At rank {rank} the error is larger than it may be. {advice}")


def tt_svd(trial: Trial) -> None:
    def train(full: Array, rank: int) -> Cores:
        return as_train(trial.call(tensor=full.reshape(trial.sizes), rank=rank), trial.sizes)

    full, steep = vector(_fading_train(trial)), vector(_fading_train(trial, 0.01))
    _same_tensor_when_uncut(train(steep, steep.size), steep)
    for rank in (1, 2, 3):
        advice = "Keep the first `rank` singular values: NumPy lists the largest first."
        _cut_well(train(full, rank), full, rank, advice)


def orthogonalise(trial: Trial) -> None:
    given = trial.train()
    cores, full = as_train(trial.call(cores=given), trial.sizes), vector(given)
    failing = [i for i, core in enumerate(cores) if i and not right_orthonormal(core)]
    if failing:
        turned = [core.reshape(-1, len(core)).T.reshape(core.shape) for core in cores[1:]]
        require(
            not close(vector([cores[0], *turned]), full),
            "A `.T` is missing. `Q` is (n·r', k), so transpose `Q` back before you reshape it.",
        )
        require(
            not all(map(left_orthonormal, cores[1:-1])) or len(cores) == 2,
            "Your cores have orthonormal columns as (r·n, r'), and need orthonormal rows as "
            "(r, n·r'). Take the QR of that matrix's transpose, and reshape `Q.T`.",
        )
        raise Slip(
            f"Core {failing[-1]}, laid out as (r, n·r'), does not have orthonormal rows. Go from "
            "the last core down to core 1, and transpose `Q` back before you reshape it."
        )
    unit = as_unit(full, like=vector(cores))
    slips = {"The tensor has lost its size. The first core keeps it: take no QR there.": unit}
    otherwise = (
        "The cores are orthonormal, but the tensor has changed. The matrix is `R.T @ Q.T`, so "
        "`R.T`, not `R`, must go into the last leg of the core before."
    )
    compare(vector(cores), full, slips, otherwise)


def round_train(trial: Trial) -> None:
    def rounded(cores: Cores, rank: int) -> Cores:
        for i in range(len(cores) - 1):  # the same tensor, in cores that mislead about what matters
            weights = 30.0 ** np.arange(4)
            cores[i], cores[i + 1] = cores[i] * weights, cores[i + 1] / weights[:, None, None]
        return as_train(trial.call(cores=cores, rank=rank), trial.sizes)

    given, steep = _fading_train(trial), _fading_train(trial, 0.01)
    _same_tensor_when_uncut(rounded(list(steep), 50), vector(steep))
    advice = (
        "Did you orthogonalise first, and use the result? Otherwise a core's singular values are "
        "not the tensor's. Keep the first `rank` of them."
    )
    for rank in (1, 2, 3):
        _cut_well(rounded(list(given), rank), vector(given), rank, advice)


def marginal(trial: Trial) -> None:
    cores, sizes = trial.train(), trial.sizes
    for cell in (1, 0, len(sizes) - 1, len(sizes) - 2):
        found = array(trial.call(cores=cores, cell=cell), "The marginal", "(n,)", [sizes[cell]])
        full = vector(cores).reshape(math.prod(sizes[:cell]), sizes[cell], -1)
        expected = full.sum(axis=(0, 2))
        slips = {
            "Do not divide by the total: later we want to see if it is 1.": expected / full.sum(),
            "Leave the signs as they are: a train can have negative entries.": abs(expected),
            "Leave negative entries as they are: we want to see them.": np.maximum(expected, 0),
            "Sum over the other cells' states; do not average.": full.mean(axis=(0, 2)),
            "You fixed the other cells at the state 0. Sum over their states.": full[0, :, 0],
        }
        if 0 < cell < len(sizes) - 1 and sizes[cell] == len(cores[cell]):
            summed = [core.sum(axis=1, keepdims=True) for core in cores]
            left, right = vector(summed[:cell]), vector([core.T for core in summed[:cell:-1]])
            text = "`left @ core` meets the core's middle leg. Reach its first with `np.einsum`."
            slips[text] = left @ cores[cell] @ right
        otherwise = (
            f"The marginal of cell {cell} is wrong. Sum each other core over its middle leg. The "
            "row grows as `left @ matrix`, and the column, from the far end, as `matrix @ right`."
        )
        compare(found, expected, slips, otherwise)
