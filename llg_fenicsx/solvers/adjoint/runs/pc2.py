"""The backward sweep over the steps of PC2, also with noise for a fixed seed.

With the rate R and its factors a and b of `rate.py`, a step goes from m to n by

    v = R(m, h̃),           m̃ = m + k v / 2,                 the predictor, and
    n − m = ω × (n + m),   ω = k (a h + b m̃ × h) / 2,       the corrector.

h is the field of m̃. So is h̃, but its part π is extrapolated from two earlier values. The force of
the noise is √(d T / k) times numbers that depend on the seed alone.

Three small things are left out. An implicit term that is not linear is differentiated at m̃, while
the predictor takes its derivative at m. A predictor that iterates for π counts with one round.
And the local terms in the extrapolated π are differentiated by the variables at m̃.
"""

import functools
from typing import NamedTuple

import numpy as np

from ....integrators.pc2 import PC2, PC2Stepper
from ....model.cache import FieldCache
from ....model.constraints import along
from ....numerics.arrays import kernel
from ....numerics.vec3 import add, cross, dot, load, mix, scale, store, sub
from ....support.types import Floats
from .forward import Recorder
from .rate import by_direction
from .sweep import Sweep, to_spins_and_damping


class PC2Step(NamedTuple):
    """One step of the forward run.

    Attributes:
        arrays: m, m̃, h, h̃, and any noise in them.
        weights: Of π at each earlier time, in h̃. It is empty if the predictor took π at m̃.
    """

    start: float
    k: float
    arrays: Floats
    weights: dict[float, float]


class PC2Recorder(Recorder, PC2Stepper):
    def __init__(self, field: FieldCache, settings: PC2) -> None:
        super().__init__(field, settings.rtol, settings.backend)
        self.imex, self.reuse_field = settings.imex, settings.reuse_field
        self._noise = [field.latest_fields[field.model.noise]] if field.model.noise else []
        self.numbers_per_unknown = 3 * (4 + len(self._noise))

    def accept(self, t: float, k: float) -> None:
        past, middle, weights = self.histories["lower_order"], t + k / 2, {}
        arrays = np.array([self.m, self._stage, self._h, self._h, *self._noise])
        if past.reaches(middle):
            older, newer = past.times
            ratio = (middle - newer) / (newer - older)
            weights = {older: -ratio, newer: 1 + ratio}
            arrays[3] += (1 + ratio) * past.values[1] - ratio * past.values[0] - self._pi
        self.records.append(PC2Step(t, k, arrays, weights))
        super().accept(t, k)


@kernel
def _through_corrector(
    arrays: Floats, a: Floats, b: Floats, k: float, y: Floats, out: Floats, by_ab: Floats
) -> None:
    """From y = by_n, write by_m into y, by_m̃ and by_h into `out`, and by_a and by_b."""
    for i in range(len(y)):
        m, half, h, by_n = load(arrays[0], i), load(arrays[1], i), load(arrays[2], i), load(y, i)
        omega = mix(k * a[i] / 2, h, k * b[i] / 2, cross(half, h))
        size = 1 / (1 + dot(omega, omega))
        both = scale(2 * size, mix(1.0, add(m, cross(omega, m)), dot(omega, m), omega))  # n + m
        q = scale(size, mix(1.0, sub(by_n, cross(omega, by_n)), dot(omega, by_n), omega))
        by_omega = scale(k / 2, cross(both, q))
        store(y, i, sub(q, cross(omega, q)))
        store(out[0], i, scale(b[i], cross(h, by_omega)))
        store(out[1], i, mix(a[i], by_omega, b[i], cross(by_omega, half)))
        by_ab[0, i], by_ab[1, i] = dot(by_omega, h), dot(by_omega, cross(half, h))


@kernel
def _through_predictor(
    arrays: Floats, a: Floats, b: Floats, k: float, by_half: Floats, y: Floats, by_ab: Floats
) -> None:
    """Add what comes through m̃ to y = by_m, and to by_a and by_b, for a fixed h̃."""
    for i in range(len(y)):
        m, h, by_v = load(arrays[0], i), load(arrays[3], i), scale(k / 2, load(by_half, i))
        store(y, i, add(add(load(y, i), load(by_half, i)), by_direction(m, h, a[i], b[i], by_v)))
        by_ab[0, i] -= dot(by_v, cross(m, h))
        by_ab[1, i] -= dot(by_v, cross(m, cross(m, h)))


class PC2Sweep(Sweep[PC2Step]):
    def _add_through_pi(self, m: Floats, t: float, by_pi: Floats, out: Floats) -> None:
        self._model.add_transposed(self._model.explicit, m, t, by_pi, out)
        out += self._through_stray(m, by_pi)

    def _through_implicit(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        self._model.implicit.stencil.apply(w, out)
        self._model.add_transposed(self._model.implicit.others, m, t, w, out)

    def _reverse_step(self, step: PC2Step) -> float:
        magnet, k, middle, y = self._magnet, step.k, step.start + step.k / 2, self.y
        m, half = step.arrays[:2]
        self._rate.set_point(m, None, middle)
        a = self._model.constraints.gamma / (1 + magnet.alpha**2)
        b, by_ab = magnet.alpha * a, np.empty((2, len(y)))
        _through_corrector(step.arrays, a, b, k, y, both := np.empty((2, *y.shape)), by_ab)

        (by_half, by_force), more = both, np.zeros_like(y)
        through_implicit = functools.partial(self._through_implicit, half, middle)
        through_implicit(by_force, more)
        by_half += more
        self._add_through_pi(half, middle, by_force + self._by_past.pop(middle, 0.0), by_half)

        # m̃ depends on itself through the implicit part of h̃, so by_m̃ has more from a solve.
        more[:] = 0
        self._rate.solve(through_implicit, k / 2 * by_half, k / 2, more, self._rtol)
        by_half += more
        self._pass_to_past(step.weights, by_predicted := self._rate.w)
        if not step.weights:
            self._add_through_pi(half, middle, by_predicted, by_half)
        _through_predictor(step.arrays, a, b, k, by_half, y, by_ab)
        if step.start in self._by_past:
            self._add_through_pi(m, step.start, self._by_past.pop(step.start), y)
        self.y = self._model.constraints.project(m, y)
        self._add_local(step, by_force + by_predicted, by_ab)
        return 2 * magnet.largest_length(half - m)

    def _add_local(self, step: PC2Step, by_force: Floats, by_ab: Floats) -> None:
        """Add the derivatives by the local forces, and by s, d and T."""
        magnet, sensitivity, middle = self._magnet, self._sensitivity, step.start + step.k / 2
        sensitivity.add_local_force(step.arrays[1], middle, by_force)
        sensitivity.add_force_along_m(step.arrays[1], middle, by_force)
        to_spins_and_damping(magnet.alpha, self._model.constraints.gamma, by_ab)
        by_s, by_d = by_ab
        if noise := self._model.noise:
            by_log_variance = magnet.moments * along(by_force, step.arrays[4])[:, 0] / 2
            d, T = magnet.alpha * magnet.moments / magnet.gamma, noise.T.at(middle)
            by_d += by_log_variance / np.where(d > 0, d, np.inf)
            sensitivity.add_temperature(by_log_variance / np.where(T > 0, T, np.inf), middle)
        sensitivity.add_spins(by_s)
        sensitivity.add_damping(by_d, middle)
