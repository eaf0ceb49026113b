"""The base of every scheme that estimates its error, and lets the controller choose its steps."""

import abc
import math
from numbers import Real
from typing import Any

from mpi4py import MPI

from ..model.cache import FieldCache
from ..model.contribution import DEFAULT_RTOL
from ..model.term import is_built_in
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import total
from ..support.types import Floats
from .control.fading import Fading
from .control.step_size import FIRST_STEP, LARGEST_FACTOR, ROUND_OFF, StepSizeController
from .stepper import Memory, Stepper

# For a smooth drive, the estimate of a missed turn is about this many times the true error: it is
# k³ f″ / 8 for a short step, and the error of the midpoint rule is k³ f″ / 24.
_OVERESTIMATE = 3


class AdaptiveStepper(Stepper):
    """A `Stepper` whose steps follow its error. `attempt` and `error` must be written.

    The library's controller then rejects and repeats steps, lands them on the times of the output,
    and notices short pulses.

    Args:
        field, rtol, backend: As for `Stepper`.
        tol: The scheme's tolerance.
        shortest_pulse: As for `AdaptivePC2`.

    Attributes:
        error_order: The power of k by which `error` grows.
        tolerated_error: An attempt whose `error` is above this is rejected.
        longest_step: A limit on the steps, in units of ``magnet.time_unit``.
        largest_growth: A limit on the ratio of a step to the one before.
        gain: After a good step, the ratio that `error` asks for is raised to this power. A gain
            below 1 makes the steps change more smoothly.

    Example:
        >>> class Euler(llg.AdaptiveStepper):
        ...     def attempt(self, t, k):
        ...         self.rate(self.m, t, self.v)
        ...         self.model.constraints.move(self.m, k, self.v, self.new)
        ...     def error(self, t, k):  # k² |m″| / 2
        ...         self.rate(self.new, t + k, later := self.magnet.zeros())
        ...         return k / 2 * self.magnet.largest_length(later - self.v) / self.tol
    """

    proposal: float = FIRST_STEP
    error_order = 2.0
    tolerated_error = 1.0
    longest_step = math.inf
    largest_growth = LARGEST_FACTOR
    gain = 1.0

    def __init__(
        self,
        field: FieldCache,
        tol: float,
        shortest_pulse: float | None = None,
        rtol: float = DEFAULT_RTOL,
        backend: str = "nodal",
    ) -> None:
        super().__init__(field, rtol, backend)
        self.tol = checks.positive("tol", tol)
        self._controller = StepSizeController(field, shortest_pulse)
        self._is_users = not is_built_in(type(self))

    @abc.abstractmethod
    def error(self, t: float, k: float) -> float:
        """The estimated error of the last attempt over the allowed one.

        If the ranks give different numbers, the largest counts.
        """

    def checked_error(self, t: float, k: float) -> float:
        """`error`. The library's own schemes need no check, which saves an MPI reduction."""
        error = self.error(t, k)
        if not self._is_users:
            return error
        is_valid = isinstance(error, Real) and not float(error) < 0
        own = -1.0 if not is_valid else math.inf if math.isnan(error) else float(error)
        worst, invalid = total(self.magnet.comm, [own, not is_valid], MPI.MAX)
        if invalid:
            raise InputError(
                f"{type(self).__name__}.error must return one number that is not negative, but "
                f"returned {error!r:.80}."
            )
        return float(worst)

    def allowed_error(self, k: float) -> float:
        """The share `tol` of the largest change of m in the last attempt.

        With this relative error, a weak response is as accurate as a strong one.
        """
        return self.relative_tolerance(k) * k * self.attempted_speed(k) + ROUND_OFF

    def attempted_speed(self, k: float) -> float:
        """The largest |∂m/∂t| in the last attempt."""
        return self.magnet.largest_length(self.new - self.m) / k

    def allowed_missed_turn(self, k: float, missed: float) -> float:
        """The angle that a step may lose since it sees the parameters only at a few times.

        It is the share `tol` of the step's whole turn, and `missed` is the angle that it does lose.
        That estimate is the midpoint rule's. A scheme of higher order follows a smooth drive with
        longer steps than this allows, and may return more.
        """
        turn = max(k * self.attempted_speed(k), missed)
        return _OVERESTIMATE * self.relative_tolerance(k) * turn + ROUND_OFF

    def relative_tolerance(self, k: float) -> float:
        """`tol`, but more for a very short step: a jump in a drive spoils a share of any step."""
        return self.tol * max(1.0, FIRST_STEP / k)

    def step(self, t: float, k: float) -> bool:
        is_good, self.proposal = self._controller.attempt(self, t, k, self.proposal)
        if is_good:
            self.speed = self.attempted_speed(k)
            self.accept(t, k)
        return is_good

    def take_over(self, other: "AdaptiveStepper") -> None:
        """Start afresh from the state that another scheme has reached."""
        for history in self.histories.values():
            history.clear()
        self.proposal, self.speed, self.largest_growth = FIRST_STEP, other.speed, LARGEST_FACTOR
        self.v[:], self._controller.fading = other.v, other._controller.fading

    def save(self) -> Memory:
        numbers, arrays = super().save()
        return Memory(numbers | {"fading": list(self._controller.fading)}, arrays)

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(numbers, arrays)
        self._controller.fading = Fading(*numbers.get("fading", ()))
