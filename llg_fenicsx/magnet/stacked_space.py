"""The mass-lumped space of `space.py`, once for each sublattice."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.numbering.stacked import StackedUnknowns
from ..numerics.linalg.slices import neighbours_in, places_in_slices, rows_in_slices
from ..numerics.linalg.stencil import Entries, Stencil
from ..support.types import Floats, Ints
from .space import ABSENT_SHARE, LumpedSpace, Rows, space_of


class StackedSpace(LumpedSpace):
    """Its matrices act on each sublattice separately, within the regions that have it.

    Args:
        regions: For each sublattice, the regions that have it.

    Attributes:
        single: The space of one sublattice, which also makes the DOLFINx functions.
    """

    unknowns: StackedUnknowns

    def __init__(self, mesh: Mesh, regions: Sequence[Sequence[int]]) -> None:
        self.comm, self.single = mesh.comm, space_of(mesh)
        self.unknowns = StackedUnknowns(mesh.unknowns, len(regions))
        self._in_cells = [np.isin(mesh.cell_regions, each).astype(float) for each in regions]
        volumes = self.weights(1.0)
        self._is_present = volumes > 0
        self.beta = np.maximum(volumes, ABSENT_SHARE * np.tile(self.single.beta, len(regions)))

    @property
    def cell_space(self) -> Any:
        return self.single.cell_space

    def weights(self, factor: float | Floats) -> Floats:
        return np.concatenate([self.single.weights(factor * each) for each in self._in_cells])

    @functools.cached_property
    def neighbours(self) -> tuple[Ints, Ints]:
        """A sublattice has no neighbours where it is absent, so no angle is measured there."""
        offsets, columns = neighbours_in(self.unknowns.rows())
        rows = rows_in_slices(offsets)
        # The last slice may be padded with up to three rows.
        is_present = np.pad(self.unknowns.with_ghosts(self._is_present) > 0, (0, 4))
        is_real = is_present[rows] & is_present[columns]
        return offsets, np.where(is_real, columns, rows).astype(columns.dtype)

    def laplacian(self, factor: float | Floats = 1.0, weights: Floats | None = None) -> Stencil:
        weights = self.beta if weights is None else weights
        own = zip(self._in_cells, np.split(weights, len(self._in_cells)), strict=True)
        parts = [self.single.laplacian(factor * each, part).entries for each, part in own]
        return self.stencil(parts, weights)

    def stencil(self, parts: Sequence[Entries | None], weights: Floats) -> Stencil:
        """The operator that applies one of these to each sublattice. The first has couplings."""
        couplings, unknowns = self.entries(parts).couplings, self.unknowns
        assert couplings is not None
        return Stencil(*self.neighbours, couplings, weights, unknowns.halo(3), unknowns.local)

    def entries(self, parts: Sequence[Entries | None]) -> Entries:
        """The entries of a stencil for each sublattice, or None, as those of one stencil."""
        lengths = np.diff(self.single.unknowns.rows().indptr) - 1
        sources = places_in_slices(lengths)
        targets = np.split(places_in_slices(np.tile(lengths, len(parts))), len(parts))
        rows = np.split(np.arange(self.unknowns.owned), len(parts))
        stacked: dict[str, Floats] = {}
        for number, part in enumerate(parts):
            for kind, values in (part or Entries())._asdict().items():
                if values is None:
                    continue
                is_by_row = kind == "tensors"
                count = self.unknowns.owned if is_by_row else len(self.neighbours[1])
                whole = stacked.setdefault(kind, np.zeros((count, *values.shape[1:])))
                if is_by_row:
                    whole[rows[number]] = values
                else:
                    whole[targets[number]] = values[sources]
        return Entries(**stacked)

    def mass(self, factor: float | Floats = 1.0) -> Rows:
        parts = [self.single.mass(factor * each) for each in self._in_cells]
        return self.unknowns.side_by_side(parts)

    def derivative(self, along: Floats, *, transposed: bool = False) -> Rows:
        vectors = (along * each[:, None] for each in self._in_cells)
        parts = [self.single.derivative(each, transposed=transposed) for each in vectors]
        return self.unknowns.side_by_side(parts)
