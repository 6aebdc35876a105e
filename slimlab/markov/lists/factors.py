"""Sparse LU factors of a matrix whose diagonal dominates, and a forecast of their cost."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

LEAST_SECONDS = 5e-6  # for each state
MOST_FILL = 6e7


class Forecast(NamedTuple):
    fill: float  # entries of the factors
    seconds: float


def forecast(matrix: scipy.sparse.csr_array) -> Forecast:
    """From the mean bandwidth, by a fit to networks of one to four species."""
    places, entries = np.argsort(reverse_cuthill_mckee(matrix)), matrix.tocoo()
    size, width = len(places), np.abs(places[entries.row] - places[entries.col]).sum()
    width /= entries.nnz or 1
    fill = size * min(4 + 2.5 * width, 100) + 200 * width**2
    seconds = size * (LEAST_SECONDS + 2e-8 * width) + 1.5e-7 * width**3
    return Forecast(float(fill), float(seconds) if fill <= MOST_FILL else math.inf)


def factorized(matrix: Any) -> Any:
    """With no pivoting, which would only add fill."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
