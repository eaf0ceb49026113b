"""A stage with a folder: what it stores there, and how it resumes."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..integrators.stepper import Memory
from ..io import results
from ..io.checkpoint import read_arrays
from ..io.folder import Checkpoint, RunFolder, differences
from ..io.output import Output
from ..io.series import Content
from ..io.table import Row, read_table
from ..magnet.snapshots import stored_Ms
from ..support.errors import InputError
from ..support.parallel import on_root, together
from ..support.progress import say
from ..support.types import Floats
from .interrupts import Interrupts, is_interactive
from .moving import move_parameters
from .resuming.digests import adopt_methods, digest, function_digests
from .resuming.origin import is_same_time, mean_differences
from .resuming.restored import compare_energies, compare_torque
from .resuming.waveforms import Waveforms
from .stage import Stage
from .state import State
from .stored_meshes import match_mesh, name_of_mesh, take_stored_mesh

_SAME_STATE = 1e-13  # the round-off of a digest
_WAVEFORM_ERROR = 1e-4  # the round-off of a frequency shifts the phase after many periods


class StoredStage(Stage):
    """A stage with a folder. Entering it restores the stage's checkpoint, if there is one."""

    output: Output
    _interrupts: Interrupts

    def __init__(
        self,
        state: State,
        output: Output,
        folder: RunFolder,
        settings: dict[str, Any],
        until: float | None,
    ) -> None:
        super().__init__(state, settings)
        self.output, self._folder, self._until = output, folder, until
        self._comm = state.magnet.comm
        self._interrupts = Interrupts(self._comm, output.deadline)
        self._is_carried_over = match_mesh(state, folder)
        if adopt_methods(state.model, folder.upcoming()):
            state.field.state_changed()
        self._found = folder.next_stage({**settings, **state.describe()})
        self._clock: float | None = None
        self._opening: Row | None = None
        self._first_row = folder.counts["rows"]
        self._origin = state.origin.record(digest(state.magnet, state.m))
        self._first_mesh = self._found.header.get("first_mesh") if self._found else None
        self._waveforms = Waveforms(state.model)
        if self._found:
            self._check(self._found.header)

    def _check(self, header: dict[str, Any]) -> None:
        folder, until, start = self._folder, self._until, header["progress"]["start"]
        folder.refuse(self.state.origin.time_differences(start, self.state.t))
        self.finished = header["finished"]
        if until is not None and (changes := self._until_differences(header, until)):
            # The last stage may be given more time, or less if it has not used it yet.
            if folder.stage == len(folder.stored) and until >= header["t"]:
                self.finished = False
            elif not is_same_time(header["until"], until):
                folder.refuse(iter(changes))
        start_differences = list(self._start_differences(header))
        take_stored_mesh(self.state, folder, header.get("last_mesh"))
        self.state.frame.restore(header)
        move_parameters(self.state)
        changes = self._function_differences(header, start)
        # A start time that repeats only within a step may shift a pulse that begins with the stage.
        if changes and (start == self.state.t or self._function_differences(header, self.state.t)):
            folder.refuse(iter(changes))
        folder.refuse(iter(start_differences))

    def _function_differences(self, header: dict[str, Any], start: float) -> list[str]:
        state, shift = self.state, start - header["progress"]["start"]
        stored = {key: value for key, value in header.items() if key.endswith("_digest")}
        with self._limited(header, start, header["t"] + shift):
            present = function_digests(state.model, start, header["t"] + shift)
        changes = list(differences(stored, present))
        if header.get("waveforms"):
            present = self._waveforms.digests(start, header["t"] - header["progress"]["start"])
            changes += differences(header["waveforms"], present, rtol=_WAVEFORM_ERROR)
        return changes

    def _limited(
        self, header: dict[str, Any], start: float, end: float
    ) -> contextlib.AbstractContextManager[None]:
        # A release that stored no origin called functions up to a rounding error outside the
        # interval, where a pulse with an edge at either end has another value.
        limits = (start, end) if "origin" in header else (-math.inf, math.inf)
        return self.state.clock.between(*limits)

    def _until_differences(self, header: dict[str, Any], until: float) -> list[str]:
        """A start time that repeats only within a step shifts ``until=sim.t + duration`` too."""
        duration = header["until"] - header["progress"]["start"]
        if math.isclose(duration, until - self.state.t, rel_tol=1e-12):
            return []
        return list(differences(header["until"], until, "until", rtol=1e-12))

    def _start_differences(self, header: dict[str, Any]) -> Iterator[str]:
        state = self.state
        if "origin" in header and self._is_carried_over:
            yield from mean_differences(header["origin"]["digest"], self._origin["digest"])
        elif "origin" in header:
            yield from state.origin.state_differences(header["origin"], self._origin["digest"])
        elif self._until is not None and not state.origin.depends_on_default_step:
            # The release that wrote no origin chose other steps for a run with noise.
            row = header["opening_row"] or self._stored_rows(header)
            first = [np.ravel(row[name])[0] for name in ("mx", "my", "mz")]
            yield from mean_differences(first, state.magnet.mean(state.m).tolist())

    def _stored_rows(self, header: dict[str, Any]) -> dict[str, Floats]:
        """The stage's part of the table, up to the checkpoint."""
        path, rows = self._folder.path / results.TABLE, header["counts"]["rows"]
        table = on_root(self._comm, lambda: read_table(path, rows))
        if len(table) < rows or not all(name in table for name in header["columns"]):
            raise InputError(
                f"The table in {self._folder.path} has lost rows or columns; restore it."
            )
        return {name: table[name][header["first_row"] : rows] for name in header["columns"]}

    def _note_origin(self) -> None:
        self.state.origin.reset()

    def __enter__(self) -> Stage:
        if self._found:
            self._restore(self._found)
        if not self.finished:
            self._folder.go_live()
            if not self._found:
                self._first_mesh = name_of_mesh(self.state, self._folder)
        return self

    def _restore(self, found: Checkpoint) -> None:
        state, header, vertices = self.state, found.header, self.state.magnet.unknowns
        with together(self._comm):
            arrays = read_arrays(found.path, header, vertices.ids[: vertices.owned])
        self.progress, self.resumed = header["progress"], True
        self.on_other_ranks = header["pieces"] != self._comm.size
        self._opening, self._first_row = header["opening_row"], header["first_row"]
        if self._opening:
            super().add_row(self._opening)
            self._all_columns()
        if header["counts"]["rows"] > self._first_row:
            for name, values in self._stored_rows(header).items():
                self._columns[name].extend(values)
        if self._columns.get("t") and header["counts"]["row_time"] == header["t"]:
            # Before its first field, a reversal curve is not in the state of the row before it.
            self.last_row = None if self.progress.get("done") == 0 else self.row(-1)
        elif self._columns.get("t") and "origin" not in header:
            with self._limited(header, state.t, state.t):
                start_row = self.row(0)
                compare_energies(state.field, state.t, start_row, exactly=False)
        state.t = header["t"]
        state.set(arrays["m"])
        if self.last_row:
            with self._limited(header, state.t, state.t):
                compare_energies(state.field, state.t, self.last_row)
        elif self.finished and self._settings["stage"] == "relax" and "origin" not in header:
            compare_torque(state.ready_field(), state.time, self._settings["tol"])
        if header["stepper"]:
            memory = Memory(header["stepper"], arrays)
            state.stored_memory = header["description"]["integrator"], memory
        else:
            self.arrays = {name: values for name, values in arrays.items() if name != "m"}
        verb = "taken from" if self.finished else f"resumed at t = {state.t:g} s from"
        say(self._comm, f"{header['description']['stage']}: {verb} {found.path}")

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if kind is None and not self.finished:
                self.finished = True
                self._write_last_state()  # first, since a finished stage writes nothing more
                self._save("finished")
                if reason := self._interrupts.reason(signals_only=True):
                    self.stop(reason)
            elif isinstance(error, Exception):
                with contextlib.suppress(OSError):  # the first error is the one to report
                    self._folder.write_status_alone("failed", self._facts())
        finally:
            self._interrupts.close()
        super().__exit__(kind, error, trace)

    def begin_work(self) -> None:
        self._interrupts.listen()
        self._folder.write_status("running", self._facts())
        self._clock = None if self._until is None else time.perf_counter()

    def count_step(self) -> None:
        self._folder.counts["steps"] += 1

    def count_iterations(self, count: int) -> None:
        self._folder.counts["iterations"] = self._folder.counts.get("iterations", 0) + count
        super().count_iterations(count)

    def add_row(self, row: Row, *, opening: bool = False) -> None:
        super().add_row(row)
        if opening and self._folder.counts["row_time"] == row["t"]:
            self._opening = row
        else:
            self._folder.write_row(row)

    def add_snapshot(self, swept: Row | None = None) -> None:
        if swept:
            self.progress["swept"] = swept
        is_new = swept or self._folder.counts["snapshot_time"] != self.state.t
        if self.output.fields_every and is_new:
            self._folder.write_snapshot(self._content(swept), self._state_digest())

    def _content(self, swept: Row | None) -> Content:
        state, magnet = self.state, self.state.magnet
        fields = state.fields(self.output.term_fields)
        return Content(magnet.mesh, stored_Ms(magnet), state.t, fields, swept)

    def _state_digest(self) -> list[float]:
        return [self.state.t, *digest(self.state.magnet, self.state.m)]

    def _write_last_state(self) -> None:
        """Make the present state the folder's last snapshot, which is what ``m=folder`` reads."""
        shown, present = self._folder.counts.get("snapshot_digest"), self._state_digest()
        if shown and shown[0] == present[0] and np.allclose(shown, present, 0, _SAME_STATE):
            self._folder.drop_last_state()
        else:
            self._folder.write_last_state(self._content(self.progress.get("swept")))

    def checkpoint(self) -> None:
        if self.output.checkpoint_every:
            self.save_progress()

    def save_progress(self) -> None:
        self._save("running")
        if not self.output.fields_every:  # so that a job that is killed leaves a recent state
            self._write_last_state()

    def stop_reason(self) -> str | None:
        reason = self._interrupts.reason()
        if self._interrupts.forewarned and not reason:
            self._interrupts.forewarned = False
            self._save("running")
        return reason

    def stop(self, reason: str) -> None:
        """Save, and end the script."""
        self._save("stopped")
        self._write_last_state()
        self.state.publish()
        say(
            self._comm,
            f"Stopped by {reason} at t = {self.state.t:g} s, and saved a checkpoint in "
            f"{self._folder.path}. Run the script again with Output(resume=True) to carry on.",
        )
        if reason == "SIGINT" and is_interactive():
            super().stop(reason)
        raise SystemExit(0)

    def _facts(self) -> dict[str, Any]:
        if self._clock is not None:
            started, self._clock = self._clock, time.perf_counter()
            self._folder.counts["stepping_s"] += self._clock - started
        return {"t": self.state.t, "until": self._until, "setup_s": self.state.setup_s}

    def _save(self, status: str) -> None:
        state, facts = self.state, self._facts()
        start = self.progress["start"]
        with state.clock.between(start, state.t):
            functions = function_digests(state.model, start, state.t)
        driver = state.driver if self._until is not None else None
        numbers, arrays = driver.stepper.save() if driver else (None, {})
        header = {
            "t": state.t,
            "until": self._until,
            "finished": self.finished,
            "progress": self.progress,
            "origin": self._origin,
            "first_mesh": self._first_mesh,
            "last_mesh": name_of_mesh(state, self._folder),
            "stepper": numbers,
            "columns": list(self._all_columns()),
            "first_row": self._first_row,
            "opening_row": self._opening,
            "waveforms": self._waveforms.digests(start, state.t - start),
            **functions,
            **state.frame.saved(),
        }
        self._folder.write_checkpoint(
            state.magnet.unknowns, header, {"m": state.m, **arrays, **self.arrays}
        )
        self._folder.write_status(status, facts)


class Folders:
    """Begins the stages of one simulation, and remembers which folders they have written to."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._open: dict[Path, tuple[Output, RunFolder]] = {}

    def stage(
        self, output: Output | None, settings: dict[str, Any], until: float | None = None
    ) -> Stage:
        if not isinstance(output, Output | None):
            raise InputError(f"output must be an Output, as in Output('results'), not {output!r}.")
        self._state.require_idle()
        self._state.notice_changes()
        self._state.origin.note_steps()
        if output is None:
            return Stage(self._state, settings)
        return StoredStage(self._state, output, self.folder(output), settings, until)

    def folder(self, output: Output) -> RunFolder:
        path = Path(output.folder).resolve()
        earlier, folder = self._open.get(path, (None, None))
        if folder is None or not (output is earlier or output.resume):
            folder = RunFolder(output, self._state.magnet.comm)
        self._open[path] = output, folder
        return folder
