"""The user's own columns of the table, and the user's condition for ending a stage."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..io.table import Row, check_column_name
from ..support.errors import InputError
from ..support.parallel import anywhere, warn
from .state import State

type Observers = Mapping[str, Callable[[Any], Any]] | None
type Condition = Callable[[Any], Any] | None

_TAKEN = re.compile(r"t|dt|[mH][xyz]|max_angle|E_total|H|m_parallel|[BH][xyz]?_swept")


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
        functions = {f"observe[{name!r}]": f for name, f in self._observe.items()}
        for what, function in (functions | ({} if stop is None else {"stop": stop})).items():
            if not callable(function):
                raise InputError(f"{what} must be a function f(sim), but is {function!r:.80}.")
        for name in self._observe:
            check_column_name("A name in observe", name)
            self._require_free(name, {f"E_{key}" for key, _ in state.field.parts})

    @property
    def may_stop(self) -> bool:
        return self._stop is not None

    def settings(self) -> dict[str, Any]:
        """What a resumed script must repeat."""
        columns = {"observe": sorted(self._observe)} if self._observe else {}
        return columns | ({"stop": "function"} if self.may_stop else {})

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
        if anywhere(comm, answer is None or np.size(answer) != 1):
            raise InputError(f"stop must return True or False, but returned {answer!r:.80}.")
        return anywhere(comm, bool(answer))
