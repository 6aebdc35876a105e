"""What an operator looks like from one cell, with all others averaged out."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.environments import Projection, operator_directions
from ...core.support import backend as bk
from ...core.support.backend import Floats
from ...core.support.interruption import checkpoint
from ...core.trains.core_ops import kron_sum
from ...core.trains.tensor_train import TTOperator

Pair = tuple[Floats, Floats]  # a row and a column vector whose product is 1
WIDEST_WEIGHTS = 1e3


def relax(
    operator: TTOperator, start: Sequence[Pair], update: Callable[[Floats, Pair], Pair], passes: int
) -> list[Pair]:
    """Visit each cell in turn, and update its pair from the matrix that the others leave it."""

    def core(vector: Floats) -> bk.Array:
        return bk.asarray(vector[None, :, None])

    pairs = list(start)
    rows, cols = ([core(pair[side]) for pair in pairs] for side in (0, 1))
    projection = Projection(operator_directions(operator), rows, cols)
    for _ in range(passes):
        for cell, pair in enumerate(pairs):
            checkpoint()
            matrix = kron_sum(*projection.left[cell].factors(projection.right[cell]))
            pairs[cell] = update(bk.to_numpy(matrix), pair)
            if cell < len(pairs) - 1:
                projection.advance(cell, *map(core, pairs[cell]))
        projection.turn()
        pairs.reverse()
    return pairs[::-1] if passes % 2 else pairs


def balancing_weights(operator: TTOperator) -> list[Floats]:
    """Weights w for each cell's states that make the sum of rate · w(to) / w(from) least.

    That makes a reversible process symmetric, and any other as nearly so as weights can.
    It is Osborne's balancing, cell by cell.
    """

    def balance(matrix: Floats, pair: Pair) -> Pair:
        weights = pair[0].copy()
        jumps = (matrix - np.diag(np.diag(matrix))).clip(min=0)
        for state in range(len(weights)):
            leaving, arriving = weights @ jumps[:, state], jumps[state] @ (1 / weights)
            if leaving > 0 and arriving > 0:
                # Half of Osborne's step, as a pair reaction feels the weight twice.
                weights[state] = np.sqrt(weights[state] * np.sqrt(leaving / arriving))
        weights = (weights / weights.min()).clip(max=WIDEST_WEIGHTS)
        return weights, 1 / (len(weights) * weights)

    start = [(np.ones(size), np.ones(size) / size) for size in operator.shape]
    return [pair[0] for pair in relax(operator, start, balance, 16)]


def product_state(operator: TTOperator, start: Sequence[Floats], slowest: float) -> list[Floats]:
    """The independent cells that the process settles to if correlations are ignored."""
    horizon = 1e3 / (slowest or 1.0)

    def settle(matrix: Floats, pair: Pair) -> Pair:
        later = np.linalg.solve(np.eye(len(matrix)) - horizon * matrix, pair[1]).clip(min=0)
        return pair[0], (pair[1] + later / later.sum()) / 2

    pairs = relax(operator, [(np.ones(len(vector)), vector) for vector in start], settle, 20)
    return [pair[1] for pair in pairs]


def leading_product(operator: TTOperator, state: Sequence[int], fastest: float) -> list[Pair]:
    """The left and right leading vectors of independent cells, as they are near one state."""

    def lead(matrix: Floats, pair: Pair) -> Pair:
        shift = np.linalg.eigvals(matrix).real.max() + 1e-4 * fastest
        inverse = np.abs(np.linalg.inv(shift * np.eye(len(matrix)) - matrix))
        left, right = (pair[0] + 1e-6) @ inverse, inverse @ (pair[1] + 1e-6)
        return left * right.sum() / (left @ right), right / right.sum()

    vectors = [np.eye(size)[k] for size, k in zip(operator.shape, state, strict=True)]
    return relax(operator, list(zip(vectors, vectors, strict=True)), lead, 4)
