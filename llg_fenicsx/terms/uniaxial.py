"""Uniaxial anisotropy."""

import inspect
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ufl import dot

from ..magnet.kinds import DIRECTION, NUMBER
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.kernels import in_volume
from ..model.term import Term
from ..support import units

_CONSTANT = NUMBER.of(units.ENERGY_DENSITY)


@dataclass(frozen=True, eq=False)
class UniaxialAnisotropy(Term):
    """The energy density K sin²θ + K2 sin⁴θ, where θ is the angle between m and the axis.

    K > 0 gives an easy axis, and K < 0 an easy plane. For −2 K2 < K < 0 there is an easy cone, with
    sin²θ = −K / (2 K2).

    Without K2, K is ``K1`` of OOMMF's ``Oxs_UniaxialAnisotropy`` and mumax3's ``Ku1``. The fields
    are the same; their energies may differ from this one by a constant. mumax3 expands in cos θ, so
    in general ``Ku1`` = K + 2 K2 and ``Ku2`` = −K2.

    Args:
        K: The anisotropy constant in J/m³.
        axis: A vector of any length.
        K2: The constant of second order, in J/m³.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> term = llg.UniaxialAnisotropy(K=5e5, axis=(0, 0, 1))
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> round(sim.energies()["anisotropy"] / mesh.volume)  # J/m³
        500000
    """

    K: Varying[float]
    axis: Varying[Vector]
    _: KW_ONLY
    K2: Varying[float] = 0.0
    name: str = "anisotropy"
    sublattice: int | None = None

    kinds = {"K": _CONSTANT, "axis": DIRECTION, "K2": _CONSTANT}

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, K: Any, axis: Any, K2: Any = 0) -> Any:
        sine_squared = 1 - dot(m, axis) ** 2
        return K * sine_squared + K2 * sine_squared**2

    def discretise(self, magnet: Magnet) -> Contribution:
        # A subclass with a density of its own may have no K2, or mean something else by it.
        is_own = self.overrides_density
        parameters, regions = self.bind(magnet, "K", *["K2"] * (not is_own and "K2" in self.kinds))
        is_required = is_own and "K2" in inspect.signature(self.density).parameters
        if "K2" in parameters and not (is_required or parameters["K2"].nonzero_regions()):
            del parameters["K2"]  # the density is then quadratic, and its field is a matrix
        return in_volume(magnet, Density(self.name, self.density, magnet.mesh, parameters), regions)
