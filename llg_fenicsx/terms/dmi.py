"""The Dzyaloshinskii–Moriya interaction. Its boundary conditions follow from its energy."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ufl import as_vector, dot, tr

from ..magnet.kinds import DIRECTION, NUMBER
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.kernels import in_volume
from ..model.term import Term
from ..support import units


@dataclass(frozen=True, eq=False)
class BulkDMI(Term):
    """The energy density D m · (∇ × m). For D > 0 it favours the helix (0, cos qx, sin qx), q > 0.

    D is mumax3's ``Dbulk``, and D of the OOMMF extension ``Oxs_DMI_T``.

    Args:
        D: The DMI constant in J/m².
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> helix = lambda x: (0, np.cos(1e7 * x[0]), np.sin(1e7 * x[0]))
        >>> sim = llg.Simulation(mesh, permalloy, [llg.BulkDMI(D=1e-3)], m=helix)
        >>> print(f"{sim.energies()['dmi'] / mesh.volume:.3g} J/m³")  # −D q
        -1e+04 J/m³
    """

    D: Varying[float]
    _: KW_ONLY
    name: str = "dmi"
    sublattice: int | None = None

    kinds = {"D": NUMBER.of(units.ENERGY_PER_AREA)}

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, D: Any) -> Any:
        curl = as_vector([grad_m[j, i] - grad_m[i, j] for i, j in ((1, 2), (2, 0), (0, 1))])
        return D * dot(m, curl)

    def discretise(self, magnet: Magnet) -> Contribution:
        return _discretised(self, magnet)


@dataclass(frozen=True, eq=False)
class InterfacialDMI(Term):
    """The energy density D (m_n ∇ · m − m · ∇m_n), with m_n = m · axis.

    For D > 0 and the axis z it favours the cycloid (sin qx, 0, cos qx) with q < 0, so that a
    magnet along +z tilts inwards at its edges. D is mumax3's ``Dind``. The OOMMF extension
    ``Oxs_DMI_Cnv_z`` uses the opposite sign.

    Args:
        D: The DMI constant in J/m².
        axis: The normal of the interface.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> cycloid = lambda x: (np.sin(1e7 * x[0]), 0, np.cos(1e7 * x[0]))
        >>> sim = llg.Simulation(mesh, permalloy, [llg.InterfacialDMI(D=1e-3)], m=cycloid)
        >>> print(f"{sim.energies()['dmi'] / mesh.volume:.3g} J/m³")  # D q
        1e+04 J/m³
    """

    D: Varying[float]
    axis: Varying[Vector] = (0, 0, 1)
    _: KW_ONLY
    name: str = "dmi"
    sublattice: int | None = None

    kinds = {"D": NUMBER.of(units.ENERGY_PER_AREA), "axis": DIRECTION}

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, D: Any, axis: Any) -> Any:
        return D * (dot(m, axis) * tr(grad_m) - dot(axis, grad_m * m))

    def discretise(self, magnet: Magnet) -> Contribution:
        return _discretised(self, magnet)


def _discretised(term: BulkDMI | InterfacialDMI, magnet: Magnet) -> Contribution:
    parameters, regions = term.bind(magnet, "D")
    density = Density(type(term).__name__, term.density, magnet.mesh, parameters)
    return in_volume(magnet, density, regions, at_centres=True)
