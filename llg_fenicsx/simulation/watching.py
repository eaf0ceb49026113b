"""The user's own columns of the table, and the user's condition for ending a stage."""

import contextlib
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..io.folder import differences
from ..io.table import Row, check_column_name
from ..measurements.row import sublattice_column_names
from ..support.errors import InputError
from ..support.parallel import anywhere, warn
from .stage import Stage
from .state import State

type Observers = Mapping[str, Callable[[Any], Any]] | None
type Condition = Callable[[Any], Any] | None

_TAKEN = re.compile(r"t|dt|[mH][xyz]|max_angle|E_total|H|m_parallel|[BH][xyz]?_swept")
_REPEATS = 1e-3  # the relative error of a value that may involve the solvers
_NOISE = 1e-9  # on other ranks, a smaller value may be nothing but the round-off of a zero


def _floats_in(function: Callable[[Any], Any]) -> list[float]:
    """The floats in a function's code, its defaults and the variables that it reads.

    They show a changed threshold without a call. Whole numbers are often counters, so are left out.
    """
    if not inspect.isfunction(function):
        return []
    values = [*function.__code__.co_consts, *(function.__defaults__ or ())]
    with contextlib.suppress(ValueError):  # a variable that has no value yet
        variables = inspect.getclosurevars(function)
        named = {**variables.globals, **variables.nonlocals}
        values += [named[name] for name in sorted(named)]
    return [float(value) for value in values if isinstance(value, float) and np.isfinite(value)]


class Watch:
    """Calls the functions of `observe` and `stop`, each with the simulation as its argument."""

    def __init__(self, sim: Any, state: State, observe: Observers, stop: Condition) -> None:
        if not isinstance(observe, Mapping | None):
            raise InputError(
                'observe must be a dict such as {"Q": lambda sim: sim.topological_charge()}, '
                f"but is {observe!r:.80}."
            )
        self._sim, self._state, self._observe, self._stop = sim, state, dict(observe or {}), stop
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._warned = False
        self._functions = {f"observe[{name!r}]": f for name, f in self._observe.items()}
        self._functions |= {} if stop is None else {"stop": stop}
        for what, function in self._functions.items():
            if not callable(function):
                raise InputError(f"{what} must be a function f(sim), but is {function!r:.80}.")
        for name in self._observe:
            check_column_name("A name in observe", name)
            taken = {f"E_{key}" for key, _ in state.model.parts}
            taken |= set(sublattice_column_names(state.magnet))
            self._require_free(name, taken | ({"shift"} if state.model.frame else set()))

    @property
    def may_stop(self) -> bool:
        return self._stop is not None

    def settings(self) -> dict[str, Any]:
        """What a resumed script must repeat."""
        columns = {"observe": sorted(self._observe)} if self._observe else {}
        return columns | ({"stop": "function"} if self.may_stop else {})

    def compare(self, stage: Stage) -> None:
        """Warn if a function does not seem to be the one with which the stage was stored.

        It may only have a state of its own, such as the previous value, so it is not refused. For
        the same reason it is not called in a stage that carries on.
        """
        comm = self._state.magnet.comm
        floats = comm.bcast({what: _floats_in(f) for what, f in self._functions.items()})
        stored = stage.progress.setdefault("watched", floats)
        changes = {
            what: f"had the numbers {stored[what]}, and now has {floats[what]}"
            for what in floats
            if any(differences(stored[what], floats[what], rtol=_REPEATS))
        }
        if floats and stage.last_row and (stage.finished or "stopped" in stage.progress):
            swept = stage.progress.get("previous")  # the field of a loop's last row
            with self._state.in_swept_field(swept) if swept else contextlib.nullcontext():
                changes |= self._other_answers(stage, stage.last_row)
        for what, change in comm.bcast(changes).items():
            warn(
                comm,
                f"The function {what} {change}. The stored result is kept. If you have changed the "
                "function, use a new folder; if it only keeps a state of its own, all is well.",
            )

    def _other_answers(self, stage: Stage, row: Row) -> dict[str, str]:
        """A function may fail without its earlier calls. That tells nothing, and is ignored."""
        changes = {}
        for name, function in self._observe.items():
            columns = [name] if name in row else [f"{name}_{axis}" for axis in "xyz"]
            old = np.array([row[column] for column in columns if column in row])
            error = _REPEATS * abs(old).max(initial=0) + _NOISE * stage.on_other_ranks
            with contextlib.suppress(Exception):
                new = np.ravel(self._call(function)).astype(float)
                if new.shape != old.shape or (abs(new - old) > error).any():
                    changes[f"observe[{name!r}]"] = f"gave {old} for the last row, and now {new}"
        verdict = stopped = "stopped" in stage.progress
        with contextlib.suppress(Exception):
            verdict = self._stop is not None and bool(self._call(self._stop))
        if (verdict := anywhere(self._state.magnet.comm, verdict)) != stopped:
            changes["stop"] = f"gave {stopped} for the last state, and now {verdict}"
        return changes

    def _require_free(self, column: str, others: Any) -> None:
        if _TAKEN.fullmatch(column) or column in others:
            raise InputError(f"observe gives the column {column!r}, which the table has already.")

    def _call(self, function: Callable[[Any], Any]) -> Any:
        self._state.publish()
        self._state.watched = True
        try:
            return function(self._sim)
        finally:
            self._state.watched = False

    def extend(self, row: Row) -> Row:
        """The row, with the user's columns."""
        for name, function in self._observe.items():
            value = self._agreed(name, self._call(function))
            columns = [f"{name}_{axis}" for axis in "xyz"] if value.ndim else [name]
            for column, number in zip(columns, value.ravel().tolist(), strict=False):
                self._require_free(column, row)
                row[column] = number
        if self._observe:
            self._state.require_same_variables()
        return row

    def _agreed(self, name: str, given: Any) -> Any:
        comm = self._state.magnet.comm
        try:
            value = np.asarray(given)
        except ValueError:
            value = np.empty(0)
        shape = self._shapes.setdefault(name, value.shape)
        fits = value.dtype.kind in "iufb" and value.shape == shape and shape in ((), (2,), (3,))
        if anywhere(comm, not fits):
            raise InputError(
                f"observe[{name!r}] must return a real number each time, or a vector each time, "
                f"but returned {given!r:.80}."
            )
        first = comm.bcast(value.astype(float))
        if not self._warned and anywhere(comm, not np.allclose(value, first, 1e-9, 0, True)):
            self._warned = True
            warn(
                comm, f"observe[{name!r}] differs between the ranks; the table has rank 0's value."
            )
        return first

    def says_stop(self) -> bool:
        if self._stop is None:
            return False
        answer, comm = self._call(self._stop), self._state.magnet.comm
        self._state.require_same_variables()
        if anywhere(comm, answer is None or np.size(answer) != 1):
            raise InputError(f"stop must return True or False, but returned {answer!r:.80}.")
        return anywhere(comm, bool(answer))
