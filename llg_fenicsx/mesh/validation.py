"""Checks that arrays describe a conforming tetrahedral mesh, on one rank."""

from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.types import Floats, Ints
from .geometry import FACES, measure_cells, nearby_cells, orient_outward, quality

_FLAT = 1e-10  # the quality below which a cell has no volume to speak of


def _where(point: Floats) -> str:
    return "({:.6g}, {:.6g}, {:.6g})".format(*point)


def _array(name: str, value: Any, columns: int | None, *, whole: bool) -> Any:
    shape = "(n,)" if columns is None else f"(n, {columns})"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(
            f"{name} must have shape {shape}, but its rows differ in length."
        ) from None
    if array.size == 0:
        raise InputError(f"{name} is empty on rank 0; a mesh needs at least one tetrahedron.")
    if array.ndim == 0 or array.shape[1:] != (() if columns is None else (columns,)):
        raise InputError(f"{name} must have shape {shape}, but has shape {array.shape}.")
    if array.dtype.kind not in "iuf" or (whole and (array != np.round(array)).any()):
        raise InputError(f"{name} must hold {'whole' if whole else 'real'} numbers.")
    return np.ascontiguousarray(array, dtype=np.int64 if whole else float)


def clean_arrays(points: Any, cells: Any, regions: Any) -> tuple[Floats, Ints, Ints]:
    """Checked arrays, without the points that no cell uses."""
    points, cells = _array("points", points, 3, whole=False), _array("cells", cells, 4, whole=True)
    regions = np.zeros(len(cells)) if regions is None else regions
    regions = _array("regions", regions, None, whole=True)
    if len(regions) != len(cells):
        raise InputError(f"regions has {len(regions)} entries for {len(cells)} cells.")
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(
            f"cells must refer to points 0 to {len(points) - 1}, "
            f"but their indices run from {cells.min()} to {cells.max()}."
        )
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    points, cells = points[used], (np.cumsum(used) - 1)[cells]
    reject_degenerate(points, cells)
    _reject_overlaps(points, cells)
    return points, cells, regions


def reject_degenerate(points: Floats, cells: Ints) -> None:
    if not np.isfinite(points).all():
        raise InputError("Some points of the mesh are not finite (NaN or infinity).")
    flat = np.flatnonzero(quality(*measure_cells(points, cells)) < _FLAT)
    if len(flat):
        raise InputError(
            f"The mesh has degenerate cells, of zero volume: {len(flat)} found, the first at "
            f"{_where(points[cells[flat[0]]].mean(axis=0))}. Mesh the body again."
        )


def _boundary_faces(points: Floats, cells: Ints) -> tuple[Ints, Ints]:
    """The faces that belong to one cell only, and the corners opposite them."""
    cells = np.sort(cells, axis=1)
    faces = cells.astype(np.int32)[:, FACES].reshape(-1, 3)
    order = np.lexsort((faces[:, 2], faces[:, 0].astype(np.int64) * len(points) + faces[:, 1]))
    faces, opposite = faces[order], cells.ravel()[order]
    repeats = (faces[1:] == faces[:-1]).all(axis=1)
    doubled = repeats & (opposite[1:] == opposite[:-1])
    doubled[1:] |= repeats[1:] & repeats[:-1]
    if doubled.any():
        raise InputError(
            "The mesh has duplicate or overlapping cells, the first at "
            f"{_where(points[faces[np.argmax(doubled)]].mean(axis=0))}. List each cell once."
        )
    single = ~(np.append(repeats, False) | np.append(False, repeats))
    return faces[single], opposite[single]


def _reject_overlaps(points: Floats, cells: Ints) -> None:
    """Just outside the boundary there must be no cell."""
    faces, areas = orient_outward(points, *_boundary_faces(points, cells))
    nudge = 1e-5 * areas / np.sqrt(np.linalg.norm(areas, axis=1, keepdims=True))
    outside = points[faces].mean(axis=1) + nudge
    covered = nearby_cells(points, cells, outside, 8)[1].min(axis=1) > -1e-12
    if covered.any():
        raise InputError(
            f"The mesh has coincident faces that were never merged, or parts that overlap: "
            f"{covered.sum()} boundary faces touch another cell, the first at "
            f"{_where(outside[np.argmax(covered)])}. Parts that touch must share their nodes "
            "(BooleanFragments or Coherence in Gmsh, Glue in Netgen, Partition in Salome); "
            "separate bodies need a gap."
        )
