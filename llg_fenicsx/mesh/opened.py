"""One cell of a periodic mesh on its own, with separate unknowns on opposite faces."""

import numpy as np

from .blueprint import number_sides, number_unknowns
from .distribute import shares_of
from .mesh import Mesh
from .periodic import OPEN, find_seams


def opened(mesh: Mesh) -> Mesh:
    """Each rank keeps its cells, in their order. The periodic faces are still no surface."""
    comm, plan = mesh.comm, mesh.blueprint()
    wanted = comm.gather(np.array(mesh.dolfinx_mesh.topology.original_cell_index))
    shares = None
    if wanted is not None:
        no_seams = find_seams(plan.points, plan.cells, OPEN, strict=False)
        numbering = number_unknowns(plan, number_sides(plan), no_seams)
        shares = shares_of(numbering, [numbering.corners[cells] for cells in wanted])
    return mesh.with_unknowns(comm.scatter(shares))
