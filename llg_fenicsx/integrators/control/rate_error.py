"""The default scheme's measure of an error d in the rate v of m.

It is the largest of three ratios. The error in the rate of ⟨m⟩ is held to `tol` times that rate,
and the root mean square of d to ten times `tol` that of v. At any one vertex, the error of m in a
step is held to ten times `tol`.

With sublattices, the rates of their means ⟨m_s⟩ cancel in that of ⟨m⟩. So their lengths are added
instead, and so are those of their errors. That holds both the Néel vector and the net moment.
"""

import math
from typing import NamedTuple

import numpy as np

from ...magnet.magnet import Magnet
from ...model.advection import Advection
from ...numerics.arrays import kernel
from ...numerics.vec3 import add, dot, load, mix, sub
from ...support.types import Floats

# The details of m carry short waves, which the mesh itself gets wrong by far more than it does ⟨m⟩.
# So they are held this many times more loosely.
DETAIL = 10
SOLVER_SHARE = 0.1  # of an allowed error, which an iteration or the stray field's solve may add


class RateSizes(NamedTuple):
    """Of the rate v and of its deviation d from another estimate. One MPI reduction finds all."""

    vx: float = 0.0  # these six are sums, weighted by the moments
    vy: float = 0.0
    vz: float = 0.0
    dx: float = 0.0
    dy: float = 0.0
    dz: float = 0.0
    plain_square_v: float = 0.0  # the sum of v² without weights
    square_v: float = 0.0  # weighted sums of squares
    square_d: float = 0.0
    largest_square_v: float = 0.0
    largest_square_d: float = 0.0

    def in_laboratory(self, frame: Advection | None) -> "RateSizes":
        """With the motion that a moving frame hides, to which the tolerance is relative too."""
        if frame is None:
            return self
        x, y, z, plain, square = frame.hidden_rate
        means = self.vx + x, self.vy + y, self.vz + z, *self[3:6]
        return RateSizes(*means, self.plain_square_v + plain, self.square_v + square, *self[8:])

    def with_mean_deviations_of(self, other: "RateSizes") -> "RateSizes":
        """The largest deviation at a vertex, and all sizes of v, stay as they are."""
        return self._replace(dx=other.dx, dy=other.dy, dz=other.dz, square_d=other.square_d)

    def _root_mean_squares(self, moment: float) -> tuple[float, float]:
        rms_v, rms_d = math.sqrt(self.square_v / moment), math.sqrt(self.square_d / moment)
        return max(rms_v, rms_d), rms_d  # where a drive ends, the rate before it counts

    def error_of_mean(self, moment: float, tol: float, noise: float) -> float:
        """`moment` is the whole magnet's, and `noise` an error that no step could avoid."""
        mean_v, mean_d = math.hypot(*self[:3]) / moment, math.hypot(*self[3:6]) / moment
        return mean_d / (tol * max(mean_v, self._root_mean_squares(moment)[0] / 2) + noise)

    def errors(self, moment: float, tol: float, noise: float) -> float:
        """The larger of `error_of_mean` and the error in the root mean square."""
        rms_v, rms_d = self._root_mean_squares(moment)
        return max(self.error_of_mean(moment, tol, noise), rms_d / (DETAIL * tol * rms_v + noise))

    def error_at_a_vertex(self, k: float, tol: float) -> float:
        return k * math.sqrt(self.largest_square_d) / (DETAIL * tol)


COUNT = len(RateSizes._fields)
_MEANS = RateSizes._fields.index("plain_square_v")  # the entries before it are means
_SUMS = RateSizes._fields.index("largest_square_v")  # the entries from here on are maxima


@kernel
def _measure(moments: Floats, v: Floats, update: Floats | None, other: Floats, out: Floats) -> None:
    """This rank's share of `RateSizes`, for the rate v + update and its deviation from `other`."""
    mean_v = mean_d = 0.0, 0.0, 0.0
    plain = square_v = square_d = most_v = most_d = 0.0
    for i in range(len(v)):
        rate = load(v, i) if update is None else add(load(v, i), load(update, i))
        deviation = sub(rate, load(other, i))
        mean_v, mean_d = mix(1.0, mean_v, moments[i], rate), mix(1.0, mean_d, moments[i], deviation)
        vv, dd = dot(rate, rate), dot(deviation, deviation)
        plain, square_v, square_d = (
            plain + vv,
            square_v + moments[i] * vv,
            square_d + moments[i] * dd,
        )
        most_v, most_d = vv if vv > most_v else most_v, dd if dd > most_d else most_d
    out[:COUNT] = (*mean_v, *mean_d, plain, square_v, square_d, most_v, most_d)


class RateMeter:
    """Finds `RateSizes`: reduce the numbers of `measure` over the ranks, and call `combined`.

    Attributes:
        count, sums: How many numbers there are, and how many of them are sums and not maxima.
    """

    def __init__(self, magnet: Magnet) -> None:
        self._magnet, self._each = magnet, np.zeros((len(magnet.sublattices), COUNT))
        self._extra = _MEANS * (len(self._each) - 1)  # for the means of further sublattices
        self.count, self.sums = self._extra + COUNT, self._extra + _SUMS

    def measure(self, v: Floats, update: Floats | None, other: Floats, out: Floats) -> None:
        """This rank's share, for the rate v + update and its deviation from `other`."""
        moments, each = self._magnet.moments, self._each
        if not self._extra:
            return _measure(moments, v, update, other, out)
        owned = len(v) // len(each)
        for number, own in enumerate(each):
            rows = slice(number * owned, (number + 1) * owned)
            change = None if update is None else update[rows]
            _measure(moments[rows], v[rows], change, other[rows], own)
        columns = each.T.tolist()
        squares = *map(sum, columns[_MEANS:_SUMS]), *map(max, columns[_SUMS:])
        out[: self.count] = *each[:, :_MEANS].ravel().tolist(), *squares
        return None

    def combined(self, reduced: list[float]) -> list[float]:
        """The fields of `RateSizes`, followed by whatever followed the meter's numbers.

        Only the lengths of the mean v and the mean d are ever used. So for sublattices, each is
        given as a vector along x, whose length is the sum of those of the sublattices' means.
        """
        if not self._extra:
            return reduced
        end = self._extra + _MEANS
        lengths = [math.hypot(*reduced[start : start + 3]) for start in range(0, end, 3)]
        return [sum(lengths[::2]), 0.0, 0.0, sum(lengths[1::2]), 0.0, 0.0, *reduced[end:]]
