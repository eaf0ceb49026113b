"""The approximate inverse Hessian of the L-BFGS method, with a preconditioner P.

Let the columns of S be the last steps, and those of Y the changes of the gradient over them. Let R
be the upper triangle of SᵀY, and D its diagonal. In the compact form, the product with a gradient g
is

    H g = c P g + S R⁻ᵀ (D a + c (Yᵀ P Y a − Yᵀ P g)) − c P Y a,   with a = R⁻¹ Sᵀ g,

and c = (s · y) / (y · P y) for the newest pair. It equals the usual recursion in two loops, but
needs only one MPI reduction for each step. The time goes into reading S and P Y from memory, twice
a step. They only shape the search direction, so they are stored in single precision.
"""

import math

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ...support.parallel import Comm, total
from ...support.types import Floats
from ..arrays import kernel
from ..simd import aligned_zeros, first_four, four_sums, load8, put

# A long memory finds soft modes, such as a skyrmion's place. Each pair takes 24 bytes an unknown.
_MEMORY, _MEMORY_IF_LARGE, _LARGE = 20, 12, 2e5
_BLOCK = 256  # unknowns that a kernel takes at a time, so that their vectors stay in the cache
_NUMBERS = 3 * _BLOCK


@kernel
def _overlaps(
    pairs: Floats, known: int, weights: Floats, a: Floats, b: Floats, out: Floats
) -> None:
    """Add the products s · a, P y · a, s · b and P y · b of each known pair to a row of `out`."""
    first, second = np.zeros(_NUMBERS), np.zeros(_NUMBERS)
    for block in range(len(pairs)):
        for i in range(min(_BLOCK, len(weights) - block * _BLOCK)):
            row = np.uint64(block * _BLOCK + i)
            for axis in range(3):
                first[np.uint64(3 * i + axis)] = weights[row] * a[row, axis]
                second[np.uint64(3 * i + axis)] = weights[row] * b[row, axis]
        for slot in range(known):
            start = 2 * _NUMBERS * (block * pairs.shape[1] + slot)
            sa = ya = sb = yb = 0.0 * load8(first, 0)
            for at in range(0, _NUMBERS, 8):
                s, y = load8(pairs, start + at), load8(pairs, start + _NUMBERS + at)
                sa, ya = sa + s * load8(first, at), ya + y * load8(first, at)
                sb, yb = sb + s * load8(second, at), yb + y * load8(second, at)
            for column, product in enumerate(first_four(four_sums(sa, ya, sb, yb))):
                out[slot, column] += product


@kernel
def _store(pairs: Floats, slot: int, step: Floats, smoothed_change: Floats) -> None:
    for block in range(len(pairs)):
        for i in range(min(_NUMBERS, len(step) - block * _NUMBERS)):
            pairs[block, slot, 0, i] = step[np.uint64(block * _NUMBERS + i)]
            pairs[block, slot, 1, i] = smoothed_change[np.uint64(block * _NUMBERS + i)]


@kernel
def _combine(pairs: Floats, amounts: Floats, scale: float, given: Floats, out: Floats) -> None:
    """Set `out` to `scale` times the given vector, plus these amounts of each s and P y."""
    sums = np.zeros(_NUMBERS)
    for block in range(len(pairs)):
        sums[:] = 0
        for slot in range(len(amounts)):
            start = 2 * _NUMBERS * (block * pairs.shape[1] + slot)
            of_s, of_y = amounts[slot, 0], amounts[slot, 1]
            for at in range(0, _NUMBERS, 8):
                s, y = load8(pairs, start + at), load8(pairs, start + _NUMBERS + at)
                put(sums, at, load8(sums, at) + of_s * s + of_y * y)
        for i in range(min(_NUMBERS, len(out) - block * _NUMBERS)):
            place = np.uint64(block * _NUMBERS + i)
            out[place] = scale * given[place] + sums[i]


class Lbfgs:
    """Stores the last pairs of a step s and a change y of the gradient.

    Vectors have three components at each unknown, and scalar products use the given weights.

    Attributes:
        count: The pairs that it has learnt. Set it to 0 to forget them.
    """

    def __init__(self, comm: Comm, weights: Floats) -> None:
        self._comm, self._weights = comm, weights
        self._memory = _MEMORY if total(comm, len(weights)) < _LARGE else _MEMORY_IF_LARGE
        shape = -(-len(weights) // _BLOCK), self._memory, 2, _NUMBERS  # s and P y, block by block
        self._pairs = aligned_zeros(math.prod(shape), np.float32).reshape(shape)
        self._products = np.zeros((2, self._memory, self._memory))  # s_i · y_j and P y_i · y_j
        self.count = 0

    def _overlaps(self, a: Floats, b: Floats) -> Floats:
        """For each of two vectors v, the products Sᵀ v and (P Y)ᵀ v, summed over the ranks."""
        products = np.zeros((min(self.count, self._memory), 4))
        _overlaps(self._pairs, len(products), self._weights, a, b, products)
        return total(self._comm, products).T.reshape(2, 2, -1)

    def start_at(self, gradient: Floats) -> None:
        """Begin another descent from this gradient, and keep the pairs."""
        if self.count:
            self._with_gradient = self._overlaps(gradient, gradient)[0]

    def learn(
        self, step: Floats, change: Floats, smoothed_change: Floats, gradient: Floats
    ) -> bool:
        """Store a step s, with y = `change`, P y = `smoothed_change`, and the gradient at its end.

        If the curvature s · y is not positive, all pairs are dropped and the result is False.
        """
        slot, self.count = self.count % self._memory, self.count + 1
        _store(self._pairs, slot, step.ravel(), smoothed_change.ravel())
        with_change, self._with_gradient = self._overlaps(change, gradient)
        known = with_change.shape[1]
        self._products[:, :known, slot] = with_change
        self._products[1, slot, :known] = with_change[1]
        if not with_change[:, slot].min() > 0:
            self.count = 0
        return self.count > 0

    def rotate(self, rotations: Floats) -> None:
        """Turn all stored vectors by a 3 × 3 matrix at each unknown. Their products stay."""
        blocks, known = len(self._pairs), min(self.count, self._memory)
        padded = np.zeros((blocks * _BLOCK, 3, 3), np.float32)
        padded[: len(rotations)] = rotations.swapaxes(1, 2)
        vectors = self._pairs.reshape(blocks, 2 * self._memory, _BLOCK, 3)[:, : 2 * known]
        vectors = vectors.swapaxes(1, 2)
        vectors[:] = vectors @ padded.reshape(blocks, _BLOCK, 3, 3)

    def times_gradient(self, smoothed: Floats) -> Floats:
        """H g for the gradient g last given to `learn` or `start_at`. `smoothed` is P g."""
        if not self.count:
            return smoothed.copy()
        # The slots of the kept pairs, with the oldest first.
        order = np.arange(max(0, self.count - self._memory), self.count) % self._memory
        curvatures, changes = self._products[:, order[:, None], order]
        along_steps, along_changes = self._with_gradient[:, order]
        scale = curvatures[-1, -1] / changes[-1, -1]
        first = dtrtrs(curvatures, along_steps)[0]
        middle = curvatures.diagonal() * first + scale * (changes @ first - along_changes)
        amounts = np.zeros((len(order), 2))
        amounts[order] = np.column_stack([dtrtrs(curvatures, middle, trans=1)[0], -scale * first])
        _combine(self._pairs, amounts, scale, smoothed.ravel(), product := np.empty(smoothed.size))
        return product.reshape(-1, 3)
