"""Anderson's acceleration of an iteration x ← x + δ(x), with one meeting of the ranks each time."""

import numpy as np

from ...support.types import Floats
from ..arrays import kernel

DEPTH = 8


@kernel
def _products(updates: Floats, newest: int, out: Floats) -> None:
    for row in range(len(updates)):
        result = 0.0
        for i in range(updates.shape[1]):
            result += updates[row, i] * updates[newest, i]
        out[row] = result


@kernel
def _mix(gram: Floats, images: Floats, x: Floats) -> None:
    """The weights add up to 1, and make the same combination of the updates as short as can be."""
    scales = 1 / np.sqrt(np.diag(gram) + 1e-40 * gram.max() + 1e-200)  # an update may be 0
    matrix, weights = gram * np.outer(scales, scales) + 1e-11 * np.eye(len(gram)), scales.copy()
    for pivot in range(len(gram)):  # Gauss and Jordan, since LAPACK's overhead would be far more
        for row in range(len(gram)):
            if row != pivot:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                weights[row] -= factor * weights[pivot]
                for column in range(pivot, len(gram)):
                    matrix[row, column] -= factor * matrix[pivot, column]
    weights *= scales / np.diag(matrix)
    weights /= weights.sum()
    x[:] = 0.0
    for row in range(len(gram)):
        for i in range(len(x)):
            x[i] += weights[row] * images[row, i]


class Anderson:
    """For arrays like the given one. Each round: fill `update`, sum `products`, and `advance`."""

    def __init__(self, like: Floats) -> None:
        self._updates, self._images = np.zeros((2, DEPTH, like.size))
        self._gram, self._shape = np.zeros((DEPTH, DEPTH)), like.shape
        self.rounds = 0

    @property
    def update(self) -> Floats:
        return self._updates[self.rounds % DEPTH].reshape(self._shape)

    def products(self, out: Floats) -> None:
        """This rank's share of the update's products with those that are kept."""
        _products(self._updates[: self.rounds + 1], self.rounds % DEPTH, out)

    def advance(self, x: Floats, products: list[float]) -> float:
        """Move x on, and return the square of the update's length."""
        newest, count, x = self.rounds % DEPTH, min(self.rounds + 1, DEPTH), x.reshape(-1)
        self._gram[newest, :count] = self._gram[:count, newest] = products[:count]
        np.add(x, self._updates[newest], out=self._images[newest])
        if count > 1:
            _mix(self._gram[:count, :count].copy(), self._images, x)
        else:
            x[:] = self._images[0]
        self.rounds += 1
        return products[newest]
