"""Many seeds or parameters, shared out among the ranks."""

import functools
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from ..io import cases as stored
from ..io.table import Row, Table, check_column_name
from ..support import checks
from ..support.errors import ConvergenceError, InputError
from ..support.parallel import Comm, as_world, on_root, private_comm, together
from ..support.progress import Progress, clock_time, say
from ..support.text import PathLike, as_path
from .simulation import Simulation

_MOST_CASES = 10**7
_FAILED = 7  # the tag of a message


def _cases(values: dict[str, Any]) -> list[dict[str, Any]]:
    if not values:
        raise InputError("An ensemble needs values to run through, as in seed=range(100).")
    columns = {}
    for name, given in values.items():
        entries = (
            itertools.islice(given, _MOST_CASES + 1) if isinstance(given, Iterable) else [given]
        )
        columns[name] = [
            int(x) if isinstance(x, numbers.Integral) else checks.finite(f"Each {name}", x)
            for x in entries
        ]
    if not 0 < (count := math.prod(map(len, columns.values()))) <= _MOST_CASES:
        raise InputError(
            f"These values give {count} cases; the limits are 1 and {_MOST_CASES:.0e}."
        )
    return [dict(zip(columns, case, strict=True)) for case in itertools.product(*columns.values())]


def _row(result: Any, case: Mapping[str, Any]) -> Row:
    row: Row = {}
    for name, given in (result if isinstance(result, Mapping) else {"result": result}).items():
        check_column_name("The name of a result", name)
        value = np.asarray(given)
        if value.dtype.kind not in "iufb" or value.shape not in ((), (3,)) or name in case:
            raise InputError(
                "The function must return a number, a vector, or a dict of these whose names are "
                f"not those of its parameters, but returned {result!r:.80}."
            )
        names = [f"{name}_{axis}" for axis in "xyz"] if value.ndim else [name]
        row |= dict(zip(names, value.astype(float).ravel().tolist(), strict=True))
    return row


@functools.cache
def _team(comm: int, ranks_each: int) -> Comm:
    """Communicators are few, and meshes may outlive the call, so each is made once."""
    whole = MPI.Intracomm.f2py(comm)
    return (
        MPI.COMM_SELF if ranks_each == 1 else MPI.Intracomm(whole.Split(whole.rank // ranks_each))
    )


def ensemble(
    function: Callable[..., Any],
    *,
    folder: PathLike | None = None,
    ranks_each: int = 1,
    comm: Comm = MPI.COMM_WORLD,
    **values: Any,
) -> Table:
    """Call a function for each combination of some values, with the cases shared among the ranks.

    Meshes that are made within the function belong to the ranks of that case alone.

    Args:
        function: Takes the values by name, and ``comm`` if it has such an argument. It returns a
            number, a vector, or a dict of these.
        folder: Keeps each result as it comes, and the table as ``ensemble.csv``. A second call runs
            only the cases that are missing, so use a new folder if the function has changed.
        ranks_each: The ranks that work on one case.
        comm: All the ranks.
        **values: A number or a list of numbers for each parameter, as in ``seed=range(100)``.

    Returns:
        A table with a row for each case, and columns for its values and its results.

    Example:
        >>> def warm(T, seed):
        ...     mesh = llg.box((4, 4, 4), h=4, unit=1e-9, structured=True)
        ...     sim = llg.Simulation(mesh, permalloy, [llg.Thermal(T, seed)])
        ...     return {"mx": sim.run(1e-12)["mx"][-1]}
        >>> llg.ensemble(warm, T=[100, 300], seed=range(3))
        <Table of 6 rows: T, seed, mx>
    """
    comm, cases = private_comm(comm), _cases(values)
    if not callable(function):
        raise InputError(
            f"function must be a function of {', '.join(values)}, not {function!r:.80}."
        )
    if comm.size % checks.whole("ranks_each", ranks_each, 1):
        raise InputError(f"ranks_each={ranks_each} does not divide the {comm.size} ranks.")
    path = None if folder is None else as_path("folder", folder)
    with together(comm):
        _lock, done = stored.claim(path, list(values)) if path and not comm.rank else (None, {})
    done = comm.bcast(done)
    pending = [case for case in cases if tuple(case.values()) not in done]
    if len(pending) < len(cases):
        say(comm, f"ensemble: {len(cases) - len(pending)} of {len(cases)} cases taken from {path}")
    team = _team(comm.py2f(), ranks_each)
    if "comm" in inspect.signature(function).parameters:
        function = functools.partial(function, comm=team)

    def record(case: dict[str, Any], row: Row) -> None:
        own[tuple(case.values())] = row
        if path and not team.rank:
            stored.append(path, comm.rank, case, row)

    own: dict[tuple[float, ...], Row] = {}
    _work(comm, team, function, pending, record)
    for part in reversed(comm.allgather(own)):
        done |= part
    rows = [case | done[tuple(case.values())] for case in cases]
    names = dict.fromkeys(name for row in rows for name in row)
    table = Table({name: [row.get(name, math.nan) for row in rows] for name in names})
    if path:
        on_root(comm, lambda: table.save(path / "ensemble.csv"))
    return table


def _work(
    comm: Comm,
    team: Comm,
    function: Callable[..., Any],
    cases: list[Any],
    record: Callable[..., None],
) -> None:
    """Run this team's share. If a case fails, the other teams stop after their present ones."""
    teams, progress, failure = comm.size // team.size, Progress(comm), None
    for number, case in enumerate(cases[comm.rank // team.size :: teams], start=1):
        if team.allreduce(comm.Iprobe(tag=_FAILED)):
            break
        try:
            with as_world(team):
                record(case, _row(function(**case), case))
        except Exception as error:
            error.add_note(f"In the case {case}.")
            if team.size > 1 and not isinstance(error, InputError | ConvergenceError):
                raise  # the rest of the team may be waiting for this rank, so the job must end
            failure = error
            break
        if progress.due:
            text, rate = (
                f"ensemble: about {number * teams} of {len(cases)} cases",
                progress.rate(number),
            )
            progress.show(
                text
                + (f", {clock_time((len(cases) / teams - number) / rate)} left" if rate else "")
            )
    alarms = [comm.isend(None, rank, _FAILED) for rank in range(comm.size)] if failure else []
    try:
        with together(comm, long=True):
            if failure:
                raise failure
    finally:
        for _ in range(comm.allreduce(int(failure is not None))):
            comm.recv(tag=_FAILED)
        MPI.Request.Waitall(alarms)
    progress.finish(f"ensemble: {len(cases)} cases")


def switching_probability(
    build: Callable[..., Simulation],
    until: float | Callable[..., float],
    seeds: int | Iterable[int] = 100,
    *,
    switched: Callable[[Simulation], Any] | None = None,
    folder: PathLike | None = None,
    ranks_each: int = 1,
    comm: Comm = MPI.COMM_WORLD,
    **values: Any,
) -> Table:
    """The share of thermal runs that end up switched, for each combination of some values.

    Args:
        build: ``build(seed, **values)`` makes the mesh and returns the simulation.
        until: The end of each run in seconds, or a function of the values that gives it.
        seeds: Their number, or the seeds themselves.
        switched: ``switched(sim)`` judges the end. By default ⟨m⟩ must have turned by over 90°.
        folder, ranks_each, comm, **values: As for `ensemble`.

    Returns:
        A table with the values, ``probability`` and its ``standard_error``.

    Example:
        >>> def build(seed):
        ...     mesh = llg.box((2, 2, 2), h=2, unit=1e-9, structured=True)
        ...     terms = [llg.Zeeman(B=(-10, 0, 0)), llg.Thermal(30, seed)]
        ...     return llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 1), terms)
        >>> llg.switching_probability(build, until=20e-12, seeds=3)["probability"]
        array([1.])
    """
    chosen = list(seeds) if isinstance(seeds, Iterable) else range(checks.whole("seeds", seeds, 1))

    def run(seed: int, **case: Any) -> dict[str, bool]:
        if not isinstance(sim := build(seed=seed, **case), Simulation):
            raise InputError(f"build must return a Simulation, but returned {sim!r:.80}.")
        before = sim.average()
        for _ in sim.steps(until(**case) if callable(until) else until):
            pass
        return {"switched": bool(switched(sim) if switched else sim.average() @ before < 0)}

    runs = ensemble(run, folder=folder, ranks_each=ranks_each, comm=comm, **values, seed=chosen)
    share = runs["switched"].reshape(-1, len(chosen)).mean(axis=1)
    errors = np.sqrt(share * (1 - share) / len(chosen))
    columns = {name: runs[name][:: len(chosen)] for name in values}
    return Table(columns | {"probability": share, "standard_error": errors})
