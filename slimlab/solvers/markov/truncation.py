"""A distribution held in full, as a train of a given rank with the same marginals."""

import numpy as np

from ...support import backend as bk
from ...support.backend import Floats
from ...trains.tensor_train import TT, unchecked


def keeping_marginals(p: Floats, rank: int) -> TT:
    """TT-SVD that cuts only the correlation between the two sides of each bond."""
    cores, rest, sums = [], p.reshape(1, -1), np.ones(1)
    for size in p.shape[:-1]:
        rest, sums = rest.reshape(len(rest) * size, -1), np.repeat(sums, size)
        column, row = rest.sum(axis=1), sums @ rest
        column = column / (sums @ column)
        vectors, values, weights = bk.svd(bk.asarray(rest - np.outer(column, row)))
        keep = min(rank - 1, int((bk.to_numpy(values) > 1e-14 * np.linalg.norm(rest)).sum()))
        frame = np.column_stack([column, bk.to_numpy(vectors[:, :keep])])
        rest = np.vstack([row, bk.to_numpy(values[:keep, None] * weights[:keep])])
        cores.append(frame.reshape(-1, size, keep + 1))
        sums = sums @ frame
    return unchecked(TT, [bk.asarray(core) for core in (*cores, rest[:, :, None])])
