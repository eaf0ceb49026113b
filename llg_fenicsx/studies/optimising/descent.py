"""Minimising a function of SI values of any size, by rounds of SciPy's L-BFGS-B.

L-BFGS-B expects all unknowns to have a like curvature, which A ≈ 1e-11 and K ≈ 1e5 do not. So each
round begins with a short step of each variable alone, against its gradient g. The change of g gives
the variable's curvature c = |Δg| / |Δp|, and L-BFGS-B then works on p √c. Its first step is a share
of Newton's step −g / c.

The same numbers say whether the search is over: Newton's step promises to lower the value by the
sum of |g|² / 2c. If that is still much after a round that gained nothing, the search has stalled.
"""

import contextlib
import enum
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when that is used

from ...io.evaluations import Evaluation
from ...support.types import Floats

# These rough choices change the number of evaluations, and not the minimum that is accepted.
_PROBE_SHARE = 1e-2  # the short step, as a share of the variable or of the width of its bounds
_LEAST_PROBE = 1e-12  # for a variable at 0 without bounds; it grows until the gradient changes
_MEASURABLE = 1e-2  # this share of change in the gradient stands out from the solvers' errors
_MOST_GROWTH, _MOST_PROBES = 1e3, 16
_FIRST_STEP_SHARE = 0.2  # of the variable, so that a positive one stays positive
_WINDOW = 3  # a round ends when so many iterations together bring less than the tolerance
_MEMORY, _MOST_TRIALS = 30, 10  # steps that L-BFGS-B remembers, and trials of one line search
_ROUND_OFF = 1e-13
_BEYOND = -math.inf, math.inf  # a z on its bound gives exactly the bound of p, without round-off


class Verdict(enum.Enum):
    CONVERGED = enum.auto()
    FLAT = enum.auto()  # the gradient is zero at the start, which may be a maximum
    STALLED = enum.auto()
    OUT_OF_EVALUATIONS = enum.auto()
    GREY = enum.auto()  # a pattern is much worse in black and white


class _Probe(NamedTuple):
    """What the short step has shown of one variable."""

    part: slice
    slope: Floats  # the gradient, but 0 where it points out of the bounds
    curvature: float
    reach: float  # the longest first step that seems safe


class _Settled(Exception):
    """L-BFGS-B tries steps that are too short to matter."""


class Descent:
    """The search between the bounds. `parts` has the slice of the unknowns for each variable."""

    def __init__(
        self,
        evaluate: Callable[[Floats], Evaluation],
        parts: Sequence[slice],
        bounds: tuple[Floats, Floats],
        tol: float,
    ) -> None:
        self._function, self._parts, self._tol = evaluate, parts, tol
        self._bounds = self._lower, self._upper = bounds

    def run(self, start: Evaluation, first_value: float) -> Verdict:
        """`first_value` is that at the start of the whole search, from which its fall counts."""
        self._first = self._best = start
        self._highest = max(first_value, start.value)
        if not start.gradient.any() and start.value >= first_value:
            return Verdict.FLAT
        before = None
        while True:
            here = self._best
            probes = [probe for part in self._parts if (probe := self._probe(here, part))]
            if not probes or (before is not None and self._promises_little(here, probes)):
                return Verdict.CONVERGED
            if before is not None and before.value - here.value <= self._least_gain:
                return Verdict.STALLED
            self._round(before := here, probes)

    def _evaluate(self, x: Floats) -> Evaluation:
        found = self._function(np.clip(x, self._lower, self._upper))
        if found.value < self._best.value:
            self._best = found
        return found

    @property
    def _least_gain(self) -> float:
        """A smaller fall of the value does not count. A large constant in it changes nothing."""
        size = abs(self._best.value)
        return max(self._tol * min(self._highest - self._best.value, size), _ROUND_OFF * size)

    def _is_short(self, step: Floats, share: float) -> bool:
        """Whether no variable changes by more than this share of itself."""
        sizes = np.maximum(abs(self._best.x), self._tol * abs(self._first.x))  # a minimum may be 0
        return all(abs(step[part]).max() <= share * sizes[part].max() for part in self._parts)

    def _probe(self, here: Evaluation, part: slice) -> _Probe | None:
        """None for a variable that cannot lower the value at present. It rests for this round."""
        x, gradient, lower, upper = (a[part] for a in (here.x, here.gradient, *self._bounds))
        room = np.where(gradient > 0, x - lower, upper - x)
        if not (is_free := (room > 0) & (gradient != 0)).any():
            return None
        slope, size, width = gradient * is_free, float(abs(x).max()), float((upper - lower).max())
        if size or math.isfinite(width):
            length = _PROBE_SHARE * (size or width)
        else:
            length = min(_LEAST_PROBE, _PROBE_SHARE * abs(here.value) / float(abs(slope).max()))
        length, trial = length or _LEAST_PROBE, here.x.copy()
        for _ in range(_MOST_PROBES):
            trial[part] = x - length * slope / abs(slope).max()
            there = self._evaluate(trial)
            change = _norm((there.gradient[part] - gradient)[is_free]) / _norm(slope)
            if change >= _MEASURABLE / 2 or length >= room[is_free].max():
                break
            # The root keeps the step from going too far where the gradient changes as its square.
            length *= min(math.sqrt(10 * _MEASURABLE / max(change, _ROUND_OFF)), _MOST_GROWTH)
        if change < _MEASURABLE / 2:  # the value is linear, so a step may go as far as this one
            change = 1.0
        curvature = change * _norm(slope) / _norm(there.x[part] - x)
        reach = max(_FIRST_STEP_SHARE * size, length / math.sqrt(min(change, 1)))
        return _Probe(part, slope, curvature, reach)

    def _promises_little(self, here: Evaluation, probes: list[_Probe]) -> bool:
        step, curvatures = np.zeros_like(here.x), np.zeros_like(here.x)
        for part, slope, curvature, _ in probes:
            step[part], curvatures[part] = -slope / curvature, curvature
        step = np.clip(step, self._lower - here.x, self._upper - here.x)
        promise = -float((here.gradient + curvatures * step / 2) @ step)
        return promise <= self._least_gain or self._is_short(step, self._tol)

    def _round(self, here: Evaluation, probes: list[_Probe]) -> None:
        """Run L-BFGS-B on z, where p = here + scale · z.

        The scales give the gradient the length 1. Then the first step is minus the gradient, with
        or without bounds.
        """
        fall = sum(_norm(probe.slope) ** 2 / probe.curvature for probe in probes)
        share = min([1.0, *(p.reach * p.curvature / float(abs(p.slope).max()) for p in probes)])
        scale = np.zeros_like(here.x)
        for probe in probes:
            scale[probe.part] = share * math.sqrt(fall / probe.curvature)
        moving, unit = scale > 0, share * fall
        lowest, highest = ((b - here.x)[moving] / scale[moving] for b in self._bounds)
        recent = [here]

        def scaled(z: Floats) -> tuple[float, Floats]:
            found, x = here, here.x.copy()
            if z.any():
                x[moving] += scale[moving] * np.select([z <= lowest, z >= highest], _BEYOND, z)
                x = np.clip(x, *self._bounds)
                if self._is_short(x - recent[-1].x, self._tol**2):
                    raise _Settled
                found = self._evaluate(x)
            return (found.value - here.value) / unit, (scale * found.gradient)[moving] / unit

        def after_iteration(_: Any) -> None:
            recent.append(self._best)
            if len(recent) > _WINDOW:
                earlier = recent.pop(0)
                is_level = earlier.value - self._best.value <= self._least_gain
                if is_level or self._is_short(earlier.x - self._best.x, self._tol):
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


def _norm(values: Floats) -> float:
    return float(np.linalg.norm(values))
