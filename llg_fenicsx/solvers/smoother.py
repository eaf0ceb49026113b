"""The preconditioner for the energy's Hessian on the tangent planes."""

import numpy as np

from ..numerics.linalg.chebyshev import TangentChebyshev, degree_for
from ..support.types import Floats
from ..terms.field import EffectiveField

_SOFT = 0.25  # the stiffness that the stray field gives a typical wave, in units of Ms
_HIGHEST_DEGREE = 60


class Smoother:
    """A polynomial for σ (σ − A)⁻¹, with A exchange and σ the mean stiffness of all the rest."""

    def __init__(self, field: EffectiveField, reduction: float = 0.3) -> None:
        self._field, self._reduction = field, reduction
        halo, self._largest = field.magnet.unknowns.halo(4), max(field.stiffness, 1e-9)
        self._largest += field.local_stiffness[1]
        self._chebyshev = TangentChebyshev(field.stencil, halo, self._largest)
        self._chebyshev.shifts[:] = field.local_stiffness[0][:, None]

    def fit(self, t: float, rtol: float) -> None:
        """Take σ from the present state, where a field along m makes it stiff."""
        field = self._field
        along = (field.m * (field.lower_order_now(t, rtol) + field.applied(t))).sum(axis=1)
        sigma = _SOFT * bool(field.costly) + float(field.magnet.mean(np.maximum(along, 0)))
        self._s = complex(1 / max(sigma, _SOFT))
        # An odd degree keeps the polynomial positive.
        self._degree = min(degree_for(self._s, self._largest, self._reduction), _HIGHEST_DEGREE) | 1

    def apply(self, m: Floats, gradient: Floats) -> Floats:
        smoothed = np.empty_like(gradient)
        self._chebyshev.apply(self._field.where_free(m), self._s, self._degree, gradient, smoothed)
        return smoothed
