"""Finds a local minimum of the energy, by preconditioned L-BFGS with |m| = 1 at every unknown.

The gradient is g = −(h − (m · h) m), with h the effective field, and the largest |g| = |m × h| is
called the torque. Each iteration sets m ← (m + s d) / |m + s d|. The direction is d = −B g, where B
is the L-BFGS estimate of the inverse second derivative, and a line search finds the length s.

The gradient vanishes on a saddle too, and a symmetric start often leads to one. So the result must
pass the test of `stability.py`. If it does not, as on a saddle or where a texture is free to move,
it is perturbed and relaxed again, and is accepted only if that finds no lower energy.

Fields are in units of Ms, and angles in radians.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.cache import FieldCache
from ...model.model import Model
from ...numerics.linalg.lbfgs import Lbfgs
from ...support.errors import ConvergenceError
from ...support.parallel import total, warn
from ...support.progress import Progress
from ...support.types import Floats
from ..sphere import LARGEST_ROTATION, TINY
from .coupled_stiffness import stiffness_of
from .moves import moves_of
from .stability import StabilityTest, smooth_noise

# Unless a derivation is given, these are rough choices.
# The distance to the minimum is torque / curvature, which is large where the energy is nearly flat.
# So the descent aims at this share of tol. A smaller share costs iterations.
_TARGET_SHARE = 1e-3
# A sweep may stop at a tenth of tol, if the torque times the compliance is below this many tol.
# That product estimates from above the angle between any m and its place in the minimum.
_ANGLE_PER_TOL = 50
_MARGIN = 10  # one digit, by which an error must lie below the quantity that it disturbs
# The descent has reached round-off if in so many iterations the torque has not halved, and no m
# has turned by this angle. With fewer iterations, a slow slide could be taken for round-off.
_STALL_ITERATIONS, _STALL_ANGLE = 100, 1e-4
# The perturbation that tests for a saddle, and the mean distance within which the state has come
# back. A larger one could cross a low barrier, and a smaller one leaves a flat saddle more slowly.
_PERTURBATION, _RETURNED = 5e-3, 5e-5
# Past this share of the iterations, and this number of them, a torque below tol is enough. The
# torque of a creeping state swings widely, so the very last iteration might miss that.
_LATE, _LEAST_FOR_CREEPING = 0.5, 2000
_MOST_SADDLES = 100  # that one call leaves, so that it always ends
_ENERGY_ROUND_OFF = 1e-12  # relative; some thousand times the machine's precision, for a long sum
# While L-BFGS knows no curvature, s has this first value. Where the curvature is negative, s grows
# by this factor in each iteration, plus this least length, until the rotation limits it.
_FIRST_LENGTH, _GROWTH, _LEAST_LENGTH = 0.1, 4, 1e-3
# On a parabola the energy changes by s (slope before + slope after) / 2. So if the slope after is
# below 0.8 |slope before|, the energy has fallen by at least s |slope before| / 10 (Armijo's rule).
_OVERSHOOT = 0.8
_MOST_TRIALS, _SMALLEST_FACTOR = 8, 0.01  # of a line search, and by which one trial shortens s
# After so many iterations the preconditioner is fitted again, if m has changed by this mean angle.
_BETWEEN_FITS, _REFIT = 10, 0.2
_BETWEEN_REPORTS = 10  # iterations; the report may need the ranks to communicate


class MovedTooFar(Exception):
    """The state has moved further from its start than the caller allows."""


class Interrupted(Exception):
    """The job was asked to stop, for the reason given."""


class _Strayed(Exception):
    """Some m has turned further from the guess than one iteration may turn it."""


class _StillCreeping(Exception):
    """The iterations are nearly used up. The argument is the torque, which is below `tol`."""


class Minimum(NamedTuple):
    """A minimum, or a prediction of one.

    Attributes:
        deflection: Its deflection in the `StabilityTest`, or None if it has not passed that test.
    """

    m: Floats
    deflection: Floats | None


class Minimiser:
    """Minimises the energy of a state in place, with the parameters of the time t.

    Args:
        tol: The largest torque that is accepted.
        report: Is called now and then with the number of iterations since its last call. It may
            raise `Interrupted`.
    """

    def __init__(
        self, model: Model, t: float, tol: float, max_iterations: int, report: Callable[[int], None]
    ) -> None:
        self._report, self._unreported = report, 0
        self._magnet, self._constraints = model.magnet, model.constraints
        self._t, self._tol, self._max_iterations = t, tol, max_iterations
        self._preconditioner = stiffness_of(model)
        self._moves = moves_of(model)
        self._free_moment = model.constraints.free_moment
        self._lbfgs = Lbfgs(model.magnet.comm, model.magnet.moments)
        self._rtol = _TARGET_SHARE * tol / _MARGIN  # of the stray field's solves
        self._test = StabilityTest(model, t, self._preconditioner, self._lbfgs, self._count_product)
        self._h = model.magnet.zeros()  # the field at the last gradient
        self._guess: Minimum | None = None  # from which the present descent began
        self._next_step = model.magnet.zeros()  # that L-BFGS would take after the last descent
        self._fitted_at = model.magnet.zeros()  # the m to which the preconditioner is fitted

    def minimise(self, field: FieldCache, reach: float = math.inf, *, quiet: bool = False) -> float:
        """Move ``field.m`` to a minimum, and return the torque that is left.

        The model of `field` may differ from the minimiser's own in its applied fields. Raises
        `MovedTooFar` once the mean of |m − start| over the magnet or over a layer exceeds `reach`.
        """
        self._begin(field, reach, quiet=quiet)
        self._may_creep = not quiet  # a path or a sweep needs a true minimum
        try:
            torque, _ = self._find_minimum(None, polish=True)
        except _StillCreeping as event:
            (torque,) = event.args
            warn(
                self._magnet.comm,
                f"relax stopped after {self._iterations} iterations. The torque is below tol, but "
                "the state still creeps, as a wall does that a far edge repels. Call relax again "
                "to carry on from here.",
            )
        self._progress.finish(f"relax: torque {torque:.1e} Ms after {self._iterations} iterations")
        return torque

    def follow(
        self, field: FieldCache, guess: Minimum | None, reach: float, *, polish: bool
    ) -> Minimum:
        """The same for one field of a sweep. `polish` asks for the accuracy of `minimise`.

        With a guess, the curvatures of the last call are used too. If m then strays from the guess,
        the descent begins again without either. So where a jump ends depends on ``field.m`` alone,
        and is the same in a resumed sweep. The result is one L-BFGS step better than ``field.m``.
        """
        self._begin(field, reach, quiet=True)
        try:
            _, deflection = self._find_minimum(guess, polish=polish)
        except _Strayed:
            _, deflection = self._find_minimum(None, polish=polish)
        best = self._m.copy()
        if deflection is not None:
            self._moves.move(self._m, 1.0, self._next_step, best)
        return Minimum(best, deflection)

    def _begin(self, field: FieldCache, reach: float, *, quiet: bool) -> None:
        self._iterations, self._progress = 0, Progress(self._magnet.comm, quiet=quiet)
        self._may_creep = False
        self._field, self._m, self._start, self._reach = field, field.m, field.m.copy(), reach

    def _find_minimum(self, guess: Minimum | None, *, polish: bool) -> tuple[float, Floats | None]:
        """Descend from the guess or else from the start. Return the torque and the deflection."""
        self._guess, (m, deflection) = guess, guess or (self._start, None)
        self._move(m, m, 0.0)  # brings m to unit length
        if guess is None:
            self._lbfgs.count = 0
        else:
            self._moves.jump(self._start, self._m)
            self._moves.carry(self._lbfgs)
        for seed in range(_MOST_SADDLES):
            torque, deflection = self._come_to_rest(deflection, polish=polish)
            if deflection is not None or self._is_minimum(torque, seed):
                return torque, deflection
        raise ConvergenceError("relax keeps finding lower states. Call it again to carry on.")

    def _target(self, deflection: Floats | None) -> float:
        """The torque that is small enough for a state with this deflection, if that is known."""
        compliance = 0.0 if deflection is None else self._magnet.largest_length(deflection)
        share = min(1 / _MARGIN, _ANGLE_PER_TOL / max(compliance, 1))
        return self._tol * max(share, _TARGET_SHARE)

    def _come_to_rest(
        self, deflection: Floats | None, *, polish: bool
    ) -> tuple[float, Floats | None]:
        """Descend and test, and go on if the state is softer than the guessed `deflection` said.

        A stiff state may stop at a larger torque than a soft one. How soft it is shows only in the
        test, which gives the torque that is `needed`. A state that fails the test gets the `least`.
        """
        least = _TARGET_SHARE * self._tol
        target = least if polish else self._target(deflection)
        while True:
            torque = self._descend(target)
            deflection = self._test.deflection(self._m, self._h, deflection)
            needed = least if deflection is None else self._target(deflection)
            if target <= least or torque <= needed:
                return torque, deflection
            if deflection is None:
                return self._descend(least), None
            target = max(min(needed, target / 2), least)

    def _is_minimum(self, torque: float, seed: int) -> bool:
        """Perturb m and relax it. Keep the new state if it is clearly lower, else restore m."""
        found, energy = self._m.copy(), self._energy()
        noise = self._constraints.where_free(smooth_noise(self._magnet, seed))
        self._move(found, noise, _PERTURBATION)
        self._lbfgs.count = 0
        self._descend(_MARGIN * _TARGET_SHARE * self._tol)
        # Near a minimum the energy is convex, so it can fall by at most torque · distance.
        distance = self._distance(found)
        allowed_fall = _MARGIN * torque * distance + _ENERGY_ROUND_OFF * max(1.0, abs(energy))
        if is_minimum := self._energy() > energy - allowed_fall or distance < _RETURNED:
            self._m[:] = found
            self._field.state_changed()
        return is_minimum

    def _energy(self) -> float:
        """The total energy divided by the free moment, which makes it a field like the torque."""
        return self._field.energies(self._t, self._rtol)["total"] / self._free_moment

    def _distance(self, other: Floats) -> float:
        """The mean of |m − other| over the unknowns that are free."""
        lengths = self._magnet.moments @ np.linalg.norm(self._m - other, axis=1)
        return float(total(self._magnet.comm, lengths)) / self._free_moment

    def _distance_from_start(self) -> float:
        """The mean of |m − start| over the magnet, or over one layer if that is larger."""
        magnet, lengths = self._magnet, np.linalg.norm(self._m - self._start, axis=1)
        sums = total(magnet.comm, [(each @ lengths, each.sum()) for each in magnet.layer_moments])
        return max([self._distance(self._start), *(moved / size for moved, size in sums)])

    def _move(self, start: Floats, direction: Floats, length: float) -> None:
        """Set m to start + length · direction, brought back to unit length."""
        self._moves.move(start, length, direction, self._m)
        self._field.state_changed()

    def _gradient(self) -> Floats:
        """The gradient g at the present m. Each call counts as one iteration."""
        self._iterations += 1
        self._field.total_now(self._t, self._h, self._rtol)
        return self._constraints.project(self._m, -self._h)

    def _descend(self, target: float) -> float:
        """Lower the torque to the target, or until it stalls below `tol`. Return the torque."""
        magnet, lbfgs, m = self._magnet, self._lbfgs, self._m
        lbfgs.start_at(gradient := self._gradient())
        preconditioned = self._fit(gradient)
        # `stalled` counts the iterations since the last progress, which was at `last_m`.
        length, last_torque, last_m, stalled = _FIRST_LENGTH, math.inf, m.copy(), 0
        while (torque := magnet.largest_length(gradient)) > target:
            stalled += 1
            overdue = stalled >= _STALL_ITERATIONS
            has_moved = overdue and magnet.largest_length(m - last_m) > _STALL_ANGLE
            if torque < last_torque / 2 or has_moved:
                last_torque, last_m, stalled = torque, m.copy(), 0
            elif overdue and torque <= self._tol:
                break
            self._check_and_report(torque)
            if not self._iterations % _BETWEEN_FITS and self._distance(self._fitted_at) > _REFIT:
                lbfgs.count, preconditioned = 0, self._fit(gradient)
            direction = self._constraints.project(m, -lbfgs.times_gradient(preconditioned))
            if not (slope := magnet.inner(direction, gradient)) < 0:  # uphill, so start afresh
                lbfgs.count, direction = 0, -preconditioned
                slope = magnet.inner(direction, gradient)
            step, new_gradient = self._line_search(direction, slope, 1.0 if lbfgs.count else length)
            new_preconditioned = self._preconditioner.apply(m, new_gradient)
            self._moves.carry(lbfgs)
            gradient, preconditioned = map(self._moves.carried, (gradient, preconditioned))
            changes = new_gradient - gradient, new_preconditioned - preconditioned
            if not lbfgs.learn(step, *changes, new_gradient):  # the curvature is negative
                ratio = magnet.inner(step, step) / magnet.inner(preconditioned, preconditioned)
                length = _GROWTH * math.sqrt(ratio) + _LEAST_LENGTH
            gradient, preconditioned = new_gradient, new_preconditioned
        self._next_step = self._constraints.project(m, -lbfgs.times_gradient(preconditioned))
        return torque

    def _fit(self, gradient: Floats) -> Floats:
        """Fit the preconditioner to the present m, and apply it to the gradient."""
        self._fitted_at = self._m.copy()
        self._preconditioner.fit(self._field, self._t, self._rtol)
        return self._preconditioner.apply(self._m, gradient)

    def _line_search(self, direction: Floats, slope: float, length: float) -> tuple[Floats, Floats]:
        """Move m along the direction so that the energy falls. Return the step and the gradient.

        `slope` is direction · g at the start, and `length` is the first s to try. The search uses
        only slopes, because near a minimum the differences of energies are lost in round-off.
        """
        magnet, start = self._magnet, self._m.copy()
        length = min(length, LARGEST_ROTATION / max(magnet.largest_length(direction), TINY))
        for _ in range(_MOST_TRIALS):
            self._move(start, direction, length)
            new_slope = magnet.inner(self._moves.carried(direction), gradient := self._gradient())
            if not new_slope > -_OVERSHOOT * slope:
                break
            length *= max(slope / (slope - new_slope), _SMALLEST_FACTOR)  # the parabola's minimum
        return self._moves.step(start, self._m), gradient

    def _check_and_report(self, torque: float) -> None:
        """Raise an error if the descent must end, and otherwise show its progress."""
        if not math.isfinite(torque):
            raise ConvergenceError("relax met a field that is not finite. Check the parameters.")
        is_late = self._iterations >= max(_LATE * self._max_iterations, _LEAST_FOR_CREEPING)
        if is_late and torque <= self._tol and self._may_creep:
            raise _StillCreeping(torque)
        if self._iterations >= self._max_iterations:
            moving = "the state was still moving, though that is below"
            raise ConvergenceError(
                f"relax did not converge in {self._iterations} iterations: the torque is "
                f"{torque:.2g} Ms, {'above' if torque > self._tol else moving} tol={self._tol:g}. "
                "Raise max_iterations or tol, or call it again to carry on from here."
            )
        if self._guess and self._magnet.largest_length(self._m - self._guess.m) > LARGEST_ROTATION:
            raise _Strayed
        if self._reach < math.inf and self._distance_from_start() > self._reach:
            raise MovedTooFar
        self._show(f"torque {torque:.1e} Ms")

    def _count_product(self) -> None:
        self._iterations += 1
        self._show("testing for a saddle")

    def _show(self, doing: str) -> None:
        self._unreported = (self._unreported + 1) % _BETWEEN_REPORTS
        if not self._unreported:
            self._report(_BETWEEN_REPORTS)
        if self._progress.due:
            self._progress.show(f"relax: iteration {self._iterations}, {doing}")
