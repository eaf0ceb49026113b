"""The gradient of a mode's frequency.

A mode's change v of m makes the quotient ω = Q / N stationary. Here Q = conj(v) · H v is the
curvature along it, and N = Σ s_i · i conj(v_i) · (m_i × v_i), with the spins s = moments / γ. So
the change of v itself does not count, and if v is scaled to Q = 1,

    dω = ω dQ − ω² dN.

`equilibrium.py` gives dQ, which includes the change of the minimum. N stays the same when v turns
with m, so it changes only through s.

Two modes of one frequency have no gradient. A variable mixes them, and their frequencies then part
in proportion to the size of its change, whatever its sign.
"""

from typing import Any

import numpy as np

from ...model.constraints import along
from ...model.sensitivity.sensitivity import Sensitivity
from ...numerics.linalg.subspace import Vector
from ...support.errors import InputError
from ...support.types import Floats
from ..curvature.hessian import Hessian
from . import equilibrium
from .eigenvector import refined_mode

# Two frequencies that are closer than this share count as one. It is ten times their error.
_DEGENERATE = 1e-4


class FrequencyGradient:
    """For the modes of a Hessian, and the variables `by`. A subclass serves Bloch waves."""

    def __init__(self, hessian: Hessian, by: Any) -> None:
        self._hessian = self._periodic = hessian
        self._sensitivity = Sensitivity(hessian.landscape.model, by)

    def _add_curvature(self, v: Any) -> Floats:
        """Add the derivative of conj(v) · H v at a fixed m. Return its derivative by m."""
        equilibrium.add_curvature(self._sensitivity, self._hessian, v, v)
        return equilibrium.curvature_slope(self._hessian, v, v)

    def _result(self) -> Any:
        return self._sensitivity.result()

    def of(self, vectors: Vector, index: int, gap: float, frequency: float) -> Any:
        """The derivatives in Hz, for one of the modes whose `vectors` are given.

        `gap` is the distance to the nearest other frequency, as a share of its own `frequency`.
        """
        if not frequency:
            raise InputError(
                "A zero mode's frequency has no gradient: it stays 0, or grows as the root of what "
                "breaks the symmetry. Take a mode whose frequency is not 0."
            )
        if gap < _DEGENERATE:
            raise InputError(
                f"The frequency of this mode has no gradient, since it is degenerate: another mode "
                f"has the same frequency, to within {_DEGENERATE:g}. Part the two, as by a weak "
                "field or a less symmetric shape."
            )
        hessian = self._hessian
        omega, x = refined_mode(hessian, vectors, index, gap)
        v = hessian.to_field(x) * np.sqrt(frequency)  # then Q is the frequency
        slope = self._add_curvature(v)
        gyration = (1j * along(v.conj(), np.cross(hessian.m, v))).real[:, 0]
        self._sensitivity.add_spins(-omega * gyration)
        equilibrium.add_shift(self._sensitivity, self._periodic, slope, "This mode's frequency")
        return self._result()
