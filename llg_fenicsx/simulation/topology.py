"""The topological charge of m, and the place of a vortex's or a skyrmion's core."""

import math
from typing import NamedTuple

import basix
import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.periodic import wrap
from ..numerics.arrays import kernel
from ..numerics.vec3 import add, cross, dot, load, mix, norm, scale, sub
from ..support.errors import ResolutionWarning
from ..support.parallel import total, warn
from ..support.types import Bools, Floats, Ints, Vec

# A core is where m covers the cap of the sphere around one pole. The cap ends at this m_z, so that
# the film around a vortex, and the tilted edges of a film with DMI, hardly count.
_RIM = 0.3
_CAP = 2 * math.pi * (1 - _RIM) ** 3 / 3  # the integral of the weight (m_z − _RIM)² over it
_POINTS, _WEIGHTS = basix.make_quadrature(basix.CellType.tetrahedron, 6)


@kernel
def _solid_angle_moments(points: Floats, cells: Ints, unknowns: Ints, m: Floats) -> Vec:
    """The integral of the field whose flux through each face is the solid angle of m on it."""
    result = 0.0, 0.0, 0.0
    for cell in range(len(cells)):
        for k in range(4):
            i, j, n = (k + 1) % 4, (k + 2) % 4, (k + 3) % 4
            a, b = load(m, unknowns[cell, i]), load(m, unknowns[cell, j])
            c, apex = load(m, unknowns[cell, n]), load(points, cells[cell, k])
            angle = 2 * math.atan2(dot(a, cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
            x, y = sub(load(points, cells[cell, i]), apex), sub(load(points, cells[cell, j]), apex)
            z = sub(load(points, cells[cell, n]), apex)
            sign = 1.0 if dot(x, cross(y, z)) > 0 else -1.0
            result = mix(1.0, result, sign * angle / 12, add(x, add(y, z)))  # centre to face
    return result


def _union(intervals: Floats) -> Floats:
    low, high = intervals[np.argsort(intervals[:, 0])].T
    high = np.maximum.accumulate(high)
    gaps = low[1:] > high[:-1]
    starts, ends = np.append(True, gaps)[: len(low)], np.append(gaps, True)[: len(low)]
    return np.column_stack([low[starts], high[ends]])


def _thickness(mesh: Mesh, chosen: Bools, axis: Vec) -> float:
    """The length along the axis that the cells fill. Gaps between layers do not count."""
    heights = (mesh.vertices.points @ axis)[mesh.vertices.cells[chosen]]
    own = _union(np.column_stack([heights.min(axis=1), heights.max(axis=1)]))
    return float(np.diff(_union(np.vstack(mesh.comm.allgather(own)))).sum())


def _arrays(mesh: Mesh, m: Floats, chosen: Bools) -> tuple[Floats, Ints, Ints, Floats]:
    m = mesh.unknowns.with_ghosts(m / np.linalg.norm(m, axis=1, keepdims=True))
    return mesh.vertices.points, mesh.vertices.cells[chosen], mesh.unknowns.cells[chosen], m


def topological_charge(mesh: Mesh, m: Floats, chosen: Bools, axis: Vec) -> float:
    """By solid angles (Berg and Lüscher), so a skyrmion has a whole charge on any mesh."""
    moments = total(mesh.comm, _solid_angle_moments(*_arrays(mesh, m, chosen)))
    return float(moments @ axis) / (4 * math.pi * _thickness(mesh, chosen, axis))


@kernel
def _cap_coverings(
    points: Floats, cells: Ints, unknowns: Ints, m: Floats, axis: Vec, pole: float
) -> Floats:
    """For each cell: how much of the cap m covers there, with and without its sign, and where."""
    result = np.zeros((len(cells), 5))
    for cell in range(len(cells)):
        x0, m0 = load(points, cells[cell, 0]), load(m, unknowns[cell, 0])
        m1, m2 = load(m, unknowns[cell, 1]), load(m, unknowns[cell, 2])
        m3 = load(m, unknowns[cell, 3])
        up = scale(pole, axis)
        if max(dot(m0, up), dot(m1, up), dot(m2, up), dot(m3, up)) < _RIM / 3:
            continue
        e1, e2 = sub(load(points, cells[cell, 1]), x0), sub(load(points, cells[cell, 2]), x0)
        e3 = sub(load(points, cells[cell, 3]), x0)
        d1, d2, d3 = sub(m1, m0), sub(m2, m0), sub(m3, m0)
        # ∂x m × ∂y m times six volumes, where z is the axis.
        twist = mix(dot(e1, axis), cross(d2, d3), dot(e2, axis), cross(d3, d1))
        twist = mix(1.0, twist, dot(e3, axis), cross(d1, d2))
        twist = scale(1.0 if dot(e1, cross(e2, e3)) > 0 else -1.0, twist)
        for q in range(len(_WEIGHTS)):
            a, b, c = load(_POINTS, q)
            here = add(mix(1.0, m0, a, d1), mix(b, d2, c, d3))
            length = norm(here) + 1e-12
            weight = max(dot(here, up) / length - _RIM, 0.0) ** 2
            share = _WEIGHTS[q] * weight * dot(here, twist) / (length**3 * _CAP)
            x = add(mix(1.0, x0, a, e1), mix(b, e2, c, e3))
            result[cell, 0] += share
            result[cell, 1] += abs(share)
            for k in range(3):
                result[cell, 2 + k] += abs(share) * x[k]
    return result


class _Cap(NamedTuple):
    spread: float  # the mean square distance from the centre
    coverings: float  # whatever their signs
    centre: Floats


def _cap(mesh: Mesh, coverings: Floats, thickness: float) -> _Cap | None:
    comm, coverings = mesh.comm, coverings[coverings[:, 1] > 0]
    signs, sizes = coverings[:, :2].T
    places: Floats = coverings[:, 2:] / sizes[:, None]
    signed, count = total(comm, (signs.sum(), sizes.sum())) / thickness
    if abs(signed) < 0.5 and count < 1.5:
        return None
    if any(mesh.periodic):  # the core may lie across a periodic face
        peak = max(comm.allgather((sizes.max(), *places[sizes.argmax()]) if len(sizes) else ()))
        places = wrap(places, np.array([peak[1:]]), mesh.periodic)
    centre = total(comm, signs @ places) / (signed * thickness or 1.0)
    spread = float(total(comm, sizes @ ((places - centre) ** 2).sum(axis=1))) / count
    return _Cap(spread, count, mesh.wrapped(centre[None])[0])


def core(mesh: Mesh, m: Floats, chosen: Bools, axis: Vec) -> Floats:
    """In the mesh's unit. A skyrmion covers both caps, and its core is the more compact one."""
    arrays, thickness = _arrays(mesh, m, chosen), _thickness(mesh, chosen, axis)
    caps = [_cap(mesh, _cap_coverings(*arrays, axis, pole), thickness) for pole in (1.0, -1.0)]
    best = min(filter(None, caps), key=lambda cap: cap.spread, default=None)
    if best is not None and best.coverings < 1.5:
        return best.centre
    problem = (
        "There is no vortex or skyrmion here, so the core is NaN."
        if best is None
        else "There are several cores here, so the core is NaN. Give each a region of its own."
    )
    warn(mesh.comm, problem, ResolutionWarning)
    return np.full(3, np.nan)
