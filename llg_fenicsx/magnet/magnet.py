"""A mesh with its materials, in the paper's dimensionless form."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..mesh.mesh import Mesh
from ..numerics.arrays import kernel, weighted_product
from ..numerics.vec3 import dot, load
from ..support.errors import InputError, ResolutionWarning
from ..support.parallel import largest, total, warn
from ..support.types import Floats
from .materials import MU0, by_region_number, magnetic_materials
from .space import space_of

DEFAULT_RTOL = 1e-8
_COARSE = 5.0  # exchange lengths to the longest edge of a typical cell


@kernel
def _largest_square(vectors: Floats) -> float:
    result = check = 0.0
    for i in range(len(vectors)):
        square = dot(load(vectors, i), load(vectors, i))
        result = square if square > result else result
        check += square
    return result if math.isfinite(check) else math.inf


class Magnet:
    """What every term and every scheme needs to know.

    Fields are in units of the largest Ms, times in 1/(γ Ms) of that material, and lengths in the
    mesh's unit. Non-magnetic regions are cut out of the mesh.

    Attributes:
        field_unit, time_unit, energy_unit: In A/m, s and J.
        Ms: On each cell.
        moments: ∫ Ms φ_z, the weights of the lumped product. A term's field at a vertex is minus
            the derivative of its energy, over this weight.
        alpha, gamma: At each vertex.
        rtol: For the iterative solves within terms. Each scheme sets it to match its own.
        cache: Operators that are worth keeping when their term is removed.
    """

    def __init__(self, mesh: Mesh, material: Any) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(
                f"mesh must come from box, read_mesh or Mesh(...), but is a {type(mesh).__name__}."
            )
        self._whole_mesh = mesh
        self.materials = magnetic_materials(mesh, material)
        whole = len(self.materials) == len(mesh.regions)
        self.mesh = mesh if whole else mesh._only(list(self.materials))
        self.comm = mesh.comm
        reference = max(self.materials.values(), key=lambda material: material.Ms)
        self.field_unit = reference.Ms
        self.time_unit = 1 / (reference.gamma * reference.Ms)
        self.density_unit = MU0 * reference.Ms**2
        self.energy_unit = self.density_unit * mesh.unit**3
        self._check_resolution()

        self.space = space_of(self.mesh)
        self.vertices = self.space.vertices
        self.Ms = self.parameter("Ms") / reference.Ms
        self.moments = self.space.weights(self.Ms)
        self.total_moment = float(total(self.comm, self.moments.sum()))
        # Lumping Gilbert's form of the equation weights γ and α by angular momentum.
        spin_density = self.Ms * reference.gamma / self.parameter("gamma")
        spins = self.space.weights(spin_density)
        self.gamma = self.moments / spins
        self.alpha = self.space.weights(spin_density * self.parameter("alpha")) / spins
        self.rtol = DEFAULT_RTOL
        self.cache: dict[Any, Any] = {}

    def parameter(self, name: str) -> Floats:
        """A material parameter on each cell, in SI."""
        return self.on_cells({r: getattr(material, name) for r, material in self.materials.items()})

    def by_region(self, what: str, value: Any) -> dict[int, Any]:
        """A term's parameter for the magnetic regions that it is given for."""
        values = by_region_number(self._whole_mesh, what, value)
        return {region: entry for region, entry in values.items() if region in self.materials}

    def on_cells(self, values: Mapping[int, Any], shape: tuple[int, ...] = ()) -> Floats:
        """Values by region number on each cell; zero in regions that have none."""
        table = np.zeros((len(self.mesh.regions), *shape))
        for region, value in values.items():
            table[self.mesh.regions.index(region)] = value
        return table[np.searchsorted(self.mesh.regions, self.mesh._cell_regions)]

    def lump(self, values: Mapping[int, Any], shape: tuple[int, ...] = ()) -> Floats:
        """∫ c φ_z over the moments: how an energy density c, by region, enters the field."""
        cells = self.on_cells(values, shape).reshape(-1, math.prod(shape))
        columns = [self.space.weights(column) / self.moments for column in cells.T]
        return np.stack(columns, axis=1).reshape(-1, *shape)

    def zeros(self) -> Floats:
        return np.zeros((self.vertices.owned, 3))

    def positions(self) -> Floats:
        """The owned vertices in metres, of shape (3, n), as users' functions get them."""
        return np.ascontiguousarray(self.vertices.points[: self.vertices.owned].T * self.mesh.unit)

    def mean(self, values: Floats) -> Floats:
        """The average over all ranks, weighted by Ms and volume."""
        return total(self.comm, self.moments @ values) / self.total_moment

    def inner(self, a: Floats, b: Floats) -> float:
        """The mean of a · b."""
        return float(total(self.comm, weighted_product(self.moments, a, b))) / self.total_moment

    def largest_length(self, vectors: Floats) -> float:
        return math.sqrt(largest(self.comm, _largest_square(vectors)))

    def _check_resolution(self) -> None:
        mesh = self.mesh
        extent = float(np.ptp(mesh._bounds, axis=0).max()) * mesh.unit
        if self.field_unit != 1 and not 3e-10 < extent < 1e-3:
            message = (
                f"The magnet is {extent:.3g} m across. Is unit={mesh.unit:g} right? It is 1e-9 for "
                "coordinates in nanometres, and 1 for coordinates in metres."
            )
            warn(self.comm, message, ResolutionWarning)
            return
        ratios = mesh._cell_sizes * mesh.unit / self.parameter("exchange_length")
        ratio = float(total(self.comm, mesh._cell_volumes @ ratios)) * mesh.unit**3 / mesh.volume
        if ratio > _COARSE:
            message = (
                f"The cells are {ratio:.3g} exchange lengths long on average, too coarse for walls "
                f"and vortices. Refine the mesh, or check unit={mesh.unit:g}."
            )
            warn(self.comm, message, ResolutionWarning)
