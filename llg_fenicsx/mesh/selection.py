"""Choosing parts of a mesh by a user's condition on position."""

import itertools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support import checks
from ..support.errors import InputError, ResolutionWarning
from ..support.functions import at_points
from ..support.parallel import anywhere, together, warn
from ..support.types import Bools, Floats, Ints
from .regions import as_regions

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


def renumbered(mesh: "Mesh", regions: Any) -> tuple[Ints, dict[str, int]]:
    """The regions of this rank's cells and the names, once each condition has taken its cells."""
    if not isinstance(regions, Mapping) or not as_regions("Each key of regions", list(regions)):
        raise InputError(f'regions must be a dict such as {{"tip": f}}, not {regions!r:.80}.')
    numbers, names, centres = mesh.cell_regions.copy(), dict(mesh.region_names), mesh.cell_centres()
    free = itertools.count(
        1 + max(0, *mesh.regions, *(k for k in regions if not isinstance(k, str)))
    )
    for key, condition in regions.items():
        what = f"The function for region {key!r}"
        chosen = holds(mesh, what, condition, centres)
        if not anywhere(mesh.comm, chosen.any()):
            raise InputError(f"{what} is true in no cell. {extent_in_metres(mesh)}")
        if not anywhere(mesh.comm, not chosen.all()) and _divides(mesh, condition, centres):
            message = f"{what} is true in every cell. {extent_in_metres(mesh)}"
            warn(mesh.comm, message, ResolutionWarning)
        if isinstance(key, str) and key not in names:
            names[key] = next(free)
        numbers[chosen] = names[key] if isinstance(key, str) else key
    return numbers, names


def _divides(mesh: "Mesh", condition: Any, points: Floats) -> bool:
    """Whether a condition would be false somewhere if x were in the mesh's unit."""
    try:
        return anywhere(mesh.comm, not holds(mesh, "", condition, points / mesh.unit).all())
    except Exception:
        return False
