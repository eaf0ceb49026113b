"""The best evaluation of one descent so far, and what `tol` means there."""

from collections.abc import Callable, Sequence

import numpy as np

from ...io.evaluations import Evaluation
from ...support.types import Floats
from .unknowns import Group

ROUND_OFF = 1e-13  # the share of a value below which its changes are only rounding errors


class Tracker:
    """Calls the function within the bounds, and keeps its lowest evaluation as `best`.

    Args:
        groups: The unknowns that may change. Those in one group share a scale.
        first_value: The value at the start of the whole search, from which its fall counts.
    """

    def __init__(
        self,
        function: Callable[[Floats], Evaluation],
        groups: Sequence[Group],
        bounds: tuple[Floats, Floats],
        tol: float,
        start: Evaluation,
        first_value: float,
    ) -> None:
        self._function, self.groups, self.bounds, self.tol = function, groups, bounds, tol
        self.start = self.best = start
        self.first_value = first_value
        self._largest = abs(start.x)

    def clipped(self, x: Floats) -> Floats:
        return np.clip(x, *self.bounds)

    def evaluate(self, x: Floats) -> Evaluation:
        found = self._function(self.clipped(x))
        if found.value < self.best.value:
            self.best, self._largest = found, np.maximum(self._largest, abs(found.x))
        return found

    @property
    def fall(self) -> float:
        """How much the value has fallen so far."""
        return max(self.first_value, self.start.value) - self.best.value

    @property
    def least_gain(self) -> float:
        """A smaller fall of the value does not count. A large constant in it changes nothing."""
        size = abs(self.best.value)
        return max(self.tol * min(self.fall, size), ROUND_OFF * size)

    def is_short(self, step: Floats, share: float) -> bool:
        """Whether no group of unknowns changes by more than this share of itself."""
        sizes = np.maximum(abs(self.best.x), self.tol * self._largest)  # a minimum may be at 0
        return all(abs(step[group]).max() <= share * sizes[group].max() for group in self.groups)
