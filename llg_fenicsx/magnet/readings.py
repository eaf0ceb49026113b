"""Which variables a magnet or a term was set up with, and the values that they had then.

A set-up runs within `recording`. Each time that it asks a variable for its value, that value is
kept as a `Reading` in the set-up's `Uses`. They later tell whether the set-up is out of date, and
by which variables it can be differentiated.
"""

import contextlib
import contextvars
from collections.abc import Collection, Iterable, Iterator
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

    Args:
        only: If given, other variables are not kept.

    Attributes:
        readings: The reading of each. A rank that does not call a user's function lacks the
            variables in it.
        in_parameters: The readings that parameters have taken, which all ranks have alike.
        as_numbers: Those that were turned into plain numbers, as within a user's function. The
            set-up depends on them in a way that cannot be differentiated.
    """

    def __init__(self, only: Collection[Any] | None = None) -> None:
        self._only = only
        self.readings: dict[Any, Reading] = {}
        self.in_parameters: dict[Any, Reading] = {}
        self.as_numbers: set[Any] = set()

    def add(self, reading: Reading, as_number: bool) -> None:
        for each in reading.with_sources():
            if self._only is None or each.variable in self._only:
                self.readings[each.variable] = each
                if as_number:
                    self.as_numbers.add(each.variable)
                else:
                    self.in_parameters[each.variable] = each

    def are_current(self) -> bool:
        """Whether each variable still has the value that was read."""
        plain = (each for each in self.readings.values() if not each.sources)
        return all(np.array_equal(each.array, each.variable.read().array) for each in plain)


_active: contextvars.ContextVar[Uses | None] = contextvars.ContextVar("uses", default=None)


@contextlib.contextmanager
def recording(only: Collection[Any] | None = None) -> Iterator[Uses]:
    """Collect the variables that are read within this block.

    In a run, name the `only` ones that matter: an f(t) may derive new variables at each call.
    """
    token = _active.set(uses := Uses(only))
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


def recorded(reading: Reading, *, as_number: bool = False) -> Reading:
    """The same reading, which is added to the recording if there is one."""
    if (uses := _active.get()) is not None:
        uses.add(reading, as_number)
    return reading
