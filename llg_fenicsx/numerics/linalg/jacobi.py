"""An approximate inverse of D − A on the tangent planes of a unit field m, by a polynomial.

A is a sparse operator like the Laplacian, (A x)_i = Σ_j a_ij (x_j − x_i), and D has a positive
3 × 3 matrix at each unknown. Jacobi's iteration for (D − A) x = b is

    x ← J(x) = W (b + A x + c x),   with c_i = Σ_j max(a_ij, 0),

where W_i is the inverse of D_i + c_i on the tangent plane. It treats each unknown on the scale of
its own cells, so a few small cells do not slow it down elsewhere. By Gershgorin's theorem the
eigenvalues of W (D − A) lie below 2. Chebyshev's acceleration for the interval from ε to 2, with
the centre θ and the half length δ, starts from x₀ = 0, x₁ = W b / θ and ω = 2, and repeats

    ω ← 1 / (1 − ω δ² / 4θ²),   x_{k+1} = x_{k−1} + ω (x_k + (J(x_k) − x_k) / θ − x_{k−1}).

The result is a symmetric and positive operator on b, even if some eigenvalues lie below ε. It needs
no MPI reduction, and is computed in single precision.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...support.types import Floats, Vec
from ..arrays import inlined, kernel
from ..simd import load16, put, roll3
from ..vec3 import dot, load, scale, store
from .exchange import Exchange
from .slices import padded_rows, rows_in_slices
from .stencil import Stencil, slice_products

# Gershgorin's bound, with a margin. At the bound itself the polynomial could be close to zero.
_LARGEST = 2.02
_CHUNK = 256  # rows whose products with A are taken at a time, and stay in the cache
_PER_SLICE = 12  # rows of `work` for four unknowns: four each of W's diagonal, its rest, and b


@inlined
def _inverse(m: Vec, blocks: Floats, row: int, shift: float) -> tuple[Vec, Vec]:
    """The inverse of T = D + shift on the plane normal to m, as (xx, yy, zz) and (xy, yz, zx).

    With the matrix M of m ×, it is 2 M T Mᵀ / trace(M T Mᵀ T). It is zero where m is zero.
    """
    (u, v, w), xy, yz, zx = m, blocks[row, 3], blocks[row, 4], blocks[row, 5]
    xx, yy, zz = blocks[row, 0] + shift, blocks[row, 1] + shift, blocks[row, 2] + shift
    uu, vv, ww, uv, vw, wu = u * u, v * v, w * w, u * v, v * w, w * u
    on = (
        ww * yy + vv * zz - 2 * vw * yz,
        uu * zz + ww * xx - 2 * wu * zx,
        vv * xx + uu * yy - 2 * uv * xy,
    )
    off = (
        vw * zx + wu * yz - ww * xy - uv * zz,
        wu * xy + uv * zx - uu * yz - vw * xx,
        uv * yz + vw * xy - vv * zx - wu * yy,
    )
    trace = dot(on, (xx, yy, zz)) + 2 * dot(off, (xy, yz, zx))
    factor = 2 / trace if trace > 0 else 0.0
    return scale(factor, on), scale(factor, off)


@kernel
def _conditions(m: Floats, blocks: Floats, diagonal: Floats, out: Floats) -> None:
    """(d + c) / d, where 1 / d is the trace of the inverse of D on the tangent plane."""
    for row in range(len(m)):
        xx, yy, zz = _inverse(load(m, row), blocks, row, 0.0)[0]
        out[row] = 1 + diagonal[row] * (xx + yy + zz)


@kernel
def _start(
    m: Floats, blocks: Floats, diagonal: Floats, b: Floats, factor: float, work: Floats, x: Floats
) -> None:
    """Put W and b into `work`, and set x to `factor` W b."""
    for row in range(len(m)):
        (xx, yy, zz), (xy, yz, zx) = _inverse(load(m, row), blocks, row, diagonal[row])
        given, at = load(b, row), _PER_SLICE * (row // 4) + row % 4
        store(work, at, (xx, yy, zz))
        store(work, at + 4, (xy, yz, zx))
        store(work, at + 8, given)
        first = dot((xx, xy, zx), given), dot((xy, yy, yz), given), dot((zx, yz, zz), given)
        store(x, row, scale(factor, first))


@kernel
def _iterate(arrays: tuple[Any, ...], factors: Floats, x: Floats, other: Floats) -> None:
    """Overwrite x_{k−1} in `other` by the sum of J(x), x and itself with these three factors."""
    offsets, columns, couplings, diagonal, work, sums = arrays
    of_jacobi, of_x, of_other = factors[0], factors[1], factors[2]
    slices, chunk = len(offsets) - 1, len(sums) // 4
    for first in range(0, slices, chunk):
        count = min(chunk, slices - first)
        for index in range(count):
            s0, s1, s2, s3 = slice_products(offsets, columns, couplings, x, first + index, 4)
            put(sums, 16 * index, s0)
            put(sums, 16 * index + 4, s1)
            put(sums, 16 * index + 8, s2)
            put(sums, 16 * index + 12, s3)
        for index in range(count):
            at = 16 * (first + index)
            own = load16(x, at)
            side = load16(sums, 16 * index) + load16(diagonal, at) * own + load16(work, 3 * at + 32)
            on, off = load16(work, 3 * at), load16(work, 3 * at + 16)
            jacobi = on * side + off * roll3(side) + roll3(roll3(off * side))
            put(other, at, of_jacobi * jacobi + of_x * own + of_other * load16(other, at))


@kernel
def _finish(x: Floats, out: Floats) -> None:
    for row in range(len(out)):
        store(out, row, load(x, row))


def chebyshev_factors(least: float, degree: int) -> Iterator[tuple[float, float, float]]:
    """For each step, the factors of J(x_k), x_k and x_{k−1} in x_{k+1}. ε is `least`."""
    centre, radius, omega = (_LARGEST + least) / 2, (_LARGEST - least) / 2, 2.0
    yield 1 / centre, 0.0, 0.0
    for _ in range(degree - 1):
        omega = 1 / (1 - omega * (radius / centre) ** 2 / 4)
        yield omega / centre, omega - omega / centre, 1 - omega


class TangentJacobi:
    """Work space for the iteration. `halo` has width 4.

    Attributes:
        blocks: D, as rows of xx, yy, zz, xy, yz and zx. The caller fills it.
    """

    def __init__(self, stencil: Stencil, halo: Exchange) -> None:
        owned, slices = len(stencil.weights), len(stencil.offsets) - 1
        positive = np.maximum(stencil.couplings, 0)
        self._c = np.bincount(rows_in_slices(stencil.offsets), positive, owned)[:owned]
        self.blocks, self._halo = np.zeros((owned, 6)), halo
        self._c_in_lanes = padded_rows(owned, 4, np.float32)
        self._c_in_lanes[:] = self._c[:, None]
        self._work = padded_rows(_PER_SLICE * slices, 4, np.float32)
        self._x = [padded_rows(len(stencil.buffer), 4, np.float32) for _ in range(2)]
        rows = stencil.offsets, stencil.columns, stencil.couplings.astype(np.float32)
        self._arrays = *rows, self._c_in_lanes, self._work, padded_rows(_CHUNK, 4, np.float32)

    def conditions(self, m: Floats) -> Floats:
        """For each unknown, about 1 / ε in a wide body whose unknowns are all like that one."""
        _conditions(m, self.blocks, self._c, conditions := np.empty(len(m)))
        return conditions

    def apply(self, m: Floats, least: float, degree: int, b: Floats) -> Floats:
        """x after `degree` steps, for ε = `least`. It is zero where m is zero."""
        (x, other), steps = self._x, chebyshev_factors(least, degree)
        _start(m, self.blocks, self._c, b, next(steps)[0], self._work, x)
        other[:] = 0
        for factors in steps:
            self._halo.pull(x, x)
            _iterate(self._arrays, np.array(factors, np.float32), x, other)
            x, other = other, x
        _finish(x, result := np.empty_like(b))
        return result
