"""The implicit steps of the default scheme: a midpoint rule that damps stiff modes.

A step solves v = F(m*) and sets m ← (m + k v) / |m + k v|. F is the right side of the equation, and
m* = m + k v / 2 + c k² m″ / 2 lies a little beyond the midpoint. For any c > 0 this is of second
order and A-stable, and for c = 1/8 it divides the stiffest modes by 3 in each step. All local terms
are implicit. The mean stray field of the step is extrapolated from the last three states, as by
Adams and Bashforth. So a step needs one stray field, which the table's row shares.
The scheme is not in the paper; the manual's theory derives its order and its stability.
"""

import math
from typing import Any

import numpy as np

from ..model.cache import FieldCache
from ..numerics.arrays import kernel
from ..numerics.linalg.anderson import DEPTH, Anderson
from ..numerics.vec3 import add, load, store, sub
from ..support.parallel import sums_and_maxima
from ..support.types import Floats
from .adaptive_stepper import AdaptiveStepper
from .control.rate_error import COUNT, DETAIL, SOLVER_SHARE, RateMeter, RateSizes
from .control.step_size import LARGEST_FACTOR, ROUND_OFF
from .errors import StepTooLong
from .history import History, combine
from .nodal import rate_at
from .predictor.choice import preconditioner_for
from .stepper import Memory

# The stray field is at most Ms, and its extrapolation is stable up to this step, in 1/(γ Ms). Where
# an anisotropy cancels that field the limit is 0.7, and the error estimate finds it.
_STABLE_STEP = 1.0
# Take an undamped wave with the stiffnesses H + Nx and H + Ny, where the N are the stray field's
# and add up to at most 1. The roots of the scheme's characteristic polynomial show that it grows
# for no H and no k ≤ 1 if c ≥ 0.4 k². The value here leaves a margin.
_LEAST_DAMPING, _DAMPING_OF_EXTRAPOLATION = 1 / 8, 0.55

_REDUCTION = 0.1  # by the preconditioner; the nonlinear terms let a round gain no more than that
_BEST_CONTRACTION = 0.2  # a round is never trusted to have reduced the error by more than this
# After more rounds than Anderson's iteration remembers, the next step is made a bit shorter.
_USUAL_ROUNDS, _MOST_ROUNDS, _SHRINKING = 10, 25, 0.95


@kernel
def _residual(
    stage: Floats, h: Floats, fixed: Floats, v: Floats, alpha: Floats, gamma: Floats, out: Floats
) -> None:
    """F(m*) − v, where m* is `stage` and its field is h + `fixed`."""
    for i in range(len(stage)):
        rate = rate_at(load(stage, i), add(load(h, i), load(fixed, i)), alpha[i], gamma[i])
        store(out, i, sub(rate, load(v, i)))


class ImplicitSteps(AdaptiveStepper):
    """Its steps follow the measure of `control/rate_error.py`."""

    # The estimate takes the larger of several errors. Half as much again is let pass, since a
    # rejection costs a whole step.
    tolerated_error = 1.5
    fewest_steps = 1.0  # that `Switching` expects it to take in place of one explicit step

    def __init__(
        self, field: FieldCache, tol: float, shortest_pulse: float | None, rtol: float
    ) -> None:
        super().__init__(field, tol, shortest_pulse, rtol)
        self.histories = {"rate": History(self.m), "stray": History(self.m, 3)}
        self._base, self._guess = self.magnet.zeros(), self.magnet.zeros()
        self._anderson, self._meter = Anderson(self.m), RateMeter(self.magnet)
        self._preconditioner = preconditioner_for(self.model, _REDUCTION)
        self._own = np.zeros(DEPTH + self._meter.count + 2)  # this rank's share of each reduction
        # The preconditioner's two numbers come from the previous step, to save an MPI reduction.
        self._measured, self._stiffest, self._roughest = RateSizes(), 0.0, 0.0
        self.longest_step = _STABLE_STEP if self.model.long_range else math.inf

    @property
    def rounds(self) -> int:
        """Of the iteration in the last attempt."""
        return self._anderson.rounds

    def products(self, k: float) -> float:
        """About how many products with the exchange matrix a round of a step k takes."""
        return self._preconditioner.products(k / 2)

    def take_over(self, other: AdaptiveStepper) -> None:
        super().take_over(other)
        self._stiffest = self._roughest = 0.0

    def _start(self, t: float, k: float) -> float:
        """Set m* = base + τ v, and the fields that do not depend on v. Return τ."""
        field, rates, stray = self.field, self.histories["rate"], self.histories["stray"]
        if not rates.times:
            self.rate(self.m, t, self.v)
            rates.record(t, self.v)
        has_stray = bool(self.model.long_range)
        self._c = c = max(_LEAST_DAMPING, has_stray * _DAMPING_OF_EXTRAPOLATION * k * k)
        # m″ is the difference between v and the previous rate, over the time between them.
        lead = c * k * k / (2 * (t + k / 2 - rates.times[-1]))
        combine(1.0, self.m, -lead, rates.values[-1], self._base)
        rates.extrapolate(t + k / 2, self._guess)
        self.v[:] = self._guess
        if has_stray:
            if not stray.times or stray.times[-1] != t:
                stray.record(t, field.long_range_now(t, self.field_rtol))
            # A parabola's mean over the step is its middle value plus k² / 24 of its curvature.
            stray.parabola(t + k / 2, k * k / 24, self._lower, field.applied(t + k / 2))
        else:
            self._lower[:] = field.applied(t + k / 2)
        return k / 2 + lead

    def attempt(self, t: float, k: float) -> None:
        """Solve v = F(m*) by Anderson's iteration on the preconditioned residual."""
        model, magnet, anderson, own = self.model, self.magnet, self._anderson, self._own
        tau, stage, previous, anderson.rounds = self._start(t, k), self._stage, 0.0, 0
        gamma, inverse, meter = model.constraints.gamma, self._preconditioner, self._meter
        while anderson.rounds < _MOST_ROUNDS:
            combine(1.0, self._base, tau, self.v, stage)
            model.local_field(stage, t + k / 2, self._h)
            if not anderson.rounds:
                fields, last = (self._h, self._lower), (self._stiffest, self._roughest)
                own[-2:] = inverse.update_for_all_terms(stage, fields, t + k / 2, tau, last)
            _residual(stage, self._h, self._lower, self.v, magnet.alpha, gamma, self.new)
            inverse.solve(self.new, anderson.update)
            anderson.products(own)
            meter.measure(self.v, anderson.update, self._guess, own[DEPTH:])
            reduced = sums_and_maxima(magnet.comm, own, DEPTH + meter.sums)
            update = math.sqrt(anderson.advance(self.v, reduced))
            if not math.isfinite(update):
                break
            self._keep_sizes(meter.combined(reduced[DEPTH:]))
            if self._has_converged(update, previous, tau):
                is_usual = anderson.rounds <= _USUAL_ROUNDS
                self.largest_growth = LARGEST_FACTOR if is_usual else _SHRINKING
                model.constraints.move(self.m, k, self.v, self.new)
                return
            previous = update
        raise StepTooLong("The iteration of a step does not converge, or is not finite.")

    def _keep_sizes(self, sizes: list[float]) -> None:
        self._measured = RateSizes(*sizes[:COUNT]).in_laboratory(self.model.frame)
        self._stiffest, self._roughest = sizes[COUNT:]

    def _has_converged(self, update: float, previous: float, tau: float) -> bool:
        """Judge the error that is left in v, from the lengths of the last two updates.

        The iteration converges geometrically, so the next update, which stands for that error, is
        the last one times the ratio of the last two.
        """
        left = update * (min(max(update / previous, _BEST_CONTRACTION), 1) if previous else 1.0)
        left *= self._preconditioner.error_bound_factor(tau)
        allowed = SOLVER_SHARE * DETAIL * self.tol * math.sqrt(self._measured.plain_square_v)
        return left <= allowed + self._round_off * math.sqrt(self.magnet.unknowns.count)

    @property
    def _round_off(self) -> float:
        return ROUND_OFF * (1 + self._preconditioner.largest_eigenvalue)

    def attempted_speed(self, k: float) -> float:
        return math.sqrt(self._measured.largest_square_v)

    def error(self, t: float, k: float) -> float:
        """The largest of three: in the rate of ⟨m⟩, in the mean square rate, and at any vertex.

        v deviates from the extrapolated rate by about k² m‴, and its error is (1/6 + c)/2 of that.
        """
        rates, middle, moment = self.histories["rate"], t + k / 2, self.magnet.total_moment
        factor = 0.5  # without two earlier steps, the error of a first-order step, which is larger
        if rates.reaches(middle):
            spans = (middle - rates.times[0]) * (middle - rates.times[1])
            factor = (1 / 6 + self._c) * k * k / spans
        sizes, tol = self._measured, self.relative_tolerance(k)
        noise = self._round_off + bool(self.model.long_range) * SOLVER_SHARE * self.field_rtol
        return factor * max(sizes.errors(moment, tol, noise), sizes.error_at_a_vertex(k, self.tol))

    def save(self) -> Memory:
        numbers, arrays = super().save()
        sizes = [*self._measured, self._stiffest, self._roughest]
        return Memory(numbers | {"sizes": sizes}, arrays)

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(numbers, arrays)
        if "sizes" in numbers:
            self._keep_sizes(numbers["sizes"])
