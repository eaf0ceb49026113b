"""Choosing parts of a mesh by a user's condition on position."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.functions import at_points
from ..support.parallel import anywhere, together
from ..support.types import Bools, Floats

if TYPE_CHECKING:
    from .mesh import Mesh


def holds(mesh: "Mesh", name: str, condition: Any, points: Floats) -> Bools:
    """Where a function of x in metres is true, for points of shape (n, 3) in the mesh's unit."""
    if not callable(condition):
        raise InputError(
            f"{name} must be a function such as lambda x: x[2] < 1e-12, not {condition!r:.80}."
        )
    with together(mesh.comm):
        values = at_points(name, condition, (), points.T * mesh.unit)
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"{name} must return True or False for each point, not numbers.")
    return values > 0


def extent_in_metres(mesh: "Mesh") -> str:
    low, high = (checks.place(corner * mesh.unit) for corner in mesh.bounds)
    return f"x is in metres, and the mesh spans {low} to {high}."


def faces_where(mesh: "Mesh", name: str, condition: Any, regions: Collection[int]) -> Bools:
    """These regions' outer faces for which the condition holds at the centre or all corners."""
    boundary = mesh.vertices.boundary
    faces = np.isin(mesh.cell_regions[boundary.cells], list(regions))
    if condition is not None:
        corners = mesh.vertices.points[boundary.triangles]
        at_corners = holds(mesh, name, condition, corners.reshape(-1, 3)).reshape(-1, 3)
        faces &= at_corners.all(axis=1) | holds(mesh, name, condition, corners.mean(axis=1))
    if not anywhere(mesh.comm, faces.any()):
        raise InputError(f"{name} selects no face of the surface. {extent_in_metres(mesh)}")
    return faces
