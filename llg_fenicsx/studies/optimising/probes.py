"""A short step of one variable alone, which measures its curvature c = |Δg| / |Δp|.

Here g is the gradient and p the variable. Newton's step −g / c then promises to lower the value by
|g|² / 2c.
"""

import math
from typing import NamedTuple

import numpy as np

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .tracker import ROUND_OFF, Tracker
from .unknowns import Group

# These rough choices change the number of evaluations, and not the minimum that is accepted.
PROBE_SHARE = 1e-2  # the short step, as a share of the variable or of the width of its bounds
LEAST_PROBE = 1e-12  # for a variable at 0 without bounds; it grows until the gradient changes
MOST_GROWTH, MOST_PROBES = 1e3, 16
SAFE_SHARE = 0.2  # a first step has this share of the variable, so a positive one stays positive
_MEASURABLE = 1e-2  # this share of change in the gradient stands out from the solvers' errors
_UNDERFLOW = 1e-150  # the square of a smaller gradient may be 0 as a float


class Probe(NamedTuple):
    """What the short step has shown of one group of unknowns."""

    group: Group
    slope: Floats  # the group's gradient, but 0 where it points out of the bounds
    curvature: float
    reach: float  # the longest first step that seems safe
    there: Evaluation  # at the end of the short step


def norm(values: Floats) -> float:
    return float(np.linalg.norm(values))


def probe(tracker: Tracker, here: Evaluation, group: Group) -> Probe | None:
    """Step against the gradient. None if that is 0, or if the bounds forbid the step."""
    x, gradient, lower, upper = (a[group] for a in (here.x, here.gradient, *tracker.bounds))
    room = np.where(gradient > 0, x - lower, upper - x)
    if not (is_free := (room > 0) & (abs(gradient) > _UNDERFLOW)).any():
        return None
    slope, size, width = gradient * is_free, float(abs(x).max()), float((upper - lower).max())
    if size or math.isfinite(width):
        length = PROBE_SHARE * (size or width)
    else:
        length = min(LEAST_PROBE, PROBE_SHARE * abs(here.value) / float(abs(slope).max()))
    length, trial = length or LEAST_PROBE, here.x.copy()
    for _ in range(MOST_PROBES):
        trial[group] = x - length * slope / abs(slope).max()
        there = tracker.evaluate(trial)
        change = norm((there.gradient[group] - gradient)[is_free]) / norm(slope)
        if change >= _MEASURABLE / 2 or length >= room[is_free].max():
            break
        # The root keeps the step from going too far where the gradient changes as its square.
        length *= min(math.sqrt(10 * _MEASURABLE / max(change, ROUND_OFF)), MOST_GROWTH)
    if change < _MEASURABLE / 2:  # the value is linear, so a step may go as far as this one
        change = 1.0
    curvature = change * norm(slope) / norm(there.x[group] - x)
    reach = max(SAFE_SHARE * size, length / math.sqrt(min(change, 1)))
    return Probe(group, slope, curvature, reach, there)


def promise_little(tracker: Tracker, here: Evaluation, probes: list[Probe]) -> bool:
    """Whether Newton's step, with each group's own curvature, is within the tolerance."""
    step, curvatures = np.zeros_like(here.x), np.zeros_like(here.x)
    for each in probes:
        step[each.group], curvatures[each.group] = -each.slope / each.curvature, each.curvature
    lower, upper = tracker.bounds
    step = np.clip(step, lower - here.x, upper - here.x)
    promise = -float((here.gradient + curvatures * step / 2) @ step)
    return promise <= tracker.least_gain or tracker.is_short(step, tracker.tol)
