"""Loading the folder of a run."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.text import PathLike, as_path, decode, read_bytes
from ..support.types import Floats
from . import series, vtk
from .files import require_format
from .gridded import on_grid
from .snapshot import Snapshot, read_snapshot
from .table import Table, read_table

FORMAT = 1  # of run.json and of table.csv, which has no room for its own
RUN, TABLE = "run.json", "table.csv"


class _Snapshots(Sequence[Snapshot]):
    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._paths[index]
        return _Snapshots(chosen) if isinstance(index, slice) else read_snapshot(chosen)


@dataclass(frozen=True)
class Results:
    """What a run has stored so far.

    Attributes:
        folder: The run's folder.
        run: The content of ``run.json``.
        table: The content of ``table.csv``.
        snapshots: Each is read when it is asked for. The last has the state at the end.
        times: The snapshots' times in seconds. Those of a hysteresis loop have their index instead.

    Example:
        >>> output = llg.Output("run", table_every=1e-12, fields_every=1e-12)
        >>> table = llg.Simulation(mesh, permalloy).run(2e-12, output=output)
        >>> results = llg.load("run")
        >>> results.run["status"], len(results.snapshots)
        ('finished', 3)
    """

    folder: Path
    run: dict[str, Any]
    table: Table
    snapshots: Sequence[Snapshot]
    times: Floats

    def __repr__(self) -> str:
        counts = f"{len(self.table)} rows, {len(self.snapshots)} snapshots"
        return f"<Results in {str(self.folder)!r}: {self.run.get('status')}, {counts}>"

    def to_xarray(self, cell: float | Sequence[float], *, sublattice: int | None = None) -> Any:
        """m of all snapshots on a grid, as an ``xarray.DataArray``.

        Its dimensions are t, x, y, z and component. Where the times do not rise, as in a hysteresis
        loop, the first is called snapshot, and the swept field is a coordinate along it. `cell` and
        `sublattice` are as for `Snapshot.save`. Outside the magnet the values are NaN.
        """
        if not self.snapshots:
            raise InputError(
                f"{self.folder} has no snapshots; a run stores them with fields_every."
            )
        return on_grid(self.snapshots, cell, sublattice)


def read_run(folder: Path) -> dict[str, Any]:
    path = folder / RUN
    if not path.is_file():
        raise InputError(f"{folder} is not the folder of a run: it has no {RUN}.")
    text = decode(read_bytes(path))
    try:
        run = json.loads(text)
        version = run["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by llg-fenicsx: {error}."
        ) from None
    require_format(path, version, FORMAT)
    return run


def load(folder: PathLike) -> Results:
    """Open the folder of a finished, killed or still running job. Any rank may call it alone.

    Example:
        >>> output = llg.Output("run", table_every=1e-12, fields_every=1e-12)
        >>> table = llg.Simulation(mesh, permalloy).run(2e-12, output=output)
        >>> llg.load("run").times.tolist()
        [0.0, 1e-12, 2e-12]
    """
    folder = as_path("folder", folder)
    run = read_run(folder)
    table = Table(dict.fromkeys(("t", "mx", "my", "mz"), ()))
    if (folder / TABLE).exists():
        at_rest = run.get("status") in ("finished", "stopped")
        table = read_table(folder / TABLE, math.inf if at_rest else 0, skip_notes=True)
    entries = vtk.read_series(folder / series.INDEX)
    snapshots = _Snapshots([folder / file for _, file in entries])
    return Results(folder, run, table, snapshots, np.array([time for time, _ in entries]))
