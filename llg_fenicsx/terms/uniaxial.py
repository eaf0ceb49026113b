"""Uniaxial anisotropy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..numerics.arrays import kernel
from ..numerics.vec3 import dot, load
from ..support import checks
from ..support.types import Floats
from .base import Contribution, Term


@dataclass(frozen=True, eq=False)
class UniaxialAnisotropy(Term):
    """The energy density K (1 − (m · axis)²): an easy axis for K > 0, an easy plane for K < 0.

    K is ``K1`` of OOMMF's ``Oxs_UniaxialAnisotropy`` and mumax3's ``Ku1``. The fields are the same;
    their energies may differ from this one by a constant.

    Args:
        K: In J/m³.
        axis: Any length.
        name: Its key in `Simulation.energies`.
    """

    K: ByRegion[float]
    axis: ByRegion[Sequence[float]]
    _: KW_ONLY
    name: str = "anisotropy"

    def __post_init__(self) -> None:
        self._check(K=checks.finite, axis=checks.direction)

    def discretise(self, magnet: Magnet) -> Contribution:
        tensors = {
            region: 2 * K / magnet.density_unit * np.outer(axis, axis)
            for region, (K, axis) in self._by_region(magnet, "K", "axis").items()
        }
        return LocalTensor(magnet, magnet.lump(tensors, (3, 3)))


@kernel
def _multiply(tensors: Floats, m: Floats, out: Floats) -> None:
    for i in range(len(m)):
        for axis in range(3):
            out[i, axis] = dot(
                (tensors[i, axis, 0], tensors[i, axis, 1], tensors[i, axis, 2]), load(m, i)
            )


class LocalTensor(Contribution):
    """The field T m at each vertex, with the energy (tr T − m · T m) / 2."""

    def __init__(self, magnet: Magnet, tensors: Floats) -> None:
        super().__init__(magnet)
        self._tensors = np.ascontiguousarray(tensors)
        self._offset = float(magnet.moments @ np.trace(tensors, axis1=1, axis2=2)) / 2

    def field(self, m: Floats, t: float, out: Floats) -> None:
        _multiply(self._tensors, m, out)

    def energy(self, m: Floats, field: Floats) -> float:
        return self._offset + super().energy(m, field)
