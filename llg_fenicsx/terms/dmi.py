"""The Dzyaloshinskii–Moriya interaction. Its boundary conditions follow from its energy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..numerics.linalg.slices import off_diagonal
from ..support import checks
from ..support.types import Floats
from .base import Contribution, Role, Term
from .exchange import Exchange


@dataclass(frozen=True, eq=False)
class BulkDMI(Term):
    """The energy density D m · (∇ × m). For D > 0 it favours the helix (0, cos qx, sin qx), q > 0.

    D is mumax3's ``Dbulk``, and D of the OOMMF extension ``Oxs_DMI_T``.

    Args:
        D: In J/m².
        name: Its key in `Simulation.energies`.
    """

    D: ByRegion[float]
    _: KW_ONLY
    name: str = "dmi"

    def __post_init__(self) -> None:
        self._check(D=checks.finite)

    def discretise(self, magnet: Magnet) -> Contribution:
        return _Chiral(
            magnet, {r: -D * np.eye(3) for r, (D,) in self._by_region(magnet, "D").items()}
        )


@dataclass(frozen=True, eq=False)
class InterfacialDMI(Term):
    """The energy density D (m_n ∇ · m − m · ∇m_n), with m_n = m · axis.

    For D > 0 and the axis z it favours the cycloid (sin qx, 0, cos qx) with q < 0, so that a
    magnet along +z tilts inwards at its edges. D is mumax3's ``Dind``. The OOMMF extension
    ``Oxs_DMI_Cnv_z`` uses the opposite sign.

    Args:
        D: In J/m².
        axis: The normal of the interface.
        name: Its key in `Simulation.energies`.
    """

    D: ByRegion[float]
    axis: ByRegion[Sequence[float]] = (0, 0, 1)
    _: KW_ONLY
    name: str = "dmi"

    def __post_init__(self) -> None:
        self._check(D=checks.finite, axis=checks.direction)

    def discretise(self, magnet: Magnet) -> Contribution:
        given = self._by_region(magnet, "D", "axis")
        return _Chiral(magnet, {r: D * np.cross(axis, np.eye(3)) for r, (D, axis) in given.items()})


class _Chiral(Contribution):
    """The energy density Σ_a d_a · (m × ∂_a m), for the rows d_a of a matrix in each region."""

    role = Role.IMPLICIT
    twists: Floats

    def __init__(self, magnet: Magnet, matrices: dict[int, Floats]) -> None:
        super().__init__(magnet)
        self._stencil = Exchange(magnet).stencil
        vectors = magnet.on_cells(matrices, (3, 3)) / (magnet.density_unit * magnet.mesh.unit)

        def entries(component: int, transposed: bool) -> Floats:
            rows = magnet.space.derivative(vectors[:, :, component], transposed=transposed)
            return off_diagonal(rows, magnet.moments)

        self.twists = np.stack([entries(c, False) - entries(c, True) for c in range(3)], axis=1)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._stencil.apply_twists(self.twists, m, out)
