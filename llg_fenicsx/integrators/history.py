"""What a scheme remembers of earlier steps."""

import numpy as np

from ..numerics.arrays import kernel
from ..support.types import Floats


@kernel
def combine(a: float, x: Floats, b: float, y: Floats, out: Floats) -> None:
    """out = a x + b y, with no temporary arrays."""
    x, y, out = x.reshape(-1), y.reshape(-1), out.reshape(-1)
    for i in range(len(out)):
        out[i] = a * x[i] + b * y[i]


class History:
    """The last two values of a field, with their times, and the line through them."""

    def __init__(self, like: Floats) -> None:
        self.times: list[float] = []  # oldest first
        self.values = [np.zeros_like(like), np.zeros_like(like)]  # the newest is last

    def record(self, t: float, value: Floats) -> None:
        self.values.reverse()
        self.values[1][:] = value
        self.times = [*self.times[-1:], t]

    def reaches(self, t: float) -> bool:
        """Whether two values are known, far enough apart to extrapolate from them to t."""
        return len(self.times) == 2 and t - self.times[1] < 1e3 * (self.times[1] - self.times[0])

    def extrapolate(self, t: float, out: Floats) -> None:
        """Extrapolate linearly to t. Failing that, give the newest value, or zero if none."""
        ratio = (t - self.times[1]) / (self.times[1] - self.times[0]) if self.reaches(t) else 0.0
        combine(-ratio, self.values[0], 1 + ratio, self.values[1], out)
