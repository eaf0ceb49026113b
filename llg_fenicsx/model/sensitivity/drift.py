"""A fast derivative for the torque of Zhang and Li, which a run asks for in every step.

Its force is s (m × (∇m) J + ξ (∇m) J), with s = c P / (γ (1 + ξ²)). The parameters and ∇m are
constant in each cell. So a cell adds s J · (a + ξ b) to Σ v · F, where the vectors a and b are the
sums of (v × m) · ∇m and of v · ∇m over its corners, times a quarter of its volume.
"""

from collections.abc import Sequence

import numpy as np
from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import physical_constants

from ...magnet.magnet import Magnet
from ...magnet.materials import MU0
from ...magnet.sites import cell_points
from ...mesh.geometry import basis_gradients
from ...numerics.arrays import kernel
from ...numerics.vec3 import add, cross, dot, load, mix, store
from ...support.types import Floats, Ints
from ..integral import Integral
from .slope import Slope
from .totals import Totals

BOHR_MAGNETON = physical_constants["Bohr magneton"][0]
DRIFT_CONSTANT = MU0 * BOHR_MAGNETON / ELEMENTARY_CHARGE  # c


class DriftIntegral(Integral):
    """Marks the integral of that force. Its parameters are J, P, xi and gamma."""


@kernel
def _cell_sums(cells: Ints, slopes: Floats, m: Floats, v: Floats, a: Floats, b: Floats) -> None:
    """Add to a and b, which have a row for each cell, or one row for their sum."""
    for cell in range(len(cells)):
        turned = pushed = 0.0, 0.0, 0.0
        for corner in range(4):
            i = cells[cell, corner]
            turned, pushed = add(turned, cross(load(v, i), load(m, i))), add(pushed, load(v, i))
        row = cell if len(a) > 1 else 0
        first, second = load(a, row), load(b, row)
        for corner in range(4):
            own, slope = load(m, cells[cell, corner]), load(slopes, 4 * cell + corner)
            first = mix(1.0, first, dot(turned, own), slope)
            second = mix(1.0, second, dot(pushed, own), slope)
        store(a, row, first)
        store(b, row, second)


class DriftSlope(Slope):
    def __init__(
        self, magnet: Magnet, number: int, integral: Integral, keys: Sequence[str], totals: Totals
    ) -> None:
        super().__init__(magnet, [number])
        mesh, parameters, self._integral = magnet.mesh, integral.density.parameters, integral
        self._collectors = {k: totals.collector(parameters[k], cell_points(mesh)) for k in keys}
        weights = np.zeros(len(mesh.cell_volumes))
        weights[integral.cells] = integral.scale / (4 * mesh.unit)
        slopes = basis_gradients(mesh.vertices.points[mesh.vertices.cells])
        self._slopes = ((weights * mesh.cell_volumes)[:, None, None] * slopes).reshape(-1, 3)
        is_uniform = all(parameter.is_uniform for parameter in parameters.values())
        self._cells = mesh.unknowns.cells.astype(np.uint32)
        self._rows = 1 if is_uniform else len(weights)

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        if not of_force:
            return
        unknowns, seconds = self.magnet.mesh.unknowns, t * self.magnet.time_unit
        m, v = unknowns.with_ghosts(self.own(m)), unknowns.with_ghosts(of_force * self.own(v))
        a, b = np.zeros((2, self._rows, 3))
        _cell_sums(self._cells, self._slopes, m, v, a, b)
        J, P, xi, gamma = (self._integral.values[k].at(seconds) for k in ("J", "P", "xi", "gamma"))
        gamma = np.where(gamma > 0, gamma, np.inf)  # a sublattice may be absent
        per_P, both = DRIFT_CONSTANT / (gamma * (1 + xi**2)), a + xi[:, None] * b
        for key, collector in self._collectors.items():
            if key == "J":
                collector.add((per_P * P)[:, None] * both, seconds)
                continue
            by_P = per_P * np.einsum("na,na->n", J, both)
            if key == "xi":
                by_xi = per_P * np.einsum("na,na->n", J, b) - 2 * xi / (1 + xi**2) * by_P
                collector.add(P * by_xi, seconds)
            else:
                collector.add(by_P if key == "P" else -P / gamma * by_P, seconds)
