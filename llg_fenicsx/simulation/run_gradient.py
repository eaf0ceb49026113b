"""`Simulation.gradient` with `until`. It works on a copy of m, so the simulation stays as it is."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from ..integrators.stepper import Integrator
from ..magnet.readings import recording
from ..magnet.variable import Variable
from ..model.cache import FieldCache
from ..model.contribution import Role
from ..model.model import Model
from ..model.sensitivity.checks import checked_variables, refuse_plain_numbers
from ..model.sensitivity.objective import Objective
from ..model.sensitivity.sensitivity import Sensitivity
from ..model.term import Term
from ..solvers.adjoint.minimum import displacement
from ..solvers.adjoint.runs.gradient import RunGradient
from ..solvers.adjoint.runs.refusals import checked_scheme, require_reversible, require_smooth_noise
from ..solvers.adjoint.zero_modes import warn_if_pushed
from ..solvers.curvature.hessian import Hessian
from ..solvers.curvature.landscape import Landscape
from ..solvers.minima.minimize import Minimiser
from ..support import checks
from ..support.errors import InputError
from ..support.progress import Progress, clock_time, readable_time
from ..support.types import Floats
from .choosing import checked_run
from .interrupts import CtrlC
from .state import State
from .stored_stage import Folders

_MOST_ITERATIONS = 50_000  # of the minimiser, as by default in `Simulation.relax`


class _Watcher:
    """Shows the progress in both directions, and lets a Ctrl-C through between two steps."""

    def __init__(self, state: State) -> None:
        self._comm = state.magnet.comm
        self.interrupts, self._progress = CtrlC(self._comm), Progress(self._comm)

    def look(self, _: int = 0) -> None:
        if self.interrupts.reason():
            raise KeyboardInterrupt("The gradient was stopped. The simulation is as it was before.")

    def note(self, direction: str, t: float, goal: float) -> None:
        self.look()
        if self._progress.due:
            text = f"gradient: {direction}, at t = {readable_time(t)} on the way to "
            text += readable_time(goal)
            if rate := self._progress.rate(-abs(goal - t)):
                text += f", {clock_time(abs(goal - t) / rate)} left"
            self._progress.show(text)

    def finish(self, direction: str) -> None:
        self._progress.finish(f"gradient: went {direction}")
        self._progress = Progress(self._comm)


class RelaxedStart:
    """A start state that is a minimum of the energy, and so depends on the variables.

    Args:
        without: Terms that act only during the run, as torques and noise do anyway.
        tol: As for `Simulation.relax`.
    """

    def __init__(self, state: State, without: Sequence[Term], tol: float) -> None:
        kept = {
            term: part
            for term, part in state.terms.items()
            if term not in without and part.role not in (Role.TORQUE, Role.NOISE)
        }
        self._model, self._t, self._tol = state.model, state.time, tol
        self._mesh_checks = state.mesh_checks
        if len(kept) < len(state.terms):
            self._model = Model(state.magnet, kept)

    def relax(self, m: Floats, watcher: _Watcher) -> None:
        minimiser = Minimiser(self._model, self._t, self._tol, _MOST_ITERATIONS, watcher.look)
        minimiser.minimise(FieldCache(self._model, m))
        self._m = m.copy()

    def gradients(self, variables: Sequence[Variable], slope: Floats) -> list[Any]:
        """The part of each gradient that comes from the start state, by which it has this slope."""
        if not (used := [each for each in variables if each in self._model.readings]):
            return [0.0] * len(variables)
        hessian = Hessian(Landscape(self._model, self._t, self._m), self._m)
        change = displacement(hessian, slope, "The result of a run from a minimum")
        self._mesh_checks.check_gradient(self._model, self._m, slope, change)
        warn_if_pushed(hessian, variables)
        sensitivity = Sensitivity(self._model, used)
        sensitivity.add_force(self._m, self._t, change)
        found = dict(zip(used, sensitivity.result(), strict=True))
        return [found.get(each, 0.0) for each in variables]


def checked_start(state: State, relax: Any, switch_on: Any, tol: Any) -> RelaxedStart | None:
    """From the arguments of `Simulation.gradient`. None stands for the present state."""
    terms = list(switch_on) if isinstance(switch_on, list | tuple) else [switch_on]
    for term in terms:
        if not isinstance(term, Term) or term not in state.terms:
            raise InputError(
                f"switch_on has {term!r:.80}, which is not in the simulation. Pass the object that "
                "was added."
            )
    if checks.flag("relax", relax):
        return RelaxedStart(state, terms, checks.tolerance("tol", tol))
    if terms:
        raise InputError("switch_on needs relax=True, since it names what the minimum is without.")
    return None


@contextlib.contextmanager
def _left_as_it_is(state: State) -> Iterator[_Watcher]:
    """The copy's run shares the clock, the present α and the divider with the simulation."""
    t, alpha, divider = state.t, state.magnet.alpha.copy(), state.divider
    watcher = _Watcher(state)
    try:
        yield watcher
    finally:
        watcher.interrupts.close()
        state.t, state.magnet.alpha[:], state.divider = t, alpha, divider


@contextlib.contextmanager
def _without_plain_reads(state: State, variables: list[Variable]) -> Iterator[None]:
    """A function of time may read a variable only late in the run."""
    with recording(only=set(variables)) as uses:
        yield
    refuse_plain_numbers(state.magnet.comm, variables, uses.as_numbers)


def run_gradient(
    state: State,
    folders: Folders,
    objective: Objective | None,
    by: Any,
    until: float,
    integrator: Integrator | None,
    start: RelaxedStart | None,
) -> tuple[float, Any]:
    """The result at `until` in seconds, and its gradient. No objective means the energy."""
    state.notice_changes()
    model, begin = state.model, state.t
    with _left_as_it_is(state) as watcher:
        until, integrator = checked_run(state, folders, until, integrator, None, open_ended=False)
        scheme = checked_scheme(integrator)
        with state.clock.held():
            variables = checked_variables(model, by, objective)
            require_smooth_noise(model, variables)
            require_reversible(model, state.m, state.time)
            state.prepare()
            sensitivity = Sensitivity(model, variables, objective)
        field = FieldCache(model, state.m.copy())
        watcher.interrupts.listen()
        if start:
            start.relax(field.m, watcher)
        state.mesh_checks.begin_call(model)

        def after_step() -> None:
            state.mesh_checks.after_step(field, state.t)
            watcher.note("forwards", state.t, until)

        divider = state.divider_for(scheme)
        run = RunGradient(field, state.clock, max(until, begin), scheme, divider, sensitivity)
        with _without_plain_reads(state, variables):
            value = run.forwards(objective, after_step)
        watcher.finish("forwards")
        state.mesh_checks.check_state(field, state.t)
        with _without_plain_reads(state, variables):
            gradients, slope = run.backwards(lambda t: watcher.note("backwards", t, begin))
        watcher.finish("backwards")
    if start:
        with state.clock.held():
            gradients = [
                a + b for a, b in zip(gradients, start.gradients(variables, slope), strict=True)
            ]
    return value, gradients[0] if isinstance(by, Variable) else gradients
