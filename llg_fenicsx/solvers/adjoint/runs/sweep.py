"""What the backward sweeps over the steps of all schemes share.

A sweep applies the chain rule to each step, from the last to the first. So it gives the derivative
of the result that was computed, and not of the exact solution. That matters: a scheme has a small
error in each frequency, and a sweep with another error would fall out of phase with the run. For a
result that does not depend on the phase, such as a wave's energy, a relative error ε of the
frequency ω would then become an error of ε (ω t)² in the gradient.

A name ``by_x`` is the derivative of the result by x. For a state or a rate, it is per moment. The
costate y is by_m. With the spin s = moment / γ and d = α s, the factors a and b of `rate.py` are
moment · s / (s² + d²) and moment · d / (s² + d²). The variables enter through s, d and the forces.
"""

import abc
import math
from collections.abc import Callable, Sequence

import numpy as np

from ....model.model import Model
from ....model.sensitivity.sensitivity import Sensitivity
from ....numerics.arrays import kernel
from ....support.types import Floats
from .growth import Growth
from .rate import TransposedRate
from .tape import Record


@kernel
def to_spins_and_damping(alpha: Floats, gamma: Floats, by_ab: Floats) -> None:
    """Turn the two rows by_a and by_b, which are per moment, into by_s and by_d."""
    for i in range(len(alpha)):
        a = gamma[i] / (1 + alpha[i] ** 2)
        even, odd = a * a * (1 - alpha[i] ** 2), 2 * alpha[i] * a * a
        by_a, by_b = by_ab[0, i], by_ab[1, i]
        by_ab[0, i], by_ab[1, i] = -even * by_a - odd * by_b, even * by_b - odd * by_a


class Sweep[R: Record](abc.ABC):
    """Carries the costate y back from the time t, and adds to `sensitivity` on the way.

    Args:
        y: It has the size 1.
        rtol: Of the solves.
    """

    def __init__(
        self, model: Model, sensitivity: Sensitivity, y: Floats, t: float, rtol: float
    ) -> None:
        self._model, self._magnet, self._sensitivity = model, model.magnet, sensitivity
        self.y, self.t, self._rtol, self.growth = y, t, rtol, Growth()
        self._rate = TransposedRate(model)
        # By each extrapolated force, under the time of the state that it belongs to.
        self._by_past: dict[float, Floats] = {}

    @abc.abstractmethod
    def _reverse_step(self, step: R) -> float:
        """Take y to the start of the step. Return the largest angle by which m turned in it."""

    def reverse(self, steps: Sequence[R], after_step: Callable[[], None]) -> None:
        """Go back to the start of these steps."""
        for step in reversed(steps):
            turn, self.t = self._reverse_step(step), step.start
            self.growth.note(self._size(self.y), turn)
            after_step()

    def _size(self, y: Floats) -> float:
        return math.sqrt(self._magnet.inner(y, y))

    def _pass_to_past(self, weights: dict[float, float], by_force: Floats) -> None:
        """For a force that was extrapolated from earlier times with these weights."""
        for time, weight in weights.items():
            if time in self._by_past:
                self._by_past[time] += weight * by_force
            else:
                self._by_past[time] = weight * by_force

    def _through_stray(self, m: Floats, by_force: Floats, field: Floats | None = None) -> Floats:
        """by_m through the stray field of m, which is `field` if that is known."""
        if not self._model.long_range:
            return np.zeros_like(m)
        solution = self._sensitivity.stray_solution(by_force, self._rtol)
        self._sensitivity.add_stray_force(m, by_force, stray_of_m=field, stray_of_v=solution)
        return solution.field
