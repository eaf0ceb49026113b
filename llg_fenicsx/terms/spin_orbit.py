"""The spin-orbit torque of a current in a neighbouring layer."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import hbar as HBAR
from ufl import cross

from ..magnet.kinds import DIRECTION, NUMBER, POSITIVE
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.kernels import in_volume
from ..model.term import Term
from ..support import units


@dataclass(frozen=True, eq=False)
class SpinOrbitTorque(Term):
    """Adds γ b (η m × (p × m) − η′ m × p) to ∂m/∂t in Gilbert's form, with b = ħ J / (2 µ0 e Ms d).

    J > 0 with η > 0 turns m towards p, and η′ acts like a field along p. In mumax3 and OOMMF this
    is Slonczewski's torque with Λ = 1, P = η and ε′ = η′ / 2.

    Args:
        J: The current density in the heavy metal, in A/m².
        p: The direction of the spins that it brings to the interface.
        thickness: The thickness d of the magnetic layer, in metres.
        damping_like, field_like: The efficiencies η and η′.
        name: The name of its field in snapshots.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> term = llg.SpinOrbitTorque(J=1e13, p=(0, 1, 0), thickness=4e-9, damping_like=0.3)
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> print(f"{sim.run(100e-12)['my'][-1]:.2f}")
        1.00
    """

    J: Varying[float]
    p: Varying[Vector]
    thickness: Varying[float]
    damping_like: Varying[float]
    field_like: Varying[float] = 0.0
    _: KW_ONLY
    name: str = "spin_orbit"
    sublattice: int | None = None

    kinds = {
        "J": NUMBER.of(units.CURRENT_DENSITY),
        "p": DIRECTION,
        "thickness": POSITIVE.of(units.LENGTH),
        "damping_like": NUMBER,
        "field_like": NUMBER,
    }

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self.bind(magnet, "J")
        density = Density(self.name, _force, magnet.mesh, parameters, shape=(3,))
        return in_volume(magnet, density, regions)


def _force(
    m: Any, grad_m: Any, x: Any, J: Any, p: Any, thickness: Any, damping_like: Any, field_like: Any
) -> Any:
    """µ0 Ms times the field that exerts the torque, in J/m³."""
    strength = HBAR / (2 * ELEMENTARY_CHARGE) * J / thickness
    return strength * (damping_like * cross(m, p) + field_like * p)
