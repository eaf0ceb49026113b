"""A fixed pattern of messages between neighbouring ranks, and its transpose."""

from mpi4py import MPI

import numpy as np

from ..arrays import Floats, Ints, kernel, offsets_of, ranges
from ..parallel import Comm


@kernel
def _pack(array: Floats, places: Ints, buffer: Floats) -> None:
    for i in range(len(places)):
        buffer[i] = array[places[i]]


@kernel
def _unpack(buffer: Floats, places: Ints, array: Floats, accumulate: bool) -> None:
    for i in range(len(places)):
        array[places[i]] = buffer[i] + (array[places[i]] if accumulate else 0.0)


class _End:
    """One end of the pattern: which entries travel, and each partner's part of the buffer."""

    def __init__(self, rank: int, places: Ints, counts: Ints, width: int) -> None:
        self.places = (width * places[:, None] + np.arange(width)).ravel().astype(np.uint32)
        self.buffer = np.zeros(len(self.places))
        parts = np.split(self.buffer, width * offsets_of(counts)[1:-1])
        self.own = parts[rank]
        self.messages = [
            ([part, MPI.DOUBLE], partner)
            for partner, part in enumerate(parts)
            if len(part) and partner != rank
        ]


class Exchange:
    """Links row ``sources[i]`` on rank ``owners[i]`` to row ``targets[i]`` on this rank.

    Arrays are contiguous, of doubles, with `width` of them in a row.
    """

    def __init__(
        self, comm: Comm, owners: Ints, sources: Ints, targets: Ints, *, width: int = 1
    ) -> None:
        self._comm = comm
        order = np.argsort(owners, kind="stable")
        wanted = np.bincount(owners, minlength=comm.size)
        offered = np.empty_like(wanted)
        comm.Alltoall(wanted, offered)
        asked = np.empty(offered.sum(), dtype=np.int64)
        comm.Alltoallv([sources[order].astype(np.int64), wanted], [asked, offered])
        self._source = _End(comm.rank, asked, offered, width)
        self._target = _End(comm.rank, targets[order], wanted, width)
        self._requests: list[MPI.Request] = []
        self._arriving = self._target

    @classmethod
    def of_runs(cls, comm: Comm, runs: Ints) -> "Exchange":
        """From rows of (owner, first source, first target, length)."""
        owners, sources, targets, lengths = runs.T
        return cls(
            comm, np.repeat(owners, lengths), ranges(sources, lengths), ranges(targets, lengths)
        )

    def start_pull(self, source: Floats) -> None:
        """Send source rows on their way to the targets; `finish` delivers them."""
        self._start(source, self._source, self._target)

    def start_push(self, target: Floats) -> None:
        """Send target rows back to their sources; `finish` delivers them."""
        self._start(target, self._target, self._source)

    def finish(self, array: Floats, *, accumulate: bool) -> None:
        MPI.Request.Waitall(self._requests)
        _unpack(self._arriving.buffer, self._arriving.places, array.reshape(-1), accumulate)

    def pull(self, source: Floats, target: Floats) -> None:
        """Overwrite the targets with their sources."""
        self.start_pull(source)
        self.finish(target, accumulate=False)

    def _start(self, array: Floats, leaving: _End, arriving: _End) -> None:
        comm = self._comm
        self._requests = [comm.Irecv(message, rank, 0) for message, rank in arriving.messages]
        _pack(array.reshape(-1), leaving.places, leaving.buffer)
        self._requests += [comm.Isend(message, rank, 0) for message, rank in leaving.messages]
        arriving.own[:] = leaving.own
        self._arriving = arriving
