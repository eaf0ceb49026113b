"""Surface anisotropy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..support import checks
from .base import Contribution, Term
from .uniaxial import LocalTensor


@dataclass(frozen=True, eq=False)
class SurfaceAnisotropy(Term):
    """The energy Ks (1 − (m · n)²) per area of the magnet's surface: Ks > 0 favours m along n.

    The surface includes faces towards non-magnetic regions, but not those between magnetic ones.
    In OOMMF and mumax3, give the outer cells of thickness d a uniaxial constant Ks / d instead;
    a thin film with both faces has the effective K = 2 Ks / thickness.

    Args:
        Ks: In J/m²; by region, for the surface of each.
        axis: A fixed direction for n, in place of the surface normal.
        name: Its key in `Simulation.energies`.
    """

    Ks: ByRegion[float]
    axis: ByRegion[Sequence[float]] | None = None
    _: KW_ONLY
    name: str = "surface_anisotropy"

    def __post_init__(self) -> None:
        self._check(Ks=checks.finite)
        if self.axis is not None:
            self._check(axis=checks.direction)

    def discretise(self, magnet: Magnet) -> Contribution:
        given = self._by_region(magnet, "Ks", "axis")
        boundary = magnet.vertices.boundary
        areas = np.linalg.norm(boundary.areas, axis=1)
        if self.axis is None:
            axes = boundary.areas / areas[:, None]
        else:
            axes = magnet.on_cells({r: axis for r, (_, axis) in given.items()}, (3,))
            axes = axes[boundary.cells]
        Ks = magnet.on_cells({r: Ks for r, (Ks, _) in given.items()})[boundary.cells]
        shares = 2 * Ks / (magnet.density_unit * magnet.mesh.unit) * areas / 3
        tensors = np.einsum("f,fi,fj->fij", shares, axes, axes).repeat(3, axis=0)
        tensors = magnet.vertices.sum_at_owners(boundary.triangles.ravel(), tensors)
        return LocalTensor(magnet, tensors / magnet.moments[:, None, None])
