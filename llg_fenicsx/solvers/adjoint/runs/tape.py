"""The steps of a run, handed back in reverse order from a bounded number of stored states.

The tape keeps the records of the last steps, which is a window, and a few checkpoints. When the
window has been used, the run is repeated from the last checkpoint before it.

How many steps an adaptive run takes is not known ahead. So the first pass sets checkpoints at equal
distances, and drops every second one whenever they become too many. The bounded schedules of the
library checkpoint-schedules need that number, which would cost a whole run more.

A repeated pass knows its length, and places checkpoints by the binomial rule. If s checkpoints can
reverse N(s, r) windows with r passes over each, the next checkpoint splits them into an earlier
part that has had one pass and a later part that has one checkpoint less. So
N(s, r) = N(s, r − 1) + N(s − 1, r), which is the binomial coefficient (s + r over s).
"""

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

# A window takes this much memory on each rank, which is a fifth of what the program's code takes.
# On a large mesh it has the least number of steps, and then takes about as much as the simulation.
_WINDOW_BYTES, _LEAST_WINDOW = 48e6, 96
_RECORD_BYTES = 1000  # for Python's objects, beside the numbers
# The first pass leaves some checkpoints free, for reversing the last of its own intervals.
_CHECKPOINTS, _LEFT_FREE = 20, 4


class Record(Protocol):
    """What the backward sweep needs of one step."""

    @property
    def start(self) -> float: ...


class Run[R: Record](Protocol):
    """A run that can be repeated from any point that was saved."""

    @property
    def is_finished(self) -> bool: ...

    def step(self) -> Sequence[R]:
        """Take one step. A step that is divided gives several records."""

    def save(self) -> Any: ...

    def go_back(self, saved: Any) -> None: ...


class _Checkpoint(NamedTuple):
    earlier: int  # the number of records before it
    start: float
    saved: Any


def window_for(numbers: float) -> int:
    """How many records make a window, if each has so many numbers on a rank."""
    return max(_LEAST_WINDOW, int(_WINDOW_BYTES / (8 * numbers + _RECORD_BYTES)))


def _windows_to_next(windows: int, checkpoints: int) -> int:
    """How far the next checkpoint lies, by the binomial rule. The present one counts too."""
    passes = 1
    while math.comb(checkpoints + passes, checkpoints) < windows:
        passes += 1
    # The later part is not made so short that it would need fewer passes than the earlier one.
    later = math.comb(checkpoints + passes - 2, checkpoints - 1)
    return min(math.comb(checkpoints + passes - 1, checkpoints), windows - later)


class Tape[R: Record]:
    """Call `record` once, and then loop over `backwards`.

    Args:
        window: The most records that are kept at a time.
    """

    def __init__(self, run: Run[R], window: int) -> None:
        self._run, self._size = run, window
        self._window = collections.deque[R](maxlen=window)
        self._checkpoints: list[_Checkpoint] = []
        self._count = 0  # of the records up to the window's end

    def _step(self, end: float, *, with_checkpoint: bool) -> bool:
        """Take a step, and keep its records that start before `end`. Return whether all do."""
        saved = self._run.save() if with_checkpoint else None
        records = self._run.step()
        wanted = [record for record in records if record.start < end]
        if wanted and with_checkpoint:
            self._checkpoints.append(_Checkpoint(self._count, wanted[0].start, saved))
        self._window.extend(wanted)
        self._count += len(wanted)
        return len(wanted) == len(records)

    def record(self, after_step: Callable[[], None]) -> None:
        """Make the first pass, to the end of the run."""
        checkpoints, spacing = self._checkpoints, self._size
        while not self._run.is_finished:
            is_due = not checkpoints or self._count >= checkpoints[-1].earlier + spacing
            self._step(math.inf, with_checkpoint=is_due)
            if len(checkpoints) > _CHECKPOINTS - _LEFT_FREE:
                del checkpoints[1::2]
                spacing *= 2
            after_step()

    def backwards(self, after_step: Callable[[], None]) -> Iterator[Sequence[R]]:
        """The windows from the last to the first. Each is emptied when the next is asked for."""
        while self._window:
            end, count = self._window[0].start, self._count - len(self._window)
            yield self._window
            self._window.clear()
            while self._checkpoints and self._checkpoints[-1].start >= end:
                self._checkpoints.pop()
            if self._checkpoints:
                self._repeat(end, count, after_step)

    def _repeat(self, end: float, count: int, after_step: Callable[[], None]) -> None:
        """Fill the window up to the time `end`, which `count` records precede."""
        self._run.go_back(self._checkpoints[-1].saved)
        self._count = self._checkpoints[-1].earlier
        while not self._run.is_finished:
            if not self._step(end, with_checkpoint=self._count >= self._next_checkpoint(count)):
                break
            after_step()

    def _next_checkpoint(self, count: int) -> float:
        last, free = self._checkpoints[-1].earlier, _CHECKPOINTS - len(self._checkpoints)
        windows = math.ceil((count - last) / self._size)
        if windows < 2 or not free:
            return math.inf
        return last + self._size * _windows_to_next(windows, free + 1)
