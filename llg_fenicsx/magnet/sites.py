"""The points at which the vertex quadrature evaluates parameters, which we call sites.

The quadrature approximates an integral over a cell by the values at its four corners, each with a
quarter of the volume. About 24 corners lie at one vertex. Those at which all parameters agree are
merged into one site, with the sum of their weights. So most vertices have one site, and a vertex
between two materials has one for each side.

A site is kept by the rank that owns its unknown, so a term without derivatives needs no messages
between ranks.
"""

import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..mesh.columns import columns_of
from ..mesh.interfaces.true_surface import true_surface
from ..mesh.mesh import Mesh
from ..numerics.arrays import first_places
from ..support.functions import Depends
from ..support.parallel import anywhere, largest, warn
from ..support.types import Bools, Floats, Ints
from .parameter import Parameter, Points

# A point "just inside" a cell is moved this share of the way from the corner to the centre. That is
# far more than round-off, and far less than `JUMP` for a smooth function.
_INWARDS = 1e-9
# A difference across a face counts as a jump if it exceeds this share of the function's largest
# value.
JUMP = 1e-6
_FEWEST_PROBES = 1024  # in the whole mesh; calling a function for fewer points saves no time
_CELLS_AT_A_VERTEX = 24  # in a typical mesh


class Pieces(NamedTuple):
    """The cells, or the faces of cells, that a quadrature covers on this rank.

    Attributes:
        cells, vertices: The cell of each piece, and the four or three vertices of the piece.
        sizes: Volumes or areas, in the mesh's unit.
        normals: For faces, their outward normals.
        placed: Whether the integrand uses x itself, so that sites at different points must stay
            apart even if they have the same unknown and the same parameters.
    """

    mesh: Mesh
    cells: Ints
    vertices: Ints
    sizes: Floats
    normals: Floats | None = None
    placed: bool = True

    def corners(self, *, inside: bool) -> Points:
        """The pieces' corners, either exactly or moved just `inside` their cells."""
        return _corners(self.mesh, self.vertices, self.cells, inside)


class Sites(NamedTuple):
    """This rank's sites, sorted by their unknowns.

    Attributes:
        unknowns: The unknown of each site.
        pieces: What the sites were made from, so that they can be made again for a new jump.
        probes: If a parameter is f(x, t), a few points for each site, just inside some of its
            cells. `SiteValues` uses them to notice a new jump. The shape is (3, sites, probes).
    """

    unknowns: Ints
    sizes: Floats  # volumes or areas, in the mesh's unit
    points: Points
    normals: Floats
    pieces: Pieces
    probes: Floats

    def sums(self, values: Floats, count: int) -> Floats:
        """Integrate values at the sites against the basis functions of `count` unknowns."""
        flat = values.reshape(len(values), math.prod(values.shape[1:]))
        columns = [np.bincount(self.unknowns, self.sizes * column, count) for column in flat.T]
        return np.stack(columns, axis=1).reshape(count, *values.shape[1:])


def cell_points(mesh: Mesh) -> Points:
    """The centres of this rank's cells."""
    centres, cells = mesh.cell_centres().T * mesh.unit, np.arange(len(mesh.cell_regions))
    return Points(centres, mesh.cell_regions, mesh.cell_volumes, cells=cells)


def corner_points(mesh: Mesh) -> Points:
    """The four corners of each cell, moved just inside it.

    There a function that jumps across a face has the value of the cell's own side.
    """
    corners = _corners(mesh, mesh.vertices.cells, slice(None), inside=True)
    volumes = np.repeat(mesh.cell_volumes / 4, 4)
    return corners._replace(volumes=volumes, unknowns=mesh.unknowns.cells.ravel(), are_corners=True)


def _corners(mesh: Mesh, vertices: Ints, cells: Ints | slice, inside: bool) -> Points:
    x = mesh.vertices.points[vertices]
    if inside:
        x += _INWARDS * (mesh.cell_centres()[cells, None] - x)
    regions = np.repeat(mesh.cell_regions[cells], vertices.shape[1])
    return Points(x.reshape(-1, 3).T * mesh.unit, regions)


def jumps_at(pieces: Pieces, functions: Iterable[Parameter], t: float = 0.0) -> Bools:
    """The corners where a function differs, at t seconds, from its value just inside the cell."""
    jumps = np.zeros(pieces.vertices.size, dtype=bool)
    for function in functions:
        at_corner = function.on(pieces.corners(inside=False)).at(t)
        within = function.on(pieces.corners(inside=True)).at(t)
        scale = largest(pieces.mesh.comm, abs(within).max(initial=0))
        differs = abs(at_corner - within) > JUMP * scale
        jumps |= differs.any(axis=tuple(range(1, differs.ndim)))
        if not scale and anywhere(pieces.mesh.comm, differs.any()):
            message = (
                f"The function for {function.name} differs from zero only exactly on faces of the "
                "mesh, so it has no effect. Give it a margin, such as x[2] < 1e-12 for x[2] <= 0."
            )
            warn(pieces.mesh.comm, message)
    return jumps


def functions_among(parameters: Iterable[Parameter], depends: Depends) -> list[Parameter]:
    """The parameters that have functions of this kind, each restricted to those regions."""
    return [found for parameter in parameters if (found := parameter.functions(depends))]


def _some_members(groups: Ints, count: int) -> Ints:
    """Pick `count` items from each group, where item i is in the group `groups[i]`.

    The result has a row of item numbers for each group. The picks start at a random member and go
    on in turn, so they repeat in a group with fewer members.
    """
    sizes = np.bincount(groups)[:, None]
    if not count:
        return np.empty((len(sizes), 0), np.int64)
    picks = (np.random.default_rng(0).integers(sizes) + np.arange(count)) % sizes
    return np.argsort(groups, kind="stable")[sizes.cumsum(axis=0) - sizes + picks]


def _groups(keys: Ints, hints: Ints, count: int) -> tuple[Ints, Ints]:
    """The first member of each group of equal keys, and the group of each key.

    Equal keys have equal hints, which are below `count`. Only the keys that differ from the first
    with their hint need to be sorted, and those are few.
    """
    firsts = first_places(hints, count)
    is_used = firsts < len(keys)
    firsts, groups = firsts[is_used], (np.cumsum(is_used) - 1)[hints]
    others = np.flatnonzero(keys[firsts][groups] != keys)
    _, more, among_others = np.unique(keys[others], return_index=True, return_inverse=True)
    groups[others] = len(firsts) + among_others
    return np.append(firsts, others[more]), groups


def _distinct(keys: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of `keys` in order, and the place of each row among them."""
    if (np.diff(keys[:, 0]) > 0).all():
        return keys, np.arange(len(keys))
    order = np.lexsort(keys.T[::-1])
    keys, places = keys.take(order, axis=0), np.empty_like(order)
    first = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))[: len(keys)]
    places[order] = first.cumsum() - 1
    return keys[first], places


def sites_of(
    pieces: Pieces, parameters: Collection[Parameter], jumps: Bools | None = None
) -> Sites:
    """Merge the corners of the pieces into sites, at each of which all parameters have one value.

    This rank first merges its own corners. It then sends them to the owners of their unknowns,
    where `_merged` joins those that came from different ranks.

    Args:
        pieces: The cells or faces to integrate over.
        parameters: Those that will be evaluated at the sites.
        jumps: Marks the corners at which some f(x, t) is known to jump. Those at which an f(x)
            jumps are found here.
    """
    mesh, cells, vertices, sizes, normals, placed = pieces
    corners = vertices.shape[1]
    if all(parameter.is_uniform for parameter in parameters) and normals is None and not placed:
        return _one_for_each_unknown(pieces)

    # Corners get the same key if they have the same unknown, vertex and region. The region counts
    # only if some parameter depends on it.
    unknowns: Ints
    if corners == 4:
        unknowns = mesh.unknowns.cells.take(cells, axis=0).ravel()
    else:
        unknowns = mesh.vertices.at_corners(mesh.unknowns, cells, vertices).ravel()
    by_region = any(parameter.by_region or parameter.is_tabulated for parameter in parameters)
    regions = mesh.cell_regions[cells] if by_region else np.full(len(cells), mesh.regions[0])
    has_functions = any(parameter.functions_of_position for parameter in parameters)
    # Where the position does not matter, the vertices that share an unknown share a site too.
    by_vertex = placed or has_functions
    hints = vertices.ravel() if by_vertex else unknowns
    count = (mesh.vertices if by_vertex else mesh.unknowns).local
    keys = unknowns * count + hints
    if by_region:
        keys = keys * len(mesh.regions) + np.searchsorted(mesh.regions, regions).repeat(corners)
    # With a `Variable.per_cell`, each cell or column of cells has sites of its own.
    columns: Ints = np.zeros(len(cells), np.int64)
    if per_cell := any(parameter.is_per_cell for parameter in parameters):
        columns = columns_of(mesh).of_cells[cells]
        keys = np.unique(keys, return_inverse=True)[1] * mesh.num_cells + columns.repeat(corners)

    # A corner gets a key of its own if a function jumps there, or if it has its face's normal.
    profiles = [each for parameter in parameters for each in parameter.profiles()]
    fixed_jumps = jumps_at(pieces, functions_among(parameters, Depends.SPACE) + profiles)
    jumps = fixed_jumps if jumps is None else jumps | fixed_jumps
    alone = np.flatnonzero(jumps | (normals is not None))
    keys[alone] = -1 - alone
    first, site = _groups(keys, hints, count)
    del keys

    # A site lies at its vertex. At a jump it lies just inside its cell, on that cell's side.
    x = mesh.vertices.points[vertices.ravel()[first]] * mesh.unit
    probes: Floats = np.empty((len(x), 0, 3))
    probe_count = 0
    if functions_among(parameters, Depends.SPACE | Depends.TIME):
        probe_count = int(np.clip(_FEWEST_PROBES // mesh.num_vertices, 1, _CELLS_AT_A_VERTEX))
    if has_functions:
        inside = pieces.corners(inside=True).x.T
        x = np.where(jumps[first, None], inside[first], x)
        probes = inside[_some_members(site, probe_count)]
    elif not placed and mesh.unknowns is not mesh.vertices:
        x = mesh.unknowns.points[unknowns[first]] * mesh.unit

    # Each corner gives its site an equal share of its piece's size and of its cell's volume.
    shares = np.bincount(site, np.repeat(sizes / corners, corners))
    volumes = np.bincount(site, np.repeat(mesh.cell_volumes[cells] / corners, corners))
    # Rounding lets the faces of one plane, whose normals differ by round-off, merge again.
    normals = np.zeros_like(x) if normals is None else normals[first // corners].round(13)
    flat_probes = probes.reshape(len(x), 3 * probe_count)
    identities = regions[first // corners], x, normals, columns[first // corners]
    rows = np.column_stack([*identities, shares, volumes, flat_probes])
    sites = _merged(pieces, *mesh.unknowns.send_to_owners(unknowns[first], rows))
    return sites if per_cell else sites._replace(points=sites.points._replace(columns=None))


def _one_for_each_unknown(pieces: Pieces) -> Sites:
    """The sites in some cells, if nothing tells the corners at one unknown apart."""
    mesh, in_cells = pieces.mesh, np.zeros(len(pieces.mesh.cell_volumes))

    def shares(sizes: Floats) -> Floats:
        in_cells[pieces.cells] = sizes / 4
        return mesh.unknowns.sums_of_cells(in_cells)

    sizes, volumes = shares(pieces.sizes), shares(mesh.cell_volumes[pieces.cells])
    unknowns = np.flatnonzero(volumes)
    x = np.ascontiguousarray(mesh.unknowns.points[unknowns].T) * mesh.unit
    points = Points(x, np.full(len(unknowns), mesh.regions[0]), volumes[unknowns], unknowns)
    normals, probes = np.zeros((len(unknowns), 3)), np.empty((3, len(unknowns), 0))
    return Sites(unknowns, sizes[unknowns], points, normals, pieces, probes)


def _merged(pieces: Pieces, unknowns: Ints, rows: Floats) -> Sites:
    """Join the rows that have arrived at the owner of their unknowns into sites.

    Column 0 of a row is the region, 1 to 3 the position, 4 to 6 the normal, 7 the number for a
    `Variable.per_cell`, 8 the size and 9 the volume. The others are the coordinates of the probes.
    Rows with the same unknown that agree in columns 0 to 7 make one site. It has the sum of their
    sizes, and some of their probes.
    """
    identities, shares, volumes, flat_probes = np.split(rows, [8, 9, 10], axis=1)
    table, site = _distinct(np.column_stack([unknowns, identities]))
    unknowns, regions = table[:, :2].T.astype(np.int64, order="C")
    x, normals = np.ascontiguousarray(table[:, 2:5].T), table[:, 5:8]
    shares, volumes = (np.bincount(site, each[:, 0]).astype(float) for each in (shares, volumes))
    count = flat_probes.shape[1] // 3
    probes = flat_probes.reshape(len(site), count, 3)[_some_members(site, count), np.arange(count)]
    points = Points(x, regions, volumes if pieces.normals is None else None, unknowns)
    points = points._replace(columns=table[:, 8].astype(np.int64))
    return Sites(unknowns, shares, points, normals, pieces, probes.transpose(2, 0, 1))


def volume_sites(
    mesh: Mesh, regions: Collection[int], parameters: Collection[Parameter], weight: Any = 1.0
) -> Sites:
    """The sites in some regions. Volumes are multiplied by `weight`, a number or one a cell."""
    cells = np.flatnonzero(np.isin(mesh.cell_regions, list(regions)))
    sizes = (weight * mesh.cell_volumes)[cells]
    pieces = Pieces(mesh, cells, mesh.vertices.cells[cells], sizes, placed=False)
    return sites_of(pieces, parameters)


def sites_in(mesh: Mesh, cells: Ints, parameters: Collection[Parameter], *, placed: bool) -> Sites:
    """The sites in some of this rank's cells. See `Pieces` for `placed`."""
    vertices, sizes = mesh.vertices.cells, mesh.cell_volumes
    if len(cells) < len(sizes):
        vertices, sizes = vertices.take(cells, axis=0), sizes[cells]
    else:
        cells = np.arange(len(sizes))
    return sites_of(Pieces(mesh, cells, vertices, sizes, None, placed), parameters)


def surface_sites(mesh: Mesh, faces: Bools, parameters: Collection[Parameter]) -> Sites:
    """The sites on some of the boundary's faces, each with the true surface's outward normal."""
    boundary, (areas, normals) = mesh.vertices.boundary, true_surface(mesh)
    cells, triangles = boundary.cells[faces], boundary.triangles[faces]
    return sites_of(Pieces(mesh, cells, triangles, areas[faces], normals[faces]), parameters)
