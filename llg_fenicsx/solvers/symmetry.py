"""The other saddles that a symmetry of the problem makes from one that is known."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from ..support.errors import ConvergenceError
from ..support.parallel import for_each_rank, total
from ..support.types import Floats
from .hessian import any_normal
from .landscape import Landscape, along, normalised, tangential
from .saddle import climb

_SAME = 0.1  # of the distance from the minimum to the saddle
_CUBIC = [
    np.diag(signs)[list(order)]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
]


def _moved(landscape: Landscape, states: Floats, matrix: Floats) -> Floats | None:
    """States side by side, moved about the middle of the mesh, if that maps it to itself."""
    mesh, unknowns = landscape.magnet.mesh, landscape.magnet.unknowns
    extent, middle = np.ptp(mesh.bounds, axis=0), mesh.bounds.mean(axis=0)
    if not np.allclose(abs(matrix) @ extent, extent, rtol=0.02, atol=0):
        return None
    values = np.full_like(states, np.nan)
    for shrink in (1.0, 0.99, 0.96):  # the facets of a round surface are not symmetric
        missing = np.isnan(values[:, 0])
        places = middle + shrink * (unknowns.points[: unknowns.owned][missing] - middle) @ matrix
        values[missing] = for_each_rank(mesh.comm, lambda x: mesh.interpolate(states, x), places)
    missing = np.isnan(values[:, 0])
    if total(mesh.comm, missing.sum()) > 0.02 * unknowns.count:
        return None
    return np.where(missing[:, None], states, values)


def _spin_turns(landscape: Landscape, minimum: Floats) -> list[Floats]:
    """Those of a cube, and half a turn about the mean of m."""
    axis = landscape.magnet.mean(minimum)
    return [*_CUBIC, 2 * np.outer(axis, axis) / (axis @ axis + 1e-300) - np.eye(3)]


def _images(landscape: Landscape, minimum: Floats, states: Floats, near: float) -> Iterator[Floats]:
    """The states, under each map of space and of spins that leaves the minimum as it is."""
    for space in _CUBIC:
        if (moved := _moved(landscape, np.hstack([minimum, states]), space)) is None:
            continue
        for spins in _spin_turns(landscape, minimum):
            turned = moved.reshape(-1, 3, 3) @ spins.T
            if landscape.distance(normalised(turned[:, 0]), minimum) < near:
                yield turned[:, 1:]


def spun(m: Floats, axis: Floats, angle: float) -> Floats:
    """All spins turned about an axis."""
    return m @ Rotation.from_rotvec(angle * axis).as_matrix().T


def _spun_towards(landscape: Landscape, m: Floats, other: Floats, axis: Floats) -> Floats:
    across = np.cross(axis, m)
    sine, cosine = (landscape.magnet.inner(v, other) for v in (across, np.cross(across, axis)))
    return spun(m, axis, math.atan2(sine, cosine))


def count_saddles(
    landscape: Landscape,
    minimum: Floats,
    saddle: Floats,
    downhill: Floats,
    free_axis: Floats | None,
    report: Callable[[], None],
) -> int:
    """How many saddles of the same height the mirrors and turns of a box give, with this one.

    Those that differ only by a turn of the spins about a `free_axis` count as one.
    """
    top, near = landscape.energy(saddle), _SAME * landscape.distance(minimum, saddle)
    height, tried, found = top - landscape.energy(minimum), [saddle], [saddle]

    def is_new(m: Floats, known: list[Floats]) -> bool:
        if free_axis is not None:
            known = [_spun_towards(landscape, other, m, free_axis) for other in known]
        return all(landscape.distance(m, other) > near for other in known)

    for image in _images(landscape, minimum, np.hstack([saddle, downhill]), near):
        m = normalised(minimum + landscape.field.where_free(image[:, 0] - minimum))
        if not is_new(m, tried) or abs(landscape.energy(m) - top) > 0.1 * height:
            continue
        tried.append(m)
        try:
            other = climb(landscape, m, np.ascontiguousarray(image[:, 1]), 1e-5, report)
        except ConvergenceError:
            continue
        is_alike = abs(other.energy - top) < 0.005 * height and len(other.downhill) == 1
        if is_alike and is_new(other.m, found):
            found.append(other.m)
    return len(found)


def turning(landscape: Landscape, axis: Floats, saddle: Floats) -> list[Floats]:
    """The saddle's change per radian about an axis: of the whole body, and of the spins alone."""
    magnet = landscape.magnet
    middle = magnet.mean(magnet.unknowns.points[: magnet.unknowns.owned])
    slopes = magnet.space.derivative(np.cross(axis, magnet.mesh.cell_centres() - middle))
    drift = slopes @ magnet.unknowns.with_ghosts(saddle) / magnet.space.beta[:, None]
    return [np.cross(axis, saddle) - drift, np.cross(axis, saddle)]


def carried_frames(images: list[Floats]) -> tuple[Floats, Floats]:
    """Directions normal to m at the first image and at the last, carried along with no twist."""
    first = last = any_normal(images[0])
    for a, b in itertools.pairwise(images):
        shares = along(b, last) / np.maximum(1 + along(a, b), 1e-12)
        last = normalised(tangential(b, last - shares * (a + b)))
    return first, last
