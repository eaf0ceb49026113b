"""Cubic anisotropy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ufl import cross, dot

from ..magnet.kinds import AXES, NUMBER
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.kernels import in_volume
from ..model.term import Term
from ..support import units


@dataclass(frozen=True, eq=False)
class CubicAnisotropy(Term):
    """The energy density K1 (a²b² + b²c² + c²a²) + K2 a²b²c², with m = (a, b, c) in crystal axes.

    K1 > 0 makes the cube's edges easy, as in iron. K1 is that of OOMMF's ``Oxs_CubicAnisotropy``
    (with ``axis1``, ``axis2``); K1 and K2 are mumax3's ``Kc1`` and ``Kc2`` (with ``anisC1``,
    ``anisC2``).

    Args:
        K1, K2: The anisotropy constants in J/m³.
        axes: Two or three perpendicular crystal axes. A function returns two.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.CubicAnisotropy(K1=48e3)], m=(1, 1, 1))
        >>> round(sim.energies()["cubic_anisotropy"] / mesh.volume)  # K1 / 3, in J/m³
        16000
    """

    K1: Varying[float]
    K2: Varying[float] = 0.0
    axes: Varying[Sequence[Vector]] = ((1, 0, 0), (0, 1, 0))
    _: KW_ONLY
    name: str = "cubic_anisotropy"
    sublattice: int | None = None

    kinds = {
        "K1": NUMBER.of(units.ENERGY_DENSITY),
        "K2": NUMBER.of(units.ENERGY_DENSITY),
        "axes": AXES,
    }

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, K1: Any, K2: Any, axes: Any) -> Any:
        first, second = axes[0, :], axes[1, :]
        aa, bb, cc = (dot(m, axis) ** 2 for axis in (first, second, cross(first, second)))
        return K1 * (aa * bb + bb * cc + cc * aa) + K2 * aa * bb * cc

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self.bind(magnet, "K1", "K2")
        return in_volume(magnet, Density(self.name, self.density, magnet.mesh, parameters), regions)
