"""The Hopf index of m: the linking number of the curves on which m has two given directions.

With the emergent field F_i = ε_ijk m · (∂_j m × ∂_k m) / 2 = (∇ × A)_i, that number is

    H = ∫ F · A dV / (4π)²,

because the curves of constant m are the field lines of F. Counting the links needs no solve for A,
and gives a whole number even on a coarse mesh.

The linear interpolant of m points along n where m · e₁ = m · e₂ = 0 and m · n > 0, for unit vectors
with e₁ × e₂ = n. In a cell that is a straight segment, which runs along ∇(m · e₁) × ∇(m · e₂), as F
does. The segments are joined to closed polygons. Gauss's integral for the linking number of two
polygons is a sum of solid angles, one for each pair of segments.
"""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from ..mesh.geometry import FACES, orient_outward, unit_vectors
from ..mesh.mesh import Mesh
from ..numerics.arrays import inlined, kernel
from ..numerics.vec3 import cross, dot, load, norm, sub
from ..support import checks
from ..support.errors import ResolutionWarning
from ..support.parallel import largest, total, warn
from ..support.types import Floats, Vec
from .topology import lacks_direction

# Within a hemisphere, m on the surface can be made uniform in one way only, and then the index is
# defined. The limit stays clear of 90°, which the rim of a vortex has.
_MOST_TILT = 80.0
# The two directions are this many degrees from the background, and opposite in azimuth. Neither is
# a round number, so that on a symmetric mesh no curve meets an edge.
_POLAR, _AZIMUTH = 117.3, 23.9
_SAME_POINT = 1e-6  # of the largest cell


class _Undefined(Exception):
    """The reason why the state has no Hopf index. All ranks raise it together."""


def _background(mesh: Mesh, m: Floats) -> Floats:
    """The mean direction on the surface, or in the volume if the body is periodic and has none."""
    surface, comm = mesh.vertices.boundary, mesh.comm
    at = m[mesh.vertices.at_corners(mesh.unknowns, surface.cells, surface.triangles)]
    weights = np.linalg.norm(surface.areas, axis=1)
    if total(comm, len(at)):
        mean = total(comm, weights @ at.mean(axis=1))
    else:
        mean = total(comm, mesh.cell_volumes @ m[mesh.unknowns.cells].mean(axis=1))
    mean[2] += not mean.any()
    mean /= np.linalg.norm(mean)
    tilt = largest(comm, np.degrees(np.arccos(np.clip(at @ mean, -1, 1))).max(initial=0))
    if tilt > _MOST_TILT:
        raise _Undefined(
            f"on the surface m turns by up to {tilt:.0f}° from its mean direction. A hopfion must "
            f"lie within the body, with m on the surface within {_MOST_TILT:.0f}° of one direction"
        )
    return mean


def _across(n: Floats) -> Floats:
    """The columns e₁ and e₂, with e₁ × e₂ = n."""
    first = np.cross(n, np.eye(3)[abs(n).argmin()])
    first /= np.linalg.norm(first)
    return np.column_stack([first, np.cross(n, first)])


def _segments(mesh: Mesh, m: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Where the curves with m along n enter and leave cells, in matching order, from all ranks."""
    plane, points = (m @ _across(n))[mesh.unknowns.cells], mesh.vertices.points
    candidates = np.flatnonzero(((plane.min(axis=1) <= 0) & (plane.max(axis=1) >= 0)).all(axis=1))
    owners, opposite = candidates.repeat(4), np.tile(np.arange(4), len(candidates))
    corners = mesh.vertices.cells[owners]
    unordered = np.take_along_axis(corners, FACES[opposite], axis=1)
    faces, _ = orient_outward(points, unordered, mesh.vertices.cells[owners, opposite])
    unknowns = mesh.vertices.at_corners(mesh.unknowns, owners, faces)
    # The barycentric coordinates of the zero of (m · e₁, m · e₂), up to a common factor. That
    # factor is positive where the curve leaves the cell.
    a, b = (np.roll((m @ _across(n))[unknowns], shift, axis=1) for shift in (-1, -2))
    weights = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    ends = []
    for sign in (-1, 1):
        crossed = (sign * weights > 0).all(axis=1)
        shares = weights[crossed] / weights[crossed].sum(axis=1, keepdims=True)
        is_along = (shares * (m @ n)[unknowns[crossed]]).sum(axis=1) > 0
        places = np.einsum("nc,nca->na", shares, points[faces[crossed]])
        ends.append((owners[crossed][is_along], places[is_along]))
    (entered, starts), (left, stops) = ends
    broken = np.vstack([starts[~np.isin(entered, left)], stops[~np.isin(left, entered)]])
    starts, stops, broken = (np.vstack(mesh.comm.allgather(x)) for x in (starts, stops, broken))
    if len(broken):
        raise _Undefined(
            f"there is a Bloch point near {checks.place(broken[0] * mesh.unit)} m, or the mesh is "
            "too coarse for the texture there"
        )
    return starts, stops


def _loops(mesh: Mesh, m: Floats, n: Floats) -> list[Floats]:
    """The closed polygons with m along n. Each repeats its first point, and may leave the cell."""
    starts, stops = _segments(mesh, m, n)
    slack = _SAME_POINT * largest(mesh.comm, mesh.cell_sizes.max(initial=0))
    if not len(starts):
        return []
    low, periods = mesh.bounds[0] - slack, np.where(mesh.periods > 0, mesh.periods, np.inf)
    tree = KDTree((starts - low) % periods, boxsize=mesh.periods)
    gaps, following = tree.query((stops - low) % periods)
    if gaps.max() > slack:
        place = checks.place(stops[gaps.argmax()] * mesh.unit)
        raise _Undefined(f"the texture ends at a border across which m jumps, at {place} m")
    loops, is_done = [], np.zeros(len(starts), bool)
    for first in range(len(starts)):
        chain, segment = [], first
        while not is_done[segment]:
            is_done[segment] = True
            chain.append(segment)
            segment = following[segment]
        if chain:
            loops.append(np.cumsum([starts[first], *(stops - starts)[chain]], axis=0))
            if mesh.in_periods(loops[-1][-1] - starts[first]).any():
                raise _Undefined(
                    "the texture runs endlessly through the periods, as a skyrmion tube does"
                )
    return loops


@inlined
def _solid_angle(a: Vec, b: Vec, c: Vec) -> float:
    ra, rb, rc = norm(a), norm(b), norm(c)
    spread = ra * rb * rc + dot(a, b) * rc + dot(b, c) * ra + dot(c, a) * rb
    return 2 * math.atan2(dot(a, cross(b, c)), spread)


@kernel
def _linking(p: Floats, q: Floats) -> float:
    """Gauss's integral ∮∮ (p − q) · (dp × dq) / (4π |p − q|³) over two closed polygons."""
    angle = 0.0
    for i in range(len(p) - 1):
        for j in range(len(q) - 1):
            a, b = sub(load(p, i), load(q, j)), sub(load(p, i), load(q, j + 1))
            c, d = sub(load(p, i + 1), load(q, j + 1)), sub(load(p, i + 1), load(q, j))
            angle += _solid_angle(a, b, c) + _solid_angle(a, c, d)
    return angle / (4 * math.pi)


def _links(p: Floats, q: Floats, periods: Floats) -> float:
    """The links of p with q and with its periodic copies. Only boxes that overlap can link."""
    least, most = p.min(axis=0) - q.max(axis=0), p.max(axis=0) - q.min(axis=0)
    shifts = [
        period * np.arange(math.ceil(low / period), high / period)
        if period
        else [0] * (low < 0 < high)
        for low, high, period in zip(least.tolist(), most.tolist(), periods, strict=True)
    ]
    return sum(_linking(p, q + shift) for shift in itertools.product(*shifts))


def hopf_index(mesh: Mesh, m: Floats) -> float:
    """The index of m, which is given at the owned unknowns. If it has none, warn and return NaN."""
    if lacks_direction(mesh, m, mesh.regions, "the Hopf index"):
        return math.nan
    m = mesh.unknowns.with_ghosts(unit_vectors(m))
    try:
        background, polar, azimuth = _background(mesh, m), *np.radians([_POLAR, _AZIMUTH])
        aside = _across(background) @ (np.cos(azimuth), np.sin(azimuth)) * np.sin(polar)
        first, second = (_loops(mesh, m, np.cos(polar) * background + s * aside) for s in (1, -1))
    except _Undefined as reason:
        message = f"The Hopf index is not defined, so it is NaN: {reason}."
        warn(mesh.comm, message, ResolutionWarning)
        return math.nan
    return float(round(sum(_links(p, q, mesh.periods) for p in first for q in second)))
