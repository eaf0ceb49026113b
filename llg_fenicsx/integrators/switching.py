"""Switching between implicit steps and explicit substeps, by which would do less work.

An implicit step pays for its stability with an iteration. That is wasted where accuracy keeps the
step as short as the period of the mesh's shortest wave, as for a fast domain wall. There explicit
substeps of higher order are cheaper. So the scheme that is at work counts its own work, and
estimates what the other would have needed for the same time. Work is counted and never timed, so a
run gives the same result on any machine.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from ..support.types import Floats
from .implicit_steps import ImplicitSteps
from .stepper import Memory, Stepper
from .substeps import Substeps

# The unit of work is one substep. These ratios are rounded from the profiles of films with 5,000 to
# 20,000 unknowns. An error in them only costs time, where both schemes are about equally fast.
_STRAY_FIELD, _ROUND, _PRODUCT, _EXPLICIT_STEP = 2.5, 0.5, 0.1, 0.4
# A step and a substep of the explicit scheme are taken to be this many implicit steps long. On
# those films the steps were 1 to 5 times as long, and substeps that accuracy limited about twice.
_LONGER = 2
_WINDOW = 8  # steps between two comparisons. A start from the first step takes about as many.
# The other scheme takes over if it would do less than this share of the work, since each switch
# starts again with short steps. The estimate of the implicit steps is the more reliable one.
_EXPLICIT_SHARE, _IMPLICIT_SHARE = 0.75, 0.9
_MOST_WINDOWS = 64  # that are waited after a switch


class _Tally(NamedTuple):
    """The work since the last comparison, and how many windows are left before the next counts.

    `patience` is that wait after a return to implicit steps. It doubles each time, so that a run
    for which the estimates are wrong switches less and less often.
    """

    steps: int = 0
    own: float = 0.0
    other: float = 0.0
    wait: int = 1
    patience: int = 1


class Switching(Stepper):
    """It starts with `implicit`, and calls `make_explicit` when it first needs the other."""

    def __init__(self, implicit: ImplicitSteps, make_explicit: Callable[[], Substeps]) -> None:
        super().__init__(implicit.field, implicit.rtol)
        self._implicit, self._make_explicit, self._tally = implicit, make_explicit, _Tally()
        self._stray = _STRAY_FIELD * bool(self.model.long_range)
        self._use(implicit)

    @functools.cached_property
    def _explicit(self) -> Substeps:
        return self._make_explicit()

    def _use(self, scheme: ImplicitSteps | Substeps) -> None:
        self.scheme = scheme
        self.proposal, self.speed = scheme.proposal, scheme.speed
        self.v, self.new, self.histories = scheme.v, scheme.new, scheme.histories

    def attempt(self, t: float, k: float) -> None:
        self.scheme.attempt(t, k)

    def step(self, t: float, k: float) -> bool:
        is_good = self.scheme.step(t, k)
        own, other = self._work(k)
        steps, all_own, all_other, *rest = self._tally
        self._tally = _Tally(steps + is_good, all_own + own, all_other + is_good * other, *rest)
        self._use(self._compare() if self._tally.steps == _WINDOW else self.scheme)
        return is_good

    def _work(self, k: float) -> tuple[float, float]:
        """Of the last attempt, and of the other scheme for the same time."""
        scheme, implicit = self.scheme, self._implicit
        if isinstance(scheme, ImplicitSteps):
            substeps = max(1 / _LONGER, k / Substeps.stable_length(self.model))
            explicit = (self._stray + _EXPLICIT_STEP) / _LONGER + substeps
            return self._implicit_work(scheme.rounds, k), explicit
        steps = max(implicit.fewest_steps, k / min(scheme.midpoint_step, implicit.longest_step))
        own = self._stray + _EXPLICIT_STEP + scheme.attempts
        return own, steps * self._implicit_work(2, k / steps)  # a smooth motion takes two rounds

    def _implicit_work(self, rounds: int, k: float) -> float:
        return self._stray + rounds * (_ROUND + _PRODUCT * self._implicit.products(k))

    def _compare(self) -> ImplicitSteps | Substeps:
        """The scheme for the next window."""
        _, own, other, wait, patience = self._tally
        share = _EXPLICIT_SHARE if self.scheme is self._implicit else _IMPLICIT_SHARE
        if wait or not other < share * own:
            self._tally = _Tally(wait=max(wait - 1, 0), patience=patience)
            return self.scheme
        if self.scheme is self._implicit:
            self._tally = _Tally(patience=patience)
            self._explicit.take_over(self._implicit)
            return self._explicit
        self._tally = _Tally(wait=patience, patience=min(2 * patience, _MOST_WINDOWS))
        self._implicit.take_over(self._explicit)
        return self._implicit

    def save(self) -> Memory:
        numbers, arrays = self.scheme.save()
        own = {"is_explicit": self.scheme is not self._implicit, "tally": list(self._tally)}
        return Memory(numbers | own, arrays)

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        scheme = self._explicit if numbers.get("is_explicit") else self._implicit
        scheme.restore(numbers, arrays)
        self._tally = _Tally(*numbers.get("tally", ()))
        self._use(scheme)
