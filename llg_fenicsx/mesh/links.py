"""Points at which two regions face each other, across a separated border or a gap."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..support.parallel import on_root, together
from ..support.types import Floats, Ints
from .geometry import FACES
from .mesh import Mesh
from .overlap import facing

_WIDEST = 3.0  # times the narrowest gap; faces that are farther apart do not count
_SAMPLES = np.linspace(0.05, 0.95, 7)  # across a gap, at which it must be empty


class Links(NamedTuple):
    """A quadrature on the common area. Each side of a point lies between three unknowns."""

    unknowns: Ints  # shape (n, 2, 3), as positions in a global PETSc vector
    weights: Floats  # shape (n, 2, 3)
    regions: Ints  # shape (n, 2)
    areas: Floats
    points: Floats

    def only(self, keep: Any) -> "Links":
        return Links(*(array[keep] for array in self))


NO_LINKS = Links(
    np.empty((0, 2, 3), int),
    np.empty((0, 2, 3)),
    np.empty((0, 2), int),
    np.empty(0),
    np.empty((0, 3)),
)


class _Faces(NamedTuple):
    nodes: Ints
    unknowns: Ints
    points: Floats
    regions: Ints

    def only(self, keep: Any) -> "_Faces":
        return _Faces(self.nodes[keep], self.unknowns[keep], self.points[keep], self.regions[keep])


def _gathered(mesh: Mesh, cells: Ints, vertices: Ints) -> _Faces | None:
    """On rank 0, in an order that does not depend on the ranks."""
    nodes, unknowns = (
        mesh.vertices.at_corners(n, cells, vertices) for n in (mesh.nodes, mesh.unknowns)
    )
    own = mesh.nodes.ids[nodes], mesh.unknowns.indices[unknowns], mesh.vertices.points[vertices]
    if (pieces := mesh.comm.gather((*own, mesh.cell_regions[cells]))) is None:
        return None
    faces = _Faces(*map(np.concatenate, zip(*pieces, strict=True)))
    order = np.lexsort((faces.regions, *np.sort(faces.nodes, axis=1).T))
    return faces.only(order)


def _by_vertices(unknowns: Ints, regions: Ints, corners: Floats) -> Links:
    """The vertex quadrature, for pairs of triangles whose corners match."""
    thirds = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 6
    keys = np.hstack([unknowns.swapaxes(1, 2).reshape(-1, 2), regions.repeat(3, axis=0)])
    keys, index = np.unique(keys, axis=0, return_inverse=True)
    areas = np.bincount(index, thirds.repeat(3), len(keys))
    # A thin layer's wall or a periodic face gives one pair several places, of which any will do.
    points = np.full((len(keys), 3), np.inf)
    np.minimum.at(points, index, corners.reshape(-1, 3))
    weights = np.tile((1.0, 0, 0), (len(keys), 2, 1))
    return Links(keys[:, :2, None].repeat(3, axis=2), weights, keys[:, 2:], areas, points)


def on_borders(mesh: Mesh) -> Links:
    """All faces between two regions, on rank 0. Where m is continuous, the unknowns are equal."""
    nodes, labels = mesh.nodes, np.searchsorted(mesh.regions, mesh.cell_regions).repeat(4)
    sums = nodes.sum_at_owners(nodes.cells.ravel(), labels[:, None].astype(float) ** np.arange(3))
    mixed = nodes.with_ghosts(sums[:, 0] * sums[:, 2] - sums[:, 1] ** 2) > 0.5
    cells, opposite = np.nonzero(mixed[nodes.cells][:, FACES].all(axis=2))
    faces = _gathered(mesh, cells, mesh.vertices.cells[cells[:, None], FACES[opposite]])
    if faces is None:
        return NO_LINKS
    order = np.argsort(faces.nodes, axis=1)
    ids, unknowns = (np.take_along_axis(array, order, axis=1) for array in faces[:2])
    twins = (ids[1:] == ids[:-1]).all(axis=1) & (faces.regions[1:] != faces.regions[:-1])
    pairs = np.flatnonzero(twins)[:, None] + np.arange(2)
    corners = np.take_along_axis(faces.points, order[:, :, None], axis=1)[pairs[:, 0]]
    return _by_vertices(unknowns[pairs], faces.regions[pairs], corners)


def _across(mesh: Mesh, faces: _Faces, sides: list[list[int]]) -> tuple[Links, Floats]:
    """The links and their two ends. If the meshes match, `points` has their triangles instead."""
    first, second = (faces.only(np.isin(faces.regions, side)) for side in sides)
    if not (len(first.regions) and len(second.regions)):
        return NO_LINKS, NO_LINKS.points
    shifts = np.array(list(itertools.product(*({-p, 0.0, p} for p in mesh.periods))))
    images = (second.points + shifts[:, None, None]).reshape(-1, 3, 3)
    nearest = KDTree(images.mean(axis=1)).query(first.points.mean(axis=1))[0].min()
    pairs, areas, weights, gaps = facing(first.points, images, _WIDEST * nearest)
    keep = gaps <= _WIDEST * gaps.min(initial=np.inf)
    (own, image), areas, weights = pairs[keep].T, areas[keep], weights[keep]
    other = image % len(second.regions)
    corners = np.stack([first.points[own], images[image]], axis=1)
    unknowns = np.stack([first.unknowns[own], second.unknowns[other]], axis=1)
    regions = np.column_stack([first.regions[own], second.regions[other]])
    here, there = np.einsum("nsc,nsca->sna", weights, corners)
    links = Links(unknowns, weights, regions, areas, here)
    # Where the meshes match, the vertex quadrature is cheaper.
    apart = corners[:, 0, :, None] + (there - here)[:, None, None] - corners[:, 1, None]
    distances = np.linalg.norm(apart, axis=3)
    if len(areas) and (distances.min(axis=2) < 1e-6 * np.sqrt(areas)[:, None]).all():
        unknowns[:, 1] = np.take_along_axis(unknowns[:, 1], distances.argmin(axis=2), axis=1)
        links = links._replace(points=corners[:, 0])
    return links, np.stack([here, there], axis=1)


def across_gap(mesh: Mesh, sides: list[list[int]]) -> Links:
    """Between the surfaces of two sets of regions, where no magnet is in the way. On rank 0."""
    boundary = mesh.vertices.boundary
    chosen = np.isin(mesh.cell_regions[boundary.cells], sides[0] + sides[1])
    faces = _gathered(mesh, boundary.cells[chosen], boundary.triangles[chosen])
    with together(mesh.comm, long=True):
        links, ends = (NO_LINKS, NO_LINKS.points) if faces is None else _across(mesh, faces, sides)
    ends = on_root(mesh.comm, lambda: ends.reshape(-1, 2, 3))
    ones, empty = np.ones((mesh.unknowns.owned, 1)), np.ones(len(ends), dtype=bool)
    for share in _SAMPLES:
        empty &= np.isnan(mesh.interpolate(ones, (1 - share) * ends[:, 0] + share * ends[:, 1]))[
            :, 0
        ]
    if faces is None:
        return NO_LINKS
    links = links.only(empty)
    matching = links.points.ndim == 3
    return _by_vertices(links.unknowns, links.regions, links.points) if matching else links
