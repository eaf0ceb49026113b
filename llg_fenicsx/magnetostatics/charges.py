"""The stray field at any point, inside the magnet or outside, from the magnetic charges of m."""

import numpy as np

from ..magnet.magnet import Magnet
from ..mesh.geometry import FACES, basis_gradients, orient_outward
from ..mesh.mesh import Mesh
from ..numerics.bem.lattice import Lattice
from ..numerics.bem.treecode import Treecode, onto_grid
from ..support.parallel import total
from ..support.types import Floats

# On an edge the field of each face is infinite, though their sum is not. So targets are moved.
_ASIDE = 1e-5 * np.array([0.31, 0.43, 0.85])  # of a cell's size


def beside_edges(mesh: Mesh, targets: Floats) -> Floats:
    """The targets, moved by a tiny step in an oblique direction so that none lies on an edge."""
    return targets + _ASIDE * total(mesh.comm, mesh.cell_sizes.sum()) / mesh.num_cells


def cell_treecode(mesh: Mesh) -> Treecode:
    return mesh.operator(Treecode, lambda: Treecode(mesh.vertices.points[mesh.vertices.cells]))


class Charges:
    """−∇ · M in this rank's cells, and M · n on those of their faces across which M may jump."""

    def __init__(self, magnet: Magnet) -> None:
        self._magnet, mesh = magnet, magnet.mesh
        points, cells = mesh.vertices.points, mesh.vertices.cells
        self._Ms = np.array([each.Ms for each in magnet.sublattices])
        self._gradients = basis_gradients(points[cells])

        # The two sides of a face cancel if they have the same vertices, unknowns and Ms.
        faces = np.sort((cells * mesh.unknowns.local + mesh.unknowns.cells)[:, FACES], axis=2)
        keys = np.column_stack([faces.reshape(-1, 3), self._Ms.view(np.int64).T.repeat(4, axis=0)])
        order = np.lexsort(keys.T)
        twins = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
        owners, opposite = np.divmod(np.delete(order, np.append(twins, twins + 1)), 4)
        vertices = cells[owners[:, None], FACES[opposite]]
        _, areas = orient_outward(points, vertices, cells[owners, opposite])
        self._normals, self._owners = areas / np.linalg.norm(areas, axis=1)[:, None], owners
        self._unknowns = mesh.unknowns.cells[owners[:, None], FACES[opposite]]
        self._treecodes = cell_treecode(mesh), Treecode(points[vertices])

    def field(self, m: Floats, targets: Floats) -> Floats:
        """The stray field of m at (n, 3) targets in the mesh's unit, in units of the largest Ms.

        All ranks must pass the same targets.
        """
        mesh = self._magnet.mesh
        targets = beside_edges(mesh, mesh.wrapped(targets))
        in_cells, on_faces = np.zeros(len(self._gradients)), np.zeros(self._unknowns.shape)
        for Ms, own in zip(
            self._Ms, map(mesh.unknowns.with_ghosts, self._magnet.split(m)), strict=True
        ):
            in_cells -= Ms * np.einsum("nca,nca->n", self._gradients, own[mesh.unknowns.cells])
            on_faces += np.einsum(
                "n,na,nca->nc", Ms[self._owners], self._normals, own[self._unknowns]
            )
        densities = np.repeat(in_cells[:, None], 4, axis=1), on_faces
        parts = [(code, q[:, :, None]) for code, q in zip(self._treecodes, densities, strict=True)]
        if any(mesh.periodic):
            return _of_lattice(mesh, parts, targets)
        return total(mesh.comm, sum(code.fields(q, targets)[:, 0] for code, q in parts))


def _of_lattice(mesh: Mesh, parts: list[tuple[Treecode, Floats]], targets: Floats) -> Floats:
    """The field of a periodic magnet: the near cells by the treecodes, and the others on a grid.

    The charges on the periodic faces are included, and cancel between neighbouring cells.
    """
    lattice = Lattice(mesh.periods, *mesh.bounds)
    shifts = np.vstack([lattice.shifts, -lattice.shifts[1:]]) * mesh.periods
    field, grid = np.zeros_like(targets), np.zeros((1, lattice.counts.prod()))
    batches = min(len(shifts), len(shifts) * len(targets) // 10**6 + 1)  # of a million points
    for code, q in parts:
        onto_grid(*code.point_charges(q), lattice.centre, lattice.half, lattice.counts, grid)
        for some in np.array_split(shifts, batches):
            images = code.fields(q, (targets - some[:, None]).reshape(-1, 3))
            field += images.reshape(len(some), -1, 3).sum(axis=0)
    own = slice(mesh.comm.rank, None, mesh.comm.size)
    field[own] += lattice.distant_field(total(mesh.comm, grid), targets[own])
    return total(mesh.comm, field)
