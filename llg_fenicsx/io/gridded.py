"""Snapshots on a regular grid, as an array of xarray."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.memory import require_memory
from ..support.types import Floats
from .grids import GridChoice
from .labelled import column_unit, coordinate, import_xarray

_BYTES_PER_VECTOR = 24
_DIMENSIONS = "x", "y", "z", "component"


def _has_same_mesh(a: Any, b: Any) -> bool:
    return np.array_equal(a.points, b.points) and np.array_equal(a.cells, b.cells)


def with_true_length(name: str, values: Floats) -> Floats:
    """Interpolated vectors at unit length, unless they are the Néel vector, which may be short."""
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    return values if name == "n" else values / np.where(lengths > 0, lengths, 1)


def on_grid(snapshots: Sequence[Any], cell: float | Sequence[float], sublattice: int | None) -> Any:
    """m of each `Snapshot` at the centres of the grid's cells, with NaN outside the magnet.

    With sublattices it is the Néel vector, or the m of the one that is asked for. The grid fills
    the box around the first snapshot. The first dimension is ``t`` if the times rise. Otherwise, as
    in a hysteresis loop, it is ``snapshot``.
    """
    xarray, located = import_xarray(), snapshots[0]
    if cell is None:
        raise InputError("The grid needs the size of its cells in metres, as in cell=2.5e-9.")
    in_metres = located.points * located.unit
    grid = GridChoice(in_metres, located.cells, located.regions, lambda x: located._locate(x)[0])
    centres = grid.centres(grid.counts(cell))
    needed = _BYTES_PER_VECTOR * len(snapshots) * centres[..., 0].size
    require_memory(f"{len(snapshots)} snapshots with cell={cell!r}", needed, "Take larger cells.")
    name, located = located._for_grid(sublattice)
    holders, weights = located._locate(centres.reshape(-1, 3))
    values, labels = np.empty((len(snapshots), *centres.shape)), []
    for out, whole in zip(values, snapshots, strict=True):
        snapshot = whole._for_grid(sublattice)[1]
        if not _has_same_mesh(snapshot, located):  # as after resuming on other ranks
            located, (holders, weights) = snapshot, snapshot._locate(centres.reshape(-1, 3))
        m = np.einsum("nc,nca->na", weights, snapshot.m[snapshot.cells[holders]])
        out[:] = with_true_length(name, m).reshape(centres.shape)
        labels.append({"t": snapshot.t, **snapshot.swept})

    first = "t" if (np.diff([label["t"] for label in labels]) > 0).all() else "snapshot"
    places: dict[str, Any] = {
        name: coordinate(first, [label.get(name, np.nan) for label in labels], column_unit(name))
        for name in dict.fromkeys(name for label in labels for name in label)
    }
    lines = centres[:, 0, 0, 0], centres[0, :, 0, 1], centres[0, 0, :, 2]
    places |= {axis: coordinate(axis, line, "m") for axis, line in zip("xyz", lines, strict=True)}
    places["component"] = ["x", "y", "z"]
    return xarray.DataArray(values, places, (first, *_DIMENSIONS), name, {"units": "1"})
