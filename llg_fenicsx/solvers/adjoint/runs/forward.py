"""A run on a copy of the state, which records its steps and can be repeated from any of them."""

import array
import bisect
from typing import Any

from ....integrators.control.noisy_steps import StepDivider
from ....integrators.driver import Driver
from ....integrators.errors import Unstable
from ....integrators.stepper import Integrator, Stepper
from ....support.clock import Clock
from ....support.errors import ConvergenceError


class Recorder(Stepper):
    """A scheme that adds a record to `records` for each step that it accepts.

    Attributes:
        numbers_per_unknown: The size of a record.
    """

    records: list[Any]
    numbers_per_unknown: int


class ForwardRun:
    """It moves the recorder's m and the clock from the present time to `until`, in seconds."""

    def __init__(
        self,
        recorder: Recorder,
        integrator: Integrator,
        divider: StepDivider | None,
        clock: Clock,
        until: float,
    ) -> None:
        self._recorder, self._clock, self._interval = recorder, clock, (clock.now, until)
        self._driver = Driver(integrator, recorder.field, clock, divider=divider, stepper=recorder)
        # Steps that the scheme has chosen are repeated with the same lengths.
        self._ends, self._lengths = array.array("d"), array.array("d")

    @property
    def is_finished(self) -> bool:
        return self._clock.now >= self._interval[1]

    def step(self) -> list[Any]:
        """Take one step, and return the record of each of its parts."""
        self._recorder.records = []
        if (index := bisect.bisect_right(self._ends, self._clock.now)) < len(self._ends):
            self._repeat(index)
            return self._recorder.records
        try:
            dt = self._driver.advance(*self._interval, [])
        except Unstable as error:
            raise ConvergenceError(str(error)) from None
        records = self._recorder.records
        if not self._driver.has_fixed_step:
            self._ends.append(self._clock.now)
            self._lengths.append(dt)
        return records

    def _repeat(self, index: int) -> None:
        recorder, unit = self._recorder, self._recorder.magnet.time_unit
        t, k = self._clock.now / unit, self._lengths[index] / unit
        with self._clock.between(*self._interval):
            recorder.field.begin_step(t, k, k)
            recorder.attempt(t, k)
            recorder.accept(t, k)
        self._clock.now = self._ends[index]

    def save(self) -> Any:
        return self._clock.now, self._recorder.m.copy(), self._recorder.save()

    def go_back(self, saved: Any) -> None:
        self._driver.go_back(*saved)
