"""The mass-lumped P1 space: the paper's β, K, Δ_h and P_h.

β = φ dx_lumped and K = ∇φ_y · ∇φ_z dx are needed by every simulation, so kernels assemble them, and
tests hold those to the UFL forms. DOLFINx assembles the others.
"""

import functools
from typing import Any

import dolfinx
import scipy.sparse
import ufl

from ..mesh.mesh import Mesh
from ..mesh.numbering.vertices import set_on_cells
from ..numerics.forms import compile_form
from ..numerics.linalg.slices import neighbours_in, off_diagonal
from ..numerics.linalg.stencil import Stencil
from ..support.types import Floats, Ints

# The paper's ⟨·,·⟩_h.
VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}
dx_lumped = ufl.dx(metadata=VERTEX_RULE)

# Where a sublattice is absent, its volume and its moment are this share of a usual one. That is
# lost in any sum, and it can still be divided by.
ABSENT_SHARE = 1e-30

type Rows = scipy.sparse.csr_array  # owned rows, local columns


class LumpedSpace:
    """Piecewise linear functions, held as arrays over the vertices that this rank owns.

    Lengths are in the mesh's unit. A factor is a number, or one for each of this rank's cells.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.comm, self.unknowns = mesh.comm, mesh.unknowns
        self._mesh = mesh.dolfinx_mesh
        self._unit, self._periodic = mesh.unit, mesh.periodic
        self._quarters = mesh.cell_volumes / 4
        self.beta = mesh.lumped_volumes(self.unknowns)

    @functools.cached_property
    def cell_space(self) -> Any:
        """The functions that are constant in each cell."""
        return self._with_unit(dolfinx.fem.functionspace(self._mesh, ("DG", 0)))

    @functools.cached_property
    def _arguments(self) -> tuple[Any, Any]:
        return ufl.TrialFunction(self.unknowns.space), ufl.TestFunction(self.unknowns.space)

    def weights(self, factor: float | Floats) -> Floats:
        """∫ c φ by the vertex quadrature, for a factor c and each unknown's basis function φ."""
        return self.unknowns.sums_of_cells(factor * self._quarters)

    @functools.cached_property
    def neighbours(self) -> tuple[Ints, Ints]:
        """The pattern, in slices, that all operators between vertices share."""
        return neighbours_in(self.unknowns.rows())

    def laplacian(self, factor: float | Floats = 1.0, weights: Floats | None = None) -> Stencil:
        """Δ_h = −β⁻¹ K, or its form with a factor in K and other weights for β."""
        weights = self.beta if weights is None else weights
        vertices = self.unknowns
        couplings = -off_diagonal(vertices.stiffness(factor), weights)
        return Stencil(*self.neighbours, couplings, weights, vertices.halo(3), vertices.local)

    def mass(self, factor: float | Floats = 1.0) -> Rows:
        """The consistent mass matrix ∫ c φ_y φ_z."""
        c, (u, v) = dolfinx.fem.Function(self.cell_space), self._arguments
        set_on_cells(c, factor)
        return self.unknowns.assemble(compile_form(self.comm, c * u * v * ufl.dx))

    def project(self, values: Floats) -> Floats:
        """The paper's projection P_h of a piecewise linear vector field."""
        return self.mass() @ self.unknowns.with_ghosts(values) / self.beta[:, None]

    def derivative(self, along: Floats, *, transposed: bool = False) -> Rows:
        """∫ φ_z (a · ∇φ_y) in row z and column y, for a vector a on each cell."""
        direction, forms = self._derivative_forms
        set_on_cells(direction, along)
        return self.unknowns.assemble(forms[transposed])

    @functools.cached_property
    def _derivative_forms(self) -> tuple[Any, list[Any]]:
        a = dolfinx.fem.Function(dolfinx.fem.functionspace(self._mesh, ("DG", 0, (3,))))
        pairs = self._arguments, self._arguments[::-1]
        return a, [compile_form(self.comm, ufl.dot(a, ufl.grad(f)) * g * ufl.dx) for f, g in pairs]

    def vector_function(self, name: str) -> Any:
        """A DOLFINx function with three components, numbered like the vertices."""
        return dolfinx.fem.Function(self.vector_space, name=name)

    @functools.cached_property
    def vector_space(self) -> Any:
        return self._with_unit(self.unknowns.function_space(3))

    def _with_unit(self, space: Any) -> Any:
        """Tell a DOLFINx space the unit and the periods, which DOLFINx's mesh does not know.

        A function in the space can then be drawn, or serve as m on another mesh.
        """
        space.unit, space.periodic = self._unit, self._periodic
        return space


def set_function(function: Any, values: Floats) -> None:
    """Set a DOLFINx function from its values at the unknowns that this rank owns."""
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()


def space_of(mesh: Mesh) -> LumpedSpace:
    """The space that all simulations on this mesh share."""
    return mesh.operator(LumpedSpace, lambda: LumpedSpace(mesh))
