"""A state in a file: one of ours, or an OVF, VTK or Tecplot file of another code."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.readers import read_raw
from ..support import checks
from ..support.errors import InputError
from ..support.text import PathLike, as_path, read_bytes
from ..support.types import Floats, Vec
from . import results
from .ovf import LARGEST_IN_METRES, is_ovf, read_ovf
from .scattered import Cloud, Grid, from_points
from .snapshot import Snapshot, read_snapshot
from .sublattices import checked_number

_MAGNETISATION = "m", "magnetization", "magnetisation"

type Source = Snapshot | Grid | Cloud


def each_sublattice(snapshot: Snapshot) -> list[Source]:
    return [snapshot.of_sublattice(number) for number in range(len(snapshot.sublattices) or 1)]


@dataclass(frozen=True)
class StoredState:
    """A file, and how to place it. It is read when a simulation needs it."""

    path: Path
    shift: Vec
    unit: float | None
    array: str | None
    sublattice: int | None = None

    def opened(self, mesh: Mesh) -> list[Source]:
        """The state of each sublattice that the file has, or of the one that was asked for."""
        sources = self._open(mesh)
        if self.sublattice is None:
            return sources
        return [sources[checked_number(self.sublattice, len(sources), str(self.path))]]

    def directions_at(self, source: Source, points: Floats) -> Floats:
        """From one of the states that were `opened`."""
        with self._naming("the state"):
            return source.directions_at(points - self.shift)

    @contextlib.contextmanager
    def _naming(self, what: str) -> Iterator[None]:
        """Put the file's name in front of any `InputError` from this block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"Cannot use {what} {self.path}: {str(error).rstrip('.')}.") from None

    def _open(self, mesh: Mesh) -> list[Source]:
        path = self.path
        if not path.exists():
            raise InputError(
                f"m is given as the name {str(path)!r}, but there is no such file. m takes a "
                "vector, a function such as llg.vortex(...), an OVF, VTK or Tecplot file, a "
                "snapshot or a run's folder."
            )
        if path.is_dir() or (path.suffix == ".pvd" and (path.parent / results.RUN).exists()):
            return self._adjusted(_last_state(path if path.is_dir() else path.parent))
        data = read_bytes(path)
        if is_ovf(data):
            with self._naming("the OVF file"):
                return [read_ovf(data, self.unit)]
        # A snapshot that ParaView has saved again has all its data, in another layout.
        if b'Name="llg_fenicsx"' in data[:3000] and b"<AppendedData" not in data:
            return self._adjusted(read_snapshot(path))
        return self._of_another_code(mesh)

    def _adjusted(self, snapshot: Snapshot) -> list[Source]:
        snapshot = dataclasses.replace(snapshot, unit=self.unit or snapshot.unit)
        if snapshot.sublattices and self.array is None:
            return each_sublattice(snapshot)
        arrays = snapshot._point_data()
        name = self._choose(list(arrays))
        if own := re.match(r"[mH](\d)", name):  # it is NaN in the other cells
            snapshot, name = snapshot.of_sublattice(int(own[1])), name[0] + name[2:]
            arrays = snapshot._point_data()
        return [dataclasses.replace(snapshot, m=arrays[name], n=None, sublattices=())]

    def _choose(self, names: list[str]) -> str:
        """The name of the array that holds m: the user's choice, or the only likely one."""
        likely = [name for name in names if name.lower() in _MAGNETISATION] or names
        if self.array in names or (self.array is None and (len(likely) == 1 or "m" in likely)):
            return self.array or ("m" if "m" in likely else likely[0])
        if not names:
            raise InputError(
                f"{self.path} has no array of vectors, so it cannot be m. It must be a snapshot, "
                "an OVF file, or a VTK or Tecplot file with such an array."
            )
        listed = ", ".join(map(repr, names[:12])) + ", …" * (len(names) > 12)
        lacks = f", but none called {self.array!r}" * (self.array is not None)
        raise InputError(
            f"{self.path} has the vector arrays {listed:.400}{lacks}. Choose one, as in "
            f"read_state(path, array={names[0]!r})."
        )

    def _of_another_code(self, mesh: Mesh) -> list[Source]:
        raw = read_raw(self.path, what="the state")
        if self.array is None and {"n", "m", "m0", "m1"} <= set(raw.vectors):  # ours, saved again
            own = [raw.vectors[name] for name in ("m0", "m1", "m2") if name in raw.vectors]
            return [self._placed(raw, places, np.nan_to_num(m), mesh) for places, m in own]
        return [self._placed(raw, *raw.vectors[self._choose(list(raw.vectors))], mesh)]

    def _placed(self, raw: Any, places: Floats, vectors: Floats, mesh: Mesh) -> Source:
        # These formats have no unit. Unless only metres make sense, it is the mesh's.
        in_metres = abs(raw.points).max() < LARGEST_IN_METRES < abs(mesh.bounds).max()
        unit = self.unit or (1.0 if in_metres else mesh.unit)
        lengths = np.linalg.norm(vectors := vectors.astype(float), axis=1, keepdims=True)
        if places is raw.points and len(raw.cells) and not raw.other_solids:
            cells = raw.cells[(lengths[raw.cells, 0] > 0).all(axis=1)]  # without air
            if len(cells) and np.isfinite(lengths).all():
                used, cells = np.unique(cells, return_inverse=True)
                m, regions = vectors[used] / lengths[used], np.zeros(cells.size // 4, int)
                return Snapshot(0.0, unit, places[used], cells.reshape(-1, 4), regions, {}, m)
        with self._naming("the state"):
            return from_points(places * unit, vectors)


def _last_state(folder: Path) -> Snapshot:
    """The last snapshot of a run. In an earlier release's folder, the run may have gone further."""
    stored = results.load(folder)
    if not stored.snapshots:
        raise InputError(f"{folder} has no snapshots; a run stores them with fields_every.")
    last, run = stored.snapshots[-1], stored.run
    ran_further = run.get("parameters", {}).get("stage") == "relax" or run.get("t", 0) > last.t
    if ran_further and not run.get("ends_with_last_state"):
        warnings.warn(
            f"m is the last snapshot in {folder}, but the release that wrote this folder stored no "
            "snapshot of its last state. To get that state, run its script again with "
            "Output(resume=True) and call sim.save at the end.",
            stacklevel=2,
        )
    return last


def read_state(
    path: PathLike,
    *,
    shift: Sequence[float] = (0, 0, 0),
    unit: float | None = None,
    array: str | None = None,
    sublattice: int | None = None,
) -> StoredState:
    """A value for `m` from a file. If no option is needed, the path itself will do.

    Args:
        path: An OVF file, a snapshot, a run's folder, or a VTK or Tecplot file with vectors.
        shift: Moves the state, in metres.
        unit: The length of one of the file's coordinate units, in metres. For VTK and Tecplot it
            is by default the mesh's, unless the file can only be in metres.
        array: The name of the vectors, if the file has several arrays of them.
        sublattice: Of a file with `Sublattices`, take only this one, as the state of a ferromagnet.
            By default each sublattice gets its own m back.

    Example:
        >>> llg.Simulation(mesh, permalloy, m=(0, 1, 0)).save("state.ovf", cell=1e-9)
        >>> rod = llg.cylinder(radius=2, height=4, h=2, unit=1e-9)  # centred on the origin
        >>> state = llg.read_state("state.ovf", shift=(-4e-9, -2e-9, -2e-9))
        >>> print(llg.Simulation(rod, permalloy, m=state).average().round(3))
        [0. 1. 0.]
    """
    unit = None if unit is None else checks.positive("unit", unit)
    if sublattice is not None and array is not None:
        raise InputError("Give read_state either array or sublattice, since each chooses the m.")
    sublattice = None if sublattice is None else checks.whole("sublattice", sublattice, 0)
    path = as_path("path", path)
    return StoredState(path, checks.vector("shift", shift), unit, array, sublattice)
