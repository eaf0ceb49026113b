"""Choosing the scheme of a run, and checking one that the user has chosen."""

from pathlib import Path

from ..integrators.adaptive import AdaptivePC2
from ..integrators.control.noisy_steps import StepDivider, stable_step
from ..integrators.damped_midpoint import DampedMidpoint
from ..integrators.pc2 import PC2
from ..integrators.stepper import Integrator, fixed_step
from ..io.folder import differences
from ..io.output import Output
from ..model.term import describe
from ..support import checks
from ..support.errors import InputError
from ..support.progress import say_once
from .state import State
from .stored_stage import Folders
from .time_limits import check_times

_NOISY_RTOL = 1e-6  # of the solves; the noise of one step is many orders larger


def checked_run(
    state: State,
    folders: Folders,
    until: float,
    integrator: Integrator | None,
    output: Output | None,
    *,
    open_ended: bool,
) -> tuple[float, Integrator]:
    """The end time and the scheme of a run. An `open_ended` one may stop early."""
    state.require_idle()
    state.notice_variables()
    until = checks.finite("until", until)
    if until < state.t - 1e-12 * abs(state.t):
        raise InputError(
            f"until={until:g} s is in the past: the simulation is at t = {state.t:g} s, and "
            "until is an absolute time."
        )
    output = output if isinstance(output, Output) else None  # the stage refuses all else
    integrator = _default_integrator(state, folders, output) if integrator is None else integrator
    if not isinstance(integrator, Integrator):
        raise InputError(f"integrator must be an object such as PC2(dt=1e-13), not {integrator!r}.")
    if state.model.noise and not integrator.handles_noise:
        raise InputError(
            f"{integrator!r} cannot integrate the noise of Thermal. Give no integrator, or "
            "PC2(dt) with theta=0.5, or Midpoint(dt)."
        )
    check_times(state.magnet, until - state.t, integrator, output, open_ended=open_ended)
    return until, integrator


def _default_integrator(state: State, folders: Folders, output: Output | None) -> Integrator:
    # A run that an earlier release began with its own default carries on with that.
    stored = None
    if output and output.resume and state.magnet.comm.bcast(Path(output.folder).exists()):
        stored = folders.folder(output).upcoming().get("integrator")
    if stored and not any(differences(stored, describe(AdaptivePC2()))):
        return AdaptivePC2()
    if not state.model.noise:
        return DampedMidpoint()
    dt = stored["dt"] if stored and stored["type"] == "PC2" else None
    if state.divider is None or dt not in (None, fixed_step(state.divider.integrator)):
        state.field.parameters_changed()
        if dt is None:
            dt = stable_step(state.field, state.time)
            message = f"run: with thermal noise, PC2 takes fixed steps of {dt:g} s"
            say_once(state.magnet.comm, message)
        state.divider = StepDivider(
            state.field, state.time, PC2(dt, reuse_field=True, rtol=_NOISY_RTOL)
        )
    return state.divider.integrator
