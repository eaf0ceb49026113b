"""Letting the steps follow a slow drive, to which sublattices respond almost statically.

`pulses.py` takes any curvature of a drive f(t) for a missed turn of m, and the controller compares
that with the speed of m. But J holds the sublattices, so a field B moves them only by B / (2 B_E),
where B_E is the field of J. That test alone would shorten the steps as 1 / √J.

For a smooth drive the missed turns do not add up, and the scheme's own estimate sees what is left.
So a step k may also be as long as resolves the drive itself. The measure is how far f deviates from
the parabola through the step's middle and ends. For a sine of the angular frequency Ω, that is
(Ω k)² / 64 of its change in half a step. The default scheme gets a motion of that frequency wrong
by (7/48) (Ω k)², which is held to `tol`. A jump, a short pulse or a weak fast wave fails this test.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ...support.parallel import Comm, total
from ...support.types import Floats

type Signals = Callable[[float], list[Floats]]

_ERROR_PER_DEVIATION = 64 * 7 / 48
_FEWEST_PIECES = 4  # of a step, since any three values lie on a parabola
_ROUND_OFF = 1e-15  # of a signal


def _size(values: Floats) -> float:
    return float(abs(values).max(initial=0))


def unresolved_share(comm: Comm, signals: Signals, t: float, k: float, pieces: int) -> float:
    """The relative error with which the step from t to t + k follows the worst of the signals.

    They are probed at the ends of this many equal pieces of the step.
    """
    middle, parabolas = t + k / 2, []
    three = ([each.copy() for each in signals(time)] for time in (t, middle, t + k))
    for first, centre, last in zip(*three, strict=True):
        parabolas.append((centre, (last - first) / 2, (last + first) / 2 - centre))
    sizes = np.array([[*map(_size, each), 0.0] for each in parabolas]).reshape(-1, 4)
    for x in np.linspace(-1, 1, max(pieces, _FEWEST_PIECES) + 1)[1:-1].tolist():
        for row, signal in enumerate(signals(middle + x * k / 2) if x else []):
            centre, slope, curve = parabolas[row]
            sizes[row, 3] = max(sizes[row, 3], _size(signal - centre - x * (slope + x * curve)))
    centres, slopes, curves, deviations = total(comm, sizes, MPI.MAX).T
    is_seen = deviations > _ROUND_OFF * centres
    shares = deviations[is_seen] / (slopes + curves + deviations)[is_seen]
    return _ERROR_PER_DEVIATION * float(shares.max(initial=0))
