"""Meshes of simple bodies, made by Netgen on rank 0."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.parallel import Comm, private_comm, together
from ..support.types import Floats, Ints
from .mesh import Mesh

_MOST_CELLS = 2e9  # DOLFINx counts a rank's cells in 32 bits, and rank 0 starts with all
_ONE_THREAD = {"parallel_meshing": False}  # gives the same mesh, and sooner beside other ranks


def box(
    size: Sequence[float],
    h: float,
    unit: float,
    *,
    structured: bool = False,
    comm: Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A box with a corner at the origin.

    Args:
        size: The three edge lengths, in multiples of `unit`.
        h: The mesh size, in the same unit.
        unit: In metres.
        structured: Cut a grid of spacing at most h into six tetrahedra a cell, which meets the
            angle condition.
        comm: The ranks that share the mesh.
    """
    edges = _lengths("size", size)

    def generate() -> tuple[Floats, Ints]:
        if structured:
            return _grid(edges, h)
        return _netgen(lambda occ, scale: occ.Box((0, 0, 0), tuple(scale * edges)), h)

    return _build(generate, edges, h, unit, comm)


def cylinder(
    radius: float, height: float, h: float, unit: float, *, comm: Comm = MPI.COMM_WORLD
) -> Mesh:
    """A cylinder or disk around the z axis, centred on the origin. Arguments are as for `box`."""
    radius, height = checks.positive("radius", radius), checks.positive("height", height)

    def shape(occ: Any, scale: float) -> Any:
        return occ.Cylinder((0, 0, -scale * height / 2), occ.Z, r=scale * radius, h=scale * height)

    return _build(lambda: _netgen(shape, h), np.array([radius, radius, height]), h, unit, comm)


def ellipsoid(
    semi_axes: Sequence[float], h: float, unit: float, *, comm: Comm = MPI.COMM_WORLD
) -> Mesh:
    """An ellipsoid along x, y and z, centred on the origin. Arguments are as for `box`."""
    axes = _lengths("semi_axes", semi_axes)

    def generate() -> tuple[Floats, Ints]:
        # Netgen's own surfaces have no seam and no poles, where OpenCascade's give slivers.
        from netgen import csg

        geometry = csg.CSGeometry()
        geometry.Add(csg.Ellipsoid(csg.Pnt(0, 0, 0), *(csg.Vec(*v) for v in np.diag(axes / h))))
        reach = 2 * axes.max() / h
        geometry.SetBoundingBox(csg.Pnt(-reach, -reach, -reach), csg.Pnt(reach, reach, reach))
        points, cells = netgen_arrays(geometry.GenerateMesh(maxh=1, **_ONE_THREAD))
        return h * points, cells

    return _build(generate, axes, h, unit, comm)


def _lengths(name: str, value: Any) -> Floats:
    return np.array([checks.positive(name, length) for length in checks.vector(name, value)])


def _build(
    generate: Callable[[], tuple[Floats, Ints]], extent: Floats, h: float, unit: float, comm: Comm
) -> Mesh:
    checks.positive("unit", unit)
    cells = 6 * math.prod(max(1.0, length / checks.positive("h", h)) for length in extent.tolist())
    if cells > _MOST_CELLS:
        raise InputError(f"h = {h:g} would give {cells:.0e} cells. Give it in multiples of unit.")
    comm = private_comm(comm)
    with together(comm, long=True):
        points, tetrahedra = generate() if comm.rank == 0 else (None, None)
    return Mesh.from_arrays(points, tetrahedra, unit, comm=comm)


def _netgen(shape: Callable[[Any, float], Any], h: float) -> tuple[Floats, Ints]:
    from netgen import occ

    # OpenCascade's tolerances are absolute, so sizes such as 3e-9 are meshed in a handier unit.
    scale = 1.0 if 1e-2 <= h < 1e3 else 10.0 ** -math.floor(math.log10(h) + 1e-9)
    geometry = occ.OCCGeometry(shape(occ, scale))
    points, cells = netgen_arrays(geometry.GenerateMesh(maxh=scale * h, **_ONE_THREAD))
    return points / scale, cells


def netgen_arrays(mesh: Any) -> tuple[Floats, Ints]:
    cells = mesh.Elements3D().NumPy()["nodes"][:, :4].astype(np.int64) - 1
    if not len(cells):
        raise InputError("Netgen could not mesh this shape. Try a smaller h.")
    return np.array(mesh.Coordinates()), cells


def _grid(edges: Floats, h: float) -> tuple[Floats, Ints]:
    counts = np.maximum(1, np.ceil(edges / h - 1e-9)).astype(int)
    axes = [np.linspace(0, edge, count + 1) for edge, count in zip(edges, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    origins = np.arange(len(points)).reshape(counts + 1)[:-1, :-1, :-1].ravel()
    strides = (counts[1] + 1) * (counts[2] + 1), counts[2] + 1, 1
    # Each tetrahedron is a path along three edges from one corner of a cell to the opposite one.
    paths = np.cumsum([(0, *steps) for steps in itertools.permutations(strides)], axis=1)
    return points, (origins[:, None, None] + paths).reshape(-1, 4)
