"""The field of a density w(m, x) without derivatives, which needs no assembly.

The vertex quadrature makes its energy a sum over sites, E = Σ size · w(m_i, x). A site is an
unknown with the volume or the area around it, in which the parameters have one value. So the field
at an unknown is −Σ size · ∂w/∂m over its sites, divided by its moment.
"""

import functools
import math
import operator
from typing import Any

import numpy as np
import ufl

from ..magnet.site_values import SiteValues
from ..magnet.sites import sites_in, surface_sites
from ..numerics.forms import compile_expression
from ..numerics.linalg.stencil import multiply_rows
from ..numerics.pointwise import add_at_points
from ..support.types import Floats
from .contribution import Affine, Contribution, Role
from .density import Density, expanded, rewritten, whole_exponent
from .integral import Integral


def _simplified(node: Any) -> Any:
    """Write small powers as products, and drop the labels of variables.

    C's pow takes as long as twenty products. A label differs from run to run, so FFCx would not
    find the code in its cache.
    """
    if isinstance(node, ufl.classes.Variable):
        return node.ufl_operands[0]
    exponent = whole_exponent(node) or 0
    small = 2 <= exponent <= 8
    return functools.reduce(operator.mul, [node.ufl_operands[0]] * exponent) if small else node


class Pointwise(Contribution):
    """Calls the code that FFCx makes from the density and its derivatives, once for each site.

    That code reads one row of numbers: m, a second vector, and the parameters. The second vector is
    a change of m, or else the parameter that `second` names.
    """

    integral: Integral

    def __init__(self, integral: Integral, second: str = "") -> None:
        super().__init__(magnet := integral.magnet, integral)
        density, parameters = integral.density, list(integral.density.parameters.values())
        if integral.faces is None:
            uses_x = density.x in density.inputs
            sites = sites_in(magnet.mesh, integral.cells, parameters, placed=uses_x)
        else:
            sites = surface_sites(magnet.mesh, integral.faces, parameters)
        self.varies_in_time = density.varies_in_time
        self._sampled = SiteValues(sites, parameters)
        known = *density.symbols.values(), density.x, density.normal
        symbols = [symbol for symbol in known if symbol in density.inputs]
        ends = 6 + np.cumsum([0, *(math.prod(symbol.ufl_shape) for symbol in symbols)])
        self._slots = {s: np.arange(*ends[i : i + 2]) for i, s in enumerate(symbols)}
        second_slots = {density.symbols[second]: np.arange(3, 6)} if second else {}
        self._state_expressions(density, self._slots | second_slots, int(ends[-1]))
        self._row, self._energies = np.zeros(ends[-1]), np.zeros((magnet.unknowns.owned, 1))
        self._tabulate()

    def _tabulate(self) -> None:
        """Lay out the code's inputs: one row for what is uniform, and a table for the rest."""
        magnet, density, slots = self.magnet, self.integral.density, self._slots
        self.sites = sites = self._sampled.sites
        values = dict(zip(density.symbols.values(), self._sampled.values, strict=True))
        x = sites.points.x.T + (0 if self.integral.offset is None else self.integral.offset)
        geometry = {density.x: x, density.normal: sites.normals}
        per_site = [s for s in slots if s in geometry or not values[s].parameter.is_uniform]
        self._columns = np.array([c for symbol in per_site for c in slots[symbol]], dtype=np.int64)
        self._table = np.zeros((len(sites.sizes), len(self._columns)))
        self._changing = []
        for symbol in slots:
            first, count = slots[symbol][0], len(slots[symbol])
            if symbol in per_site:
                target = self._table[:, np.searchsorted(self._columns, first) :][:, :count]
            else:
                target = self._row[None, first : first + count]
            if symbol in values and values[symbol].parameter.varies_in_time:
                self._changing.append((list(values).index(symbol), target))
            else:
                given = geometry[symbol] if symbol in geometry else values[symbol].at(0.0)
                target[:] = given.reshape(target.shape)
        sizes = sites.sizes * self.integral.scale
        shares = sizes / magnet.moments[sites.unknowns]
        self._weights = {"energy": sizes, "field": shares, "derivative": shares}

    def _state_expressions(self, density: Density, places: dict[Any, Any], width: int) -> None:
        """Write the energy, the field and its derivative in terms of the row's entries."""
        row = density.symbol((width,), degree=0)

        def entries(indices: Any) -> Any:
            return (
                ufl.as_tensor([entries(i) for i in indices]) if indices.ndim else row[int(indices)]
            )

        m, v = ufl.variable(entries(np.arange(3))), entries(np.arange(3, 6))
        inputs = {s: entries(indices.reshape(s.ufl_shape)) for s, indices in places.items()}
        given = ufl.replace(density.expression, {density.m: m, **inputs})
        if given.ufl_shape:
            self.role = Role.TORQUE
        force = given if given.ufl_shape else -ufl.diff(given, m)
        self._expressions = {"energy": given, "field": force, "derivative": ufl.diff(force, m) * v}
        self._compiled: dict[str, int] = {}

    def _add(self, what: str, m: Floats, t: float, v: Floats, out: Floats) -> None:
        if what not in self._compiled:
            expression = rewritten(expanded(self._expressions[what]), _simplified)
            self._compiled[what] = compile_expression(self.magnet.comm, expression)
        if self._changing:
            values = self._sampled.at(t * self.magnet.time_unit)
            if self.sites is not self._sampled.sites:
                self._tabulate()
            for index, target in self._changing:
                target[:] = values[index].reshape(target.shape)
        out[:] = 0
        inputs = self.sites.unknowns, self._weights[what], self._row, self._columns, self._table
        add_at_points(self._compiled[what], *inputs, m, v, out)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._add("field", m, t, m, out)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self._add("derivative", m, t, v, out)

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        self._add("energy", m, t, m, self._energies)
        return float(self._energies.sum())

    def signals(self, m: Floats, t: float) -> list[Floats]:
        return self._sampled.signals(t * self.magnet.time_unit)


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
