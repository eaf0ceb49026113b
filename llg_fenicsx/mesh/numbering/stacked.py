"""The unknowns of several sublattices on one mesh, numbered as one longer list.

A rank that owns N unknowns of the mesh owns N rows for each sublattice: first all those of
sublattice 0, then those of sublattice 1, and so on. Its ghosts follow in the same order. So the
field of one sublattice is a slice of an array, and the solvers just see more unknowns.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ...numerics.linalg.fill import FactorSize
from ...support.types import Floats, Ints
from .vertices import Vertices


class StackedUnknowns(Vertices):
    """`copies` copies of the unknowns `single`. No DOLFINx space has this numbering.

    Attributes:
        numbers: ``numbers[s, i]`` is the local number here of sublattice s at the local unknown i
            of `single`.
        cells: Those of `single`, once for each sublattice.
    """

    def __init__(self, single: Vertices, copies: int) -> None:
        self.single, self.copies, self.comm = single, copies, single.comm
        self.owned, self.local = copies * single.owned, copies * single.local
        self.count, self._starts, self._halos = copies * single.count, copies * single._starts, {}
        owned = np.arange(self.owned).reshape(copies, single.owned)
        ghosts = np.arange(self.owned, self.local).reshape(copies, single.local - single.owned)
        self.numbers = np.hstack([owned, ghosts])
        every = np.arange(copies)[:, None]
        self.indices = self._laid_out(self.global_indices(single.indices, every))
        self.ids = self._laid_out(single.ids + single.count * every)
        self.points = self._laid_out(np.array([single.points] * copies))
        self._ghost_owners = np.tile(single._ghost_owners, copies)
        self._ghost_sources = self.indices[self.owned :] - self._starts[self._ghost_owners]

    def _laid_out(self, values: Any) -> Any:
        """From ``values[s, i]`` for the local unknowns i of `single`, to the order here."""
        result = np.empty((self.local, *values.shape[2:]), values.dtype)
        result[self.numbers] = values
        return result

    def global_indices(self, indices: Ints, sublattice: Any) -> Ints:
        """The places in a global PETSc vector, of a sublattice at these `indices` of `single`."""
        starts = self.single._starts
        owners = np.searchsorted(starts, indices, side="right") - 1
        return indices + (self.copies - 1) * starts[owners] + sublattice * np.diff(starts)[owners]

    @functools.cached_property
    def cells(self) -> Ints:  # type: ignore[override]
        return self.numbers[:, self.single.cells].reshape(-1, 4)

    def placed(self, rows: Any, row: int, column: int) -> scipy.sparse.csr_array:
        """A matrix of `single`, as the block that leads from one sublattice to another."""
        entries = rows.tocoo()
        places = self.numbers[row, entries.row], self.numbers[column, entries.col]
        return scipy.sparse.csr_array((entries.data, places), shape=(self.owned, self.local))

    def side_by_side(self, matrices: Sequence[scipy.sparse.csr_array]) -> scipy.sparse.csr_array:
        """The matrix that applies one of these to each sublattice. Their patterns are `rows`."""
        return self.rows(np.concatenate([matrix.data for matrix in matrices]))

    def rows(self, entries: Floats | None = None) -> scipy.sparse.csr_array:
        """Each sublattice has the neighbours that the mesh gives, and none in the others."""
        one = self.single.rows()
        offsets = np.append(0, np.cumsum(np.tile(np.diff(one.indptr), self.copies)))
        columns = self.numbers[:, one.indices].ravel()
        entries = np.ones(len(columns)) if entries is None else entries
        return scipy.sparse.csr_array((entries, columns, offsets), shape=(self.owned, self.local))

    @functools.cached_property
    def shared(self) -> Any:
        return self._laid_out(np.array([self.single.shared] * self.copies))

    @functools.cached_property
    def factor_size(self) -> FactorSize:
        """Coupled sublattices fill a factor as a body does that is so many times as thick."""
        size = self.single.factor_size
        shared = self.copies * size.shared_vertices
        return size._replace(vertices=self.count, shared_vertices=shared)

    @functools.cached_property
    def bodies(self) -> tuple[int, Ints]:
        """All sublattices at one place belong to one body."""
        count, bodies = self.single.bodies
        return count, np.tile(bodies, self.copies)
