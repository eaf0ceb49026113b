"""The vertices of a distributed mesh: their numbering, neighbours, bodies and boundary."""

import functools
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import scipy.sparse
import ufl

from ...numerics.arrays import offsets_of
from ...numerics.forms import compile_form
from ...numerics.linalg.exchange import Exchange
from ...numerics.linalg.fill import FactorSize
from ...support.parallel import Comm, total
from ...support.types import Bools, Floats, Ints
from ..geometry import components, orient_outward
from .bilinear import STIFFNESS, add_cells, pattern_of
from .spaces import Layout, linear_space


class Boundary(NamedTuple):
    """This rank's faces of the outer surface."""

    triangles: Ints  # local vertices, ordered for the outward normal
    areas: Floats  # vector areas
    cells: Ints
    facets: Ints  # in DOLFINx's numbering


class Vertices:
    """This rank's vertices. The local ones are those that it owns, followed by its ghosts.

    A ghost is a neighbour of an owned vertex that belongs to another rank. With a `geometry`, the
    "vertices" are those of another numbering of its cells' corners, such as the unknowns of m.

    Attributes:
        owned, local, count: The number of owned vertices, of those with the ghosts, and of all.
        points, ids: Coordinates, and numbers that do not depend on the ranks, of local vertices.
        cells: The local vertices of the cells that this rank owns.
        indices: The positions of the local vertices in a global PETSc vector.
    """

    def __init__(
        self,
        comm: Comm,
        mesh: Any,
        layout: Layout,
        *,
        geometry: "Vertices | None" = None,
        seam_faces: Bools | None = None,
    ) -> None:
        self.comm, self._mesh, self._seam_faces = comm, mesh, seam_faces
        self._layout, self._geometry, index_map = layout, geometry, layout.index_map
        self.cells = layout.cells[: mesh.topology.index_map(3).size_local].astype(np.int64)
        self.owned: int = index_map.size_local
        self.count: int = index_map.size_global
        self._starts = starts = offsets_of(comm.allgather(self.owned))
        self.indices = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        self._link_ghost_rows()
        self.local, ghosts = len(self.indices), self.indices[self.owned :]
        self._ghost_owners = np.searchsorted(starts, ghosts, side="right") - 1
        self._ghost_sources = ghosts - starts[self._ghost_owners]
        self._halos: dict[int, Exchange] = {}
        self._matrix: Any = None

        # Each row of the table has x, y, z and the id. Ghosts get theirs from the owners.
        table = self.with_ghosts(np.column_stack([layout.points, layout.ids])[: self.owned])
        self.points, self.ids = table[:, :3].copy(), table[:, 3].astype(np.int64)

    def _link_ghost_rows(self) -> None:
        """Tell the owners of our ghosts which neighbours those have here, and learn the reverse.

        A neighbour that only another rank's cells reach becomes a further ghost.
        """
        count, first = len(self.indices), self._starts[self.comm.rank]
        is_cut = np.flatnonzero(self.cells.ravel() >= self.owned)
        pairs = self.cells.ravel()[is_cut, None] * count + self.cells[is_cut // 4]
        pairs = np.column_stack(np.divmod(np.unique(pairs), count))
        owners = np.searchsorted(self._starts, self.indices[pairs[:, 0]], side="right") - 1
        # The row and the column of each entry that goes to each rank, and of those that arrive.
        self._sent = [pairs[owners == rank] for rank in range(self.comm.size)]
        rows, columns = np.vstack(self.comm.alltoall([self.indices[each] for each in self._sent])).T
        others = columns[(columns < first) | (columns >= first + self.owned)]
        self.indices = np.append(self.indices, np.setdiff1d(others, self.indices[self.owned :]))
        self._arriving = np.column_stack([rows - first, self.local_numbers(columns)])

    def local_numbers(self, indices: Ints) -> Ints:
        """The inverse of `indices`."""
        numbers, ghosts = indices - self._starts[self.comm.rank], self.indices[self.owned :]
        is_ghost, order = (numbers < 0) | (numbers >= self.owned), np.argsort(ghosts)
        places = np.searchsorted(ghosts, indices[is_ghost], sorter=order)
        numbers[is_ghost] = self.owned + order[places]
        return numbers

    @functools.cached_property
    def space(self) -> Any:
        return self.function_space()

    def function_space(self, components: int = 1) -> Any:
        """The piecewise linear functions with a value at each of these vertices."""
        return linear_space(self._mesh, self._layout, components)

    def halo(self, width: int) -> Exchange:
        """Return the exchange that copies `width` numbers a vertex from owners to ghosts."""
        if width not in self._halos:
            routes = self._ghost_owners, self._ghost_sources, np.arange(self.owned, self.local)
            self._halos[width] = Exchange(self.comm, *routes, width=width)
        return self._halos[width]

    def with_ghosts(self, values: Any) -> Floats:
        """Extend values at the owned vertices to all local ones, by asking the ghosts' owners."""
        extended = np.zeros((self.local, *values.shape[1:]))
        extended[: self.owned] = values
        self.halo(int(np.prod(values.shape[1:]))).pull(extended, extended)
        return extended

    def sum_at_owners(self, where: Ints, values: Floats) -> Floats:
        """Add ``values[i]`` to local vertex ``where[i]``. Return the owned sums over all ranks."""
        sums = np.zeros((self.local, *values.shape[1:]))
        np.add.at(sums, where, values)
        halo = self.halo(int(np.prod(values.shape[1:])))
        halo.push(sums, sums)
        return sums[: self.owned]

    def sums_of_cells(self, values: Floats) -> Floats:
        """At each owned vertex, the sum of a number over the corners of cells that lie there."""
        sums = np.zeros(self.local)
        for corner in self.cells.T:
            sums += np.bincount(corner, values, self.local)
        self.halo(1).push(sums, sums)
        return sums[: self.owned]

    def send_to_owners(self, where: Ints, rows: Floats) -> tuple[Ints, Floats]:
        """Send each row to the rank that owns its local vertex. Return the rows that arrive."""
        if self.comm.size == 1:
            return where, rows
        owners = np.append(np.full(self.owned, self.comm.rank), self._ghost_owners)[where]
        places = np.append(np.arange(self.owned), self._ghost_sources)[where]
        parcels = [(places[owners == r], rows[owners == r]) for r in range(self.comm.size)]
        places, rows = map(np.concatenate, zip(*self.comm.alltoall(parcels), strict=True))
        return places, rows

    @functools.cached_property
    def _pattern(self) -> tuple[Ints, Ints]:
        """The offsets and columns of all local rows. Only the owned rows are complete."""
        return pattern_of(self.cells, self.local, self._arriving.repeat(2, axis=1))

    def _places(self, entries: Ints) -> Ints:
        """Where some pairs of a row and a column lie in the pattern."""
        offsets, columns = self._pattern
        places = offsets[entries[:, 0]]
        while (is_early := columns[places] != entries[:, 1]).any():
            places += is_early
        return places

    @functools.cached_property
    def _routes(self) -> tuple[list[Ints], Ints]:
        return [self._places(each) for each in self._sent], self._places(self._arriving)

    def rows(self, entries: Floats | None = None) -> scipy.sparse.csr_array:
        """The owned rows with these entries, or with ones. All matrices have this pattern."""
        offsets, columns = self._pattern
        end = offsets[self.owned]
        entries = np.ones(end) if entries is None else entries[:end]
        arrays = entries, columns[:end].copy(), offsets[: self.owned + 1].copy()
        return scipy.sparse.csr_array(arrays, shape=(self.owned, self.local))

    def assemble(self, form: Any) -> scipy.sparse.csr_array:
        """The owned rows of a compiled scalar bilinear form, over the local columns."""
        if self._matrix is None:
            self._matrix, self._order = self._dolfinx_matrix()
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, form)
        self._matrix.scatter_reverse()
        return self.rows(self._matrix.data[self._order])

    def _dolfinx_matrix(self) -> tuple[Any, Ints]:
        """A matrix for DOLFINx to assemble into, and the place in it of each of our entries."""
        (offsets, columns), space = self._pattern, self.space
        everywhere = ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx
        matrix = dolfinx.fem.create_matrix(compile_form(self.comm, everywhere))
        numbers = np.append(np.arange(self.owned), self.local_numbers(matrix.index_map(1).ghosts))
        end = offsets[self.owned]
        arrays = np.arange(end), numbers[matrix.indices[:end]], offsets[: self.owned + 1].copy()
        places = scipy.sparse.csr_array(arrays, shape=(self.owned, self.local)).sorted_indices()
        assert np.array_equal(places.indices, columns[:end])
        return matrix, places.data

    def bilinear(self, Q: Floats, factor: float | Floats = 1.0) -> scipy.sparse.csr_array:
        """The owned rows of the form in `bilinear.py`, for a factor on each cell."""
        geometry, count = self._geometry or self, len(self.cells)
        factors = np.full(count, factor, dtype=float)
        entries = np.zeros(len(self._pattern[1]))
        cells = geometry.points, geometry.cells, self.cells
        add_cells(*cells, factors, np.ascontiguousarray(Q), self._pattern, entries)
        sent, arriving = self._routes
        np.add.at(entries, arriving, np.concatenate(self.comm.alltoall([entries[p] for p in sent])))
        return self.rows(entries)

    def stiffness(self, factor: float | Floats = 1.0) -> scipy.sparse.csr_array:
        """The stiffness matrix K = ∫ c ∇φ_y · ∇φ_z, for a factor c on each cell."""
        return self.bilinear(STIFFNESS, factor)

    @functools.cached_property
    def shared(self) -> Any:
        """Which local vertices have cells on several ranks. They separate the ranks' interiors."""
        ghosts = self._layout.index_map.num_ghosts
        copies = self.sum_at_owners(self.owned + np.arange(ghosts), np.ones(ghosts))
        return self.with_ghosts(copies) > 0

    @functools.cached_property
    def factor_size(self) -> FactorSize:
        """Tells whether a matrix on these vertices can be factorised."""
        counts = self.owned, len(self._outer_faces[0]), self.shared[: self.owned].sum()
        vertices, triangles, shared = map(int, total(self.comm, counts))
        return FactorSize(vertices, triangles, shared, self.comm.size)

    @functools.cached_property
    def worth_factorising(self) -> bool:
        """Whether a factorisation of a scalar matrix on these vertices beats multigrid."""
        return self.factor_size.beats_iteration()

    @functools.cached_property
    def bodies(self) -> tuple[int, Ints]:
        """The number of connected bodies, and the body of each owned vertex."""
        edges = self.rows().tocoo()
        labels = self.connected(edges.row, edges.col)[: self.owned]
        found = np.unique(np.concatenate(self.comm.allgather(np.unique(labels))))
        return len(found), np.searchsorted(found, labels)

    def connected(self, first: Ints, second: Ints) -> Ints:
        """Label the connected components of a graph whose edges are spread over the ranks.

        Each rank gives edges between its local vertices ``first[i]`` and ``second[i]``. Two
        vertices with edges get the same label, on whichever ranks, if a path joins them. The
        labels are not consecutive.
        """
        # Each rank labels its own pieces of the graph, with labels that no other rank uses.
        labels = components(self.local, first, second)
        labels += offsets_of(self.comm.allgather(self.local))[self.comm.rank]
        # A ghost joins its piece on this rank to the piece that it is in on its owner.
        at_owners = self.with_ghosts(labels[: self.owned]).astype(np.int64)
        ghosts = np.append(first[first >= self.owned], second[second >= self.owned])
        joins = np.unique([labels[ghosts], at_owners[ghosts]], axis=1)
        # Those joins form a small graph of pieces. Each piece takes the lowest label joined to it.
        pieces, ends = np.unique(np.hstack(self.comm.allgather(joins)).ravel(), return_inverse=True)
        groups = components(len(pieces), *ends.reshape(2, -1))
        lowest, joined = pieces[np.unique(groups, return_index=True)[1]], np.isin(labels, pieces)
        labels[joined] = lowest[groups[np.searchsorted(pieces, labels[joined])]]
        return labels

    @functools.cached_property
    def _outer_faces(self) -> tuple[Ints, Ints, Bools]:
        """The facets with a cell on one side only, that cell, and its corner opposite the facet."""
        topology = self._mesh.topology
        topology.create_connectivity(2, 3)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        neighbours = topology.connectivity(2, 3)
        cells = neighbours.array[neighbours.offsets[facets]]
        # Facet i of a cell is opposite its corner i.
        opposite = topology.connectivity(3, 2).array.reshape(-1, 4)[cells] == facets[:, None]
        return facets, cells, opposite

    @functools.cached_property
    def boundary(self) -> Boundary:
        """This rank's outer surface, without the periodic faces. Use it on `mesh.vertices` only."""
        facets, cells, opposite = self._outer_faces
        if self._seam_faces is not None:
            real = ~self._seam_faces[cells][opposite]
            facets, cells, opposite = facets[real], cells[real], opposite[real]
        corners = self._layout.cells[cells].astype(np.int64)
        faces = corners[~opposite].reshape(-1, 3)
        return Boundary(*orient_outward(self.points, faces, corners[opposite]), cells, facets)

    @functools.cached_property
    def boundary_faces(self) -> Ints:
        """The number of each face of `boundary`: 4 c + i for that opposite corner i of cell c."""
        corners, triangles = self.cells[self.boundary.cells], self.boundary.triangles
        opposite = (corners[:, :, None] != triangles[:, None]).all(axis=2).argmax(axis=1)
        return 4 * self.boundary.cells.astype(np.int64) + opposite

    def at_corners(self, other: "Vertices", cells: Ints, vertices: Ints) -> Ints:
        """Translate ``vertices[i]``, which are corners of ``cells[i]``, to another numbering."""
        places = (self.cells[cells, None, :] == vertices[:, :, None]).argmax(axis=2)
        return np.take_along_axis(other.cells[cells], places, axis=1)


def set_on_cells(function: Any, values: Any) -> None:
    """Set a piecewise constant function on the cells that this rank owns."""
    space = function.function_space
    cells = space.dofmap.list[: space.mesh.topology.index_map(3).size_local, 0]
    array = function.x.array.reshape(-1, *space.value_shape)
    array[cells] = values
