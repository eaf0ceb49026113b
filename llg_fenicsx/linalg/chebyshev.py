"""An approximate inverse of 1 − s A on the planes normal to a unit field m.

On such a plane, m × is a quarter turn, so it acts as the imaginary unit and s may be complex. Where
m is smooth, the turn commutes with A, and the spectrum is the segment from 1 to 1 + s λmax.
Chebyshev's iteration for that segment needs about √(|s| λmax) products and no reduction. A real
Krylov method sees the segment and its mirror image, and needs about |s| λmax products.
"""

import cmath
import math

import numpy as np

from ..arrays import Floats, Ints, kernel
from ..vec3 import Vec, add, cross, dot, load, mix, store, sub
from .stencil import Stencil, row_product


@kernel
def times(factor: complex, m: Vec, x: Vec) -> Vec:
    """A complex multiple of the part of x that is normal to m."""
    return mix(factor.real, mix(1.0, x, -dot(m, x), m), factor.imag, cross(m, x))


@kernel
def _start(
    m: Floats, b: Floats, factor: complex, residual: Floats, step: Floats, x: Floats
) -> None:
    for row in range(len(m)):
        own, given = load(m, row), load(b, row)
        tangent, first = times(1 + 0j, own, given), times(factor, own, given)
        store(residual, row, tangent)
        store(step, row, first)
        store(x, row, add(first, sub(given, tangent)))


@kernel
def _iterate(
    offsets: Ints,
    columns: Ints,
    couplings: Floats,
    m: Floats,
    s: complex,
    keep: complex,
    gain: complex,
    step: Floats,
    following: Floats,
    residual: Floats,
    x: Floats,
) -> None:
    for row in range(len(m)):
        own, last = load(m, row), load(step, row)
        image = sub(last, times(s, own, row_product(offsets, columns, couplings, step, row)))
        left = sub(load(residual, row), image)
        turned = cross(own, mix(keep.imag, last, gain.imag, left))
        new = add(mix(keep.real, last, gain.real, left), turned)
        store(residual, row, left)
        store(following, row, new)
        store(x, row, add(load(x, row), new))


def degree_for(s: complex, largest: float, reduction: float) -> int:
    """The degree of the residual polynomial that reaches this reduction."""
    centre = 1 + 2 / (s * largest)
    rate = abs(math.log(abs(centre + cmath.sqrt(centre * centre - 1))))
    return max(1, math.ceil(math.log(2 / reduction) / max(rate, 1e-12)))


class TangentChebyshev:
    """Work space for the iteration. `largest` bounds the eigenvalues of −A."""

    def __init__(self, stencil: Stencil, largest: float) -> None:
        self._stencil, self.largest = stencil, largest
        self._steps = np.zeros_like(stencil.buffer), np.zeros_like(stencil.buffer)
        self._residual = np.zeros((len(stencil.weights), 3))

    def apply(self, m: Floats, s: complex, degree: int, b: Floats, x: Floats) -> None:
        """Set x to the approximate solution. The part of b along m passes unchanged."""
        stencil, (step, following) = self._stencil, self._steps
        radius = s * self.largest / 2
        centre = 1 + radius
        rho = radius / centre
        _start(m, b, 1 / centre, self._residual, step, x)
        for _ in range(degree - 1):
            stencil.halo.pull(step, step)
            previous, rho = rho, 1 / (2 * centre / radius - rho)
            rows = stencil.offsets, stencil.columns, stencil.couplings
            factors = s, rho * previous, 2 * rho / radius
            _iterate(*rows, m, *factors, step, following, self._residual, x)
            step, following = following, step
