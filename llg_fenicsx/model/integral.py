"""The integral of a density as a UFL form, and its derivatives, which DOLFINx assembles.

With the vertex quadrature, the energy is E = Σ_cells |cell|/4 Σ_corners w(m, ∇m, x), and the field
at the unknown i is h_i = −(∂E/∂m_i) / moment_i. This states the physics of every density. The
faster kernels that `kernels.py` chooses give the same numbers.
"""

import functools
from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..magnet.magnet import Magnet
from ..magnet.parameter import NOWHERE, Values
from ..magnet.sites import cell_points, corner_points
from ..magnet.space import VERTEX_RULE, set_function
from ..mesh.interfaces.true_surface import on_true_surface
from ..numerics.forms import compile_form
from ..support.clock import active_clock
from ..support.types import Bools, Floats, Ints
from .density import Density, expanded, rewritten


class Integral:
    """A density over a part of the magnet. Nothing is evaluated or compiled before it is needed.

    Args:
        regions: The regions in which the density acts.
        cells: If given, it acts only in these of this rank's cells.
        faces: If given, it is a density per area on these faces of the boundary.
        at_centres: Whether a density with derivatives takes its parameters at the centres of the
            cells, as exchange does, and not at their corners.

    Attributes:
        scale: What turns the value of `form` into the magnet's unit of energy.
        offset: What a moving frame adds to x, in metres, or None.
    """

    def __init__(
        self,
        magnet: Magnet,
        density: Density,
        regions: list[int],
        *,
        cells: Ints | None = None,
        faces: Bools | None = None,
        at_centres: bool = False,
    ) -> None:
        self.magnet, self.density, self.regions = magnet, density, regions
        self._cells, self.faces, self.offset = cells, faces, active_clock().offset
        self.at_centres = at_centres and not density.is_local
        self.scale = 1 / (magnet.density_unit * (1.0 if faces is None else magnet.mesh.unit))

    @property
    def cells(self) -> Ints:
        if self._cells is not None:
            return self._cells
        return np.flatnonzero(np.isin(self.magnet.mesh.cell_regions, self.regions))

    @functools.cached_property
    def values(self) -> dict[str, Values]:
        """The parameters at the centres or the corners of the cells."""
        parameters, points = self.density.parameters, NOWHERE
        if not all(parameter.is_uniform for parameter in parameters.values()):
            points = (cell_points if self.at_centres else corner_points)(self.magnet.mesh)
        return {key: parameter.on(points) for key, parameter in parameters.items()}

    @functools.cached_property
    def m(self) -> Any:
        """The DOLFINx function that stands for m in the forms."""
        return self._function("m")

    @functools.cached_property
    def _change(self) -> Any:
        return self._function("v")

    def _function(self, name: str) -> Any:
        return self.magnet.space.vector_function(name)

    def _set(self, function: Any, values: Floats) -> None:
        set_function(function, values)

    def _as_field(self, vector: Floats, out: Floats) -> None:
        """From the assembled derivatives of the energy."""
        slopes = vector[: out.size].reshape(-1, 3)
        np.multiply(slopes, -self.scale / self.magnet.moments[:, None], out=out)

    @functools.cached_property
    def _coefficients(self) -> dict[str, Any]:
        mesh, coefficients = self.magnet.mesh.dolfinx_mesh, {}
        for key, values in self.values.items():
            parameter = values.parameter
            if parameter.is_uniform:
                coefficients[key] = dolfinx.fem.Constant(mesh, np.zeros(parameter.shape))
            else:
                element = "DG", 0 if self.at_centres else 1, parameter.shape or None
                coefficients[key] = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
            if not parameter.varies_in_time:
                set_coefficient(coefficients[key], values.at(0.0))
        return coefficients

    def set_parameter(self, key: str, values: Floats) -> None:
        set_coefficient(self._coefficients[key], values)

    @functools.cached_property
    def _integrand(self) -> Any:
        return self._integrand_with(self._coefficients)

    def _integrand_with(self, coefficients: Mapping[str, Any]) -> Any:
        mesh, density = self.magnet.mesh, self.density
        unit = dolfinx.fem.Constant(mesh.dolfinx_mesh, mesh.unit)

        def in_mesh_units(node: Any) -> Any:
            if isinstance(node, ufl.classes.Grad):
                return node / unit
            if not isinstance(node, ufl.classes.SpatialCoordinate):
                return node
            if self.offset is None:
                return unit * node
            return unit * node + dolfinx.fem.Constant(mesh.dolfinx_mesh, self.offset)

        expression = rewritten(density.expression, in_mesh_units)
        if self.faces is not None:
            expression = on_true_surface(mesh, expression)
        inputs = {density.symbols[key]: each for key, each in coefficients.items()}
        return expanded(ufl.replace(expression, inputs | {density.m: self.m}))

    @functools.cached_property
    def _measure(self) -> Any:
        mesh = self.magnet.mesh
        name, dimension, where = "dx", 3, self.cells
        if self.faces is not None:
            name, dimension, where = "ds", 2, mesh.vertices.boundary.facets[self.faces]
        where = np.sort(where).astype(np.int32)
        tags = dolfinx.mesh.meshtags(mesh.dolfinx_mesh, dimension, where, np.ones_like(where))
        return ufl.Measure(name, mesh.dolfinx_mesh, 1, VERTEX_RULE, subdomain_data=tags)

    @property
    def form(self) -> Any:
        """The energy in UFL."""
        return self._integrand * self._measure

    def work(self, coefficients: Mapping[str, Any], of_energy: Any) -> Any:
        """The form of ``of_energy`` · E + Σ v · F, with other coefficients for some parameters.

        F is the force on each unknown, and `set_state` sets v.
        """
        integrand = self._integrand_with({**self._coefficients, **coefficients})
        if self.density.is_torque:
            return ufl.dot(integrand, self._change) * self._measure
        change = ufl.derivative(integrand * self._measure, self.m, self._change)
        return of_energy * integrand * self._measure - change

    def set_state(self, m: Floats, t: float, v: Floats) -> None:
        self._update(m, t)
        self._set(self._change, v)

    def compiled(self, form: Any) -> Any:
        """The DOLFINx form, or None if the UFL form is zero."""
        form = ufl.algorithms.expand_derivatives(form)
        return None if form.empty() else compile_form(self.magnet.comm, form)

    @functools.cached_property
    def _energy_form(self) -> Any:
        return self.compiled(self.form)

    @functools.cached_property
    def _cell_form(self) -> Any:
        indicator = ufl.TestFunction(self.magnet.space.cell_space)
        return self.compiled(self._integrand * indicator * self._measure)

    @functools.cached_property
    def _variation(self) -> Any:
        """The change of the energy along a test function, or minus the work of a torque."""
        test = ufl.TestFunction(self.m.function_space)
        if self.density.is_torque:
            return -ufl.dot(self._integrand, test) * self._measure
        return ufl.derivative(self.form, self.m, test)

    @functools.cached_property
    def _field_form(self) -> Any:
        return self.compiled(self._variation)

    @functools.cached_property
    def _derivative_form(self) -> Any:
        return self.compiled(ufl.derivative(self._variation, self.m, self._change))

    @functools.cached_property
    def _transposed_form(self) -> Any:
        (test,) = self._variation.arguments()
        work = ufl.replace(self._variation, {test: self._change})
        return self.compiled(ufl.derivative(work, self.m, test))

    def _update(self, m: Floats, t: float) -> None:
        self._set(self.m, m)
        for key, values in self.values.items():
            if values.parameter.varies_in_time:
                self.set_parameter(key, values.at(t * self.magnet.time_unit))

    def _assemble_field(self, form: Any, out: Floats) -> None:
        if form is None:
            out[:] = 0
            return
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        self._as_field(vector.array, out)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._update(m, t)
        self._assemble_field(self._field_form, out)

    def derivative(
        self, m: Floats, t: float, v: Floats, out: Floats, *, transposed: bool = False
    ) -> None:
        self.set_state(m, t, v)
        self._assemble_field(self._transposed_form if transposed else self._derivative_form, out)

    def energy(self, m: Floats, t: float) -> float:
        """This rank's share."""
        self._update(m, t)
        form = self._energy_form
        return 0.0 if form is None else self.scale * dolfinx.fem.assemble_scalar(form)

    def by_cell(self, m: Floats, t: float) -> Floats:
        """The energy in each of this rank's cells. That on a face counts for the cell behind it."""
        self._update(m, t)
        cells = self.magnet.space.cell_space.dofmap.list[: len(self.magnet.Ms), 0]
        if self._cell_form is None:
            return np.zeros(len(cells))
        return self.scale * dolfinx.fem.assemble_vector(self._cell_form).array[cells]


def set_coefficient(coefficient: Any, values: Floats) -> None:
    """From one value for the whole magnet, or one for each owned cell or each of its corners."""
    if isinstance(coefficient, dolfinx.fem.Constant):
        coefficient.value[...] = values[0]
    else:
        dofs = coefficient.function_space.dofmap.list.ravel()[: len(values)]
        coefficient.x.array.reshape(-1, *values.shape[1:])[dofs] = values
