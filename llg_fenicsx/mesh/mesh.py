"""The user's mesh: tetrahedra, a length unit and regions."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.parallel import Comm, anywhere, private_comm, together, total
from ..support.types import Bools, Floats, Ints
from .distribute import distribute
from .geometry import best_cells, measure_cells
from .validation import clean_arrays, reject_degenerate
from .vertices import Vertices

_FIXED = "unit", "regions", "volume", "dolfinx_mesh", "comm", "num_vertices", "num_cells"


class Mesh:
    """A distributed mesh of first-order tetrahedra.

    Args:
        dolfinx_mesh: The mesh, with coordinates in multiples of `unit`.
        unit: The length of one coordinate unit in metres: 1e-9 for nanometres.
        regions: DOLFINx cell tags, or a number for each cell of this rank. Other cells get 0.
        region_names: The region number of each name.

    Attributes:
        num_vertices, num_cells: Counted over all ranks.
        volume: In m³.
        regions: The region numbers that occur, in ascending order.

    Example:
        >>> corners = [(0, 0, 0), (6, 0, 0), (0, 1, 0), (0, 0, 1)]
        >>> tetrahedron = llg.Mesh.from_arrays(corners, [(0, 1, 2, 3)], unit=1e-9)
        >>> print(f"{tetrahedron.volume:.3g} m³")
        1e-27 m³
    """

    def __init__(
        self,
        dolfinx_mesh: Any,
        unit: float,
        regions: Any = None,
        *,
        region_names: Mapping[str, int] | None = None,
    ) -> None:
        self.unit = checks.positive("unit", unit)
        _require_tetrahedra(dolfinx_mesh)
        self.dolfinx_mesh = dolfinx_mesh
        self.comm = comm = private_comm(dolfinx_mesh.comm)
        cell_map = dolfinx_mesh.topology.index_map(3)
        self.num_cells: int = cell_map.size_global
        self.num_vertices: int = dolfinx_mesh.topology.index_map(0).size_global
        nodes = dolfinx_mesh.geometry.dofmaps[0][: cell_map.size_local].astype(np.int64)
        points = np.array(dolfinx_mesh.geometry.x)
        with together(comm):
            reject_degenerate(points, nodes)
            self.cell_regions = _regions_of_cells(regions, cell_map)
        self.cell_volumes, self.cell_sizes = measure_cells(points, nodes)
        self.volume = float(total(comm, self.cell_volumes.sum())) * self.unit**3
        found = np.concatenate(comm.allgather(np.unique(self.cell_regions)))
        self.regions: tuple[int, ...] = tuple(np.unique(found).tolist())
        self.region_names = {
            str(name): int(number)
            for name, number in (region_names or {}).items()
            if number in self.regions
        }
        low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        self.bounds = np.array([total(comm, low, MPI.MIN), total(comm, high, MPI.MAX)])
        self._operators: dict[Hashable, Any] = {}

    @classmethod
    def from_arrays(
        cls,
        points: Any,
        cells: Any,
        unit: float,
        regions: Any = None,
        *,
        region_names: Mapping[str, int] | None = None,
        comm: Comm = MPI.COMM_WORLD,
    ) -> "Mesh":
        """A mesh from rank 0's arrays; what other ranks pass for them is ignored.

        Args:
            points: Shape (n, 3), in multiples of `unit`.
            cells: Shape (m, 4), indices into `points` from 0, in either orientation.
            unit: In metres.
            regions: A whole number for each cell.
            region_names: The region number of each name.
            comm: The ranks that share the mesh.
        """
        checks.positive("unit", unit)
        comm = private_comm(comm)
        arrays = np.empty((0, 3)), np.empty((0, 4), np.int64), np.empty(0, np.int64)
        with together(comm, long=True):
            checked = clean_arrays(points, cells, regions) if comm.rank == 0 else arrays
        mesh, local_regions = distribute(comm, *checked)
        return cls(mesh, unit, local_regions, region_names=comm.bcast(region_names))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and name in vars(self):
            raise AttributeError(f"mesh.{name} cannot be changed. Make a new mesh instead.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return (
            f"<Mesh of {self.num_vertices} vertices, {self.num_cells} cells, unit {self.unit:g} m>"
        )

    @property
    def num_bodies(self) -> int:
        """The number of parts that share no vertex."""
        return self.vertices.bodies[0]

    def meets_angle_condition(self) -> bool:
        """Whether no off-diagonal entry of the stiffness matrix is positive, up to round-off."""
        entries = self.vertices.stiffness().tocoo()
        positive = entries.data > 1e-9 * entries.diagonal()[entries.row]
        return not anywhere(self.comm, (positive & (entries.row != entries.col)).any())

    # What follows serves the rest of the library, and is not public.

    def operator[T](self, key: Hashable, build: Callable[[], T]) -> T:
        """Something that depends on the mesh alone. It is built once, for all simulations."""
        if key not in self._operators:
            self._operators[key] = build()
        return self._operators[key]

    @property
    def unknowns(self) -> Vertices:
        """The places at which m has a value."""
        return self.vertices

    def cell_centres(self) -> Floats:
        """The centres of this rank's cells, of shape (n, 3), in multiples of `unit`."""
        vertices = self.vertices
        return functools.reduce(np.add, (vertices.points[c] for c in vertices.cells.T)) / 4

    @functools.cached_property
    def vertices(self) -> Vertices:
        return Vertices(self.comm, self.dolfinx_mesh)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A checksum of the points, their numbers, the cells and the regions, on any ranks."""
        vertices = self.vertices
        bits = (vertices.points + 0.0).view(np.uint64)
        keys = _stir(vertices.ids.astype(np.uint64))
        for axis in range(3):
            keys = _stir(keys ^ bits[:, axis])
        cells = _stir(keys[vertices.cells].sum(axis=1) ^ self.cell_regions.astype(np.uint64))
        checksum = self.comm.allreduce(int(cells.sum())) % 2**64
        return hashlib.sha256(str(checksum).encode()).hexdigest()[:16]

    def gather(self, keep: Bools | None = None) -> tuple[Floats, Ints, Ints]:
        """Collect the points, the kept cells and their regions on rank 0. Other ranks get none."""
        vertices, chosen = self.vertices, slice(None) if keep is None else keep
        piece = vertices.ids, vertices.points, vertices.ids[vertices.cells[chosen]]
        pieces = self.comm.gather((*piece, self.cell_regions[chosen]))
        if pieces is None:
            return np.empty((0, 3)), np.empty((0, 4), np.int64), np.empty(0, np.int64)
        ids, coordinates, cells, regions = map(np.concatenate, zip(*pieces, strict=True))
        points = np.zeros((ids.max() + 1, 3))
        points[ids] = coordinates
        return points, cells, regions

    def only(self, regions: list[int]) -> "Mesh":
        """The mesh of some regions, shared evenly among the ranks again."""

        def cut() -> Mesh:
            points, cells, numbers = self.gather(np.isin(self.cell_regions, regions))
            return Mesh.from_arrays(
                points, cells, self.unit, numbers, region_names=self.region_names, comm=self.comm
            )

        return self if len(regions) == len(self.regions) else self.operator(tuple(regions), cut)

    def interpolate(self, values: Floats, targets: Floats) -> Floats:
        """Interpolate values at the owned unknowns to any points. Outside the mesh give NaN."""
        vertices = self.vertices
        values = vertices.with_ghosts(values)
        sums = np.zeros((len(targets), values.shape[1] + 1))
        if len(vertices.cells):
            cells = np.arange(len(vertices.cells), dtype=np.int32)
            padding = 1e-6 * self.cell_sizes.max()
            tree = dolfinx.geometry.bb_tree(self.dolfinx_mesh, 3, entities=cells, padding=padding)
            hits = dolfinx.geometry.compute_collisions_points(tree, targets)
            candidates = hits.offsets.astype(np.int64), hits.array.astype(np.int64)
            found, weights = best_cells(vertices.points, vertices.cells, targets, *candidates)
            inside = weights.min(axis=1) > -1e-7  # points on the surface count as inside
            corners = values[vertices.cells[found[inside]]]
            sums[inside, :-1] = np.einsum("nc,nca->na", weights[inside], corners)
            sums[inside, -1] = 1
        sums = total(self.comm, sums)
        return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)


def _stir(keys: Any) -> Any:
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return keys ^ (keys >> np.uint64(29))


def _require_tetrahedra(mesh: Any) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"Mesh takes a dolfinx.mesh.Mesh, not {type(mesh).__name__}. "
            "For a file use read_mesh, and for arrays Mesh.from_arrays."
        )
    kind = mesh.topology.cell_type.name
    if kind != "tetrahedron" or mesh.geometry.dofmaps[0].shape[1] != 4:
        raise InputError(f"The mesh must be of first-order tetrahedra; this {kind} mesh is not.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh must have coordinates in double precision.")


def _regions_of_cells(regions: Any, cell_map: Any) -> Ints:
    owned = cell_map.size_local
    numbers = np.zeros(owned + cell_map.num_ghosts, dtype=np.int64)
    if isinstance(regions, dolfinx.mesh.MeshTags):
        if regions.dim != 3:
            raise InputError(
                f"regions must tag cells, but tags entities of dimension {regions.dim}."
            )
        numbers[regions.indices] = regions.values
    elif regions is not None:
        given = np.asarray(regions)
        if given.shape not in ((owned,), numbers.shape) or (given != np.round(given)).any():
            raise InputError(
                f"regions must have a whole number for each of this rank's {owned} cells."
            )
        numbers[:owned] = given[:owned]
    return numbers[:owned]
