"""The field of a density w(m, x) without derivatives, which needs no assembly.

The vertex quadrature makes its energy a sum over sites, E = Σ size · w(m_i, x). A site is an
unknown with the volume or the area around it, in which the parameters have one value. So the field
at an unknown is −Σ size · ∂w/∂m over its sites, divided by its moment.
"""

import numpy as np
import ufl

from ..numerics.linalg.stencil import multiply_rows
from ..numerics.pointwise import add_at_points
from ..support.types import Floats
from .contribution import Affine, Contribution, Role
from .integral import Integral
from .site_inputs import SiteInputs


class Pointwise(Contribution):
    """Calls the code that FFCx makes from the density and its derivatives, once for each site.

    That code reads one row of numbers: m, a second vector, and the parameters. The second vector is
    a change of m, or else the parameter that `second` names, which a subclass then gives.
    """

    integral: Integral

    def __init__(self, integral: Integral, second: str = "") -> None:
        super().__init__(magnet := integral.magnet, integral)
        density, self.second = integral.density, second
        self.varies_in_time = density.varies_in_time
        self.inputs = inputs = SiteInputs(integral, leading=6)
        m, v = ufl.variable(inputs.entries(np.arange(3))), inputs.entries(np.arange(3, 6))
        symbols = inputs.symbols | ({density.symbols[second]: v} if second else {})
        given = ufl.replace(density.expression, {density.m: m, **symbols})
        if given.ufl_shape:
            self.role = Role.TORQUE
        force = given if given.ufl_shape else -ufl.diff(given, m)
        slope = ufl.diff(force, m)
        self._expressions = {"energy": given, "field": force, "derivative": slope * v}
        if self.role is Role.TORQUE:
            self._expressions["transposed"] = slope.T * v
        self._compiled: dict[str, int] = {}
        self._energies = np.zeros((magnet.mesh.unknowns.owned, 1))

    def _add(self, what: str, m: Floats, t: float, v: Floats, out: Floats) -> None:
        inputs = self.inputs
        if what not in self._compiled:
            self._compiled[what] = inputs.compiled(self._expressions[what])
        inputs.set_time(t)
        out[:] = 0
        weights = inputs.sizes if what == "energy" else inputs.shares
        add_at_points(
            self._compiled[what], inputs.sites.unknowns, weights, *inputs.arrays, m, v, out
        )

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._add("field", m, t, m, out)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self._add("derivative", m, t, v, out)

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        self._add("transposed" if self.role is Role.TORQUE else "derivative", m, t, w, out)

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        self._add("energy", m, t, m, self._energies)
        return float(self._energies.sum())

    def signals(self, m: Floats, t: float) -> list[Floats]:
        return self.inputs.sampled.signals(t * self.magnet.time_unit)


class PointwiseMatrix(Affine):
    """One 3 × 3 matrix for each unknown, found from the fields of three uniform states."""

    def __init__(self, general: Pointwise) -> None:
        super().__init__(general.integral, general)
        m, column = self.magnet.zeros(), self.magnet.zeros()
        self.tensors: Floats = np.zeros((len(m), 3, 3))
        for axis in range(3):
            m[:] = np.eye(3)[axis]
            general.field(m, 0.0, column)
            self.tensors[:, :, axis] = column if self.offset is None else column - self.offset

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        multiply_rows(self.tensors, v, out, False)
