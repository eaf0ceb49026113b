"""Smoothing values on cells over a given length, by the Helmholtz equation.

The smooth field u of the values p solves u − r² Δu = p, and has no flux through the surface. So a
wave with the wave number k is weakened by 1 / (1 + r² k²), and the mean is kept. With r = R / 2√3,
the average spreads as far along a line as one whose weights fall linearly to zero at the radius R:
both have the variance R² / 6.

u is linear in each cell, with a lumped mass matrix M. With the stiffness matrix K, and a matrix T
that gives each corner a quarter of its cell's volume, the cells' new values are
V⁻¹ Tᵀ (M + r² K)⁻¹ T p. The cost is in proportion to the number of cells.
"""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..support.errors import ConvergenceError
from ..support.types import Floats
from .columns import columns_of
from .distributed import DistributedMesh
from .numbering.bilinear import STIFFNESS, add_cells, pattern_of

_RTOL = 1e-13  # so that differences of smoothed values can check a gradient
# On so few vertices factors are cheap, while a hundred iterations would spend their time in Python.
_MOST_FACTORISED = 5000


class Smoothing:
    """For the columns of `columns_of(mesh)` in some regions, with the radius R in metres.

    Each rank holds the whole matrix, as it does a `Variable.per_cell`. So only the set-up needs all
    ranks, and the result does not depend on their number.

    Attributes:
        chosen: The numbers of the columns in the regions. The values have a row for each.
    """

    def __init__(self, mesh: DistributedMesh, regions: list[int], radius: float) -> None:
        columns, vertices, nodes = columns_of(mesh), mesh.vertices, mesh.nodes
        own = np.isin(mesh.cell_regions, regions)

        def whole(values: Any) -> Any:
            return np.concatenate(mesh.comm.allgather(values[own]))

        order = np.argsort(whole(mesh.cell_numbers))
        self.chosen, column = np.unique(whole(columns.of_cells)[order], return_inverse=True)
        ids, cells = np.unique(whole(nodes.ids[nodes.cells])[order], return_inverse=True)
        cells, points = cells.reshape(-1, 4), whole(vertices.points[vertices.cells])[order]
        quarters = whole(mesh.cell_volumes)[order].repeat(4) / 4
        self._spread = scipy.sparse.csr_array((quarters, (cells.ravel(), column.repeat(4))))
        self._volumes = self._spread.sum(axis=0)

        offsets, neighbours = pattern = pattern_of(cells, len(ids), cells[:0])
        factors = np.full(len(cells), (radius / mesh.unit) ** 2 / 12)
        corners, entries = np.arange(cells.size).reshape(-1, 4), np.zeros(len(neighbours))
        add_cells(points.reshape(-1, 3), corners, cells, factors, STIFFNESS, pattern, entries)
        mass = scipy.sparse.diags_array(self._spread.sum(axis=1))
        self._matrix = scipy.sparse.csr_array((entries, neighbours, offsets)) + mass
        self._preconditioner = scipy.sparse.diags_array(1 / self._matrix.diagonal())
        if len(ids) <= _MOST_FACTORISED:
            solve = scipy.sparse.linalg.factorized(self._matrix.tocsc())
            self._preconditioner = scipy.sparse.linalg.LinearOperator(self._matrix.shape, solve)

    def _symmetric_part(self, values: Floats) -> Floats:
        source = self._spread @ values
        scale = abs(source).max() or 1.0  # a gradient in SI may be tiny
        smooth, failed = scipy.sparse.linalg.cg(
            self._matrix, source / scale, rtol=_RTOL, M=self._preconditioner
        )
        if failed:
            raise ConvergenceError("The smoothing does not converge. Is its radius in metres?")
        return scale * (smooth @ self._spread)

    def apply(self, values: Floats) -> Floats:
        return self._symmetric_part(values) / self._volumes

    def apply_transposed(self, gradient: Floats) -> Floats:
        """From a gradient by the smoothed values to that by the given ones."""
        return self._symmetric_part(gradient / self._volumes)
