"""The time loop: step, record, and end exactly on time."""

import functools
from collections.abc import Iterator

from ..integrators.control.schedule import crossed
from ..integrators.driver import Driver
from ..integrators.errors import Unstable
from ..integrators.stepper import Integrator
from ..support.errors import ConvergenceError
from ..support.progress import Progress, clock_time, readable_time
from .choosing import checked_run
from .moving import move_parameters
from .stage import Stage
from .state import State
from .stored_stage import Folders
from .watching import Watch


def _advance_in_frame(
    state: State, driver: Driver, start: float, until: float, landings: list[float | None]
) -> float:
    frame, before = state.frame, state.t
    frame.begin_step(state.field, driver, before)
    try:
        dt = driver.advance(start, until, landings)
    finally:
        frame.end_step(state.field, state.t - before)
    if frame.update_placement():
        move_parameters(state)
    return dt


def take_step(state: State, start: float, until: float, landings: list[float | None]) -> float:
    """Advance the state by one step of a run from `start` to `until`, and return its length."""
    driver = state.driver
    assert driver is not None
    try:
        if state.model.frame:
            dt = _advance_in_frame(state, driver, start, until, landings)
        else:
            dt = driver.advance(start, until, landings)
    except Unstable as error:
        state.t = error.t
        state.set(error.m)
        state.frame.go_back(error.t)
        move_parameters(state)
        raise ConvergenceError(str(error)) from None
    turn = driver.stepper.speed * dt / state.magnet.time_unit
    state.origin.note_step(dt, turn, ends_on_time=driver.has_fixed_step or state.t == until)
    state.mesh_checks.after_step(state.field, state.t)
    return dt


def integrate(stage: Stage, integrator: Integrator, until: float, watch: Watch) -> None:
    state, output = stage.state, stage.output
    state.prepare(integrator)
    table_every = output.table_every if output else None
    fields_every = output.fields_every if output else None
    stage.begin_work()
    state.mesh_checks.begin_call(state.model)
    progress = Progress(state.magnet.comm)
    if not stage.resumed:
        stage.add_row(watch.extend(state.row(0.0)), opening=True)
        stage.add_snapshot()

    while (before := state.t) < until and not stage.progress.get("stopped"):
        dt = take_step(state, stage.progress["start"], until, [table_every, fields_every])
        if watch.says_stop():
            stage.progress["stopped"] = True
            if state.driver:
                state.driver.finish()
        after = state.t
        last = after == until or "stopped" in stage.progress
        stage.count_step()
        if last or table_every is None or crossed(before, after, table_every):
            stage.add_row(watch.extend(state.row(dt)))
        if last or crossed(before, after, fields_every):
            stage.add_snapshot()
        if not last:
            if reason := stage.stop_reason():
                stage.stop(reason)
            if output and crossed(before, after, output.checkpoint_every):
                stage.checkpoint()
        if progress.due:
            text = f"run: t = {readable_time(after)} of {readable_time(until)}"
            if rate := progress.rate(after):
                text += f", {readable_time(rate)} per s, {clock_time((until - after) / rate)} left"
            progress.show(text)
    state.mesh_checks.note_drive(state.field)
    progress.finish(f"run: reached t = {readable_time(state.t)}")


def each_step(
    state: State, folders: Folders, until: float, integrator: Integrator | None
) -> Iterator[float]:
    """The loop of `Simulation.steps`, between whose steps the user may change anything."""
    checked = functools.partial(checked_run, state, folders, output=None, open_ended=True)
    until, scheme = checked(until, integrator)
    state.notice_changes()
    state.origin.note_steps()
    settings, start, unchanged_since = {"stage": "steps", "until": until}, state.t, state.t
    state.mesh_checks.begin_call(state.model)
    while state.t < until:
        state.notice_changes()
        state.prepare(scheme)
        take_step(state, start, until, [])
        state.publish()
        model, reached, driver = state.model, state.t, state.driver
        state.origin.keep_steps(settings, model, state.clock, unchanged_since, reached)
        try:
            yield reached
        except GeneratorExit:  # the user has left the loop
            if driver and driver.pulse_warning:
                driver.pulse_warning.finish_alone()
            raise
        state.notice_variables()
        if state.t < until and (state.model is not model or state.t != reached):
            state.origin.note_steps()
            earlier, unchanged_since = scheme, state.t
            _, scheme = checked(until, integrator)
            if state.t != reached or scheme != earlier:
                start = state.t  # fixed steps are counted from here
    state.origin.note_steps()
    state.mesh_checks.check_state(state.field, state.t)
