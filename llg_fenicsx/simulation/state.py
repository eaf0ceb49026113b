"""Everything that changes during a simulation: m, the time, the model, and the scheme at work."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..integrators.control.noisy_steps import StepDivider
from ..integrators.driver import Driver
from ..integrators.stepper import Integrator, Memory
from ..io.folder import differences
from ..io.snapshot import Snapshot
from ..io.table import Row
from ..magnet.by_sublattice import StateFunctions
from ..magnet.magnet import Magnet
from ..magnet.readings import require_same_on_all_ranks
from ..magnet.snapshots import as_shown, gathered_state, named_vectors
from ..magnet.stacked import magnet_of
from ..magnet.start import require_usable
from ..magnet.transfer import transferred
from ..magnetostatics.charges import Charges
from ..measurements.energies import term_fields
from ..measurements.mesh_error.checks import MeshChecks
from ..measurements.row import table_row
from ..mesh.mesh import Mesh
from ..model.cache import FieldCache
from ..model.checks import discretised, require_finite
from ..model.contribution import DEFAULT_RTOL, Contribution
from ..model.model import Model
from ..model.on_sublattices import parts_of
from ..model.term import Term, describe, is_built_in
from ..numerics.linalg import petsc
from ..support.clock import Clock
from ..support.errors import InputError
from ..support.parallel import anywhere, largest, require_in_team, together, total, warn
from ..support.repeats import only_new_warnings
from ..support.types import Floats
from ..terms.frozen import Frozen
from ..terms.zeeman import FixedField
from .frame.frame import Frame
from .resuming.digests import adopt_methods, describe_physics, digest, linear_digest
from .resuming.origin import Origin

_LENGTH_ERROR = 1e-6  # of |m|, beyond which an edit of the user's is no round-off
_USE_STEPS = "To change it or a Variable between steps, loop over sim.steps(until)."


class State:
    """The changing part of a `Simulation`.

    Attributes:
        m: This rank's unknowns, which share their memory with the DOLFINx function `function`. With
            sublattices, `function` is a tuple of functions, and `publish` copies m into them.
        field: The model, with the cached fields of m.
        driver: The scheme that took the last step, as long as nothing else has changed since.
        divider: What divides the steps of the default scheme with noise. Stages share it.
        stored_memory: From a checkpoint: a scheme's description, and its memory for when it runs.
        given: The magnet on the mesh that the script has made.
        adaptations: The settings of each call of `adapt` since then.
        origin: How the state came about, for the checks of a resumed script.
        frame: Where a moving frame has taken the mesh.
        mesh_checks: They warn if the mesh decides a result.
        watched: Whether a function of the user's is looking at the state within a stage.
    """

    _charges: Charges | None

    def __init__(self, magnet: Magnet, m: Floats, clock: Clock) -> None:
        self.clock, self.setup_s = clock, 0.0
        self.origin, self.watched, self.frame = Origin(), False, Frame()
        self.given, self.adaptations = magnet, list[dict[str, Any]]()
        self._move_to(magnet, m, {})
        self.start_digest = digest(magnet, m)

    def _move_to(self, magnet: Magnet, m: Floats, terms: Mapping[Term, Contribution]) -> None:
        self._functions = [each.space.vector_function("m") for each in magnet.sublattices]
        views = [
            f.x.array[: 3 * magnet.mesh.unknowns.owned].reshape(-1, 3) for f in self._functions
        ]
        self.function, self.m, self._copies = self._functions[0], views[0], views[:0]
        if len(views) > 1:
            self.function, self.m, self._copies = StateFunctions(self._functions), m.copy(), views
        self._published, self.mesh_checks = magnet.zeros(), MeshChecks()
        self.set_model(magnet, terms)
        self.set(m)

    def change_mesh(self, mesh: Mesh) -> None:
        """Carry the materials, the terms and m over to another mesh of the same body.

        If that fails, the state stays as it was.
        """
        old, started = self.magnet, time.perf_counter()
        mesh.body = old.whole_mesh.body
        with self.clock.held():
            magnet = magnet_of(mesh, {region: old.materials.get(region) for region in mesh.regions})
            terms = {term: discretised(term, magnet) for term in self.terms}
        frozen = [term for term in terms if isinstance(term, Frozen)]
        held = [
            [r for term in frozen if term.sublattice in (None, i) for r in old.regions(term.region)]
            for i in range(len(old.sublattices))
        ]
        self._move_to(magnet, transferred(old, self.m, magnet, held), terms)
        self.setup_s += time.perf_counter() - started

    @property
    def model(self) -> Model:
        return self.field.model

    @property
    def terms(self) -> Mapping[Term, Contribution]:
        return self.model.terms

    @property
    def t(self) -> float:
        return self.clock.now

    @t.setter
    def t(self, value: float) -> None:
        self.clock.now = value

    @property
    def time(self) -> float:
        """The time in the magnet's own unit."""
        return self.t / self.magnet.time_unit

    @property
    def rtol(self) -> float:
        """The scheme's tolerance. A field that is measured with it serves the next step too."""
        return self.driver.stepper.field_rtol if self.driver else DEFAULT_RTOL

    @property
    def charges(self) -> Charges:
        self._charges = self._charges or Charges(self.magnet)
        return self._charges

    def discretised(self, term: Term, magnet: Magnet) -> Contribution:
        """The term's contribution, once it has given a finite field and energy for the state."""
        with self.clock.held():
            part = discretised(term, magnet)
        try:
            require_finite(term, part, self.m, self.t / magnet.time_unit)
        except Exception as error:
            # The script may yet set sim.t, and the function may be defined only from that time on.
            # So a failure of the user's function is left to `prepare`, which repeats the check.
            is_users = not isinstance(error, InputError) or error.__cause__ is not None
            is_own = all(is_built_in(type(each)) for each in parts_of(part).values())
            may_wait = is_own and part.varies_in_time and self.t == 0
            if not (may_wait and anywhere(magnet.comm, is_users)):
                raise
            self._checked = False
        return part

    def set_model(self, magnet: Magnet, terms: Mapping[Term, Contribution]) -> None:
        """Take other terms, or other materials on the same mesh."""
        with self.clock.held():
            model = Model(magnet, terms)
        if model.readings:
            require_same_on_all_ranks(magnet.comm, model.readings)
        self.frame.take_model(model)
        self.field, self.magnet = FieldCache(model, self.m), magnet
        if self._copies:
            self.function.magnet = magnet
        self._charges = None
        self.divider: StepDivider | None = None
        self.forget()

    @contextlib.contextmanager
    def in_swept_field(self, H: Any) -> Iterator[None]:
        """Within this block the model has one more applied field, a vector in A/m."""
        own, applied = self.field, FixedField(self.magnet, np.array(H) / self.magnet.field_unit)
        self.field = FieldCache(own.model.with_part("zeeman", applied), self.m)
        try:
            yield
        finally:
            self.field = own
            own.state_changed()

    def forget(self) -> None:
        """Drop the scheme and its memory."""
        self.driver: Driver | None = None
        self.stored_memory: tuple[Any, Memory] | None = None
        petsc.collect(self.magnet.comm)

    def require_idle(self, advice: str = _USE_STEPS) -> None:
        require_in_team(self.magnet.comm)
        if self.watched:
            raise InputError(
                "A function in observe or stop may look at the simulation, but not change it. "
                + advice
            )

    def require_same_variables(self) -> None:
        """For after a function in observe or stop. The stage would go on with the old values."""
        self.watched = True
        try:
            self.notice_variables()
        finally:
            self.watched = False

    def set(self, m: Floats) -> None:
        self.m[:] = m
        self.field.state_changed()
        self._checked = False
        self.forget()
        self.publish()

    def set_by_user(self, m: Floats) -> None:
        self.origin.note_edit(linear_digest(self.magnet, m - self._published))
        self.frame.start_again()
        self.set(m)

    def publish(self) -> None:
        """Update the ghosts of ``sim.m``, and remember m so as to notice the user's changes."""
        for copy, m in zip(self._copies, as_shown(self.magnet, self.m), strict=False):
            copy[:] = m
        for function in self._functions:
            function.x.scatter_forward()
        self._published[:] = self.m

    def edited_m(self) -> Floats:
        """m, with anything that the user has written into ``sim.m``. It needs no other rank."""
        for number, copy in enumerate(self._copies):
            present = self.magnet.split(self.magnet.rows_of(number))[number]
            if not np.array_equal(
                copy[present], self.magnet.split(self._published)[number, present]
            ):
                self.magnet.split(self.m)[number, present] = copy[present]
        return self.m

    def notice_variables(self) -> None:
        """Set up again what depends on a `Variable` that has a new value.

        The costly operators belong to the mesh, and compiled code does not depend on values, so
        both are found ready. Results keep the old model. If a value is refused, so does the state.
        """
        old, magnet = self.model, self.magnet
        if not old.has_variables:
            return
        changed = [not uses.are_current() for uses in old.uses]
        of_materials, *of_terms = total(magnet.comm, changed)
        if not (of_materials or any(of_terms)):
            return
        self.require_idle()
        started, whole = time.perf_counter(), magnet.whole_mesh
        with only_new_warnings():
            if of_materials:
                with self.clock.held():
                    magnet = magnet_of(whole, {r: magnet.materials.get(r) for r in whole.regions})
            terms = {
                term: self.discretised(term, magnet) if of_materials or is_changed else part
                for (term, part), is_changed in zip(old.terms.items(), of_terms, strict=True)
            }
            self.set_model(magnet, terms)
        if of_materials:
            adopt_methods(self.model, describe_physics(old))
        self.setup_s += time.perf_counter() - started

    def notice_changes(self) -> None:
        """Take in what the user did to ``sim.m``, or to anything that a field function reads."""
        self.notice_variables()
        magnet = self.magnet
        self.field.parameters_changed()
        if not anywhere(magnet.comm, not np.array_equal(self.edited_m(), self._published)):
            return
        self.require_idle()
        with together(magnet.comm):
            require_usable(self.m, magnet.positions())
        self.set_by_user(self.m)
        error = largest(magnet.comm, abs(np.linalg.norm(self.m, axis=1) - 1).max(initial=0))
        if error > _LENGTH_ERROR:
            warn(
                magnet.comm,
                f"|m| differs from 1 by {error:.2g}. Assign sim.m = ... to normalise it.",
            )

    def prepare(self, integrator: Integrator | None = None) -> None:
        """Build the operators that are still missing, and start the scheme if it is not running."""
        started = time.perf_counter()
        for term, part in self.terms.items() if not self._checked else ():
            require_finite(term, part, self.m, self.time)
        self._checked = True
        for part in self.terms.values():
            part.prepare()
        divider, driver = self.divider_for(integrator), self.driver
        is_running = driver and (driver.integrator, driver.divider) == (integrator, divider)
        if integrator is not None and not is_running:
            stored = self.stored_memory
            fits = stored and not any(differences(stored[0], describe(integrator)))
            self.forget()
            memory = stored[1] if stored and fits else None
            self.driver = Driver(integrator, self.field, self.clock, memory, divider)
        self.setup_s += time.perf_counter() - started

    def ready_field(self) -> FieldCache:
        """The field, for a measurement."""
        self.notice_changes()
        self.prepare()
        return self.field

    def divider_for(self, integrator: Integrator | None) -> StepDivider | None:
        """The divider, if this is the default with noise and not the user's own choice of PC2."""
        return self.divider if self.divider and integrator is self.divider.integrator else None

    def row(self, dt: float) -> Row:
        """The table's row for this state, reached by a step of dt seconds."""
        with petsc.event("LLGTableRow"):
            row = table_row(self.field, self.clock.now, dt, self.rtol)
        self.mesh_checks.check_angle(self.field, row["max_angle"], self.clock.now)
        if self.model.frame:
            row["shift"] = self.frame.motion.shift
        return row

    def fields(self, of_terms: bool) -> dict[str, Floats]:
        """The vectors of a snapshot by their names: m and, on request, each term's field in A/m."""
        fields = term_fields(self.field, self.time, self.rtol) if of_terms else {}
        return named_vectors(self.magnet, self.m, fields)

    def gather(self) -> Snapshot | None:
        """The whole state, on rank 0."""
        self.notice_variables()
        return gathered_state(self.magnet, self.t, self.edited_m())

    def describe(self) -> dict[str, Any]:
        mesh = self.given.mesh
        counts = {"vertices": mesh.num_vertices, "cells": mesh.num_cells}
        return {
            "mesh": {"type": "Mesh", **counts, "unit": mesh.unit, "fingerprint": mesh.fingerprint},
            "adaptations": list(self.adaptations),
            "region_names": mesh.region_names,
            **describe_physics(self.model),
            "start_state_digest": self.start_digest,
        }
