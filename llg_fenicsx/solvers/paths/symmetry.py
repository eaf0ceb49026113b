"""Counts the saddles that the problem's symmetries make from one that is known.

A candidate symmetry maps a state m(x) to S m(R⁻¹ x). R and S are each one of the 48 rotations and
reflections of a cube, and R acts about the middle of the body. It may also swap sublattices. The
terms are never asked for their symmetry. Instead a candidate is accepted if it maps the body and
the minimum to themselves, and the saddle to a state of about the same energy, from which `climb`
finds a new saddle.
"""

import itertools
from collections.abc import Callable, Iterator

from mpi4py import MPI

import numpy as np

from ...model.constraints import normalised
from ...support.errors import ConvergenceError
from ...support.parallel import anywhere, for_each_rank, total
from ...support.types import Bools, Floats
from ..curvature.landscape import Landscape
from .anharmonic import AnharmonicIntegral
from .rotations import Axis
from .saddle import climb
from .stationary import StationaryPoint

# About the minimum and about the saddle. None means that the energy was taken as a parabola.
type Integrals = tuple[AnharmonicIntegral | None, AnharmonicIntegral | None]

# These are rough choices, which allow for a mesh that is less symmetric than its shape. Tighter
# ones would miss saddles on a coarse mesh, and looser ones would cost climbs or merge saddles.
_SAME_STATE = 0.1  # of the distance from the minimum to the saddle
_SAME_EXTENT = 0.02  # the relative difference between two sides of the body that R may swap
_LEAST_WEIGHT = 1e-3  # of the mapped unknowns in an interpolated value, for it to count as inside
# A point that R maps out of the body is pulled towards the middle by these factors in turn. Those
# down to `_FACETS` make up for the facets of a round surface. If more than the share `_FLAWS` of
# the points is still outside then, R is no symmetry.
_SHRINKS, _FACETS, _FLAWS = (1.0, 0.99, 0.96, 0.9, 0.8, 0.6), 0.96, 0.02
# As shares of the barrier: a difference between two saddles' energies up to the first is put down
# to the mesh, and beyond the second they are not related by symmetry.
_MESH_ERROR, _SIMILAR_ENERGY = 0.005, 0.1
_TORQUE = 1e-5  # in Ms, at which a climb ends; the energy's error goes with its square
_CUBIC = [
    np.diag(signs)[list(order)]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
]


def _bounds(landscape: Landscape, mapped: Bools) -> Floats:
    """The lowest and the highest corner of the box around the cells with these unknowns."""
    mesh, unknowns = landscape.magnet.mesh, landscape.magnet.mesh.unknowns
    cells = unknowns.with_ghosts(mapped.astype(float))[unknowns.cells].any(axis=1)
    points = mesh.vertices.points[mesh.vertices.cells[cells].ravel()]
    low = total(mesh.comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    return np.array([low, total(mesh.comm, points.max(axis=0, initial=-np.inf), MPI.MAX)])


def _mapped_in_space(landscape: Landscape, mapped: Bools, fields: Floats) -> Iterator[Floats]:
    """Yield fields(R⁻¹ x) for each R that takes the `mapped` part of the magnet to itself.

    `fields` has a row for each unknown of the mesh. Those that are not mapped stay as they are.
    """
    mesh, unknowns = landscape.magnet.mesh, landscape.magnet.mesh.unknowns
    bounds, points = _bounds(landscape, mapped), unknowns.points[: unknowns.owned]
    extent, middle = np.ptp(bounds, axis=0), bounds.mean(axis=0)
    # The last column interpolates to the weight that the mapped unknowns have at a point.
    weighted = np.column_stack([fields, np.ones(len(fields))]) * mapped[:, None]
    for R in _CUBIC:
        if not np.allclose(abs(R) @ extent, extent, rtol=_SAME_EXTENT, atol=0):
            continue
        values, missing = fields.copy(), np.flatnonzero(mapped)
        for shrink in _SHRINKS:
            if shrink < _FACETS and total(mesh.comm, len(missing) - _FLAWS * mapped.sum()) > 0:
                break  # R does not take the body to itself
            places = middle + shrink * (points[missing] - middle) @ R
            found = for_each_rank(mesh.comm, lambda x: mesh.interpolate(weighted, x), places)
            hit = found[:, -1] > _LEAST_WEIGHT
            values[missing[hit]], missing = found[hit, :-1] / found[hit, -1:], missing[~hit]
        else:
            yield values


def _mapped_fields(landscape: Landscape, axis: Axis, fields: list[Floats]) -> Iterator[Floats]:
    """Yield the vector fields under each candidate symmetry, with shape (fields, unknowns, 3).

    The candidates act on all that is free, and also on the switching bodies alone. Besides those of
    a cube, S may be half a turn about the axis.
    """
    free, half_turn = landscape.is_free, 2 * np.outer(axis.direction, axis.direction) - np.eye(3)
    has_others = anywhere(landscape.comm, (free != axis.switching).any())
    magnet, given = landscape.magnet, np.array(fields)
    # The sublattices at one place are moved together, as the columns of one row.
    rows = np.hstack([*magnet.split(np.hstack(fields))])
    for mapped in (free, axis.switching) if has_others else (free,):
        for moved in _mapped_in_space(landscape, magnet.split(mapped).any(axis=0), rows):
            by_sublattice = moved.reshape(len(rows), len(magnet.sublattices), len(fields), 3)
            for vectors in _swapped(by_sublattice.transpose(2, 1, 0, 3), magnet.split(mapped)):
                for S in (*_CUBIC, half_turn):
                    yield np.ascontiguousarray(np.where(mapped[:, None], vectors @ S.T, given))


def _swapped(vectors: Floats, mapped: Bools) -> Iterator[Floats]:
    """Yield ``vectors[field, sublattice, place]`` with the sublattices in each order, stacked.

    A sublattice takes another's place only where both are `mapped`.
    """
    for order in map(list, itertools.permutations(range(len(mapped)))):
        chosen = np.where(mapped[order, :, None], vectors[:, order], vectors)
        yield chosen.reshape(len(vectors), mapped.size, 3)


def count_saddles(
    minimum: StationaryPoint,
    saddle: StationaryPoint,
    axis: Axis,
    integrals: Integrals,
    report: Callable[[], None],
    spins_rotate: bool,
) -> tuple[Floats, int]:
    """Find the saddles that are equivalent to the given one, which counts among them.

    If `spins_rotate`, saddles that differ only by a rotation of the spins count as one.

    Returns:
        How much higher each saddle is than the given one, beyond the mesh's error, and how many of
        them the integral about the given one covers already.
    """
    landscape, start, top = saddle.hessian.landscape, minimum.hessian.m, saddle.hessian.m
    near, height = _SAME_STATE * landscape.distance(start, top), saddle.energy - minimum.energy
    (about_minimum, about_saddle), similar = integrals, _SIMILAR_ENERGY * height
    tried, found, rises, covered = [top], [top], [0.0], 1

    def is_the_minimum(m: Floats) -> bool:
        is_near = landscape.distance(m, start) < near
        return is_near or bool(about_minimum and about_minimum.contains(m, near))

    def is_new(m: Floats, known: list[Floats]) -> bool:
        others = (axis.rotated_towards(other, m) if spins_rotate else other for other in known)
        return all(landscape.distance(m, other) > near for other in others)

    fields = [start, top, saddle.hessian.to_field(saddle.modes[0])]
    for new_start, new_top, unstable in _mapped_fields(landscape, axis, fields):
        if not (is_the_minimum(normalised(new_start)) and is_new(m := normalised(new_top), tried)):
            continue
        if abs(landscape.energy(m) - saddle.energy) > similar:
            continue
        tried.append(m)
        # m is only a guess for a saddle, so it may lie twice as far from the integral's surface.
        if about_saddle and about_saddle.contains(m, 2 * near):
            found.append(m)
            rises.append(0.0)
            covered += 1
            continue
        try:
            other = climb(landscape, m, unstable, _TORQUE, report)
        except ConvergenceError:
            continue
        rise = other.energy - saddle.energy
        if abs(rise) < similar and len(other.downhill) == 1 and is_new(other.m, found):
            found.append(other.m)
            rises.append(rise - np.clip(rise, -_MESH_ERROR * height, _MESH_ERROR * height))
    return np.array(rises), covered
