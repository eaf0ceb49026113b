"""The folder of a run: claiming it, and keeping its files consistent with its checkpoints."""

import importlib.metadata
import json
import math
import platform
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..mesh.mesh import Mesh
from ..mesh.numbering.stacked import StackedUnknowns
from ..mesh.numbering.vertices import Vertices
from ..support.errors import InputError
from ..support.parallel import Comm, on_root, together
from ..support.progress import say
from ..support.types import Floats
from ..support.version import __version__
from . import results, series
from .checkpoint import FERROMAGNET_FORMAT, FORMAT, read_header, write_checkpoint
from .files import FolderLock, replacing, write_text
from .output import Output
from .table import Row, TableFile

CHECKPOINTS, MESHES = "checkpoints", "meshes"
_CONTENT = results.RUN, results.TABLE, series.INDEX, CHECKPOINTS
# A script may compute a parameter from a result, such as a mode's frequency. On another number of
# ranks, that result repeats only to about this relative error.
REPEATS = 1e-7
_ROUND_OFF = 1e-12


class Checkpoint(NamedTuple):
    path: Path
    header: dict[str, Any]


def versions() -> dict[str, str]:
    return {
        "llg-fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        **{name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }


# Parameters that earlier releases did not store, with the values that their runs had in effect.
_ADDED_LATER: dict[str, dict[str, Any]] = {
    "UniaxialAnisotropy": {"K2": 0.0},
    "Interlayer": {"D": [0.0, 0.0, 0.0]},
}


def differences(old: Any, new: Any, where: str = "", *, rtol: float = REPEATS) -> Iterator[str]:
    """Yield a phrase for each way in which two descriptions of a stage differ.

    Numbers count as equal within `rtol`. A digest is a few averages that stand for a whole field,
    and may always differ by the error of computing that field.
    """
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        old = _ADDED_LATER.get(str(old.get("type")), {}) | old
        if "type" in old and "name" in old:  # a term, which acted on all there was
            old = {"sublattice": None} | old
        for key in old:  # a parameter that a later release adds is at its default
            yield from differences(old[key], new.get(key), f"{where}.{key}".lstrip("."), rtol=rtol)
        if where and "type" not in old:
            yield from (f"{where}.{key} is new" for key in new if key not in old)
    elif where.endswith("digest"):
        size = max(map(abs, old), default=0.0)
        if len(old) != len(new or ()) or any(
            abs(a - b) > max(rtol, 1e-5) * size for a, b in zip(old, new, strict=True)
        ):
            yield f"the {where.removesuffix('_digest').replace('_', ' ')} differs"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if _is_same_vector(old, new):
            return
        for index, (a, b) in enumerate(zip(old, new, strict=True)):
            yield from differences(a, b, f"{where}[{index}]", rtol=rtol)
    elif None not in (counts := (_count(old), _count(new))) and counts[0] != counts[1]:
        yield f"the number of sublattices in {where} was {counts[0]} and is now {counts[1]}"
    elif old != new and not _nearly_equal(old, new, rtol):
        yield f"{where} was {old!r:.200} and is now {new!r:.200}"


def _count(described: Any) -> int | None:
    """The number of sublattices in the description of a material, or of a list of them."""
    if isinstance(described, dict) and described.get("type") == "Sublattices":
        described = described["materials"]
    each = described if isinstance(described, list) else [described]
    are_materials = all(isinstance(one, dict) and one.get("type") == "Material" for one in each)
    return len(each) if each and are_materials else None


def _is_same_vector(a: list[Any], b: list[Any]) -> bool:
    """Whether two lists are three-vectors that agree to round-off, relative to their length.

    A component that should be zero may hold round-off, so comparing one by one would fail.
    """
    if len(a) != 3 or not all(isinstance(x, float) for x in (*a, *b)):
        return False
    return math.dist(a, b) <= _ROUND_OFF * math.hypot(*a)


def _nearly_equal(a: Any, b: Any, rtol: float) -> bool:
    return isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=rtol)


class RunFolder:
    """One simulation's hold on a folder. Each call of `relax`, `run` or `hysteresis` is a stage.

    Nothing is written until `go_live`, so a script that is refused leaves the folder as it was.

    Attributes:
        stored: The newest sound checkpoint of each stage, up to the first unfinished stage.
        counts: How many rows, snapshots and steps the folder holds, as a checkpoint records them.
    """

    def __init__(self, output: Output, comm: Comm) -> None:
        self.path, self._comm = Path(output.folder).absolute(), comm
        self._run, self.stored = on_root(self._comm, lambda: self._claim(output.resume))
        self.stage = 0
        self.live = False
        self.counts: dict[str, Any] = {"rows": 0, "snapshots": 0, "steps": 0, "stepping_s": 0.0}
        self.counts |= {"row_time": None, "snapshot_time": None}

    def _claim(self, resume: bool) -> tuple[dict[str, Any], list[Checkpoint]]:
        """Lock the folder, and return its run.json and the checkpoint of each stored stage."""
        self._lock = FolderLock.of(self.path)
        if not any((self.path / name).exists() for name in _CONTENT):
            return {"stages": []}, []
        if not resume:
            raise InputError(
                f"The output folder {self.path} already holds a run, which is never overwritten. "
                "Choose another folder, delete this one, or carry on with Output(resume=True)."
            )
        run = results.read_run(self.path)
        stored: list[Checkpoint] = []
        while found := self._newest_intact(len(stored) + 1):
            stored.append(found)
            if not found.header["finished"]:
                break
        return run, stored

    def _checkpoints(self, stage: int | None = None) -> list[Path]:
        pattern = "stage*-*.zip" if stage is None else f"stage{stage:03}-*.zip"
        return sorted((self.path / CHECKPOINTS).glob(pattern), key=_numbers)

    def _newest_intact(self, stage: int) -> Checkpoint | None:
        for path in reversed(self._checkpoints(stage)):
            if header := read_header(path):
                return Checkpoint(path, header)
            message = f"The checkpoint {path} is damaged; falling back to the state before it."
            say(self._comm, message)
        return None

    def upcoming(self) -> dict[str, Any]:
        """The description that the folder has of the script's next stage, if it has one."""
        stages = self._run["stages"]
        return stages[self.stage] if self.stage < len(stages) and not self.live else {}

    def upcoming_header(self) -> dict[str, Any]:
        """The header of the checkpoint of the script's next stage, if it has one."""
        is_stored = self.stage < len(self.stored) and not self.live
        return self.stored[self.stage].header if is_stored else {}

    def next_stage(self, description: dict[str, Any]) -> Checkpoint | None:
        """The checkpoint of the script's next stage, if it has one. Refuses another script."""
        stage = self.stage + 1
        found = self.stored[stage - 1] if stage <= len(self.stored) and not self.live else None
        if found:
            self.refuse(differences(found.header["description"], description))
        elif stage <= len(self._run["stages"]) and not self.live:
            self.refuse(differences(self._run["stages"][stage - 1], description))
        self.stage, self._description = stage, description
        if found:
            self.counts = dict(found.header["counts"])
        return found

    def refuse(self, reasons: Iterator[str]) -> None:
        """Raise an error that lists the reasons why the run cannot be resumed, if there are any."""
        if found := list(reasons):
            raise InputError(
                f"Cannot resume from {self.path}, which was made with other settings: "
                f"{'; '.join(found[:6])}. Restore them, or choose another folder."
            )

    def go_live(self) -> None:
        """Start to write. Whatever was written after the checkpoint that is resumed is dropped."""
        self._run["stages"][self.stage - 1 :] = [self._description]
        if self.live:
            return
        self.live = True
        self.write_status("running", {})
        with together(self._comm):
            if self._comm.rank == 0:
                self._table = TableFile(self.path / results.TABLE, self.counts["rows"])
                newest = _numbers(self.stored[-1].path) if self.stored else (0, 0)
                stale = [path for path in self._checkpoints() if _numbers(path) > newest]
                partial = [*self.path.glob(".*.partial"), *self.path.glob("*/.*.partial")]
                for path in stale + partial:
                    path.unlink()
        self._series = series.SnapshotSeries(self.path, self._comm, self.counts["snapshots"])

    def write_status(self, status: str, facts: dict[str, Any]) -> None:
        with together(self._comm):
            self.write_status_alone(status, facts)

    def write_status_alone(self, status: str, facts: dict[str, Any]) -> None:
        """Write run.json without any MPI call, so that it is safe after an error on some ranks."""
        if self._comm.rank == 0:
            run = self._run
            run.update(format=results.FORMAT, status=status, ranks=self._comm.size)
            run |= {"ends_with_last_state": True, **facts}
            run |= {key: self.counts.get(key, 0) for key in ("steps", "stepping_s", "iterations")}
            run["parameters"] = self._description
            run.setdefault("versions", versions())
            run["stages"] = run.pop("stages")  # the longest entry comes last in the file
            write_text(self.path / results.RUN, json.dumps(run, indent=2) + "\n")

    def write_mesh(self, mesh: Mesh) -> str:
        """Store a mesh that the script cannot make again, and return its name in the folder."""
        path = self.path / MESHES / f"{mesh.fingerprint}.npz"
        if not on_root(self._comm, path.exists):
            arrays = mesh.to_arrays()
            with together(self._comm):
                if self._comm.rank == 0:
                    path.parent.mkdir(exist_ok=True)
                    with replacing(path) as file:
                        np.savez_compressed(file, **arrays)
        return path.stem

    def read_mesh(self, name: str, given: Mesh) -> Mesh:
        """The stored mesh of that name, which was made by adapting the `given` one."""
        path, arrays = self.path / MESHES / f"{Path(name).name}.npz", {}
        with together(self._comm):
            try:
                if self._comm.rank == 0:
                    with np.load(path, allow_pickle=False) as file:
                        arrays = dict(file)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                raise InputError(
                    f"The run's adapted mesh {path} is missing or damaged; restore it: {error}."
                ) from None
        return given.restored(arrays)

    def write_row(self, row: Row) -> None:
        with together(self._comm):
            if self._comm.rank == 0:
                self._table.append(row)
        self.counts["rows"] += 1
        self.counts["row_time"] = row["t"]

    def write_snapshot(self, content: series.Content, digest: list[float]) -> None:
        """Add a snapshot. `digest` is a few averages of m, which identify this state."""
        self._series.write(self.counts["snapshots"], content)
        self.counts["snapshots"] += 1
        self.counts["snapshot_time"] = None if content.swept else content.t
        self.counts["snapshot_digest"] = digest

    def write_last_state(self, content: series.Content) -> None:
        """End the series with this state. It is not counted, so the next snapshot replaces it."""
        self._series.write(self.counts["snapshots"], content)

    def drop_last_state(self) -> None:
        """Call when the last of the counted snapshots has the present state."""
        self._series.keep(self.counts["snapshots"])

    def write_checkpoint(
        self, unknowns: Vertices, header: dict[str, Any], arrays: dict[str, Floats]
    ) -> None:
        """Write a checkpoint. Of this stage's earlier ones, keep only the last."""

        def prepare() -> list[Path]:
            self._table.sync()  # the checkpoint counts on its rows
            (self.path / CHECKPOINTS).mkdir(exist_ok=True)
            return self._checkpoints(self.stage)

        older = on_root(self._comm, prepare)
        number = _numbers(older[-1])[1] + 1 if older else 1
        path = self.path / CHECKPOINTS / f"stage{self.stage:03}-{number:06}.zip"
        version = FORMAT if isinstance(unknowns, StackedUnknowns) else FERROMAGNET_FORMAT
        header = {**header, "description": self._description, "counts": self.counts}
        write_checkpoint(self._comm, path, header, unknowns.ids[: unknowns.owned], arrays, version)
        with together(self._comm):
            for old in older[:-1] if self._comm.rank == 0 else ():
                old.unlink()


def _numbers(path: Path) -> tuple[int, int]:
    """The stage and the serial number in a checkpoint's name, such as stage002-000015.zip."""
    stage, number = (int(part) if part.isdigit() else 0 for part in path.stem[5:].split("-", 1))
    return stage, number
