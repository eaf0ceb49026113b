"""Cubic anisotropy."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.materials import ByRegion
from ..numerics.arrays import kernel
from ..numerics.vec3 import add, dot, load, mix, scale, store
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats, Ints, Vec
from .base import Contribution, Term


def _crystal_axes(name: str, value: Any) -> tuple[Vec, Vec]:
    if not isinstance(value, Sequence | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be two or three perpendicular vectors, but is {value!r}.")
    axes = np.array([checks.direction(f"each of {name}", axis) for axis in value])
    if not np.allclose(axes @ axes.T, np.eye(len(axes)), rtol=0, atol=1e-3):
        raise InputError(f"{name} must be perpendicular to each other, but are {value!r}.")
    second = axes[1] - (axes[0] @ axes[1]) * axes[0]
    return checks.direction(name, axes[0]), checks.direction(name, second)


@dataclass(frozen=True, eq=False)
class CubicAnisotropy(Term):
    """The energy density K1 (a²b² + b²c² + c²a²) + K2 a²b²c², with m = (a, b, c) in crystal axes.

    K1 > 0 makes the cube's edges easy, as in iron. K1 is that of OOMMF's ``Oxs_CubicAnisotropy``
    (with ``axis1``, ``axis2``); K1 and K2 are mumax3's ``Kc1`` and ``Kc2`` (with ``anisC1``,
    ``anisC2``).

    Args:
        K1, K2: In J/m³.
        axes: Two or three perpendicular crystal axes.
        name: Its key in `Simulation.energies`.
    """

    K1: ByRegion[float]
    K2: ByRegion[float] = 0.0
    axes: ByRegion[Sequence[Sequence[float]]] = ((1, 0, 0), (0, 1, 0))
    _: KW_ONLY
    name: str = "cubic_anisotropy"

    def __post_init__(self) -> None:
        self._check(K1=checks.finite, K2=checks.finite, axes=_crystal_axes)

    def discretise(self, magnet: Magnet) -> Contribution:
        crystals = np.zeros((len(magnet.mesh.regions), 4, 3))
        for column, key in enumerate(("K1", "K2")):
            for region, (K, (first, second)) in self._by_region(magnet, key, "axes").items():
                crystal = crystals[magnet.mesh.regions.index(region)]
                crystal[:3] = first, second, np.cross(first, second)
                crystal[3, column] = K / magnet.density_unit
        return _Cubic(magnet, crystals)


@kernel
def _evaluate(
    vertices: Ints,
    regions: Ints,
    volumes: Floats,
    crystals: Floats,
    moments: Floats,
    m: Floats,
    out: Floats,
) -> float:
    out[:] = 0.0
    energy = 0.0
    for piece in range(len(vertices)):
        i, crystal = vertices[piece], crystals[regions[piece]]
        u, v, w = load(crystal, 0), load(crystal, 1), load(crystal, 2)
        K1, K2, _ = load(crystal, 3)
        a, b, c = dot(u, load(m, i)), dot(v, load(m, i)), dot(w, load(m, i))
        aa, bb, cc = a * a, b * b, c * c
        energy += volumes[piece] * (K1 * (aa * bb + bb * cc + cc * aa) + K2 * aa * bb * cc)
        slope = mix(a * (K1 * (bb + cc) + K2 * bb * cc), u, b * (K1 * (cc + aa) + K2 * cc * aa), v)
        slope = add(slope, scale(c * (K1 * (aa + bb) + K2 * aa * bb), w))
        store(out, i, mix(1.0, load(out, i), -2 * volumes[piece] / moments[i], slope))
    return energy


class _Cubic(Contribution):
    """A vertex between grains feels each of them by its volume there."""

    def __init__(self, magnet: Magnet, crystals: Floats) -> None:
        super().__init__(magnet)
        pieces = []
        for index, region in enumerate(magnet.mesh.regions):
            volumes = magnet.space.weights(magnet.on_cells({region: 1.0}))
            vertices = np.flatnonzero(volumes)
            pieces.append((vertices, np.full(len(vertices), index), volumes[vertices]))
        vertices, regions, volumes = map(np.concatenate, zip(*pieces, strict=True))
        self._grains = vertices, regions, volumes, crystals, magnet.moments
        self._scratch = magnet.zeros()

    def field(self, m: Floats, t: float, out: Floats) -> None:
        _evaluate(*self._grains, m, out)

    def energy(self, m: Floats, field: Floats) -> float:
        return _evaluate(*self._grains, m, self._scratch)
