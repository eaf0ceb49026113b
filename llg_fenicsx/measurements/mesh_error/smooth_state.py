"""The smooth state m~ = m + e that a state on the mesh stands for, and integrals of its bubbles e.

Each sublattice has its own. All energies are for each of this rank's cells, in the magnet's unit.
"""

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.sites import cell_points
from ...mesh.geometry import EDGES, FACES
from ...model.coupling import GradientCoupling
from ...model.integral import Integral
from ...model.model import Model
from ...model.on_sublattices import parts_of
from ...numerics.arrays import kernel
from ...numerics.vec3 import dot, load, mix, sub
from ...support.parallel import largest, total
from ...support.types import Bools, Floats, Ints
from .cells import cells_of, corner_means, sums_at
from .recovery import Recovery, linear_slope, onto_sphere, row

ROUNDS = 2  # of the recovery. More would sharpen the roughness that an irregular mesh gives m.
# A wave that turns by θ along an edge is weaker by θ²/6 in the field at a vertex, which is a mean,
# and by θ²/10 more where a bubble reads it between two vertices. The mean over the cells around a
# vertex weakens it by 5θ²/24. So this many times that change restores it.
_SHARPENING = (1 / 6 + 1 / 10) / (5 / 24)
_ABSENT = -1e3  # the `_material` of a cell without a sublattice, far from that of any other
_EDGES_OF_FACES = np.array(
    [np.flatnonzero(np.not_equal(EDGES, face).all(axis=1)) for face in range(4)]
)


@kernel
def _works(
    corners: Ints, m: Floats, h: Floats, sharp: Floats, bubbles: Floats
) -> tuple[Floats, Floats]:
    """In each cell, the mean of `sharp` · e and that of Δm · Δh / 8. A bubble's mean is e / 5."""
    works, bends = np.zeros(len(corners)), np.zeros(len(corners))
    for cell in range(len(corners)):
        edge = 0
        for a in range(3):
            for b in range(a + 1, 4):
                i, j = corners[cell, a], corners[cell, b]
                middle = mix(0.5, load(sharp, i), 0.5, load(sharp, j))
                works[cell] += dot(middle, row(bubbles, cell, edge)) / 5
                bends[cell] += dot(sub(load(m, j), load(m, i)), sub(load(h, j), load(h, i))) / 40
                edge += 1
    return works, bends


@kernel
def _planar_bends(
    points: Floats, vertices: Ints, gradients: Floats, corners: Ints, m: Floats, h: Floats
) -> Floats:
    """The same mean of Δm · Δh / 8, for the changes in the xy plane alone."""
    bends = np.zeros(len(corners))
    for cell in range(len(corners)):
        for k in range(3):
            of_m = linear_slope(gradients, corners, m, cell, k)
            of_h = linear_slope(gradients, corners, h, cell, k)
            for a in range(3):
                for b in range(a + 1, 4):
                    x, y, _ = sub(load(points, vertices[cell, b]), load(points, vertices[cell, a]))
                    bends[cell] += (x * of_m[0] + y * of_m[1]) * (x * of_h[0] + y * of_h[1]) / 40
    return bends


def can_turn(model: Model) -> Bools:
    """Marks the unknowns of the mesh at which no sublattice is frozen."""
    magnet = model.magnet
    return magnet.split(model.constraints.is_free | ~magnet.rows_of(None)).all(axis=0)


def _material(model: Model, t: float) -> Floats:
    """A number for each cell that jumps wherever ∇m may: with A, with DMI, and so on.

    It serves all sublattices, since J passes a kink in one on to the others.
    """
    magnet, mesh = model.magnet, model.magnet.mesh
    is_free = mesh.unknowns.with_ghosts(can_turn(model))
    marks = [
        magnet.A,
        1.0 * mesh.thin_cells,
        1.0 * (corner_means(mesh.unknowns.cells, is_free) > 0),
    ]
    terms = [part for _, part in model.parts[1:] if not isinstance(part, GradientCoupling)]
    for part in (each for term in terms for each in parts_of(term).values()):
        integral = part.integral
        if (
            part.role.has_energy
            and isinstance(integral, Integral)
            and not integral.density.is_local
        ):
            mark = np.zeros(len(magnet.A))
            mark[integral.cells] = 1
            for parameter in integral.density.parameters.values():
                if not (parameter.is_uniform or parameter.shape):
                    mark *= parameter.on(cell_points(mesh)).at(t * magnet.time_unit)
            # A mirror turns the sign of DMI, which must not change the sum of the marks.
            marks.append(mark * (np.sign(total(mesh.comm, mark.sum())) or 1.0))
    sizes = [largest(mesh.comm, abs(mark).max(initial=0)) or 1.0 for mark in marks]
    return np.reciprocal(sizes) @ np.array(marks)


class MeshState:
    """The m of a ferromagnet or of one sublattice, or the net moment of all sublattices.

    Attributes:
        own_m, m: At the owned unknowns, and at the local ones.
        is_free: Marks the owned unknowns that may turn.
        stiffness: A in each cell, in the magnet's units.
    """

    def __init__(self, magnet: Magnet, m: Floats, is_free: Bools) -> None:
        self.magnet, self.unknowns, self.cells = magnet, magnet.unknowns, cells_of(magnet.mesh)
        self.own_m, self.m, self.is_free = m, self.unknowns.with_ghosts(m), is_free
        self.stiffness = magnet.A / (magnet.density_unit * magnet.mesh.unit**2)

    def areas(self, faces: Ints) -> tuple[Floats, Floats]:
        """A third of each face's area, and the sums of those at the local unknowns.

        Face 4 c + i is opposite corner i of cell c.
        """
        cells, opposite = np.divmod(faces, 4)
        points = self.cells.points[self.cells.vertices[cells[:, None], FACES[opposite]]]
        sides = points[:, 1:] - points[:, :1]
        thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
        corners = self.unknowns.cells[cells[:, None], FACES[opposite]]
        return thirds, sums_at(self.unknowns, corners, thirds)


class SmoothState(MeshState):
    """The m of a ferromagnet or of one sublattice, with its `bubbles` of shape (cells, 6, 3)."""

    def __init__(self, magnet: Magnet, m: Floats, is_free: Bools, material: Floats) -> None:
        super().__init__(magnet, m, is_free)
        recovery = Recovery(self.cells, self.unknowns, np.where(magnet.Ms > 0, material, _ABSENT))
        self.bubbles = recovery.bubbles(self.m, ROUNDS)
        onto_sphere(self.unknowns.cells, self.m, self.bubbles)

    def volume_error(self, h: Floats, *, is_lumped: bool) -> Floats:
        """The error of an energy per volume that has the field h.

        The bubbles lower the energy by ∫ Ms h · e. Where the energy `is_lumped`, the mesh also
        misses that its density is curved between the vertices. Along an edge that curvature is
        −Ms Δm · Δh, with Δ the difference between the two ends.
        """
        h, corners = self.unknowns.with_ghosts(h), self.unknowns.cells
        means = np.column_stack([corner_means(corners, column.copy()) for column in h.T])
        sharp = h + _SHARPENING * (h - self.cells.mean_at(self.unknowns, means))
        works, bends = _works(corners, self.m, h, sharp, self.bubbles)
        return self.magnet.Ms * self.cells.volumes * (works - is_lumped * bends)

    def unsmoothing(self, H: Floats) -> Floats:
        """What the stray field's energy gains where its method undoes the smoothing in the plane.

        See `magnetostatics/mass_correction.py`. It acts as lumping in the plane would.
        """
        cells, H = self.cells, self.unknowns.with_ghosts(H)
        geometry = cells.points, cells.vertices, cells.gradients, self.unknowns.cells
        return -self.magnet.Ms * cells.volumes * _planar_bends(*geometry, self.m, H)

    def surface_error(self, h: Floats, faces: Ints, *, is_lumped: bool) -> Floats:
        """The same for an energy per area."""
        cells, opposite = np.divmod(faces, 4)
        thirds, areas = self.areas(faces)
        forces = self.unknowns.with_ghosts(h * self.magnet.moments[:, None])
        forces /= np.where(areas > 0, areas, np.inf)[:, None]
        errors = np.zeros(len(faces))
        for edges in _EDGES_OF_FACES[opposite].T:
            i, j = self.unknowns.cells[cells[:, None], EDGES[edges]].T
            errors += ((forces[i] + forces[j]) * self.bubbles[cells, edges]).sum(axis=1) / 2
            if is_lumped:
                errors -= ((self.m[j] - self.m[i]) * (forces[j] - forces[i])).sum(axis=1) / 8
        return np.bincount(cells, thirds * errors, len(self.cells.volumes)).astype(float)


def smooth_states(model: Model, m: Floats, t: float) -> list[SmoothState]:
    """One for each sublattice of the state m at the time t."""
    magnet, material = model.magnet, _material(model, t)
    rows = magnet.sublattices, magnet.split(m), magnet.split(model.constraints.is_free)
    return [SmoothState(*each, material) for each in zip(*rows, strict=True)]
