"""The controller that chooses the steps of every adaptive scheme.

A scheme attempts a step of length k, and reports E, its estimated error over the allowed one. If E
grows as k^p, the step k E^(−1/p) would just meet the tolerance. The next step is a little shorter
than that, and an attempt with E > 1, or above another limit of the scheme's, is tried again.

Times are in units of 1/(γ Ms), which is 5.7 ps for permalloy.
"""

import math
from typing import Protocol

from ...model.cache import FieldCache
from ...support.errors import ConvergenceError, InputError
from ...support.types import Floats
from ..errors import StepTooLong
from .fading import Fading
from .pulses import Pulses

FIRST_STEP = 1e-3  # turns m by a milliradian in a field of Ms; ten doublings reach any usual step
ROUND_OFF = 1e-14  # of a unit vector, or of a time, after some tens of operations
_SHORTEST_STEP = 1e-11  # at which the change of m has only three digits above round-off
# If the scheme's solver fails even for a step this short, the step is not the cause.
_TRIVIAL_STEP = FIRST_STEP**2
# The usual safeguards: aim below the tolerance, and change the step by no more than these factors.
# The schemes extrapolate from earlier steps, which needs those to be of similar length.
_SAFETY, _SMALLEST_FACTOR, LARGEST_FACTOR = 0.9, 0.2, 2.0


class Scheme(Protocol):
    """What the controller needs of a scheme. `AdaptiveStepper` describes each member."""

    v: Floats
    tol: float
    error_order: float
    tolerated_error: float
    longest_step: float
    largest_growth: float
    gain: float

    def attempt(self, t: float, k: float) -> None: ...

    def checked_error(self, t: float, k: float) -> float: ...

    def attempted_speed(self, k: float) -> float: ...

    def allowed_missed_turn(self, k: float, missed: float) -> float: ...


class StepSizeController:
    """Judges attempts. It also shortens any step that would miss a pulse of a parameter."""

    def __init__(self, field: FieldCache, shortest_pulse: float | None) -> None:
        self._pulses, self._is_driven = Pulses(field, shortest_pulse), field.model.varies_in_time
        self.fading, self._has_sublattices = Fading(), len(field.magnet.sublattices) > 1

    def _error_of_drives(self, tol: float, t: float, k: float, errors: list[float]) -> float:
        """The sum of the `errors` of the drives' missed turns, but less for a smooth drive."""
        return sum(
            min(error, self._pulses.unresolved_share(drive, t, k) / tol)
            for drive, error in enumerate(errors)
            if error
        )

    def attempt(self, scheme: Scheme, t: float, k: float, planned: float) -> tuple[bool, float]:
        """Attempt the step from t to t + k. Return whether it is good, and the next length.

        `planned` is the length that was proposed for this step, before any output cut it short.
        """
        missed, parts = self._pulses.missed_turn(scheme.v, t, k)
        try:
            scheme.attempt(t, k)
            error = scheme.checked_error(t, k)
            error_of_drive = missed / scheme.allowed_missed_turn(k, missed) if missed else 0.0
            if self._has_sublattices and error_of_drive > error:
                errors = [error_of_drive * part / missed for part in parts]
                error = max(error, self._error_of_drives(scheme.tol, t, k, errors))
            else:
                error = max(error, error_of_drive)
            if not error < math.inf:
                raise StepTooLong("The new state, or the estimate of its error, is not finite.")
            if self._is_driven:
                speed = scheme.attempted_speed(k)
                error = self.fading.excused(error, scheme.error_order, k, speed)
                if error <= scheme.tolerated_error:
                    self.fading = self.fading.after_step(k, speed, error_of_drive)
        except ConvergenceError:
            if k < _TRIVIAL_STEP:
                raise
            error = math.inf
        aim = min(scheme.tolerated_error, 1.0)
        factor = _SAFETY * (aim / max(error, ROUND_OFF)) ** (1 / scheme.error_order)
        is_good = error <= scheme.tolerated_error
        # A step that was cut short says nothing against the longer one that was planned.
        least = planned if min(factor, scheme.largest_growth) >= LARGEST_FACTOR else 0.0
        factor = factor**scheme.gain if is_good else factor
        proposal = max(k * min(max(factor, _SMALLEST_FACTOR), scheme.largest_growth), least)
        proposal = min(proposal, scheme.longest_step, self._pulses.longest_step)
        if scheme.longest_step < _TRIVIAL_STEP:
            raise InputError(
                f"longest_step is {scheme.longest_step:g}, but its unit is magnet.time_unit."
            )
        if not is_good and proposal < max(_SHORTEST_STEP, ROUND_OFF * abs(t)):
            raise ConvergenceError(
                f"The scheme cannot meet tol={scheme.tol:g} with any step. Raise tol, and check "
                "the applied field and the mesh."
            )
        return is_good, proposal
