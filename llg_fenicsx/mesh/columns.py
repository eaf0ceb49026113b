"""One numbering of a mesh's cells for all ranks, in which a thin layer counts by its columns.

A thin layer has one m through its thickness. So the tetrahedra above one triangle, which we call a
column, belong together. Any other cell is a column by itself.
"""

import numpy as np
from scipy.spatial import KDTree

from ..support.parallel import for_each_rank
from ..support.types import Floats, Ints
from .distributed import DistributedMesh

_SAME_PLACE = 1e-9  # of the largest coordinate


class Columns:
    """They are in the order of their first cells, which does not depend on the ranks.

    Attributes:
        of_cells: The column of each of this rank's cells.
        points, volumes, regions: For all columns: the centre in metres, the volume in m³, and the
            region's number.
    """

    def __init__(self, mesh: DistributedMesh) -> None:
        self.mesh, numbers = mesh, mesh.cell_numbers
        own = [numbers, mesh.cell_regions, mesh.cell_volumes, mesh.cell_centres(), _keys(mesh)]
        rows = np.concatenate(mesh.comm.allgather(np.column_stack(own)))
        rows = rows[np.argsort(rows[:, 0])]
        _, first, found = np.unique(rows[:, 6:], axis=0, return_index=True, return_inverse=True)
        first, columns = np.unique(first[found.ravel()], return_inverse=True)
        self.of_cells: Ints = columns[np.searchsorted(rows[:, 0], numbers)]
        self._cell_centres, self._of_all_cells = rows[:, 3:6] * mesh.unit, columns
        self.regions: Ints = rows[first, 1].astype(np.int64)
        volumes = np.bincount(columns, rows[:, 2])
        moments = [np.bincount(columns, rows[:, 2] * x) for x in rows[:, 3:6].T]
        self.points: Floats = np.column_stack(moments) / volumes[:, None] * mesh.unit
        self.volumes: Floats = volumes * mesh.unit**3
        self.points.flags.writeable = self.volumes.flags.writeable = False

    def __len__(self) -> int:
        return len(self.volumes)

    def places_in(self, other: "Columns") -> Ints:
        """The number that each column has in another mesh, or −1 if that has no such column.

        The border of a region may cut a column. Each part then has the whole column's number.
        """

        def same_places(own: Floats, others: Floats) -> Ints:
            distances, nearest = KDTree(others).query(own)
            reach = abs(self.mesh.bounds).max() * self.mesh.unit
            return np.where(distances <= _SAME_PLACE * reach, nearest, -1)

        def matched() -> Ints:
            if ((places := same_places(self.points, other.points)) >= 0).all():
                return places
            cells = same_places(self._cell_centres, other._cell_centres)
            of_cells = np.where(cells >= 0, other._of_all_cells[cells], -1)
            by_cells = np.empty_like(places)
            by_cells[self._of_all_cells] = of_cells
            by_cells[self._of_all_cells[by_cells[self._of_all_cells] != of_cells]] = -1
            return np.where(places >= 0, places, by_cells)

        return np.arange(len(self)) if other is self else self.mesh.operator(other, matched)

    def at(self, x: Floats) -> Ints:
        """The column that holds each of this rank's points, or else the one that is nearest.

        x has the shape (3, n), in metres. All ranks must call this together.
        """
        mesh, numbers = self.mesh, self.of_cells[:, None].astype(float)
        found = for_each_rank(mesh.comm, lambda some: mesh.in_cells(numbers, some), x.T / mesh.unit)
        # A point on a face between the cells of two ranks gets the mean of their numbers.
        if (is_lost := ~(abs(found - found.round()) < 0.01)[:, 0]).any():
            found[is_lost, 0] = KDTree(self.points).query(x.T[is_lost])[1]
        return found[:, 0].round().astype(np.int64)


def _keys(mesh: DistributedMesh) -> Floats:
    """A row for each of this rank's cells, which only the cells of one column share."""
    vertices, unknowns, thin = mesh.vertices, mesh.unknowns, mesh.thin_cells
    keys = np.zeros((len(thin), 8))
    keys[:, 0] = -1 - mesh.cell_numbers
    # Two of a cell's four corners lie above each other. The three places are the triangle.
    places = np.sort(vertices.points[vertices.cells[thin], :2] @ (1, 1j), axis=1)
    places[:, 1] = np.where(places[:, 1] == places[:, 0], places[:, 2], places[:, 1])
    keys[thin, 0] = unknowns.ids[unknowns.cells[thin]].min(axis=1)
    keys[thin, 1] = mesh.cell_regions[thin]
    keys[thin, 2:] = np.hstack([places[:, [0, 1, 3]].real, places[:, [0, 1, 3]].imag])
    return keys


def columns_of(mesh: DistributedMesh) -> Columns:
    """The first call for a mesh needs all ranks."""
    return mesh.operator(Columns, lambda: Columns(mesh))
