"""Taking the steps of a run with any scheme. Times are in seconds here."""

from ..model.cache import FieldCache
from ..model.term import is_built_in
from ..support.clock import Clock
from ..support.errors import ConvergenceError, InputError
from ..support.parallel import anywhere
from ..support.types import Floats
from .control.noisy_steps import NoiseGuard, StepDivider
from .control.pulse_warning import PulseWarning
from .control.schedule import next_fixed_step, next_free_step
from .control.stability import StabilityGuard
from .damped_midpoint import DampedMidpoint
from .errors import StepTooLong
from .stepper import Integrator, Memory, Stepper, fixed_step

_MOST_GROWTH = 4  # of a step over the one before; extrapolating further would amplify the noise
_REFERENCE = DampedMidpoint(tol=1e-3)  # it only has to tell an oscillation within a factor of 4


class Driver:
    """A scheme at work, with the checks that a fixed step needs. It moves ``field.m`` and `clock`.

    Args:
        memory: What the same scheme had saved, for a run that is resumed.
        divider: For the default scheme with noise, what divides its steps during a pulse.
        stepper: One that takes the place of the integrator's own.
    """

    def __init__(
        self,
        integrator: Integrator,
        field: FieldCache,
        clock: Clock,
        memory: Memory | None = None,
        divider: StepDivider | None = None,
        stepper: Stepper | None = None,
    ) -> None:
        self.integrator, self.divider, self._field, self._clock = integrator, divider, field, clock
        self._unit, self._since = field.magnet.time_unit, clock.now
        self.stepper = stepper or integrator.stepper(field)
        if memory:
            self.stepper.restore(*memory)
        self.has_fixed_step = self.stepper.proposal is None
        self._guard: StabilityGuard | NoiseGuard | None = None
        self.pulse_warning: PulseWarning | None = None
        self._usual_step, self._is_unchecked = 0.0, not is_built_in(type(self.stepper))
        if not self.has_fixed_step and field.model.noise:
            raise InputError(
                f"{integrator!r} chooses its own steps, but the noise of Thermal needs a fixed one."
            )
        if self.has_fixed_step:
            self._usual_step = fixed_step(integrator) / self._unit
            if field.model.noise:
                self._guard = NoiseGuard(self.stepper, integrator, clock.now)
            else:
                self._guard = StabilityGuard(self.stepper, integrator, clock.now, _REFERENCE)
            # In a rescaled problem, the user studies the scheme itself, with any step.
            if not (divider or field.magnet.is_rescaled):
                t = clock.now / self._unit
                self.pulse_warning = PulseWarning(field.model, t, self._usual_step)

    def advance(self, start: float, until: float, intervals: list[float | None]) -> float:
        """Take one step of a run from `start` to `until`, and return its length.

        An adaptive step ends on each multiple of the intervals in `intervals`.
        """
        clock, outer = self._clock, self._clock.interval
        try:  # `clock.between` does the same, but would add a tenth to the step of a small problem
            clock.interval = start, until
            while (dt := self._attempt(start, until, intervals)) is None:
                pass
            if self._guard:
                clock.interval = self._since, until  # it may repeat steps of the stage before
                self._guard.check(clock.now, dt)
        finally:
            clock.interval = outer
        if self._is_unchecked:
            self._require_a_state()
        if clock.now == until:
            self.finish()
        return dt

    def _require_a_state(self) -> None:
        """After the first step of a user's scheme, which may have forgotten to set `new`."""
        self._is_unchecked, m = False, self._field.m
        if anywhere(self._field.magnet.comm, not m.any(axis=1).all()):
            raise InputError(
                f"{type(self.stepper).__name__}.attempt has left m zero. It must write the new "
                "state into self.new, as in self.new[:] = ..."
            )

    def go_back(self, t: float, m: Floats, memory: Memory) -> None:
        """Return to an earlier state, to repeat steps that have passed their checks."""
        self._clock.now, self._field.m[:] = t, m
        self._field.state_changed()
        self.stepper.restore(*memory)
        self._guard = self.pulse_warning = None

    def finish(self) -> None:
        """Call when a run ends early."""
        if self.pulse_warning:
            self.pulse_warning.finish()

    def _attempt(self, start: float, until: float, intervals: list[float | None]) -> float | None:
        """The length of the step, or None if the scheme has rejected it."""
        before, proposal = self._clock.now, self.stepper.proposal
        if proposal is None:
            dt, after = next_fixed_step(before, fixed_step(self.integrator), start, until)
        else:
            dt, after = next_free_step(before, proposal * self._unit, until, intervals)
        try:
            if not after > before:
                raise ConvergenceError("The step is too short to change the time.")
            if not self._step(before / self._unit, dt / self._unit):
                return None
        except ConvergenceError as error:
            advice = self._guard.advice() if self._guard and isinstance(error, StepTooLong) else ""
            raise ConvergenceError(
                f"At t = {before:g} s, in a step of {dt:g} s: {error}{advice}"
            ) from None
        self._clock.now = after
        return dt

    def _step(self, t: float, k: float) -> bool:
        """Advance m from t to t + k, in the magnet's unit of time, unless the scheme refuses."""
        if self.pulse_warning:
            self.pulse_warning.check(t, k)
        parts = self.divider.parts(t, k) if self.divider else [(t, k)]
        if len(parts) == 1:
            self._field.begin_step(t, k, self._usual_step or k)
            return self.stepper.step(t, k)
        following = [length for _, length in parts[1:]] + [k]
        for (start, length), next_length in zip(parts, following, strict=True):
            self._field.begin_step(start, length, length)
            self.stepper.step(start, length)
            self._clock.now = (start + length) * self._unit  # in case a later part fails
            if next_length > _MOST_GROWTH * length:
                for history in self.stepper.histories.values():
                    history.clear()
        return True
