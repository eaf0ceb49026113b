"""Which variables a magnet or a term was set up with, and the values that they had then."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.parallel import Comm
from ..support.types import Floats

_SAME = 1e-9  # the relative difference between two ranks' values that is taken as round-off


class Reading(NamedTuple):
    """The value of a `Variable` at one moment, which later changes leave alone.

    Attributes:
        sources: If the variable is computed from others, their readings.
    """

    variable: Any
    array: Floats
    sources: tuple["Reading", ...] = ()

    def with_sources(self) -> Iterator["Reading"]:
        """This reading and all that it is computed from."""
        yield self
        for source in self.sources:
            yield from source.with_sources()


class Uses:
    """The variables that a set-up has read.

    Attributes:
        readings: The reading of each. A rank that does not call a user's function lacks the
            variables in it.
        in_parameters: The readings that parameters have taken, which all ranks have alike.
        as_numbers: Those that were turned into plain numbers, as within a user's function. The
            set-up depends on them in a way that cannot be differentiated.
    """

    def __init__(self) -> None:
        self.readings: dict[Any, Reading] = {}
        self.in_parameters: dict[Any, Reading] = {}
        self.as_numbers: set[Any] = set()

    def are_current(self) -> bool:
        """Whether each variable still has the value that was read."""
        plain = (each for each in self.readings.values() if not each.sources)
        return all(np.array_equal(each.array, each.variable.read().array) for each in plain)


_active: contextvars.ContextVar[Uses | None] = contextvars.ContextVar("uses", default=None)


@contextlib.contextmanager
def recording() -> Iterator[Uses]:
    """Collect the variables that are read within this block."""
    token = _active.set(uses := Uses())
    try:
        yield uses
    finally:
        _active.reset(token)


def require_same_on_all_ranks(comm: Comm, variables: Iterable[Any]) -> None:
    """Refuse values that differ between the ranks, as random numbers without a seed do."""
    if comm.size == 1:
        return
    arrays = [variable.read().array.ravel() for variable in variables]
    own = [np.array([each, abs(each)]) @ np.linspace(1, 2, len(each)) for each in arrays]
    sums, sizes = np.reshape(comm.allgather(own), (comm.size, len(arrays), 2)).T
    if (np.ptp(sums, axis=1) > _SAME * sizes.max(axis=1)).any():
        raise InputError(
            "A Variable has different values on different ranks. Set its whole value on all "
            "ranks alike, and give random numbers a seed."
        )


def note(reading: Reading, *, as_number: bool = False) -> Reading:
    """Add a reading to the recording, if there is one."""
    if (uses := _active.get()) is not None:
        for each in reading.with_sources():
            uses.readings[each.variable] = each
            if as_number:
                uses.as_numbers.add(each.variable)
            else:
                uses.in_parameters[each.variable] = each
    return reading
