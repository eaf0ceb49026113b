"""Noticing a pulse within a step, which sees each parameter only at its middle."""

import functools
import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..support.parallel import Comm, total
from ..support.types import Floats
from ..terms.field import EffectiveField


def _bends(
    comm: Comm, signals: Callable[[float], list[Floats]], middle: float, offsets: Floats
) -> list[tuple[float, float]]:
    """For each signal that bends: the offset where it bends most, and how many such it adds up to.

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


def missed_turn(field: EffectiveField, rate: Floats, t: float, k: float, spacing: float) -> float:
    """Estimate the turn of m that is lost in the step from t to t + k, where ∂m/∂t is about `rate`.

    The users' functions are probed at the given spacing. That is cheap for a function of time
    alone. A term's field is evaluated only where its parameters bend most.
    """
    if not field.varies_in_time:
        return 0.0
    magnet, middle, pieces = field.magnet, t + k / 2, 2 * math.ceil(k / (2 * spacing))
    offsets = k * np.arange(1, pieces // 2 + 1) / pieces
    missed = 0.0
    for part in field.driven:
        signals = functools.partial(part.signals, field.m)
        for offset, count in _bends(magnet.comm, signals, middle, offsets):
            bend, values = magnet.zeros(), magnet.zeros()
            for weight, time in ((1, middle - offset), (-2, middle), (1, middle + offset)):
                part.field(field.m, time, values)
                bend += weight * values
            missed += count * magnet.largest_length(bend)
    if (damping := magnet.damping).varies_in_time:
        for offset, count in _bends(magnet.comm, damping.signals, middle, offsets):
            bend = (
                damping.at(middle - offset) - 2 * damping.at(middle) + damping.at(middle + offset)
            )
            missed += count * magnet.largest_length(bend[:, None] * rate)
    return k / pieces * missed
