"""Finding the core of a vortex or a skyrmion.

Here z is the axis. The magnet is divided into connected patches in which m is near +z or near −z.
A patch holds a core if m turns once around z along a contour of m_z within it. Noise, domain walls
and the tilted edges of a film with DMI make no such turn. The core's position is the centre of the
topological charge inside that contour. `winding.py` has the formulas for both.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..mesh.geometry import unit_vectors
from ..mesh.mesh import Mesh
from ..mesh.numbering.periodic import wrap
from ..support.errors import ResolutionWarning
from ..support.parallel import largest, total, warn
from ..support.types import Bools, Floats, Ints, Vec
from . import winding
from .thickness import Thickness, across, thickness_of
from .topology import lacks_direction

# The values of |m_z| at which contours are tried, in this order. The first lies beyond the tilt of
# any edge with DMI. The others are for a vortex whose surroundings a field has pulled towards z.
_CONTOURS = 0.3, 0.6, 0.85
# Edges with DMI do cross those others. They count only if the film's edge is this many rms radii
# away. For a patch that fills a disk or a track, the edge is at most about two radii away.
_CLEARANCE = 3.0
_OVERSHOOT = 0.2  # on a coarse mesh, m_z within a cell may exceed that at its corners by this much
# The turn is counted at these azimuths of m. The offset keeps them off any line of symmetry.
_AZIMUTHS = 2 * math.pi * np.arange(12) / 12 + 0.1234
# A patch holds a core if this many of those twelve show a turn. The film's edge may cut off the
# rest, and the walls in a track supply about half.
_ENOUGH_AZIMUTHS = 10
# An azimuth shows a turn if its line passes through this share of the layer's thickness. In a stack
# with no spacers, a core need not pass through all of it.
_ENOUGH_THICKNESS = 0.2
_EDGE = 0.5  # a face is part of the edge if the cosine between it and the film's normal is smaller
_ALONG_AXIS = 0.9  # a period runs along the axis if the cosine between them is larger
_ROUND_OFF = 1e-9  # relative


class _Cells(NamedTuple):
    """Some cells of this rank."""

    vertices: Ints
    unknowns: Ints
    gradient: Floats  # as in `Thickness`
    share: Floats
    volumes: Floats
    nodes: Ints  # unlike the unknowns, these join the grains of a separated film
    level: Ints

    def only(self, keep: Bools) -> "_Cells":
        arrays: list[Any] = [array[keep] for array in self]
        return _Cells(*arrays)


class _Patch(NamedTuple):
    """A connected part of a layer in which m is near one pole and turns around it."""

    turns: float  # how often m turns around the axis, with no sign
    charge: float  # inside the contour, times the layer's share; with no sign, and up to a factor
    centre: Floats  # of that charge
    middle: Floats  # of the patch's volume
    radius: float  # the rms distance from the middle, across the axis; infinite for an endless one


def _relative_to_film(mesh: Mesh, m: Floats, cells: _Cells, axis: Vec) -> Floats:
    """If m follows a tilted or curved film, rotate it so that the local normal becomes the axis.

    Otherwise return m as it is. To decide, n is taken as the axis and as the film's normal in turn.
    Around a skyrmion the mean of (m · n)² is 1, around a vortex 0, and for random m it is 1/3. So m
    follows that n for which the mean is farther from 1/3.
    """
    unknowns, corners = mesh.unknowns, cells.unknowns.ravel()
    rows = (cells.volumes[:, None] * np.column_stack([cells.gradient, cells.share])).repeat(4, 0)
    sums = unknowns.sum_at_owners(corners, rows)
    normals = unit_vectors(sums[:, :3])
    squares = np.array([(m @ axis) ** 2, (m * normals).sum(axis=1) ** 2])
    with_axis, with_normal = abs(total(mesh.comm, (squares - 1 / 3) @ sums[:, 3]))
    if with_normal <= with_axis * (1 + _ROUND_OFF):
        return m
    hinge, cosine = np.cross(normals, axis), np.maximum(normals @ axis, 0)[:, None]
    return m + np.cross(hinge, m) + np.cross(hinge, np.cross(hinge, m)) / (1 + cosine)  # Rodrigues


def _patch_numbers(mesh: Mesh, corners: Ints, inside: Bools) -> Ints:
    """Return a number for each cell, which is the same for all cells of a patch on all ranks.

    `corners` has the four nodes of each cell, and `inside` marks those at which m is near the pole.
    Each cell has at least one. Two cells are in the same patch if they share such a node.
    """
    first = corners[np.arange(len(corners)), inside.argmax(axis=1)]
    # Join the first marked node of each cell to all its marked nodes.
    return mesh.nodes.connected(first.repeat(inside.sum(axis=1)), corners[inside])[first]


def _sums_by_number(numbers: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """Return the distinct numbers, and for each the sum of the rows that have it."""
    found, index = np.unique(numbers, return_inverse=True)
    sums = np.zeros((len(found), rows.shape[1]))
    np.add.at(sums, index, rows)
    return found, sums


class _Search:
    """Finds and measures the patches of one state. Lengths are in the mesh's unit."""

    def __init__(self, mesh: Mesh, m: Floats, chosen: Bools, film: Thickness, axis: Vec) -> None:
        self._mesh, self._chosen, self._axis = mesh, chosen, axis
        corners = mesh.vertices.cells[chosen], mesh.unknowns.cells[chosen]
        volumes, nodes = mesh.cell_volumes[chosen], mesh.nodes.cells[chosen]
        self._cells = _Cells(*corners, film.gradient, film.share, volumes, nodes, film.level)
        self.levels = range(int(largest(mesh.comm, film.level.max(initial=0))) + 1)
        m = _relative_to_film(mesh, unit_vectors(m), self._cells, axis)
        self._m = mesh.unknowns.with_ghosts(m)
        # A core is a line along the axis, so a period in that direction does not move it.
        pairs = zip(axis, mesh.periodic, strict=True)
        self._periods = tuple(None if abs(a) > _ALONG_AXIS else period for a, period in pairs)

    def offsets(self, points: Floats, origin: Floats) -> Floats:
        """Return the vector from the origin to the nearest periodic image of each point."""
        return wrap(points - origin, np.zeros((1, 3)), self._periods)

    def distances(self, points: Floats, origin: Floats) -> Floats:
        """Return the lengths of those `offsets`, at right angles to the axis."""
        return np.linalg.norm(np.cross(self.offsets(points, origin), self._axis), axis=1)

    def patches(self, level: int, sign: int, contour: float) -> list[_Patch]:
        """Return a layer's patches in which m turns along the contour ``sign * m_z = contour``."""
        mesh, frame = self._mesh, sign * across(self._axis)
        inside = self._m @ frame[2] > contour - _OVERSHOOT
        in_layer = self._cells.level == level
        cells = self._cells.only(in_layer & inside[self._cells.unknowns].any(axis=1))
        circle = math.sqrt(1 - contour**2) * np.array([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])
        directions = circle.T @ frame[:2] + contour * frame[2]
        passages = winding.passages(mesh.vertices.points, *cells[:3], self._m, directions)
        crossed = passages.any(axis=1)
        if not largest(mesh.comm, crossed.any()):
            return []
        numbers = _patch_numbers(mesh, cells.nodes, inside[cells.unknowns])
        pieces = mesh.comm.allgather(_sums_by_number(numbers[crossed], passages[crossed]))
        found, sums = _sums_by_number(*map(np.concatenate, zip(*pieces, strict=True)))
        turns = np.median(sums, axis=1)
        agree = (np.sign(turns)[:, None] * sums > _ENOUGH_THICKNESS).sum(axis=1)
        return [
            self._measure(cells.only(numbers == found[i]), tuple(frame[2]), contour, abs(turns[i]))
            for i in np.flatnonzero(agree >= _ENOUGH_AZIMUTHS)
        ]

    def _measure(self, cells: _Cells, pole: Vec, contour: float, turns: float) -> _Patch:
        """Compute the charge, centre and radius of the patch that consists of these cells."""
        comm, points = self._mesh.comm, self._mesh.vertices.points
        integrals = winding.charge_integrals(points, *cells[:3], self._m, pole, contour)
        weights, charges = integrals[:, 0] * cells.volumes, integrals[:, 1:]
        corners, volume = points[cells.vertices], total(comm, weights.sum()) + 1e-300
        centres = corners.mean(axis=1)
        middle, endless = total(comm, weights @ centres) / volume, False
        for k, period in enumerate(self._periods):
            if period:  # the patch may lie across a periodic face, so take the mean on a circle
                phasor = weights @ np.exp(2j * math.pi * centres[:, k] / period)
                middle[k] = period / (2 * math.pi) * np.angle(comm.allreduce(phasor))
        offsets = self.offsets(centres, middle)[:, None] + corners - centres[:, None]
        for k, period in enumerate(self._periods):  # a patch that spans a period has no end
            reach = abs(offsets[weights > 0, :, k]).max(initial=0)
            endless |= period is not None and largest(comm, reach) >= period / 2 * (1 - _ROUND_OFF)
        square = total(comm, weights @ self.distances(centres, middle) ** 2) / volume
        charge = float(total(comm, charges[:, 0].sum())) or 1e-300
        moment = total(comm, charges[:, 0] @ offsets[:, 0] + charges[:, 1:].sum(axis=0))
        radius = math.inf if endless else math.sqrt(square)
        counted = abs(float(total(comm, charges[:, 0] @ cells.share)))
        return _Patch(turns, counted, middle + moment / charge, middle, radius)

    def is_clear_of_edge(self, patch: _Patch) -> bool:
        """Whether the film's edge is more than `_CLEARANCE` radii from the patch's middle."""
        vertices = self._mesh.vertices
        triangles, areas, cells, _ = vertices.boundary
        normals: Floats = np.zeros((len(self._chosen), 3))
        normals[self._chosen] = self._cells.gradient
        normals = unit_vectors(normals[cells])
        facing = np.minimum(abs((areas * normals).sum(axis=1)), abs(areas @ self._axis))
        edge = self._chosen[cells] & (facing < _EDGE * np.linalg.norm(areas, axis=1))
        distances = self.distances(vertices.points[triangles[edge].ravel()], patch.middle)
        nearest = -largest(self._mesh.comm, -distances.min(initial=math.inf))
        return nearest > _CLEARANCE * patch.radius

    def is_background(self, patch: _Patch, patches: list[_Patch]) -> bool:
        """Whether a patch is the film around a skyrmion, in which m also turns once.

        It is if it surrounds one of the other patches. The rms radius of a ring is at least √2
        times that of the disk within it, and no point of a disk or a track is more than two rms
        radii from its middle. A patch in which m turns more than once is kept, since it shows that
        there are several cores.
        """
        smaller = [p.middle for p in patches if math.sqrt(2) * p.radius < patch.radius]
        distances = self.distances(np.reshape(smaller, (-1, 3)), patch.middle)
        return round(patch.turns) <= 1 and bool((distances < 2 * patch.radius).any())


def _cores_in_layer(search: _Search, level: int) -> list[_Patch]:
    """Return the patches that hold cores, for the first of the contours that shows any patch."""
    for contour in _CONTOURS:
        patches = [*search.patches(level, 1, contour), *search.patches(level, -1, contour)]
        if contour != _CONTOURS[0]:
            patches = [patch for patch in patches if search.is_clear_of_edge(patch)]
        if patches:
            return [p for p in patches if not search.is_background(p, patches)]
    return []


def core(mesh: Mesh, m: Floats, regions: tuple[int, ...], axis: Vec) -> Floats:
    """Return the position of the one core in these regions, in the mesh's unit.

    Cores that lie above each other in a stack count as one. If there is none or there are several,
    it warns and returns NaN.
    """
    if lacks_direction(mesh, m, regions, "the core"):
        return np.full(3, np.nan)
    chosen, film = np.isin(mesh.cell_regions, regions), thickness_of(mesh, regions, axis)
    search = _Search(mesh, m, chosen, film, axis)
    cores = [patch for level in search.levels for patch in _cores_in_layer(search, level)]
    problem = "There is no vortex or skyrmion here, so the core is NaN."
    if cores:
        centres, radii = np.array([p.centre for p in cores]), np.array([p.radius for p in cores])
        in_line = search.distances(centres, centres[0]) <= radii + radii[0]
        if in_line.all() and all(round(patch.turns) <= 1 for patch in cores):
            offsets = search.offsets(centres, centres[0])
            centre = centres[0] + np.average(offsets, axis=0, weights=[p.charge for p in cores])
            return mesh.wrapped(centre[None])[0]
        problem = "There are several cores here, so the core is NaN. Give each a region of its own."
    warn(mesh.comm, problem, ResolutionWarning)
    return np.full(3, np.nan)
