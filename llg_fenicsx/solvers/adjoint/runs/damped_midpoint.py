"""The backward sweep over the implicit steps of the default scheme.

A step of `integrators/implicit_steps.py` goes from m to n by

    v = R(x, h),   x = m + (k/2 + l) v − l v′,   n = (m + k v) / |m + k v|,

where R is the rate of `rate.py`, v′ is that of the step before, and the lead l is a small share of
k. h has the local fields of x, and the stray fields of m and the two states before it. Backwards,

    q = P(n) by_n / |m + k v|,   by_v = k q + (k/2 + l) by_x − (l by_x of the next step),

which `TransposedRate` solves for by_x. Then by_m is q + by_x, plus the stray field's part.

While m rests, the scheme takes long steps. The least change of a variable could set m ringing, and
the scheme would then follow that with short ones. So the sweep divides such a step if y oscillates
within it. It then uses the midpoint rule, with the derivative of the rate at x for all the parts.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ....integrators.damped_midpoint import DampedMidpoint
from ....integrators.history import History, combine
from ....integrators.implicit_steps import ImplicitSteps
from ....integrators.sublattice_steps import SublatticeSteps
from ....model.cache import FieldCache
from ....model.model import Model
from ....model.sensitivity.sensitivity import Sensitivity
from ....numerics.arrays import kernel
from ....numerics.vec3 import cross, dot, load, mix, norm, scale, store
from ....support.types import Floats
from .forward import Recorder
from .rate import Operator
from .sweep import Sweep, to_spins_and_damping

# What a forward solve leaves is not differentiated, so it shifts the phase of m against that of y.
# The solves are therefore this much closer than in a plain run.
_CLOSER = 0.1
# A motion that sets the steps turns its phase by √(7 tol) to √(70 tol) in each, which is 0.04 to
# 0.12 rad by default. Outside of these multiples of √tol, m rests or its motion is only noise.
_LEAST_TURN, _MOST_TURN = 0.7, 25.0
# The midpoint rule has the relative error turn² / 12. The parts of a divided step keep that at tol,
# and a step is divided if y would turn by this many times as much.
_DIVIDED_FROM = 2.0
_NEGLIGIBLE = 1e-6  # once y has decayed to this share of its largest size, no step is divided


class ImplicitStep(NamedTuple):
    """One step of the forward run.

    Attributes:
        arrays: m, x, v, and if the sweep needs it the stray field of m.
        along: x · h.
        weights: Of the stray field at each earlier time, in h.
        follows_motion: Whether the motion of m has set the step's length.
    """

    start: float
    k: float
    lead: float
    arrays: Floats
    along: Floats
    weights: dict[float, float]
    follows_motion: bool


@kernel
def _along(x: Floats, h: Floats, fixed: Floats, out: Floats) -> None:
    for i in range(len(x)):
        out[i] = dot(load(x, i), load(h, i)) + dot(load(x, i), load(fixed, i))


class ImplicitRecorder(Recorder, ImplicitSteps):
    def __init__(self, field: FieldCache, settings: DampedMidpoint, *, keeps_stray: bool) -> None:
        super().__init__(*settings.arguments(field))
        self._count = 3 + keeps_stray
        self.numbers_per_unknown = 3 * self._count + 1

    def _start(self, t: float, k: float) -> float:
        self._tau = super()._start(t, k)
        return self._tau

    def _has_converged(self, update: float, previous: float, tau: float) -> bool:
        return super()._has_converged(update / _CLOSER, previous / _CLOSER, tau)

    def accept(self, t: float, k: float) -> None:
        arrays, along = np.empty((self._count, *self.m.shape)), np.empty(len(self.m))
        stray, sizes = self.histories["stray"], self._measured
        arrays[0], arrays[2], arrays[3:] = self.m, self.v, stray.values[-1]
        combine(1.0, self._base, self._tau, self.v, arrays[1])
        _along(arrays[1], self._h, self._lower, along)
        of_each = stray.parabola_weights(t + k / 2, k * k / 24)
        weights = dict(zip(stray.times[::-1], of_each[::-1], strict=False))
        # The rate deviates from the extrapolated one by the square of the phase's turn.
        turn = (sizes.square_d / sizes.square_v) ** (1 / 4) if sizes.square_v else 0.0
        follows_motion = _LEAST_TURN < turn / math.sqrt(self.tol) < _MOST_TURN
        lead = self._tau - k / 2
        self.records.append(ImplicitStep(t, k, lead, arrays, along, weights, follows_motion))
        super().accept(t, k)


class SublatticeRecorder(ImplicitRecorder, SublatticeSteps):
    """Its steps differ in their lengths, and by an offset of the drives that is within `tol`."""


@kernel
def _field_from_rate(
    x: Floats, v: Floats, along: Floats, alpha: Floats, gamma: Floats, h: Floats
) -> None:
    """The h for which R(x, h) is v. It lacks the stiff part of the forward solve's residual."""
    for i in range(len(x)):
        own, rate = load(x, i), load(v, i)
        square, a = dot(own, own), gamma[i] / (1 + alpha[i] ** 2)
        factor = 1 / (a * square * (1 + alpha[i] ** 2 * square)) if a else 0.0
        normal = mix(factor * alpha[i] * square, rate, factor, cross(own, rate))
        store(h, i, mix(1.0, normal, along[i] / square, own))


@kernel
def _through_normalising(m: Floats, v: Floats, k: float, y: Floats) -> None:
    for i in range(len(m)):
        moved = mix(1.0, load(m, i), k, load(v, i))
        shrink = 1 / norm(moved)
        unit = scale(shrink, moved)
        store(y, i, mix(shrink, load(y, i), -shrink * dot(unit, load(y, i)), unit))


@kernel
def _by_factors(x: Floats, h: Floats, by_v: Floats, by_ab: Floats) -> None:
    for i in range(len(x)):
        torque = cross(load(x, i), load(h, i))
        by_ab[0, i] = -dot(load(by_v, i), torque)
        by_ab[1, i] = -dot(load(by_v, i), cross(load(x, i), torque))


class ImplicitSweep(Sweep[ImplicitStep]):
    """`tol` is that of the forward run."""

    def __init__(
        self, model: Model, sensitivity: Sensitivity, y: Floats, t: float, tol: float
    ) -> None:
        super().__init__(model, sensitivity, y, t, rtol=tol)
        self._turn_of_a_part = math.sqrt(12 * tol)
        self._h, self._r, self._by_x, self._by_v = (self._magnet.zeros() for _ in range(4))
        self._slopes = History(y)  # by_x / k of the later steps, under minus their times
        pulses = [each.times for each in model.readings if each.times is not None]
        self._corners = functools.reduce(np.union1d, pulses, np.empty(0)) / self._magnet.time_unit

    def _reverse_step(self, step: ImplicitStep) -> float:
        model, (m, x, v, *stray), middle = self._model, step.arrays, step.start + step.k / 2
        self._magnet.damping.set_time(middle)
        _field_from_rate(x, v, step.along, self._magnet.alpha, model.constraints.gamma, self._h)
        self._rate.set_point(x, self._h, middle)
        _through_normalising(m, v, step.k, self.y)
        local = functools.partial(model.transposed_local_derivative, x, middle)
        if step.follows_motion or not self._in_parts(step, local):
            self._at_once(step, local)
        if (by_stray := self._by_past.pop(step.start, None)) is not None:
            self.y += self._through_stray(m, by_stray, *stray)
        self.y = model.constraints.project(m, self.y)
        return step.k * self._magnet.largest_length(v)

    def _at_once(self, step: ImplicitStep, local: Operator) -> None:
        k, middle, by_x = step.k, step.start + step.k / 2, self._by_x
        combine(k, self.y, 1.0, self._by_v, self._r)
        self._slopes.extrapolate(-middle, by_x)
        by_x *= k
        self._rate.solve(local, self._r, k / 2 + step.lead, by_x, self._rtol)
        self._slopes.record(-middle, by_x / k)
        self.y += by_x
        np.multiply(by_x, -step.lead, out=self._by_v)
        self._pass_to_past(step.weights, self._rate.w)
        self._add_local(step.arrays[1], step.start, k)

    def _in_parts(self, step: ImplicitStep, local: Operator) -> bool:
        """Reverse the step in parts if y needs that, and return whether it does."""
        rate, x, left = self._rate, step.arrays[1], step.k

        def whole(w: Floats, out: Floats) -> None:
            local(w, out)
            self._model.add_fields(self._model.long_range, w, step.start, out, self._rtol)

        def longest(slope: Floats) -> float:
            size, speed = self._size(self.y), self._size(slope)
            is_negligible = not speed or size < _NEGLIGIBLE * self.growth.largest
            return math.inf if is_negligible else self._turn_of_a_part * size / speed

        if left < _DIVIDED_FROM * (length := longest(slope := rate.apply(whole, self.y))):
            return False
        self.y += self._by_v / step.k  # the next step took v, which is about (n − m) / k
        needs_stray = self._sensitivity.needs_stray_fields
        stray = self._sensitivity.stray_solution(x, self._rtol) if needs_stray else None
        while left:
            count = max(math.ceil(left / length), 1)
            k, by_x = left / count, left / count * slope
            rate.solve(whole, k * self.y, k / 2, by_x, self._rtol)
            self.y += by_x
            left, slope = (count - 1) * k, by_x / k
            if stray:
                of_w = self._sensitivity.stray_solution(rate.w, self._rtol)
                self._sensitivity.add_stray_force(x, rate.w, stray_of_m=stray, stray_of_v=of_w)
            self._by_x[:] = by_x
            self._add_local(x, step.start + left, k)
            length = longest(slope)
        self.y -= self._by_v / step.k
        self._by_v[:] = 0
        self._slopes.clear()
        return True

    def _add_local(self, x: Floats, start: float, k: float) -> None:
        """Add the derivatives by the local forces and by s and d, from the last solve.

        A step sees a pulse only at its middle. But it would be shortened if a corner within it were
        changed, so its weight is spread over the pieces between the corners.
        """
        sensitivity, by_force, by_ab = self._sensitivity, self._rate.w, np.empty((2, len(x)))
        _by_factors(x, self._h, self._rate.u, by_ab)
        to_spins_and_damping(self._magnet.alpha, self._model.constraints.gamma, by_ab)
        sensitivity.add_spins(by_ab[0])
        first, last = self._corners.searchsorted([start, start + k])
        if first == last:
            sensitivity.add_local_force(x, start + k / 2, by_force)
            sensitivity.add_damping(by_ab[1], start + k / 2)
            return
        self._rate.mobility(-k * self._by_x, change := np.empty_like(x))  # of by_force in the step
        borders = [0.0, *((self._corners[first:last] - start) / k).tolist(), 1.0]
        for early, late in itertools.pairwise(borders):
            share, middle = late - early, (early + late) / 2
            t = start + middle * k
            sensitivity.add_local_force(x, t, by_force + (middle - 0.5) * change, share)
            sensitivity.add_damping(share * by_ab[1], t)
