"""An approximate inverse of 1 − s A on the planes normal to a unit field m.

On such a plane, m × is a quarter turn, so it acts as the imaginary unit and s may be complex. Where
m is smooth, the turn commutes with A, and the spectrum is the segment from 1 to 1 + s λmax.
Chebyshev's iteration for that segment needs about √(|s| λmax) products and no reduction. A real
Krylov method sees the segment and its mirror image, and needs about |s| λmax products.
"""

import cmath
import math
from typing import Any

from ..arrays import Floats, Ints, inlined, kernel
from ..simd import aligned_zeros, first_three, load4, put, roll3
from ..vec3 import Vec, cross, dot, load, mix, store
from .exchange import Exchange
from .stencil import Stencil, row_lanes


@inlined
def tangent(m: Vec, x: Vec) -> Vec:
    return mix(1.0, x, -dot(m, x), m)


@inlined
def _turn(m: Any, x: Any) -> Any:
    """m × x, in lanes."""
    return roll3(m * roll3(x) - roll3(m) * x)


@kernel
def _start(m: Floats, b: Floats, factor: complex, work: Floats, step: Floats) -> None:
    for row in range(len(m)):
        own, given = load(m, row), load(b, row)
        residual = tangent(own, given)
        first = mix(factor.real, residual, factor.imag, cross(own, given))
        store(step, row, first)
        store(work, 3 * row, own)
        store(work, 3 * row + 1, residual)
        store(work, 3 * row + 2, mix(1.0, first, dot(own, given), own))


@kernel
def _iterate(
    offsets: Ints,
    columns: Ints,
    couplings: Floats,
    s: complex,
    keep: complex,
    gain: complex,
    step: Floats,
    following: Floats,
    work: Floats,
) -> None:
    # Two short chains of dependent operations overlap better than one long one.
    for row in range(len(offsets) - 1):
        put(following, 4 * row, row_lanes(offsets, columns, couplings, step, row, 4))
    for row in range(len(offsets) - 1):
        m, last = load4(work, 12 * row), load4(step, 4 * row)
        turned = _turn(m, load4(following, 4 * row))
        residual = load4(work, 12 * row + 4) - last + s.imag * turned - s.real * _turn(m, turned)
        new = (
            keep.real * last
            + gain.real * residual
            + _turn(m, keep.imag * last + gain.imag * residual)
        )
        put(work, 12 * row + 4, residual)
        put(work, 12 * row + 8, load4(work, 12 * row + 8) + new)
        put(following, 4 * row, new)


@kernel
def _finish(work: Floats, x: Floats) -> None:
    for row in range(len(x)):
        store(x, row, first_three(load4(work, 12 * row + 8)))


def degree_for(s: complex, largest: float, reduction: float) -> int:
    """The degree of the residual polynomial that reaches this reduction."""
    centre = 1 + 2 / (s * largest)
    rate = abs(math.log(abs(centre + cmath.sqrt(centre * centre - 1))))
    return max(1, math.ceil(math.log(2 / reduction) / max(rate, 1e-12)))


class TangentChebyshev:
    """Work space for the iteration. `largest` bounds the eigenvalues of −A; `halo` has width 4."""

    def __init__(self, stencil: Stencil, halo: Exchange, largest: float) -> None:
        self._rows = stencil.offsets, stencil.columns, stencil.couplings
        self._halo, self.largest = halo, largest
        self._steps = aligned_zeros(8 * len(stencil.buffer)).reshape(2, -1, 4)
        # m, the residual and the sum at each vertex
        self._work = aligned_zeros(12 * len(stencil.weights)).reshape(-1, 4)

    def apply(self, m: Floats, s: complex, degree: int, b: Floats, x: Floats) -> None:
        """Set x to the approximate solution. The part of b along m passes unchanged."""
        step, following = self._steps
        radius = s * self.largest / 2
        centre = 1 + radius
        rho = radius / centre
        _start(m, b, 1 / centre, self._work, step)
        for _ in range(degree - 1):
            self._halo.pull(step, step)
            previous, rho = rho, 1 / (2 * centre / radius - rho)
            _iterate(*self._rows, s, rho * previous, 2 * rho / radius, step, following, self._work)
            step, following = following, step
        _finish(self._work, x)
