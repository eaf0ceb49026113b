"""Minimising a function of SI values of any size, by rounds of SciPy's L-BFGS-B.

L-BFGS-B expects all unknowns to have a like curvature, which A ≈ 1e-11 and K ≈ 1e5 do not. So each
round begins with a probe of each variable p, which measures its curvature c, and L-BFGS-B then
works on p √c.

The same probes say whether the search is over. If Newton's step promises little, only the
`LastCheck` for saddles and valleys is left. If it still promises much after a round that gained
nothing, the search has stalled.
"""

import contextlib
import enum
import math
from typing import Any

import numpy as np
import scipy  # which loads scipy.optimize only when that is used

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .last_check import LastCheck
from .probes import Probe, norm, probe, promise_little
from .tracker import Tracker

# These rough choices change the number of evaluations, and not the minimum that is accepted.
_WINDOW = 3  # a round ends when so many iterations together change less than the tolerance
_MEMORY, _MOST_TRIALS = 30, 10  # steps that L-BFGS-B remembers, and trials of one line search
_BEYOND = -math.inf, math.inf  # a z on its bound gives exactly the bound of p, without round-off


class Verdict(enum.Enum):
    CONVERGED = enum.auto()
    FLAT = enum.auto()  # the gradient is zero at the start, which may be a maximum
    STALLED = enum.auto()
    OUT_OF_EVALUATIONS = enum.auto()
    GREY = enum.auto()  # a pattern is much worse in black and white


class _Settled(Exception):
    """L-BFGS-B takes steps that are too short to matter, so its round is over."""


def descend(tracker: Tracker, *, with_last_check: bool) -> Verdict:
    """Go down from the tracker's start. The lowest evaluation is then its `best`."""
    if not tracker.start.gradient.any() and tracker.start.value >= tracker.first_value:
        return Verdict.FLAT
    before_round = None
    while True:
        here = tracker.best
        probes = [found for group in tracker.groups if (found := probe(tracker, here, group))]
        if not probes or (before_round and promise_little(tracker, here, probes)):
            if not (with_last_check and LastCheck(tracker, here).finds_lower_value(probes)):
                return Verdict.CONVERGED
            before_round = None
        elif before_round and before_round.value - here.value <= tracker.least_gain:
            return Verdict.STALLED
        else:
            _round(tracker, before_round := here, probes)


def _units(here: Evaluation, probes: list[Probe]) -> tuple[Floats, float]:
    """The unit of each unknown and that of the value, in which L-BFGS-B works.

    It knows no curvature at first, and steps by minus the gradient if that has the length 1. The
    units make this first step the largest safe share θ of Newton's step −g / c.

    Let F = Σ |g|² / c be the fall along Newton's whole step if the gradient stayed as it is.
    Measure each variable in units of θ √(F / c), and the value in units of θ F. The gradient is
    then g / √(c F), which has the length 1, and minus that is the step −θ g / c in SI.
    """
    linear_fall = sum(norm(each.slope) ** 2 / each.curvature for each in probes)
    safe_shares = [each.reach * each.curvature / float(abs(each.slope).max()) for each in probes]
    newton_share = min(1.0, *safe_shares)
    units = np.zeros_like(here.x)  # an unknown without a probe rests for this round
    for each in probes:
        units[each.group] = newton_share * math.sqrt(linear_fall / each.curvature)
    return units, newton_share * linear_fall


def _round(tracker: Tracker, here: Evaluation, probes: list[Probe]) -> None:
    """Run L-BFGS-B on z, where the unknowns are here + units · z."""
    units, value_unit = _units(here, probes)
    moving, recent = units > 0, [here]
    lowest, highest = ((bound - here.x)[moving] / units[moving] for bound in tracker.bounds)

    def scaled(z: Floats) -> tuple[float, Floats]:
        found, x = here, here.x.copy()
        if z.any():
            x[moving] += units[moving] * np.select([z <= lowest, z >= highest], _BEYOND, z)
            if tracker.is_short(tracker.clipped(x) - recent[-1].x, tracker.tol**2):
                raise _Settled
            found = tracker.evaluate(x)
        return (found.value - here.value) / value_unit, (units * found.gradient)[
            moving
        ] / value_unit

    def after_iteration(_: Any) -> None:
        recent.append(best := tracker.best)
        if len(recent) > _WINDOW:
            earlier = recent.pop(0)
            gains_little = earlier.value - best.value <= tracker.least_gain
            if gains_little or tracker.is_short(earlier.x - best.x, tracker.tol):
                raise _Settled

    options = {"maxcor": _MEMORY, "maxls": _MOST_TRIALS, "ftol": 0, "gtol": 0}
    with contextlib.suppress(_Settled):
        scipy.optimize.minimize(
            scaled,
            np.zeros(len(lowest)),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(lowest, highest),
            callback=after_iteration,
            options=options,
        )
