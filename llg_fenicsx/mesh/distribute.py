"""From arrays on rank 0 to a distributed DOLFINx mesh."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from ..support.parallel import Comm
from ..support.types import Floats, Ints


def bisect_cells(points: Floats, cells: Ints, parts: int) -> Ints:
    """A rank for each cell, by cuts across the longest axis: compact, even and repeatable."""
    centroids = np.zeros((len(cells), 3))
    for corner in cells.T:
        centroids += points[corner]
    # A cell's share of its vertices, since the work of a step is per vertex.
    weights = (1 / np.bincount(cells.ravel()))[cells].sum(axis=1)
    ranks = np.zeros(len(cells), dtype=np.int32)
    pending = [(np.arange(len(cells)), 0, parts)]
    while pending:
        members, first, count = pending.pop()
        ranks[members] = first
        if count > 1 and len(members) > 1:
            along = centroids[members, np.argmax(np.ptp(centroids[members], axis=0))]
            members = members[np.argsort(along, kind="stable")]
            load, half = np.cumsum(weights[members]), count // 2
            cut = np.searchsorted(load, load[-1] * half / count)
            pending += [(members[:cut], first, half), (members[cut:], first + half, count - half)]
    return ranks


def distribute(comm: Comm, points: Floats, cells: Ints, regions: Ints) -> tuple[Any, Ints]:
    """The DOLFINx mesh and the regions of this rank's cells. Other ranks pass empty arrays."""
    ranks = bisect_cells(points, cells, comm.size)

    def partitioner(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(ranks.reshape(-1, 1))._cpp_object

    element = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
    mesh = dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)
    wanted = comm.gather(np.array(mesh.topology.original_cell_index))
    return mesh, comm.scatter(None if wanted is None else [regions[cell] for cell in wanted])
