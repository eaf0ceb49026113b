"""The spin-transfer torque of a current through a fixed layer."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import hbar as HBAR
from ufl import cross, dot

from ..magnet.kinds import DIRECTION, NUMBER, POSITIVE, between
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..support import units
from .base import Contribution, Term
from .density import Density
from .energy import in_volume


@dataclass(frozen=True, eq=False)
class Slonczewski(Term):
    """Adds γ b (ε m × (p × m) − ε′ m × p) to ∂m/∂t in Gilbert's form of the equation.

    Here b = ħ J / (µ0 e Ms d) and ε = P Λ² / ((Λ² + 1) + (Λ² − 1) m · p). A positive J turns m
    towards p. With a field H along −p, a single spin leaves −p above b ε = α H.
    The parameters are ``J``, ``mp``, ``P``, ``Lambda`` and ``eps_prime`` of OOMMF's
    ``Oxs_SpinXferEvolve``, and mumax3's ``J`` (its z component), ``FixedLayer``, ``Pol``,
    ``Lambda`` and ``EpsilonPrime``.

    Args:
        J: The current density in A/m².
        p: The direction of the fixed layer.
        thickness: The thickness d of the free layer, in metres.
        P: The spin polarisation.
        Lambda: The asymmetry Λ; for 1, ε = P / 2.
        eps_prime: The field-like share ε′.
        name: The name of its field in snapshots.

    Example:
        >>> pulse = lambda t: 1e13 if t < 20e-12 else 0.0  # A/m²
        >>> term = llg.Slonczewski(J=pulse, p=(0, 0, 1), thickness=4e-9, P=0.5)
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> print(f"{sim.run(30e-12)['mz'][-1]:.2f}")
        0.95
    """

    J: Varying[float]
    p: Varying[Vector]
    thickness: Varying[float]
    P: Varying[float] = 1.0
    _: KW_ONLY
    Lambda: Varying[float] = 1.0
    eps_prime: Varying[float] = 0.0
    name: str = "slonczewski"

    kinds = {
        "J": NUMBER.of(units.CURRENT_DENSITY),
        "p": DIRECTION,
        "thickness": POSITIVE.of(units.LENGTH),
        "P": between(-1, 1),
        "Lambda": POSITIVE,
        "eps_prime": NUMBER,
    }

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self.bind(magnet, "J")
        density = Density(self.name, _force, magnet.mesh, parameters, shape=(3,))
        return in_volume(magnet, density, regions)


def _force(
    m: Any, grad_m: Any, x: Any, J: Any, p: Any, thickness: Any, P: Any, Lambda: Any, eps_prime: Any
) -> Any:
    """µ0 Ms times the field that exerts the torque, in J/m³."""
    eps = P * Lambda**2 / ((Lambda**2 + 1) + (Lambda**2 - 1) * dot(m, p))
    return HBAR / ELEMENTARY_CHARGE * J / thickness * (eps * cross(m, p) + eps_prime * p)
