"""The spin-transfer torque of a current through a fixed layer."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import hbar as HBAR

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..numerics.arrays import kernel
from ..numerics.vec3 import cross, dot, load, mix, store
from ..support import checks
from ..support.types import Floats
from .base import Contribution, Role, Term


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
        thickness: Of the free layer, d, in metres.
        P: The spin polarisation.
        Lambda: The asymmetry Λ; for 1, ε = P / 2.
        eps_prime: The field-like share ε′.
        name: The name of its field in snapshots.
    """

    J: ByRegion[float]
    p: ByRegion[Sequence[float]]
    thickness: ByRegion[float]
    P: ByRegion[float] = 1.0
    _: KW_ONLY
    Lambda: ByRegion[float] = 1.0
    eps_prime: ByRegion[float] = 0.0
    name: str = "slonczewski"

    def __post_init__(self) -> None:
        self._check(
            J=checks.finite,
            p=checks.direction,
            thickness=checks.positive,
            P=lambda name, P: checks.between(name, P, -1, 1),
            Lambda=checks.positive,
            eps_prime=checks.finite,
        )

    def discretise(self, magnet: Magnet) -> Contribution:
        given = self._by_region(magnet, "J", "p", "thickness", "P", "Lambda", "eps_prime")
        layers = []
        for region, (J, p, thickness, P, Lambda, eps_prime) in given.items():
            b = magnet.lump(
                {region: HBAR * J / (ELEMENTARY_CHARGE * thickness * magnet.density_unit)}
            )
            layers.append((b, np.array([p, (P, Lambda**2, eps_prime)])))
        return _Injection(magnet, layers)


@kernel
def _add_layer(b: Floats, constants: Floats, m: Floats, out: Floats) -> None:
    p, (P, squared, eps_prime) = load(constants, 0), load(constants, 1)
    for i in range(len(m)):
        eps = P * squared / ((squared + 1) + (squared - 1) * dot(load(m, i), p))
        store(out, i, mix(1.0, load(out, i), b[i], mix(eps, cross(load(m, i), p), eps_prime, p)))


class _Injection(Contribution):
    role = Role.TORQUE

    def __init__(self, magnet: Magnet, layers: list[tuple[Floats, Floats]]) -> None:
        super().__init__(magnet)
        self._layers = layers

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = 0
        for b, constants in self._layers:
            _add_layer(b, constants, m, out)
