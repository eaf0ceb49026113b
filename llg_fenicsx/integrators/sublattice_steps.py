"""The default scheme's implicit steps for sublattices, whose THz modes must not hold the steps.

A step that is long for a mode puts that mode at rest in m*, and not in m. So m is off by about
k² m″, which is harmless since it does not add up. But when k changes, so does this offset, and the
next few rates v contain the change. The error estimate takes that for an error, the controller
changes k again, and the steps stay short and erratic. In an antiferromagnet this concerns nearly
all modes, since J raises their frequencies. There are two remedies here.

The deviation d of v from its extrapolation is measured as (I − τ F′)⁻¹ d, where F′ is the
derivative of the equation's right side. That leaves a mode which the step resolves as it is, and
divides one of a high frequency ω by ω τ. And the steps change smoothly.
"""

import numpy as np

from ..support.parallel import sums_and_maxima
from .control.rate_error import RateSizes
from .implicit_steps import ImplicitSteps

# For walls at 10 to 300 m/s, the steps stayed erratic with a gain of 0.25, and not with 0.12.
_GAIN = 0.1
# A step over the mean of it and the one before. It is 4/3 while the steps double after a start.
_STARTING = 1.3


class SublatticeSteps(ImplicitSteps):
    # On a film these steps are dear, and pay only if they are far longer than an explicit one.
    fewest_steps = 0.01

    def products(self, k: float) -> float:
        """The estimate of the error adds a third solve to the usual two."""
        return 1.5 * super().products(k)

    def error(self, t: float, k: float) -> float:
        self.gain = 1.0 if k > _STARTING * (t + k / 2 - self.histories["rate"].times[-1]) else _GAIN
        if self._preconditioner.understatement(k) == 1:  # or else it would hide a true error
            self._measure_filtered()
        return super().error(t, k)

    def _measure_filtered(self) -> None:
        """The error at a vertex is that of m in one step, and so stays as it is."""
        meter, own, filtered = self._meter, np.zeros(self._meter.count), self._previous
        self._preconditioner.solve(self.v - self._guess, filtered)
        meter.measure(self.v, None, self.v - filtered, own)
        sizes = RateSizes(*meter.combined(sums_and_maxima(self.magnet.comm, own, meter.sums)))
        self._measured = self._measured._replace(dx=sizes.dx, square_d=sizes.square_d)
