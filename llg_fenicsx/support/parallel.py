"""MPI helpers: sums over ranks, errors that reach all ranks, and ending a job that has failed."""

import contextlib
import functools
import gc
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import InputError
from .repeats import is_wanted
from .types import Floats

type Comm = MPI.Intracomm

_duplicates: list[Comm] = []
_team: list[Comm] = []  # see `as_world`
_SPARE_COMMUNICATORS = 100  # a mesh and a simulation on it, with its files, take about a third


def _has_spare_communicators() -> bool:
    made: list[MPI.Comm] = []
    with contextlib.suppress(MPI.Exception):
        while len(made) < _SPARE_COMMUNICATORS:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made) == _SPARE_COMMUNICATORS


def require_spare_communicators() -> None:
    """Make sure that MPI can serve another mesh or simulation. Otherwise DOLFINx would abort.

    MPICH has 2,048 communicators. A dropped simulation keeps its own until Python's garbage
    collector runs, and that can be hundreds of simulations later.
    """
    if _has_spare_communicators():
        return
    gc.collect()
    if not _has_spare_communicators():
        raise InputError(
            "MPI has no communicators left for another mesh or simulation, since too many of them "
            "are still in use. Keep their results in your lists, and not the objects themselves."
        )


def private_comm(comm: Comm) -> Comm:
    """A duplicate of the communicator, so that our messages cannot mix with the user's."""
    require_spare_communicators()
    if _team and comm == MPI.COMM_WORLD:
        return _team[-1]
    for duplicate in _duplicates:
        if comm.Compare(duplicate) in (MPI.IDENT, MPI.CONGRUENT):
            return duplicate
    if not _duplicates and MPI.COMM_WORLD.size > 1:
        _abort_on_uncaught_errors()
        if "OMP_NUM_THREADS" not in os.environ:
            blas_threads().limit(limits=1)
    _duplicates.append(MPI.Intracomm(comm.Dup()))  # petsc4py takes no subclass, such as Cartcomm
    return _duplicates[-1]


@contextlib.contextmanager
def as_world(team: Comm) -> Iterator[None]:
    """Within this block, a mesh for COMM_WORLD is made on the team's ranks alone."""
    _team.append(private_comm(team))
    try:
        yield
    finally:
        _team.pop()


def in_team() -> bool:
    """Whether this code runs within `as_world`, as a case of an ensemble does."""
    return bool(_team)


def require_in_team(comm: Comm) -> None:
    if _team and comm.size > _team[-1].size:
        raise InputError(
            "This mesh is shared by all ranks, but each case of an ensemble runs on ranks of its "
            "own. Make the mesh within the function, or with comm=MPI.COMM_SELF."
        )


@functools.cache
def blas_threads() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()


def _abort_on_uncaught_errors() -> None:
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if MPI.COMM_WORLD.rank > 0:
            time.sleep(3)  # if all ranks have this error, rank 0 reports it and ends the job first
        report(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that is still under way at an abort
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


def total(comm: Comm, values: Any, op: MPI.Op = MPI.SUM) -> Floats:
    """The sum, or another reduction, of an array of floats over all ranks."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def largest(comm: Comm, value: Any) -> float:
    """The maximum over all ranks, with NaN counted as infinity."""
    value = value if value == value else np.inf
    return float(value if comm.size == 1 else total(comm, value, MPI.MAX))


def sums_and_maxima(comm: Comm, values: Floats, sums: int) -> list[float]:
    """The sums over all ranks of the first `sums` values, and the maxima of the others.

    It takes one collective MPI call, where `total` and `largest` would take two.
    """
    if comm.size == 1:
        return values.tolist()
    gathered = np.empty((comm.size, len(values)))
    comm.Allgather(values, gathered)
    return gathered[:, :sums].sum(axis=0).tolist() + gathered[:, sums:].max(axis=0).tolist()


def anywhere(comm: Comm, flag: Any) -> bool:
    """Whether the flag is true on any rank."""
    return largest(comm, float(flag)) > 0


@contextlib.contextmanager
def together(comm: Comm, *, long: bool = False) -> Iterator[None]:
    """If any rank raises inside this block, all ranks raise. Make no MPI calls in it.

    If the block takes `long` on some ranks, the others sleep. MPI's own waiting takes a whole core.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if long:
        arrivals = comm.Ibarrier()
        while not arrivals.Test():
            time.sleep(2e-4)
    if not anywhere(comm, failure is not None):
        return
    first = int(total(comm, comm.size if failure is None else comm.rank, MPI.MIN))
    shared = comm.bcast(_portable(failure) if failure and comm.rank == first else None, root=first)
    if failure is not None:
        raise failure
    shared.add_note(f"Raised on rank {first}.")
    raise shared


def _portable(error: Exception) -> Exception:
    """The error in a form that can be sent to other ranks."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def for_each_rank(comm: Comm, collective: Callable[[Floats], Floats], own: Floats) -> Floats:
    """Give each rank's own argument in turn to a function that all ranks must call alike."""
    for rank in range(comm.size):
        answer = collective(comm.bcast(own, rank))
        if rank == comm.rank:
            result = answer
    return result


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give its result or its error to every rank."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: Comm, message: str, category: type[Warning] = UserWarning) -> None:
    """Warn once for the job, at the line of the user's script."""
    with together(comm):  # a filter may turn the warning into an error
        if comm.rank == 0 and is_wanted(message):
            package = str(Path(__file__).parents[1])
            warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(package,))
