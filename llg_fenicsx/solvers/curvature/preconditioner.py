"""A preconditioner for the energy's second derivative: P ≈ σ (σ − A)⁻¹ on the tangent planes.

A is the exchange operator, and the number σ stands for the stiffness of all other terms. A wave of
wave number k has the curvature σ + (ℓ k)², with ℓ the exchange length, and P divides by that. So
short and long waves converge alike, however fine the mesh is. A Chebyshev polynomial in A takes
the place of the inverse, so applying P needs no solve and no MPI reduction.

With sublattices it is σ (σ + C − A)⁻¹. The matrix C at each vertex has their coupling, which makes
canting stiff. See `minima/coupled_stiffness.py`.
"""

import numpy as np

from ...model.cache import FieldCache
from ...model.constraints import along
from ...model.model import Model
from ...numerics.linalg.chebyshev import TangentChebyshev, degree_for
from ...support.types import Floats
from ..minima.coupled_stiffness import CoupledPolynomial, VertexBlocks, stacked_laplacian

# These are rough choices. They change the cost of a solve, and not its result.
# The stray field stiffens a wave by between 0 and 1 Ms. This typical value is also the least σ.
_STRAY_STIFFNESS = 0.25
# The polynomial's relative error. A smaller one saves iterations, but needs a higher degree.
_POLYNOMIAL_ERROR = 0.3
_LEAST_EIGENVALUE = 1e-9  # keeps the polynomial's interval from being empty if there is no exchange


def _sigma(field: FieldCache, h: Floats) -> float:
    """σ for the field h, whose part along m adds m · h to the curvatures.

    Sublattices turn together, so it is their mean that counts.
    """
    magnet, parallel = field.magnet, along(field.m, h)[:, 0]
    shares = magnet.split(magnet.moments) / magnet.net.moments
    parallel = (shares * magnet.split(parallel)).sum(axis=0)
    stray = _STRAY_STIFFNESS if field.model.long_range else 0.0
    return max(stray + float(magnet.net.mean(np.maximum(parallel, 0))), _STRAY_STIFFNESS)


class ExchangePreconditioner:
    """Call `fit` before `apply`. `highest_degree` bounds the products with A in one `apply`."""

    def __init__(self, model: Model, highest_degree: int) -> None:
        self._constraints, self._highest_degree = model.constraints, highest_degree
        implicit, halo = model.implicit, model.magnet.unknowns.halo(4)
        self._largest = max(implicit.largest_eigenvalue, _LEAST_EIGENVALUE)
        self._largest += implicit.largest_nodal_stiffness
        self._chebyshev = TangentChebyshev(implicit.stencil, halo, self._largest)
        self._chebyshev.shifts[:] = implicit.nodal_stiffness[:, None]

    def fit(self, field: FieldCache, t: float, rtol: float) -> None:
        """Take σ from the present state."""
        self.set_sigma(_sigma(field, field.lower_order_now(t, rtol) + field.applied(t)))

    def set_sigma(self, sigma: float) -> None:
        """Set σ, in units of Ms, and choose the polynomial's degree for it."""
        self.sigma, self._s = sigma, complex(1 / sigma)
        degree = degree_for(self._s, self._largest, _POLYNOMIAL_ERROR)
        self._degree = min(degree, self._highest_degree) | 1  # an odd degree keeps P positive

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        free_m, result = self._constraints.where_free(m), np.empty_like(gradient)
        self._chebyshev.apply(free_m, self._s, self._degree, gradient, result)
        return result


class CoupledPreconditioner:
    """The same for a magnet with sublattices."""

    def __init__(self, model: Model, highest_degree: int) -> None:
        self._model, self._highest_degree = model, highest_degree
        self._laplacian = stacked_laplacian(model)

    def fit(self, field: FieldCache, t: float, rtol: float) -> None:
        """Take σ and C from the present state."""
        self._m, self._blocks = (
            field.m.copy(),
            VertexBlocks(self._model, t, 0.0, field.magnet.zeros()),
        )
        self.set_sigma(_sigma(field, field.lower_order_now(t, rtol) + field.applied(t)))

    def set_sigma(self, sigma: float) -> None:
        """Set σ, in units of Ms, and choose the polynomial's degree for it."""
        self.sigma = sigma
        self._polynomial = CoupledPolynomial(
            self._laplacian, self._blocks, self._m, sigma, self._highest_degree
        )

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        """P times a gradient, on the tangent planes of m."""
        return self.sigma * self._polynomial.apply(m, gradient)


def preconditioner_of(
    model: Model, highest_degree: int
) -> ExchangePreconditioner | CoupledPreconditioner:
    """The one that suits the model's magnet."""
    kind = CoupledPreconditioner if len(model.magnet.sublattices) > 1 else ExchangePreconditioner
    return kind(model, highest_degree)
