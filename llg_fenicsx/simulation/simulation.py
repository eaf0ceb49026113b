"""The user's handle on a simulation. Quantities are SI here, and dimensionless below.

Each method checks its arguments and hands the work to another module.
"""

import difflib
import functools
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..integrators.stepper import Integrator
from ..io.output import Output
from ..io.snapshot import Snapshot
from ..io.table import Table
from ..magnet.by_sublattice import BySublattice
from ..magnet.magnet import Magnet
from ..magnet.materials import AnyMaterial
from ..magnet.snapshots import sampled
from ..magnet.stacked import magnet_of
from ..magnet.start import start_state
from ..magnet.textures import Texture
from ..magnet.variable import Variable
from ..magnetostatics.current import CurrentFlow
from ..measurements import cores, energies, hopf, topology
from ..measurements.images.magnetisation import Magnetisation, of_magnet
from ..measurements.mesh_error.result import Estimate, MeshError
from ..measurements.resistance import ohmmeter
from ..mesh.mesh import Mesh
from ..mesh.regions import Region, Regions
from ..model.contribution import Role
from ..model.sensitivity.objective import Objective
from ..model.sensitivity.sensitivity import Sensitivity
from ..model.term import Term, describe
from ..solvers.adjoint.minimum import gradient_at_minimum
from ..solvers.minima.minimize import Interrupted, Minimiser
from ..solvers.paths.barrier import Barrier
from ..solvers.waves.bands import Bands, path_through, sweep_bands
from ..solvers.waves.linear import Linearisation, check_count, wavevector
from ..solvers.waves.modes import Modes
from ..solvers.waves.response import Response, checked_frequency, drive_field, steady_response
from ..support import checks, units
from ..support.clock import Clock
from ..support.errors import InputError
from ..support.parallel import anywhere, require_spare_communicators, together
from ..support.progress import next_part, reached, setting_up
from ..support.text import PathLike
from ..support.types import Floats
from ..terms.moving_frame import MovingFrame
from ..terms.stray import EndlessStray, StrayField, require_symmetric
from ..terms.thermal import Thermal
from .adaptation import adapt, require_adaptable
from .barrier_search import checked_stops, find_barrier
from .choosing import checked_run
from .hysteresis import Sweep, sweep
from .resuming.digests import digest
from .reversal_curves import checked_grid, reversal_curves
from .run_gradient import checked_start, run_gradient
from .stage import Stage
from .state import State
from .stored_stage import Folders
from .timeloop import each_step, integrate
from .watching import Condition, Observers, Watch

type Materials = AnyMaterial | Mapping[Region, AnyMaterial | None]


# What other codes let users assign to. Here such an assignment would do nothing.
_NOT_ATTRIBUTES = {
    "sim.material = llg.Material(...)": "alpha damping Ms Msat A Aex gamma material materials",
    "sim.add(term) and sim.remove(term)": "terms B H B_ext H_ext field K Ku Ku1 D J T temperature",
    "the arguments of run and relax": "dt integrator output tol until",
    "sim.m = ...": "M m0 magnetisation magnetization state",
    "sim.t = ...": "time",
}


def _frozen(material: Materials) -> Materials:
    """A change to a dict of materials would do nothing, so it must fail."""
    return checks.ReadOnlyDict(material) if isinstance(material, Mapping) else material


def _is_written_out(m: Any) -> bool:
    """Whether a start state is given by plain numbers, so that it repeats on any ranks."""
    if isinstance(m, Mapping | BySublattice):
        return all(map(_is_written_out, m.values() if isinstance(m, Mapping) else m))
    return isinstance(m, tuple | list | Texture)


class Simulation:
    """A magnet, its energies and torques, and its state. All ranks make every call together.

    A `region` in its methods is a name, a number or a list of them. By default it is the whole
    magnet. `modes`, `bands`, `response` and `barrier` leave m as it is, and hold parameters that
    vary in time at their present values, so a function in `observe` or `stop` may call them.

    Args:
        mesh: The magnet's shape.
        material: A `Material` or `Sublattices`, or a dict of these by region number or name, with
            None for a non-magnetic region.
        terms: Energies and torques beside exchange, which is always on.
        m: The start state: a vector, ``f(x)`` with x of shape (3, n) in metres, an OVF file, a
            snapshot, Ubermag's ``discretisedfield.Field``, or a dict of these by region. It is
            normalised. With `Sublattices` it is the m of the first, and the second is opposite.
            Three lie at 120°. `by_sublattice` gives each its own, and so does a snapshot with
            sublattices.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0.1, 0))], m=(1, 0, 0))
        >>> torque = sim.relax()
        >>> print(abs(sim.average()).round(3))
        [0. 1. 0.]
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Materials,
        terms: Iterable[Term] = (),
        m: Any = (1, 0, 0),
    ) -> None:
        started = time.perf_counter()
        if not isinstance(terms, Iterable) or isinstance(terms, str):
            raise InputError(f"terms must be a list, such as [StrayField()], but is {terms!r}.")
        clock, terms = Clock(), list(terms)
        with setting_up("simulation"):
            next_part("materials and exchange", until=1 if not terms else 0.6)
            with clock.held():
                require_spare_communicators()
                magnet = magnet_of(mesh, material)
            reached(0.5)
            self._state = State(magnet, start_state(magnet, m), clock)
            if not _is_written_out(m):
                self._state.origin.note_computed_start()
            self._material = _frozen(material)
            self._folders = Folders(self._state)
            self._state.setup_s = time.perf_counter() - started
            for number, term in enumerate(terms, 1):
                next_part(type(term).__name__, until=0.6 + 0.4 * number / len(terms))
                self.add(term)

    def __setattr__(self, name: str, value: Any) -> None:
        if type(self) is Simulation and not name.startswith("_") and not hasattr(Simulation, name):
            for remedy, names in _NOT_ATTRIBUTES.items():
                if difflib.get_close_matches(name, names.split(), cutoff=0.85):
                    raise AttributeError(f"Setting sim.{name} would change nothing. Use {remedy}.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        terms = ", ".join(dict.fromkeys(name for name, _ in self._state.model.parts))
        return f"<Simulation at t = {self.t:g} s on {self.mesh.num_vertices} vertices: {terms}>"

    @property
    def _magnet(self) -> Magnet:
        """For the present values of the variables. All ranks must ask for it together."""
        self._state.notice_variables()
        return self._state.magnet

    @property
    def _m(self) -> Floats:
        return self._state.edited_m()

    @property
    def _neel(self) -> Floats:
        return self._magnet.neel(self._m)

    @property
    def mesh(self) -> Mesh:
        """The mesh without its non-magnetic regions."""
        return self._state.magnet.mesh

    @property
    def material(self) -> Materials:
        """The material, or the materials by region. Assign to it between two stages."""
        return self._material

    @material.setter
    def material(self, material: Materials) -> None:
        self._state.require_idle()
        with self._state.clock.held():
            magnet = magnet_of(self._magnet.whole_mesh, material)
        if magnet.mesh is not self.mesh:
            raise InputError(
                "sim.material cannot change which regions are magnetic. Make a new Simulation, "
                "and hand it this one's state as m."
            )
        if len(magnet.sublattices) != len(self._magnet.sublattices) or anywhere(
            magnet.comm, not np.array_equal(magnet.rows_of(None), self._magnet.rows_of(None))
        ):
            raise InputError(
                "sim.material cannot change how many sublattices a region has. Make a new "
                "Simulation."
            )
        self._state.notice_changes()
        state = self._state
        state.set_model(magnet, {term: state.discretised(term, magnet) for term in state.terms})
        self._material = _frozen(material)

    @property
    def m(self) -> Any:
        """The state, a ``dolfinx.fem.Function``. Assign to it anything that `m` takes at first.

        With `Sublattices` it is a tuple, with a function for each. In a region that lacks one of
        them, its function is NaN.
        """
        return self._state.function

    @m.setter
    def m(self, source: Any) -> None:
        self._state.require_idle()
        self._state.set_by_user(start_state(self._magnet, source, self._m))
        self._state.start_digest = digest(self._magnet, self._state.m)

    @property
    def t(self) -> float:
        """The time in seconds, from 0. It can be set."""
        return self._state.t

    @t.setter
    def t(self, value: float) -> None:
        self._state.require_idle()
        self._state.t = checks.finite("t", value)
        self._state.origin.note_time_set()
        self._state.forget()

    @property
    def shift(self) -> float:
        """How far `MovingFrame` has moved the mesh along its direction, in metres.

        A point x of the mesh lies at x + shift · direction in the laboratory.
        """
        return self._state.frame.motion.shift

    def add(self, term: Term) -> None:
        """Switch on an energy or a torque."""
        started, state = time.perf_counter(), self._state
        state.require_idle()
        if not isinstance(term, Term):
            raise InputError(f"A term must be an object such as StrayField(), not {term!r}.")
        if term in state.terms:
            raise InputError(f"{term!r} is in the simulation already.")
        for kind in (StrayField, Thermal, MovingFrame):
            if isinstance(term, kind) and any(isinstance(other, kind) for other in state.terms):
                raise InputError(
                    f"The simulation has a {kind.__name__} already; remove that one first."
                )
        part = state.discretised(term, self._magnet)
        if part.role is Role.NOISE and state.model.noise:  # as from a term that wraps Thermal
            raise InputError(f"{term!r} has Role.NOISE, but the simulation has a noise already.")
        state.set_model(self._magnet, {**state.terms, term: part})
        state.setup_s += time.perf_counter() - started

    def remove(self, term: Term) -> None:
        """Switch off a term, given the very object that was added."""
        if not isinstance(term, Term) or term not in self._state.terms:
            raise InputError(f"{term!r} is not in the simulation. Pass the object that was added.")
        self._state.require_idle()
        others = {key: part for key, part in self._state.terms.items() if key != term}
        self._state.set_model(self._magnet, others)

    def relax(
        self, tol: float = 1e-6, *, max_iterations: int = 50_000, output: Output | None = None
    ) -> float:
        """Minimise the energy, and return the largest torque |m × H| / Ms that is left.

        The time stands still. A saddle is noticed and left.

        Args:
            tol: The torque at every vertex ends below this, in units of the largest Ms. The
                iteration goes on for three more digits if it can, so that a flat energy is followed
                to its minimum.
            max_iterations: After this many fields, `ConvergenceError` is raised.
            output: Stores the result, so that a resumed script need not relax again.
        """
        state, settings = self._state, self._minimiser_settings("relax", tol, max_iterations)
        with self._folders.stage(output, settings) as stage:
            if not stage.finished:
                state.forget()
                state.prepare()
                stage.begin_work()
                minimiser = Minimiser(
                    state.model, state.time, tol, max_iterations, stage.count_iterations
                )
                try:
                    stage.progress["torque"] = minimiser.minimise(state.field)
                except Interrupted as event:
                    stage.stop(str(event))
        state.mesh_checks.begin_call(state.model)
        state.mesh_checks.check_state(state.field)
        return stage.progress["torque"]

    def adapt(
        self, tol: float = 1e-2, *, relax: bool = True, output: Output | None = None
    ) -> MeshError:
        """Mesh anew and relax until the mesh's error is small, and return the last estimate.

        Cells shrink at walls, cores and edges, and grow where m is uniform. `mesh` and `m` become
        new objects. The materials, the terms and the time stay. Torques and noise stay too, but do
        not act while the state is relaxed.

        Args:
            tol: The estimated error of the energy ends below this share of the sum of the energies'
                magnitudes, applied fields left out.
            relax: If False, the mesh is fitted once to the state as it is, such as a moving wall.
            output: Stores the mesh and the state, so that a resumed script need not adapt again.

        Example:
            >>> strip = llg.Mesh.from_layers(llg.shapes.Rectangle((200, 20)), 1, h=5, unit=1e-9)
            >>> terms = [llg.UniaxialAnisotropy(5.2e5, (0, 0, 1))]
            >>> sim = llg.Simulation(strip, permalloy, terms, m=llg.domain_wall(width=5e-9))
            >>> error = sim.adapt(tol=1e-2)
            >>> print(f"{sim.energies()['total'] / 20e-18:.4f} J/m²")  # 4 √(A K) = 0.0104
            0.0104 J/m²
        """
        state, tol, relax = self._state, checks.tolerance("tol", tol), checks.flag("relax", relax)
        settings = {"stage": "adapt", "tol": tol, "relax": relax}
        require_adaptable(state.model)
        with self._folders.stage(output, settings) as stage:
            state.adaptations.append(settings)
            return adapt(stage, tol, relax=relax)

    def run(
        self,
        until: float,
        integrator: Integrator | None = None,
        output: Output | None = None,
        *,
        observe: Observers = None,
        stop: Condition = None,
    ) -> Table:
        """Integrate up to exactly the absolute time `until`, and return the table of this call.

        Args:
            until: The time to stop at, in seconds.
            integrator: By default `DampedMidpoint`, which chooses its own steps. With `Thermal` it
                is `PC2`, with a fixed step that suits the problem and is divided during a pulse.
            output: What to store. Without one, the table has a row for every step.
            observe: More columns, each from a function ``f(sim)`` that is called for each row. A
                vector gives the columns ``name_x``, ``name_y`` and ``name_z``.
            stop: The run ends after the first step for which ``stop(sim)`` is true.

        Example:
            >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 1))], m=(1, 0, 0))
            >>> corner = {"corner": lambda sim: sim.sample([(0, 0, 0)])[0]}
            >>> table = sim.run(1e-9, observe=corner, stop=lambda sim: sim.average()[2] > 0.1)
            >>> print(f"{sim.t:.0e} s, {table['corner_z'][-1]:.2f}")
            3e-11 s, 0.10
        """
        watch = Watch(self, self._state, observe, stop)
        until, integrator = checked_run(
            self._state, self._folders, until, integrator, output, open_ended=watch.may_stop
        )
        settings = {"stage": "run", "integrator": describe(integrator), **watch.settings()}
        if self._state.model.noise:
            settings["divides_steps"] = bool(self._state.divider_for(integrator))
        with self._folders.stage(output, settings, until) as stage:
            watch.compare(stage)
            if not stage.finished:
                integrate(stage, integrator, until, watch)
        self._state.mesh_checks.check_pinning()
        return stage.table()

    def steps(self, until: float, integrator: Integrator | None = None) -> Iterator[float]:
        """Like `run`, but yield the time after each step, and keep no table.

        The loop may change the terms, the material, m or t. It then goes on as a new `run` would.
        """
        return each_step(self._state, self._folders, until, integrator)

    def hysteresis(
        self,
        *,
        H: Any = None,
        B: Any = None,
        direction: Sequence[float] | None = None,
        refine: float | None = None,
        tol: float = 1e-6,
        max_iterations: int = 50_000,
        output: Output | None = None,
        observe: Observers = None,
        stop: Condition = None,
    ) -> Table:
        """Apply each of some fields in turn, relax, and return a table with a row for each.

        The swept field adds to any `Zeeman` terms, and is gone afterwards.

        Args:
            H: Values along `direction` in A/m, or without a direction vectors of shape (n, 3).
            B: The same as µ0 H in T.
            direction: With it, the table gains the components along it: ``m_parallel``, the whole
                applied field ``H``, and the swept field alone as ``H_swept`` or ``B_swept``.
            refine: Where m jumps, add fields until the jump lies between two that are this close,
                in the unit of H or B.
            tol, max_iterations: As for `relax`.
            output: What to store.
            observe, stop: As for `run`, after each field.
        """
        plan, watch = Sweep(H, B, direction, refine), Watch(self, self._state, observe, stop)
        self._magnet.check_unit(plan.quantity, f"The largest {plan.name}", plan.largest)
        settings = self._minimiser_settings("hysteresis", tol, max_iterations)
        settings |= {"H": plan.fields.tolist(), "refine": plan.refine, **watch.settings()}
        with self._folders.stage(output, settings) as stage:
            watch.compare(stage)
            if not stage.finished:
                self._state.forget()
                sweep(stage, plan, watch, tol, max_iterations)
        self._state.mesh_checks.check_pinning()
        return stage.table()

    def forc(
        self,
        B: Any,
        direction: Sequence[float],
        *,
        tol: float = 1e-6,
        max_iterations: int = 50_000,
        output: Output | None = None,
        observe: Observers = None,
    ) -> Table:
        """First-order reversal curves: go down to each of the fields B, and from there up to B[0].

        The present state should be saturated along the direction. The table has the columns of
        `hysteresis`, and ``B_reversal``. `plot` draws its diagram, and `forc_diagram` gives the
        numbers. The last state is the end of the last curve.

        Args:
            B: µ0 H in T, falling in equal steps.
            direction: Of the field.
            tol, max_iterations, output, observe: As for `hysteresis`. Once a curve has joined the
                one before it, its rows are copies of that curve's, and it has no more snapshots.

        Example:
            >>> sim = llg.Simulation(mesh, permalloy, [llg.UniaxialAnisotropy(1e5, (1, 0, 0))])
            >>> table = sim.forc(np.linspace(0.3, -0.3, 3), direction=(1, 0, 0))
            >>> print(table["B_reversal"], table["B_swept"], table["m_parallel"].round(), sep="\\n")
            [ 0.3  0.   0.  -0.3 -0.3 -0.3]
            [ 0.3  0.   0.3 -0.3  0.   0.3]
            [ 1.  1.  1. -1. -1.  1.]
        """
        grid, along = checked_grid(B), checks.direction("direction", direction)
        watch = Watch(self, self._state, observe, None)
        self._magnet.check_unit(units.FLUX_DENSITY, "The largest B", float(abs(grid).max()))
        settings = self._minimiser_settings("forc", tol, max_iterations)
        settings |= {"B": grid.tolist(), "direction": list(along), **watch.settings()}
        with self._folders.stage(output, settings) as stage:
            watch.compare(stage)
            if not stage.finished:
                self._state.forget()
                reversal_curves(stage, grid, along, watch, tol, max_iterations)
        return stage.table()

    def _minimiser_settings(self, name: str, tol: float, max_iterations: int) -> dict[str, Any]:
        checks.whole("max_iterations", max_iterations, 1)
        self._state.model.require_energies(name)
        return {"stage": name, "tol": checks.tolerance("tol", tol)}

    def modes(self, n: int, k: Sequence[float] | None = None) -> Modes:
        """The n modes of lowest frequency about the present state, which must be a minimum.

        Args:
            n: How many.
            k: On a periodic mesh, the Bloch vector in rad/m. The modes then travel along k.
        """
        k = None if k is None else wavevector(self._magnet, k)
        with self._state.clock.held():  # with k, the terms are set up once more
            return self._linearised(n).modes(k)

    def bands(self, n: int, k: Sequence[Sequence[float]], *, points: int = 25) -> Bands:
        """The n lowest frequencies on a periodic mesh, along a path of Bloch vectors.

        Args:
            n: How many.
            k: The corners of the path, in rad/m.
            points: About how many vectors to take, with the corners.
        """
        path = path_through(self._magnet, k, points)
        with self._state.clock.held():
            return sweep_bands(self._linearised(n), *path)

    def response(
        self,
        frequency: float,
        *,
        B: Any = None,
        H: Any = None,
        tol: float = 1e-5,
        max_iterations: int = 50_000,
    ) -> Response:
        """The steady motion in the weak field Re(B(x) exp(−2π i f t)), without time steps.

        The present state must be a minimum. The result is linear in the field, and holds for any α.

        Args:
            frequency: f, in Hz.
            B: µ0 H in T: a vector, ``f(x)`` or a dict of these by region. It may be complex.
            H: The same in A/m. Give one of the two.
            tol: The residual of the linear system ends below this share of the drive.
            max_iterations: After this many, `ConvergenceError` is raised.
        """
        state, frequency = self._state, checked_frequency(self._state.model, frequency)
        limits = checks.tolerance("tol", tol), checks.whole("max_iterations", max_iterations, 1)
        with state.clock.held():
            drive, field = drive_field(self._magnet, B, H), state.ready_field()
            response = steady_response(field, state.time, frequency, drive, *limits)
        state.mesh_checks.check_response(field, response)
        return response

    def barrier(
        self,
        to: Any,
        via: Sequence[Any] = (),
        images: int = 17,
        *,
        tol: float = 1e-6,
        max_iterations: int = 20_000,
        output: Output | None = None,
    ) -> Barrier:
        """The path of least energy between the minima that the present state and `to` relax to.

        It is the lowest path near the first guess, which turns m along great circles.

        Args:
            to: A state, in any form that `m` takes.
            via: A list of states for the first guess to pass through.
            images: How many states the path has, with its ends.
            tol: The largest torque at the minima and the saddles, in units of Ms.
            max_iterations: After this many moves of the path, `ConvergenceError` is raised.
            output: Stores the search every 20 s and at its end, so that it can resume.
        """
        state = self._state
        checks.whole("max_iterations", max_iterations, 1)
        stops = checked_stops(state, to, via, images, output)
        settings = {"stage": "barrier", "tol": checks.tolerance("tol", tol), "images": images}
        settings["to_or_via_digest"] = [x for m in stops for x in digest(state.magnet, m)]
        context = (
            Stage(state, settings) if output is None else self._folders.stage(output, settings)
        )
        with context as stage:
            return find_barrier(stage, stops, images, tol, max_iterations)

    def gradient(
        self,
        of: Any,
        by: Variable | Sequence[Variable],
        until: float | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        sublattice: int | str | None = None,
        tol: float = 1e-6,
        integrator: Integrator | None = None,
        relax: bool = False,
        switch_on: Sequence[Term] = (),
    ) -> tuple[float, Any]:
        """A result at a minimum or at the end of a run, and its derivatives by some variables.

        Without `until`, the state is relaxed first, and the derivatives include the change of the
        minimum. They cost about one more solve, however many values the variables have.

        Args:
            of: ``"energy"``, the total in joules. Or a density ``f(m, grad_m, x)`` in UFL, as for
                `Energy`, whose mean over the magnet's volume is meant.
            by: A list of `Variable` objects, which gives a list with a derivative for each, shaped
                like its value. A single variable gives a single derivative.
            until: The result is that of a run from the present state to this time, in seconds. The
                simulation stays as it is. The gradient costs about as much as four such runs.
            parameters: More arguments of the density, by their names, in any form that an `Energy`
                takes. They may hold variables, as in ``{"Ms": Ms}`` for ``f(m, grad_m, x, Ms)``.
            sublattice: With `Sublattices`, the density sees the one with this number, or with
                ``"all"`` a tuple of them. By default the mean is over all of them too.
            tol: As for `relax`.
            integrator: With `until`, as for `run`.
            relax: With `until`, the run starts from the relaxed state, and the derivatives include
                the change of that minimum. Torques and noise act only during the run.
            switch_on: With `relax`, more terms of the simulation that act only during the run.

        Example:
            >>> B = llg.Variable(0.1)
            >>> terms = [llg.UniaxialAnisotropy(1e5, (0, 0, 1)), llg.Zeeman(B=(B, 0, 0))]
            >>> sim = llg.Simulation(mesh, permalloy, terms, m=(0, 0, 1))
            >>> mx, (slope,) = sim.gradient(lambda m, grad_m, x: m[0], by=[B])
            >>> print(f"{mx:.3f}, {slope:.3f} per tesla")  # mx = B Ms / 2K
            0.400, 4.000 per tesla
            >>> my, slope = sim.gradient(lambda m, grad_m, x: m[1], by=B, until=1e-12)
            >>> print(f"{slope:.2f} per tesla")  # more field would turn m about x: −γ mz t / µ0
            -0.16 per tesla
        """
        state, magnet = self._state, self._magnet
        state.require_idle(
            "gradient relaxes or runs it. For the gradients along a loop, make the field a "
            "Variable, and set its value and call gradient in a for loop."
        )
        if until is None:
            self._minimiser_settings("gradient", tol, 1)
            if integrator is not None or switch_on:
                raise InputError("gradient needs until for an integrator or for switch_on.")
        require_symmetric(state.terms, "gradient")
        is_energy = isinstance(of, str) and of == "energy"
        if is_energy and sublattice is not None:
            raise InputError('The "energy" is that of all sublattices, so it takes no sublattice.')
        if is_energy and parameters:
            raise InputError('The "energy" takes no parameters. They are for a density.')
        with state.clock.held():
            objective = None if is_energy else Objective(magnet, of, sublattice, parameters)
            if until is None:
                sensitivity = Sensitivity(state.model, by, objective)
            else:
                start = checked_start(state, relax, switch_on, tol)
        if until is not None:
            return run_gradient(state, self._folders, objective, by, until, integrator, start)
        self.relax(tol)
        with state.clock.held():
            check = state.mesh_checks.check_gradient
            value = gradient_at_minimum(
                state.model, state.m, state.time, objective, sensitivity, check
            )
            return value, sensitivity.result()

    def _linearised(self, n: int) -> Linearisation:
        check_count(self._state.model, n)
        state, field = self._state, self._state.ready_field()
        check = functools.partial(state.mesh_checks.check_modes, field)
        return Linearisation(field, state.time, n, check)

    def average(self, region: Regions = None, *, sublattice: int | None = None) -> Floats:
        """⟨m⟩, weighted by Ms and volume.

        With `Sublattices` it is that of the one with this number, or by default the net moment over
        the sum of the Ms.
        """
        return energies.average(self._magnet, self._m, region, sublattice)

    def neel(self, region: Regions = None) -> Floats:
        """The mean Néel vector (M₀ m₀ − M₁ m₁) / (M₀ + M₁), in the regions with `Sublattices`.

        For three sublattices it is (2 M₀ m₀ − M₁ m₁ − M₂ m₂) / (M₀ + M₁ + M₂), which is m₀ if they
        are alike and lie at 120°.

        Example:
            >>> sim = llg.Simulation(mesh, llg.Sublattices([permalloy] * 2, J=2e7), m=(0, 0, 1))
            >>> print(sim.neel(), abs(sim.average()).round(9))
            [0. 0. 1.] [0. 0. 0.]
        """
        return energies.neel(self._magnet, self._m, region)

    def energies(self, region: Regions = None) -> dict[str, float]:
        """In joules, by the terms' names, with ``"exchange"`` and ``"total"``.

        The energies of all regions add up to the whole. Two regions share their interaction evenly.
        """
        return energies.energies(self._state.ready_field(), self._state.time, region)

    def field(self, name: str | None = None) -> Any:
        """The field of the terms with this name, or of all, as a DOLFINx function in A/m.

        With `Sublattices` it is a tuple, with a function for each.

        Example:
            >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(H=(0, 0, 1e4))])
            >>> print(sim.field("zeeman").x.array[:3])
            [    0.     0. 10000.]
        """
        name = energies.checked_name(self._state.model, name, with_energy=False)
        return energies.field_function(self._state.ready_field(), self._state.time, name)

    def energy_density(self, name: str | None = None) -> Any:
        """The same for the energy density in J/m³, which has one value in each cell.

        An energy on a surface counts towards the cells behind it.
        """
        name = energies.checked_name(self._state.model, name, with_energy=True)
        return energies.density_function(self._state.ready_field(), self._state.time, name)

    def mesh_error(self) -> MeshError:
        """Estimate the error that the mesh causes in the present state. Print it for advice.

        It is most accurate for a relaxed state. An estimate for the energy does not vouch for a
        frequency or a switching field; `converge` does.
        """
        if self._state.model.noise:
            raise InputError(
                "mesh_error needs a smooth state, and Thermal makes m rough on any mesh. Remove "
                "that term and relax, or judge the mesh before adding it."
            )
        return MeshError(Estimate(self._state.ready_field(), self._state.time))

    def topological_charge(
        self, region: Regions = None, axis: Sequence[float] = (0, 0, 1)
    ) -> float:
        """∫ m · (∂x m × ∂y m) dx dy / 4π, averaged along the axis, which stands for z.

        On a curved, tilted or uneven film, the average is taken through the local thickness. The
        layers of a stack count by their thicknesses. With `Sublattices`, m is the direction of the
        Néel vector, also in `core` and `hopf_index`.

        Example:
            >>> film = llg.box((40, 40, 2), h=2, unit=1e-9)
            >>> sim = llg.Simulation(film, permalloy, m=llg.skyrmion((21e-9, 19e-9), radius=6e-9))
            >>> round(sim.topological_charge(), 3)
            -1.0
            >>> print((sim.core() / 1e-9).round())
            [21. 19.  1.]
        """
        regions, along = tuple(self._magnet.regions(region)), checks.direction("axis", axis)
        return topology.topological_charge(self.mesh, self._neel, regions, along)

    def core(self, region: Regions = None, axis: Sequence[float] = (0, 0, 1)) -> Floats:
        """The position in metres of the core of a vortex or a skyrmion, finer than the mesh.

        It is the centre of the topological charge near the core, where m points along the axis or
        along the film's normal. Cores above each other in a stack count as one. With no core, or
        with several, it is NaN, and there is a warning.
        """
        regions, along = tuple(self._magnet.regions(region)), checks.direction("axis", axis)
        return self.mesh.unit * cores.core(self.mesh, self._neel, regions, along)

    def hopf_index(self) -> float:
        """How often the curves on which m has two different directions are linked: a whole number.

        It is ∫ F · A dV / (4π)², where F = ∇ × A has F_z = m · (∂x m × ∂y m), and so on. On a
        periodic mesh it is that of one cell. It is NaN, with a warning, where it is not defined: if
        m on the surface turns by more than 80° from its mean, if there is a Bloch point, or if a
        texture runs through the periods.

        Example:
            >>> def hopfion(x):  # +z, turned about x by an angle that falls from 2π to 0
            ...     r = np.linalg.norm(x := x - 10.1e-9, axis=0)
            ...     n, angle = x / r, 2 * np.pi * np.maximum(1 - r / 10e-9, 0)
            ...     z = np.array([[0], [0], [1]])
            ...     across = np.cross(n, z, axis=0) * np.sin(angle)
            ...     return z * np.cos(angle) + across + n * n[2] * (1 - np.cos(angle))
            >>> cube = llg.box((20, 20, 20), h=1.5, unit=1e-9, structured=True)
            >>> llg.Simulation(cube, permalloy, m=hopfion).hopf_index()
            1.0
        """
        return hopf.hopf_index(self.mesh, self._neel)

    def _magnetisation(self, *, for_fields: bool) -> Magnetisation:
        """What the functions in `images` look at. All but `xmcd` see the fields that it makes."""
        if for_fields and any(isinstance(p, EndlessStray) for p in self._state.model.long_range):
            raise InputError(
                "These images do not work with StrayField(endless=...), since they would show the "
                "charges on the ends of the mesh. To see the meshed piece alone, with those "
                "charges, pass sim.snapshot()."
            )
        return of_magnet(self._magnet, self._m)

    def _in_mesh_unit(self, points: Any, reach: float) -> Floats:
        """Warns of points that are more than `reach` times as far out as the mesh."""
        points, mesh = checks.points("points", points), self.mesh
        if (size := float(abs(points).max(initial=0))) > reach * abs(mesh.bounds).max() * mesh.unit:
            self._magnet.check_unit(units.LENGTH, "A coordinate of the points", size)
        return points / mesh.unit

    def sample(self, points: Any, *, sublattice: int | None = None) -> Floats:
        """m at (n, 3) points in metres, interpolated linearly; NaN outside the magnet.

        `sublattice` is as for `average`. Where a region lacks that one, the result is NaN.
        """
        return sampled(self._magnet, self._m, self._in_mesh_unit(points, 1e3), sublattice)

    def sample_neel(self, points: Any) -> Floats:
        """The same for the Néel vector of `Sublattices`. In ferromagnetic regions it is m."""
        energies.require_sublattices(self._magnet)
        return self.mesh.interpolate(self._neel, self._in_mesh_unit(points, 1e3))

    def stray_field(self, points: Any) -> Floats:
        """The magnet's own field in A/m at (n, 3) points in metres, inside it or outside.

        It needs no `StrayField` term. The field jumps at the surface, so keep points off it. With
        ``StrayField(endless=...)`` it is the field of the endless body.

        Example:
            >>> sim = llg.Simulation(mesh, permalloy, m=(0, 0, 1))
            >>> print(f"{sim.stray_field([(4e-9, 2e-9, 102e-9)])[0, 2]:.3g} A/m")  # a dipole's
            16.3 A/m
        """
        targets, m = self._in_mesh_unit(points, 1e6), self._m
        field = self._state.charges.field(m, targets)
        for part in self._state.model.long_range:
            if isinstance(part, EndlessStray):
                field += part.beyond_ends.field_at(m[part.rows], targets)
        return self._magnet.field_unit * field

    def resistance(self, flow: CurrentFlow) -> float:
        """The resistance in ohms between a flow's contacts, for the present m.

        It includes the flow's `amr` and `junctions`. Each call starts from the solution of the last
        one, so it is cheap enough for `observe`. With `Sublattices`, the AMR is their mean,
        weighted by their Ms, and a junction sees sublattice 0.

        Example:
            >>> ends = lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9
            >>> flow = llg.CurrentFlow(mesh, conductivity=5e6, contacts=ends, amr=0.02)
            >>> round(llg.Simulation(mesh, permalloy, m=(1, 0, 0)).resistance(flow), 6)
            102.0
        """
        with self._state.clock.held():
            return ohmmeter(flow, self._magnet).resistance(self._m, self.t)

    def voltage(self, flow: CurrentFlow, points: Any, I: float) -> Floats:
        """The electric potential in volts at (n, 3) points in metres, for I amperes.

        It is that of the present m, so a difference of two values gives a planar Hall voltage. It
        is 0 on the second contact, and NaN in insulators, in barriers, and in a conductor that is
        joined to neither contact.

        Example:
            >>> ends = lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9
            >>> flow = llg.CurrentFlow(mesh, conductivity=5e6, contacts=ends, amr=0.02)
            >>> sim = llg.Simulation(mesh, permalloy, m=(1, 0, 0))
            >>> print(sim.voltage(flow, [(0, 0, 0), (4e-9, 0, 0)], I=1e-3).round(6))
            [0.102 0.051]
        """
        targets, I = self._in_mesh_unit(points, 1e3), checks.finite("I", I)
        with self._state.clock.held():
            return I * ohmmeter(flow, self._magnet).voltage(self._m, self.t, targets)

    def snapshot(self, *, everywhere: bool = True) -> Snapshot | None:
        """The state with its whole mesh, as plain arrays.

        With ``everywhere=False`` only rank 0 gets it, which spares the other ranks' memory.
        """
        gathered = self._state.gather()
        return self.mesh.comm.bcast(gathered) if everywhere else gathered

    def save(
        self,
        path: PathLike,
        *,
        cell: float | Sequence[float] | None = None,
        sublattice: int | None = None,
    ) -> None:
        """Write the state to one file, as `Snapshot.save` does."""
        snapshot = self._state.gather()
        with together(self._magnet.comm):
            if snapshot is not None:
                snapshot.save(path, cell=cell, sublattice=sublattice)
