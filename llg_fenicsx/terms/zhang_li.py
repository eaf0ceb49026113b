"""The spin-transfer torque of a current within the magnet."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import physical_constants

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..numerics.arrays import kernel
from ..numerics.linalg.slices import off_diagonal
from ..numerics.linalg.stencil import row_product
from ..numerics.vec3 import cross, load, mix, store
from ..support import checks
from ..support.types import Floats, Ints
from .base import Contribution, Role, Term
from .exchange import Exchange

_BOHR_MAGNETON = physical_constants["Bohr magneton"][0]


@dataclass(frozen=True, eq=False)
class ZhangLi(Term):
    """Adds −(u · ∇)m + ξ m × (u · ∇)m to ∂m/∂t in Gilbert's form of the equation.

    The drift velocity u = −P µB J / (e Ms (1 + ξ²)) points along the flow of electrons, against J,
    and textures move with it. J, P and ξ are mumax3's ``J``, ``Pol`` and ``xi``. The OOMMF
    extension ``Anv_SpinTEvolve`` takes this u, along x, as ``u``, and ξ as ``beta``.

    Args:
        J: The density of the conventional current, a vector in A/m².
        P: Its spin polarisation.
        xi: The non-adiabatic parameter ξ.
        name: The name of its field in snapshots.
    """

    J: ByRegion[Sequence[float]]
    P: ByRegion[float] = 1.0
    xi: ByRegion[float] = 0.0
    _: KW_ONLY
    name: str = "zhang_li"

    def __post_init__(self) -> None:
        self._check(
            J=checks.vector, P=lambda name, P: checks.between(name, P, -1, 1), xi=checks.finite
        )

    def discretise(self, magnet: Magnet) -> Contribution:
        adiabatic, non_adiabatic = {}, {}
        for region, (J, P, xi) in self._by_region(magnet, "J", "P", "xi").items():
            material = magnet.materials[region]
            u = -P * _BOHR_MAGNETON * np.array(J) / (ELEMENTARY_CHARGE * material.Ms * (1 + xi**2))
            # As a field the torque is −(m × ∂_u m + ξ ∂_u m) / γ, lumped with the weight Ms.
            adiabatic[region] = (
                -u * material.Ms / (material.gamma * magnet.field_unit**2 * magnet.mesh.unit)
            )
            non_adiabatic[region] = xi * adiabatic[region]
        return _Drift(magnet, adiabatic, non_adiabatic)


@kernel
def _evaluate(
    offsets: Ints, columns: Ints, turning: Floats, pushing: Floats, m: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        turned = cross(load(m, i), row_product(offsets, columns, turning, m, i))
        store(out, i, mix(1.0, turned, 1.0, row_product(offsets, columns, pushing, m, i)))


class _Drift(Contribution):
    role = Role.TORQUE

    def __init__(self, magnet: Magnet, *velocities: dict[int, Floats]) -> None:
        super().__init__(magnet)
        self._stencil = Exchange(magnet).stencil
        self._turning, self._pushing = (
            off_diagonal(magnet.space.derivative(magnet.on_cells(u, (3,))), magnet.moments)
            for u in velocities
        )

    def field(self, m: Floats, t: float, out: Floats) -> None:
        stencil = self._stencil
        _evaluate(
            stencil.offsets, stencil.columns, self._turning, self._pushing, stencil.extend(m), out
        )
