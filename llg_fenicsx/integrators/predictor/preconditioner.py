"""The preconditioner of the predictor's matrix I − τ G(m) A, for a ferromagnet.

On the planes normal to m, the product m × is a quarter turn, and so acts like the imaginary unit i.
Where m is smooth, the matrix is therefore close to 1 − s A, with s = τ γ (α − i) / (1 + α²). On an
ordinary mesh a Chebyshev polynomial inverts that. A mesh with slivers would need too high a degree,
and gets a complex factorisation instead.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ...model.model import Model
from ...numerics.arrays import kernel
from ...numerics.linalg import petsc
from ...numerics.linalg.chebyshev import TangentChebyshev, degree_for, tangent
from ...numerics.linalg.substructuring import Substructuring
from ...numerics.vec3 import add, cross, dot, load, mix, norm, scale, store
from ...support.parallel import largest
from ...support.types import Floats

HIGHEST_DEGREE = 24  # a solve with the factors costs about as much as this many products
_MOST_PRODUCTS = 200  # in one application, on a mesh that is too large to factorise
# Where |s| times the roughness is above 1, the neglected terms exceed the identity. The polynomial
# then does harm, and GMRES runs without it.
_TOO_ROUGH = 1.0
_REUSE = 1.4  # factors serve for a step this many times longer or shorter than their own
_PENALTY = 1e3  # times the largest eigenvalue, on the diagonal of a frozen unknown
_SHIFT_MARGIN = 1.1  # for the growth of the largest m · h from one step to the next
_LEAST_EIGENVALUE = 1e-9  # stands in for 0 in a magnet without exchange


@kernel
def roughness(m: Floats, exchange: Floats) -> float:
    """About Σ_j a_ij (1 − cos of the angle to j) / 2: how far m × fails to commute with A."""
    worst = 0.0
    for i in range(len(m)):
        worst = max(worst, abs(dot(load(m, i), load(exchange, i))) / 2)
    return worst


@kernel
def _directions(
    m: Floats, h: Floats, fixed: Floats, most: float, least: Floats, units: Floats, shifts: Floats
) -> tuple[float, float]:
    """Fill `units` with m/|m| and `shifts` with the preconditioner's diagonal.

    A field along m, as of a strong anisotropy, adds m · h to that diagonal. Return the largest
    m · h, and half the largest −m · h, which is large where m varies from vertex to vertex.
    """
    stiffest = roughest = 0.0
    for i in range(len(m)):
        unit = scale(1 / norm(load(m, i)), load(m, i))
        store(units, i, unit)
        along = dot(unit, add(load(h, i), load(fixed, i)))
        stiffest, roughest = max(stiffest, along), max(roughest, -along / 2)
        shifts[i, 0] = shifts[i, 1] = shifts[i, 2] = least[i] + min(max(along, 0.0), most)
    return stiffest, roughest


@kernel
def _split(m: Floats, b: Floats, weights: Floats, rhs: Any) -> None:
    """The right side for the factors: the part of b normal to m, times the moments."""
    for i in range(len(m)):
        part = tangent(load(m, i), load(b, i))
        for axis in range(3):
            rhs[i, axis] = weights[i] * part[axis]


@kernel
def _join(m: Floats, b: Floats, solution: Any, out: Floats) -> None:
    """Turn the complex solution into a real vector, and add the part of b along m."""
    for i in range(len(m)):
        own, (x, y, z) = load(m, i), load(solution, i)
        turned = add(tangent(own, (x.real, y.real, z.real)), cross(own, (x.imag, y.imag, z.imag)))
        store(out, i, mix(1.0, turned, dot(own, load(b, i)), own))


class _Factorised:
    """(1 − s A)⁻¹ on each Cartesian component, whose imaginary part is then turned by m ×."""

    def __init__(self, model: Model, s: complex, shifts: Floats) -> None:
        self.s, self._weights = s, model.implicit.stencil.weights
        vertices, exchange = model.magnet.unknowns, model.implicit.stencil.scalar_rows()
        rows = scipy.sparse.diags_array(self._weights) @ (
            scipy.sparse.diags_array(1 + s * shifts, shape=exchange.shape) - s * exchange
        )
        self._factors = Substructuring(
            vertices.comm, rows.tocsr(), vertices.indices, vertices.shared
        )
        self._values = np.zeros((vertices.owned, 4), dtype=complex)

    def apply(self, m: Floats, b: Floats, out: Floats) -> None:
        _split(m, b, self._weights, self._values)
        self._factors.solve(self._values, self._values)
        _join(m, b, self._values, out)


class TangentPreconditioner:
    """Applies (1 − s A)⁻¹. Its methods are those of `Preconditioner`."""

    def __init__(self, model: Model, reduction: float) -> None:
        self._reduction = reduction
        self._magnet = magnet = model.magnet
        self._mobility: complex | None = None
        # Flexible GMRES mends any rounding here, which a solver of the user's choice may not.
        precision = np.float64 if petsc.has_options("llg_predictor_") else np.float32
        largest_eigenvalue = max(model.implicit.largest_eigenvalue, _LEAST_EIGENVALUE)
        self.chebyshev = TangentChebyshev(
            model.implicit.stencil, magnet.unknowns.halo(4), largest_eigenvalue, precision
        )
        self._model = model
        self.chebyshev.shifts[:] = model.implicit.nodal_stiffness[:, None]
        self._factorised: _Factorised | None = None
        self._m, self._s, self._degree = model.magnet.zeros(), 0j, 0
        self._units = magnet.zeros()

    @property
    def largest_eigenvalue(self) -> float:
        return self.chebyshev.largest

    def mobility(self) -> complex:
        """The mean of γ (α − i) / (1 + α²)."""
        magnet = self._magnet
        if self._mobility is None or magnet.damping.varies_in_time:
            mobility = magnet.gamma / (1 + magnet.alpha**2)
            self._mobility = complex(magnet.mean(mobility * magnet.alpha), -magnet.mean(mobility))
        return self._mobility

    def products(self, tau: float) -> int:
        largest_eigenvalue = max(self._model.implicit.stiffness, _LEAST_EIGENVALUE)
        degree = degree_for(tau * self.mobility(), largest_eigenvalue, self._reduction)
        is_factorised = degree > HIGHEST_DEGREE and self._magnet.unknowns.worth_factorising
        return min(degree, HIGHEST_DEGREE if is_factorised else _MOST_PRODUCTS)

    def error_bound_factor(self, tau: float) -> float:
        return math.hypot(1, tau * self._model.implicit.largest_nodal_stiffness)

    def update(self, m: Floats, h: Floats, t: float, tau: float) -> None:
        self._set_step(m, tau, largest(self._magnet.comm, roughness(m, h)))

    def update_for_all_terms(
        self, m: Floats, fields: tuple[Floats, Floats], t: float, tau: float, last: Any
    ) -> tuple[float, float]:
        """The two numbers are those of `_directions`."""
        stiffest, roughest = last
        most, least = _SHIFT_MARGIN * stiffest, self._model.implicit.nodal_stiffness
        own = _directions(m, *fields, most, least, self._units, self.chebyshev.shifts)
        self._set_step(self._units, tau, roughest, most)
        return own

    def _set_step(self, m: Floats, tau: float, rough: float, largest_shift: float = 0.0) -> None:
        magnet, self._m, self._s = (
            self._magnet,
            self._model.constraints.where_free(m),
            tau * self.mobility(),
        )
        largest_shift += self._model.implicit.largest_nodal_stiffness
        self.chebyshev.largest = max(
            self._model.implicit.largest_eigenvalue + largest_shift, _LEAST_EIGENVALUE
        )
        self._degree = degree_for(self._s, self.chebyshev.largest, self._reduction)
        if abs(self._s) * rough > _TOO_ROUGH:
            self._degree = 0
        elif self._degree > HIGHEST_DEGREE and magnet.unknowns.worth_factorising:
            ratio = abs(self._s / self._factorised.s) if self._factorised else 0.0
            if not 1 / _REUSE < ratio < _REUSE:
                shifts = self.chebyshev.shifts[:, 0].astype(float)
                shifts += _PENALTY * self.chebyshev.largest * ~self._model.constraints.is_free
                self._factorised = _Factorised(self._model, self._s, shifts)

    def solve(self, b: Floats, out: Floats) -> None:
        if self._degree <= 1:
            out[:] = b
        elif self._degree > HIGHEST_DEGREE and self._factorised:
            self._factorised.apply(self._m, b, out)
            out[:] = self._model.constraints.where_free(out)
        else:
            self.chebyshev.apply(self._m, self._s, min(self._degree, _MOST_PRODUCTS), b, out)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self.solve(x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3))
