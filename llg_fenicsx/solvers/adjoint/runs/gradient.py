"""The gradient of a result at the end of a run: a pass forwards, and a sweep backwards."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ....integrators.control.noisy_steps import StepDivider
from ....integrators.damped_midpoint import DampedMidpoint
from ....integrators.pc2 import PC2
from ....model.cache import FieldCache
from ....model.sensitivity.objective import Objective
from ....model.sensitivity.sensitivity import Sensitivity
from ....support.clock import Clock
from ....support.types import Floats
from .damped_midpoint import ImplicitRecorder, ImplicitSweep, SublatticeRecorder
from .forward import ForwardRun, Recorder
from .pc2 import PC2Recorder, PC2Sweep
from .sweep import Sweep
from .tape import Tape, window_for

_PC2_RTOL = 1e-5  # of the backward solves. Each step adds this share of its own change as an error.


class RunGradient:
    """Call `forwards`, and then `backwards`. They move ``field.m`` and the clock.

    Args:
        until: The end of the run, in seconds.
        divider: That of the default scheme with noise.
    """

    def __init__(
        self,
        field: FieldCache,
        clock: Clock,
        until: float,
        integrator: DampedMidpoint | PC2,
        divider: StepDivider | None,
        sensitivity: Sensitivity,
    ) -> None:
        self._field, self._model, self._clock = field, field.model, clock
        self._interval, self._end = (clock.now, until), until / field.magnet.time_unit
        self._sensitivity, keeps_stray = sensitivity, sensitivity.needs_stray_fields
        recorder: Recorder
        self._make_sweep: Callable[..., Sweep[Any]]
        if isinstance(integrator, PC2):
            recorder = PC2Recorder(field, integrator)
            self._make_sweep = functools.partial(PC2Sweep, rtol=_PC2_RTOL)
        else:
            kind = ImplicitRecorder if len(field.magnet.sublattices) == 1 else SublatticeRecorder
            recorder = kind(field, integrator, keeps_stray=keeps_stray)
            self._make_sweep = functools.partial(ImplicitSweep, tol=integrator.tol)
        on_a_rank = field.magnet.unknowns.count / field.magnet.comm.size
        run = ForwardRun(recorder, integrator, divider, clock, until)
        self._tape = Tape[Any](run, window_for(recorder.numbers_per_unknown * on_a_rank))

    def forwards(self, objective: Objective | None, after_step: Callable[[], None]) -> float:
        """Run to the end, and return the result there. No objective means the energy."""
        self._tape.record(after_step)
        model, m, t, magnet = self._model, self._field.m, self._end, self._model.magnet
        if objective:
            value, slope = objective.value(m, t), objective.slope(m, t) / magnet.moments[:, None]
        else:
            model.field(m, t, h := magnet.zeros())
            value = magnet.energy_unit * model.energies(m, t)["total"]
            slope = -magnet.energy_unit * h
        self._objective, self._last_costate = objective, model.constraints.project(m, slope)
        return value

    def backwards(self, after_step: Callable[[float], None]) -> tuple[list[Any], Floats]:
        """The gradient for a fixed start state, and the derivative by that state.

        `after_step` gets the time in seconds that the sweep has reached.
        """
        magnet, y, sensitivity = self._model.magnet, self._last_costate, self._sensitivity
        # The costate is scaled to the size 1, whatever the unit of the result.
        size = math.sqrt(magnet.inner(y, y))
        if self._objective:
            sensitivity.add_objective(self._objective, self._field.m, self._end, 1 / (size or 1.0))
        else:
            sensitivity.add_energy(self._field.m, self._end, magnet.energy_unit / (size or 1.0))
        if size:
            sweep = self._make_sweep(self._model, sensitivity, y / size, self._end)

            def report() -> None:
                after_step(sweep.t * magnet.time_unit)

            for steps in self._tape.backwards(report):
                with self._clock.between(*self._interval):
                    sweep.reverse(steps, report)
            sweep.growth.warn_of_chaos(magnet.comm)
            y = size * sweep.y
        with self._clock.between(*self._interval):
            gradients = [(size or 1.0) * each for each in sensitivity.result()]
        return gradients, magnet.moments[:, None] * y
