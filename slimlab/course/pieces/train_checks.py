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
    close,
    compare,
    left_orthonormal,
    require,
    right_orthonormal,
    vector,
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


def _fading_train(trial: Trial) -> Cores:
    """Its singular values fall quickly, so a wrong cut is far worse than a right one."""
    cores = trial.train(ranks=[4] * len(trial.ranks))
    for i, n in enumerate(trial.sizes):
        fading = 0.1 ** np.arange(cores[i].shape[2])
        cores[i] = cores[i] * fading if n > 1 else np.eye(4)[:, None]
    return cores


def _cut_well(cores: Cores, full: Array, sizes: tuple[int, ...], rank: int) -> bool:
    """Whether the error is within the bound that TT-SVD guarantees."""
    found = max(map(len, cores))
    require(found <= rank, f"A bond has the rank {found}, though at most {rank} was asked for.")
    cuts = {math.prod(sizes[:k]) for k in range(1, len(sizes))}
    tails = [np.linalg.svd(full.reshape(rows, -1), compute_uv=False)[rank:] for rows in cuts]
    bound = np.linalg.norm(np.concatenate(tails)) + TOLERANCE * np.linalg.norm(full)
    return bool(np.linalg.norm(vector(cores) - full) <= bound)


def _same_tensor_when_uncut(cores: Cores, full: Array) -> None:
    found = vector(cores)
    if close(found, full):
        return
    require(
        not close(np.linalg.norm(found), np.linalg.norm(full)),
        f"With nothing cut, the norm is right but the entries are not: legs are swapped. {RESHAPE}",
    )
    raise Slip(
        "Even with nothing cut, the train is another tensor. Did the singular values get lost, or "
        "used twice? Pass on `s[:, None] * Vt`, which scales the rows of `Vt`.",
    )


def _weights_passed_on(cores: Cores) -> None:
    require(
        all(map(left_orthonormal, cores[:-1])),
        "The singular values stay behind in the core. The core is `U` alone; they must travel on "
        "with `Vt`, or the next cut cannot tell what matters.",
    )


def tt_svd(trial: Trial) -> None:
    full = vector(_fading_train(trial))
    tensor = full.reshape(trial.sizes)
    cores = as_train(trial.call(tensor=tensor, rank=full.size), trial.sizes)
    _same_tensor_when_uncut(cores, full)
    _weights_passed_on(cores)
    for rank in (1, 2):
        cores = as_train(trial.call(tensor=tensor, rank=rank), trial.sizes)
        require(
            _cut_well(cores, full, trial.sizes, rank),
            f"At rank {rank} the error is larger than it may be. Keep the first `rank` singular "
            "values: NumPy lists the largest first.",
        )


def orthogonalise(trial: Trial) -> None:
    given = trial.train()
    cores = as_train(trial.call(cores=given), trial.sizes)
    failing = [i for i, core in enumerate(cores) if i and not right_orthonormal(core)]
    if failing:
        require(
            not all(map(left_orthonormal, cores[1:-1])) or len(cores) == 2,
            "You orthogonalised the wrong side: your cores have orthonormal columns as (r·n, r'). "
            "They need orthonormal rows as (r, n·r'), so take the QR of that matrix's transpose, "
            "and transpose `Q` back before you reshape it.",
        )
        raise Slip(
            f"Core {failing[-1]}, laid out as (r, n·r'), does not have orthonormal rows. Go from "
            "the last core down to core 1, and transpose `Q` back before you reshape it."
        )
    require(
        close(vector(cores), vector(given)),
        "The cores are orthonormal, but the tensor has changed. The matrix is `R.T @ Q.T`, so "
        "`R.T`, not `R`, must go into the last leg of the core before.",
    )


def round_train(trial: Trial) -> None:
    given = _fading_train(trial)
    full = vector(given)
    for i in range(len(given) - 1):  # the same tensor, in cores that mislead about what matters
        weights = 30.0 ** np.arange(4)
        given[i], given[i + 1] = given[i] * weights, given[i + 1] / weights[:, None, None]
    _same_tensor_when_uncut(as_train(trial.call(cores=given, rank=50), trial.sizes), full)
    for rank in (1, 2):
        cores = as_train(trial.call(cores=given, rank=rank), trial.sizes)
        _weights_passed_on(cores)
        require(
            _cut_well(cores, full, trial.sizes, rank),
            f"At rank {rank} the error is larger than TT-SVD's. Did you orthogonalise first, and "
            "use the result? Otherwise a core's singular values are not the tensor's.",
        )


def marginal(trial: Trial) -> None:
    cores, sizes = [abs(core) for core in trial.train()], trial.sizes
    for cell in (1, 0, len(sizes) - 1):
        found = array(trial.call(cores=cores, cell=cell), "The marginal", "(n,)", [sizes[cell]])
        full = vector(cores).reshape(math.prod(sizes[:cell]), sizes[cell], -1)
        expected = full.sum(axis=(0, 2))
        slips = {
            "Do not divide by the total: later we want to see if it is 1.": expected / full.sum(),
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
