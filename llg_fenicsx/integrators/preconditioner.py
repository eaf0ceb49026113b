"""The preconditioner of the nodal predictor, chosen for each step."""

from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Floats, kernel
from ..field import EffectiveField
from ..linalg.chebyshev import TangentChebyshev, degree_for, times
from ..linalg.substructuring import Substructuring
from ..parallel import largest
from ..vec3 import dot, load

_REDUCTION = 0.03  # by one application of the polynomial
_HIGHEST_DEGREE = 24  # beyond which a factorisation is cheaper
_ROUGH = 1.0


@kernel
def _roughness(m: Floats, exchange: Floats) -> float:
    """About Σ_j a_ij (1 − cos of the angle to j) / 2: how far m × fails to commute with A."""
    worst = 0.0
    for i in range(len(m)):
        worst = max(worst, abs(dot(load(m, i), load(exchange, i))) / 2)
    return worst


class TangentPreconditioner:
    """Approximates (I − τ G(m) A)⁻¹ by (1 − s A)⁻¹, with s = τ γ (α − i) / (1 + α²) and i = m ×.

    That holds where m is smooth. A polynomial inverts it on an ordinary mesh, and a factorisation
    on a stiff one. On a rough state, GMRES is left to itself.
    """

    def __init__(self, field: EffectiveField) -> None:
        self._magnet, self._stencil = magnet, _ = field.magnet, field.stencil
        mobility = magnet.gamma / (1 + magnet.alpha**2)
        self._mobility = complex(magnet.mean(mobility * magnet.alpha), -magnet.mean(mobility))
        self._chebyshev = TangentChebyshev(field.stencil, field.stiffness)
        self._factors: tuple[complex, Substructuring] | None = None
        self._m, self._s, self._degree = field.m, 0j, 0

    def update(self, m: Floats, exchange: Floats, tau: float) -> None:
        self._m, self._s = m, tau * self._mobility
        self._degree = degree_for(self._s, self._chebyshev.largest, _REDUCTION)
        if abs(self._s) * largest(self._magnet.comm, _roughness(m, exchange)) > _ROUGH:
            self._degree = 0

    def apply(self, _: Any, x: Any, y: Any) -> None:
        b, out = x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3)
        if self._degree <= 1:
            out[:] = b
        else:
            self._chebyshev.apply(self._m, self._s, min(self._degree, 200), b, out)
