"""A fixed pattern of messages between neighbouring ranks, and its transpose."""

import weakref
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...support.parallel import Comm
from ...support.types import Floats, Ints
from ..arrays import kernel, ranges


@kernel
def _pack(array: Floats, places: Ints, buffer: Floats) -> None:
    array = array.reshape(-1)
    for i in range(len(places)):
        buffer[i] = array[places[i]]


@kernel
def _unpack(buffer: Floats, places: Ints, array: Floats, accumulate: bool) -> None:
    array = array.reshape(-1)
    for i in range(len(places)):
        array[places[i]] = buffer[i] + (array[places[i]] if accumulate else 0.0)


class _End:
    """One end of the pattern: which entries travel, and each partner's part of the buffer."""

    def __init__(self, rank: int, partners: Ints, rows: Ints, buffer: Floats) -> None:
        width = buffer.shape[1]
        self.places = (width * rows[:, None] + np.arange(width)).ravel().astype(np.uint32)
        self.buffer = buffer.reshape(-1)
        runs = np.unique(partners, return_index=True, return_counts=True)
        self.messages = [
            ([buffer[start : start + count], MPI.DOUBLE], int(partner))
            for partner, start, count in zip(*runs, strict=True)
            if partner != rank
        ]


class _Direction(NamedTuple):
    leaving: _End
    arriving: _End
    requests: list[MPI.Prequest]


def _direction(comm: Comm, leaving: _End, arriving: _End) -> _Direction:
    requests = [comm.Recv_init(message, rank, 0) for message, rank in arriving.messages]
    requests += [comm.Send_init(message, rank, 0) for message, rank in leaving.messages]
    return _Direction(leaving, arriving, requests)


def _free(requests: list[MPI.Prequest]) -> None:
    for request in requests if not MPI.Is_finalized() else ():
        request.Free()


class Exchange:
    """Links row ``sources[i]`` on rank ``owners[i]`` to row ``targets[i]`` on this rank.

    Arrays are contiguous, of doubles, with `width` of them in a row.
    """

    def __init__(
        self, comm: Comm, owners: Ints, sources: Ints, targets: Ints, *, width: int = 1
    ) -> None:
        order = np.argsort(owners, kind="stable")
        wanted = np.bincount(owners, minlength=comm.size)
        offered = np.empty_like(wanted)
        comm.Alltoall(wanted, offered)
        asked = np.empty(offered.sum(), dtype=np.int64)
        comm.Alltoallv([sources[order].astype(np.int64), wanted], [asked, offered])
        # The ends overlap in one buffer where a rank is its own partner, which spares a copy.
        askers, kept = np.repeat(np.arange(comm.size), offered), wanted[comm.rank]
        buffer = np.zeros((len(asked) + len(owners) - kept, width))
        own_last = np.argsort(askers == comm.rank, kind="stable")
        own_first = order[np.argsort(owners[order] != comm.rank, kind="stable")]
        source = _End(comm.rank, askers[own_last], asked[own_last], buffer[: len(asked)])
        target = _End(comm.rank, owners[own_first], targets[own_first], buffer[len(asked) - kept :])
        self._pull, self._push = _direction(comm, source, target), _direction(comm, target, source)
        self._under_way = self._pull
        self._is_empty = not len(buffer)
        weakref.finalize(self, _free, self._pull.requests + self._push.requests)

    @classmethod
    def of_runs(cls, comm: Comm, runs: Ints) -> "Exchange":
        """From rows of (owner, first source, first target, length)."""
        owners, sources, targets, lengths = runs.T
        return cls(
            comm, np.repeat(owners, lengths), ranges(sources, lengths), ranges(targets, lengths)
        )

    def start_pull(self, source: Floats) -> None:
        """Send source rows on their way to the targets; `finish` delivers them."""
        self._start(source, self._pull)

    def start_push(self, target: Floats) -> None:
        """Send target rows back to their sources; `finish` delivers them."""
        self._start(target, self._push)

    def finish(self, array: Floats, *, accumulate: bool) -> None:
        _, arriving, requests = self._under_way
        MPI.Request.Waitall(requests)
        _unpack(arriving.buffer, arriving.places, array, accumulate)

    def pull(self, source: Floats, target: Floats) -> None:
        """Overwrite the targets with their sources."""
        if self._is_empty:
            return
        leaving, arriving, requests = self._pull
        _pack(source, leaving.places, leaving.buffer)
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
        _unpack(arriving.buffer, arriving.places, target, False)

    def _start(self, array: Floats, direction: _Direction) -> None:
        leaving, _, requests = self._under_way = direction
        _pack(array, leaving.places, leaving.buffer)
        MPI.Prequest.Startall(requests)
