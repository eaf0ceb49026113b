"""The error that comes from flat faces in place of a curved surface.

The true surface is taken to pass through the vertices, with the mean normal n of the faces around
each, weighted by their angles there. It lies (n_b − n_a) · (x_b − x_a) / 8 above the middle of the
edge from a to b. So the volume that the mesh lacks is the sum, over the faces and their corners, of
area · n · (x − centre) / 8.

That sliver would have the energy density of the cells behind it. For the stray field it has
−M · H − N (M · n)², where H is the field of the mesh's body. Within a solid N is ½, since the
sliver feels the mean of the fields inside and outside the surface. At the rim of a thin film H is a
mean over the cells there, which holds less of the rim's own field, and N is as much smaller.
"""

from typing import NamedTuple

import numpy as np

from ...mesh.geometry import unit_vectors
from ...mesh.mesh import Mesh
from ...numerics.arrays import kernel, offsets_of
from ...numerics.vec3 import dot, load, mix, norm, scale
from ...support.parallel import anywhere
from ...support.types import Floats, Ints
from .cells import cells_of, corner_means
from .smooth_state import MeshState

# Faces whose normals differ by more than 40° meet in a true edge. So an octagon is a polygon, and
# a circle with ten sides or more is round.
_CREASE = np.cos(np.radians(40))
_FLAT = 1e-9  # of a vertex's volume


class Slivers(NamedTuple):
    """What the mesh lacks at each local node.

    Attributes:
        volumes: As a share of the node's volume. It is negative in a hollow.
        normals: That share, times the mean of n nᵀ.
        areas: As a share of the node's area.
        depths: The node's volume over its curved area, or 0 if it has none.
    """

    volumes: Floats
    normals: Floats
    areas: Floats
    depths: Floats


# The columns of `_sums`: the sliver's volume, that times n nᵀ in nine columns, the area that the
# sliver adds, and the node's share of the curved faces and of all faces.
_VOLUME, _TENSOR, _AREA, _CURVED_AREA, _WHOLE_AREA = 0, 1, 10, 11, 12


@kernel
def _sums(starts: Ints, areas: Floats, offsets: Floats, angles: Floats) -> Floats:
    """A row for each node. Its columns are named above."""
    sums = np.zeros((len(starts) - 1, _WHOLE_AREA + 1))
    for node in range(len(sums)):
        for face in range(starts[node], starts[node + 1]):
            own, mean = load(areas, face), (0.0, 0.0, 0.0)
            for other in range(starts[node], starts[node + 1]):
                if dot(own, load(areas, other)) > _CREASE * norm(own) * norm(load(areas, other)):
                    mean = mix(
                        1.0, mean, angles[other] / norm(load(areas, other)), load(areas, other)
                    )
            n, area = scale(1 / norm(mean), mean), norm(own)
            volume, tilt = area * dot(n, load(offsets, face)) / 8, area - dot(n, own)
            sums[node, _VOLUME] += volume
            for a in range(3):
                for b in range(3):
                    sums[node, _TENSOR + 3 * a + b] += volume * n[a] * n[b]
            # The area grows by half the mean squared tilt, which is a third of that at the corners.
            sums[node, _AREA] += tilt / 9
            sums[node, _CURVED_AREA] += area / 3 if tilt > _FLAT * area else 0.0
            sums[node, _WHOLE_AREA] += area / 3
    return sums


def _slivers(mesh: Mesh) -> Slivers | None:
    nodes, boundary = mesh.nodes, mesh.vertices.boundary
    is_smooth = np.ones(len(boundary.cells), bool)
    is_smooth[mesh.drawn.find(mesh.vertices.boundary_faces)[0]] = False  # these are jagged
    triangles, areas = boundary.triangles[is_smooth], boundary.areas[is_smooth]
    corners = mesh.vertices.at_corners(nodes, boundary.cells[is_smooth], triangles)
    points = mesh.vertices.points[triangles]
    offsets = (points - points.mean(axis=1, keepdims=True)).reshape(-1, 3)
    ahead, behind = (unit_vectors(np.roll(points, shift, 1) - points) for shift in (1, -1))
    angles = np.arccos((ahead * behind).sum(axis=2).clip(-1, 1)).ravel()
    rows = np.column_stack([areas.repeat(3, axis=0), offsets, angles])
    at, rows = nodes.send_to_owners(corners.ravel(), rows)
    rows, starts = rows[np.argsort(at)], offsets_of(np.bincount(at, minlength=nodes.owned))
    sums = _sums(starts, rows[:, :3].copy(), rows[:, 3:6].copy(), rows[:, 6].copy())
    volumes = mesh.lumped_volumes(nodes)
    shares = sums[:, :_AREA] / volumes[:, None]
    if not anywhere(mesh.comm, (abs(shares[:, _VOLUME]) > _FLAT).any()):
        return None
    curved, whole = np.where(sums[:, _CURVED_AREA:] > 0, sums[:, _CURVED_AREA:], np.inf).T
    tensors = shares[:, _TENSOR:].reshape(-1, 3, 3)
    parts = shares[:, _VOLUME], tensors, sums[:, _AREA] / whole, volumes / curved
    return Slivers(*map(nodes.with_ghosts, parts))


def slivers_of(mesh: Mesh) -> Slivers | None:
    """None if the whole surface is flat."""
    return mesh.operator(Slivers, lambda: _slivers(mesh))


def _rim_factor(ratios: Floats) -> Floats:
    """N at a film's rim, for cells that reach inwards by these multiples of its thickness.

    A rim with a unit charge has the field (atan(1 / x) − x ln(1 + 1 / x²) / 2) / π at a distance of
    x thicknesses, in the mean through the film. N is its mean with the weight of a basis function.
    """
    places, weights = np.polynomial.legendre.leggauss(8)
    roots = (places + 1) / 2  # the points crowd towards the rim, where the field is strongest
    x = np.maximum(ratios, _FLAT)[..., None] * roots**2
    fields = (np.arctan(1 / x) - x * np.log1p(x**-2) / 2) / np.pi
    return fields @ (2 * weights * roots * (1 - roots**2))


def stray_energy_of_slivers(state: MeshState, slivers: Slivers, H: Floats) -> Floats:
    mesh, cells, H = state.magnet.mesh, cells_of(state.magnet.mesh), state.unknowns.with_ghosts(H)
    chosen = np.flatnonzero(corner_means(mesh.nodes.cells, abs(slivers.volumes)) > _FLAT)
    nodes, unknowns = mesh.nodes.cells[chosen], mesh.unknowns.cells[chosen]
    M, factors = state.magnet.Ms[chosen, None, None] * state.m[unknowns], np.array(0.5)
    if cells.is_layered and not mesh.periodic[2]:
        thickness = np.where(mesh.thin_cells, cells.thicknesses, np.ptp(mesh.bounds[:, 2]))[chosen]
        factors = _rim_factor(2 * slivers.depths[nodes] / thickness[:, None])
    densities = -slivers.volumes[nodes] * (M * H[unknowns]).sum(axis=2)
    densities -= factors * np.einsum("nca,ncab,ncb->nc", M, slivers.normals[nodes], M)
    energies = np.zeros(len(cells.volumes))
    energies[chosen] = cells.volumes[chosen] * densities.mean(axis=1)
    return energies
