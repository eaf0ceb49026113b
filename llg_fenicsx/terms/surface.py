"""Surface anisotropy."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from ufl import dot

from ..magnet.kinds import DIRECTION, NUMBER
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.kernels import on_surface
from ..model.term import Term
from ..support import units


@dataclass(frozen=True, eq=False)
class SurfaceAnisotropy(Term):
    """The energy Ks (1 − (m · n)²) per area of the magnet's surface: Ks > 0 favours m along n.

    The surface includes faces towards non-magnetic regions, but not those between magnetic ones.
    Where `Mesh.with_regions` or `Mesh.with_grains` drew it, its true area and normal count.
    In OOMMF and mumax3, give the outer cells of thickness d a uniaxial constant Ks / d instead;
    a thin film with both faces has the effective K = 2 Ks / thickness.

    Args:
        Ks: The constant in J/m². A dict gives it for the surface of each region.
        axis: A fixed direction for n, in place of the surface normal.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.SurfaceAnisotropy(Ks=1e-3)], m=(1, 0, 0))
        >>> print(f"{sim.energies()['surface_anisotropy']:.3g} J")  # 128 nm² are parallel to m
        1.28e-19 J
    """

    Ks: Varying[float]
    axis: Varying[Vector] | None = None
    _: KW_ONLY
    name: str = "surface_anisotropy"
    sublattice: int | None = None

    kinds = {"Ks": NUMBER.of(units.ENERGY_PER_AREA), "axis": DIRECTION}
    optional = ("axis",)

    @staticmethod
    def density(m: Any, n: Any, x: Any, Ks: Any, axis: Any = None) -> Any:
        return Ks * (1 - dot(m, n if axis is None else axis) ** 2)

    def discretise(self, magnet: Magnet) -> Contribution:
        mesh, (parameters, regions) = magnet.mesh, self.bind(magnet, "Ks")
        faces = np.isin(mesh.cell_regions[mesh.vertices.boundary.cells], regions)
        density = Density(self.name, self.density, mesh, parameters, surface=True)
        return on_surface(magnet, density, faces)
