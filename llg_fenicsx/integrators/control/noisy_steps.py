"""The fixed step for a run with thermal noise, and how it is divided where a drive needs that.

White noise has no derivative, so the error of a step cannot be estimated as usual. Instead the step
is the longest in which nothing turns a spin by more than a set angle, and in which the scheme's own
damping stays far below the material's. The manual's theory has the measurements behind the limits.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...model.cache import FieldCache
from ...model.coupling import LocalCoupling
from ...support.errors import ConvergenceError
from ...support.parallel import largest
from ...support.types import Floats
from ..stepper import Integrator, Stepper, fixed_step
from .drives import EXPLICIT_TURN, Drive, Drives, Survey, diffusion_rates, diffusion_weights
from .pulses import SPACING

# The most radians in one step by exchange, for the shortest wave of the mesh. With more, the short
# waves are too weak in the middle of a step, where they act on the others.
_STIFF_TURN = 1.5
_NOISY_TURN = EXPLICIT_TURN  # the same for the root mean square turn by the noise
# PC2's predictor takes a field F other than exchange from the past, and the corrector amplifies
# that error. So waves up to the frequency λ are too cold, by a share of about C F k (k λ)² / α. The
# factor C was measured on a film magnetised in its plane, where it was largest.
_COOLING_FACTOR, _MOST_COOLING = 0.04, 0.03
_LEAST_DAMPING = 1e-3  # a smaller α counts as this, so that α = 0 still has a step
# The most radians by what a drive adds later. The phase error of a rotation, angle² / 12, then
# stays below the tolerance of the default scheme without noise.
_DRIVEN_TURN = 0.04
_LONGEST_STEP = 2.0  # in units of 1/(γ Ms), for a cold magnet without any field
# One part of a step may miss this share of what the drive does within a short pulse.
_MISSED_SHARE, _SHORT_PULSE = 1e-3, 10 * SPACING
_MOST_HALVINGS = 16  # enough for a drive 65,000 times stronger than the step allows
_TICKS = 2**20  # to a step. Times are rounded to these, so that round-off decides nothing.
_MARGIN = 1 + 1e-5  # for a step that is exactly at its limit
_ROOM_TEMPERATURE = 300.0  # a temperature that varies in time is taken to reach this at least

# `NoiseGuard` looks closer if m has oscillated by this many radians for this many steps in a row.
_SUSPECT_OSCILLATION, _SUSPECT_STEPS = 0.3, 20
_RARE_DEVIATIONS = 10  # standard deviations of the noise, which chance never reaches
_RANDOM_OSCILLATION = 1.5  # radians; it means that successive states are unrelated
_LARGEST_ROUNDING = 2.5  # `_rounded_step` rounds down by at most this factor, as from 4.9 to 2
_RAISED_ALARM = 1.3  # after a false alarm, the next needs an oscillation this many times larger

# Uniform states in which the strongest field is sought: the axes, and some of low symmetry.
_PROBES = np.vstack([np.eye(3), [(1, 1, 1), (-1, 2, 0), (2, 0, -1), (0, -1, 2)]])


def _strongest_field(field: FieldCache, t: float) -> float:
    """In any of some uniform states, so that the answer does not depend on the present one.

    Sublattices are tried parallel and antiparallel. A steady J counts with exchange instead, since
    the predictor takes it implicitly.
    """
    magnet, strongest = field.magnet, 0.0
    m, h, by_J = magnet.zeros(), magnet.zeros(), magnet.zeros()
    couplings = [part for part in field.model.implicit.others if isinstance(part, LocalCoupling)]
    for direction, parallel in itertools.product(_PROBES, range(len(magnet.sublattices))):
        m[:] = direction / np.linalg.norm(direction)
        magnet.split(m)[parallel + 1 :] *= -1
        field.model.local_field(m, t, h)
        for part in couplings:
            part.field(m, t, by_J)
            h -= 0 if part.varies_in_time else by_J
        strongest = max(
            strongest, magnet.largest_length(h * field.model.constraints.gamma[:, None])
        )
    applied = field.steady_applied(t) * field.model.constraints.gamma[:, None]
    strongest += _field_of_canting(field, t, couplings)
    return strongest + magnet.largest_length(applied) + bool(field.model.long_range)


def _temperatures(field: FieldCache, t: float) -> Floats:
    noise = field.model.noise
    assert noise is not None
    return np.maximum(noise.T.at(t), _ROOM_TEMPERATURE if noise.T.varies_in_time else 0.0)


def _diffusion(field: FieldCache, t: float, weights: Floats | float = 1.0) -> float:
    """The largest mean square turn per time of a spin, times its weight."""
    alpha, T = field.magnet.damping.at(t), _temperatures(field, t)
    rates = weights * diffusion_rates(field.model, alpha, T)
    return largest(field.magnet.comm, rates.max(initial=0))


def _field_of_canting(field: FieldCache, t: float, couplings: list[LocalCoupling]) -> float:
    """Noise cants sublattices, so J has a field along m, which the predictor takes explicitly.

    By equipartition it is kB T over a spin's moment, and it cannot exceed the whole field of J.
    """
    if not couplings:
        return 0.0
    model = field.model
    # For α = 1, the rate of diffusion is γ kB T over the moment.
    thermal = diffusion_rates(model, np.ones(1), _temperatures(field, t)) * diffusion_weights(model)
    most = 2 * model.constraints.gamma * sum(part.nodal_stiffness() for part in couplings)
    return largest(field.magnet.comm, np.minimum(thermal, most).max(initial=0))


def _undamped_rate(field: FieldCache, t: float) -> float:
    """The steps per time that the fields need if α = 0."""
    by_exchange = field.model.implicit.stiffness / _STIFF_TURN
    return max(_strongest_field(field, t) / EXPLICIT_TURN, by_exchange)


def _least_damping(field: FieldCache, t: float) -> float:
    magnet, is_free = field.magnet, field.model.constraints.is_free
    alpha = np.where(is_free, magnet.damping.at(t), np.inf)
    least = -largest(magnet.comm, -alpha.min(initial=np.inf))
    return least if least < math.inf else 0.0


def _slowing(field: FieldCache, t: float) -> float:
    """Damping slows every motion by at least this factor, √(1 + α²)."""
    return math.hypot(1, _least_damping(field, t))


def _turning_rate(field: FieldCache, t: float) -> float:
    """The steps per time for which neither a field nor the noise turns a spin too far."""
    by_noise = _diffusion(field, t, diffusion_weights(field.model)) / _NOISY_TURN**2
    return max(_undamped_rate(field, t) / _slowing(field, t), by_noise, 1 / _LONGEST_STEP)


def _cooling_rate(field: FieldCache, t: float) -> float:
    """The steps per time for which the scheme leaves the spin waves their temperature."""
    stiffness = field.model.implicit.stiffness / _slowing(field, t)
    alpha = max(_least_damping(field, t), _LEAST_DAMPING)
    cooling = _COOLING_FACTOR * _strongest_field(field, t) * stiffness**2 / alpha
    return math.cbrt(cooling / _MOST_COOLING)


def _rounded_step(field: FieldCache, rate: float) -> float:
    """In seconds. It is 1, 2 or 5 times a power of ten, so that it divides the usual intervals."""
    longest = field.magnet.time_unit / rate * _MARGIN
    power = math.floor(math.log10(longest))
    return max(step for n in (1, 2, 5) if (step := float(f"{n}e{power}")) <= longest)


def stable_step(field: FieldCache, t: float) -> float:
    """The default step in seconds, for the parameters at the time t."""
    return _rounded_step(field, max(_turning_rate(field, t), _cooling_rate(field, t)))


class StepDivider:
    """Divides the steps of the default scheme with noise, whose step suits the time t.

    A step in which a function of time is stronger than at t, or changes abruptly, is halved again
    and again until each part follows it. The parts depend on those functions alone, and not on m.
    So one seed still gives one trajectory.
    """

    def __init__(self, field: FieldCache, t: float, integrator: Integrator) -> None:
        self.integrator, self.reference_time = integrator, t * field.magnet.time_unit  # seconds
        self._field, self._k = field, fixed_step(integrator) / field.magnet.time_unit
        self._drives = Drives(field.model, t, self._k)
        self._undamped_rate = _undamped_rate(field, t) if self._drives.damping else 0.0

    def parts(self, t: float, k: float) -> list[tuple[float, float]]:
        """The start and the length of each part of the step from t to t + k."""
        if not self._drives.all:
            return [(t, k)]
        rounded = round(t / self._k * _TICKS) / _TICKS * self._k
        parts = list(self._halved(rounded, k, dict.fromkeys(self._drives.all, 0.0), 0))
        return parts if len(parts) > 1 else [(t, k)]

    def _halved(
        self, t: float, k: float, allowed: dict[Drive, float], halvings: int
    ) -> Iterator[tuple[float, float]]:
        surveys = {drive: drive.survey(t, k) for drive in self._drives.all}
        scale = _MISSED_SHARE * min(k, _SHORT_PULSE)
        allowed = {
            drive: max(allowed[drive], scale * survey.change, drive.negligible)
            for drive, survey in surveys.items()
        }
        too_strong = self._is_too_strong(t, k, surveys)
        too_abrupt = any(survey.missed > allowed[drive] for drive, survey in surveys.items())
        if halvings < _MOST_HALVINGS and (too_strong or too_abrupt):
            for start in (t, t + k / 2):
                yield from self._halved(start, k / 2, allowed, halvings + 1)
        elif too_strong:
            raise ConvergenceError(
                f"A function of time grows so large that even 1/{2**halvings} of this step is too "
                "long for it. Check its unit, or give an integrator such as PC2(dt)."
            )
        else:
            yield t, k

    def _is_too_strong(self, t: float, k: float, surveys: dict[Drive, Survey]) -> bool:
        drives = self._drives
        growth = sum(max(surveys[drive].peak - drive.first_peak, 0) for drive in drives.terms)
        rate = growth / _DRIVEN_TURN
        if drives.noise:
            rate = max(rate, surveys[drives.noise].peak / _NOISY_TURN**2)
        if drives.damping:
            rate = max(rate, self._undamped_rate / _slowing(self._field, t + k / 2))
        return k * rate > _MARGIN


class NoiseGuard:
    """Ends a run in which m oscillates from step to step far more than the noise explains."""

    def __init__(self, stepper: Stepper, integrator: Integrator, t: float) -> None:
        self._stepper, self._unit, self._t = stepper, stepper.magnet.time_unit, t
        self._dt, self._alarm, self._count = fixed_step(integrator), _SUSPECT_OSCILLATION, 0

    def check(self, t: float, dt: float) -> None:
        """Call after each step, with the time that it reached and its length in seconds."""
        self._t, field, oscillation = t, self._stepper.field, self._stepper.oscillation
        self._count = self._count + 1 if oscillation > self._alarm else 0
        if self._count < _SUSPECT_STEPS:
            return
        by_noise = math.sqrt(_diffusion(field, t / self._unit) * self._dt / self._unit)
        is_unexplained = oscillation > min(_RARE_DEVIATIONS * by_noise, _RANDOM_OSCILLATION)
        stable = _rounded_step(field, _turning_rate(field, t / self._unit))
        if is_unexplained and self._dt > _LARGEST_ROUNDING * stable:
            raise ConvergenceError(
                f"The time step dt={self._dt:g} s is too long for this noise and these fields: at "
                f"t = {t:g} s, m oscillates from step to step by {oscillation:.2g} rad."
                + self.advice()
            )
        self._alarm, self._count = _RAISED_ALARM * oscillation, 0

    def advice(self) -> str:
        return f" dt={stable_step(self._stepper.field, self._t / self._unit):g} s works."
