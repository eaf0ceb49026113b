"""Setting m from what the user gives: a vector, a function, a file or a snapshot."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from ..io import results
from ..io.ovf import is_ovf, read_ovf
from ..io.snapshot import Snapshot, read_snapshot
from ..magnet.magnet import Magnet
from ..mesh.regions import region_label
from ..numerics.arrays import offsets_of
from ..support import checks
from ..support.errors import InputError
from ..support.functions import at_points
from ..support.parallel import together
from ..support.text import PathLike, as_path, read_bytes
from ..support.types import Floats, Ints, Vec


@dataclass(frozen=True)
class _StoredState:
    path: Path
    shift: Vec

    def directions_at(self, points: Floats) -> Floats:
        path, points = self.path, points - self.shift
        if not path.exists():
            raise InputError(
                f"m is given as the name {str(path)!r}, but there is no such file. m takes a "
                "vector, a function such as llg.vortex(...), an OVF file, a snapshot or a run's "
                "folder."
            )
        if path.is_dir() or path.suffix == ".pvd":
            snapshots = results.load(path if path.is_dir() else path.parent).snapshots
            if not snapshots:
                raise InputError(f"{path} has no snapshots; a run stores them with fields_every.")
            return snapshots[-1].directions_at(points)
        data = read_bytes(path)
        if b"<VTKFile" in data[:500]:
            return read_snapshot(path).directions_at(points)
        if not is_ovf(data):
            raise InputError(f"{path} is neither an OVF file nor a snapshot, so it cannot be m.")
        try:
            return read_ovf(data).directions_at(points)
        except InputError as error:
            raise InputError(f"Cannot use the OVF file {path}: {error}.") from None


def read_state(path: PathLike, *, shift: Sequence[float] = (0, 0, 0)) -> Any:
    """A value for `m`: an OVF file, a snapshot or a run's last snapshot, moved by `shift` metres.

    Without a shift, the path itself will do.

    Example:
        >>> llg.Simulation(mesh, permalloy, m=(0, 1, 0)).save("state.ovf", cell=1e-9)
        >>> rod = llg.cylinder(radius=2, height=4, h=2, unit=1e-9)  # centred on the origin
        >>> state = llg.read_state("state.ovf", shift=(-4e-9, -2e-9, -2e-9))
        >>> print(llg.Simulation(rod, permalloy, m=state).average().round(3))
        [0. 1. 0.]
    """
    return _StoredState(as_path("path", path), checks.vector("shift", shift))


def start_state(magnet: Magnet, source: Any, present: Floats | None = None) -> Floats:
    """Unit vectors at the owned unknowns. Regions that a dict leaves out keep the `present` m."""
    if not isinstance(source, Mapping):
        return _directions(magnet, source, np.arange(magnet.unknowns.owned))
    given, mesh = magnet.by_region("m", source), magnet.mesh
    if present is None and (missing := [r for r in mesh.regions if r not in given]):
        raise InputError(f"m has no state for region {region_label(mesh, missing[0])}.")
    values = magnet.zeros() if present is None else present.copy()
    for region, state in given.items():  # on a border, the later region wins
        inside = np.flatnonzero(magnet.space.weights(mesh.cell_regions == region))
        values[inside] = _directions(magnet, state, inside)
    return values


def _directions(magnet: Magnet, source: Any, chosen: Ints) -> Floats:
    """Unit vectors at some of the owned unknowns."""
    comm, x = magnet.comm, magnet.positions()[:, chosen]
    values = np.zeros((len(chosen), 3))
    if isinstance(source, str | os.PathLike):
        source = read_state(source)
    if isinstance(source, _StoredState | Snapshot):
        wanted, answers = comm.gather(x.T), None
        with together(comm):
            if wanted is not None:
                ends = offsets_of([len(points) for points in wanted])[1:-1]
                answers = np.split(source.directions_at(np.concatenate(wanted)), ends)
        values[:] = comm.scatter(answers)
    with together(comm):
        if isinstance(source, dolfinx.fem.Function):
            space = source.function_space
            same = space.mesh is magnet.mesh.dolfinx_mesh and space.dofmap.index_map_bs == 3
            if not (same and np.array_equal(space.dofmap.list, magnet.unknowns.space.dofmap.list)):
                raise InputError("A Function for m must be P1 with three components, on this mesh.")
            values[:] = source.x.array.reshape(-1, 3)[chosen]
        elif callable(source):
            values[:] = at_points("The function for m", source, (3,), x)
        elif not isinstance(source, _StoredState | Snapshot):
            values[:] = checks.direction("The start state m", source)
        require_usable(values, x)
    values /= abs(values).max(axis=1, keepdims=True)
    return values / np.linalg.norm(values, axis=1, keepdims=True)


def require_usable(values: Floats, x: Floats) -> None:
    for fault, where in (
        ("NaN or infinite", ~np.isfinite(values).all(axis=1)),
        ("zero", ~values.any(axis=1)),
    ):
        if where.any():
            place = checks.place(x[:, np.argmax(where)])
            raise InputError(
                f"The state m is {fault} at x = {place} m; it needs a direction everywhere."
            )
