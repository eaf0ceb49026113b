"""What a scheme remembers of earlier steps."""

import math

import numpy as np

from ..numerics.arrays import kernel
from ..support.types import Floats

# Extrapolating further than this many times the spacing would amplify the values' errors as much.
_FARTHEST = 1e3
_BLOCK = 1024  # numbers


@kernel
def combine(a: float, x: Floats, b: float, y: Floats, out: Floats) -> None:
    """out = a x + b y, with no temporary arrays."""
    x, y, out = x.reshape(-1), y.reshape(-1), out.reshape(-1)
    for i in range(len(out)):
        out[i] = a * x[i] + b * y[i]


@kernel
def _weighted_sum(weights: Floats, arrays: tuple[Floats, ...], out: Floats) -> None:
    """In blocks that stay in the cache, so that `out` is written to memory only once."""
    flat = out.reshape(-1)
    for start in range(0, len(flat), _BLOCK):
        sums = flat[start : start + _BLOCK]
        sums[:] = 0.0
        for index in range(len(arrays)):
            weight, values = weights[index], arrays[index].reshape(-1)[start : start + _BLOCK]
            for i in range(len(sums) if weight else 0):
                sums[i] += weight * values[i]


class History:
    """The last values of a field with their times, for ``Stepper.histories``.

    Args:
        like: An array of the field's shape.
        depth: How many values are kept.

    Attributes:
        times, values: The newest is last. Until `depth` are recorded, there are fewer times.

    Example:
        >>> past = llg.History(np.zeros((1, 3)))
        >>> past.record(0.0, np.array([[1.0, 0, 0]]))
        >>> past.record(1.0, np.array([[2.0, 0, 0]]))
        >>> past.extrapolate(1.5, out := np.empty((1, 3)))
        >>> print(out)
        [[2.5 0.  0. ]]
    """

    def __init__(self, like: Floats, depth: int = 2) -> None:
        self.times: list[float] = []  # oldest first
        self.values = [np.zeros_like(like) for _ in range(depth)]  # the newest is last

    def record(self, t: float, value: Floats) -> None:
        """Keep a copy of the value, and drop the oldest."""
        self.values.append(self.values.pop(0))
        self.values[-1][:] = value
        self.times = [*self.times[1 - len(self.values) :], t]

    def clear(self) -> None:
        self.times = []

    def reaches(self, t: float) -> bool:
        """Whether two values are known, far enough apart to extrapolate from them to t."""
        times = self.times
        return len(times) >= 2 and t - times[-1] < _FARTHEST * (times[-1] - times[-2])

    def _ratio(self, t: float) -> float:
        times = self.times
        return (t - times[-1]) / (times[-1] - times[-2]) if self.reaches(t) else 0.0

    def extrapolate(self, t: float, out: Floats) -> None:
        """Extrapolate linearly to t. Failing that, give the newest value, or zero if none."""
        ratio = self._ratio(t)
        combine(-ratio, self.values[-2], 1 + ratio, self.values[-1], out)

    def parabola_weights(self, t: float, bend: float) -> list[float]:
        """Of the newest three values in `parabola`."""
        times = self.times
        if (
            len(times) < 3
            or not self.reaches(t)
            or t - times[2] > _FARTHEST * (times[1] - times[0])
        ):
            return [0.0, -self._ratio(t), 1 + self._ratio(t)]
        a, b, c = times
        first = ((t - b) * (t - c) + 2 * bend) / ((a - b) * (a - c))
        second = ((t - a) * (t - c) + 2 * bend) / ((b - a) * (b - c))
        return [first, second, 1 - first - second]

    def _combine(self, weights: list[float], plus: Floats | None, out: Floats) -> None:
        """The weights belong to the newest values."""
        arrays = tuple(self.values) if plus is None else (*self.values, plus)
        unused = [0.0] * (len(self.values) - len(weights))
        _weighted_sum(np.array([*unused, *weights, 1.0]), arrays, out)

    def parabola(self, t: float, bend: float, out: Floats, plus: Floats | None = None) -> None:
        """The parabola through three values at t, plus `bend` times its second derivative.

        The array `plus` is added, if it is given.
        """
        self._combine(self.parabola_weights(t, bend), plus, out)

    def polynomial(self, t: float, out: Floats, plus: Floats | None = None) -> None:
        """The polynomial through all values at t, and `plus` as for `parabola`.

        The oldest values are left out for as long as it would amplify errors a thousandfold.
        """
        for first in range(len(self.times)):
            times = self.times[first:]
            weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
            if sum(map(abs, weights)) < _FARTHEST:
                return self._combine(weights, plus, out)
        return self._combine([], plus, out)
