"""The snapshots of a run, of which each rank writes its own piece."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..mesh.mesh import Mesh
from ..support.parallel import Comm, on_root, together
from ..support.types import Floats
from . import vtk
from .table import Row

INDEX = "snapshots.pvd"
FOLDER = "snapshots"


class Content(NamedTuple):
    """Of one snapshot: Ms on this rank's cells, and the fields at its unknowns.

    With sublattices, Ms has a column for each.
    """

    mesh: Mesh
    Ms: Floats
    t: float
    fields: dict[str, Floats]
    swept: Row | None  # the field of a loop, which takes the place of the time


class SnapshotSeries:
    """Pieces are written first and the indexes last, so an index never names a missing file."""

    def __init__(self, folder: Path, comm: Comm, keep: int) -> None:
        """Carry on after the first `keep` snapshots in the folder."""
        self._folder, self._comm = folder, comm
        self._last: Content | None = None  # its cells are kept in the form that is written
        self._entries = on_root(comm, lambda: self._cut(keep))

    def keep(self, count: int) -> None:
        """Drop all but the first snapshots."""
        if len(self._entries) > count:
            self._entries = on_root(self._comm, lambda: self._cut(count))

    def _cut(self, keep: int) -> list[tuple[float, str]]:
        entries = vtk.read_series(self._folder / INDEX)
        if len(entries) > keep:
            vtk.write_series(self._folder / INDEX, entries[:keep])
        for path in (self._folder / FOLDER).glob("m_*vtu"):
            number = path.stem.split("_")[1]
            if number.isdigit() and int(number) >= keep:
                path.unlink()
        return entries[:keep]

    def write(self, number: int, content: Content) -> None:
        """Viewers show the snapshots of a loop by number, and all others by time."""
        self.keep(number)
        (mesh, Ms, t, fields, swept), comm, last = content, self._comm, self._last
        self._last, drawing = content._replace(fields={}), mesh.drawing
        if last is None or last.mesh is not mesh:
            self._writers = np.flatnonzero(comm.allgather(len(drawing.ids)))
        if last is None or last.mesh is not mesh or not np.array_equal(Ms, last.Ms):
            cells = drawing.cells, mesh.cell_regions, Ms
            self._piece = vtk.Piece(drawing.points, drawing.ids, *cells)
        fields = {name: mesh.as_drawn(values) for name, values in fields.items()}
        about = {"t": t, **mesh.about, **({"swept": swept} if swept else {})}
        stem = self._folder / FOLDER / f"m_{number:06}"
        with together(comm):
            stem.parent.mkdir(exist_ok=True)
            if len(drawing.ids):
                self._piece.write(Path(f"{stem}_{comm.rank}.vtu"), fields, about)
        self._entries.append((number if swept else t, f"{FOLDER}/{stem.name}.pvtu"))
        with together(comm):
            if comm.rank == 0:
                pieces = [f"{stem.name}_{rank}.vtu" for rank in self._writers]
                vtk.write_pieces_index(Path(f"{stem}.pvtu"), pieces, list(fields), Ms, about)
                vtk.write_series(self._folder / INDEX, self._entries)
