"""The fixed step for a run with thermal noise."""

import math

import numpy as np

from ..support.errors import ConvergenceError
from ..support.parallel import largest
from ..terms.field import EffectiveField
from .pc2 import PC2
from .stepper import Integrator, Stepper, fixed_step

# The most radians in one step: by the explicit fields, by exchange, and by the noise itself.
_EXPLICIT_TURN, _STIFF_TURN, _NOISY_TURN = 0.1, 1.5, 0.1
_ROOM = 300.0  # kelvins, which a temperature that varies in time is taken to reach at least
_PROBES = np.vstack([np.eye(3), [(1, 1, 1), (-1, 2, 0), (2, 0, -1), (0, -1, 2)]])


def for_noise(dt: float) -> PC2:
    return PC2(dt, reuse_field=True, rtol=1e-6)


def _strongest_field(field: EffectiveField, t: float) -> float:
    """In any of some uniform states, so that the answer does not depend on the present one."""
    magnet, strongest = field.magnet, 0.0
    m, h = magnet.zeros(), magnet.zeros()
    for direction in _PROBES:
        m[:] = direction / np.linalg.norm(direction)
        field.without_costly(m, t, h)
        strongest = max(strongest, magnet.largest_length(h * field.gamma[:, None]))
    applied = field.steady_applied(t) * field.gamma[:, None]
    return strongest + magnet.largest_length(applied) + bool(field.costly)


def _diffusion(field: EffectiveField, t: float) -> float:
    """The mean square turn per time of the lightest spin."""
    noise, alpha = field.noise[0], field.magnet.damping.at(t)
    T = np.maximum(noise.T.at(t), _ROOM if noise.T.varies_in_time else 0.0)
    rates = 2 * field.gamma**2 * noise.per_kelvin * alpha * T / (1 + alpha**2)
    return largest(field.magnet.comm, rates.max(initial=0))


def sound_step(field: EffectiveField, t: float) -> float:
    """In seconds, for the parameters at the time t. It is 1, 2 or 5 times a power of ten."""
    magnet = field.magnet
    alpha = -largest(magnet.comm, -magnet.damping.at(t).min(initial=np.inf))
    turning = (
        _strongest_field(field, t) / _EXPLICIT_TURN,
        (field.stiffness + 2 * field.local_stiffness[1]) / _STIFF_TURN,
    )
    rate = max(max(turning) / math.hypot(1, alpha), _diffusion(field, t) / _NOISY_TURN**2, 0.5)
    longest = magnet.time_unit / rate * (1 + 1e-6)
    power = math.floor(math.log10(longest))
    return max(step for n in (1, 2, 5) if (step := float(f"{n}e{power}")) <= longest)


class NoiseGuard:
    """Ends a run whose m jolts far more than the noise makes it, if its step is to blame."""

    def __init__(self, stepper: Stepper, integrator: Integrator, t: float) -> None:
        self._stepper, self._unit, self._t = stepper, stepper.magnet.time_unit, t
        self._dt, self._alarm, self._count = fixed_step(integrator), 0.3, 0

    def check(self, t: float, dt: float) -> None:
        self._t, field, jolt = t, self._stepper.field, self._stepper.jolt
        self._count = self._count + 1 if jolt > self._alarm else 0
        if self._count < 20:
            return
        usual = 10 * math.sqrt(_diffusion(field, t / self._unit) * self._dt / self._unit)
        if jolt > min(usual, 1.5) and self._dt > 2.5 * sound_step(field, t / self._unit):
            raise ConvergenceError(
                f"The time step dt={self._dt:g} s is too long for this noise and these fields: at "
                f"t = {t:g} s, m jolts to and fro by {jolt:.2g} rad.{self.advice()}"
            )
        self._alarm, self._count = 1.3 * jolt, 0

    def advice(self) -> str:
        return f" dt={sound_step(self._stepper.field, self._t / self._unit):g} s works."
