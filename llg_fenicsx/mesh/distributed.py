"""The base class of `Mesh`: its arrays on each rank. The library uses them; users do not."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import dolfinx
import numpy as np

from ..numerics.arrays import chunks, first_places
from ..numerics.random import mix_bits
from ..support import checks
from ..support.parallel import Comm, anywhere, private_comm, together, total
from ..support.types import Bools, Floats, Ints
from .geometry import best_cells, measure_cells
from .numbering.blueprint import Blueprint
from .numbering.distribute import Part, distribute
from .numbering.drawn import DrawnFaces, joined
from .numbering.periodic import OPEN, Periods, wrap
from .numbering.spaces import Share, layout_of_functions, layout_of_geometry, layout_of_share
from .numbering.vertices import Vertices
from .validation import regions_of_cells, reject_degenerate, require_tetrahedra

# Attributes that a user might assign to, in the hope of changing the mesh.
_FIXED = {"unit", "regions", "volume", "periodic"}
_FIXED |= {"dolfinx_mesh", "comm", "num_vertices", "num_cells"}
# A point is in a cell if no barycentric coordinate is below minus this, so the surface is inside.
_ON_SURFACE = 1e-7


class Drawing(NamedTuple):
    """This rank's cells for pictures and files, with a point on each side of a separated border."""

    ids: Ints  # numbers that do not depend on the ranks
    points: Floats
    cells: Ints
    unknowns: Ints  # the local unknown of each point


class DistributedMesh:
    """Tetrahedra shared among the ranks, with three numberings of their corners.

    On a plain mesh the three are the same object. `numbering/blueprint.py` says how they can
    differ.

    Attributes:
        vertices: The corners of the geometry.
        nodes: The places of a scalar potential. Vertices a period apart share one node.
        unknowns: The places at which m is stored.
        cell_regions, cell_volumes, cell_sizes: The region, volume and longest edge of each cell of
            this rank. Lengths are in multiples of `unit`.
        bounds: The lowest and the highest corner of the box around the whole mesh.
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
        require_tetrahedra(dolfinx_mesh)
        self.dolfinx_mesh = dolfinx_mesh
        self.comm = comm = private_comm(dolfinx_mesh.comm)
        cell_map = dolfinx_mesh.topology.index_map(3)
        self.num_cells: int = cell_map.size_global
        self.num_vertices: int = dolfinx_mesh.topology.index_map(0).size_global
        nodes = dolfinx_mesh.geometry.dofmaps[0][: cell_map.size_local].astype(np.int64)
        points = np.array(dolfinx_mesh.geometry.x)
        self.cell_volumes, self.cell_sizes = measure_cells(points, nodes)
        with together(comm):
            reject_degenerate(points, nodes, (self.cell_volumes, self.cell_sizes))
            self.cell_regions = regions_of_cells(regions, cell_map)
        self.volume = float(total(comm, self.cell_volumes.sum())) * self.unit**3
        found = np.concatenate(comm.allgather(np.unique(self.cell_regions)))
        self.regions: tuple[int, ...] = tuple(np.unique(found).tolist())
        names = (region_names or {}).items()
        self.region_names = {str(name): int(n) for name, n in names if n in self.regions}
        low = [along.min(initial=np.inf) for along in points.T]
        high = [along.max(initial=-np.inf) for along in points.T]
        self.bounds = np.array([total(comm, low, MPI.MIN), total(comm, high, MPI.MAX)])
        self._operators: dict[Hashable, Any] = {}
        self.body = object()  # meshes that a simulation has made from one another share this
        self._part = Part(self.cell_regions)
        self._periodic: Periods = OPEN
        self.separated_regions: tuple[int, ...] = ()

    @classmethod
    def from_blueprint(
        cls, comm: Comm, plan: Blueprint, unit: float, *, strict: bool = True
    ) -> Self:
        """Distribute rank 0's blueprint. If `strict`, opposite periodic faces must match."""
        domain, part = distribute(comm, plan, strict=strict)
        names, separated, periodic = comm.bcast((plan.region_names, plan.separated, plan.periodic))
        mesh = cls(domain, unit, part.regions, region_names=names)
        mesh._part, mesh._periodic = part, periodic
        mesh.separated_regions = tuple(region for region in separated if region in mesh.regions)
        return mesh

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and hasattr(self, name):
            raise AttributeError(f"mesh.{name} cannot be changed. Make a new mesh instead.")
        super().__setattr__(name, value)

    @property
    def periodic(self) -> Periods:
        return self._periodic

    @property
    def periods(self) -> Floats:
        """The three periods as an array, with 0 for an open direction."""
        return np.array([period or 0.0 for period in self.periodic])

    def in_periods(self, vectors: Floats) -> Ints:
        """Round each component of some vectors to a whole number of periods, and return that."""
        return np.round(vectors / np.where(self.periods > 0, self.periods, np.inf)).astype(np.int64)

    def operator[T](self, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, cached under `key`. All simulations on this mesh share the result."""
        if key not in self._operators:
            self._operators[key] = build()
        return self._operators[key]

    @functools.cached_property
    def vertices(self) -> Vertices:
        domain, part = self.dolfinx_mesh, self._part
        layout = (layout_of_geometry if part.is_from_blueprint else layout_of_functions)(domain)
        return Vertices(self.comm, domain, layout, seam_faces=part.seam_faces)

    @functools.cached_property
    def nodes(self) -> Vertices:
        return self.vertices if self._part.nodes is None else self._numbered(self._part.nodes)

    @functools.cached_property
    def unknowns(self) -> Vertices:
        return self.nodes if self._part.unknowns is None else self._numbered(self._part.unknowns)

    def _numbered(self, share: Share) -> Vertices:
        layout = layout_of_share(self.comm, share)
        return Vertices(self.comm, self.dolfinx_mesh, layout, geometry=self.vertices)

    @property
    def thin_cells(self) -> Any:
        """Which of this rank's cells have one m through their thickness."""
        thin = self._part.thin
        return np.zeros(len(self.cell_regions), dtype=bool) if thin is None else thin

    @property
    def cell_sides(self) -> Ints:
        """A label for each of this rank's cells. m may jump where the labels differ."""
        sides = self._part.cell_sides
        return np.zeros(len(self.cell_regions), np.int64) if sides is None else sides

    @property
    def drawn(self) -> DrawnFaces:
        """This rank's faces on borders of regions that cut through cells; see `DrawnFaces`."""
        return self._part.drawn

    @property
    def drawn_cuts(self) -> DrawnFaces:
        """The same as `drawn`, for the borders across which m may jump."""
        return self._part.drawn_cuts

    @property
    def about(self) -> dict[str, Any]:
        """What a stored state must know of its mesh, beside the points and cells."""
        periodic = {"periodic": self.periodic} if any(self.periodic) else {}
        return {"unit": self.unit, "region_names": self.region_names, **periodic}

    @functools.cached_property
    def drawing(self) -> Drawing:
        vertices, sides = self.vertices, self._part.sides
        if sides is None:  # the same as below, but it sorts only the vertices
            first = first_places(vertices.cells.ravel(), vertices.local)
            used = np.flatnonzero(first < vertices.cells.size)
            used, places = used[np.argsort(vertices.ids[used])], np.empty_like(first)
            places[used] = np.arange(len(used))
            ids, first, cells = vertices.ids[used], first[used], places.take(vertices.cells)
        else:
            ids, first, cells = np.unique(sides.ravel(), return_index=True, return_inverse=True)
        points = vertices.points[vertices.cells.ravel()[first]]
        return Drawing(ids, points, cells.reshape(-1, 4), self.unknowns.cells.ravel()[first])

    def as_drawn(self, values: Floats) -> Floats:
        """Take values at the owned unknowns to the points of `drawing`."""
        return self.unknowns.with_ghosts(values)[self.drawing.unknowns]

    def lumped_volumes(self, numbering: Vertices) -> Floats:
        """Return the volume of each owned vertex: a quarter of that of the cells around it."""
        return numbering.sums_of_cells(self.cell_volumes / 4)

    def cell_centres(self) -> Floats:
        """The centres of this rank's cells, of shape (n, 3), in multiples of `unit`."""
        vertices = self.vertices
        centres = vertices.points.take(vertices.cells[:, 0], axis=0)
        for corner in vertices.cells.T[1:]:
            centres += vertices.points.take(corner, axis=0)
        return np.divide(centres, 4, out=centres)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A checksum of the points, cells and regions, which is the same on any number of ranks."""
        vertices = self.vertices
        bits = (vertices.points + 0.0).view(np.uint64)
        keys = mix_bits(vertices.ids.astype(np.uint64))
        for axis in range(3):
            keys = mix_bits(keys ^ bits[:, axis])
        unknowns, checksum = self.unknowns, 0
        of_unknowns = mix_bits(unknowns.ids.astype(np.uint64))
        for chunk in chunks(len(vertices.cells)):
            regions = self.cell_regions[chunk].astype(np.uint64)
            cells = mix_bits(keys.take(vertices.cells[chunk].T).sum(axis=0) ^ regions)
            if unknowns is not vertices:
                cells = mix_bits(cells ^ of_unknowns.take(unknowns.cells[chunk].T).sum(axis=0))
            checksum += int(cells.sum())
        checksum = self.comm.allreduce(checksum) % 2**64
        periods = str(self.periodic) if any(self.periodic) else ""
        return hashlib.sha256(f"{checksum}{periods}".encode()).hexdigest()[:16]

    @property
    def cell_numbers(self) -> Ints:
        """The index that each of this rank's cells had before the mesh was distributed."""
        return np.array(self.dolfinx_mesh.topology.original_cell_index[: len(self.cell_regions)])

    def gather_cells(self, values: Any) -> Any:
        """Collect a value for each cell on rank 0, in the original order. Others get no rows."""
        if (pieces := self.comm.gather((self.cell_numbers, values))) is None:
            return values[:0]
        numbers, values = map(np.concatenate, zip(*pieces, strict=True))
        return values[np.argsort(numbers)]

    def blueprint(self) -> Blueprint:
        """Collect the whole mesh on rank 0, in its original order. Others get empty arrays."""
        vertices = self.vertices
        by_cell = vertices.ids[vertices.cells], self.cell_regions, self.thin_cells, self.cell_sides
        cells, regions, thin, sides = map(self.gather_cells, by_cell)
        tables = (table.renumbered(self.cell_numbers) for table in (self.drawn, self.drawn_cuts))
        pieces = self.comm.gather((vertices.ids, vertices.points, *tables))
        names, separated, periodic = self.region_names, self.separated_regions, self.periodic
        if pieces is None:
            return Blueprint(region_names=names, separated=separated, periodic=periodic)
        ids, coordinates, drawn, drawn_cuts = zip(*pieces, strict=True)
        points = np.zeros((np.concatenate(ids).max() + 1, 3))
        points[np.concatenate(ids)] = np.concatenate(coordinates)
        sides = None if self._part.cell_sides is None else sides
        borders = sides, joined(*drawn), joined(*drawn_cuts)
        return Blueprint(points, cells, regions, thin, names, separated, periodic, *borders)

    def gather(self) -> tuple[Floats, Ints, Ints]:
        """Collect the points, the cells and their regions on rank 0. Other ranks get none."""
        plan = self.blueprint()
        return plan.points, plan.cells, plan.regions

    def only(self, regions: list[int]) -> Self:
        """Return the mesh of some regions, shared evenly among the ranks again. It is cached."""

        def cut() -> Any:
            plan = self.blueprint()
            plan = plan.only(np.isin(plan.regions, regions))
            return self.from_blueprint(self.comm, plan, self.unit, strict=False)

        return self if len(regions) == len(self.regions) else self.operator(tuple(regions), cut)

    def with_unknowns(self, share: Share) -> Self:
        """Return a mesh with the same cells on each rank, no periods, and these unknowns of m."""
        mesh = type(self)(self.dolfinx_mesh, self.unit, self.cell_regions)
        mesh.region_names, mesh.separated_regions = self.region_names, self.separated_regions
        mesh.vertices, mesh._part = self.vertices, self._part._replace(nodes=None, unknowns=share)
        return mesh

    def only_cells(self, keep: Bools) -> Self:
        """Return the mesh of the cells that each rank marks in `keep`, shared out again."""
        if not anywhere(self.comm, not keep.all()):
            return self
        kept = self.gather_cells(keep)
        return self.from_blueprint(self.comm, self.blueprint().only(kept), self.unit, strict=False)

    def wrapped(self, targets: Floats) -> Floats:
        """Move points by whole periods into the unit cell that the mesh fills."""
        return wrap(targets, self.bounds, self.periodic)

    def interpolate(self, values: Floats, targets: Floats) -> Floats:
        """Interpolate values at the owned unknowns to any points. Outside the mesh give NaN."""
        return self._sample(self.unknowns.with_ghosts(values), self.unknowns.cells, targets)

    def from_vertices(self, values: Floats, targets: Floats) -> Floats:
        """The same as `interpolate`, for values at the owned vertices."""
        return self._sample(self.vertices.with_ghosts(values), self.vertices.cells, targets)

    def in_cells(self, values: Floats, targets: Floats) -> Floats:
        """Return the row of `values` of the cell that holds each point, or NaN if none does."""
        return self._sample(values, np.arange(len(values)).repeat(4).reshape(-1, 4), targets)

    def _sample(self, values: Floats, rows: Ints, targets: Floats) -> Floats:
        """Interpolate linearly, where corner i of cell c has the value ``values[rows[c, i]]``."""
        vertices, targets = self.vertices, self.wrapped(targets)
        sums, depths = np.zeros((len(targets), values.shape[1] + 1)), np.full(len(targets), -np.inf)
        if len(vertices.cells):
            hits = dolfinx.geometry.compute_collisions_points(self._search_tree, targets)
            candidates = hits.offsets.astype(np.int64), hits.array.astype(np.int64)
            found, weights = best_cells(vertices.points, vertices.cells, targets, *candidates)
            depths = weights.min(axis=1)
        # Of the cells that the ranks have found, the one that holds the point deepest is used.
        inside = (depths > -_ON_SURFACE) & (depths == total(self.comm, depths, MPI.MAX))
        if inside.any():
            corners = values[rows[found[inside]]]
            sums[inside, :-1] = np.einsum("nc,nca->na", weights[inside], corners)
            sums[inside, -1] = 1
        sums = total(self.comm, sums)
        return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)

    @functools.cached_property
    def _search_tree(self) -> Any:
        """The bounding boxes of this rank's cells, widened enough to hold points `_ON_SURFACE`."""
        cells = np.arange(len(self.cell_sizes), dtype=np.int32)
        padding = 10 * _ON_SURFACE * self.cell_sizes.max()
        return dolfinx.geometry.bb_tree(self.dolfinx_mesh, 3, entities=cells, padding=padding)
