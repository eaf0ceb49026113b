"""Telling from the costate whether a run is chaotic.

Going backwards, the costate's size says how much a change of m at that time alters the result. In
chaos it grows exponentially. It also does so while m lingers near a saddle or a maximum of the
energy, which is harmless: the state then hardly moves. So growth counts only as far as m moves,
by at most a factor of e for each radian.
"""

import math

from ....support.errors import ConvergenceError
from ....support.parallel import Comm, warn

# The default scheme has a relative error of 2e-4, so after this growth nothing of the result is
# left. Regular motion stays below it: its growth is about the number of radians of precession.
_CHAOTIC = 1e4
_MOST_CREDIT = 2.0  # radians of earlier motion that count for a burst of growth
_OVERFLOW = 1e25  # the preconditioner works in single precision, which ends at 1e38


class Growth:
    """Follows the size of the costate from its first value, which is 1.

    Attributes:
        largest: The largest size so far.
    """

    def __init__(self) -> None:
        self.largest, self._credit, self._counted = 1.0, 0.0, 0.0

    def note(self, size: float, turn: float) -> None:
        """After a backward step, during which m has turned by at most this many radians."""
        if not size < _OVERFLOW:
            raise ConvergenceError(
                f"The gradient of this run has grown by more than a factor of {_OVERFLOW:g}. The "
                "motion is chaotic, or it rests in an unstable state."
            )
        gain = math.log(max(size / self.largest, 1.0))
        counted = min(gain, self._credit + turn)
        self._credit = min(self._credit + turn - counted, _MOST_CREDIT)
        self._counted, self.largest = self._counted + counted, max(size, self.largest)

    def warn_of_chaos(self, comm: Comm) -> None:
        if self._counted > math.log(_CHAOTIC):
            warn(
                comm,
                "The gradient of this run grows as in chaos: a small change of m is amplified "
                f"{self.largest:.0e} times. So the gradient holds only for tiny "
                "changes of the variables, and depends on the steps. Take a shorter run, more "
                "damping or a weaker drive.",
            )
