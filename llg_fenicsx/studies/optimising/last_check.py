"""The last check of a minimum: is it really a saddle, or the floor of a sloping valley?

At a saddle the gradient g is 0, as is that of a frequency by D at D = 0. In a narrow valley each
variable alone runs into a wall at once. Neither shows in the gradient and the variables' own
curvatures, but both show in the Hessian H.

Each probe has made a step s_i of one variable, and has seen the whole gradient change by Δg_i. So
the probes give H_ij = s_i · Δg_j at no cost. For the step Σ a_i s_i the value changes by about

    Σ a_i s_i · g + ½ Σ a_i H_ij a_j.

A negative eigenvalue of H is a way down from a saddle, and the least of this model within the
bounds is Newton's step along a valley. H is only a rough guide, so each such step is tried, and
counts only if the value does fall.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when that is used

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .probes import LEAST_PROBE, MOST_GROWTH, MOST_PROBES, PROBE_SHARE, SAFE_SHARE, Probe, norm
from .tracker import ROUND_OFF, Tracker
from .unknowns import Group

# H is scaled to a diagonal of 1. Its errors are about PROBE_SHARE, so an eigenvalue below a few
# times that is measured again, by a step along its eigenvector of this share of the probes.
_UNCERTAIN, _FINER_SHARE = 5 * PROBE_SHARE, 0.1
_FARTHEST = 1e12  # a variable at 0 that has no effect up to here, as a current in A/m², has none
_MOST_SHORTENINGS = 5  # of Newton's step, each to a quarter


class _Step(NamedTuple):
    """A step of one group of unknowns. The arrays cover all unknowns."""

    group: Group
    step: Floats
    change: Floats  # of the gradient
    reach: float  # the longest step that seems safe, in multiples of this one


class LastCheck:
    """Looks for a lower value near `here`, where no variable alone promises one."""

    def __init__(self, tracker: Tracker, here: Evaluation) -> None:
        self._tracker, self._here = tracker, here
        # A change of the value that counts. It is positive even where the value is 0.
        self._noticeable = max(tracker.least_gain, ROUND_OFF * tracker.fall) or ROUND_OFF**10

    @property
    def _has_fallen(self) -> bool:
        return self._here.value - self._tracker.best.value > self._noticeable

    def finds_lower_value(self, probes: list[Probe]) -> bool:
        """If so, that evaluation is now the tracker's best."""
        steps, by_first_unknown = [], {each.group[0]: each for each in probes}
        for group in self._tracker.groups:
            if step := self._telling_step(group, by_first_unknown.get(group[0])):
                steps.append(step)
            if self._has_fallen:
                return True
        if steps:
            self._follow_hessian(steps)
        return self._has_fallen

    def _step_to(self, there: Evaluation, group: Group, reach: float) -> _Step:
        step, change = there.x - self._here.x, there.gradient - self._here.gradient
        return _Step(group, step, change, max(reach / abs(step).max(), 1.0))

    def _telling_step(self, group: Group, probe: Probe | None) -> _Step | None:
        """The probe's step, or a new one if the group had none or one too short to matter."""
        here, direction = self._here, np.zeros_like(self._here.x)
        if probe is not None:
            found = self._step_to(probe.there, group, probe.reach)
            if norm(found.step) * norm(found.change[group]) > PROBE_SHARE**2 * self._noticeable:
                return found
        x, lower, upper = (a[group] for a in (here.x, *self._tracker.bounds))
        size, width = float(abs(x).max()), float((upper - lower).max())
        if size and self._tracker.start.x[group].any():
            first, farthest = PROBE_SHARE * size, SAFE_SHARE * size
        elif math.isfinite(width):
            first, farthest = PROBE_SHARE**2 * width, width
        else:
            first, farthest = LEAST_PROBE, _FARTHEST
        direction[group] = np.where(x < upper, first, -first)
        there = self._walk_both_ways(direction, farthest / first) if width else None
        return there and self._step_to(there, group, SAFE_SHARE * size)

    def _walk_both_ways(self, step: Floats, farthest: float) -> Evaluation | None:
        """The end of the first walk. None if the bounds leave no room for either."""
        there, length = self._walk(step, 1.0, farthest)
        back = None if self._has_fallen else self._walk(-step, length, farthest)[0]
        return there or back

    def _walk(
        self, step: Floats, length: float, farthest: float
    ) -> tuple[Evaluation | None, float]:
        """Go to here + length · step, and lengthen that until the value changes noticeably.

        Beyond the length `farthest` the walk goes on only while a steady negative curvature shows
        that it leads down. It returns its last evaluation and length.
        """
        here, there, last_curvature = self._here, None, 0.0
        for _ in range(MOST_PROBES):
            x = self._tracker.clipped(here.x + length * step)
            if np.array_equal(x, (there or here).x):
                break
            there = self._tracker.evaluate(x)
            if (change := abs(there.value - here.value)) > self._noticeable:
                break
            curvature = float((there.gradient - here.gradient) @ step) / length
            leads_down = 2 * last_curvature < curvature < last_curvature / 2
            if length >= farthest and not leads_down:
                break
            # The change grows as the square of the length. Aim at four times what is noticeable.
            change = max(change, abs(curvature) * length**2 / 2, self._noticeable / MOST_GROWTH**2)
            length *= max(min(2 * math.sqrt(self._noticeable / change), MOST_GROWTH), 2)
            length, last_curvature = length if leads_down else min(length, farthest), curvature
        return there, length

    def _follow_hessian(self, steps: list[_Step]) -> None:
        """Try the ways down from a saddle, and then Newton's step."""
        # Each step is divided by the root of its own |s| |Δg|, so that H has a diagonal of about 1.
        least = PROBE_SHARE**2 * self._noticeable
        roots = np.sqrt([max(norm(s.step) * norm(s.change[s.group]), least) for s in steps])
        basis = np.array([each.step for each in steps]) / roots[:, None]
        hessian = basis @ np.array([each.change for each in steps]).T / roots
        reaches = roots * [each.reach for each in steps]
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        if len(steps) > 1:
            curvatures, directions = self._measured_again(curvatures, directions, basis, roots)
        for index in np.flatnonzero(curvatures < 0):
            # The walk starts as far out as the probes, or where H promises a clear fall.
            clear = math.sqrt(8 * self._noticeable / -curvatures[index])
            direction = directions[:, index]
            shares = direction * min(1 / abs(direction / roots).max(), clear)
            self._walk_both_ways(shares @ basis, 1 / abs(shares / reaches).max())
            if self._has_fallen:
                return
        if len(steps) > 1:  # for one alone, Newton's step is known to promise little
            shares = self._newton_shares(curvatures, directions, basis, steps)
            is_steep = curvatures > _UNCERTAIN
            walls = (directions[:, is_steep] / np.sqrt(curvatures[is_steep])).T @ basis
            self._try_step(shares @ basis, 1 / max(abs(shares / reaches).max(), 1), walls)

    def _measured_again(
        self, curvatures: Floats, directions: Floats, basis: Floats, roots: Floats
    ) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of H, after a finer probe along each uncertain one."""
        here, hessian = self._here, np.diag(curvatures)  # H in the basis of its eigenvectors
        for index in np.flatnonzero(abs(curvatures) < _UNCERTAIN):
            finer = _FINER_SHARE / abs(directions[:, index] / roots).max()
            for length in finer, -finer:
                x = here.x + length * directions[:, index] @ basis
                if np.array_equal(x, self._tracker.clipped(x)):
                    change = self._tracker.evaluate(x).gradient - here.gradient
                    hessian[index] = hessian[:, index] = (basis @ change) @ directions / length
                    break
        curvatures, rotation = np.linalg.eigh(hessian)
        return curvatures, directions @ rotation

    def _newton_shares(
        self, curvatures: Floats, directions: Floats, basis: Floats, steps: list[_Step]
    ) -> Floats:
        """The a for which the model is least within the bounds, with all curvatures positive."""
        here, limits = self._here, np.tile([-math.inf, math.inf], (len(steps), 1))
        for row, (group, *_) in enumerate(steps):
            if len(group) == 1:  # a larger group is cut off at its bounds afterwards
                rooms = [(bound - here.x)[group[0]] for bound in self._tracker.bounds]
                limits[row] = np.sort(np.array(rooms) / basis[row, group[0]])
        # With H = AᵀA and Aᵀb = −g, the model is ½ |A a − b|² plus a constant.
        roots = np.sqrt(np.maximum(abs(curvatures), ROUND_OFF))
        A, b = roots[:, None] * directions.T, -(basis @ here.gradient) @ directions / roots
        return scipy.optimize.lsq_linear(A, b, tuple(limits.T), "bvls", tol=ROUND_OFF**2).x

    def _on_floor(self, x: Floats, walls: Floats) -> Evaluation:
        """Evaluate x. A straight step leaves a curved valley, so go back to its floor if that pays.

        `walls` has a row for each steep direction, of such a length that its curvature is 1.
        """
        there = self._tracker.evaluate(x)
        slopes, lowest = walls @ there.gradient, self._tracker.best.value
        if there.value - slopes @ slopes / 2 < lowest - self._noticeable:
            return self._tracker.evaluate(there.x - slopes @ walls)
        return there

    def _try_step(self, step: Floats, share: float, walls: Floats) -> None:
        """Try a safe share of Newton's step. Shorten it if it fails, or else keep doubling it."""
        here, tracker = self._here, self._tracker
        for _ in range(_MOST_SHORTENINGS):
            promise = -float(here.gradient @ step) * share * (1 - share / 2)
            if promise <= self._noticeable or tracker.is_short(share * step, tracker.tol):
                return
            there = self._on_floor(here.x + share * step, walls)
            if self._has_fallen:
                break
            share /= 4
        while self._has_fallen and share < 1 and there.value <= tracker.best.value:
            share = min(2 * share, 1)
            there = self._on_floor(here.x + share * step, walls)
