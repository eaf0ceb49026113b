"""A step of several explicit substeps, which share one stray field.

Each substep is the classical Runge–Kutta method of fourth order for dm/dt = F(m, t):

    v₁ = F(m, t),   v₂ = F(m + k v₁/2, t + k/2),   v₃ = F(m + k v₂/2, t + k/2),
    v₄ = F(m + k v₃, t + k),   m ← m + k (v₁ + 2 v₂ + 2 v₃ + v₄)/6, brought back to unit length.

With the next substep's v₁ in place of v₄ the method has the order 3. So a sixth of their difference
estimates the error of the rate, at no cost.

The stray field is split as h_s = −N m + r. At each vertex, N is the 3 × 3 matrix that gives the
stray field of all uniform states, so −N m is nearly all of that field in a thin film. F takes it
with the local terms. Only the rest r is extrapolated, by the cubic through its last four values.
The stray field at the end of the step then shows how good that was. The manual's theory has more.
With sublattices, N has a matrix for each pair of them.
"""

import itertools
import math
from typing import Any

import numpy as np

from ..model.cache import FieldCache
from ..model.model import Model
from ..model.pointwise import PointwiseMatrix
from ..model.uniform_response import uniform_response
from ..numerics.arrays import inlined, kernel
from ..numerics.linalg.stencil import multiply_rows
from ..numerics.vec3 import add, load, mix, norm, scale, store, sub, times
from ..support.parallel import sums_and_maxima
from ..support.types import Floats, Vec
from .adaptive_stepper import AdaptiveStepper
from .control import rate_error
from .control.rate_error import RateMeter, RateSizes
from .control.step_size import FIRST_STEP, ROUND_OFF
from .errors import StepTooLong
from .history import History
from .nodal import rate_at
from .stepper import Memory

# The method is stable for waves of up to 2.8 radians a substep without damping, and of 2.6 with
# any. At this limit it halves such a wave in each substep, and there is room for the other terms.
_STABLE_TURN = 2.5
# The cubic misses the step's mean by this share of what it misses at the end, for equal steps.
_MEAN_OF_MISS = 251 / 720
_MOST_SUBSTEPS = 8  # in a planned step; by then the stray field is a small part of its cost
_MOST_ATTEMPTS = 10 * _MOST_SUBSTEPS  # after which the whole step is tried again, but shorter
_SAFETY, _SMALLEST_FACTOR, _LARGEST_FACTOR = 0.9, 0.2, 1.5  # for the length of the next substep
# The midpoint rule's error in the rate is 7/48 k² m‴. This is its ratio to k² m‴ / 12, over the
# 0.81 that the controller aims at.
_MIDPOINT_ERROR = 7 / 48 * 12 / 0.81
# A table may have a row for each step. So that it still traces ⟨m⟩, with about 40 rows a period, a
# step is at most this many times as long as the midpoint rule would take for ⟨m⟩ alone.
_SPARSER = 5
_STRETCH = 0.05  # of a substep, by which they are stretched rather than one more be taken


@inlined
def _rate(equation: tuple[Floats, ...], m: Vec, i: int) -> Vec:
    h, tensors, fixed, alpha, gamma = equation
    field = add(add(load(h, i), load(fixed, i)), times(tensors, i, m))
    return rate_at(m, field, alpha[i], gamma[i])


@kernel
def _rates(equation: tuple[Floats, ...], m: Floats, out: Floats) -> None:
    for i in range(len(out)):
        store(out, i, _rate(equation, load(m, i), i))


@kernel
def _first_stage(m: Floats, first: Floats, k: float, stage: Floats, result: Floats) -> None:
    for i in range(len(m)):
        store(stage, i, mix(1.0, load(m, i), k / 2, load(first, i)))
        store(result, i, mix(1.0, load(m, i), k / 6, load(first, i)))


@kernel
def _middle_stage(
    equation: tuple[Floats, ...], m: Floats, k: float, ahead: float, stage: Floats, result: Floats
) -> None:
    for i in range(len(m)):
        rate = _rate(equation, load(stage, i), i)
        store(stage, i, mix(1.0, load(m, i), ahead, rate))
        store(result, i, mix(1.0, load(result, i), k / 3, rate))


@kernel
def _last_stage(
    equation: tuple[Floats, ...], k: float, stage: Floats, result: Floats, fourth: Floats
) -> None:
    """The new state goes into both `stage` and `result`."""
    for i in range(len(result)):
        rate = _rate(equation, load(stage, i), i)
        new = mix(1.0, load(result, i), k / 6, rate)
        new = scale(1 / norm(new), new)
        store(fourth, i, rate)
        store(stage, i, new)
        store(result, i, new)


@kernel
def _less_defect(m: Floats, new: Floats, k: float, first: Floats, v: Floats, out: Floats) -> None:
    """v less the defect of the trapezoidal rule, (first + v)/2 − (new − m)/k = k² m‴ / 12."""
    for i in range(len(m)):
        change = sub(load(v, i), load(first, i))
        store(out, i, mix(0.5, change, 1 / k, sub(load(new, i), load(m, i))))


@kernel
def _subtract_products(values: Floats, tensors: Floats, m: Floats, out: Floats) -> None:
    for i in range(len(m)):
        store(out, i, sub(load(values, i), times(tensors, i, load(m, i))))


def _local_stray(model: Model, rtol: float) -> tuple[Floats, list[tuple[slice, slice, Floats]]]:
    """−N within each sublattice, and between two: the rows that feel it, its source, and −N."""
    magnet, owned = model.magnet, model.magnet.mesh.unknowns.owned
    responses = uniform_response(magnet, model.long_range, magnet.zeros(), 0.0, rtol)
    rows = [slice(s * owned, (s + 1) * owned) for s in range(len(magnet.sublattices))]
    pairs = itertools.permutations(range(len(rows)), 2) if model.long_range else ()
    between = [(rows[s], rows[t], responses[rows[s], :, t].copy()) for s, t in pairs]
    return np.concatenate([responses[own, :, s] for s, own in enumerate(rows)]), between


class Substeps(AdaptiveStepper):
    """Its steps follow the error of the extrapolated stray field, and its substeps their own.

    Attributes:
        substep: The length that is proposed for the next substep.
        midpoint_step: The step that the implicit midpoint rule would take for the last motion.
        attempts: How many substeps the last step has attempted.
    """

    error_order, tolerated_error = 4.0, 1.5

    def __init__(
        self, field: FieldCache, tol: float, shortest_pulse: float | None, rtol: float
    ) -> None:
        super().__init__(field, tol, shortest_pulse, rtol)
        self.histories, self.substep, self.attempts = {"rest": History(self.m, 4)}, FIRST_STEP, 0
        self.midpoint_step, self._last_equation = math.inf, tuple[Floats, ...]()
        self._at_end = FieldCache(self.model, self.new)
        self._first, self._fourth, self._rest, self._spare = (self.magnet.zeros() for _ in range(4))
        self._stage = self.model.implicit.stencil.new_buffer()
        self._meter, self._sizes_at_end = RateMeter(self.magnet), RateSizes()
        self._own = np.zeros(self._meter.count)
        self._local_stray, self._stray_between = _local_stray(self.model, rtol)  # −N
        matrices = [p for p in self.model.explicit if isinstance(p, PointwiseMatrix)]
        matrices = [part for part in matrices if part.offset is None]
        self._tensors = sum((part.tensors for part in matrices), self._local_stray)
        self._others = [part for part in self.model.explicit if part not in matrices]

    @staticmethod
    def stable_length(model: Model) -> float:
        """The longest substep for exchange and J. The error estimate finds any other limit."""
        return _STABLE_TURN / model.implicit.stiffness if model.implicit.stiffness else math.inf

    def take_over(self, other: AdaptiveStepper) -> None:
        super().take_over(other)
        self.substep = min(other.proposal, self.stable_length(self.model))
        self.proposal = self.substep

    def _equation(self, t: float) -> tuple[Floats, ...]:
        """The arrays that give F for the state in `_stage`, whose other fields go into `_h`."""
        m, alpha, damping = self._stage[: len(self.m)], self.magnet.alpha, self.magnet.damping
        self.model.implicit.field_of_buffer(self._stage, t, self._h)
        self.model.add_fields(self._others, m, t, self._h)
        for own, other, tensors in self._stray_between:
            multiply_rows(tensors, m[other], self._h[own], True)
        if damping.varies_in_time:
            alpha = np.zeros_like(alpha) + damping.at(t)
        return self._h, self._tensors, self._lower, alpha, self.model.constraints.gamma

    def _set_rest(self, stray: Floats, m: Floats) -> None:
        """Set `_rest` to r, from the stray field of m."""
        _subtract_products(stray, self._local_stray, m, self._rest)
        for own, other, tensors in self._stray_between:
            _subtract_products(self._rest[own], tensors, m[other], self._rest[own])

    def _set_time(self, t: float) -> None:
        """Set the fields that do not depend on m."""
        rests, applied = self.histories["rest"], self.field.applied(t)
        if self.model.long_range:
            rests.polynomial(t, self._lower, applied)
        else:
            self._lower[:] = applied

    def _measured(self, rate: Floats, other: Floats) -> RateSizes:
        self._meter.measure(rate, None, other, self._own)
        sizes = sums_and_maxima(self.magnet.comm, self._own, self._meter.sums)
        return RateSizes(*self._meter.combined(sizes)).in_laboratory(self.model.frame)

    def _error_of(self, sizes: RateSizes, k: float, noise: float) -> float:
        means = sizes.errors(self.magnet.total_moment, self.relative_tolerance(k), noise)
        return max(means, sizes.error_at_a_vertex(k, self.tol))

    @property
    def _noise(self) -> float:
        """The error of a rate that round-off and the stray field's solve leave."""
        by_solve = bool(self.model.long_range) * rate_error.SOLVER_SHARE * self.field_rtol
        return ROUND_OFF * (1 + self.model.implicit.stiffness) + by_solve

    def _try_substep(self, m: Floats, t: float, k: float, new: Floats) -> float:
        """From m with its rate `_first`, find `new` with its rate `v`. Return the error."""
        stage = self._stage
        _first_stage(m, self._first, k, stage, new)
        self._set_time(t + k / 2)
        _middle_stage(self._equation(t + k / 2), m, k, k / 2, stage, new)
        _middle_stage(self._equation(t + k / 2), m, k, k, stage, new)
        self._set_time(t + k)
        _last_stage(self._equation(t + k), k, stage, new, self._fourth)
        self._last_equation = self._equation(t + k)
        _rates(self._last_equation, new, self.v)
        self._sizes_at_end = self._measured(self.v, self._fourth)
        return self._error_of(self._sizes_at_end, k, self._noise) / 6

    def _start(self, t: float) -> None:
        rests = self.histories["rest"]
        if self.model.long_range and not rests.times:
            stray = self.field.long_range_now(t, self.field_rtol)
            self._set_rest(stray, self.m)
            rests.record(t, self._rest)
        self._stage[: len(self.m)] = self.m
        self._set_time(t)
        _rates(self._equation(t), self.m, self._first)

    def attempt(self, t: float, k: float) -> None:
        self._start(t)
        m, left, self.attempts = self.m, k, 0
        while left:
            if (attempts := self.attempts + 1) > _MOST_ATTEMPTS:
                raise StepTooLong("The substeps of a step do not meet the tolerance.")
            count = max(1, math.ceil(left / self.substep - _STRETCH))
            length, self.attempts = left / count, attempts
            new = self._spare if m is self._previous else self._previous
            error = self._try_substep(m, t + k - left, length, new)
            self._propose_substep(length, error)
            if error <= self.tolerated_error:
                if count == 1:
                    self._judge_curvature(m, length, new)
                m, left = new, (count - 1) * length
                if left:
                    self._first, self.v = self.v, self._first
        self.new[:] = m
        self._at_end.state_changed()

    def _judge_curvature(self, m: Floats, k: float, new: Floats) -> None:
        """Set `midpoint_step` and `longest_step` from m‴ in the substep from m to `new`."""
        _less_defect(m, new, k, self._first, self.v, self._fourth)
        sizes, moment = self._measured(self.v, self._fourth), self.magnet.total_moment
        errors = (
            sizes.error_of_mean(moment, self.tol, self._noise),
            sizes.errors(moment, self.tol, self._noise),
            sizes.error_at_a_vertex(k, self.tol),
        )
        for_mean, *for_all = (
            k / max(_MIDPOINT_ERROR * error, ROUND_OFF) ** (1 / order)
            for error, order in zip(errors, (2, 2, 3), strict=True)
        )
        self.midpoint_step = min(for_all)
        self.longest_step = min(_MOST_SUBSTEPS * self.substep, max(_SPARSER * for_mean, k))

    def _propose_substep(self, length: float, error: float) -> None:
        factor = _SAFETY / max(error, ROUND_OFF) ** (1 / 3) if error < math.inf else 0.0
        proposal = length * max(factor, _SMALLEST_FACTOR)
        stable = self.stable_length(self.model)
        # A substep that was cut short says nothing against the longer one that was planned.
        planned = self.substep if factor >= _LARGEST_FACTOR else 0.0
        self.substep = min(max(min(proposal, _LARGEST_FACTOR * length), planned), stable)

    def attempted_speed(self, k: float) -> float:
        return math.sqrt(self._sizes_at_end.largest_square_v)

    def error(self, t: float, k: float) -> float:
        """From the rate at the end, with the true stray field and with the extrapolated one."""
        if not self.model.long_range:
            return 0.0
        stray = self._at_end.long_range_now(t + k, self.field_rtol)
        self._set_rest(stray, self.new)
        np.add(self._rest, self.field.applied(t + k), out=self._lower)
        _rates(self._last_equation, self.new, self._fourth)
        return _MEAN_OF_MISS * self._error_of(self._measured(self._fourth, self.v), k, self._noise)

    def accept(self, t: float, k: float) -> None:
        self.model.constraints.assign(self.m, self.new)
        self.field.state_changed()
        if self.model.long_range:
            self.histories["rest"].record(t + k, self._rest)
            self.field.take_long_range(self._at_end)

    def save(self) -> Memory:
        numbers, arrays = super().save()
        return Memory(numbers | {"substep": self.substep}, arrays)

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(numbers, arrays)
        self.substep = numbers["substep"]
