"""The default scheme's implicit steps for sublattices, whose THz modes must not hold the steps.

As in `implicit_steps.py`, a step of length k finds the rate v = F(m*), where F is the right side of
the equation. The state m* = m(t + k/2) + (3/16) k² m″ depends on v through τ v, with τ ≈ k / 2.

A step that is long for a mode puts that mode at rest in m*, and not in m. So m is off by about
k² m″, which is harmless since it does not add up. But when k changes, so does this offset, and that
sets the mode ringing. The error estimate takes the ringing for an error, the controller changes k
again, and the steps stay short and erratic. In an antiferromagnet this concerns nearly all modes,
since J raises their frequencies. There are three remedies here.

- A term that varies in time gets the same offset as m* has: (3/16) k² times its second derivative
  is added to its field. A response that follows a slow drive statically then has no offset in m.
- The deviation d of v from its extrapolation is measured as (I − τ F′)⁻¹ d. That leaves a mode
  which the step resolves as it is, and divides one of a high angular frequency ω by ω τ.
- The steps change smoothly.
"""

import numpy as np

from ..support.parallel import sums_and_maxima
from .control.rate_error import RateSizes
from .history import combine
from .implicit_steps import ImplicitSteps

# For walls at 10 to 300 m/s, the steps stayed erratic with a gain of 0.25, and not with 0.12.
_GAIN = 0.1
# A step over the mean of it and the one before. It is 4/3 while the steps double after a start.
_STARTING = 1.3
_INSET = 1e-5  # of a step. A jump of a drive on the border between two steps then lies in neither.


class SublatticeSteps(ImplicitSteps):
    # On a film these steps are dear, and pay only if they are far longer than an explicit one.
    fewest_steps = 0.01

    def products(self, k: float) -> float:
        """The estimate of the error adds a third solve to the usual two."""
        return 1.5 * super().products(k)

    def _start(self, t: float, k: float) -> float:
        tau = super()._start(t, k)
        self._add_offset_of_drives(t, k)
        return tau

    def _add_offset_of_drives(self, t: float, k: float) -> None:
        """The offset is (1/8 + c/2) k² h″, and the second difference over the step is k² h″ / 4.

        m moves along with the extrapolated rate, since a J that varies multiplies a varying m.
        """
        parts, state, field = self.model.driven, self._stage, self._h
        weight = 1 / 2 + 2 * self._c
        for share, factor in ((_INSET, 1), (0.5, -2), (1 - _INSET, 1)) if parts else ():
            combine(1.0, self.m, share * k, self._guess, state)
            for part in parts:
                part.field(state, t + share * k, field)
                combine(1.0, self._lower, factor * weight, field, self._lower)

    def error(self, t: float, k: float) -> float:
        self.gain = 1.0 if k > _STARTING * (t + k / 2 - self.histories["rate"].times[-1]) else _GAIN
        # With `Interlayer`, the preconditioner is too far from (I − τ F′)⁻¹, and would hide errors.
        if not self.model.implicit.interlayers:
            self._measure_filtered()
        return super().error(t, k)

    def _measure_filtered(self) -> None:
        """Replace d by (I − τ F′)⁻¹ d in the measured sizes."""
        meter, own, filtered = self._meter, np.zeros(self._meter.count), self._previous
        self._preconditioner.solve(self.v - self._guess, filtered)
        meter.measure(self.v, None, self.v - filtered, own)
        sizes = RateSizes(*meter.combined(sums_and_maxima(self.magnet.comm, own, meter.sums)))
        self._measured = self._measured.with_mean_deviations_of(sizes)
