"""The energy's second derivative H on the tangent planes of a state, and the motion about it.

A vector x has two numbers for each free unknown: the change of m along two directions e₁ and
e₂ = m × e₁, times the root of the unknown's moment. Then H is symmetric, the energy changes by
x · H x / 2, and its eigenvalues, the curvatures, are fields in units of Ms. Small motions obey
H x + (J + α) ẋ / γ = 0, where J is the quarter turn m ×.
"""

import functools
from typing import Any

import numpy as np

from ...model.constraints import along, normalised, tangential
from ...model.coupling import GradientCoupling
from ...numerics.arrays import kernel
from ...numerics.linalg.determinant import Product
from ...numerics.linalg.subspace import Vector, lowest_eigenpairs, products
from ...numerics.vec3 import dot, load, mix, store
from ...support.parallel import total
from ...support.types import Floats, Ints
from .landscape import RTOL, Landscape
from .local_part import LocalPart

# The numbers behind `Hessian.resolution` are rough choices. Larger ones would take a soft mode for
# a zero mode, and smaller ones would give a free skyrmion a frequency or call it unstable.
_UNRESOLVED = 2e-4  # the mesh's error, as a share of the exchange stiffness of a mode
# A curvature errs by this many Ms from the stray field's solves, and by this multiple of the torque
# because the state is not quite stationary.
_ROUND_OFF, _TORQUE_FACTOR = 100 * RTOL, 10
_RESIDUAL = 1e-3  # of an eigenvector; the error of its curvature is about the square


@kernel
def _to_field(free: Ints, first: Floats, second: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(free)):
        store(out, free[i], mix(x[2 * i], load(first, i), x[2 * i + 1], load(second, i)))


@kernel
def _from_field(free: Ints, first: Floats, second: Floats, v: Floats, out: Floats) -> None:
    for i in range(len(free)):
        out[2 * i] = dot(load(first, i), load(v, free[i]))
        out[2 * i + 1] = dot(load(second, i), load(v, free[i]))


class Hessian:
    """H at the state m. `first` may give e₁ at each unknown.

    Attributes:
        size, count: The length of a vector on this rank, and on all.
        gradient, torque: The energy's gradient as such a vector, and the largest |m × h|.
        field_along: m · h, for each entry of a vector.
        noise_level: The error of any curvature, in units of Ms.
    """

    dtype: type = float
    _wave_stiffness = 0.0  # the exchange stiffness (ℓ k)² of a Bloch wave, for the preconditioners

    def __init__(self, landscape: Landscape, m: Floats, first: Floats | None = None) -> None:
        self.landscape, self.m, self.comm = landscape, m, landscape.comm
        magnet = landscape.magnet
        self.free = free = np.flatnonzero(landscape.is_free)
        self.size, self.count = 2 * len(free), 2 * int(total(self.comm, len(free)))
        if first is None:  # take the axis that is furthest from m, and make it normal to m
            first = normalised(tangential(m, np.eye(3)[abs(m).argmin(axis=1)]))
        self.first, self._polynomial = first, landscape.preconditioner
        frames, roots = (first[free], np.cross(m, first)[free]), np.sqrt(magnet.moments[free, None])
        self._to_frame = (frames[0] / roots, frames[1] / roots)
        self._from_frame = (frames[0] * roots, frames[1] * roots)
        h = landscape.total_field(m)
        self.field_along = np.repeat(along(m, h)[free], 2)
        self._over_gamma = np.repeat(1 / magnet.gamma[free], 2)
        self._alpha = np.repeat(landscape.alpha[free], 2)
        self.gradient = -self.from_field(h)
        self.torque = magnet.largest_length(landscape.constraints.project(m, h))
        self.noise_level = _ROUND_OFF + _TORQUE_FACTOR * self.torque

    def to_field(self, x: Vector) -> Any:
        """The change of m that the vector x stands for, of shape (n, 3)."""
        if np.iscomplexobj(x):
            return self.to_field(x.real) + 1j * self.to_field(x.imag)
        _to_field(self.free, *self._to_frame, np.array(x), v := np.zeros_like(self.m))
        return v

    def from_field(self, v: Any) -> Vector:
        """The vector for a change of m. Its parts along m and at frozen unknowns are dropped."""
        if np.iscomplexobj(v):
            return self.from_field(v.real) + 1j * self.from_field(v.imag)
        _from_field(self.free, *self._from_frame, np.ascontiguousarray(v), x := np.empty(self.size))
        return x

    def _field_change(self, v: Any) -> Any:
        """The change of the effective field when m changes by v, to first order."""
        landscape = self.landscape
        landscape.model.derivative(self.m, landscape.t, v, change := np.empty_like(v), RTOL)
        return change

    def field_change(self, v: Any) -> Any:
        """The same for a real or a complex v."""
        parts = [self._field_change(np.ascontiguousarray(part)) for part in self.split(v)]
        return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]

    def times(self, x: Vector) -> Vector:
        """H x. The term (m · h) x comes from the curvature of the unit sphere."""
        return self.field_along * x - self.from_field(self._field_change(self.to_field(x)))

    def shifted(self, shift: float) -> Product:
        """The function that multiplies by H + shift."""
        return lambda x: self.times(x) + shift * x

    def deflated(self, curvatures: Floats, modes: Vector, level: float) -> Product:
        """The function that multiplies by H, with these eigenvalues of it replaced by `level`."""
        return lambda x: self.times(x) + ((level - curvatures) * self.dot(modes, x)) @ modes

    def dot(self, a: Vector, b: Vector) -> Any:
        """The scalar products over all ranks, of a vector or rows with a vector or rows."""
        return products(self.comm, a, b)

    def split(self, x: Vector) -> list[Vector]:
        """The real and imaginary parts of x if H is real and x is not, and otherwise just x."""
        return [x.real, x.imag] if self.dtype is float and np.iscomplexobj(x) else [x]

    def largest_angle(self, x: Vector) -> float:
        """The largest angle in radians by which the vector x turns m."""
        return self.landscape.magnet.largest_length(self.to_field(x))

    def smooth(self, x: Vector) -> Vector:
        """Apply the polynomial preconditioner, which damps short waves and needs no set-up."""
        if np.iscomplexobj(x):
            return self.smooth(x.real) + 1j * self.smooth(x.imag)
        return self.from_field(self._polynomial.apply(self.m, self.to_field(x)))

    @functools.cached_property
    def preconditioner(self) -> Product:
        """The best preconditioner for many solves: sparse factors if they pay, or else `smooth`."""
        unknowns = self.landscape.magnet.unknowns
        if not (unknowns.worth_factorising and unknowns.factor_size.fits(2)):
            return self.smooth
        return LocalPart(self.landscape, self.m, self.first, self._wave_stiffness).solve

    def gyroscopic(self, x: Vector) -> Vector:
        """J x / γ, for a vector or for rows."""
        result = np.empty_like(x)
        result[..., ::2], result[..., 1::2] = -x[..., 1::2], x[..., ::2]
        return result * self._over_gamma

    def damping(self, x: Vector) -> Vector:
        """α x / γ."""
        return self._alpha * self._over_gamma * x

    def random(self, seed: int) -> Vector:
        """A random vector that is mostly of long waves, but has some of every mode."""
        landscape = self.landscape
        noise = landscape.smooth_noise(seed) + landscape.white_noise(seed)
        return self.smooth(self.from_field(noise).astype(self.dtype))

    def lowest(self, count: int, start: Any = (), rtol: float = _RESIDUAL) -> tuple[Floats, Vector]:
        """The lowest curvatures, and their eigenvectors as rows. `start` may have guesses."""
        start = [*start, *map(self.random, range(count + 1))]
        return lowest_eigenpairs(self, start, min(count, self.count), rtol)

    def resolution(self, x: Vector) -> float:
        """The least curvature along x that can be told from zero on this mesh.

        Moving a skyrmion costs exchange energy on one side, and gains as much on the other. The
        mesh's error in that balance is a small share of the exchange stiffness of x alone.
        """
        model, magnet, stiffness = self.landscape.model, self.landscape.magnet, 0.0
        between = [each for each in model.implicit.others if isinstance(each, GradientCoupling)]
        for part in (x.real, x.imag) if np.iscomplexobj(x) else (x,):
            magnet.exchange.apply(v := self.to_field(part), exchange_field := np.empty_like(v))
            model.add_fields([*between], v, self.landscape.t, exchange_field)
            stiffness -= magnet.inner(v, exchange_field) * magnet.total_moment
        return self.noise_level + _UNRESOLVED * stiffness / self.dot(x, x).real
