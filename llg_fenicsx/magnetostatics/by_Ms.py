"""The derivative by each cell's Ms of the energy that x has in a potential u, for finite elements.

That is −uᵀ D S x, where D has the charges (`divergence.py`) and S corrects thin layers
(`mass_correction.py`). A cell of volume V adds −V ∇u · (the mean of S x) through D. With the field
g = −β⁻¹ Dᵀ u, the change of S adds −½ Σ δM_ij g_i · (x_j − x_i) − Σ δβ_i g_i · (S x − x)_i. For a
cell, the consistent mass δM_ij between two of its corners is V/20, and the lumped δβ_i is V/4.
"""

import numpy as np

from ..magnet.magnet import Magnet
from ..mesh.geometry import basis_gradients
from ..numerics.arrays import kernel
from ..numerics.vec3 import add, dot, load, mix, sub
from ..support.types import Bools, Floats, Ints
from .divergence import Divergence
from .mass_correction import MassCorrected


@kernel
def _add_charges(
    nodes: Ints, unknowns: Ints, gradients: Floats, u: Floats, x: Floats, out: Floats
) -> None:
    """Subtract ∇u · (the mean of x) in each cell."""
    for cell in range(len(out)):
        slope = sums = 0.0, 0.0, 0.0
        for corner in range(4):
            slope = mix(1.0, slope, u[nodes[cell, corner]], load(gradients, 4 * cell + corner))
            sums = add(sums, load(x, unknowns[cell, corner]))
        out[cell] -= dot(slope, sums) / 4


@kernel
def _add_correction(
    unknowns: Ints, thin: Bools, g: Floats, x: Floats, corrected: Floats, out: Floats
) -> None:
    for cell in range(len(out)):
        fields = vectors = 0.0, 0.0, 0.0
        products = 0.0
        for i in unknowns[cell]:
            fields, vectors = add(fields, load(g, i)), add(vectors, load(x, i))
            products += dot(load(g, i), load(x, i))
            out[cell] -= dot(load(g, i), sub(load(corrected, i), load(x, i))) / 4
        if thin[cell]:
            out[cell] -= (dot(fields, vectors) - 4 * products) / 40


class ChargeSlope:
    """Adds up that derivative over many calls."""

    def __init__(self, magnet: Magnet, divergence: Divergence) -> None:
        self._magnet, self._divergence, mesh = magnet, divergence, magnet.mesh
        gradients = basis_gradients(mesh.vertices.points[mesh.vertices.cells])
        self._gradients = np.ascontiguousarray(gradients).reshape(-1, 3)
        self._sums = np.zeros(len(mesh.cell_volumes))

    def add(self, x: Floats, potential: Floats, weight: float) -> None:
        magnet, mesh, D = self._magnet, self._magnet.mesh, self._divergence
        with_ghosts, cells = mesh.unknowns.with_ghosts, mesh.unknowns.cells
        corrected = with_ghosts(x := weight * x)
        if isinstance(D, MassCorrected):
            D.correct(x, own := magnet.zeros())
            D.potential[:] = potential
            D.plain.field(g := magnet.zeros())
            x, corrected = corrected, with_ghosts(own)
            _add_correction(cells, mesh.thin_cells, with_ghosts(g), x, corrected, self._sums)
        u = mesh.nodes.with_ghosts(potential)
        _add_charges(mesh.nodes.cells, cells, self._gradients, u, corrected, self._sums)

    def taken(self) -> Floats:
        """The sum for each of this rank's cells. It then starts again from zero."""
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        return self._magnet.mesh.cell_volumes * sums
