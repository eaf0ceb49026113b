"""The spin-transfer torque of a current within the magnet."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl
from scipy.constants import e as ELEMENTARY_CHARGE

from ..magnet.kinds import NUMBER, VECTOR, between
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..magnet.space import Rows
from ..model.contribution import Contribution, Role
from ..model.density import Density
from ..model.integral import Integral
from ..model.kernels import contribution_of
from ..model.sensitivity.drift import BOHR_MAGNETON, DRIFT_CONSTANT, DriftIntegral
from ..model.term import Term
from ..model.varying import Modulated, modulating_parameter
from ..numerics.arrays import kernel
from ..numerics.linalg.slices import off_diagonal
from ..numerics.linalg.stencil import Entries, row_product
from ..numerics.vec3 import cross, load, mix, store
from ..support import units
from ..support.types import Floats, Ints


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
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> wall = llg.domain_wall(center=(4e-9, 0, 0), width=2e-9)
        >>> sim = llg.Simulation(mesh, permalloy, [llg.ZhangLi(J=(-1e13, 0, 0), P=0.5)], m=wall)
        >>> print(sim.run(0.1e-12)["mz"][-1] > 0)  # the electrons push the wall along +x
        True
    """

    J: Varying[Vector]
    P: Varying[float] = 1.0
    xi: Varying[float] = 0.0
    _: KW_ONLY
    name: str = "zhang_li"
    sublattice: int | None = None

    kinds = {"J": VECTOR.of(units.CURRENT_DENSITY), "P": between(-1, 1), "xi": NUMBER}

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self.bind(magnet, "J")
        parameters["gamma"] = magnet.parameters["gamma"]
        density = Density(self.name, _force, magnet.mesh, parameters, shape=(3,))
        integral = DriftIntegral(magnet, density, regions, at_centres=True)
        if not density.varies_in_time:
            return _Drift(integral, integral.values["J"].at(0.0))
        if modulating_parameter(integral) == "J":
            return Modulated(integral, "J", functools.partial(_Drift, integral), Role.TORQUE)
        return contribution_of(integral)


def _force(m: Any, grad_m: Any, x: Any, J: Any, P: Any, xi: Any, gamma: Any) -> Any:
    """µ0 Ms times the field that exerts the torque, in J/m³. `_Drift` applies it faster."""
    strength = DRIFT_CONSTANT * P / (gamma * (1 + xi**2))
    return strength * (ufl.cross(m, grad_m * J) + xi * grad_m * J)


@kernel
def _evaluate(
    offsets: Ints, columns: Ints, turning: Floats, pushing: Floats, m: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        turned = cross(load(m, i), row_product(offsets, columns, turning, m, i))
        store(out, i, mix(1.0, turned, 1.0, row_product(offsets, columns, pushing, m, i)))


class _Drift(Contribution):
    """As a field the torque is −(m × ∂_u m + ξ ∂_u m) / γ, with ∂_u = u · ∇.

    Lumped with the weight Ms, ∂_u and ξ ∂_u are two sparse matrices, which are assembled once.
    """

    role = Role.TORQUE

    def __init__(self, integral: Integral, J: Floats) -> None:
        super().__init__(magnet := integral.magnet, integral)
        P, xi = (integral.values[key].at(0.0) for key in ("P", "xi"))
        speed = BOHR_MAGNETON / (ELEMENTARY_CHARGE * magnet.field_unit)  # per A/m², at Ms = 1
        strength = speed * magnet.time_unit / magnet.mesh.unit * P / (1 + xi**2)
        Ms = np.where(magnet.Ms > 0, magnet.Ms, 1.0)  # a sublattice may be absent
        adiabatic = (strength * magnet.spin_density / Ms)[:, None] * J
        self._velocities = adiabatic, xi[:, None] * adiabatic
        self._turning, self._pushing = (
            off_diagonal(magnet.space.derivative(u), magnet.moments) for u in self._velocities
        )

    def field(self, m: Floats, t: float, out: Floats) -> None:
        stencil = self.magnet.exchange
        _evaluate(
            stencil.offsets, stencil.columns, self._turning, self._pushing, stencil.extend(m), out
        )

    def _along(self, couplings: Floats, x: Floats) -> Floats:
        self.magnet.exchange.with_entries(Entries(couplings)).apply(x, slope := np.empty_like(x))
        return slope

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        of_m, of_v = self._along(self._turning, m), self._along(self._turning, v)
        np.add(np.cross(v, of_m) + np.cross(m, of_v), self._along(self._pushing, v), out=out)

    @functools.cached_property
    def _transposes(self) -> list[Rows]:
        return [self.magnet.space.derivative(u, transposed=True) for u in self._velocities]

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        (turning, pushing), with_ghosts = self._transposes, self.magnet.unknowns.with_ghosts
        sums = turning @ with_ghosts(np.cross(w, m)) + pushing @ with_ghosts(w)
        out[:] = np.cross(self._along(self._turning, m), w) + sums / self.magnet.moments[:, None]
