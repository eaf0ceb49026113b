"""Noticing a pulse within a step, which sees each parameter only at its middle.

A parameter f that is a straight line in time does no harm. So the step is probed for second
differences f(t − s) − 2 f(t) + f(t + s) about its middle t, at equally spaced offsets s. Their sum,
times the spacing, estimates the angle by which the step fails to turn m.
"""

import functools
import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...model.cache import FieldCache
from ...support.parallel import Comm, total
from ...support.types import Floats
from .smooth_drives import Signals, unresolved_share

SPACING = 0.01  # in units of 1/(γ Ms); it finds a pulse of 0.1 ps in permalloy
MOST_PROBES = 1000  # in one step, which bounds the calls of a user's function
_LONGEST_STEP = 1e6  # some microseconds; it keeps the step of a magnet at rest finite


def _bends(
    comm: Comm, signals: Signals, middle: float, offsets: Floats
) -> list[tuple[float, float]]:
    """For each curved signal: the offset of its largest second difference, and their sum over that.

    Second differences ignore a steady ramp, and their sizes cannot cancel within a pulse.
    """
    centres = [2 * signal for signal in signals(middle)]
    sizes = np.zeros((len(centres), len(offsets)))
    for column, offset in enumerate(offsets.tolist()):
        before = [signal.copy() for signal in signals(middle - offset)]
        for row, after in enumerate(signals(middle + offset)):
            sizes[row, column] = abs(before[row] + after - centres[row]).max(initial=0)
    rows = total(comm, sizes, MPI.MAX)
    return [(offsets[row.argmax()], row.sum() / row.max()) for row in rows if row.any()]


class MissedTurn(NamedTuple):
    """The angle that a step misses, and the part of it that is due to each drive."""

    angle: float
    parts: list[float]


class Pulses:
    """Probes the users' functions of time, for pulses of the given length in seconds or longer."""

    def __init__(self, field: FieldCache, shortest: float | None) -> None:
        self._field = field
        self._spacing = SPACING if shortest is None else shortest / (2 * field.magnet.time_unit)
        varies = field.model.varies_in_time
        self.longest_step = MOST_PROBES * self._spacing if varies else _LONGEST_STEP
        # The signals of each term that varies in time, and then those of α if it does.
        self._drives: list[Signals] = [
            functools.partial(part.signals, field.m) for part in field.model.driven
        ]
        if field.magnet.damping.varies_in_time:
            self._drives.append(field.magnet.damping.signals)

    def _pieces(self, k: float) -> int:
        """Into how many equal pieces the probes divide a step."""
        return 2 * math.ceil(k / (2 * self._spacing))

    def unresolved_share(self, drive: int, t: float, k: float) -> float:
        """See `smooth_drives.py`. The drives are numbered as in `MissedTurn.parts`."""
        return unresolved_share(self._field.magnet.comm, self._drives[drive], t, k, self._pieces(k))

    def missed_turn(self, rate: Floats, t: float, k: float) -> MissedTurn:
        """Estimate the turn of m that is lost in the step from t to t + k, at about this rate.

        Probing is cheap for a function of time alone. A term's field is evaluated only where its
        parameters bend most.
        """
        field, magnet = self._field, self._field.magnet
        if not field.model.varies_in_time:
            return MissedTurn(0.0, [])
        middle, pieces = t + k / 2, self._pieces(k)
        offsets = k * np.arange(1, pieces // 2 + 1) / pieces
        missed, parts = 0.0, [0.0] * len(self._drives)
        for number, part in enumerate(field.model.driven):
            for offset, count in _bends(magnet.comm, self._drives[number], middle, offsets):
                bend, values = magnet.zeros(), magnet.zeros()
                for weight, time in ((1, middle - offset), (-2, middle), (1, middle + offset)):
                    part.field(field.m, time, values)
                    bend += weight * values
                missed += (rates := count * magnet.largest_length(bend))
                parts[number] += k / pieces * rates
        if (damping := magnet.damping).varies_in_time:
            for offset, count in _bends(magnet.comm, damping.signals, middle, offsets):
                ends = damping.at(middle - offset) + damping.at(middle + offset)
                bend = ends - 2 * damping.at(middle)
                missed += (rates := count * magnet.largest_length(bend[:, None] * rate))
                parts[-1] += k / pieces * rates
        return MissedTurn(k / pieces * missed, parts)
