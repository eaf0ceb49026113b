"""The inputs of the code that FFCx makes from a density without derivatives.

That code reads one row of numbers. The row begins with vectors at the unknowns, such as m. The
parameters, x and the normal follow. What differs from site to site is copied in from a table.
"""

import functools
import math
import operator
from typing import Any

import numpy as np
import ufl

from ..magnet.site_values import SiteValues
from ..magnet.sites import Sites, sites_in, surface_sites
from ..numerics.forms import compile_expression
from ..support.types import Floats
from .density import expanded, rewritten, whole_exponent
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


def _sites(integral: Integral) -> Sites:
    mesh, density = integral.magnet.mesh, integral.density
    parameters, uses_x = list(density.parameters.values()), density.x in density.inputs
    if integral.faces is not None:
        return surface_sites(mesh, integral.faces, parameters)
    find = functools.partial(sites_in, mesh, integral.cells, parameters, placed=uses_x)
    # Those of a `Variable.per_cell` are many, and are needed again for each new value.
    is_kept = integral.regions and any(each.is_per_cell for each in parameters)
    if not is_kept or any(each.functions_of_position for each in parameters):
        return find()
    return mesh.operator((Sites, tuple(integral.regions), uses_x), find)


class SiteInputs:
    """The row and the table for one integral.

    Args:
        leading: How many numbers at the row's start the caller fills.

    Attributes:
        symbols: For each of the density's symbols but m, the entries of the row that stand for it.
        sizes: The weight of each site in the integral, in the magnet's unit of energy.
        shares: The same, over the moment of the site's unknown.
        arrays: The row, the places in it of the table's columns, and the table.
    """

    def __init__(self, integral: Integral, leading: int) -> None:
        self._integral, density = integral, integral.density
        self.sampled = SiteValues(_sites(integral), list(density.parameters.values()))
        known = *density.symbols.values(), density.x, density.normal
        used = [symbol for symbol in known if symbol in density.inputs]
        ends = leading + np.cumsum([0, *(math.prod(symbol.ufl_shape) for symbol in used)])
        self._slots = {s: np.arange(*ends[i : i + 2]) for i, s in enumerate(used)}
        self.row, self._symbol = np.zeros(ends[-1]), density.symbol((int(ends[-1]),), degree=0)
        self.symbols = {s: self.entries(i.reshape(s.ufl_shape)) for s, i in self._slots.items()}
        self._tabulate()

    def entries(self, indices: Any) -> Any:
        """The UFL tensor of the row's entries with these numbers."""
        if not indices.ndim:
            return self._symbol[int(indices)]
        return ufl.as_tensor([self.entries(each) for each in indices])

    def compiled(self, expression: Any) -> int:
        """The address of the code for an expression in the row's entries."""
        comm = self._integral.magnet.comm
        return compile_expression(comm, rewritten(expanded(expression), _simplified))

    def _tabulate(self) -> None:
        """Put what is uniform into the row, and the rest into the table."""
        integral, density, slots = self._integral, self._integral.density, self._slots
        self.sites = sites = self.sampled.sites
        values = dict(zip(density.symbols.values(), self.sampled.values, strict=True))
        x = sites.points.x.T + (0 if integral.offset is None else integral.offset)
        geometry = {density.x: x, density.normal: sites.normals}
        per_site = [s for s in slots if s in geometry or not values[s].parameter.is_uniform]
        columns = np.array([c for symbol in per_site for c in slots[symbol]], dtype=np.int64)
        table = np.zeros((len(sites.sizes), len(columns)))
        self.arrays, self._changing = (self.row, columns, table), list[tuple[int, Floats]]()
        for symbol in slots:
            first, count = slots[symbol][0], len(slots[symbol])
            if symbol in per_site:
                target = table[:, np.searchsorted(columns, first) :][:, :count]
            else:
                target = self.row[None, first : first + count]
            if symbol in values and values[symbol].parameter.varies_in_time:
                self._changing.append((list(values).index(symbol), target))
            else:
                given = geometry[symbol] if symbol in geometry else values[symbol].at(0.0)
                target[:] = given.reshape(target.shape)
        self.sizes = sites.sizes * integral.scale
        self.shares = self.sizes / integral.magnet.moments[sites.unknowns]

    def set_time(self, t: float) -> None:
        """Take the parameters at a time in the magnet's unit. That may replace the sites."""
        if self._changing:
            values = self.sampled.at(t * self._integral.magnet.time_unit)
            if self.sites is not self.sampled.sites:
                self._tabulate()
            for index, target in self._changing:
                target[:] = values[index].reshape(target.shape)
