"""Calling the user's function on all ranks for a search that rank 0 leads, and keeping the history.

The search is deterministic. So a stopped one resumes by running again, with the stored evaluations
in place of the function.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...io.evaluations import Evaluation, EvaluationFolder
from ...io.table import Row, Table
from ...support.errors import InputError
from ...support.parallel import Comm, on_root, together
from ...support.progress import Progress, clock_time
from ...support.repeats import trial_values
from ...support.types import Floats
from .unknowns import Group, Unknowns

# On another number of ranks a function differs by its solvers' errors, for which the user's tol
# leaves room. So a resumed value may differ by tol, kept within these limits. Its gradient may
# differ by the root of that, which is the accuracy of a run's gradient at the default.
_SAME_VALUE, _LOOSEST = 1e-4, 1e-2


class OutOfEvaluations(Exception):
    """The history has as many rows as it may have for now."""


class LeftStoredPath(Exception):
    """A resumed search asks for other values than the next stored ones.

    That happens with another tol, or another release of SciPy. The stored evaluations are in the
    history by now, so the search catches this and restarts from the best of them.
    """


class History(Table):
    """A table with a row for each evaluation."""


class Evaluator:
    """Rank 0 calls `evaluate` within `lead`, and the other ranks follow it.

    Attributes:
        best: The lowest evaluation of each stage.
        stage: That of the latest evaluation.
        limit: `evaluate` raises `OutOfEvaluations` once the history has so many rows.
    """

    def __init__(
        self, comm: Comm, function: Callable[[], Any], unknowns: Unknowns, most: int
    ) -> None:
        self._comm, self._function, self._unknowns, self._most = comm, function, unknowns, most
        self._progress, self._rows = Progress(comm), list[Row]()
        self._folder: EvaluationFolder | None = None
        self._calls, self._are_following = 0, False
        self._restart_row = -1  # the first new row of the history after a `LeftStoredPath`
        self._start, self._first_stage = unknowns.start, unknowns.stages[0]
        self.best, self.stage, self.limit = dict[int, Evaluation](), unknowns.stages[0], most

    @property
    def count(self) -> int:
        return len(self._rows)

    @property
    def history(self) -> History:
        return History({name: [row[name] for row in self._rows] for name in self._rows[0]})

    def open(self, path: Path, tol: float) -> None:
        """Store each evaluation in this folder, after those that it has."""

        def claim() -> Evaluation | None:
            self._folder = EvaluationFolder(path, self._unknowns.problem)
            return self._folder.read(0) if self._folder.count else None

        if first := on_root(self._comm, claim):
            # The stored start is taken to the last digit, so that the path is the same.
            self._start, self._first_stage = first.x, first.stage
            found = self._call(first.x, first.stage)
            share = min(max(tol, _SAME_VALUE), _LOOSEST)
            on_root(self._comm, lambda: self._require_same_function(found, share))

    def _require_same_function(self, new: Evaluation, share: float) -> None:
        folder = self._folder
        assert folder is not None
        old, last = folder.read(0), folder.read(folder.count - 1)
        allowed = share * max(abs(old.value), abs(last.value - old.value))

        def is_same(group: Group) -> bool:
            """A derivative that is only round-off may differ, since it changes no value."""
            arrays = new.gradient - old.gradient, old.gradient, last.x - old.x
            error, size, distance = (np.linalg.norm(array[group]) for array in arrays)
            return bool(error <= share**0.5 * size or error * distance <= allowed)

        if abs(new.value - old.value) > allowed:
            change = f"its value at the start was {old.value:.6g}, and is now {new.value:.6g}"
        elif not all(map(is_same, self._unknowns.groups)):
            change = "its derivatives at the start have changed"
        else:
            return
        raise InputError(
            f"{folder.folder} holds the optimisation of another function: {change}. Restore the "
            "script, or choose another folder."
        )

    def lead[T](self, search: Callable[[], T]) -> T:
        """Run the search on rank 0, and give its result or its error to all ranks."""
        comm, failure, result = self._comm, None, None
        if comm.rank > 0:
            while (request := comm.bcast(None)) is not None:
                self._serve(request)
        else:
            self._are_following = True
            try:
                result = search()
            except Exception as error:
                if not self._are_following:  # it is the function's, which the others have had too
                    raise
                failure = error
            comm.bcast(None)
        with together(comm):
            if failure is not None:
                raise failure
        return comm.bcast(result)

    def evaluate_start(self) -> Evaluation:
        return self.evaluate(self._start, self._first_stage)

    def evaluate(self, x: Floats, stage: int) -> Evaluation:
        if self.count >= self.limit:
            raise OutOfEvaluations
        if self._folder is None or self.count >= self._folder.count:
            return self._request((x, stage))
        stored = self._request(self._folder.read(self.count))
        if stored.stage == stage and np.array_equal(stored.x, x):
            return stored
        # Take the other stored evaluations into the history. If an earlier script restarted at
        # one of them, restart there too, since the search may then follow the stored path again.
        while self.count < self._folder.count:
            if (stored := self._folder.read(self.count)).begins_anew:
                raise LeftStoredPath
            self._request(stored)
        self._restart_row = self.count
        raise LeftStoredPath

    def _request(self, request: Evaluation | tuple[Floats, int]) -> Evaluation:
        self._are_following = False
        found = self._serve(self._comm.bcast(request))
        self._are_following = True
        return found

    def _serve(self, request: Evaluation | tuple[Floats, int]) -> Evaluation:
        """On all ranks: add a stored evaluation to the history, or make a new one."""
        if isinstance(request, Evaluation):
            self._record(request)
            return request
        self._record(found := self._call(*request))
        with together(self._comm):
            if self._folder is not None:
                number = self.count - 1
                self._folder.write(number, found._replace(begins_anew=number == self._restart_row))
        self.save_history()
        self._report()
        return found

    def _call(self, x: Floats, stage: int) -> Evaluation:
        try:
            self._unknowns.assign(x, stage)
            with trial_values():
                value, gradient = self._agreed(self._function())
        except Exception as error:
            if self.count:
                values = self._unknowns.columns(x).items()
                tried = "".join(f", {name} = {value:.6g}" for name, value in values)
                error.add_note(
                    f"optimise was at evaluation {self.count + 1}{tried}. If it has tried values "
                    "that make no sense, give bounds. The variables now have the best values."
                )
            raise
        self._calls += 1
        return Evaluation(x, value, gradient, stage)

    def _agreed(self, result: Any) -> tuple[float, Floats]:
        """Rank 0's value and gradient, if the function's result is valid on all ranks."""
        with together(self._comm):
            value, gradient = self._unknowns.checked_result(result)
        values = np.array(self._comm.allgather(value))
        if np.ptp(values) > _SAME_VALUE * abs(values).max():
            raise InputError(
                "The function returns different values on different ranks. If each rank has a "
                "problem of its own, give optimise comm=MPI.COMM_SELF."
            )
        return self._comm.bcast((value, gradient))

    def _record(self, found: Evaluation) -> None:
        # A resumed search may come to a stage again, and what it found there before is then void.
        is_new_stage = found.stage > self.stage
        self.stage = stage = found.stage
        if is_new_stage or stage not in self.best or found.value < self.best[stage].value:
            self.best[stage] = found
        row = {"evaluation": self.count + 1, "value": found.value, "best": self.best[stage].value}
        self._rows.append(
            row | self._unknowns.stage_columns(stage) | self._unknowns.columns(found.x)
        )

    def save_history(self) -> None:
        with together(self._comm):
            if self._folder is not None:
                self.history.save(self._folder.folder / "history.csv")

    def _report(self) -> None:
        if self._progress.due:
            left = self._progress.elapsed / self._calls * (self._most - self.count)
            columns = self._unknowns.stage_columns(self.stage).items()
            stage = "".join(f", {name} {value:g}" for name, value in columns)
            self._progress.show(
                f"optimise: evaluation {self.count} of at most {self._most}{stage}, best value "
                f"{self.best[self.stage].value:.6g}, at most {clock_time(left)} left"
            )

    def finish(self) -> None:
        """Leave the variables at the best values, or at the start if there are none yet."""
        best = self.best.get(self.stage)
        self._unknowns.assign(self._unknowns.start if best is None else best.x, self.stage)
        self._unknowns.release()
        self._progress.finish(f"optimise: {self.count} evaluations")
        self._folder = None  # which frees its lock
