"""An approximate inverse of D − A on the tangent planes of n unit vectors at each vertex.

This is the polynomial of `jacobi.py`, for unknowns that are stacked: the rows of the first vector
at all vertices come first, then those of the second, and so on. D joins the n vectors at a vertex
by a 3n × 3n matrix, which may be very stiff in some directions. The iteration inverts it exactly,
so the degree of the polynomial depends only on its soft directions.

A soft direction is soft only on the planes for which W was computed. So W is computed again
whenever m has changed, and all is in double precision.
"""

import math

import numpy as np
import scipy.sparse

from ...support.types import Floats, Ints
from ..arrays import kernel
from ..vec3 import cross, load, norm, scale, store
from .exchange import Exchange
from .jacobi import chebyshev_factors
from .slices import neighbours_in, off_diagonal
from .stencil import Stencil


@kernel
def _invert(m: Floats, blocks: Floats, weights: Floats, diagonal: Floats, out: Floats) -> None:
    """W: the inverse of D + diagonal on the tangent planes. It is zero where m is zero."""
    count, n = len(blocks), blocks.shape[1] // 3
    frames, small, half = np.zeros((2 * n, 3)), np.zeros((2 * n, 2 * n)), np.zeros((2 * n, 3 * n))
    for i in range(count):
        for s in range(n):
            own = load(m, s * count + i)
            first = cross(own, (1.0, 0.0, 0.0) if abs(own[0]) < 0.7 else (0.0, 1.0, 0.0))
            first = scale(1 / (norm(first) + 1e-100), first)
            store(frames, 2 * s, first)
            store(frames, 2 * s + 1, cross(own, first))
        for p in range(2 * n):
            for column in range(3 * n):
                half[p, column] = 0.0
                for a in range(3):
                    half[p, column] += frames[p, a] * blocks[i, 3 * (p // 2) + a, column]
            for q in range(2 * n):
                small[p, q] = 0.0
                for b in range(3):
                    small[p, q] += half[p, 3 * (q // 2) + b] * frames[q, b]
            row = p // 2 * count + i
            small[p, p] += weights[row] * diagonal[row]
        for p in range(2 * n):  # Gauss and Jordan's inversion, in place
            pivot = 1 / small[p, p] if small[p, p] > 0 else 0.0
            small[p, p] = 1.0
            for q in range(2 * n):
                small[p, q] *= pivot
            for other in range(2 * n):
                if other != p:
                    factor, small[other, p] = small[other, p], 0.0
                    for q in range(2 * n):
                        small[other, q] -= factor * small[p, q]
        for s in range(n):
            p, weight = 2 * s, weights[s * count + i]
            for q in range(2 * n):
                for b in range(3):
                    product = small[q, p] * frames[p, b] + small[q, p + 1] * frames[p + 1, b]
                    half[q, 3 * s + b] = weight * product
        for s in range(n):
            p = 2 * s
            for a in range(3):
                for column in range(3 * n):
                    product = frames[p, a] * half[p, column]
                    out[i, 3 * s + a, column] = product + frames[p + 1, a] * half[p + 1, column]


@kernel
def _iterate(
    W: Floats, c: Floats, b: Floats, Ax: Floats, factors: Floats, x: Floats, other: Floats
) -> None:
    """Overwrite x_{k−1} in `other` by the sum of J(x), x and itself with these three factors."""
    count, n = len(W), W.shape[1] // 3
    side = np.zeros(3 * n)
    for i in range(count):
        for s in range(n):
            row = s * count + i
            for a in range(3):
                side[3 * s + a] = b[row, a] + Ax[row, a] + c[row] * x[row, a]
        for s in range(n):
            row = s * count + i
            for a in range(3):
                jacobi = 0.0
                for column in range(3 * n):
                    jacobi += W[i, 3 * s + a, column] * side[column]
                kept = factors[1] * x[row, a] + factors[2] * other[row, a]
                other[row, a] = factors[0] * jacobi + kept


class StackedLaplacian:
    """A, with the diagonal c for which −A ≤ 2 c.

    Args:
        rows: The matrix of A. It gives zero if each of the n vectors is uniform.
        weights: Those for which A is self-adjoint.
        numbers: ``numbers[s, i]`` is the column of the vector s at the local vertex i.
        halo: Of width 3.
    """

    def __init__(
        self, rows: scipy.sparse.csr_array, weights: Floats, numbers: Ints, halo: Exchange
    ) -> None:
        entries, owned = rows.tocoo(), np.arange(len(weights))
        vectors, vertices = np.divmod(np.argsort(numbers.ravel()), numbers.shape[1])
        # A coupling of two different vectors can stiffen a wave with either of its signs.
        is_own = vectors[entries.row] == vectors[entries.col]
        sizes = np.where(is_own, np.maximum(entries.data, 0), abs(entries.data))
        sizes *= vertices[entries.row] != vertices[entries.col]
        self.c, self.weights = np.bincount(entries.row, sizes, len(owned)) * 1.0, weights
        # The format of the stencil needs an entry on the diagonal of each row, and ignores it.
        places = np.append(entries.row, owned), np.append(entries.col, owned)
        rows = scipy.sparse.csr_array((np.append(entries.data, owned * 0.0), places), rows.shape)
        arrays = *neighbours_in(rows), off_diagonal(rows)
        self.stencil = Stencil(*arrays, weights, halo, rows.shape[1])


class BlockJacobi:
    """The iteration for one D. `blocks` has D times the weights, and is positive definite."""

    def __init__(self, laplacian: StackedLaplacian, blocks: Floats) -> None:
        self._laplacian, self._blocks = laplacian, np.ascontiguousarray(blocks)
        self._W, self._m = np.empty_like(self._blocks), np.full((len(laplacian.c), 3), math.nan)
        self._x = [laplacian.stencil.new_buffer() for _ in range(2)]

    def conditions(self, m: Floats) -> Floats:
        """For each vertex, about 1 / ε in a wide body whose vertices are all like that one."""
        c, inverse = self._laplacian.c, np.empty_like(self._blocks)
        _invert(m, self._blocks, self._laplacian.weights, np.zeros_like(c), inverse)
        by_vertex = c.reshape(inverse.shape[1] // 3, len(inverse)).T.repeat(3, axis=1)
        return 1 + np.einsum("ipp,ip->i", inverse, by_vertex)

    def apply(self, m: Floats, least: float, degree: int, b: Floats) -> Floats:
        """x after `degree` steps, for ε = `least`. It is zero where m is zero."""
        laplacian, (x, other), product = self._laplacian, self._x, np.zeros(b.shape)
        if not np.array_equal(m, self._m):
            self._m[:] = m
            _invert(self._m, self._blocks, laplacian.weights, laplacian.c, self._W)
        x[:], other[:], b = 0, 0, np.ascontiguousarray(b)
        for step, factors in enumerate(chebyshev_factors(least, degree)):
            if step:
                laplacian.stencil.apply_to_buffer(x, product)
            _iterate(self._W, laplacian.c, b, product, np.array(factors), x, other)
            x, other = other, x
        return x[: len(b)].copy()
