"""A change of basis in every cell, which decides what truncation takes to be small.

The Frobenius norm sees only the likeliest states. It is blind to total probability, to marginals
and to the rare states that carry a stiff system's flux.
"""

from collections.abc import Sequence

import numpy as np

from ...core.slim import SlimOperator, from_blocks
from ...core.support import backend as bk
from ...core.support.backend import Array, Floats
from ...core.trains.core_ops import Cores
from ...core.trains.tensor_train import TT, TTOperator
from ...core.trains.train import unchecked
from ..questions.sums import SummedTrain

CENTRED_DISCOUNT = 0.4  # a correlation of k cells counts this to the power k


class Reweighting:
    def __init__(self, matrices: Sequence[Floats]) -> None:
        """Each matrix is scaled so that `ones`, which sums over its cell, is a unit vector."""
        inverses = [np.linalg.inv(matrix) for matrix in matrices]
        lengths = [np.linalg.norm(inverse.sum(axis=0)) for inverse in inverses]
        self.matrices = [matrix * length for matrix, length in zip(matrices, lengths, strict=True)]
        self.inverses = [
            inverse / length for inverse, length in zip(inverses, lengths, strict=True)
        ]
        self.ones = [inverse.sum(axis=0) for inverse in self.inverses]

    @staticmethod
    def adapted(p: TT, balancing: Sequence[Floats] | None, discount: float = 1.0) -> "Reweighting":
        """A basis in which the sum of p is a fair share of its norm, so a sweep can keep it.

        Usually that is the total and the discounted departures from the marginals. Stiff rates
        need their `balancing` weights instead, though a state never gets more than 1 / sqrt(p).
        A correlation of k cells then counts `discount` to the power k.
        """
        matrices = []
        for cell, marginal in enumerate(SummedTrain(p).marginals()):
            n, centre = len(marginal), marginal.clip(min=0) / marginal.clip(min=0).sum()
            if balancing is None:
                matrices.append(1 / n + CENTRED_DISCOUNT * (np.eye(n) - centre[:, None]))
            else:
                weights = np.minimum(balancing[cell], (centre + 1e-12) ** -0.5)
                onto_sum = np.outer(1 / weights, 1 / weights) / np.sum(weights**-2)
                matrices.append((discount * np.eye(n) + (1 - discount) * onto_sum) * weights)
        return Reweighting(matrices)

    def apply(self, cores: Sequence[Array]) -> Cores:
        return [
            bk.asarray(matrix) @ core for matrix, core in zip(self.matrices, cores, strict=True)
        ]

    def undo(self, cores: Sequence[Array]) -> Cores:
        return [
            bk.asarray(matrix) @ core for matrix, core in zip(self.inverses, cores, strict=True)
        ]

    def transform(self, blocks: Floats, cell: int) -> Floats:
        return self.matrices[cell] @ blocks @ self.inverses[cell]

    def operator(self, operator: TTOperator) -> TTOperator:
        """T A T⁻¹."""
        cells = range(len(self.matrices))
        if isinstance(operator, SlimOperator):
            single, left, right = (
                [
                    self.transform(block, (cell + offset) % len(cells))
                    for cell, block in enumerate(blocks)
                ]
                for blocks, offset in ((operator.S, 0), (operator.L, 0), (operator.M, 1))
            )
            result: TTOperator = from_blocks(single, left, right, operator.cyclic)
            return result
        stacks = (np.moveaxis(bk.to_numpy(core), 3, 1) for core in operator.cores)
        moved = map(self.transform, stacks, cells)
        return unchecked(TTOperator, [bk.asarray(np.moveaxis(stack, 1, 3)) for stack in moved])
